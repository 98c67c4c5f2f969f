"""What a distant single does to a bound pair, by perturbation theory instead of steps.

Along a Kepler orbit, the spinor is u cos(theta) + w sin(theta), where theta is half the eccentric
anomaly since now. A tide P adds the force F = (2a/M) [r Q + (w.Q) w], with Q = L(u)^T P, to this
oscillator. To first order, u and w change by the integrals of -F sin(theta) and F cos(theta).
These are summed at eight points of the orbit with the exact tide, so they hold the octupole and the
next few multipoles too. The change has two parts: a ripple that repeats with each orbit, and a
secular drift of the mean orbit, which builds up along the single's path.
"""

from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Values
from pbhdask.physics.three_body.motion import Masses, accelerations
from pbhdask.physics.three_body.spinors import Spinor, from_space, inner, mixed, stretched, to_space
from pbhdask.physics.vectors import Vector, cross, dot, norm, scaled, shifted

_POINTS = 8
_ANOMALY = 2 * np.pi * np.arange(_POINTS) / _POINTS
_COS_HALF, _SIN_HALF = np.cos(_ANOMALY / 2), np.sin(_ANOMALY / 2)
# The Fourier series of anomaly/(2 pi) - 1/2, as far as the points resolve it.
_SAWTOOTH = -np.sum([np.sin(m * _ANOMALY) / (np.pi * m) for m in range(1, _POINTS // 2)], axis=0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Ellipse(NamedTuple):
    u: Spinor
    w: Spinor  # du/dtheta


class Arc(NamedTuple):
    """The single's Kepler orbit from where it is, outwards to infinity or to its apocentre.

    Points on it are labelled by y = tan(angle/2)/|spin|, which is regular even for a radial orbit.
    """

    position: Vector
    spin: Vector  # position x velocity
    radial_speed: Values
    energy: Values  # over the reduced mass
    end: Values  # the last y


def axis(ellipse: Ellipse) -> Values:
    """a = (u.u + w.w) / 2."""
    return 0.5 * (inner(ellipse.u, ellipse.u) + inner(ellipse.w, ellipse.w))


def circularity(ellipse: Ellipse) -> Vector:
    """The vector j = L(u) u x L(u) w / (r a): the angular momentum over sqrt(M a)."""
    u, w = ellipse
    return scaled(1.0 / (inner(u, u) * axis(ellipse)), cross(to_space(u, u), to_space(u, w)))


def period(masses: Masses, a: Values) -> Values:
    return 2.0 * np.pi * a * np.sqrt(a / masses.pair)


def turned(ellipse: Ellipse, cos: Values, sin: Values) -> Ellipse:
    """The same orbit at a later theta."""
    return Ellipse(mixed(cos, ellipse.u, sin, ellipse.w), mixed(cos, ellipse.w, -sin, ellipse.u))


def anomalies(ellipse: Ellipse) -> tuple[Values, Values]:
    """The eccentric and mean anomalies E and E - e sin E: e sin E = u.w/a, e cos E = 1 - r/a."""
    a = axis(ellipse)
    sine = inner(ellipse.u, ellipse.w) / a
    eccentric = np.arctan2(sine, 1.0 - inner(ellipse.u, ellipse.u) / a)
    return eccentric, eccentric - sine


def at_phase(ellipse: Ellipse, phase: Values) -> Ellipse:
    """The same orbit, `phase` periods after a pericentre."""
    j = circularity(ellipse)
    e = np.sqrt(np.maximum(1.0 - dot(j, j), 0.0))
    mean = 2.0 * np.pi * (phase - np.floor(phase + 0.5))
    # From above the root of Kepler's equation, Newton's method cannot overshoot.
    eccentric = np.minimum(np.abs(mean) + e, np.pi)
    for _ in range(10):
        excess = eccentric - e * np.sin(eccentric) - np.abs(mean)
        eccentric = eccentric - excess / (1.0 - e * np.cos(eccentric))
    theta = 0.5 * (np.where(mean < 0.0, -eccentric, eccentric) - anomalies(ellipse)[0])
    return turned(ellipse, np.cos(theta), np.sin(theta))


def _perturbed(
    total: Ellipse,
    masses: Masses,
    ellipse: Ellipse,
    position: Vector,
    orbits: Values,
    ripple: float,
) -> Ellipse:
    """Add to `total` the drift over a number of `orbits`, and `ripple` times the ripple.

    The ripple, whose mean over time is 0, is the integral of (t/period - 1/2) times the change.
    """
    a = axis(ellipse)
    strength = 2.0 * np.pi / _POINTS * a / masses.pair
    e_cos, e_sin = 1.0 - inner(ellipse.u, ellipse.u) / a, inner(ellipse.u, ellipse.w) / a
    for point in range(_POINTS):
        cos, sin = _COS_HALF[point], _SIN_HALF[point]
        u, w = turned(ellipse, cos, sin)
        tide = from_space(u, accelerations(masses, to_space(u, u), position)[0])
        force = mixed(inner(u, u), tide, inner(w, tide), w)
        lag = _SAWTOOTH[point] + (e_sin * sin - e_cos * cos) * (sin / np.pi)
        weight = strength * (orbits + ripple * lag)
        total = Ellipse(
            mixed(1.0, total.u, -sin * weight, force), mixed(1.0, total.w, cos * weight, force)
        )
    return total


def rippled(masses: Masses, ellipse: Ellipse, position: Vector, sign: float) -> Ellipse:
    """From the mean orbit to the momentary one if `sign` is 1, and back if it is -1."""
    return _perturbed(ellipse, masses, ellipse, position, 0.0 * masses.pair, sign)


def arc_of(masses: Masses, position: Vector, spin: Vector, energy: Values) -> Arc:
    distance, spin2 = norm(position), dot(spin, spin)
    e_cos = masses.total - spin2 / distance
    radial2 = np.maximum(2.0 * energy + (masses.total + e_cos) / distance, 0.0)
    radial = np.sqrt(radial2)
    to_apocentre = radial / (np.sqrt(e_cos * e_cos + radial2 * spin2) + e_cos)
    to_infinity = 1.0 / (distance * (radial + np.sqrt(np.abs(2.0 * energy))))
    return Arc(position, spin, radial, energy, np.where(energy < 0.0, to_apocentre, to_infinity))


def direction_at(arc: Arc, y: Values) -> Vector:
    tangent2 = dot(arc.spin, arc.spin) * y * y
    towards = shifted(scaled(1.0 - tangent2, arc.position), 2.0 * y, cross(arc.spin, arc.position))
    return scaled(1.0 / ((1.0 + tangent2) * norm(arc.position)), towards)


def drifted(masses: Masses, ellipse: Ellipse, arc: Arc) -> Ellipse:
    """The mean orbit after the single has run along the arc, in either direction.

    The midpoint rule takes in the second order, and Gauss's rule sums along the arc.
    """
    a = axis(ellipse)
    distance, spin2, duration = norm(arc.position), dot(arc.spin, arc.spin), period(masses, a)
    after = ellipse
    for _ in range(2):
        middle = Ellipse(mixed(0.5, ellipse.u, 0.5, after.u), mixed(0.5, ellipse.w, 0.5, after.w))
        after = ellipse
        for node in range(len(_NODES)):
            y = arc.end * (0.5 + 0.5 * _NODES[node])
            tangent2 = spin2 * y * y
            near = 2.0 * y * (masses.total * y - arc.radial_speed) + (1.0 - tangent2) / distance
            radius = (1.0 + tangent2) / near
            orbits = _WEIGHTS[node] * arc.end * radius / (near * duration)
            position = scaled(radius, direction_at(arc, y))
            after = _perturbed(after, masses, middle, position, orbits, 0.0)
    restore = np.sqrt(a / axis(after))  # A slow tide leaves the mean a unchanged.
    return Ellipse(stretched(restore, after.u), stretched(restore, after.w))
