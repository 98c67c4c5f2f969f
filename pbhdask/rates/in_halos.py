"""From the tallies of shells to the rate in each halo, for each formed binary that it holds.

The rate is that of the same binaries left alone, which needs no sample, plus the tallied excess.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pbhdask.kernels.evolver import IONIZED, SURVIVED
from pbhdask.kernels.sampling import REPLICATES
from pbhdask.model.ensemble import refill_weight
from pbhdask.model.halos import entered_mass
from pbhdask.model.isolated import Isolated
from pbhdask.model.populations import Population
from pbhdask.physics.constants import Array


def pbh_share(population: Population) -> Array:
    """(accounting, 1): the PBH mass in a halo over its dark-matter mass."""
    cosmology = population.halos.model.cosmology
    return np.array([[cosmology.matter_density / cosmology.dark_matter_density], [1.0]])


def variance(parts: Array) -> Array:
    """Of a sum over independent replicates, which are the first axis."""
    return REPLICATES * parts.var(axis=0, ddof=1)


def unmerged_followed(tally: Mapping[str, Array]) -> float:
    """The effective number of binaries behind the ionized and the surviving share.

    It is infinite for a model that follows every binary to its end.
    """
    if "unmerged_squares" not in tally:
        return np.inf
    (squares,) = tally["unmerged_squares"]
    return tally["fates"][[IONIZED, SURVIVED]].sum() ** 2 / squares if squares else 0.0


@dataclass(frozen=True, eq=False)
class InHalos:
    """Rates are per Myr, at the redshifts that have halos."""

    population: Population
    alone: Isolated
    held_mass: Array
    """(halo, redshift)."""
    refill: Array
    """(halo, accounting, redshift): the mean weight of the binaries inside."""
    excess: Array
    """(halo, replicate, accounting, redshift)."""
    excess_by_mass: Array
    """(heavier group, lighter group, redshift), over all halos."""
    exchanged: Array | None
    """The rate of mergers that had an exchange, over all halos, if the model has any."""
    orbits: Array
    """(halo, orbit bin, epoch)."""
    fates: Array
    """(shell of any halo, fate), as fractions of formed binaries."""
    unmerged_followed: Array
    """(shell of any halo): see the function of that name."""
    counts: Array
    """(shell of any halo, count): binaries evolved, work, seconds, and what the model counts."""
    shell_variance: Array
    """(shell of any halo, accounting, redshift): of each shell's own part of `early`."""

    @property
    def _alone_rate(self) -> Array:
        return self.alone.rate[self.population.halos.grid.with_halos]

    @property
    def _halo_weights(self) -> Array:
        return self.population.halos.abundance.matter_share[:, None] * pbh_share(self.population)

    @property
    def rate(self) -> Array:
        """(halo, accounting, redshift)."""
        return np.maximum(self.refill * self._alone_rate + self.excess.sum(1), 0.0)

    @property
    def by_halo(self) -> Array:
        """The same, for each formed binary of the universe."""
        return self._halo_weights * self.rate

    @property
    def early(self) -> Array:
        """(accounting, redshift): both channels of early binaries."""
        outside = self.population.halos.abundance.fraction_outside
        return self.by_halo.sum(0) + outside * self._alone_rate

    @property
    def early_variance(self) -> Array:
        halos, weights = self.population.halos, self._halo_weights
        left_alone = halos.abundance.fraction_outside + (weights * self.refill).sum(0)
        # Shells share their binaries, so they are summed before the scatter is taken.
        parts = (weights[:, None] * self.excess).sum(0)
        return variance(parts + left_alone * self.alone.scatter[:, None, halos.grid.with_halos])


def in_halos(
    population: Population,
    alone: Isolated,
    sizes: Sequence[int],
    tallies: Sequence[Mapping[str, Array]],
) -> InHalos:
    """`sizes` and `tallies` give the number of rows and the tally of each shell, in order."""
    halos, weight, first = population.halos, refill_weight(alone.merged), 0
    step_weight = np.concatenate([weight[:1], (weight[1:] + weight[:-1]) / 2])
    scales = np.array([population.fraction_per_weight(size) for size in sizes])
    held, refill, excess, by_mass, exchanged, orbits, variances = ([] for _ in range(7))
    for shells, smoother, share in zip(
        halos.by_halo, halos.smoothers, halos.abundance.matter_share, strict=True
    ):
        own, first = slice(first, first + len(shells)), first + len(shells)
        masses = scales[own] * [shell.mass_today for shell in shells]
        inside = entered_mass(shells)
        held.append(halos.grid.at_halo_redshifts(halos.times, inside))
        refilled = np.cumsum(step_weight * np.diff(inside, prepend=0)) / inside
        refill.append([halos.grid.at_halo_redshifts(halos.times, refilled), np.ones_like(share)])
        parts = masses[:, None, None, None] * (_stacked(tallies[own], "excess") @ smoother.T)
        excess.append(parts.sum(0))
        variances += [variance(part * share * pbh_share(population)) for part in parts]
        by_mass.append(share * (_summed(tallies[own], "excess_by_mass", masses) @ smoother.T))
        orbits.append(_summed(tallies[own], "orbits", masses))
        if "exchanged" in tallies[0]:
            exchanged.append(
                share * (smoother @ _summed(tallies[own], "exchanged", masses).ravel())
            )
    return InHalos(
        population,
        alone,
        held_mass=np.array(held),
        refill=np.array(refill),
        excess=np.array(excess),
        excess_by_mass=np.sum(by_mass, axis=0),
        exchanged=np.sum(exchanged, axis=0) if exchanged else None,
        orbits=np.array(orbits),
        fates=scales[:, None] * _stacked(tallies, "fates"),
        unmerged_followed=np.array([unmerged_followed(tally) for tally in tallies]),
        counts=_stacked(tallies, "counts"),
        shell_variance=np.array(variances),
    )


def _stacked(tallies: Sequence[Mapping[str, Array]], name: str) -> Array:
    return np.array([tally[name] for tally in tallies])


def _summed(tallies: Sequence[Mapping[str, Array]], name: str, weights: Array) -> Array:
    return np.tensordot(weights, _stacked(tallies, name), 1)
