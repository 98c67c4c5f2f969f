"""Follow a batch of binaries to their fates, a vector of them at a time.

A first pass settles, in closed form, those that encounters cannot reach. The rest take steps,
and a lane that finishes takes the next binary at once, so unequal costs waste no lanes.
"""

import numpy as np

from pbhdask.kernels.drift.environment import Environment
from pbhdask.kernels.drift.stepping import (
    SCRATCH_ROWS,
    Binary,
    Orbit,
    Rules,
    attempt,
    only_radiates,
)
from pbhdask.kernels.evolver import FAILED, IONIZED, MERGED_INSIDE, MERGED_OUTSIDE, SURVIVED
from pbhdask.kernels.jit import inline, kernel
from pbhdask.kernels.simd.lanes import bits, has_avx512, load, lowest_bit, store, width_of, zeros
from pbhdask.physics import encounters, peters
from pbhdask.physics.constants import Array, Values

# Four registers hide the latency of each instruction. With more, they spill to memory.
WIDTH = 64 if has_avx512() else 32

# Rows of a batch. The caller fills those up to HAZARD_LEFT: the orbit at time 0, the masses, the
# times of entry and of the end, factors on the environment, and the hazard that ionizes.
A, J, M1, M2, M3, BORN, ENTRY, END, SCALE_FACTOR, SPEED2_FACTOR, HAZARD_LEFT = range(11)
# The results: the merger time alone and in the shell, the fate, and the last stepped orbit, with
# its unit of length.
ALONE, MERGER, FATE, LAST_TIME, LAST_R, LAST_P, LENGTH = range(11, 18)
_WIDEST, _RATE_SCALE, _SOFTNESS, _COULOMB, _GROWTH_X, _STEP, _ATTEMPTS = range(18, 25)
BATCH_ROWS = 25
_FIXED = (END, _WIDEST, _RATE_SCALE, _SOFTNESS, _COULOMB, _GROWTH_X)
_MOVING = (LAST_TIME, LAST_R, LAST_P, HAZARD_LEFT, MERGER)
_CARRIED = _FIXED + _MOVING
_RETURNED = (MERGER, FATE, LAST_TIME, LAST_R, LAST_P)

# Without ionization, a soft binary can circle the orbit at which K is 0 thousands of times.
_MOST_ATTEMPTS = 1_000_000


