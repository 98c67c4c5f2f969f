"""The background universe: astropy's Planck18, with times in Myr since the big bang."""

from functools import cache

import numpy as np
from astropy.cosmology import Planck18
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from pbhdask.physics.constants import Array

COSMOLOGY = Planck18
SIGMA_8 = 0.8102
SPECTRAL_INDEX = 0.9665

LITTLE_H = float(COSMOLOGY.h)
OMEGA_MATTER = float(COSMOLOGY.Om0)
_CRITICAL_TODAY = float(COSMOLOGY.critical_density0.to_value("Msun / pc3"))
MATTER_DENSITY = OMEGA_MATTER * _CRITICAL_TODAY
DARK_MATTER_DENSITY = float(COSMOLOGY.Odm0) * _CRITICAL_TODAY


@cache
def _clock() -> tuple[CubicSpline, CubicSpline]:
    """Splines between ln(scale factor) and ln(age); astropy integrates anew for each redshift."""
    log_scale = np.linspace(-22.0, 0.0, 2201)
    hubble = COSMOLOGY.H(np.expm1(-log_scale)).to_value("1 / Myr")
    # In the radiation era, where the grid starts, the age is 1 / (2 H).
    ages = 0.5 / hubble[0] + CubicSpline(log_scale, 1 / hubble).antiderivative()(log_scale)
    return CubicSpline(log_scale, np.log(ages)), CubicSpline(np.log(ages), log_scale)


def age(redshift: ArrayLike) -> Array:
    """The age of the universe, in Myr."""
    return np.exp(_clock()[0](-np.log1p(redshift)))


def redshift_at(time: ArrayLike) -> Array:
    """The redshift at an age, in Myr, that is no later than today."""
    return np.maximum(np.expm1(-_clock()[1](np.log(time))), 0.0)


def critical_density(redshift: ArrayLike) -> Array:
    """In Msun/pc^3."""
    return _CRITICAL_TODAY * np.asarray(COSMOLOGY.efunc(redshift)) ** 2
