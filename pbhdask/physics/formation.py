"""The orbits with which neighbouring PBHs decouple from the expansion.

Ali-Haimoud et al., arXiv:1709.06576, and Kavanagh et al., arXiv:1805.09034. The kernels compile
the formulas for one pair.

| Symbol   | Meaning                                                                    |
|----------|----------------------------------------------------------------------------|
| X        | the volume out to the nearest neighbour over its mean, of density exp(-X)  |
| f        | the share of all matter that is in PBHs, 0.85 f_PBH                        |
| rho_eq   | the density of matter when it equals that of radiation                     |
| sigma_eq | the rms density contrast then                                              |
| j        | sqrt(1 - e^2). A pair with j > 1 is unbound.                               |
"""

from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology

# These two are Planck 2018's. The density at equality, in Msun/pc^3, goes as (Omega_m h^2)^4.
_DARK_SHARE = 0.85
_EQUALITY_DENSITY = 1512.0
_EQUALITY_FLUCTUATION = 0.005
_WIDEST_AT_FORMATION = 1.0


class Scales(NamedTuple):
    """All that the distribution of orbits depends on, in a form that the kernels take."""

    mean_mass: Values
    axis: Values
    momentum: Values
    decoupling_limit: Values
    """The largest mu X that is kept; zero to keep a <= 1 pc instead."""


def _matter_share(f_pbh: Values, cosmology: Cosmology) -> Values:
    own, usual = cosmology, PLANCK18
    dark = (1 - own.omega_b / own.omega_m) / (1 - usual.omega_b / usual.omega_m)
    return _DARK_SHARE * dark * f_pbh


def fluctuation_torque(f_pbh: Values, cosmology: Cosmology) -> Values:
    """sigma_eq / f: the torque of matter fluctuations on a pair, over that of other PBHs."""
    return _EQUALITY_FLUCTUATION / _matter_share(f_pbh, cosmology)


def neighbour_scales(mean_mass: Values, f_pbh: Values, cosmology: Cosmology) -> Scales:
    """axis = 0.1 [3 <m> / (4 pi f rho_eq)]^(1/3) / f; momentum = sqrt(1 + sigma_eq^2 / f^2) / 2.

    A pair decouples before equality if mu X < 3 f.
    """
    matter = cosmology.omega_m * cosmology.h**2 / (PLANCK18.omega_m * PLANCK18.h**2)
    f, density = _matter_share(f_pbh, cosmology), _EQUALITY_DENSITY * matter**4
    spacing = (3 * mean_mass / (4 * np.pi * f * density)) ** (1 / 3)
    momentum = 0.5 * np.hypot(1, fluctuation_torque(f_pbh, cosmology))
    return Scales(mean_mass, 0.1 * spacing / f, momentum, 3 * f)


def pair_factor(scales: Scales, m1: Values, m2: Values) -> Values:
    """mu = 2 <m> / (m1 + m2), which multiplies both a and j_X."""
    return 2 * scales.mean_mass / (m1 + m2)


def semi_major_axis(scales: Scales, mu: Values, x: Values) -> Values:
    """a = mu axis X^(4/3), in pc."""
    return mu * scales.axis * x ** (4 / 3)


def separation(scales: Scales, mu: Values, a: Values) -> Values:
    """The X that gives this semi-major axis."""
    return (a / (mu * scales.axis)) ** 0.75


def largest_separation(scales: Scales, mu: Values) -> Values:
    if scales.decoupling_limit > 0:
        return scales.decoupling_limit / mu
    return separation(scales, mu, _WIDEST_AT_FORMATION)


def typical_momentum(scales: Scales, mu: Values, x: Values) -> Values:
    """j_X = mu momentum X."""
    return mu * scales.momentum * x


def momentum_below(ratio: Values) -> Values:
    """P(j' < j | X) = 1 - (1 + r^2)^(-1/2) for r = j / j_X, in a form that keeps its digits."""
    root = np.sqrt(1 + ratio * ratio)
    return ratio * ratio / (root * (root + 1))


def momentum_density(ratio: Values) -> Values:
    """dP/d ln j = r^2 / (1 + r^2)^(3/2)."""
    squared = ratio * ratio
    return squared / ((1 + squared) * np.sqrt(1 + squared))


def momentum_quantile(probability: Values) -> Values:
    """The inverse of `momentum_below`."""
    return np.sqrt(probability * (2 - probability)) / (1 - probability)
