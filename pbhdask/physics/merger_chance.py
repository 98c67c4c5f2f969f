"""The chance that a pair of neighbouring PBHs merges at a time t after it forms, if left alone.

The orbits that merge at t lie on a contour in X and j. Along it, X goes as t^(3/16) at fixed j:

    t dP/dt = Int d ln j (3/16) X exp(-X) dP/d ln j (j / j_X)

A `Reshaped` law has no such power, so its contour is followed in X, with j' the final j:

    t dP/dt = Int d ln X X exp(-X) dP/d ln j (j / j_X) / (d ln T / d ln j')

The symbols are those of `formation`. Times are in Myr, and chances are per pair, bound or not.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbhdask.physics import formation, peters
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.even_grid import interpolate
from pbhdask.physics.formation import AnyScales, Reshaped, Scales

_LARGEST_X = 40.0
# The seventh root of the merger time is nearly linear in j, so this table inverts it to 1e-8.
_MOMENTA = np.linspace(0, 1, 8193) ** 2
_ROOT_TIMES = peters.merger_time(1.0, _MOMENTA, 1.0) ** (1 / 7)
# The first node, the step and the count of the table's axes. Interpolation errs by about 0.1%.
_AXES = (-5.2, 0.08, 74), (-100.0, 0.5, 169), (-8.0, 0.125, 137)


@cache
def _unit_quadrature(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _largest(scales: AnyScales, mu: Values) -> Values:
    """The largest X that matters. The scales may be arrays, if all have a decoupling limit."""
    if np.ndim(scales.decoupling_limit):
        return np.minimum(scales.decoupling_limit / mu, _LARGEST_X)
    return np.minimum(formation.largest_separation(scales, mu), _LARGEST_X)


def _momentum_merging(time: Array) -> Array:
    """The j that merges at a time in units of a^4 / beta, or 1 if a circle merges sooner."""
    return np.interp(time ** (1 / 7), _ROOT_TIMES, _MOMENTA)


def _circular_axis(m1: Values, m2: Values, elapsed: Values) -> Values:
    """a = (4 beta t)^(1/4): that of the circular orbit which merges at this time."""
    return (4 * elapsed * peters.strength(m1, m2)) ** 0.25


def _tightest(scales: AnyScales, m1: Values, m2: Values, elapsed: Values) -> Values:
    """The X of the contour's circular end. Below it, every bound pair has merged."""
    mu, a = formation.pair_factor(scales, m1, m2), _circular_axis(m1, m2, elapsed)
    if isinstance(scales, Reshaped):
        born = formation.semi_major_axis(scales, 1.0, np.exp(scales.log_x)) * scales.at_birth
        a = a / np.interp(a, born, scales.at_birth)
    return np.minimum(formation.separation(scales, mu, a), _largest(scales, mu))


def _along_contour(time: Array, nodes: int) -> tuple[Array, Array, Array]:
    """j, X over the largest, and (3/16) d ln j, at a time in units of a^4 / beta of the widest."""
    log_least = np.log(_momentum_merging(time))
    positions, weights = _unit_quadrature(nodes)
    j = np.exp(log_least * positions)
    return j, (time / peters.merger_time(1.0, j, 1.0)) ** (3 / 16), -3 / 16 * log_least * weights


def _time_in_units(scales: Scales, m1: Values, m2: Values, x: Values, elapsed: Values) -> Values:
    """Its fourth root, which stays within single precision, for the orbit at this X."""
    widest = formation.semi_major_axis(scales, formation.pair_factor(scales, m1, m2), x)
    return peters.natural_length(m1, m2) / widest * np.sqrt(np.sqrt(elapsed))


