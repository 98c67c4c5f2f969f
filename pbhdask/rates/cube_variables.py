"""The variables of one population at one abundance, as plain arrays."""

import numpy as np

from pbhdask.channels import CHANNELS
from pbhdask.channels.channel import EARLY_LAW, Law, Pairs
from pbhdask.cube.variables import ACCOUNTINGS
from pbhdask.model.isolated import shares
from pbhdask.physics.constants import Array
from pbhdask.physics.orbit_scale import ORBIT_BINS
from pbhdask.physics.suppression import analytic_rate
from pbhdask.rates import by_mass
from pbhdask.rates.channels import channel_densities
from pbhdask.rates.early import ChannelRates, early_binaries
from pbhdask.rates.in_halos import CONSERVED, InHalos
from pbhdask.study.model import Study


def _enhancement(result: InHalos) -> dict[str, Array]:
    grid = result.population.halos.grid
    alone = result.alone.rate[grid.with_halos]
    alone = np.where(alone > 0, alone, np.nan)
    error = np.sqrt(result.rate_variance[:, CONSERVED])
    return {
        "enhancement": grid.extended(result.rate[:, CONSERVED] / alone, np.nan),
        "enhancement_error": grid.extended(error / alone, np.nan),
    }


def _exchange_share(result: InHalos, exchanged: Array) -> Array:
    inside = result.by_halo[:, CONSERVED].sum(0)
    share = np.clip(exchanged / np.where(inside > 0, inside, np.nan), 0, 1)
    return result.population.halos.grid.extended(share, np.nan)


def _channel_rates(
    result: InHalos, alone: ChannelRates, inside: ChannelRates
) -> list[ChannelRates]:
    """At the population's f_pbh and f_binaries = 1, with what a run knows of halos and orbits."""
    halos, function = result.population.halos, result.alone.mass_function
    grid, abundance, masses = halos.grid, halos.abundance, function.masses[:, None]
    weights = np.outer(function.mass_fractions, function.mass_fractions)[..., None]
    pairs = Pairs(
        np.maximum(masses[:, None], masses),
        np.minimum(masses[:, None], masses),
        grid.redshifts,
        result.population.f_pbh,
        isolated=alone.rate * shares(alone.pairs, (0, 1)) / np.where(weights > 0, weights, np.inf),
        outside=grid.extended(abundance.fraction_outside, 1.0),
        inside=inside.rate / np.where(alone.rate > 0, alone.rate, np.inf),
        captures=grid.extended(abundance.captures_by_halo.sum(0)),
    )
    by_pair = {name: weights * own for name, own in channel_densities(pairs, 1.0).items()}
    rates = {name: ChannelRates(own.sum((0, 1)), own) for name, own in by_pair.items()}
    rates["unperturbed"] = rates["unperturbed"]._replace(orbits=alone.orbits)
    # The tallies also hold mergers of binaries that would never have merged alone.
    rates["binary_single"] = inside
    factor = (weights * CHANNELS["capture"].density(pairs._replace(captures=1.0))).sum((0, 1))
    rates["capture"] = rates["capture"]._replace(
        by_halo=factor * grid.extended(abundance.captures_by_halo),
        per_halo=factor * grid.extended(abundance.captures_per_halo),
    )
    return list(rates.values())


def _stacked(parts: list[Array | None], default: Array) -> Array:
    return np.array(np.broadcast_arrays(*(default if part is None else part for part in parts)))


def channel_variables(
    study: Study, result: InHalos, f_pbh: float, mass_bins: Array | None
) -> dict[str, Array]:
    """Each has the dimensions of the registry, less `pbh_mass`."""
    population, function = result.population, result.alone.mass_function
    accounting = ACCOUNTINGS.index(study.rates.accounting)
    early, ages = early_binaries(result, study.pbh.suppression, f_pbh), population.halos.grid.ages
    channels = _channel_rates(result, early.alone, early.in_halos[accounting])

    def factor(law: Law) -> float:
        return (f_pbh / population.f_pbh) ** law.f_pbh * study.pbh.f_binaries**law.f_binaries

    factors = np.array([factor(channel.law) for channel in CHANNELS.values()])[:, None, None]
    scale, rate = factor(EARLY_LAW), factors[:, 0] * [own.rate for own in channels]
    conserved = rate.copy()
    conserved[list(CHANNELS).index("binary_single")] = scale * early.in_halos[CONSERVED].rate
    no_halos = np.zeros((len(population.halos.by_halo), rate.shape[1]))
    orbits = _stacked([own.orbits for own in channels], np.zeros((ORBIT_BINS, 1)))
    variables = _enhancement(result) | {
        "rate": rate,
        "rate_total": rate.sum(0),
        "rate_total_error": scale * early.errors[accounting],
        "rate_total_conserved": conserved.sum(0),
        "rate_isolated": scale * early.alone.rate,
        "rate_isolated_error": scale * early.alone_error,
        "rate_analytic": analytic_rate(
            function.masses, function.fractions, f_pbh, ages / ages[0], population.mean_mass
        ),
        "rate_per_halo": factors * _stacked([own.per_halo for own in channels], no_halos),
        "rate_by_halo": factors * _stacked([own.by_halo for own in channels], no_halos),
        "accounted_per_halo": scale * np.array([own.per_halo for own in early.in_halos]),
        "accounted_by_halo": scale * np.array([own.by_halo for own in early.in_halos]),
        "accounted_error": scale * early.errors,
        "rate_by_orbit": rate[:, None] * orbits,
        "mean_mass": np.array(population.mean_mass),
    }
    if result.exchanged is not None:
        variables["exchange_share"] = _exchange_share(result, result.exchanged)
    if mass_bins is not None:
        binned = by_mass.binned_shares(function, mass_bins, np.array([x.pairs for x in channels]))
        variables["number_fraction"] = binned.pop("number_fraction")
        variables |= {name: np.einsum("c...z,cz->c...z", own, rate) for name, own in binned.items()}
    return variables
