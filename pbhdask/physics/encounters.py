"""Binary-single encounters: Aljaf & Cholis, arXiv:2512.12227, Eqs. 5-10 and Appendix C.

    hard, a <= a_h:        d ln a/dt = w = -7.6 s;                      de/dt = -K w
    soft, a > 1.81 a_h:    d ln a/dt = w = 16 sqrt(pi/3) s ln Lambda;   de/dt = -K w

Soft binaries are ionized at the rate w + 80 sqrt(pi/27) s. Between hard and soft, w = 0.
The symbols are those of `drift_equations`. The kernels compile or tabulate these same functions.
"""

import math
from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Array, G, Values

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

    fits: Array
    """Rows of e, A, x0, gamma and C."""
    taper: bool
    largest: float
    """A bound on |K|."""
    largest_soft: float
    """A bound on |K| for binaries wide enough to soften."""


def rate_scale(density: Values, speed: Values) -> Values:
    """s / a = (sqrt(3)/2) G rho / v, in 1/(pc Myr)."""
    return (math.sqrt(3) / 2 * G) * density / speed


def softness_scale(m1: Values, m2: Values, m3: Values) -> Values:
    """a / a_h is this times a v^2, since a_h = G m1 m2 / (2 m3 v^2)."""
    return (2 / G) * m3 / (m1 * m2)


def coulomb_scale(m1: Values) -> Values:
    """Lambda = 1.1 a v^2 / (G m1) is this times a v^2."""
    return (1.1 / G) / m1


def growth_scale(m2: Values) -> Values:
    """The x = 4 a v^2 / (G m2) of K's fit is this times a v^2."""
    return (4 / G) / m2


def softening(log_coulomb: Values) -> Values:
    """w / s of a soft binary. We keep ln Lambda from turning negative."""
    return SOFTENING * np.maximum(log_coulomb, 0.0)


def growth_by_row(fits: Array, x: Array) -> Array:
    """(row, x): K = A (1 + x/x0)^gamma + C at each row's e. It is linear in e between rows."""
    _, amplitude, scale, slope, offset = fits.T[..., None]
    return amplitude * (1 + x / scale) ** slope + offset


def growth_model(rule: str, table: Values = SESANA_TABLE) -> Growth:
    """One of GROWTH_RULES, for rows of (e, A, x0, gamma, C) with gamma <= 0."""
    fits = np.array([(0.0, 0.0, 1.0, 0.0, 0.0), *(() if rule == "none" else table)])
    # Each fit is monotonic in x, and nothing softens below the x at which Lambda is 1.
    extremes = np.abs(growth_by_row(fits, np.array([0.0, 4 / 1.1, 1e30]))).T
    return Growth(fits, rule == "taper", float(extremes.max()), float(extremes[1:].max()))
