"""The events that a limit is set from, however the user gives them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from pbhdask.arguments import within
from pbhdask.errors import InputError
from pbhdask.inference.event_counts import EventCounts, shipped_counts
from pbhdask.observe.searches import RUNS, ObservingRun
from pbhdask.paths import user_path


def chosen_runs(names: Sequence[str] | str | None, key: str = "runs") -> list[ObservingRun]:
    if names is None:
        return list(RUNS)
    listed = names if np.iterable(names) and not isinstance(names, str) else [names]
    wanted = {part.strip().lower() for name in listed for part in str(name).split(",")}
    if not wanted or wanted - {run.name.lower() for run in RUNS}:
        known = ", ".join(run.name for run in RUNS)
        raise InputError(f"{key} takes any of {known}, not {names!r}")
    return [run for run in RUNS if run.name.lower() in wanted]


def counts_of(events: Any, names: Sequence[str] | str | None, key: str = "runs") -> EventCounts:
    """`events` is None for the shipped counts, a file, or chirp masses in Msun."""
    runs = chosen_runs(names, key)
    if events is None:
        return shipped_counts(runs)
    if not isinstance(events, str | os.PathLike):
        chirp_masses = within(events, "events, as chirp masses,", 1e-3, 1e4, "Msun")
        if chirp_masses.ndim != 1:
            raise InputError("events is a file, or a flat list of chirp masses in Msun")
        return EventCounts(tuple(runs), chirp_masses, "a list of chirp masses")
    from pbhdask.inference import event_list

    listed = event_list.read_event_list(user_path(events, "events"))
    return event_list.checked_counts(listed, None if names is None else runs, key)
