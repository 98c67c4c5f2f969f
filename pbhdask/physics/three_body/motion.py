"""Newton's equations for three bodies, with the tightest pair regularised.

The pair is bodies 1 and 2, and the single is body 3. Only separations are carried, so a
pericentre of 1e-9 a keeps its digits. `regrouped` relabels the bodies when another pair is tighter.
M = m1 + m2. x runs from body 1 to 2, and r1, r2 and R to the single from each and their centre.
"""

from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Values
from pbhdask.physics.three_body.spinors import (
    Spinor,
    from_space,
    inner,
    mixed,
    spinor_of,
    stretched,
    to_space,
)
from pbhdask.physics.vectors import Vector, chosen, cross, dot, norm, scaled, shifted


class Masses(NamedTuple):
    m1: Values
    m2: Values
    m3: Values
    pair: Values
    total: Values
    share1: Values  # m1 over the pair's mass
    share2: Values


class Triple(NamedTuple):
    u: Spinor  # of the separation from body 1 to body 2
    du: Spinor  # du/ds
    h: Values  # the pair's Kepler energy over its reduced mass, -(m1 + m2)/2a
    position: Vector  # of the single, from the pair's centre of mass
    velocity: Vector


def masses_of(m1: Values, m2: Values, m3: Values) -> Masses:
    pair = m1 + m2
    return Masses(m1, m2, m3, pair, pair + m3, m1 / pair, m2 / pair)


def reduced_masses(masses: Masses) -> tuple[Values, Values]:
    """mu = m1 m2 / M of the pair's orbit, and mu3 = m3 M / (M + m3) of the single's."""
    return masses.m1 * masses.share2, masses.m3 * masses.pair / masses.total


def to_single(masses: Masses, x: Vector, position: Vector) -> tuple[Vector, Vector]:
    """r1 = R + (m2/M) x and r2 = R - (m1/M) x; or, given velocities, their rates."""
    return shifted(position, masses.share2, x), shifted(position, -masses.share1, x)


def accelerations(masses: Masses, x: Vector, position: Vector) -> tuple[Vector, Vector]:
    """The single's tide on the pair's separation x, and the acceleration of its own position.

    tide = m3 (r2/|r2|^3 - r1/|r1|^3);      d^2R/dt^2 = -(M + m3) (m1 r1/|r1|^3 + m2 r2/|r2|^3) / M
    """
    first, second = to_single(masses, x, position)
    square1, square2 = dot(first, first), dot(second, second)
    # In this form, the root and the division need not wait for each other.
    pull1 = scaled(np.sqrt(square1), scaled(1.0 / (square1 * square1), first))
    pull2 = scaled(np.sqrt(square2), scaled(1.0 / (square2 * square2), second))
    fall = shifted(scaled(masses.share1, pull1), masses.share2, pull2)
    return scaled(masses.m3, shifted(pull2, -1.0, pull1)), scaled(-masses.total, fall)


def slopes(masses: Masses, triple: Triple) -> Triple:
    """The derivatives by s. With Q = L(u)^T tide, u'' = (h u + r Q)/2 and h' = 2 u'.Q."""
    u, r = triple.u, inner(triple.u, triple.u)
    tide, fall = accelerations(masses, to_space(u, u), triple.position)
    force = from_space(u, tide)
    return Triple(
        triple.du,
        mixed(0.5 * triple.h, u, 0.5 * r, force),
        2.0 * inner(triple.du, force),
        scaled(r, triple.velocity),
        scaled(r, fall),
    )


def stabilised(masses: Masses, triple: Triple) -> Triple:
    """Resize a bound pair's spinor to fit its energy: 2 u'.u' - h r = m1 + m2.

    Steps damp the oscillator a little, always in one direction, while h changes only by the tide.
    """
    u, du, h, position, velocity = triple
    excess = (2.0 * inner(du, du) - h * inner(u, u)) / masses.pair - 1.0
    size = np.where(h < 0.0, 1.0 - 0.5 * excess, 1.0)
    return Triple(stretched(size, u), stretched(size, du), h, position, velocity)


def pair_motion(triple: Triple) -> tuple[Vector, Vector]:
    """The pair's separation x = L(u) u, and dx/dt = 2 L(u) u' / r."""
    u = triple.u
    return to_space(u, u), scaled(2.0 / inner(u, u), to_space(u, triple.du))


def energy(masses: Masses, triple: Triple) -> Values:
    """mu h + mu3 (dR/dt)^2 / 2 - m3 (m1/|r1| + m2/|r2|)."""
    inside, outside = reduced_masses(masses)
    first, second = to_single(masses, to_space(triple.u, triple.u), triple.position)
    potential = masses.m3 * (masses.m1 / norm(first) + masses.m2 / norm(second))
    return inside * triple.h + 0.5 * outside * dot(triple.velocity, triple.velocity) - potential


def angular_momentum(masses: Masses, triple: Triple) -> Vector:
    inside, outside = reduced_masses(masses)
    x, v = pair_motion(triple)
    return shifted(scaled(inside, cross(x, v)), outside, cross(triple.position, triple.velocity))


def tighter_pairs(masses: Masses, triple: Triple) -> tuple[Values, Values]:
    """Whether the single would make the tightest pair with body 1, and whether with body 2.

    The tightest pair has the greatest mass over separation cubed: the shortest time of free fall.
    """
    first, second = to_single(masses, to_space(triple.u, triple.u), triple.position)
    r, r1, r2 = inner(triple.u, triple.u), norm(first), norm(second)
    own = r * r * r / masses.pair
    with1, with2 = r1 * r1 * r1 / (masses.m1 + masses.m3), r2 * r2 * r2 / (masses.m2 + masses.m3)
    return (with1 < own) & (with1 < with2), (with2 < own) & (with2 <= with1)


def regrouped(masses: Masses, triple: Triple, with1: Values) -> tuple[Masses, Triple]:
    """Relabel the bodies (3, 1, 2) as (1, 2, 3) if `with1`, and otherwise (2, 3, 1)."""
    m1, m2, m3 = chosen(with1, (masses.m3, masses.m1, masses.m2), (masses.m2, masses.m3, masses.m1))
    after = masses_of(m1, m2, m3)
    x, v = pair_motion(triple)
    x, position = _relabelled(masses, after, x, triple.position, with1)
    v, velocity = _relabelled(masses, after, v, triple.velocity, with1)
    u = spinor_of(x)
    h = 0.5 * dot(v, v) - after.pair / norm(x)
    return after, Triple(u, stretched(0.5, from_space(u, v)), h, position, velocity)


def _relabelled(
    before: Masses, after: Masses, x: Vector, position: Vector, with1: Values
) -> tuple[Vector, Vector]:
    first, second = to_single(before, x, position)
    back = scaled(-1.0, first)
    pair = chosen(with1, back, second)
    return pair, shifted(chosen(with1, x, back), after.share1, pair)


def is_ionized(masses: Masses, triple: Triple) -> Values:
    """Whether each two bodies part faster than 2 sqrt[(M + m3) / least distance]: for good."""
    x, v = pair_motion(triple)
    first, second = to_single(masses, x, triple.position)
    rate1, rate2 = to_single(masses, v, triple.velocity)
    r, r1, r2 = norm(x), norm(first), norm(second)
    slowest = np.minimum(dot(x, v) / r, np.minimum(dot(first, rate1) / r1, dot(second, rate2) / r2))
    return slowest > 2.0 * np.sqrt(masses.total / np.minimum(r, np.minimum(r1, r2)))
