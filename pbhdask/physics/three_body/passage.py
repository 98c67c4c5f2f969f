"""Where the steps of an encounter begin and end, and what happens outside them.

The single is `far` when the theory of `tides` is good enough. An encounter begins with an
`Approach`, which `arrive` turns into the triple to step. Once the single `is_leaving`, `depart`
gives the final orbit or, if the single is still bound, the next approach. `motion` has the symbols.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import KM_PER_S, G, Values
from pbhdask.physics.three_body.motion import (
    Masses,
    Triple,
    angular_momentum,
    energy,
    reduced_masses,
)
from pbhdask.physics.three_body.spinors import stretched
from pbhdask.physics.three_body.tides import (
    Arc,
    Ellipse,
    anomalies,
    arc_of,
    at_phase,
    axis,
    circularity,
    direction_at,
    drifted,
    period,
    rippled,
)
from pbhdask.physics.vectors import Vector, cross, dot, norm, scaled, shifted

FLYBY, EXCHANGE, IONIZED, UNFINISHED = range(4)
OUTCOMES = ("flyby", "exchange", "ionized", "unfinished")
# What the four uniform random numbers of an encounter decide.
DRAWS = ("draw_latitude", "draw_longitude", "draw_twist", "draw_phase")
# In a. Nearer than this, the multipoles converge too slowly, however light the single is.
LEAST_DISTANCE = 6.0
# The neglect allowed on an excursion, once the single has a tenth of the pair's binding energy.
_NEGLECT_IF_BOUND = 3e-4


class Approach(NamedTuple):
    """A single on its way in, and the mean orbit of the pair before it came."""

    ellipse: Ellipse
    phase: Values  # of the pair, when the single is at `position`
    position: Vector
    energy: Values  # of all three bodies
    momentum: Vector  # their angular momentum


def speed_unit(a: Values) -> Values:
    """In km/s, the speed that is 1 when G, a (pc) and the Sun's mass are."""
    return np.sqrt(G / a) / KM_PER_S


def allowed_neglect(j: Values) -> Values:
    """A bound on what `tides` leaves out, which sets how far is far. It shrinks with j.

    The first terms left out are the tide, (m3/M) (a/R)^3, times the ratio of the orbit's time to
    the single's, (a/R) (V/orbital speed).
    """
    return np.minimum(np.maximum(0.01 * j, 1e-8), 1e-5)


def pericentre(total_mass: Values, speed: Values, impact: Values) -> Values:
    """Q = (b V)^2 / [m + sqrt(m^2 + b^2 V^4)], for a total mass m, impact b and speed V."""
    spin = speed * impact
    e_sin = spin * speed
    return spin * spin / (total_mass + np.sqrt(total_mass * total_mass + e_sin * e_sin))


def energies_at_infinity(
    m1: Values, m2: Values, m3: Values, speed: Values
) -> tuple[Values, Values]:
    """The binding energy m1 m2 / 2 of a pair with a = 1, and the single's mu3 V^2 / 2."""
    return 0.5 * m1 * m2, 0.5 * m3 * (m1 + m2) / (m1 + m2 + m3) * speed * speed


def first_approach(
    masses: Masses,
    j: Values,
    speed: Values,
    impact: Values,
    uniforms: Sequence[Values],
    neglect: Values,
) -> Approach:
    """A pair with a = 1 in the x-y plane, and a single from a direction that `uniforms` draw."""
    least = np.maximum(3.0 * pericentre(masses.total, speed, impact), LEAST_DISTANCE)
    distance, reach = least, masses.m3 / (masses.pair * np.sqrt(masses.pair) * neglect)
    for _ in range(3):
        there = np.sqrt(speed * speed + 2.0 * masses.total / distance)
        distance = np.maximum(np.sqrt(np.sqrt(reach * there)), least)

    cos = 2.0 * uniforms[0] - 1.0
    sin, zero = np.sqrt(1.0 - cos * cos), 0.0 * cos
    azimuth, twist = 2.0 * np.pi * uniforms[1], 2.0 * np.pi * uniforms[2]
    east = (-np.sin(azimuth), np.cos(azimuth), zero)
    direction = (sin * east[1], -sin * east[0], cos)
    pole = shifted(scaled(np.cos(twist), east), np.sin(twist), cross(direction, east))

    root = np.sqrt(1.0 + np.sqrt(1.0 - j * j))
    inside, outside = reduced_masses(masses)
    binding, kinetic = energies_at_infinity(masses.m1, masses.m2, masses.m3, speed)
    own = (zero, zero, inside * j * np.sqrt(masses.pair))
    return Approach(
        Ellipse((j / root, zero, zero, zero), (zero, root, zero, zero)),
        uniforms[3],
        scaled(distance, direction),
        kinetic - binding,
        shifted(own, outside * speed * impact, pole),
    )


