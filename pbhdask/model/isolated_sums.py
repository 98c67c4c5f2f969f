"""What a chunk of the population does if left alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pbhdask.kernels.sampling import REPLICATES
from pbhdask.kernels.tally import replicates
from pbhdask.model.sample import Sample
from pbhdask.physics import peters
from pbhdask.physics.constants import Array
from pbhdask.physics.orbit_scale import ORBIT_BINS, orbit_bin
from pbhdask.store.population import CHUNK_ROWS

# Bins of ln(time / Myr) for an imported population. They run well past today, so that
# smoothing has no edge there. Orbits and masses use every EPOCH-th edge.
LOG_TIME_EDGES = -3.0 + 0.05 * np.arange(281)
EPOCH = 10
_LEAST_TIME_FACTOR = 0.24  # Q(j) dips to 0.245 on its way to a circle's 1/4.
_NEVER = 1e38  # Myr. Single precision, in which mergers are stored, ends just above.


def masses(sample: Sample, columns: Mapping[str, Array]) -> tuple[Array | float, Array | float]:
    return columns.get("m1", sample.pbh_mass), columns.get("m2", sample.pbh_mass)


def alone_times(sample: Sample, columns: Mapping[str, Array]) -> Array:
    beta = peters.strength(*masses(sample, columns))
    return np.minimum(sample.born + peters.merger_time(columns["a"], columns["j"], beta), _NEVER)


def times_within_horizon(sample: Sample, columns: Mapping[str, Array]) -> Array:
    """`alone_times`, but infinite where even a bound is past the horizon, as it is for most."""
    if np.isinf(sample.horizon):
        return alone_times(sample, columns)
    a2, j = np.square(columns["a"]), columns["j"]
    j3 = j * j * j
    least = (
        a2 * a2 * (j3 * j3 * j) * (_LEAST_TIME_FACTOR / peters.strength(*masses(sample, columns)))
    )
    near, times = np.flatnonzero(least <= sample.horizon), np.full(len(j), np.inf)
    times[near] = alone_times(sample, {name: values[near] for name, values in columns.items()})
    return times


def is_evolved(sample: Sample, alone: Array) -> NDArray[np.bool_]:
    return (alone >= sample.start) & (alone <= sample.horizon)


def sum_chunk(sample: Sample, chunk: int, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Sums of weights."""
    is_imported = sample.distribution is None
    alone = (alone_times if is_imported else times_within_horizon)(sample, columns)
    weight = columns.get("weight", np.ones(len(alone)))
    evolved = is_evolved(sample, alone)
    sums: dict[str, Any] = {
        "merged_early": weight[alone < sample.start].sum(),
        "merged_alone": weight[evolved & (alone <= sample.end)].sum(),
        "within_horizon": weight[evolved].sum(),
    }
    if is_imported:
        sums |= _histograms(sample, chunk, columns, alone, weight)
    return sums


def _histograms(
    sample: Sample, chunk: int, columns: Mapping[str, Array], alone: Array, weight: Array
) -> dict[str, Array]:
    m1, m2 = masses(sample, columns)
    bins = len(LOG_TIME_EDGES) - 1
    place = np.searchsorted(LOG_TIME_EDGES, np.log(alone)) - 1
    counted, place = np.where(place < bins, weight, 0.0), np.clip(place, 0, bins - 1)

    def summed(shape: tuple[int, ...], *indices: ArrayLike, weights: Array = counted) -> Array:
        flat = np.ravel_multi_index(indices, shape)  # type: ignore[arg-type]
        return np.bincount(flat, weights, np.prod(shape)).reshape(shape).astype(float)

    with np.errstate(divide="ignore"):  # A circular orbit goes to the last bin.
        orbit = orbit_bin(columns["a"], columns["j"], m1 + m2, sample.pbh_mass).astype(int)
    histograms: dict[str, Any] = {
        "times": summed((REPLICATES, bins), replicates(chunk * CHUNK_ROWS, len(alone)), place),
        "squares": summed((bins,), place, weights=counted**2),
        "listed": weight.sum(),
        "timed_rows": np.array(float(np.count_nonzero(counted))),
        "orbits": summed((ORBIT_BINS, bins // EPOCH), orbit, place // EPOCH),
    }
    if cells := max(len(sample.mass_edges) - 1, 0):
        first, second = (np.searchsorted(sample.mass_edges[1:-1], m) for m in (m1, m2))
        histograms["pairs"] = summed((cells, cells, bins // EPOCH), first, second, place // EPOCH)
        histograms["formed_pairs"] = summed((cells, cells), first, second, weights=weight)
    return histograms
