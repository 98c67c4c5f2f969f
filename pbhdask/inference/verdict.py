"""Whether one abundance of one mass function is excluded, allowed or untested."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pbhdask.inference.count_limit import LOWER_RATE
from pbhdask.inference.limit_curve import LimitCurve

EXCLUDED, ALLOWED, UNTESTED = "excluded", "allowed", "untested"
_MOSTLY = 0.5
_BETWEEN_ISLANDS = "counts of events allow several islands, and it lies above the only one we keep"


class Verdict(NamedTuple):
    word: str
    """EXCLUDED, ALLOWED, or UNTESTED where the data exclude no f_pbh at all."""
    reason: str
    doubts: tuple[str, ...] = ()
    """The choices of ours that would reverse it, and what it leaves out."""

    def __str__(self) -> str:
        return "; but ".join([f"{self.word}: {self.reason}", *self.doubts])


def _by_counts(row: Mapping[str, float], f_pbh: float) -> Verdict:
    limit, start = row["f_pbh"], row["f_pbh_without_island"]
    low, high = row["island_low"], row["island_high"]
    if f_pbh > limit:
        return Verdict(EXCLUDED, f"counts of events give f_PBH < {limit:.2e}")
    if start < f_pbh < low:
        return Verdict(EXCLUDED, f"counts of events exclude f_PBH from {start:.2e} to {low:.2e}")
    if low <= f_pbh <= high:
        return Verdict(ALLOWED, f"counts of events allow an island from {low:.2e} to {high:.2e}")
    if f_pbh > high:  # Only the lowest island is kept.
        return Verdict(UNTESTED, _BETWEEN_ISLANDS)
    if np.isfinite(least := np.fmin(limit, start)):
        return Verdict(ALLOWED, f"counts of events allow f_PBH up to {least:.2e}")
    return Verdict(UNTESTED, "counts of events give no limit on this mass function")


def judge(curve: LimitCurve, row: int, f_pbh: float) -> Verdict:
    """The verdict of counts of events on `f_pbh`, for the mass function of one row."""
    values = {name: float(column[row]) for name, column in curve.columns.items()}
    verdict = _by_counts(values, f_pbh)
    choices = {
        "f_pbh_without_s2": "without S2",
        "f_pbh_at_other_cut": f"at a neighbour cut of {curve.attrs['other_neighbour_cut']:g}",
        "f_pbh_at_lower_rate": f"for a rate {1 - LOWER_RATE:.0%} lower",
    }
    doubts = []
    for name, choice in choices.items():
        limit = values[name]
        if verdict.word != EXCLUDED and f_pbh > limit:
            doubts.append(f"{choice} it is excluded, as the limit is {limit:.2e}")
        # Below an island, the other limits do not say what is allowed.
        elif f_pbh > values["f_pbh"] and not f_pbh > limit:
            found = f"the limit is {limit:.2e}" if np.isfinite(limit) else "there is no limit"
            doubts.append(f"{choice} it is not, as {found}")
    if not doubts and verdict.word == UNTESTED and f_pbh > (limit := values["f_pbh_unsuppressed"]):
        doubts.append(f"with no suppression it is excluded, as the limit is {limit:.2e}")
    if verdict.word == ALLOWED and values["untrusted_share"] > _MOSTLY:
        doubts.append(f"{values['untrusted_share']:.0%} of the predicted events are not counted")
    return verdict._replace(doubts=tuple(doubts))


def with_bounds(
    verdict: Verdict,
    bounds: Mapping[str, float],
    f_pbh: float,
    continued: Mapping[str, float] | None = None,
) -> Verdict:
    """The verdict once other bounds are heard: their limits by name, NaN where they have none.

    `continued` has their limits if the files that end while still strong went on.
    """
    ranked = sorted((limit, name) for name, limit in bounds.items() if limit < 1)
    if against := [f"{name} ({limit:.2e})" for limit, name in ranked if f_pbh > limit]:
        listed = f"it is above the bound{'s' * (len(against) > 1)} {', '.join(against)}"
        if verdict.word == EXCLUDED and not verdict.doubts:
            return Verdict(EXCLUDED, f"{verdict.reason}, and {listed}")
        return Verdict(EXCLUDED, f"{listed}. By counts of events alone it is {verdict}")
    if verdict.word == EXCLUDED:
        return verdict
    doubts = [
        f"{name} would exclude it if its file went on at its last value"
        for name, limit in (continued or {}).items()
        if f_pbh > limit
    ]
    if not ranked:
        return verdict._replace(doubts=(*verdict.doubts, *doubts))
    limit, name = ranked[0]
    reason = f"{verdict.reason}, and the tightest other bound, {name}, is {limit:.2e}"
    word = verdict.word if verdict.reason == _BETWEEN_ISLANDS else ALLOWED
    return Verdict(word, reason, (*verdict.doubts, *doubts))