def _spin(masses: Masses, ellipse: Ellipse, position: Vector, momentum: Vector) -> Vector:
    """The single's position x velocity, from the angular momentum that the pair leaves to it."""
    inside, outside = reduced_masses(masses)
    own = inside * np.sqrt(masses.pair * axis(ellipse))
    spin = scaled(1.0 / outside, shifted(momentum, -own, circularity(ellipse)))
    return shifted(spin, -dot(spin, position) / dot(position, position), position)


def _outer_energy(masses: Masses, ellipse: Ellipse, total: Values) -> Values:
    return (total + 0.5 * masses.m1 * masses.m2 / axis(ellipse)) / reduced_masses(masses)[1]


def arrive(masses: Masses, approach: Approach) -> Triple:
    """The triple that an approach leads to, with exactly its energy."""
    ellipse, position = approach.ellipse, approach.position
    backwards = scaled(-1.0, _spin(masses, ellipse, position, approach.momentum))
    arc = arc_of(masses, position, backwards, _outer_energy(masses, ellipse, approach.energy))
    ellipse = at_phase(drifted(masses, ellipse, arc), approach.phase)
    ellipse = rippled(masses, ellipse, position, 1.0)

    h, distance2 = -0.5 * masses.pair / axis(ellipse), dot(position, position)
    du = stretched(np.sqrt(-0.5 * h), ellipse.w)
    spin = _spin(masses, ellipse, position, approach.momentum)
    across = scaled(1.0 / distance2, cross(spin, position))
    spare = approach.energy - energy(masses, Triple(ellipse.u, du, h, position, across))
    inwards = np.sqrt(np.maximum(2.0 * spare / (reduced_masses(masses)[1] * distance2), 0.0))
    return Triple(ellipse.u, du, h, position, shifted(across, -inwards, position))


def is_leaving(masses: Masses, triple: Triple, neglect: Values) -> Values:
    """Whether the single is far from a bound pair, and heads steeply away from it."""
    distance, speed2 = norm(triple.position), dot(triple.velocity, triple.velocity)
    nearness, a = 1.0 / distance, -0.5 * masses.pair / triple.h
    radial, depth = dot(triple.position, triple.velocity) * nearness, masses.total * nearness
    ratio, fastest2 = a * nearness, np.maximum(speed2, 2.0 * depth)
    inside, outside = reduced_masses(masses)
    # A single that is firmly bound will soon be back, and disturb the pair far more.
    binding = outside * (0.5 * speed2 - depth) / (inside * triple.h)
    allowed = np.maximum(neglect, _NEGLECT_IF_BOUND * np.minimum(10.0 * binding, 1.0)) * masses.pair
    tide = masses.m3 * ratio * ratio * ratio * ratio
    far = (tide * tide * fastest2 * a < allowed * allowed * masses.pair) & (
        distance > LEAST_DISTANCE * a
    )
    steep = (radial * np.abs(radial) > 0.3 * depth) & (speed2 - radial * radial < 0.35 * fastest2)
    return (triple.h < 0.0) & far & steep


def ellipse_of(triple: Triple) -> Ellipse:
    """The momentary orbit of the pair, or NaN if it is unbound."""
    return Ellipse(triple.u, stretched(1.0 / np.sqrt(-0.5 * triple.h), triple.du))


def _time_away(masses: Masses, arc: Arc) -> Values:
    """To the apocentre and back: 2 (pi - E + e sin E) sqrt[a^3/(M + m3)], from anomaly E."""
    distance, a = norm(arc.position), -0.5 * masses.total / arc.energy
    e_sin = distance * arc.radial_speed / np.sqrt(masses.total * a)
    return 2.0 * (np.arctan2(e_sin, distance / a - 1.0) + e_sin) * a * np.sqrt(a / masses.total)


def depart(masses: Masses, triple: Triple) -> tuple[Approach, Values]:
    """Follow a leaving single to infinity or to its apocentre, and say whether it returns.

    If it does not, only the ellipse and the energy of the approach mean anything.
    """
    position, ellipse = triple.position, ellipse_of(triple)
    # The size of the spinor gives the a that is reported, so its error must count in the energy.
    h = -0.5 * masses.pair / axis(ellipse)
    total = energy(masses, Triple(triple.u, triple.du, h, position, triple.velocity))
    momentum = angular_momentum(masses, triple)
    ellipse = rippled(masses, ellipse, position, -1.0)
    spin = _spin(masses, ellipse, position, momentum)
    arc = arc_of(masses, position, spin, _outer_energy(masses, ellipse, total))

    orbits = _time_away(masses, arc) / period(masses, axis(ellipse))
    phase = anomalies(ellipse)[1] / (2.0 * np.pi) + orbits
    apocentre = direction_at(arc, arc.end)
    mirrored = shifted(scaled(-1.0, position), 2.0 * dot(position, apocentre), apocentre)
    return Approach(
        drifted(masses, ellipse, arc), phase, mirrored, total, momentum
    ), arc.energy < 0.0
