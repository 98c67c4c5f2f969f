"""What a PBH that passes at a distance, or very fast, does to a binary.

Units are the binary's own: G = a = m1 + m2 = 1, so its orbital speed and frequency are 1 too.
The perturber has speed V at infinity, impact parameter b, pericentre Q and eccentricity E.
It moves in the x-y plane. Its pericentre lies on the x axis, where it moves along y.
`major` and `minor` are unit vectors along the binary's axes: `major` points to the pericentre of
the separation r2 - r1, and `minor` along the velocity there. The kernels compile these functions.
"""

import math

import numpy as np

from pbhdask.physics.constants import Values
from pbhdask.physics.vectors import Vector, cross, dot, scaled, shifted

# Nearer than this many semi-major axes, an encounter of equal masses is integrated.
CLOSE_RADIUS = 4.0
# Encounters are followed out to those that change j by this share of itself.
LEAST_KICK = 0.05


def close_radius(m3: Values, radius: float) -> Values:
    """Integrate within Q = radius max[1, (1 + m3)/1.5]^(1/3): a heavy tide reaches further."""
    return radius * np.cbrt(np.maximum((1.0 + m3) / 1.5, 1.0))


def pericentre(m3: Values, speed: Values, impact: Values) -> Values:
    """Q = b^2 / [p + sqrt(p^2 + b^2)], with p = (1 + m3) / V^2."""
    focus = (1.0 + m3) / (speed * speed)
    return impact * impact / (focus + np.sqrt(focus * focus + impact * impact))


def is_close(closest: Values, speed: Values, radius: Values) -> Values:
    """Whether only integration will do. A faster perturber crosses the radius in half a radian."""
    return (closest < radius) & (speed < 2.0 * radius)


def is_impulsive(closest: Values, speed: Values, impact: Values) -> Values:
    """Whether the passage, which lasts Q / V_Q = Q^2 / (b V), is under a radian of the orbit."""
    return closest * closest <= impact * speed


def reach(m3: Values, kick: Values, radius: Values) -> tuple[Values, Values, Values]:
    """A, B and C such that b^2 < A / V^2 + B / V + C holds for each encounter that counts.

    Those are the close ones, and any whose secular kick to a radial orbit can exceed `kick`.
    That kick is at most 5/4 of the range of the eigenvalues of `tidal_integral`: that range is
    3 pi m3 (1 + m3) / (b V)^3 for a parabola, and 4 m3 / (b^2 V) for a straight line. So

        A = max{[15 pi m3 (1 + m3) / (4 kick)]^(2/3), 2 (1 + m3) radius}
        B = 5 m3 / kick;      C = radius^2
    """
    slow = np.cbrt(3.75 * math.pi * m3 * (1.0 + m3) / kick)
    return np.maximum(slow * slow, 2.0 * (1.0 + m3) * radius), 5.0 * m3 / kick, radius * radius


def speed_moments(dispersion: Values) -> tuple[Values, Values, Values]:
    """<1/V> = 1/(sqrt(pi) s), 1 and <V> = 4 s/sqrt(pi), among PBHs of 1-D dispersion s.

    The encounter rate is pi n (A <1/V> + B + C <V>), for the A, B and C of `reach`.
    """
    root_pi = math.sqrt(math.pi)
    return 1.0 / (root_pi * dispersion), 1.0 + 0.0 * dispersion, 4.0 * dispersion / root_pi


def _hyperbola(m3: Values, speed: Values, impact: Values) -> tuple[Values, Values, Values]:
    """E = sqrt{1 + [b V^2/(1 + m3)]^2}, the true anomaly at infinity q = arccos(-1/E), sin q."""
    slope = impact * speed * speed / (1.0 + m3)
    eccentricity = np.sqrt(1.0 + slope * slope)
    return eccentricity, math.pi - np.arctan(slope), slope / eccentricity


def tidal_integral(m3: Values, speed: Values, impact: Values) -> Vector:
    """The diagonal of T = Int m3 (3 n n - 1) / R^3 dt, for a perturber at R n. The rest is 0.

    T = m3 (1 + m3) / (b V)^3 diag(2 I - 3 Y, 3 Y - I, -I)
    I = 2 q + 2 E sin q;      Y = q - sin q cos q + (2/3) E sin^3 q
    """
    eccentricity, anomaly, sine = _hyperbola(m3, speed, impact)
    whole = 2.0 * (anomaly + eccentricity * sine)
    along_y = anomaly + sine / eccentricity + (2 / 3) * eccentricity * sine**3
    scale = m3 * (1.0 + m3) / (impact * speed) ** 3
    return scaled(scale, (2.0 * whole - 3.0 * along_y, 3.0 * along_y - whole, -whole))


