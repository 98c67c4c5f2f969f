"""Gravitational-wave inspiral, in closed form: Peters, Phys. Rev. 136, B1224 (1964).

    d ln a/dt = -beta F / (a^4 j^7);      d ln(a j^2)/dt = -beta R / (a^4 j^5)

a is the semi-major axis in pc, m1 and m2 are in Msun, and T is the time left to merge, in Myr.
Orbits carry j = sqrt(1 - e^2), because e rounds to 1 for the binaries that matter. The kernels
compile these same functions, so they use only arithmetic and a few numpy calls.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from pbhdask.physics.constants import C_LIGHT, G, Values

_TINY = 1e-20
_BRANCH_J = 0.5


def polynomial(x: Values, coefficients: tuple[float, ...]) -> Values:
    """Horner's rule, with the highest power first."""
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


def either(condition: Values, x: Values, y: Values) -> Values:
    """np.where, which in a kernel would make an array of each single number."""
    return np.where(condition, x, y)


def power(x: Values, exponent: Values) -> Values:
    return np.exp(exponent * np.log(x))


def strength(m1: Values, m2: Values) -> Values:
    """beta = (64/5) G^3 m1 m2 (m1 + m2) / c^5, in pc^4/Myr."""
    return (64 / 5 * G**3 / C_LIGHT**5) * m1 * m2 * (m1 + m2)


def natural_length(m1: Values, m2: Values) -> Values:
    """(beta Myr)^(1/4), in pc. In this unit beta is 1, and orbits fit single precision's range."""
    return _UNIT_LENGTH * np.sqrt(np.sqrt(m1 * m2) * np.sqrt(m1 + m2))


_UNIT_LENGTH = (strength(1, 1) / 2) ** 0.25


def axis_factor(e2: Values) -> Values:
    """F = 1 + (73/24) e^2 + (37/96) e^4."""
    return 1.0 + e2 * (73 / 24 + e2 * (37 / 96))


def rectum_factor(e2: Values) -> Values:
    """R = 1 + (7/8) e^2."""
    return 1.0 + e2 * (7 / 8)


def _chebyshev_points(count: int) -> Values:
    """Between 0 and 1."""
    return (1 + np.polynomial.chebyshev.chebpts1(count)) / 2


def _solve_time_factor(degree: int = 16) -> Polynomial:
    """Q(j) in T = a^4 j^7 Q / beta. dT/dt = -1 gives 4 F Q + (j^2 R - F) (7 Q + j Q') / 2 = 1.

    The only solution that is finite at both ends is smooth, so a polynomial meets it to 1e-11.
    """
    j = _chebyshev_points(4 * degree)
    shrinking = axis_factor(1 - j**2)
    circularising = (j**2 * rectum_factor(1 - j**2) - shrinking) / 2
    basis = [Chebyshev.basis(k, domain=[0, 1]) for k in range(degree + 1)]
    columns = [4 * shrinking * q(j) + circularising * (7 * q(j) + j * q.deriv()(j)) for q in basis]
    weights = np.linalg.lstsq(np.transpose(columns), np.ones_like(j))[0]
    return Chebyshev(weights, domain=[0, 1]).convert(kind=Polynomial)


def _highest_first(series: Polynomial) -> tuple[float, ...]:
    return tuple(float(c) for c in series.coef[::-1])


_TIME_SERIES = _solve_time_factor()
_TIME_FACTOR = _highest_first(_TIME_SERIES)


def time_factor(j: Values) -> Values:
    """Q(j), from 192/425 for a radial orbit to 1/4 for a circular one."""
    return polynomial(j, _TIME_FACTOR)


def time_slope(j: Values) -> Values:
    """d ln T / d ln j = 7 + j Q'/Q, at fixed a."""
    return 7 + j * _TIME_SERIES.deriv()(j) / time_factor(j)


def merger_time(a: Values, j: Values, beta: Values) -> Values:
    """T = a^4 j^7 Q / beta, until a = 0. That is under a second after the paper's a = 3 R_s."""
    rectum = a * j * j
    return (rectum * rectum) * (rectum * a) * j * time_factor(j) / beta


def _log_shape(j: Values) -> Values:
    """ln S, where S = e^(-12/19) [(304 + 121 e^2) / 425]^(-870/2299)."""
    e2 = np.maximum((1.0 - j) * (1.0 + j), _TINY)
    return (-6 / 19) * np.log(e2) - (870 / 2299) * np.log(304 / 425 + (121 / 425) * e2)


def invariant(a: Values, j: Values) -> Values:
    """c0 = a j^2 S, the length that emission conserves. S is 1 for a radial orbit."""
    return a * j * j * np.exp(_log_shape(j))


def _clock(j: Values) -> Values:
    """beta T / c0^4 = Q / (j S^4). It depends on j alone, and falls linearly in time."""
    return time_factor(j) * np.exp(-4.0 * _log_shape(j)) / j


def _fit(x: Values, y: Values) -> tuple[float, ...]:
    return _highest_first(Chebyshev.fit(x, y, 12).convert(kind=Polynomial))


# The clock's inverse is smooth in 1/clock for eccentric orbits, and in clock^(19/24) for round.
_NODES = _chebyshev_points(80)
_ECCENTRIC = _BRANCH_J * _NODES
_ROUND = _BRANCH_J + (1 - _BRANCH_J) * _NODES
_BRANCH_CLOCK = float(_clock(_BRANCH_J))
_ECCENTRIC_FIT = _fit(1 / _clock(_ECCENTRIC), _ECCENTRIC * _clock(_ECCENTRIC))
_ROUND_FIT = _fit(_clock(_ROUND) ** (19 / 24), (1 - _ROUND**2) / _clock(_ROUND) ** (19 / 24))


def inspiral(a: Values, j: Values, share_left: Values) -> tuple[Values, Values]:
    """The orbit with T' = share_left T, to 1e-6: j' solves clock(j') = share_left clock(j)."""
    clock = _clock(j) * share_left
    inverse = 1.0 / np.maximum(clock, _BRANCH_CLOCK)
    root = power(np.minimum(clock, _BRANCH_CLOCK), 19 / 24)
    new_j = either(
        clock > _BRANCH_CLOCK,
        inverse * polynomial(inverse, _ECCENTRIC_FIT),
        np.sqrt(1.0 - root * polynomial(root, _ROUND_FIT)),
    )
    # Taking a from the time left keeps the merger time exact, whatever the fit's error.
    ratio = j / new_j
    change = share_left * time_factor(j) / (time_factor(new_j) * ratio)
    return a * ratio * ratio * np.sqrt(np.sqrt(change)), new_j
