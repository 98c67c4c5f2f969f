"""A fit as the user asked for it: checked, and as one hypothesis for each PBH mass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pbhdask.arguments import within
from pbhdask.errors import InputError
from pbhdask.inference.fit.astrophysical import MODELS, SPIN_RANGES, astrophysics_of
from pbhdask.inference.fit.catalog import Catalog
from pbhdask.inference.fit.likelihood import Hypothesis
from pbhdask.inference.fit.posterior import FractionPriors, needs_more_effort
from pbhdask.inference.fit.primordial import Primordial, free_ranges
from pbhdask.inference.fit.priors import FractionPrior
from pbhdask.inference.fit.variables import COORDINATES, VARIABLES
from pbhdask.masses.families import USUAL_MASS, Family
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.rates.density import RateDensity

MOST_MASSES = 200
_USUAL_MOST_EVENTS = 1000.0
_SECOND_EFFORT = 4

Solve = Callable[[str, Sequence[Hypothesis]], list[dict[str, Any]]]
"""From a label for the progress bar and some hypotheses to their summaries."""


def _populations(
    family: Family, rate: RateDensity, given: Mapping[str, Any], free: Any, alone: bool
) -> tuple[Array | None, list[Primordial]]:
    """The masses as they were given, or None if the mass is free, and the PBHs of each."""
    ranges = free_ranges(free, family, alone)
    if "pbh_mass" in ranges and np.ndim(given["pbh_mass"]):
        raise InputError("pbh_mass is free, so it takes a range and not a list of masses")
    others = {name: value for name, value in given.items() if name != "pbh_mass"}
    for end in (0, 1):
        at_end = family.one_of_each(others | {name: prior[end] for name, prior in ranges.items()})
    fixed = {name: value for name, value in at_end.items() if name not in ranges}
    if given.get("pbh_mass") is None or "pbh_mass" in ranges:
        own, pbhs = family.as_given(**at_end), [Primordial(family, rate, fixed, ranges)]
        if "pbh_mass" in ranges or (own and ranges):
            return None, pbhs
        return np.array(own.mean if own else USUAL_MASS), pbhs
    masses = within(given["pbh_mass"], "pbh_mass", *PBH_MASS_RANGE, "Msun")
    if masses.ndim > 1 or not 0 < masses.size <= MOST_MASSES:
        raise InputError(f"pbh_mass takes one mass, or a flat list of up to {MOST_MASSES}")
    if len(np.unique(masses)) < masses.size:
        raise InputError("pbh_mass lists a mass twice")
    each = (fixed | {"pbh_mass": mass} for mass in masses.reshape(-1).tolist())
    return masses, [Primordial(family, rate, values, ranges) for values in each]


def _priors(prior: Any, is_free: bool) -> FractionPriors:
    """A limit is quoted under a uniform prior, and a search for PBHs under a log-uniform one."""
    if prior is not None:
        return FractionPriors(*[FractionPrior.of(prior)] * 3)
    uniform, log_uniform = FractionPrior.of("uniform"), FractionPrior.of("log_uniform")
    return FractionPriors(uniform, log_uniform, log_uniform if is_free else uniform)


def _with_second_try(solve: Solve, label: str, each: Sequence[Hypothesis]) -> list[dict[str, Any]]:
    summaries = solve(label, each)
    again = [k for k, summary in enumerate(summaries) if needs_more_effort(summary)]
    longer = [replace(each[k], effort=_SECOND_EFFORT * each[k].effort) for k in again]
    for k, summary in zip(again, solve(f"{label}, with longer chains", longer), strict=True):
        summaries[k] = summary
    return summaries


@dataclass(frozen=True, eq=False)
class Problem:
    hypotheses: tuple[Hypothesis, ...]
    masses: Array | None
    """One number for one hypothesis, a flat array, or None where no mass is fixed."""
    priors: FractionPriors

    @classmethod
    def of(
        cls,
        source: tuple[Family, RateDensity] | None,
        given: Mapping[str, Any],
        free: Any,
        spins: Any,
        astrophysics: Any,
        prior: Any,
    ) -> Self:
        """`given` holds `pbh_mass` and the other parameters of the mass function."""
        if not isinstance(spins, bool | np.bool_):
            raise InputError(f"spins must be True or False, not {spins!r}")
        model, free = astrophysics_of(astrophysics), () if free is None else free
        if source is None:
            unused = {**given, "free": free or None, "prior": prior}
            if named := [name for name, value in unused.items() if value is not None]:
                raise InputError(f"{named[0]} is for PBHs, and this fit has none")
            if model is None:
                raise InputError("a fit needs PBHs, an astrophysical model, or both")
        masses, each = _populations(*source, given, free, not model) if source else (None, [None])
        for pbhs in filter(None, each):
            pbhs.check()
        names = [
            *(model.ranges if model else ()),
            *({*each[0].free, "pbh_mass"} if each[0] else ()),
        ]
        for name in names:
            if names.count(name) > 1 or name in {*VARIABLES, *COORDINATES, *SPIN_RANGES}:
                raise InputError(
                    f"the name {name} would stand for two things in this fit: rename one"
                )
        hypotheses = tuple(Hypothesis(model, pbhs, bool(spins)) for pbhs in each)
        return cls(hypotheses, masses, _priors(prior, bool(each[0] and each[0].free)))

    def for_catalog(self, catalog: Catalog, effort: float = 1.0) -> Self:
        """The prior on the count must reach well beyond the events."""
        most = max(_USUAL_MOST_EVENTS, 3.0 * len(catalog.names))
        each = (replace(one, most_events=most, effort=effort) for one in self.hypotheses)
        return replace(self, hypotheses=tuple(each))

    @property
    def without_pbhs(self) -> Hypothesis:
        """That against which Bayes factors are taken. For PBHs alone it is the default model."""
        first = self.hypotheses[0]
        return replace(first, astrophysics=first.astrophysics or MODELS["two_peaks"], pbhs=None)

    def summaries(self, solve: Solve) -> list[dict[str, Any]]:
        """One for each hypothesis, and then one without PBHs if a Bayes factor needs it."""
        summaries = _with_second_try(solve, "fitting", self.hypotheses)
        if any(np.isnan(summary.get("log_bayes_factor", 0)) for summary in summaries):
            summaries += _with_second_try(solve, "fitting without PBHs", [self.without_pbhs])
        return summaries
