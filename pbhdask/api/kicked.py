"""What `evolve` and `trace` do under the `kicks` model: one history each, with no splitting.

Units are Msun, pc and Myr.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pbhdask.errors import RunError
from pbhdask.kernels.evolver import FAILED, IONIZED, MERGED_INSIDE, SURVIVED, Medium, table_times
from pbhdask.kernels.kicks.exposure import Exposure, tabulate
from pbhdask.kernels.kicks.pool import generations, merger_times, new_walkers
from pbhdask.kernels.kicks.walk import Rules
from pbhdask.kernels.kicks.walker import Walkers
from pbhdask.model.digests import random_key
from pbhdask.physics import peters
from pbhdask.physics.constants import Array

_POOL = 2**16
# Unfinished encounters for each binary, above which they could shift the shares of the fates.
_MANY_UNFINISHED = 0.01
# In kicks. The first takes a few seconds, and the second bounds the memory of a path.
_MOST_WORK, _LONGEST_PATH = 20_000_000, 1_000_000


def _followed(exposure: Exposure, rules: Rules, start: Walkers) -> Iterator[tuple[Walkers, int]]:
    """Each generation, with its unfinished encounters. A walker's `binary` is its place."""
    for generation, counts in generations(exposure, rules, start):
        if (failed := generation["fate"] == FAILED).any():
            first = start[generation["binary"][np.argmax(failed)]]
            raise RunError(
                f"the binary of a = {first['a']:.7g} pc and j = {first['j']:.7g} could not be "
                f"followed within {rules.most_work:,.0f} kicks: its medium is too dense or too fast"
            )
        yield generation, counts.unfinished


def evolved(seed: int, duration: Array, **given: Array) -> tuple[dict[str, Array], int]:
    """Each binary's end in a fixed medium, and the count of unfinished encounters.

    `given` has flat arrays of a, j, m1, m2, m3, the mass density and the dispersion.
    """
    times, ones = table_times(0.0, duration.max(initial=1.0), steps=1), np.ones(2)
    exposure, key = tabulate(Medium(times, ones, ones, ones, 1.0)), random_key(int(seed), "evolve")
    given["density"] = given["density"] / given["m3"]
    parts, unfinished = [], 0
    for first in range(0, max(len(duration), 1), _POOL):
        rows = np.arange(first, min(first + _POOL, len(duration)))
        fields = {name: values[rows] for name, values in given.items()}
        start = new_walkers(exposure, key, rows, 0.0, duration[rows], binary=rows - first, **fields)
        ends = start.copy()
        for generation, count in _followed(exposure, Rules(most_work=float(_MOST_WORK)), start):
            ends[generation["binary"]] = generation
            unfinished += count
        parts.append(_outcomes(ends, duration[rows]))
    if unfinished > _MANY_UNFINISHED * len(duration):
        warnings.warn(
            f"{unfinished:,} encounters of these {len(duration):,} binaries did not finish; each "
            "went on as its tightest pair, or as ionized if that was unbound",
            RuntimeWarning,
            stacklevel=4,
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, unfinished


def _orbits(states: Walkers, times: Array) -> tuple[Array, Array]:
    """a and j at later times, by emission alone; NaN for a binary that has merged or is ionized."""
    bound, orbits = states["fate"] != IONIZED, np.full((2, len(states)), np.nan)
    time, a, j, m1, m2 = (states[name][bound] for name in ("time", "a", "j", "m1", "m2"))
    left = 1 - (times[bound] - time) / peters.merger_time(a, j, peters.strength(m1, m2))
    new_a, new_j = peters.inspiral(a, j, np.where(left > 0, left, np.nan))
    orbits[:, bound] = np.where(left == 1, (a, j), (new_a, np.minimum(new_j, 1)))
    return orbits[0], orbits[1]


def _outcomes(ends: Walkers, end: Array) -> dict[str, Array]:
    fate = ends["fate"].copy()
    a, j = _orbits(ends, end)
    return {
        "fate": fate,
        "t_merge": np.where(fate == MERGED_INSIDE, merger_times(ends), np.nan),
        "a": np.where(fate == SURVIVED, a, np.nan),
        "j": np.where(fate == SURVIVED, j, np.nan),
        "m1": np.where(fate == IONIZED, np.nan, ends["m1"]),
        "m2": np.where(fate == IONIZED, np.nan, ends["m2"]),
        "exchanged": ends["exchanged"].copy(),
    }


def traced(
    medium: Medium, seed: int, entry: float, **start: float
) -> tuple[dict[str, Any], Walkers]:
    """A binary's end, as `evolved` gives it, and its states from first to last.

    `start` has its a, j, m1 and m2, and the `time` at which it has them.
    """
    exposure, key = tabulate(medium), random_key(int(seed), "trace")
    m3, end = medium.perturber_mass, medium.times[-1]
    walker = new_walkers(exposure, key, np.zeros(1), entry, end, binary=0, m3=m3, **start)
    rules = Rules(most_work=float(_LONGEST_PATH), footprints=True)
    path, counts = zip(*_followed(exposure, rules, walker), strict=True)
    states = np.concatenate([walker, *path])
    if unfinished := sum(counts):
        warnings.warn(
            f"{unfinished} of its encounters did not finish, and went on as their tightest pair",
            stacklevel=5,
        )
    last = _outcomes(states[-1:], medium.times[-1:])
    return {name: values.item() for name, values in last.items()}, states


def orbits_along(states: Walkers, times: Array) -> tuple[Array, Array, Array]:
    """The times, with those just before and after each encounter added, and a and j at them."""
    kicked = np.unique(states["time"][1:])
    kicked = kicked[kicked > states["time"][0]]
    times = np.union1d(times, [*np.nextafter(kicked, 0), *kicked])
    latest = states[np.searchsorted(states["time"], times, side="right") - 1]
    return times, *_orbits(latest, times)
