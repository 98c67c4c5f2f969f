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

from pbhdask.physics.constants import Array, Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology

# These two are Planck 2018's. The density is in Msun/pc^3.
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


class Reshaped(NamedTuple):
    """`Scales` for one mass, with two factors on the orbits that are tables in ln X.

    A pair forms with a times `at_birth`. That is then multiplied by `shrinking`, at a fixed
    angular momentum. Beyond the tables, their ends hold.
    """

    mean_mass: float
    axis: float
    momentum: float
    decoupling_limit: float
    log_x: Array
    at_birth: Array
    shrinking: Array

    @classmethod
    def of(cls, scales: Scales, x: Array, at_birth: Values, shrinking: Values) -> "Reshaped":
        """X must rise, and so must a at birth. `shrinking` is at most 1."""
        tables = (np.full(len(x), factor, float) for factor in (at_birth, shrinking))
        return cls._make([*map(float, scales), np.log(x), *tables])


AnyScales = Scales | Reshaped


def relative_equality_density(cosmology: Cosmology) -> float:
    """rho_eq over Planck 2018's. It goes as (Omega_m h^2)^4."""
    return (cosmology.omega_m * cosmology.h**2 / (PLANCK18.omega_m * PLANCK18.h**2)) ** 4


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
    f = _matter_share(f_pbh, cosmology)
    density = _EQUALITY_DENSITY * relative_equality_density(cosmology)
    spacing = (3 * mean_mass / (4 * np.pi * f * density)) ** (1 / 3)
    momentum = 0.5 * np.hypot(1, fluctuation_torque(f_pbh, cosmology))
    return Scales(mean_mass, 0.1 * spacing / f, momentum, 3 * f)


def pair_factor(scales: AnyScales, m1: Values, m2: Values) -> Values:
    """mu = 2 <m> / (m1 + m2), which multiplies both a and j_X."""
    return 2 * scales.mean_mass / (m1 + m2)


def semi_major_axis(scales: AnyScales, mu: Values, x: Values) -> Values:
    """a = mu axis X^(4/3), in pc."""
    return mu * scales.axis * x ** (4 / 3)


def separation(scales: AnyScales, mu: Values, a: Values) -> Values:
    """The X that gives this semi-major axis."""
    return (a / (mu * scales.axis)) ** 0.75


def largest_separation(scales: AnyScales, mu: Values) -> Values:
    if scales.decoupling_limit > 0:
        return scales.decoupling_limit / mu
    return separation(scales, mu, _WIDEST_AT_FORMATION)


def typical_momentum(scales: AnyScales, mu: Values, x: Values) -> Values:
    """j_X = mu momentum X."""
    return mu * scales.momentum * x


def reshaped_axes(scales: Reshaped, x: Values, a: Values) -> tuple[Values, Values]:
    """The semi-major axis at birth and after shrinking, where `semi_major_axis` gives a."""
    nodes, log_x = scales.log_x, np.log(x)
    k = np.minimum(np.maximum(np.searchsorted(nodes, log_x), 1), len(nodes) - 1)
    back = np.minimum(np.maximum((nodes[k] - log_x) / (nodes[k] - nodes[k - 1]), 0.0), 1.0)
    born = a * (scales.at_birth[k] + back * (scales.at_birth[k - 1] - scales.at_birth[k]))
    factor = scales.shrinking[k] + back * (scales.shrinking[k - 1] - scales.shrinking[k])
    return born, born * factor


def shrunk_orbit(born: Values, shrunk: Values, j: Values) -> tuple[Values, Values]:
    """a' and j' = j sqrt(a / a'). An orbit that has become circular can shrink no further."""
    rectum = born * j * j
    a = np.maximum(shrunk, rectum)
    return a, np.sqrt(rectum / a)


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
