"""Event lists in the layouts of the Gravitational Wave Open Science Center (gwosc.org)."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.inference.event_counts import (
    EventCounts,
    shipped_catalogs,
    shipped_omissions,
    shipped_totals,
)
from pbhdask.observe.searches import RUNS, ObservingRun, chirp_mass
from pbhdask.physics.constants import Array
from pbhdask.tables.column_units import column_unit
from pbhdask.tables.named_columns import NamedColumns, read_columns
from pbhdask.tables.text import printable, squashed

HIGHEST_FALSE_ALARM_RATE = 1.0  # a year
_MASSES = ("mass_1_source", "mass_2_source")
# Our unit for each column, and what a comment may call it.
_UNITS = {"gps": "s", "far": "1/yr"} | dict.fromkeys(_MASSES, "Msun")
_CALLED = {
    "s": ("gpstime", "gpstimes"),
    "1/yr": ("falsealarmrate",),
    "Msun": ("mass", "masses"),
    "Mpc": ("distance", "luminositydistance"),
}
_FIT_UNITS = {"chirp_mass_source": "Msun", "luminosity_distance": "Mpc"}
ESTIMATED = (*_MASSES, *_FIT_UNITS, "chi_eff")
"""What a fit needs the median and the 90% interval of."""
ENDINGS = ("", "_lower", "_upper")
# GWOSC's names for the releases of LIGO, Virgo and KAGRA, in capitals.
_COLLABORATIONS = re.compile(r"GWTC|O\d\w*[-_ ](?:DISCOVERY|IMBH|PRELIMINARY)|INITIAL.LIGO")
_GPS_RANGE = (6e8, 3e9)  # The years 1999 to 2075.
_MASS_RANGE = (1e-3, 1e4)
# Versions of one event differ in time by a fraction of a second, and at times in name.
_SAME_EVENT = 2.0
# Of the events that a run is known to have, a list of all has more than the first share, and
# a list that ends before the run, but for a few discoveries, has less than the second.
_WHOLE, _ABSENT = 0.9, 0.1
_NAMES_SHOWN = 3


@dataclass(frozen=True, eq=False)
class EventList:
    """The newest version of each event."""

    path: Path
    names: np.ndarray
    gps: Array
    false_alarm_rate: Array
    chirp_mass: Array
    """At the source, in Msun, to four digits. NaN for an event without masses."""
    older_versions: int
    catalogs: np.ndarray
    """Of each event, in capitals. They are empty where the list names none."""

    other_groups: tuple[str, ...] = ()
    """The catalog of each row that was left out as not the collaborations'."""
    added: tuple[str, ...] = ()
    """The events that the file lacks, and that were taken from elsewhere."""
    estimates: dict[str, Array] = field(default_factory=dict)
    """For a fit: each of `ESTIMATED`, as (event in the file, ending), unchecked."""

    def lacks(self, gps: float) -> bool:
        return not (np.abs(self.gps - gps) <= _SAME_EVENT).any()

    def with_event(self, name: str, gps: float, chirp_mass: float) -> "EventList":
        row: dict = {
            "names": name,
            "gps": gps,
            "false_alarm_rate": 0,
            "chirp_mass": chirp_mass,
            "catalogs": "",
        }
        longer: dict = {key: np.append(getattr(self, key), value) for key, value in row.items()}
        return replace(self, added=(*self.added, name), **longer)

    @property
    def is_published(self) -> bool:
        """Whether it names the collaborations' catalogs, as a list of mock events would not."""
        return any(name.startswith("GWTC") for name in self.catalogs)

    def main_catalog(self, run: ObservingRun) -> str:
        """The one that most of a run's accepted events come from."""
        counts = Counter(self.catalogs[self.accepted(run)].tolist())
        return max(sorted(counts), key=counts.__getitem__, default="")

    def during(self, run: ObservingRun) -> np.ndarray:
        return (self.gps >= run.gps[0]) & (self.gps <= run.gps[1])

    def accepted(self, run: ObservingRun) -> np.ndarray:
        confident = self.false_alarm_rate < HIGHEST_FALSE_ALARM_RATE
        return self.during(run) & confident & np.isfinite(self.chirp_mass)


