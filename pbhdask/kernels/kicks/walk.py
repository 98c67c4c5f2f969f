"""Follow walkers from kick to kick, until each ends or meets a perturber too close to kick it."""

from typing import NamedTuple

import numpy as np

from pbhdask.kernels import orbits  # noqa: F401  (compiles Peters' formulas)
from pbhdask.kernels.evolver import FAILED, IONIZED, MERGED_INSIDE, SURVIVED, Binaries
from pbhdask.kernels.jit import inline, inline_formulas, kernel
from pbhdask.kernels.kicks import splitting
from pbhdask.kernels.kicks.exposure import (
    Exposure,
    expected,
    interpolate,
    next_place,
    place_at,
    speed_power,
)
from pbhdask.kernels.kicks.splitting import Splitting
from pbhdask.kernels.kicks.walker import (
    FOOTPRINT,
    PARKED,
    WALKER,
    WALKING,
    Walker,
    Walkers,
    random,
    random_axes,
    random_phase,
    random_speed,
)
from pbhdask.kernels.sampling import scramble
from pbhdask.physics import kicks, peters
from pbhdask.physics.constants import Array, G
from pbhdask.physics.encounters import WIDEST_ORBIT
from pbhdask.physics.vectors import Vector

_DROPPED = -1
_DEEPEST_SPLIT = 256
# While it loses less than this share of its time to merge, an orbit shrinks linearly, to 1e-8.
_SLIGHT = 1e-4

inline_formulas(kicks)


@inline
def lifetime(walker: Walker) -> float:
    return peters.merger_time(walker.a, walker.j, peters.strength(walker.m1, walker.m2))


@inline
def radiate(walker: Walker, time: float, life: float) -> None:
    used, j = (time - walker.time) / life, walker.j
    if used > _SLIGHT:
        a, j = peters.inspiral(walker.a, j, 1.0 - used)
        walker.a, walker.j = a, min(j, 1.0)
    elif used > 1e-14:
        step, e2 = used * peters.time_factor(j), 1.0 - j * j
        shrinking = step * peters.axis_factor(e2)
        walker.a *= 1.0 - shrinking
        walker.j *= 1.0 + 0.5 * (shrinking - step * j * j * peters.rectum_factor(e2))
    walker.time = time


@inline
def kick(walker: Walker, closest: float) -> int:
    mass, speed, impact, j = walker.m1 + walker.m2, walker.speed, walker.impact, walker.j
    m1, m3 = walker.m1 / mass, walker.m3 / mass
    major, minor = random_axes(walker)
    walker.work += 1.0
    if not kicks.is_impulsive(closest, speed, impact):
        walker.j = kicks.secular_kick(j, m1, m3, speed, impact, major, minor)
        return WALKING
    phase = random_phase(walker, j)
    binding, walker.j = kicks.impulsive_kick(j, m1, m3, speed, impact, major, minor, phase)
    if binding <= 0.0:
        return IONIZED
    walker.a /= binding
    return WALKING


class Rules(NamedTuple):
    close_radius: float = kicks.CLOSE_RADIUS
    least_kick: float = kicks.LEAST_KICK
    splitting: Splitting = splitting.NO_SPLITTING
    most_work: float = np.inf
    """A walker fails once it has cost this many kicks. Splitting bounds the cost by itself."""
    footprints: bool = False


@inline
def _areas(reach: Vector, a: float, mass: float, density: float, dispersion: float) -> Vector:
    """The factors on the exposure's sums that give the number of encounters within reach."""
    orbital_speed, area = np.sqrt(G * mass / a), density * a * a
    return (
        area * reach[0] * orbital_speed * orbital_speed / dispersion,
        area * reach[1] * orbital_speed,
        area * reach[2] * dispersion,
    )


@kernel
def find_disturbed(
    exposure: Exposure, rules: Rules, binaries: Binaries, m3: float, found: Array
) -> int:
    """List the binaries that meet a perturber at all, as `walk` would find, and count them."""
    count, known_mass, radius = 0, 0.0, 0.0
    for k in range(len(binaries.a)):
        mass = np.float64(binaries.m1[k]) + binaries.m2[k]
        if mass != known_mass:
            known_mass, radius = mass, kicks.close_radius(m3 / mass, rules.close_radius)
        reach = kicks.reach(m3 / mass, rules.least_kick * binaries.j[k], radius)
        areas = _areas(reach, np.float64(binaries.a[k]), mass, 1.0, 1.0)
        first = place_at(exposure, np.float64(binaries.entry[k]))
        last = place_at(exposure, min(binaries.alone[k], binaries.end))
        mean = expected(exposure, areas, last) - expected(exposure, areas, first)
        # The first test spares most binaries the exponential.
        if not (binaries.quantile[k] > mean or binaries.quantile[k] > -np.expm1(-mean)):
            found[count] = k
            count += 1
    return count


@kernel
def place_walkers(exposure: Exposure, walkers: Walkers, entry: Array, end: Array) -> None:
    for k in range(len(walkers)):
        walkers[k].place = place_at(exposure, entry[k])
        walkers[k].last_place = place_at(exposure, end[k])


