"""Integrate encounters of a binary with a third body, a vector of them at a time.

Fill the input rows of an `empty_batch`, in units with G = a = 1 and a column for each encounter,
and call `scatter_batch`, from Python or from a kernel. A lane is refilled as its encounter stops.

What happens far from the binary is done a vector at a time too, so encounters wait on two stacks:
`ready` to take steps, and `stopped`. One whose single is still bound goes from the second back
to the first. No result depends on the lane, on the neighbours, or on the order.
"""

import numpy as np

from pbhdask.kernels import orbits  # noqa: F401  (compiles the vectors)
from pbhdask.kernels.jit import inline, inline_formulas, kernel
from pbhdask.kernels.simd import elementary  # noqa: F401  (sin, cos and arctan2 for lanes)
from pbhdask.kernels.simd.lanes import bits, double_zeros, load, lowest_bit, store, width_of
from pbhdask.kernels.simd.scratch import stack_table
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.three_body import control, motion, passage, spinors, tides
from pbhdask.physics.three_body.control import MOST_STEPS, STAGES, TABLEAU, TOLERANCE
from pbhdask.physics.three_body.motion import Masses, Triple, masses_of
from pbhdask.physics.three_body.passage import EXCHANGE, FLYBY, IONIZED, UNFINISHED, Approach
from pbhdask.physics.three_body.spinors import inner
from pbhdask.physics.vectors import Vector, chosen, norm

inline_formulas(spinors, motion, tides, passage, control)

WIDTH = 8

# The caller fills these rows. SPEED is at infinity. From UNIFORM on come UNIFORMS random numbers
# in [0, 1): three for the orientation, and one for the binary's phase.
J, M1, M2, M3, SPEED, IMPACT, UNIFORM = range(7)
UNIFORMS = 4
# The results. After an exchange, the newcomer's mass stands in the row of the body that left.
# An unfinished encounter gives its tightest pair. The orbit and masses of an unbound one are NaN.
OUTCOME, FINAL_A, FINAL_J, FINAL_M1, FINAL_M2, ENERGY_ERROR, STEPS, EXCURSIONS = range(10, 18)
BATCH_ROWS = 18


