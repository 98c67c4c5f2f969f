"""Draw binaries. Each number depends only on a key and the row, never on the chunking."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from pbhdask.kernels import orbits, sobol
from pbhdask.kernels.jit import inline, kernel
from pbhdask.physics import formation, peters
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.formation import AnyScales, Reshaped

# Independent parts of every sample. The scatter between them is the sampling error.
REPLICATES = 32

# The axes of the Sobol sequence that a weighted sample follows.
MOMENTUM_AXIS, SEPARATION_AXIS, ENTRY_AXIS, CHANCE_AXIS, M1_AXIS, M2_AXIS = range(6)
# Powers of the uniform numbers: they crowd the sample at small j and X, where mergers are.
_MOMENTUM_POWER = 4.0
_SEPARATION_POWER = 2.0
# Spans of the merger time alone, in Myr, and the share of rows that each gets on top. The noise
# today is mostly from binaries that a slight change moves across the present, in every shell.
_SPAN_EDGES = np.array([0.0, 300.0, 1.2e4, 1.6e4, 3e4, np.inf])
_SPAN_EXTRAS = np.array([0.0, 0.08, 0.17, 0.04, 0.0])
_SPAN_ROOTS = _SPAN_EDGES ** (1 / 7)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

for _formula in (
    formation.pair_factor,
    formation.semi_major_axis,
    formation.separation,
    formation.largest_separation,
    formation.typical_momentum,
    formation.reshaped_axes,
    formation.shrunk_orbit,
    formation.momentum_below,
    formation.momentum_quantile,
):
    inline(_formula)


class Distribution(NamedTuple):
    """A distribution of binaries, and the key of its random numbers."""

    key: np.uint64
    scales: AnyScales
    log_edges: Array
    cumulative: Array
    kept: float


def _axes(scales: AnyScales, x: float, a: float) -> tuple[float, float]:
    """The semi-major axis at birth, and after any shrinking."""
    return formation.reshaped_axes(scales, x, a) if isinstance(scales, Reshaped) else (a, a)


@overload(_axes, jit_options=orbits.INLINED, strict=False)
def _compiled_axes(scales: Any, x: Any, a: Any) -> Any:
    if scales.instance_class is Reshaped:
        return formation.reshaped_axes
    return lambda scales, x, a: (a, a)


@inline
def _final_orbit(born: float, shrunk: float, j: float) -> tuple[float, float]:
    return (born, j) if shrunk == born else formation.shrunk_orbit(born, shrunk, j)


@inline
def scramble(key: Values, counter: Values) -> Values:
    """The output of SplitMix64 (Steele, Lea & Flood 2014) at this place in the key's stream."""
    x = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def uniform(random_bits: Values) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(random_bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def even_point(key: Values, row: int, axis: int) -> float:
    """A Sobol point with a random digital shift for each replicate: uniform, yet stratified."""
    shift = scramble(key, (row % REPLICATES) * sobol.AXES + axis)
    return uniform(shift ^ sobol.point_bits(row // REPLICATES, axis))


@inline
def _mass(distribution: Distribution, probability: float) -> float:
    edges, cumulative = distribution.log_edges, distribution.cumulative
    cell = min(int(np.searchsorted(cumulative, probability)), len(cumulative) - 1) - 1
    share = (probability - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell])
    return np.exp(edges[cell] + min(share, 1.0) * (edges[cell + 1] - edges[cell]))


@inline
def _masses(distribution: Distribution, first: float, second: float) -> tuple[float, float]:
    if len(distribution.cumulative) == 2:
        return distribution.scales.mean_mass, distribution.scales.mean_mass
    one, other = _mass(distribution, first), _mass(distribution, second)
    return max(one, other), min(one, other)


@kernel
def draw_plain(distribution: Distribution, start: int, out: Array) -> None:
    """Fill the rows a, j, m1, m2 and weight, rejecting whole pairs that fail a cut."""
    scales, heaviest = distribution.scales, np.exp(distribution.log_edges[-1])
    # No pair is kept past the heaviest pair's limit, so none is drawn there.
    limit = formation.largest_separation(scales, formation.pair_factor(scales, heaviest, heaviest))
    within = -np.expm1(-limit)
    for column in range(out.shape[1]):
        stream = scramble(distribution.key, start + column)
        while True:
            m1, m2 = _masses(
                distribution, uniform(scramble(stream, 0)), uniform(scramble(stream, 1))
            )
            mu = formation.pair_factor(scales, m1, m2)
            x = -np.log1p(-within * uniform(scramble(stream, 2)))
            ratio = formation.momentum_quantile(uniform(scramble(stream, 3)))
            j = formation.typical_momentum(scales, mu, x) * ratio
            if j <= 1.0 and x <= formation.largest_separation(scales, mu):
                break
            stream = scramble(stream, 4)
        born, a = _axes(scales, x, formation.semi_major_axis(scales, mu, x))
        out[0, column], out[1, column] = _final_orbit(born, a, j)
        out[2, column], out[3, column], out[4, column] = m1, m2, 1.0


@inline
def _crowded(edges: Array, probability: float) -> tuple[float, float]:
    """A number from 0 to 1 that favours the spans between these edges, and its weight."""
    total = base = 1 - _SPAN_EXTRAS.sum()
    for k in range(len(_SPAN_EXTRAS)):
        total += _SPAN_EXTRAS[k] * (edges[k + 1] > edges[k])
    left = probability * total
    for k in range(len(_SPAN_EXTRAS)):
        width = edges[k + 1] - edges[k]
        share = base * width + _SPAN_EXTRAS[k] * (width > 0)
        if left < share:
            return edges[k] + width * left / share, total * width / share
        left -= share
    return 1.0, 0.0  # Only by rounding.


@kernel
def draw_weighted(distribution: Distribution, start: int, out: Array) -> None:
    """As `draw_plain`, from a distorted Sobol sequence, with weights that undo the distortion."""
    scales, key, edges = distribution.scales, distribution.key, np.empty(len(_SPAN_EDGES))
    for column in range(out.shape[1]):
        row = start + column
        first, second = even_point(key, row, M1_AXIS), even_point(key, row, M2_AXIS)
        m1, m2 = _masses(distribution, first, second)
        mu = formation.pair_factor(scales, m1, m2)
        u, v = even_point(key, row, SEPARATION_AXIS), even_point(key, row, MOMENTUM_AXIS)
        within = -np.expm1(-formation.largest_separation(scales, mu))
        x = -np.log1p(-within * u**_SEPARATION_POWER)
        typical = formation.typical_momentum(scales, mu, x)
        bound = formation.momentum_below(1.0 / typical)
        born, a = _axes(scales, x, formation.semi_major_axis(scales, mu, x))
        # Peters' time for a nearly radial orbit will do: the weight undoes any choice of edges.
        scale = (425 / 192 * peters.strength(m1, m2) / a**4) ** (1 / 7)
        if a != born:
            scale *= np.sqrt(a / born)
        for k in range(len(edges)):
            ratio = min(scale * _SPAN_ROOTS[k], 1.0) / typical
            edges[k] = (formation.momentum_below(ratio) / bound) ** (1 / _MOMENTUM_POWER)
        v, stretch = _crowded(edges, v)
        j = typical * formation.momentum_quantile(bound * v**_MOMENTUM_POWER)
        stretch *= _SEPARATION_POWER * u ** (_SEPARATION_POWER - 1)
        stretch *= _MOMENTUM_POWER * v ** (_MOMENTUM_POWER - 1)
        out[0, column], out[1, column] = _final_orbit(born, a, min(j, 1.0))
        out[2, column], out[3, column] = m1, m2
        out[4, column] = stretch * within * bound / distribution.kept
