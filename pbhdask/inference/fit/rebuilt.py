"""A catalog of samples rebuilt from the medians and 90% intervals in an event list of GWOSC."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pbhdask.errors import InputError
from pbhdask.inference import event_list
from pbhdask.inference.event_list import ENDINGS, ESTIMATED, EventList
from pbhdask.inference.events import chosen_runs
from pbhdask.inference.fit.catalog import MOST_EVENTS, WINDOW, Catalog, in_window
from pbhdask.inference.fit.event_shape import EventShape, draw_samples, fitted_shape
from pbhdask.observe.searches import ObservingRun
from pbhdask.paths import user_path
from pbhdask.physics.constants import Array
from pbhdask.tables.text import printable, quoted

SHIPPED = Path(__file__).with_name("events.json")
ASTROPHYSICAL_SAMPLES = 256
_WINDOW_TEXT = f"{WINDOW[0]:g} to {WINDOW[1]:g} Msun"
# Where a median and the ends of its interval must lie. Distances in Gpc fall below their range.
_RANGES = {"luminosity_distance": (10.0, 1e5, " Mpc"), "chi_eff": (-1.0, 1.0, "")}
_MASS_RANGE = (0.1, 1e4, " Msun")
# In units of a mass's interval. Real events are missed by a fifth of this at most.
_WORST_MISS = 0.5
_MOST_WITHOUT_SPIN = 0.1
_NAMES_SHOWN = 10

Shapes = dict[str, EventShape | None]
"""By the event's name, in order of time. None for an event outside the window."""


class FittedList(NamedTuple):
    runs: dict[str, Shapes]
    source: str
    left_out: str = ""
    caution: str = ""
    doubt: str = ""
    doubt_of_spins: str = ""


def _name(events: EventList, row: int) -> str:
    return str(events.names[row]) or f"GPS {events.gps[row]:.1f}"


def _interval(events: EventList, row: int, key: str) -> Array:
    """The 5, 50 and 95% points."""
    median, lower, upper = cells = events.estimates[key][row].tolist()
    low, high, unit = _RANGES.get(key, _MASS_RANGE)
    offset = f"offset from the median, to a point from {low:g} to {high:g}{unit}"
    demands = (
        (low <= median <= high, f"from {low:g} to {high:g}{unit}"),
        (low <= median + lower < median, f"a negative {offset}"),
        (median < median + upper <= high, f"a positive {offset}"),
    )
    for ending, value, (good, demand) in zip(ENDINGS, cells, demands, strict=True):
        if not good:
            found = "empty" if np.isnan(value) else f"{value:g}"
            raise InputError(
                f"{events.path}, event {quoted(_name(events, row))}: {key}{ending} must be "
                f"{demand}, and is {found}"
            )
    return np.array([median + lower, median, median + upper])


def _lacks_spin(events: EventList, row: int) -> bool:
    return bool(np.isnan(events.estimates["chi_eff"][row]).all())


def _shape(events: EventList, row: int) -> EventShape:
    *masses, chirp, distance = (_interval(events, row, key) for key in ESTIMATED[:-1])
    chi_eff = None if _lacks_spin(events, row) else _interval(events, row, "chi_eff")
    heavier_first = np.array(sorted(masses, key=lambda points: -points[1]))
    shape, miss = fitted_shape(heavier_first, chirp, distance, chi_eff)
    if miss > _WORST_MISS:
        raise InputError(
            f"{events.path}, event {quoted(_name(events, row))}: chirp_mass_source does not agree "
            "with mass_1_source and mass_2_source: check that all three are at the source, and "
            "that their offsets give 90% intervals"
        )
    return shape


def _rows_in_window(events: EventList) -> set[int]:
    """The events that a list omits have no estimates, and are too light for the window."""
    first, second = (events.estimates[key][:, 0] for key in ESTIMATED[:2])
    inside = in_window(np.maximum(first, second), np.minimum(first, second))
    return set(np.flatnonzero(inside).tolist())


def fitted_list(path: Path, named: Sequence[ObservingRun] | None, key: str) -> FittedList:
    """Of the runs that the user `named` with the option `key`, or else those that it covers."""
    events = event_list.completed(event_list.read_event_list(path, for_fit=True))
    counts = event_list.checked_counts(events, named, key)
    accepted = {run.name: np.flatnonzero(events.accepted(run)).tolist() for run in counts.runs}
    inside = _rows_in_window(events) & set().union(*accepted.values())
    if not 0 < len(inside) <= MOST_EVENTS:
        raise InputError(
            f"{path} has {len(inside)} confident events of {', '.join(accepted)} with both masses "
            f"from {_WINDOW_TEXT}, and a fit takes 1 to {MOST_EVENTS}"
        )
    runs = {
        run: {_name(events, row): _shape(events, row) if row in inside else None for row in rows}
        for run, rows in accepted.items()
    }
    spinless = sum(_lacks_spin(events, row) for row in inside)
    of_spins = f"{spinless} events have no chi_eff, and were given one near 0"
    return FittedList(
        runs,
        counts.source,
        counts.left_out,
        counts.caution,
        # A list of mock events may have any number.
        doubt=counts.caution * events.is_published,
        doubt_of_spins=of_spins * (spinless > _MOST_WITHOUT_SPIN * len(inside)),
    )


def _shipped_list(runs: Sequence[ObservingRun]) -> FittedList:
    record = json.loads(SHIPPED.read_text(encoding="utf-8"))
    shapes = {
        run.name: {
            name: numbers and EventShape(*map(tuple, numbers))
            for name, numbers in record["events"][run.name].items()
        }
        for run in runs
    }
    return FittedList(shapes, record["source"])


def _outside_window(names: Sequence[str]) -> str:
    shown = ", ".join(
        [*map(printable, names[:_NAMES_SHOWN]), *["..."] * (len(names) > _NAMES_SHOWN)]
    )
    return f"{len(names)} with a mass outside {_WINDOW_TEXT} ({shown})" if names else ""


def rebuilt_catalog(
    events: str | os.PathLike | None,
    runs: Sequence[str] | str | None,
    key: str = "runs",
    seed: int = 0,
) -> Catalog:
    """`events` is None for the shipped events, or a list's file. Messages call `runs` `key`."""
    chosen = chosen_runs(runs, key)
    if events is None:
        fitted = _shipped_list(chosen)
    else:
        fitted = fitted_list(user_path(events, "events"), None if runs is None else chosen, key)
    listed = {name: shape for own in fitted.runs.values() for name, shape in own.items()}
    shapes = {name: shape for name, shape in listed.items() if shape}
    outside = _outside_window([name for name in listed if name not in shapes])
    return Catalog(
        names=tuple(shapes),
        # An event keeps its samples, whichever others are in the catalog.
        samples=tuple(
            draw_samples(shape, np.random.default_rng([seed, *map(ord, name)]))
            for name, shape in shapes.items()
        ),
        astrophysical_samples=ASTROPHYSICAL_SAMPLES,
        runs=tuple(fitted.runs),
        source=fitted.source,
        left_out="; ".join(filter(None, [outside, fitted.left_out])),
        caution=fitted.caution,
        doubt=fitted.doubt,
        doubt_of_spins=fitted.doubt_of_spins,
    )
