"""One event's posterior as twelve numbers: fitted to medians and 90% intervals, then sampled.

Four correlated unit normals (u_M, u_q, u_d, u_chi) give a sample. With s the lower deviation for
u < 0 and the upper one for u > 0, and two(u) = median + s u:

    ln d_L = two(u_d)        chi_eff = two(u_chi)        ln Mc = two(y)
    q^(-1/2) is normal(a, b), cut to 0.02 < q < 1, with q rising in u_q
    y = u_M + t (ln eta - its mean) / (its deviation), given a unit normal's 5, 50 and 95% points

Mc is the chirp mass at the source, q = m2 / m1, and eta = q / (1 + q)^2.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pbhdask.inference.fit.catalog import Points
from pbhdask.inference.fit.distances import redshift_at
from pbhdask.observe.searches import chirp_mass
from pbhdask.physics.constants import Array

SAMPLES = 2048
_LEVELS = np.array([0.05, 0.5, 0.95])
_RANK_BLUR = 0.01
_NORMAL_95 = float(ndtri(0.95))
_LEAST_RATIO = 0.02
# A normal's tail reaches where isotropic spins, which a fit divides by, have no density.
_GREATEST_SPIN = 0.95
_DECIMALS = 4
# Lists give no correlations. These follow GWTC-3's samples, against ln Mc (1 + z).
_CORRELATED_AT = np.log([10.0, 18.0, 30.0, 60.0])
_MASS, _RATIO, _DISTANCE, _SPIN = range(4)
_CORRELATIONS = {
    (_MASS, _DISTANCE): (-0.97, -0.72, -0.5, -0.6),
    (_MASS, _SPIN): (0.05, 0.35, 0.55, 0.35),
    (_RATIO, _DISTANCE): (0.0, 0.05, 0.1, 0.15),
    (_RATIO, _SPIN): (-0.75, -0.35, 0.1, 0.15),
    (_DISTANCE, _SPIN): (0.0, 0.2, 0.3, 0.35),
}
# Half of chi_eff's interval where a list has none, at the two ends of `_CORRELATED_AT`.
_UNKNOWN_SPIN = (0.15, 0.3)
# Holds t near 0 where the intervals say nothing of it.
_TILT_PENALTY = 0.02

Triple = tuple[float, float, float]


class EventShape(NamedTuple):
    """The first three are each a median, a lower deviation and an upper one."""

    log_chirp_mass: Triple
    log_distance: Triple
    """Of d_L in Mpc."""
    chi_eff: Triple
    ratio: Triple
    """a, b and t."""


def _two_sided(normal: Array, sides: Triple) -> Array:
    median, lower, upper = sides
    return median + normal * np.where(normal > 0, upper, lower)


def _sides(points: Array) -> Triple:
    """From the 5, 50 and 95% points."""
    low, median, high = points
    return median, (median - low) / _NORMAL_95, (high - median) / _NORMAL_95


@cache
def _rank_weights(count: int) -> Array:
    ranks = (np.arange(count) + 0.5) / count
    weights = np.maximum(1 - np.abs(ranks - _LEVELS[:, None]) / _RANK_BLUR, 0)
    return weights / weights.sum(axis=1, keepdims=True)


def _points(values: Array) -> Array:
    """The 5, 50 and 95% points, each a mean over nearby ranks, so that a fit has smooth slopes."""
    return _rank_weights(len(values)) @ np.sort(values)


def _masses(
    mass_normal: Array, ratio_rank: Array, log_chirp_mass: Triple, ratio: Triple
) -> tuple[Array, Array]:
    """m1 and m2, from u_M and the normal's cumulative distribution at u_q."""
    centre, width, tilt = ratio
    least, most = ndtr((centre - np.array([_LEAST_RATIO**-0.5, 1.0])) / width)
    q = np.maximum(centre - width * ndtri(least + ratio_rank * (most - least)), 1.0) ** -2
    log_eta = np.log(q / (1 + q) ** 2)
    tilted = mass_normal + tilt * (log_eta - log_eta.mean()) / log_eta.std()
    median, lower, upper = _sides(_points(tilted))
    y = (tilted - median) / np.where(tilted > median, upper, lower)
    m1 = np.exp(_two_sided(y, log_chirp_mass)) / chirp_mass(np.ones(1), q)
    return m1, q * m1