def _require(columns: NamedColumns, key: str, good: np.ndarray, demand: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        value = columns.numbers[key][row]
        found = "empty" if np.isnan(value) else f"{value:g}"
        raise InputError(f"{columns.place(row, key)} must be {demand}, and is {found}")


def _unit_sizes(columns: NamedColumns, key: str, ending: str = "") -> Array:
    """Of each row's unit, in ours. GWOSC's JSON gives each value its unit, as in `far_unit`."""
    table, column, ours = columns.table, columns.columns[key + ending], (_UNITS | _FIT_UNITS)[key]
    names = (squashed(key), *_CALLED[ours])
    units = columns.text.get(f"{key}_unit", [""] * len(columns.lines))
    heading = table.headings[column]
    factors = {}
    for unit in set(units):
        headed = [heading.unit, heading.written_unit, unit]
        # A time in any other unit is out of range.
        stated = column_unit(table, column, names, ours, headed=headed, assumed=key != "gps")
        factors[unit] = stated[1] if stated else np.nan
    sizes = np.array([factors[unit] for unit in units])
    # An offset with no unit of its own has its median's.
    return np.where(np.isnan(sizes), _unit_sizes(columns, key) if ending else 1.0, sizes)


def _within_bounds(columns: NamedColumns) -> Array:
    """A bound on a false-alarm rate serves, if it says on which side of our cut the rate lies."""
    rates, signs = columns.numbers["far"], np.array(columns.bounds["far"], dtype=str)
    rates = np.where(signs == "<", np.nextafter(rates, 0), rates)
    below = np.isin(signs, ["<", "<=", "\u2264"])
    clear = (signs == "") | (below == (rates < HIGHEST_FALSE_ALARM_RATE))
    _require(columns, "far", clear, "a rate, or a bound that keeps it to one side of 1 a year")
    return rates


def _check(path: Path, columns: NamedColumns) -> None:
    numbers = columns.numbers
    gps = numbers["gps"]
    if not len(gps):
        raise InputError(f"{path} has a header and no events")
    _require(columns, "gps", (gps > _GPS_RANGE[0]) & (gps < _GPS_RANGE[1]), "a GPS time in s")
    if np.mean(gps % 1000 == 0) > 0.5 and len(set(gps)) < len(set(columns.text["name"])):
        raise InputError(
            f"{path}: the GPS times have lost digits, as in {gps[0]:.6g}, so that events "
            "coincide: save that column as plain numbers"
        )
    _require(columns, "far", ~(numbers["far"] < 0), "a false-alarm rate of 0 or more a year")
    low, high = _MASS_RANGE
    for key in _MASSES:
        bad = (numbers[key] < low) | (numbers[key] > high)
        _require(columns, key, ~bad, f"a mass from {low:g} to {high:g} Msun")


def _newest(names: Sequence[str], gps: Array, versions: Array) -> np.ndarray:
    """The row of each event's highest version. Rows of one name or one time are one event."""
    first_time: dict[str, float] = {}
    times = np.array(
        [
            first_time.setdefault(name.lower(), time) if name else time
            for name, time in zip(names, gps, strict=True)
        ]
    )
    order = np.argsort(times, kind="stable")
    events = np.split(order, np.flatnonzero(np.diff(times[order]) > _SAME_EVENT) + 1)
    return np.array([rows[np.argmax(versions[rows])] for rows in events])


def read_event_list(path: str | os.PathLike, for_fit: bool = False) -> EventList:
    path = Path(path).expanduser()
    estimated = ESTIMATED if for_fit else ()
    with_units = _UNITS | (_FIT_UNITS if for_fit else {})
    units: dict[str, list[str]] = {f"{key}_unit": [] for key in with_units}
    further = [key + ending for key in estimated for ending in ENDINGS]
    columns = read_columns(
        path,
        text={"name": ["commonName"], "catalog": ["catalog.shortName"], **units},
        numbers={key: [] for key in ("gps", "far", "version", *_MASSES, *further)},
        optional=["catalog", "version", *units],
        bounded=["far"],
    )
    numbers, names = columns.numbers, np.array(columns.text["name"])
    with np.errstate(over="ignore"):
        for key in with_units:
            for ending in ENDINGS if key in estimated else [""]:
                numbers[key + ending] *= _unit_sizes(columns, key, ending)
    numbers["far"] = _within_bounds(columns)
    _check(path, columns)
    catalogs = np.array([name.upper() for name in columns.text.get("catalog", [""] * len(names))])
    # Other groups' searches have other sensitivities. A list that has none of ours is a mock.
    ours = np.array([bool(_COLLABORATIONS.match(name)) for name in catalogs])
    foreign = ours.any() & ~ours & (catalogs != "")
    kept = np.flatnonzero(~foreign)
    versions = np.nan_to_num(numbers.get("version", np.zeros(len(names))))
    rows = kept[_newest(names[kept].tolist(), numbers["gps"][kept], versions[kept])]
    if "version" not in numbers and len(rows) < len(kept):
        raise InputError(f"{path} lists some events more than once, and has no column version")
    # Every layout gives the two masses. Their chirp mass is within a few percent of the stated one.
    chirp_masses = chirp_mass(*(numbers[key][rows] for key in _MASSES))
    return EventList(
        path,
        names[rows],
        numbers["gps"][rows],
        numbers["far"][rows],
        np.array([float(f"{mass:.4g}") for mass in chirp_masses]),
        len(kept) - len(rows),
        catalogs[rows],
        tuple(catalogs[foreign].tolist()),
        estimates={
            key: np.column_stack([numbers[key + ending][rows] for ending in ENDINGS])
            for key in estimated
        },
    )


def _known_share(events: EventList, run: ObservingRun) -> float:
    return events.accepted(run).sum() / shipped_totals()[run.name]


def _shortfall(events: EventList, runs: Sequence[ObservingRun]) -> str:
    known = shipped_totals()
    parts = (
        f"{events.accepted(run).sum()} of the {known[run.name]} known events of {run.name}"
        for run in runs
    )
    return f"{events.path.name} has {', '.join(parts)}"


def _covered_runs(events: EventList, advice: str) -> list[ObservingRun]:
    """The runs of which a published list has every event."""
    covered, cut = [], []
    for run in RUNS:
        # Another release may judge a few events differently, but ours must have them all.
        is_ours = events.main_catalog(run) == shipped_catalogs()[run.name]
        share = _known_share(events, run)
        if share >= (1 if is_ours else _WHOLE):
            covered.append(run)
        elif share > _ABSENT:
            cut.append(run)
    if cut or not covered:
        raise InputError(f"{_shortfall(events, cut or RUNS)}, so it is cut or filtered: {advice}")
    return covered


def completed(events: EventList) -> EventList:
    """The cumulative list omits marginal candidates, some of which pass our cut."""
    for name, event in shipped_omissions().items():
        longer = events.with_event(name, **event)
        run = next(run for run in RUNS if longer.during(run)[-1])
        is_ours = events.main_catalog(run) == shipped_catalogs()[run.name]
        if events.lacks(event["gps"]) and is_ours and _known_share(longer, run) >= 1:
            events = longer
    return events


def checked_counts(
    events: EventList, named: Sequence[ObservingRun] | None, key: str
) -> EventCounts:
    """Of the runs that the user `named` with the option `key`, or else those that the list covers.

    A run that counted in full with some of its events lost would give too tight a limit.
    """
    events = completed(events)
    advice = f"if it is whole, name the runs that it covers with {key}"
    runs = named or (_covered_runs(events, advice) if events.is_published else RUNS)
    short = [run for run in runs if _known_share(events, run) < 1]
    if not short:
        return count_events(events, runs)
    caution = f"{_shortfall(events, short)}, and any that were lost make the limit too tight"
    if not named:
        warnings.warn(f"{caution}: {advice}", stacklevel=1)
    elif events.is_published and any(_known_share(events, run) <= _ABSENT for run in short):
        warnings.warn(f"{caution}: give {key} only the runs that it covers", stacklevel=1)
    return replace(count_events(events, runs), caution=caution)


def count_events(events: EventList, runs: Sequence[ObservingRun]) -> EventCounts:
    inside = np.any([events.during(run) for run in runs], axis=0)
    accepted = np.any([events.accepted(run) for run in runs], axis=0)
    rate = events.false_alarm_rate
    reasons = {
        f"outside {', '.join(run.name for run in runs)}": ~inside,
        "with no false-alarm rate": inside & np.isnan(rate),
        "with a false-alarm rate of 1 a year or more": inside & (rate >= HIGHEST_FALSE_ALARM_RATE),
        "with no masses": inside & (rate < HIGHEST_FALSE_ALARM_RATE) & ~accepted,
    }
    parts = [f"{events.older_versions} older versions"] if events.older_versions else []
    if others := events.other_groups:
        listed = printable(", ".join(sorted(set(others))))
        parts.append(f"{len(others)} of catalogs that are not the collaborations' ({listed})")
    for reason, rows in reasons.items():
        if count := rows.sum():
            shown = f" ({', '.join(events.names[rows])})" if count <= _NAMES_SHOWN else ""
            parts.append(f"{count} {reason}{shown}")
    added = [name for name in events.added if name in events.names[accepted]]
    source = events.path.name + (f", and {', '.join(added)}, which it omits" if added else "")
    return EventCounts(tuple(runs), events.chirp_mass[accepted], source, "; ".join(parts))
