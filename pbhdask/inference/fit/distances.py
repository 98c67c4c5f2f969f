"""Planck18's distances and volumes from a table, since astropy integrates for each redshift."""

from functools import cache

import numpy as np

from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18

_LOG_REDSHIFTS = np.linspace(np.log(1e-6), np.log(100.0), 2000)


@cache
def _log_distances() -> Array:
    return np.log(1e3 * PLANCK18.luminosity_distance(np.exp(_LOG_REDSHIFTS)))


@cache
def _log_volumes() -> Array:
    return np.log(PLANCK18.observed_volume(np.exp(_LOG_REDSHIFTS)))


def redshift_at(distance: Array) -> Array:
    """At a luminosity distance in Mpc."""
    return np.exp(np.interp(np.log(distance), _log_distances(), _LOG_REDSHIFTS))


def distance_slope(redshift: Array) -> Array:
    """d ln d_L / dz."""
    slopes = np.gradient(_log_distances(), _LOG_REDSHIFTS)
    return np.interp(np.log(redshift), _LOG_REDSHIFTS, slopes) / redshift


def observed_volume(redshift: Array) -> Array:
    """V(z) = (dVc/dz) / (1 + z), in Gpc^3."""
    return np.exp(np.interp(np.log(redshift), _LOG_REDSHIFTS, _log_volumes()))
