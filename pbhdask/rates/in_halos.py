"""From the tallies of shells to the rate in each halo, for each formed binary that it holds.

The rate is that of the same binaries left alone, which needs no sample, plus the tallied excess.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pbhdask.cube.variables import ACCOUNTINGS
from pbhdask.kernels.evolver import IONIZED, SURVIVED
from pbhdask.kernels.sampling import REPLICATES
from pbhdask.model.ensemble import refill_weight
from pbhdask.model.halos import entered_mass
from pbhdask.model.isolated import Isolated
from pbhdask.model.populations import Population
from pbhdask.physics.constants import Array

CONSERVED = ACCOUNTINGS.index("conserved")
# The usual rule for when a sum of rare events is near enough to normal to trust its scatter.
LEAST_EVENTS = 10


def pbh_share(population: Population) -> Array:
    """(accounting, 1): the PBH mass in a halo over its dark-matter mass."""
    cosmology = population.halos.model.cosmology
    return np.array([[cosmology.matter_density / cosmology.dark_matter_density], [1.0]])


def variance(parts: Array) -> Array:
    """Of a sum over independent replicates, which are the first axis."""
    return REPLICATES * parts.var(axis=0, ddof=1)


def effective_events(parts: Array) -> Array:
    """Kish's number of the parts, along the first axis, that carry a sum.

    It is n where n parts hold one like event each, and less where a few outweigh the rest.
    """
    squares = np.square(parts).sum(0)
    return np.abs(parts).sum(0) ** 2 / np.where(squares > 0, squares, np.inf)


def event_weight(population: Population, sums: Mapping[str, Array]) -> float:
    """Of a row whose merger encounters might make or prevent. `sums` are the isolated ones."""
    if population.imported is None:
        return 1.0
    mean = sums["listed"] * population.imported.total_weight / population.imported.rows
    # Among unequal weights, the heavy ones make the scatter.
    return float(max(mean, sums["squares"].sum() / (sums["times"].sum() or np.inf)))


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
    halo_events: Array
    """(halo, redshift): the effective number of events behind the excess."""
    events: Array
    """(redshift): the same, for all halos together."""
    one_merger: Array
    """(halo, redshift): the most that one more merger adds to the rate; 0 with no encounters."""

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

    def _unseen(self, events: Array) -> Array:
        """(halo, redshift): one more merger, where the scatter of so few events may lack it.

        That is the size of a rare event in a plain sample. Other events are far smaller, so there
        it only stands in for a scatter of zero.
        """
        sample = self.population.sample
        is_whole = sample.rare_mergers and not sample.weighted
        return self.one_merger * (events < LEAST_EVENTS if is_whole else events == 0)

    @property
    def rate_variance(self) -> Array:
        """(halo, accounting, redshift): of the excess in `rate`."""
        unseen = self.refill * self._unseen(self.halo_events)[:, None]
        return variance(self.excess.swapaxes(0, 1)) + unseen**2

    @property
    def early_variance(self) -> Array:
        halos, weights = self.population.halos, self._halo_weights
        left_alone = halos.abundance.fraction_outside + (weights * self.refill).sum(0)
        # Shells share their binaries, so they are summed before the scatter is taken.
        parts = (weights[:, None] * self.excess).sum(0)
        parts += left_alone * self.alone.scatter[:, None, halos.grid.with_halos]
        unseen = weights * self.refill * self._unseen(self.events)[:, None]
        return variance(parts) + unseen.max(0) ** 2


def in_halos(
    population: Population,
    alone: Isolated,
    sizes: Sequence[int],
    tallies: Sequence[Mapping[str, Array]],
    row_weight: float,
) -> InHalos:
    """`sizes` and `tallies` give the number of rows and the tally of each shell, in order.

    `row_weight` is that of `event_weight`, or 0 if there are no encounters.
    """
    halos, weight, first = population.halos, refill_weight(alone.merged), 0
    step_weight = np.concatenate([weight[:1], (weight[1:] + weight[:-1]) / 2])
    scales = np.array([population.fraction_per_weight(size) for size in sizes])
    held, refill, excess, by_mass, exchanged, orbits, variances = ([] for _ in range(7))
    conserved, one_merger = [], []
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
        conserved.append(np.concatenate(parts[:, :, CONSERVED]))
        one_merger.append(row_weight * masses.max() * np.abs(smoother).max(1))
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
        halo_events=np.array([effective_events(parts) for parts in conserved]),
        events=effective_events(
            np.concatenate(
                [x * own for x, own in zip(halos.abundance.matter_share, conserved, strict=True)]
            )
        ),
        one_merger=np.array(one_merger),
    )


def _stacked(tallies: Sequence[Mapping[str, Array]], name: str) -> Array:
    return np.array([tally[name] for tally in tallies])


def _summed(tallies: Sequence[Mapping[str, Array]], name: str, weights: Array) -> Array:
    return np.asarray(np.tensordot(weights, _stacked(tallies, name), 1), dtype=float)