def empty_batch(count: int) -> Array:
    """Room for whole vectors. The spare columns hold a harmless binary."""
    return np.ones((BATCH_ROWS, -(-count // WIDTH) * WIDTH), np.float32)


@inline
def _binary_at(rows: Array, start: int, like: Values) -> Binary:
    return Binary(
        load(rows, END, start, like),
        load(rows, _WIDEST, start, like),
        load(rows, _RATE_SCALE, start, like),
        load(rows, _SOFTNESS, start, like),
        load(rows, _COULOMB, start, like),
        load(rows, _GROWTH_X, start, like),
    )


@inline
def _store_orbit(rows: Array, start: int, orbit: Orbit) -> None:
    store(rows, LAST_TIME, start, orbit.time)
    store(rows, LAST_R, start, orbit.r)
    store(rows, LAST_P, start, orbit.p)
    store(rows, HAZARD_LEFT, start, orbit.hazard_left)


@inline
def _enter(environment: Environment, rules: Rules, batch: Array, start: int, like: Values) -> int:
    """Bring one vector of binaries to their entry. Returns the bits of those that need steps."""
    m1, m2 = load(batch, M1, start, like), load(batch, M2, start, like)
    length = peters.natural_length(m1, m2)
    a, j = load(batch, A, start, like) / length, load(batch, J, start, like)
    width = length * load(batch, SPEED2_FACTOR, start, like)
    softness = encounters.softness_scale(m1, m2, load(batch, M3, start, like))
    store(batch, LENGTH, start, length)
    store(batch, _WIDEST, start, encounters.WIDEST_ORBIT / length)
    store(batch, _RATE_SCALE, start, length * load(batch, SCALE_FACTOR, start, like))
    store(batch, _SOFTNESS, start, width * softness)
    store(batch, _COULOMB, start, np.log(width * encounters.coulomb_scale(m1)))
    store(batch, _GROWTH_X, start, np.log(width * encounters.growth_scale(m2)))
    binary = _binary_at(batch, start, like)

    born, entry = load(batch, BORN, start, like), load(batch, ENTRY, start, like)
    lifetime = peters.merger_time(a, j, 1.0)
    alone = born + lifetime
    fate = np.where(alone <= binary.end, MERGED_INSIDE, SURVIVED)
    store(batch, ALONE, start, alone)
    store(batch, MERGER, start, alone)
    store(batch, FATE, start, np.where(alone < entry, MERGED_OUTSIDE, fate))

    hazard_left, left = load(batch, HAZARD_LEFT, start, like), alone - entry
    r, p = np.sqrt(a), a * j * j
    settled = only_radiates(environment, rules, binary, Orbit(entry, r, p, hazard_left), left)
    waiting = ~settled & (left > 0.0) & (entry < binary.end)
    if np.any(waiting):
        a, j = peters.inspiral(a, j, np.where(waiting, 1.0 - (entry - born) / lifetime, 1.0))
        born = np.where(waiting, entry, born)
        r, p = np.where(waiting, np.sqrt(a), r), np.where(waiting, a * j * j, p)
    _store_orbit(batch, start, Orbit(born, r, p, hazard_left))
    return bits(waiting)


@inline
def _advance(
    environment: Environment, rules: Rules, lanes: Array, scratch: Array, like: Values
) -> int:
    """Try one step in each lane. Returns the bits of those whose fate is now known."""
    binary = _binary_at(lanes, 0, like)
    orbit = Orbit(
        load(lanes, LAST_TIME, 0, like),
        load(lanes, LAST_R, 0, like),
        load(lanes, LAST_P, 0, like),
        load(lanes, HAZARD_LEFT, 0, like),
    )
    left, step = load(lanes, MERGER, 0, like) - orbit.time, load(lanes, _STEP, 0, like)
    orbit, step = attempt(environment, rules, binary, orbit, left, step, scratch)
    attempts = load(lanes, _ATTEMPTS, 0, like) + 1.0
    _store_orbit(lanes, 0, orbit)
    store(lanes, _STEP, 0, step)
    store(lanes, _ATTEMPTS, 0, attempts)

    a = orbit.r * orbit.r
    left = peters.merger_time(a, np.sqrt(orbit.p) / orbit.r, 1.0)
    merger = orbit.time + left
    ionized = (orbit.hazard_left <= 0.0) | (a > binary.widest)
    stuck = (
        (attempts > _MOST_ATTEMPTS) | ~(left >= 0.0) | ~((step > 0.0) | (orbit.time >= binary.end))
    )
    fate = np.where(merger <= binary.end, MERGED_INSIDE, SURVIVED)
    store(lanes, MERGER, 0, merger)
    store(lanes, FATE, 0, np.where(stuck, FAILED, np.where(ionized, IONIZED, fate)))
    ended = ionized | stuck | (orbit.time >= binary.end)
    return bits(ended | only_radiates(environment, rules, binary, orbit, left))


def evolve_in_lanes(
    environment: Environment, rules: Rules, batch: Array, count: int, like: Values
) -> int:
    """`evolve_batch` at the width of `like`."""
    width = width_of(like)
    queue, queued = np.empty(count + width, np.int64), 0
    for start in range(0, count, width):
        waiting = _enter(environment, rules, batch, start, like)
        while waiting:
            queue[queued] = start + lowest_bit(waiting)
            queued += queue[queued] < count
            waiting &= waiting - 1

    lanes = np.ones((BATCH_ROWS, width), np.float32)
    scratch = np.empty((SCRATCH_ROWS, width), np.float32)
    held = np.zeros(width, np.int64)
    busy, free, taken, attempts = 0, ~(-2 << (width - 1)), 0, 0.0
    while True:
        while free and taken < queued:
            lane, column = lowest_bit(free), queue[taken]
            for row in _CARRIED:
                lanes[row, lane] = batch[row, column]
            lanes[_STEP, lane], lanes[_ATTEMPTS, lane] = np.inf, 0.0
            held[lane], taken = column, taken + 1
            busy, free = busy | (1 << lane), free & (free - 1)
        if not busy:
            return int(attempts)
        done = _advance(environment, rules, lanes, scratch, like) & busy
        busy, free = busy & ~done, free | done
        while done:
            lane = lowest_bit(done)
            for row in _RETURNED:
                batch[row, held[lane]] = lanes[row, lane]
            attempts += lanes[_ATTEMPTS, lane]
            done &= done - 1


inline(evolve_in_lanes, allocates=True)


@kernel
def evolve_batch(environment: Environment, rules: Rules, batch: Array, count: int) -> int:
    """Fill the result rows for the first `count` columns. Returns the steps attempted."""
    return evolve_in_lanes(environment, rules, batch, count, zeros(WIDTH))


@kernel
def radiate_to_end(batch: Array, count: int) -> None:
    """Replace A and J by the orbit at END, or by NaN for binaries that do not survive."""
    like = zeros(WIDTH)
    for start in range(0, count, WIDTH):
        r, p = load(batch, LAST_R, start, like), load(batch, LAST_P, start, like)
        a, j = r * r, np.minimum(np.sqrt(p) / r, 1.0)
        span = load(batch, END, start, like) - load(batch, LAST_TIME, start, like)
        a, j = peters.inspiral(a, j, np.maximum(1.0 - span / peters.merger_time(a, j, 1.0), 1e-7))
        survived = load(batch, FATE, start, like) == SURVIVED
        store(batch, A, start, np.where(survived, a * load(batch, LENGTH, start, like), np.nan))
        store(batch, J, start, np.where(survived, j, np.nan))
