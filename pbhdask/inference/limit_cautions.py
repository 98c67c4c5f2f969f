"""Where a limit from counts is less sure than it looks, and how to say so."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pbhdask.inference.count_limit import LOWER_RATE
from pbhdask.observe.searches import LIGHTEST_INJECTED, TRUSTED_MASSES
from pbhdask.physics.constants import Array
from pbhdask.rates.density import NOTABLE_CHANGE

Columns = Mapping[str, Array]
_MASSES_SHOWN = 4
_MOSTLY, _NEAR_THE_STEP = 0.5, 0.8


class Caution(NamedTuple):
    title: str
    mark: str
    legend: str
    see: str
    """The column that says more."""
    applies: Callable[[Columns], np.ndarray]
    says: Callable[[Columns, Mapping[str, Any]], str]
    """From the rows to which it applies, and the limit's attributes."""

    def text(self, masses: Array, columns: Columns, attrs: Mapping[str, Any]) -> str:
        rows = self.applies(columns)
        names = [f"{mass:.4g}" for mass in np.unique(masses[rows])]
        if not names:
            return ""
        where = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        if len(names) > _MASSES_SHOWN:
            where = f"{len(names)} masses from {names[0]} to {names[-1]}"
        return f"at {where} Msun {self.says({k: x[rows] for k, x in columns.items()}, attrs)}"


def _over_limit(columns: Columns, name: str) -> Array:
    """No limit counts as one of 1."""
    return np.fmin(columns[name], 1.0) / np.fmin(columns["f_pbh"], 1.0)


def _is_fragile(columns: Columns) -> np.ndarray:
    """Where the rate rises with f_pbh as usual, the lower rate raises a limit by 6 to 9%."""
    return _over_limit(columns, "f_pbh_at_lower_rate") > NOTABLE_CHANGE


def _of_rate(columns: Columns, attrs: Mapping[str, Any]) -> str:
    limit = "the limit with S2" if attrs["suppression"] == "s1s2" else "the limit"
    return (
        f"the rate is nearly flat in f_PBH, and a rate {1 - LOWER_RATE:.0%} lower would make "
        f"{limit} up to {_over_limit(columns, 'f_pbh_at_lower_rate').max():.1f} times as high"
    )


def _cut_factor(columns: Columns) -> Array:
    return np.exp(np.abs(np.log(_over_limit(columns, "f_pbh_at_other_cut"))))


def _of_cut(columns: Columns, attrs: Mapping[str, Any]) -> str:
    cut, factor = attrs["other_neighbour_cut"], _cut_factor(columns).max()
    return (
        f"the limit depends on which light neighbours count: a neighbour_cut of {cut:g} moves it "
        f"by a factor of up to {factor:.3g}"
    )


def _of_island(columns: Columns, _attrs: Mapping[str, Any]) -> str:
    start, low, high = (
        columns[x][0] for x in ("f_pbh_without_island", "island_low", "island_high")
    )
    which = " at the first of them" if len(columns["f_pbh"]) > 1 else ""
    return (
        f"the rate does not always rise with f_PBH:{which} f_PBH from {start:.2g} to {low:.2g} is "
        f"excluded, but an island from there to {high:.2g} is allowed"
    )


def _is_extrapolated(columns: Columns) -> np.ndarray:
    return (columns["extrapolated_share"] > _MOSTLY) & np.isfinite(columns["f_pbh_without_s2"])


def _of_extrapolation(_columns: Columns, _attrs: Mapping[str, Any]) -> str:
    return (
        f"most of the counted events have a mass of {TRUSTED_MASSES[0]:g} to {LIGHTEST_INJECTED:g} "
        "Msun, where the sensitivity is extrapolated from heavier injections"
    )


def _is_near_step(columns: Columns) -> np.ndarray:
    near = (columns["mean_mass"] > _NEAR_THE_STEP) & (columns["mean_mass"] < TRUSTED_MASSES[0])
    return near & (columns["subsolar_share"] > _MOSTLY) & np.isfinite(columns["f_pbh_without_s2"])


def _of_step(_columns: Columns, _attrs: Mapping[str, Any]) -> str:
    return (
        f"the limit rests on the sub-solar search: the data change at {TRUSTED_MASSES[0]:g} Msun, "
        "and the searches for heavier pairs have far more observing time"
    )


def _is_spoilt(columns: Columns) -> np.ndarray:
    return np.isnan(columns["f_pbh_without_s2"]) & np.isfinite(columns["f_pbh_unsuppressed"])


def _of_suppression(columns: Columns, _attrs: Mapping[str, Any]) -> str:
    return (
        "there is no limit only because neighbours spoil most pairs, and S1 is a fit: "
        f"with no suppression it is down to {columns['f_pbh_unsuppressed'].min():.2g}"
    )


CAUTIONS = {
    "rate_caution": Caution(
        "Caution on the rate",
        "*",
        "a small error in the rate, or a few more events, move this limit far",
        "f_pbh_at_lower_rate",
        _is_fragile,
        _of_rate,
    ),
    "cut_caution": Caution(
        "Caution on light neighbours",
        "c",
        "this limit depends on the cut for light neighbours",
        "f_pbh_at_other_cut",
        lambda columns: _cut_factor(columns) > NOTABLE_CHANGE,
        _of_cut,
    ),
    "suppression_caution": Caution(
        "Caution on the suppression",
        "n",
        "with no suppression there would be a limit",
        "f_pbh_unsuppressed",
        _is_spoilt,
        _of_suppression,
    ),
    "island_caution": Caution(
        "Caution on an island",
        "i",
        "an island of f_PBH is allowed, though some lower values are not",
        "island_low and island_high",
        lambda columns: np.isfinite(columns["island_low"]),
        _of_island,
    ),
    "sensitivity_caution": Caution(
        "Caution on the sensitivity",
        "x",
        "the sensitivity is extrapolated here",
        "extrapolated_share",
        _is_extrapolated,
        _of_extrapolation,
    ),
    "search_caution": Caution(
        "Caution on the search",
        "s",
        "the data change just above this mass",
        "subsolar_share",
        _is_near_step,
        _of_step,
    ),
}
"""By the name of the attribute that holds its text."""