def octupole_integrals(m3: Values, speed: Values, impact: Values) -> tuple[Values, Values]:
    """Int m3 n_x^3 / R^4 dt = K_3 and Int m3 n_x n_y^2 / R^4 dt = K_1 - K_3. The others are 0.

    K_k = m3 (1 + m3)^2 / (b V)^5 Int cos^k f (1 + E cos f)^2 df, for f from -q to q
    """
    eccentricity, anomaly, sine = _hyperbola(m3, speed, impact)
    cosine = -1.0 / eccentricity
    # Powers of the cosine, integrated over the true anomaly.
    first, second = 2.0 * sine, anomaly + sine * cosine
    third = (2 / 3) * (sine * cosine**2 + first)
    fourth = (2 / 4) * sine * cosine**3 + (3 / 4) * second
    fifth = (2 / 5) * sine * cosine**4 + (4 / 5) * third
    linear = first + eccentricity * (2.0 * second + eccentricity * third)
    cubic = third + eccentricity * (2.0 * fourth + eccentricity * fifth)
    scale = m3 * (1.0 + m3) ** 2 / (impact * speed) ** 5
    return scale * cubic, scale * (linear - cubic)


def _contracted(xxx: Values, xyy: Values, p: Vector, q: Vector) -> Vector:
    return xxx * p[0] * q[0] + xyy * p[1] * q[1], xyy * (p[0] * q[1] + p[1] * q[0]), 0.0 * xxx


def secular_kick(
    j: Values, m1: float, m3: Values, speed: Values, impact: Values, major: Vector, minor: Vector
) -> Values:
    """j after a passage that lasts many orbits, which leaves a as it was.

    This is the first order of Heggie & Rasio (1996), in the vectors e and j. The tidal potential
    U is averaged over the orbit and integrated over the passage, and then

        dj = e x dU/de + j x dU/dj,    de = j x dU/de + e x dU/dj.

    Its quadrupole is (5 e.T.e - j.T.j) / 4. Unequal masses add the octupole
    -(5/16) (m1 - m2) m3 Int [35 (e.n)^3 - 15 (e.n) (j.n)^2 + (3 - 24 e^2) e.n] / R^4 dt.
    """
    e2 = (1.0 - j) * (1.0 + j)
    e, spin = scaled(np.sqrt(e2), major), scaled(j, cross(major, minor))
    tide = tidal_integral(m3, speed, impact)
    by_e = scaled(2.5, (tide[0] * e[0], tide[1] * e[1], tide[2] * e[2]))
    by_j = scaled(-0.5, (tide[0] * spin[0], tide[1] * spin[1], tide[2] * spin[2]))
    if m1 != 0.5:
        xxx, xyy = octupole_integrals(m3, speed, impact)
        factor, linear = -(5 / 16) * (2.0 * m1 - 1.0), xxx + xyy
        by_e = shifted(by_e, 105.0 * factor, _contracted(xxx, xyy, e, e))
        by_e = shifted(by_e, -15.0 * factor, _contracted(xxx, xyy, spin, spin))
        by_e = shifted(by_e, factor * linear * (3.0 - 24.0 * e2), (1.0, 0.0, 0.0))
        by_e = shifted(by_e, -48.0 * factor * linear * e[0], e)
        by_j = shifted(by_j, -30.0 * factor, _contracted(xxx, xyy, e, spin))
    new_j = shifted(shifted(spin, 1.0, cross(e, by_e)), 1.0, cross(spin, by_j))
    new_e = shifted(shifted(e, 1.0, cross(spin, by_e)), 1.0, cross(e, by_j))
    # A finite step leaves e^2 + j^2 above 1, at second order.
    return np.sqrt(dot(new_j, new_j) / (dot(new_j, new_j) + dot(new_e, new_e)))


def deflection(mass: Values, place: Vector, m3: Values, speed: Values, impact: Values) -> Vector:
    """dv = 2 m3 (x, p, z) / [V (x^2 + z^2 + p^2)] for a lone body at rest; p = (mass + m3)/V^2.

    The perturber comes in along y, at x = `impact`. (x, z) is the offset of that line from `place`.
    """
    right_angle = (mass + m3) / (speed * speed)
    x, z = impact - place[0], -place[2]
    return scaled(2.0 * m3 / (speed * (x * x + z * z + right_angle**2)), (x, right_angle, z))


def impulsive_kick(
    j: Values,
    m1: Values,
    m3: Values,
    speed: Values,
    impact: Values,
    major: Vector,
    minor: Vector,
    phase: tuple[Values, Values],
) -> tuple[Values, Values]:
    """a/a' and j' after a passage too short for the bodies to move. r and v are relative.

        a/a' = 1 - 2 v.dv - dv.dv;      j'^2 = (a/a') |r x (v + dv)|^2

    `phase` is the cosine and sine of the eccentric anomaly. An unbound pair gets j = 0.
    """
    cosine, sine = phase
    e = np.sqrt((1.0 - j) * (1.0 + j))
    separation = shifted(scaled(cosine - e, major), j * sine, minor)
    velocity = scaled(1.0 / (1.0 - e * cosine), shifted(scaled(-sine, major), j * cosine, minor))
    first = deflection(m1, scaled(m1 - 1.0, separation), m3, speed, impact)
    second = deflection(1.0 - m1, scaled(m1, separation), m3, speed, impact)
    change = shifted(second, -1.0, first)
    binding = 1.0 - 2.0 * dot(velocity, change) - dot(change, change)
    momentum = shifted(cross(separation, change), j, cross(major, minor))
    return binding, np.sqrt(np.minimum(dot(momentum, momentum) * np.maximum(binding, 0.0), 1.0))
