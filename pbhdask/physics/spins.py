"""The effective spin of a binary, chi_eff = (s1 + q s2) / (1 + q), for q = m2 / m1."""

from functools import cache

import numpy as np

from pbhdask.physics.constants import Array
from pbhdask.physics.even_grid import interpolate

PRIMORDIAL_WIDTH = 0.05
"""PBHs that accrete nothing have a chi_eff that is normal about 0, of this width."""
_RATIOS, _SPINS = 40, 250


def _below(s: Array) -> Array:
    """The chance that a spin's part along the orbit is under s. Its density is -ln|s| / 2."""
    s = s.clip(-1, 1)
    return 0.5 + 0.5 * s * (1 - np.log(np.abs(s) + 1e-300))


@cache
def _log_densities() -> Array:
    """(q, |chi_eff|): the mean over each cell of chi_eff, which is centred on its node."""
    edges, second = (np.arange(_SPINS + 2) - 0.5) / _SPINS, np.linspace(-1, 1, 402)
    middles, chances = (second[1:] + second[:-1]) / 2, np.diff(_below(second))
    ratios = np.linspace(0, 1, _RATIOS + 1)
    below = np.array([_below((1 + q) * edges[:, None] - q * middles) @ chances for q in ratios])
    return np.log(np.maximum(np.diff(below) * _SPINS, 1e-6))


def isotropic_density(chi_eff: Array, mass_ratio: Array) -> Array:
    """p(chi_eff | q), for spins that are isotropic and uniform in size from 0 to 1."""
    return np.exp(interpolate(_log_densities(), mass_ratio * _RATIOS, np.abs(chi_eff) * _SPINS))
