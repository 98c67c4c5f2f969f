"""What a population does if left alone: by quadrature, or from an imported sample."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from pbhdask.channels.formation import Formation
from pbhdask.errors import RangeWarning
from pbhdask.kernels.sampling import REPLICATES
from pbhdask.masses.function import MassFunction
from pbhdask.model.isolated_sums import EPOCH, LOG_TIME_EDGES
from pbhdask.model.populations import Population
from pbhdask.physics.constants import Array
from pbhdask.physics.orbit_scale import ORBIT_BINS, orbit_bin

_SMOOTHING = 0.25  # in ln t
_ORBIT_MASS_GROUPS = 12
_ROUGH_ERROR = 0.3
_MOSTLY_MERGED = 0.5


@dataclass(frozen=True, eq=False)
class Isolated:
    """Fractions of formed binaries, and rates per Myr with the cube's redshifts last."""

    mass_function: MassFunction
    merged: Array
    """By each time of the halo tables."""
    pair_rates: Array
    """(cell, cell, redshift), symmetric."""
    scatter: Array
    """(replicate, redshift): each replicate's part of the rate, less the mean part."""
    orbit_shares: Array
    """(orbit bin, redshift)."""

    @property
    def rate(self) -> Array:
        return self.pair_rates.sum((0, 1))


def from_quadrature(population: Population, formation: Formation) -> Isolated:
    born = population.sample.born
    times, ages = population.halos.times, population.halos.grid.ages
    knots = np.geomspace(times[0], times[-1], 9)
    merged = CubicSpline(np.log(knots), formation.merged_fraction(knots - born))(np.log(times))
    pair_rates = formation.pair_rates(ages - born)
    return Isolated(
        population.mass_function,
        formation.binaries_per_pair * merged,
        formation.binaries_per_pair * pair_rates,
        np.zeros((REPLICATES, len(ages))),
        _formed_orbit_shares(formation, pair_rates, ages - born, population.pbh_mass),
    )


def shares(values: Array, axes: int | tuple[int, ...]) -> Array:
    """Scaled to sum to 1 over these axes, unless all are zero."""
    total = values.sum(axes, keepdims=True)
    return values / np.where(total > 0, total, 1.0)


def _formed_orbit_shares(
    formation: Formation, pair_rates: Array, elapsed: Array, pbh_mass: float
) -> Array:
    cells = formation.mass_function.masses
    groups = np.array_split(np.arange(len(cells)), min(_ORBIT_MASS_GROUPS, len(cells)))
    masses = [cells[group[len(group) // 2]] for group in groups]
    below = np.zeros((ORBIT_BINS - 1, len(elapsed)))
    for heavier, lighter in zip(*np.tril_indices(len(groups)), strict=True):
        m1, m2 = masses[heavier], masses[lighter]
        weight = pair_rates[groups[heavier]][:, groups[lighter]].sum((0, 1))
        weight *= 1 if heavier == lighter else 2
        contour = formation.contour(m1, m2, elapsed)
        # The scale falls along a contour, but may turn where orbits have shrunk.
        places = orbit_bin(contour.a, contour.j, m1 + m2, pbh_mass)[:, ::-1]
        order = np.argsort(places, axis=1, kind="stable")
        places, parts = (
            np.take_along_axis(x, order, 1) for x in (places, shares(contour.rate[:, ::-1], 1))
        )
        for k, reached in enumerate(np.cumsum(parts, axis=1) - parts / 2):
            below[:, k] += weight[k] * np.interp(np.arange(1, ORBIT_BINS), places[k], reached, 0, 1)
    total = pair_rates.sum((0, 1))
    rates = np.diff(below, axis=0, prepend=0, append=total[None])
    # In an empty bin, the difference is only rounding.
    return shares(np.where(rates > 1e-12 * total, rates, 0.0), 0)


def _moving_average(edges: Array, width: float, born: float, ages: Array) -> Array:
    """(bin, redshift): from counts in bins of ln t to a density in ln t, none before `born`."""
    centres = (edges[1:] + edges[:-1]) / 2
    bell = np.exp(-0.5 * ((centres[:, None] - np.log(ages)) / width) ** 2)
    lived = np.diff(np.maximum(edges, np.log(born)))
    return bell * (born <= ages * (1 + 1e-12)) / np.maximum(lived @ bell, 1e-300)


def from_sample(population: Population, sums: Mapping[str, Array]) -> Isolated:
    born, function = population.sample.born, population.mass_function
    times, ages = population.halos.times, population.halos.grid.ages
    average = _moving_average(LOG_TIME_EDGES, _SMOOTHING, born, ages) / ages
    by_epoch = _moving_average(LOG_TIME_EDGES[::EPOCH], 2 * _SMOOTHING, born, ages)
    pair_rates = (sums["times"].sum(0) @ average)[None, None]
    if function.extended:
        pairs, formed = sums["pairs"] @ by_epoch, sums["formed_pairs"]
        pair_rates = pair_rates * shares(pairs + pairs.transpose(1, 0, 2), (0, 1))
        function = MassFunction(function.edges, shares(formed.sum(0) + formed.sum(1), 0))
    merged = np.interp(np.log(times), LOG_TIME_EDGES[1:], np.cumsum(sums["times"].sum(0)))
    orbits = shares(sums["orbits"] @ by_epoch, 0)
    result = Isolated(function, merged, pair_rates, _scatter(population, sums, average), orbits)
    _warn_of_sample(result)
    return result


def _scatter(population: Population, sums: Mapping[str, Array], average: Array) -> Array:
    """The replicates tell how the error goes with that in halos; squared weights, its size.

    It counts one typical merger more than the sample has, so that none is not an exact zero.
    """
    assert population.imported is not None
    per_weight = 1 / population.imported.total_weight
    typical = sums["listed"] / population.imported.rows
    if sums["timed_rows"]:
        typical = per_weight * sums["times"].sum() / sums["timed_rows"]
    parts, one_more = sums["times"] @ average, typical * average.max(0)
    parts[0] += one_more
    error = np.sqrt(per_weight * sums["squares"] @ average**2 + one_more**2)
    found = np.sqrt(REPLICATES) * parts.std(0, ddof=1)
    return (parts - parts.mean(0)) * error / np.where(found > 0, found, 1.0)


def _warn_of_sample(result: Isolated) -> None:
    notes = []
    if np.linalg.norm(result.scatter[:, 0]) > _ROUGH_ERROR * result.rate[0]:
        notes.append(
            "few or none of the imported binaries merge alone near z = 0: the isolated rate "
            f"there has an error above {_ROUGH_ERROR:.0%}"
        )
    if result.merged[-1] > _MOSTLY_MERGED:
        notes.append(
            f"{result.merged[-1]:.0%} of the imported binaries merge alone by today, and the "
            "`paper` accounting replaces them in halos, without bound as that nears 100%: use "
            "`conserved`, or import with --fraction if the table lists only some binaries"
        )
    for note in notes:
        warnings.warn(note, RangeWarning, stacklevel=1)
