"""The rates of an extended mass function by component masses, chirp mass and mass ratio."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from pbhdask.masses.function import MassFunction
from pbhdask.model.isolated import shares
from pbhdask.physics.constants import Array
from pbhdask.rates.in_halos import InHalos

_BIN_DEX, _ANCHOR = 0.1, 30.0
RATIO_EDGES = np.linspace(0, 1, 21)
RATIO_CENTRES = np.round(RATIO_EDGES[1:] - 0.025, 3)


def mass_bins(functions: Iterable[MassFunction]) -> Array:
    """The centres of bins that hold all these masses, and the chirp masses of their pairs."""
    ends = np.array([function.edges[[0, -1]] for function in functions])
    low, high = np.round(np.log10([0.87 * ends.min() / _ANCHOR, ends.max() / _ANCHOR]) / _BIN_DEX)
    return _ANCHOR * 10 ** (_BIN_DEX * np.arange(low, high + 1))


def _overlaps(centres: Array, width: float, inner_edges: Array) -> Array:
    """(cell, bin): the share of each even cell that lies in each bin."""
    below = np.clip((inner_edges - centres.reshape(-1, 1)) / width + 0.5, 0, 1)
    return np.diff(below, axis=1, prepend=0, append=1)


def _binned(overlaps: Array, listed: Array) -> Array:
    """From (channel, pair, redshift) to (channel, bin, redshift). A pair meets few bins."""
    into = csr_array(overlaps).T
    return np.array([into @ channel for channel in listed])


def halo_pair_rates(result: InHalos) -> Array:
    """(cell, cell, redshift), to a factor: the isolated rates times the gain of their group."""
    if not result.alone.mass_function.extended:
        return result.alone.pair_rates
    halos, group_edges = result.population.halos, result.population.group_edges
    pairs = result.alone.pair_rates[..., halos.grid.with_halos]
    inside = 1 - halos.abundance.fraction_outside
    group = np.searchsorted(group_edges, result.alone.mass_function.masses, side="right")
    member = np.eye(len(group_edges) + 1)[group]
    control = inside * np.einsum("ag,bh,abz->ghz", member, member, pairs, optimize=True)
    excess = (result.excess_by_mass + result.excess_by_mass.transpose(1, 0, 2)) / 2
    gain = np.maximum(1 + excess / np.where(control > 0, control, np.inf), 1e-6)
    return halos.grid.extended(pairs * gain[group][:, group])


def binned_shares(function: MassFunction, bins: Array, pairs: Array) -> dict[str, Array]:
    """`pairs` is (channel, cell, cell, redshift). Each result sums to 1 over its bins."""
    logs, width = np.log(function.masses), float(np.log(function.edges[1] / function.edges[0]))
    edges = np.log(bins[1:] * bins[:-1]) / 2
    first, second = np.meshgrid(logs, logs)
    pairs = shares(pairs, (1, 2))
    listed = pairs.reshape(len(pairs), -1, pairs.shape[-1])

    into = _overlaps(logs, width, edges)
    both_ways = np.einsum("am,bn,cabz->cmnz", into, into, pairs, optimize=True)
    heavier_first = 2 * np.tri(len(bins)) - np.eye(len(bins))
    chirp = 0.6 * (first + second) - 0.2 * np.logaddexp(first, second)
    by_ratio = _overlaps(-np.abs(first - second), width, np.log(RATIO_EDGES[1:-1]))
    return {
        "rate_by_masses": both_ways * heavier_first[..., None],
        "rate_by_chirp_mass": _binned(_overlaps(chirp, width, edges), listed),
        "rate_by_mass_ratio": _binned(by_ratio, listed),
        "number_fraction": function.fractions @ into,
    }
