"""Real events as counts by chirp mass: all that a limit needs of them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from pbhdask.observe.searches import RUNS, ObservingRun
from pbhdask.physics.constants import Array

SHIPPED = Path(__file__).with_name("event_counts.json")


@dataclass(frozen=True, eq=False)
class EventCounts:
    runs: tuple[ObservingRun, ...]
    """The runs of which every event is counted."""
    chirp_masses: Array
    """Of each event, at the source, in Msun."""
    source: str
    left_out: str = ""
    caution: str = ""
    """Which runs have fewer events than they are known to have."""

    def between(self, low: float, high: float) -> int:
        """The events between two chirp masses."""
        return int(np.count_nonzero((self.chirp_masses >= low) & (self.chirp_masses <= high)))

    def describe(self) -> str:
        names = ", ".join(run.name for run in self.runs)
        return f"{len(self.chirp_masses)} events of {names}, from {self.source}"


@cache
def _shipped() -> dict:
    return json.loads(SHIPPED.read_text(encoding="utf-8"))


def shipped_totals() -> Mapping[str, int]:
    return {name: sum(counts.values()) for name, counts in _shipped()["counts"].items()}


def shipped_catalogs() -> Mapping[str, str]:
    """The catalog that gave most of each run's events."""
    return _shipped()["catalogs"]


def shipped_omissions() -> Mapping[str, Mapping[str, float]]:
    """The `gps` and `chirp_mass` of each counted event that GWOSC's cumulative list omits."""
    return _shipped()["omitted"]


def shipped_counts(runs: Sequence[ObservingRun] = RUNS) -> EventCounts:
    by_run = [_shipped()["counts"][run.name] for run in runs]
    masses = [float(mass) for own in by_run for mass, count in own.items() for _ in range(count)]
    return EventCounts(tuple(runs), np.array(masses), _shipped()["source"])
