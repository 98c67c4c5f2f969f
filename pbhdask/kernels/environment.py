"""A shell's density and dispersion through time, as a table that lanes can look up."""

from typing import NamedTuple

import numpy as np

from pbhdask.kernels.jit import inline
from pbhdask.kernels.lanes import gather
from pbhdask.physics import encounters
from pbhdask.physics.constants import Array, Values

TIME_STEPS = 512
DRIVE, DRIVE_STEP, SPEED2, SPEED2_STEP, PEAK_DRIVE, DOSE = range(6)


class Environment(NamedTuple):
    table: Array
    """Rows named above, at times even in sqrt(t). The last two look ahead from each time:
    the greatest drive, and its integral."""
    first_root: float
    per_root: float
    peak_speed2: float


def table_times(start: float, end: float, steps: int = TIME_STEPS) -> Array:
    times = np.linspace(np.sqrt(start), np.sqrt(end), steps + 1) ** 2
    times[[0, -1]] = start, end
    return times


def tabulate(times: Array, density: Array, speed: Array) -> Environment:
    """From `table_times`, and Msun/pc^3 and pc/Myr at those times."""
    drive, speed2 = encounters.drive(density, speed), speed**2
    doses = np.append(np.maximum(drive[1:], drive[:-1]) * np.diff(times), 0.0)
    table = np.array(
        [
            drive,
            np.diff(drive, append=drive[-1]),
            speed2,
            np.diff(speed2, append=speed2[-1]),
            np.maximum.accumulate(drive[::-1])[::-1],
            np.cumsum(doses[::-1])[::-1],
        ]
    )
    first, last = np.sqrt(times[[0, -1]])
    return Environment(table, float(first), (len(times) - 1) / (last - first), float(speed2.max()))


@inline
def position(environment: Environment, time: Values) -> Values:
    """The place in the table: always within it, even for a NaN."""
    place = (np.sqrt(time) - environment.first_root) * environment.per_root
    return np.minimum(np.maximum(place, 0.0), environment.table.shape[1] - 1.0)


@inline
def interpolate(table: Array, row: int, place: Values) -> Values:
    """A row whose steps are in the next row."""
    return gather(table, row, place) + (place - np.floor(place)) * gather(table, row + 1, place)
