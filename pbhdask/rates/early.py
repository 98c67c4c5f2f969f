"""From a run's tallies to the rates of its early binaries, per volume of the universe."""

from typing import NamedTuple

import numpy as np

from pbhdask.channels.formation import pairs_per_volume
from pbhdask.channels.suppression import Neighbours
from pbhdask.cube.variables import ACCOUNTINGS
from pbhdask.kernels.tally import ORBIT_EPOCHS
from pbhdask.model.isolated import shares
from pbhdask.physics.constants import RATE_UNIT, YEARS_PER_MYR, Array
from pbhdask.rates import by_mass
from pbhdask.rates.in_halos import InHalos, pbh_share, variance
from pbhdask.registry import SUPPRESSIONS


class ChannelRates(NamedTuple):
    """The last axis of each array runs over the cube's redshifts."""

    rate: Array
    """In Gpc^-3 yr^-1."""
    pairs: Array
    """(cell, cell, redshift): the masses that merge, to a factor."""
    by_halo: Array | None = None
    """(halo, redshift): the parts of `rate`, for a channel that works in halos."""
    per_halo: Array | None = None
    """(halo, redshift): mergers a year in one halo."""
    orbits: Array | None = None
    """(orbit bin, redshift): shares of the rate, where the channel knows its orbits."""


class EarlyBinaries(NamedTuple):
    """At the population's own f_pbh and f_binaries = 1, with the suppression that was asked for."""

    alone: ChannelRates
    alone_error: Array
    in_halos: list[ChannelRates]
    """By accounting."""
    errors: Array
    """(accounting, redshift): of both early channels together."""


def _kept_pairs(result: InHalos, law: str, f_pbh: float) -> Array:
    """What suppression leaves, in a shape that broadcasts to (cell, cell, redshift)."""
    population, function = result.population, result.alone.mass_function
    torque = population.matter_torque if population.includes_fluctuations else 0.0
    neighbours = Neighbours(f_pbh, population.mean_mass, function.second_moment)
    totals, ages = np.add.outer(function.masses, function.masses), population.halos.grid.ages
    return SUPPRESSIONS[law](totals[..., None], neighbours, ages / ages[0], torque)


def _halo_orbit_shares(result: InHalos, by_halo: Array) -> Array:
    """(orbit bin, redshift). A halo with no sampled merger in an epoch takes the isolated ones."""
    grid = result.population.halos.grid
    times, alone = np.log(grid.ages[grid.with_halos]), result.alone.orbit_shares[:, grid.with_halos]
    place = ORBIT_EPOCHS * (times - times[-1]) / (times[0] - times[-1])
    epoch = np.minimum(place.astype(int), ORBIT_EPOCHS - 1)
    own = shares(result.orbits, 1)[..., epoch]
    # Orbits drift by up to half a bin from the middle of an epoch: as the isolated ones do.
    mean_bin = np.arange(own.shape[1]) @ alone
    drift = mean_bin - np.interp(epoch + 0.5, place[::-1], mean_bin[::-1])
    moved = np.clip(drift, -0.9, 0.9) * np.where(drift > 0, own[:, :-1], own[:, 1:])
    own = own - np.diff(moved, axis=1, prepend=0, append=0)
    own = np.where(own.any(1, keepdims=True), own, alone)
    return grid.extended(shares((by_halo[:, None] * own).sum(0), 0))


def early_binaries(result: InHalos, law: str, f_pbh: float) -> EarlyBinaries:
    """`law` and `f_pbh` are those of the suppression."""
    population, alone, grid = result.population, result.alone, result.population.halos.grid
    kept_pairs = _kept_pairs(result, law, f_pbh)
    kept = (kept_pairs * shares(alone.pair_rates + 1e-300, (0, 1))).sum((0, 1))
    density = kept * pairs_per_volume(population.f_pbh, population.mean_mass, grid.cosmology)
    per_dark_mass = density / (grid.cosmology.dark_matter_density * RATE_UNIT)

    dark_mass = result.held_mass[:, None] * pbh_share(population) / pbh_share(population)[0]
    per_halo = per_dark_mass / YEARS_PER_MYR * grid.extended(dark_mass * result.rate)
    by_halo = density * grid.extended(result.by_halo)
    pairs = kept_pairs * by_mass.halo_pair_rates(result)
    in_halos = [
        ChannelRates(
            by_halo[:, k].sum(0),
            pairs,
            by_halo[:, k],
            per_halo[:, k],
            _halo_orbit_shares(result, result.by_halo[:, k]),
        )
        for k in range(len(ACCOUNTINGS))
    ]
    alone_error = density * np.sqrt(variance(alone.scatter))
    errors = np.tile(alone_error, (len(ACCOUNTINGS), 1))
    errors[:, grid.with_halos] = density[grid.with_halos] * np.sqrt(result.early_variance)
    left_alone = ChannelRates(
        density * alone.rate, pairs=kept_pairs * alone.pair_rates, orbits=alone.orbit_shares
    )
    return EarlyBinaries(left_alone, alone_error, in_halos, errors)