class Contour(NamedTuple):
    """Orbits of one merger time; the last axis runs along them."""

    scales: AnyScales
    mu: Array
    x: Array
    j: Array
    measure: Array
    """(3/16) X exp(-X) d ln j."""
    elapsed: Array
    shrunk: tuple[Array, Array] | None = None
    """For a `Reshaped` law: the final a, and j at birth."""

    @classmethod
    def of(
        cls, scales: AnyScales, m1: Values, m2: Values, elapsed: Values, nodes: int = 64
    ) -> "Contour":
        m1, m2, elapsed = (np.asarray(value)[..., None] for value in (m1, m2, elapsed))
        if isinstance(scales, Reshaped):
            return cls._of_reshaped(scales, m1, m2, elapsed, nodes)
        scales = Scales(*(part[..., None] if np.ndim(part) else part for part in scales))
        mu = formation.pair_factor(scales, m1, m2)
        largest = _largest(scales, mu)
        j, share, step = _along_contour(
            _time_in_units(scales, m1, m2, largest, elapsed) ** 4, nodes
        )
        x = largest * share
        return cls(scales, mu, x, j, step * x * np.exp(-x), elapsed)

    @classmethod
    def _of_reshaped(
        cls, scales: Reshaped, m1: Array, m2: Array, elapsed: Array, nodes: int
    ) -> "Contour":
        mu, circular = formation.pair_factor(scales, m1, m2), _circular_axis(m1, m2, elapsed)
        largest, (positions, weights) = _largest(scales, mu), _unit_quadrature(nodes)
        span = np.log(largest / _tightest(scales, m1, m2, elapsed))
        x = largest * np.exp(span * (positions - 1))
        born, a = formation.reshaped_axes(scales, x, formation.semi_major_axis(scales, mu, x))
        a = np.maximum(a, circular)
        j = _momentum_merging((circular / a) ** 4 / 4)
        measure = span * weights * x * np.exp(-x) / peters.time_slope(j)
        return cls(scales, mu, x, j, measure, elapsed, (a, j * np.sqrt(a / born)))

    @property
    def a(self) -> Array:
        if self.shrunk:
            return self.shrunk[0]
        return formation.semi_major_axis(self.scales, self.mu, self.x)

    @property
    def _ratio(self) -> Array:
        at_birth = self.shrunk[1] if self.shrunk else self.j
        return at_birth / formation.typical_momentum(self.scales, self.mu, self.x)

    @property
    def rate(self) -> Array:
        """Each node's part of dP/dt."""
        return self.measure * formation.momentum_density(self._ratio) / self.elapsed


def merged_by(scales: AnyScales, m1: Array, m2: Array, elapsed: Array) -> Array:
    """P = Int dX exp(-X) P(j' < j | X), with j on the contour."""
    contour, mu = Contour.of(scales, m1, m2, elapsed), formation.pair_factor(scales, m1, m2)
    merged = (
        contour.measure * peters.time_slope(contour.j) * formation.momentum_below(contour._ratio)
    )
    tightest = _tightest(scales, m1, m2, elapsed)
    bound = formation.momentum_below(2 / formation.typical_momentum(scales, mu, tightest))
    return merged.sum(-1) - np.expm1(-tightest) * bound


def kept_share(scales: AnyScales, m1: Array, m2: Array) -> Array:
    """Int dX exp(-X) P(j < 1 | X), up to the largest X. The masses' last axis has one element."""
    mu = formation.pair_factor(scales, m1, m2)
    largest, (nodes, weights) = _largest(scales, mu), _unit_quadrature(96)
    x = largest * nodes**3
    bound = formation.momentum_below(1 / formation.typical_momentum(scales, mu, x))
    return np.sum(3 * largest * nodes**2 * weights * np.exp(-x) * bound, -1, keepdims=True)


@cache
def _table() -> np.ndarray:
    """ln(t dP/dt / X), over the logarithms of j_X, the time and X, all of the widest orbit."""
    momentum, time, largest = (np.exp(start + step * np.arange(n)) for start, step, n in _AXES)
    j, share, step = (x.astype(np.float32) for x in _along_contour(time[:, None], 96))
    ratio = (j / share).astype(float)[:, None] / momentum[:, None]
    # The floor is far enough, and clear of underflow in single precision.
    decay = np.exp(np.maximum(-share[..., None] * largest.astype(np.float32), -50))
    chance = (formation.momentum_density(ratio) * (step * share)[:, None]) @ decay
    return np.log(chance).transpose(1, 0, 2).astype(np.float32, order="C")


def looked_up(scales: AnyScales, m1: Array, m2: Array, elapsed: Array) -> Array:
    """dP/dt for very many pairs, whose scales have a decoupling limit. The arguments broadcast.

    Three numbers fix it, so one table serves every mass function, abundance and set of `Scales`.
    A pair that is reshaped, or lies beyond the table, gets its own quadrature.
    """
    if isinstance(scales, Reshaped):
        return Contour.of(scales, m1, m2, elapsed).rate.sum(-1)
    largest = scales.decoupling_limit / formation.pair_factor(scales, m1, m2)
    logs = (
        np.log(scales.momentum * scales.decoupling_limit),
        4 * np.log(_time_in_units(scales, m1, m2, largest, elapsed)),
        np.maximum(np.log(largest), _AXES[2][0]),  # Below that, exp(-X) is 1.
    )
    places = [(x - start) * (1 / step) for x, (start, step, _) in zip(logs, _AXES, strict=True)]
    chance = np.exp(interpolate(_table(), *places)) * largest / elapsed
    beyond = np.zeros(chance.shape, dtype=bool)
    for place, (*_, count) in zip(places, _AXES, strict=True):
        if place.min(initial=0) < 0 or place.max(initial=0) > count - 1:
            beyond |= (place < 0) | (place > count - 1)
    if beyond.any():
        *own, m1, m2, elapsed = (
            np.broadcast_to(x, beyond.shape)[beyond].astype(float)
            for x in (*scales, m1, m2, elapsed)
        )
        chance[beyond] = Contour.of(Scales(*own), m1, m2, elapsed).rate.sum(-1)
    return chance
