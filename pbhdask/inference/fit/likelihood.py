"""The likelihood of a catalog, for astrophysical and primordial mergers together.

    ln L = -N_astro - N_PBH + Sum_i ln(A_i + P_i)

A_i and P_i are the two rates' integrals over event i, and the N are their expected counts. The
astrophysical rate is scaled to the count N_astro, which is a parameter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhdask.inference.fit import integrals
from pbhdask.inference.fit.astrophysical import SPIN_RANGES, Astrophysics
from pbhdask.inference.fit.catalog import Catalog
from pbhdask.inference.fit.primordial import NO_RATE, Primordial, PrimordialSums
from pbhdask.inference.fit.priors import FRACTIONS, LEAST_LOG_UNIFORM, Range, sampled_fraction
from pbhdask.physics.constants import Array

COUNT = "astrophysical_events"


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The populations of a fit, of which one may be absent.

    Values of its parameters are rows of an array, in the order of `ranges`: the astrophysical
    shape and spins, the astrophysical count, f_PBH, and the PBHs' free parameters.
    """

    astrophysics: Astrophysics | None
    pbhs: Primordial | None
    spins: bool
    most_events: float = 1000.0
    effort: float = 1.0

    @cached_property
    def ranges(self) -> dict[str, Range]:
        ranges: dict[str, Range] = {}
        if self.astrophysics:
            ranges |= {**self.astrophysics.ranges, **(SPIN_RANGES if self.spins else {})}
            ranges[COUNT] = Range(1, self.most_events, log=True)
        if self.pbhs:
            ranges |= {"f_pbh": Range(LEAST_LOG_UNIFORM, 1, log=True), **self.pbhs.free}
        return ranges

    @cached_property
    def first_primordial(self) -> int:
        """The column of f_PBH. That of the count comes just before it."""
        return list(self.ranges).index(COUNT) + 1 if self.astrophysics else 0


class Likelihood:
    def __init__(self, hypothesis: Hypothesis, catalog: Catalog) -> None:
        self.hypothesis, self.events = hypothesis, len(catalog.names)
        astrophysics, pbhs, spins = hypothesis.astrophysics, hypothesis.pbhs, hypothesis.spins
        self._astrophysical = astrophysics.sums(catalog, spins) if astrophysics else None
        self.primordial = PrimordialSums(pbhs, catalog, spins) if pbhs else None
        self._log_scale = float(np.log(integrals.event_scales(catalog)).sum())
        self._split = hypothesis.first_primordial

    def unscaled(self, values: Array) -> Array:
        """(row, event and then count): the astrophysical totals, before they are scaled."""
        if self._astrophysical is None:
            return np.zeros((len(values), self.events + 1))
        return integrals.totals(self._astrophysical(values[:, : self._split - 1]), self.events)

    def _for_one_event(self, values: Array) -> Array:
        """A shape that the searches cannot find still pays for its count."""
        totals = self.unscaled(values)
        totals[:, :-1] /= np.maximum(totals[:, -1:], 1e-300)
        totals[:, -1] = self._astrophysical is not None
        return totals

    def astrophysical_totals(self, values: Array) -> Array:
        """(row, event and then count): A_i and N_astro."""
        return self._for_one_event(values) * values[:, self._split - 1, None]

    def primordial_totals(self, values: Array) -> Array:
        """P_i and N_PBH."""
        if self.primordial is None:
            return np.full((len(values), self.events + 1), NO_RATE)
        return self.primordial.totals(values[:, self._split], values[:, self._split + 1 :])

    def _of_totals(self, totals: Array) -> Array:
        logs = np.log(totals[..., :-1].astype(np.float32))  # Five times as quick, and good to 1e-6.
        return logs.sum(-1, dtype=float) - totals[..., -1] + self._log_scale

    def __call__(self, values: Array) -> Array:
        """ln L for each row. It keeps no spline of a free shape, which may never come again."""
        if self.primordial and self.primordial.pbhs.free:
            parts = self.primordial.parts(values[:, self._split :])
            primordial = integrals.totals(parts, self.events) + NO_RATE
        else:
            primordial = self.primordial_totals(values)
        return self._of_totals(self.astrophysical_totals(values) + primordial)

    def variance(self, values: Array) -> Array:
        """The Monte Carlo variance of ln L, for each row."""
        parts: Array = np.zeros(1)
        if self._astrophysical is not None:
            parts = self._astrophysical(values[:, : self._split - 1])
            counts = integrals.totals(parts, self.events)[:, -1:]
            parts = parts * values[:, self._split - 1, None] / np.maximum(counts, 1e-300)
        if self.primordial is not None:
            parts = parts + self.primordial.parts(values[:, self._split :])
        return integrals.variance(parts, self.events)

    def from_cube(self, shares: Array) -> Array:
        """Values for the chains' coordinates. In the count's place stands that of all events.

        The data fix that total, whatever share of it is primordial.
        """
        hypothesis, split = self.hypothesis, self._split
        values, first = np.empty_like(shares), 0
        if hypothesis.astrophysics:
            first = len(hypothesis.astrophysics.ranges)
            values[:, :first] = hypothesis.astrophysics.from_cube(shares[:, :first])
        if hypothesis.pbhs and hypothesis.pbhs.free:
            cells, shares = hypothesis.pbhs.cells(hypothesis.effort), shares.copy()
            place = np.minimum(np.floor(shares[:, split + 1 :] * cells), cells - 1)
            shares[:, split + 1 :] = (place + 0.5) / cells
        for column, prior in list(enumerate(hypothesis.ranges.values()))[first:]:
            values[:, column] = prior.at(shares[:, column])
        if hypothesis.pbhs:
            values[:, split] = sampled_fraction(shares[:, split])
        return values

    def _at_total(self, astrophysical: Array, primordial: Array, total: Array) -> Array:
        """ln L, and the factor that moves the count's log-uniform prior from the total to it."""
        if self._astrophysical is None:
            return self._of_totals(primordial)
        count = total - primordial[:, -1]
        result, possible = np.full(len(count), -np.inf), count >= 1
        astrophysical, count = np.broadcast_to(astrophysical, primordial.shape), count[possible]
        totals = astrophysical[possible] * count[:, None] + primordial[possible]
        result[possible] = self._of_totals(totals) + np.log(totals[:, -1] / count)
        return result

    def of_chain(self, values: Array) -> Array:
        """For values of `from_cube`."""
        astrophysical, primordial = self._for_one_event(values), self.primordial_totals(values)
        return self._at_total(astrophysical, primordial, values[:, self._split - 1])

    def along_fractions(self, values: Array) -> Array:
        """(row, fraction): `of_chain` with f_PBH set to 0, and then to each of FRACTIONS."""
        assert self.primordial is not None
        result, last = np.empty((len(values), 1 + len(FRACTIONS))), None
        primordial = np.full((result.shape[1], self.events + 1), NO_RATE)
        for k, astrophysical in enumerate(self._for_one_event(values)):
            total, free = values[k, self._split - 1], values[k : k + 1, self._split + 1 :]
            if last is None or (free != last).any():
                primordial[1:], last = self.primordial.totals(FRACTIONS, free), free
            result[k] = self._at_total(astrophysical, primordial, total)
        return result