def _log_detector_mass(log_chirp_mass: Triple, log_distance: Triple) -> float:
    return float(log_chirp_mass[0] + np.log1p(redshift_at(np.exp(log_distance[0]))))


@cache
def _lattice() -> tuple[Array, Array]:
    """Fibonacci's, of u_M and u_q's rank: even in both, and the same for every fit."""
    count, step = 987, 610
    index = np.arange(count)
    return ndtri((index * step % count + 0.5) / count), (index + 0.5) / count


def _fitted_ratio(log_masses: Array, log_chirp_mass: Triple) -> tuple[Triple, float]:
    """a, b and t for the six points of ln m1 and ln m2, and the worst miss in their intervals."""
    from scipy.optimize import least_squares

    intervals = log_masses[:, 2:] - log_masses[:, :1]

    def ratio(trial: Array) -> Triple:
        # Equal masses pull a and b away together, so vary (a - 1) / b, within bounds, and ln b.
        return 1 + trial[0] * np.exp(trial[1]), np.exp(trial[1]), trial[2]

    def misses(trial: Array) -> Array:
        masses = _masses(*_lattice(), log_chirp_mass, ratio(trial))
        found = np.log([_points(mass) for mass in masses])
        return np.append((found - log_masses) / intervals, _TILT_PENALTY * trial[2])

    # q^(-1/2) at the medians, and at the ends of the intervals.
    middle, high = np.exp((log_masses[0, 1:] - log_masses[1, 1::-1]) / 2)
    width = np.clip((high - middle) / _NORMAL_95, 0.01, 2.0)
    start = [min((middle - 1) / width - 0.5, 50.0), np.log(width), 0.0]
    bounds = ([-4.0, -6.0, -5.0], [100.0, 2.0, 5.0])
    best = least_squares(misses, start, bounds=bounds, method="dogbox", ftol=1e-3)
    return ratio(best.x), float(np.abs(best.fun[:-1]).max())


def fitted_shape(
    masses: Array, chirp: Array, distance: Array, chi_eff: Array | None
) -> tuple[EventShape, float]:
    """The shape, and its worst miss of the two masses' points, in units of their intervals.

    Each argument has the 5, 50 and 95% points, in Msun and Mpc. `masses` has m1's, then m2's.
    """
    log_chirp_mass, log_distance = _sides(np.log(chirp)), _sides(np.log(distance))
    if chi_eff is None:
        at = _log_detector_mass(log_chirp_mass, log_distance)
        chi_eff = np.interp(at, _CORRELATED_AT[[0, -1]], _UNKNOWN_SPIN) * np.array([-1, 0, 1])
    ratio, miss = _fitted_ratio(np.log(masses), log_chirp_mass)
    numbers = np.round([log_chirp_mass, log_distance, _sides(chi_eff), ratio], _DECIMALS)
    return EventShape(*map(tuple, numbers.tolist())), miss


def draw_samples(shape: EventShape, rng: np.random.Generator) -> Points:
    """In the order of a scrambled Sobol sequence, so that the first 2^k are a balanced set."""
    from scipy.stats import qmc

    at = _log_detector_mass(shape.log_chirp_mass, shape.log_distance)
    correlation = np.eye(4)
    for (row, column), values in _CORRELATIONS.items():
        correlation[row, column] = correlation[column, row] = np.interp(at, _CORRELATED_AT, values)
    # The middle of each point's cell, since a coordinate may be 0.
    ranks = qmc.Sobol(4, bits=30, seed=rng).random(SAMPLES).T + 2.0**-31
    normals = np.linalg.cholesky(correlation) @ ndtri(ranks)
    m1, m2 = _masses(normals[_MASS], ndtr(normals[_RATIO]), shape.log_chirp_mass, shape.ratio)
    redshift = redshift_at(np.exp(_two_sided(normals[_DISTANCE], shape.log_distance)))
    chi_eff = np.clip(_two_sided(normals[_SPIN], shape.chi_eff), -_GREATEST_SPIN, _GREATEST_SPIN)
    # The lists' prior is (1 + z)^2 V(z): uniform in the detector's masses and in comoving volume.
    return Points(m1, m2, redshift, chi_eff, (1 + redshift) ** -2)