def empty_batch(count: int) -> Array:
    """Room for whole vectors. The spare columns hold a harmless encounter."""
    return np.ones((BATCH_ROWS, -(-count // WIDTH) * WIDTH))


inline(empty_batch, allocates=True)


# An encounter under way is a record: a column with its triple and its three masses. Then come which
# of the batch's bodies is the single (0, 1 or 2), the next step, the steps and excursions so far,
# the neglect and the error that are allowed, and the column of the batch.
TRIPLE_ROWS = 15
MASSES = TRIPLE_ROWS
SINGLE, STEP, STEPS_TAKEN, RETURNS, NEGLECT, ALLOWED, COLUMN = range(MASSES + 3, MASSES + 10)
RECORD_ROWS = COLUMN + 1


@inline
def load_three(table: Array, row: int, start: int, like: Values) -> Vector:
    return (
        load(table, row, start, like),
        load(table, row + 1, start, like),
        load(table, row + 2, start, like),
    )


@inline
def load_four(table: Array, row: int, start: int, like: Values) -> spinors.Spinor:
    x, y, z = load_three(table, row, start, like)
    return x, y, z, load(table, row + 3, start, like)


@inline
def store_all(table: Array, row: int, start: int, values: tuple[Values, ...]) -> None:
    for k in range(len(values)):
        store(table, row + k, start, values[k])


@inline
def load_triple(table: Array, row: int, start: int, like: Values) -> Triple:
    return Triple(
        load_four(table, row, start, like),
        load_four(table, row + 4, start, like),
        load(table, row + 8, start, like),
        load_three(table, row + 9, start, like),
        load_three(table, row + 12, start, like),
    )


@inline
def store_triple(table: Array, row: int, start: int, triple: Triple) -> None:
    store_all(table, row, start, triple.u)
    store_all(table, row + 4, start, triple.du)
    store(table, row + 8, start, triple.h)
    store_all(table, row + 9, start, triple.position)
    store_all(table, row + 12, start, triple.velocity)


@inline
def load_masses(table: Array, row: int, start: int, like: Values) -> Masses:
    m1, m2, m3 = load_three(table, row, start, like)
    return masses_of(m1, m2, m3)


@inline
def copy_record(source: Array, column: int, target: Array, place: int) -> None:
    for row in range(RECORD_ROWS):
        target[row, place] = source[row, column]


_TERMS = np.count_nonzero(TABLEAU, axis=1)
_ZEROS_LAST = np.argsort(TABLEAU == 0, axis=1, kind="stable")
_FACTORS, _SOURCES = np.take_along_axis(TABLEAU, _ZEROS_LAST, axis=1), _ZEROS_LAST * TRIPLE_ROWS
# The scratch table holds the slopes of each stage, then a trial triple and its error.
_TRIAL, _ERROR = STAGES * TRIPLE_ROWS, (STAGES + 1) * TRIPLE_ROWS
SCRATCH_ROWS = _ERROR + TRIPLE_ROWS


@inline
def _mean_slopes(scratch: Array, stage: int, row: int, like: Values) -> tuple[Values, ...]:
    """The weighted sum of the slopes so far, for five rows, which is what the registers hold."""
    a = b = c = d = e = like
    for term in range(_TERMS[stage]):
        factor, source = _FACTORS[stage, term], _SOURCES[stage, term] + row
        a = a + factor * load(scratch, source, 0, like)
        b = b + factor * load(scratch, source + 1, 0, like)
        c = c + factor * load(scratch, source + 2, 0, like)
        d = d + factor * load(scratch, source + 3, 0, like)
        e = e + factor * load(scratch, source + 4, 0, like)
    return a, b, c, d, e


@inline
def _keep_trial(lanes: Array, scratch: Array, wanted: Values, like: Values) -> None:
    for row in range(TRIPLE_ROWS):
        new, old = load(scratch, _TRIAL + row, 0, like), load(lanes, row, 0, like)
        store(lanes, row, 0, np.where(wanted, new, old))


@inline
def _attempt(masses: Masses, lanes: Array, scratch: Array, like: Values) -> None:
    store_triple(scratch, _TRIAL, 0, load_triple(lanes, 0, 0, like))
    for stage in range(STAGES):
        slopes = motion.slopes(masses, load_triple(scratch, _TRIAL, 0, like))
        store_triple(scratch, stage * TRIPLE_ROWS, 0, slopes)
        for row in range(0, TRIPLE_ROWS, 5):
            means, step = _mean_slopes(scratch, stage + 1, row, like), load(lanes, STEP, 0, like)
            for k in range(5):
                store(scratch, _TRIAL + row + k, 0, load(lanes, row + k, 0, like) + step * means[k])
    for row in range(0, TRIPLE_ROWS, 5):
        store_all(scratch, _ERROR + row, 0, _mean_slopes(scratch, STAGES + 1, row, like))
    trial, error = load_triple(scratch, _TRIAL, 0, like), load_triple(scratch, _ERROR, 0, like)
    step = load(lanes, STEP, 0, like)
    excess = (
        control.squared_error(masses, trial, error) * step * step / load(lanes, ALLOWED, 0, like)
    )
    store_triple(scratch, _TRIAL, 0, motion.stabilised(masses, trial))
    _keep_trial(lanes, scratch, excess <= 1.0, like)
    store(lanes, STEP, 0, control.next_step(step, excess))


@inline
def _regroup(masses: Masses, lanes: Array, scratch: Array, busy: int, like: Values) -> None:
    triple = load_triple(lanes, 0, 0, like)
    with1, with2 = motion.tighter_pairs(masses, triple)
    changed = with1 | with2
    if not bits(changed) & busy:
        return
    after, regrouped = motion.regrouped(masses, triple, with1)
    store_triple(scratch, _TRIAL, 0, regrouped)
    _keep_trial(lanes, scratch, changed, like)
    new, old = (after.m1, after.m2, after.m3), (masses.m1, masses.m2, masses.m3)
    store_all(lanes, MASSES, 0, chosen(changed, new, old))
    single = load(lanes, SINGLE, 0, like) + np.where(with1, 2.0, np.where(with2, 1.0, 0.0))
    store(lanes, SINGLE, 0, np.where(single > 2.0, single - 3.0, single))
    same_time = inner(triple.u, triple.u) / inner(regrouped.u, regrouped.u)
    store(lanes, STEP, 0, load(lanes, STEP, 0, like) * np.where(changed, same_time, 1.0))


@inline
def advance(lanes: Array, scratch: Array, busy: int, most_steps: int, like: Values) -> int:
    """Try one step in each lane. Returns the bits of the busy ones that are to stop stepping."""
    masses = load_masses(lanes, MASSES, 0, like)
    _attempt(masses, lanes, scratch, like)
    _regroup(masses, lanes, scratch, busy, like)
    steps = load(lanes, STEPS_TAKEN, 0, like) + 1.0
    store(lanes, STEPS_TAKEN, 0, steps)

    masses, triple = load_masses(lanes, MASSES, 0, like), load_triple(lanes, 0, 0, like)
    stopped = passage.is_leaving(masses, triple, load(lanes, NEGLECT, 0, like))
    stopped = stopped | (steps >= most_steps)
    if bits(triple.h > 0.0) & busy:
        stopped = stopped | motion.is_ionized(masses, triple)
    return bits(stopped) & busy


@inline
def _arrive(masses: Masses, approach: Approach, table: Array, start: int) -> None:
    triple = passage.arrive(masses, approach)
    store_triple(table, 0, start, triple)
    store(table, STEP, start, control.first_step(masses, triple))


@inline
def _begin(batch: Array, start: int, ready: Array, tolerance: float, like: Values) -> None:
    """Put one vector of the batch at the bottom of the stack."""
    masses, j = load_masses(batch, M1, start, like), load(batch, J, start, like)
    speed, impact = load(batch, SPEED, start, like), load(batch, IMPACT, start, like)
    uniforms, neglect = load_four(batch, UNIFORM, start, like), passage.allowed_neglect(j)
    _arrive(masses, passage.first_approach(masses, j, speed, impact, uniforms, neglect), ready, 0)
    store_all(ready, MASSES, 0, (masses.m1, masses.m2, masses.m3))
    store(ready, SINGLE, 0, like + 2.0)
    store(ready, STEPS_TAKEN, 0, like)
    store(ready, RETURNS, 0, like)
    store(ready, NEGLECT, 0, neglect)
    store(ready, ALLOWED, 0, control.allowed_error(masses, tolerance))
    for lane in range(width_of(like)):
        ready[COLUMN, lane] = start + lane


@inline
def _conclude(stopped: Array, start: int, results: Array, most_steps: int, like: Values) -> int:
    """Find the results of one vector of the stack. Returns the bits of those that go on instead."""
    masses, triple = load_masses(stopped, MASSES, start, like), load_triple(stopped, 0, start, like)
    # A step that was not the last one allowed stopped for one of the two other reasons.
    spent = load(stopped, STEPS_TAKEN, start, like) >= most_steps
    left = ~spent & (triple.h < 0.0)
    approach, returns = passage.depart(masses, triple)
    last = passage.ellipse_of(triple)
    a = np.where(left, tides.axis(approach.ellipse), tides.axis(last))
    j = np.where(left, norm(tides.circularity(approach.ellipse)), norm(tides.circularity(last)))
    kept = np.where(load(stopped, SINGLE, start, like) == 2.0, FLYBY, EXCHANGE)
    store(results, OUTCOME, 0, np.where(left, kept, np.where(spent, UNFINISHED, IONIZED)))
    store(results, FINAL_A, 0, a)
    store(results, FINAL_J, 0, np.minimum(1.0, j))
    energy = np.where(left, approach.energy, motion.energy(masses, triple))
    store(results, ENERGY_ERROR, 0, energy)
    going_on = bits(left & returns)
    if going_on:
        _arrive(masses, approach, stopped, start)
    return going_on


@inline
def _report(stopped: Array, place: int, results: Array, lane: int, batch: Array) -> None:
    column, single = int(stopped[COLUMN, place]), stopped[SINGLE, place]
    for row in (OUTCOME, FINAL_A, FINAL_J):
        batch[row, column] = results[row, lane]
    m1, m2, m3 = batch[M1, column], batch[M2, column], batch[M3, column]
    bound = results[FINAL_A, lane] > 0.0
    batch[FINAL_M1, column] = (m3 if single == 0.0 else m1) if bound else np.nan
    batch[FINAL_M2, column] = (m3 if single == 1.0 else m2) if bound else np.nan
    binding, kinetic = passage.energies_at_infinity(m1, m2, m3, batch[SPEED, column])
    change = results[ENERGY_ERROR, lane] - (kinetic - binding)
    batch[ENERGY_ERROR, column] = abs(change) / (kinetic + binding)
    batch[STEPS, column] = stopped[STEPS_TAKEN, place]
    batch[EXCURSIONS, column] = stopped[RETURNS, place]


@inline
def integrate_in_lanes(
    batch: Array, count: int, tolerance: float, most_steps: int, like: Values
) -> None:
    """`integrate_batch` at the width of `like`."""
    width = width_of(like)
    lanes, scratch = stack_table(RECORD_ROWS, 1, like), stack_table(SCRATCH_ROWS, 1, like)
    results = stack_table(BATCH_ROWS, 1, like)
    # New encounters come only while lanes and stacks hold under two vectors, so three is room.
    ready, stopped = stack_table(RECORD_ROWS, 3, like), stack_table(RECORD_ROWS, 3, like)
    busy, free, begun, ready_count, stopped_count = 0, ~(-2 << (width - 1)), 0, 0, 0
    while busy or ready_count or stopped_count or begun < count:
        if free and ready_count:
            lane, ready_count = lowest_bit(free), ready_count - 1
            copy_record(ready, ready_count, lanes, lane)
            busy, free = busy | (1 << lane), free & (free - 1)
        elif stopped_count >= width or (stopped_count and free and begun >= count):
            start = max(stopped_count - width, 0)
            going_on = _conclude(stopped, start, results, most_steps, like)
            for lane in range(stopped_count - start):
                if going_on >> lane & 1:
                    stopped[RETURNS, start + lane] += 1.0
                    copy_record(stopped, start + lane, ready, ready_count)
                    ready_count += 1
                else:
                    _report(stopped, start + lane, results, lane, batch)
            stopped_count = start
        elif free and begun < count:
            _begin(batch, begun, ready, tolerance, like)
            ready_count, begun = min(width, count - begun), begun + width
        else:
            done = advance(lanes, scratch, busy, most_steps, like)
            busy, free = busy & ~done, free | done
            while done:
                copy_record(lanes, lowest_bit(done), stopped, stopped_count)
                stopped_count, done = stopped_count + 1, done & (done - 1)


@kernel
def integrate_batch(batch: Array, count: int, tolerance: float, most_steps: int) -> None:
    """`scatter_batch` with another tolerance, or another cap on the steps of one encounter."""
    integrate_in_lanes(batch, count, tolerance, most_steps, double_zeros(WIDTH))


def scatter_batch(batch: Array, count: int) -> None:
    """Fill the result rows for the first `count` columns."""
    integrate_batch(batch, count, TOLERANCE, np.int64(MOST_STEPS))


inline(scatter_batch, allocates=True)