@inline
def _advance(exposure: Exposure, rules: Rules, walker: Walker, radius: float, life: float) -> int:
    """Draw the next encounter and move up to it, or return the fate that comes first.

    Emission only shrinks the reach, so the reach at the last kick holds until the next.
    """
    mass, a = walker.m1 + walker.m2, walker.a
    reach = kicks.reach(walker.m3 / mass, rules.least_kick * walker.j, radius)
    areas = _areas(reach, a, mass, walker.density, walker.dispersion)
    wait = walker.wait if walker.wait > 0 else -np.log(random(walker))
    place = next_place(exposure, areas, walker.place, wait)
    time = interpolate(exposure.times, min(place, walker.last_place))
    if walker.time + life <= time:
        return MERGED_INSIDE
    if place >= walker.last_place:
        return SURVIVED
    walker.place, walker.wait = place, 0.0
    radiate(walker, time, life)
    power = speed_power(exposure, areas, place, random(walker))
    dispersion = walker.dispersion * interpolate(exposure.dispersion, place)
    speed = random_speed(walker, power) * dispersion * np.sqrt(a / (G * mass))
    impact = np.sqrt(random(walker) * ((reach[0] / speed + reach[1]) / speed + reach[2]))
    shrunk = walker.a / a
    walker.speed, walker.impact = speed * np.sqrt(shrunk), impact / shrunk
    return WALKING


@inline
def _park(rules: Splitting, walker: Walker, closest: float) -> int:
    """An integration costs far more than a kick, so fewer walkers get one, with larger shares."""
    cost, mass = splitting.encounter_cost(walker.speed), walker.m1 + walker.m2
    if rules.least > 0:
        # It is the orbit afterwards that may merge. A typical kick tells roughly what that is.
        tide = walker.m3 / mass / (closest * (walker.impact * walker.speed + 1e-9))
        j = min(walker.j + tide, 0.5)
        life = peters.merger_time(walker.a, j, peters.strength(walker.m1, walker.m2))
        aimed = splitting.aim(rules, walker, life) * np.sqrt(cost / 4.0)
        if not splitting.survives_thinning(walker, aimed):
            return _DROPPED
    walker.work += cost
    return PARKED


@inline
def _follow(exposure: Exposure, rules: Rules, walker: Walker, may_split: bool) -> tuple[int, int]:
    """Return its fate, which is WALKING if it has split, and the kicks that it took."""
    m3, taken = walker.m3 / (walker.m1 + walker.m2), 0
    radius = kicks.close_radius(m3, rules.close_radius)
    while True:
        life = lifetime(walker)
        if np.isnan(life) or walker.work > rules.most_work:
            return FAILED, taken
        if walker.a > WIDEST_ORBIT and walker.work > 0:
            return IONIZED, taken
        if rules.footprints and taken:
            return FOOTPRINT, taken
        if rules.splitting.least > 0:
            aimed = splitting.aim(rules.splitting, walker, life)
            if not splitting.survives_thinning(walker, aimed):
                return _DROPPED, taken
            walker.copies = splitting.copies_wanted(walker, aimed) if may_split else 1
            if walker.copies > 1:
                walker.share /= walker.copies
                return WALKING, taken
        fate = _advance(exposure, rules, walker, radius, life)
        if fate != WALKING:
            return fate, taken
        closest = kicks.pericentre(m3, walker.speed, walker.impact)
        if kicks.is_close(closest, walker.speed, radius):
            return _park(rules.splitting, walker, closest), taken
        taken += 1
        if kick(walker, closest) == IONIZED:
            return IONIZED, taken


@kernel
def walk(exposure: Exposure, rules: Rules, walkers: Walkers, out: Walkers) -> tuple[int, int, int]:
    """Put what becomes of the walkers in `out`, for as many of them as it has room for.

    Returns how many those are, the records written and the kicks taken.
    """
    stack, written, work = np.empty(_DEEPEST_SPLIT + 1, WALKER), 0, 0
    for k in range(len(walkers)):
        stack[0], depth, filled, own_work = walkers[k], 0, written, 0
        stack[0].copies = 1
        while depth >= 0:
            if stack[depth].copies > 1:
                stack[depth].copies -= 1
                stack[depth + 1] = stack[depth]
                depth += 1
                stack[depth].stream = scramble(~stack[depth].stream, stack[depth].draws)
                stack[depth].copies, stack[depth - 1].draws = 1, stack[depth].draws + 1
            fate, taken = _follow(exposure, rules, stack[depth], depth < _DEEPEST_SPLIT)
            own_work += taken + 1
            if stack[depth].copies > 1:
                continue
            if fate != _DROPPED:
                if filled == len(out):
                    return k, written, work
                stack[depth].fate = fate
                out[filled] = stack[depth]
                filled += 1
            if fate == FAILED:  # The caller will stop, so the others need not be followed.
                return len(walkers), filled, work
            depth -= fate != FOOTPRINT
        written, work = filled, work + own_work
    return len(walkers), written, work
