"""Binary-single encounters: Aljaf & Cholis, arXiv:2512.12227, Eqs. 5-10 and Appendix C.

Rates are in units of s = B G rho a / v. The kernels compile these same functions.
"""

import math
from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Array, G, Values
from pbhdask.physics.peters import power

HARDENING = 7.6
SOFTENING = 16 * math.sqrt(math.pi / 3)
EJECTION = 80 * math.sqrt(math.pi / 27)
SOFT_BOUNDARY = 1.81
# Softening runs away in a finite time, so a binary this wide, in pc, counts as ionized.
WIDEST_ORBIT = 10.0

# e, A, x0, gamma, C: Sesana, Haardt & Madau, astro-ph/0604299, Table 3, equal masses.
SESANA_TABLE = (
    (0.15, 0.037, 0.339, -3.335, -0.012),
    (0.30, 0.075, 0.151, -1.548, -0.008),
    (0.45, 0.105, 0.088, -0.893, -0.005),
    (0.60, 0.121, 0.090, -0.895, -0.008),
    (0.75, 0.134, 0.064, -0.544, -0.006),
    (0.90, 0.082, 0.085, -0.663, -0.004),
)
GROWTH_RULES = ("hold", "taper", "none")


class Growth(NamedTuple):
    """The eccentricity growth rate K as a table, with a first row of K = 0 at e = 0."""

    rows: Array
    taper: bool
    largest: float
    """A bound on |K|."""
    largest_soft: float
    """A bound on |K| for binaries wide enough to soften."""


def drive(density: Values, speed: Values) -> Values:
    """s / a, in 1/(pc Myr), for a dispersion in pc/Myr."""
    return (math.sqrt(3) / 2 * G) * density / speed


def softness_scale(m1: Values, m2: Values, m3: Values) -> Values:
    """a / a_h is this times a v^2."""
    return (2 / G) * m3 / (m1 * m2)


def coulomb_scale(m1: Values) -> Values:
    """Lambda is this times a v^2, where m1 is the heavier mass."""
    return (1.1 / G) / m1


def growth_scale(m2: Values) -> Values:
    """The x of K's fit is this times a v^2, where m2 is the lighter mass."""
    return (4 / G) / m2


def softening(coulomb: Values) -> Values:
    """d ln a/dt of a soft binary at this Lambda."""
    return SOFTENING * np.log(np.maximum(coulomb, 1.0))


def _fitted(x: Values, amplitude: Values, scale: Values, slope: Values, offset: Values) -> Values:
    return amplitude * power(1.0 + x * (1.0 / scale), slope) + offset


def _row_below(rows: Array, e: Values, column: int, step: int) -> Values:
    """A column's value in the last row at or below e, or `step` rows above that one."""
    value = rows[step, column] + 0.0 * e
    for k in range(1, len(rows) - 1):
        value = np.where(e >= rows[k, 0], rows[k + step, column], value)
    return value


def _fitted_row(rows: Array, e: Values, x: Values, step: int) -> Values:
    return _fitted(
        x,
        _row_below(rows, e, 1, step),
        _row_below(rows, e, 2, step),
        _row_below(rows, e, 3, step),
        _row_below(rows, e, 4, step),
    )


def growth_between_rows(rows: Array, e: Values, x: Values) -> Values:
    """K for e within the table, linear between its rows."""
    low, high = _row_below(rows, e, 0, 0), _row_below(rows, e, 0, 1)
    share = (e - low) / (high - low)
    return (1.0 - share) * _fitted_row(rows, e, x, 0) + share * _fitted_row(rows, e, x, 1)


def growth_rate(growth: Growth, e: Values, j2: Values, x: Values) -> Values:
    """K = -de / d ln a. Above the table's last row this is an extrapolation."""
    rows = growth.rows
    top = len(rows) - 1
    rate = _fitted(x, rows[top, 1], rows[top, 2], rows[top, 3], rows[top, 4])
    if growth.taper:
        rate = rate * j2 * (1.0 / (1.0 - rows[top, 0] * rows[top, 0]))
    within = e < rows[top, 0]
    if np.any(within):
        rate = np.where(within, growth_between_rows(rows, e, x), rate)
    return rate


def growth_model(rule: str, table: Values = SESANA_TABLE) -> Growth:
    """One of GROWTH_RULES, for rows of (e, A, x0, gamma, C) with gamma <= 0."""
    rows = np.array([(0.0, 0.0, 1.0, 0.0, 0.0), *(() if rule == "none" else table)])
    # Each fit is monotonic in x, and nothing softens below the x at which Lambda is 1.
    x = np.array([[0.0], [4 / 1.1], [1e30]])
    extremes = np.abs(_fitted(x, *rows.T[1:]))
    return Growth(rows, rule == "taper", float(extremes.max()), float(extremes[1:].max()))
