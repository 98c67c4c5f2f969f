"""The map of Kustaanheimo & Stiefel (1965), which takes the singularity out of a pair's orbit.

A spinor u has four components, and stands for the separation x = L(u) u, of length r = u.u, where
L is the KS matrix. In the time s, with dt = r ds, a Kepler orbit is the oscillation u'' = h u/2,
for the energy h, which is smooth however close the two bodies pass.
"""

import numpy as np

from pbhdask.physics.constants import Values
from pbhdask.physics.vectors import Vector, norm

Spinor = tuple[Values, Values, Values, Values]


def inner(u: Spinor, w: Spinor) -> Values:
    return u[0] * w[0] + u[1] * w[1] + u[2] * w[2] + u[3] * w[3]


def stretched(factor: Values, u: Spinor) -> Spinor:
    return factor * u[0], factor * u[1], factor * u[2], factor * u[3]


def mixed(p: Values, u: Spinor, q: Values, w: Spinor) -> Spinor:
    """p u + q w."""
    return p * u[0] + q * w[0], p * u[1] + q * w[1], p * u[2] + q * w[2], p * u[3] + q * w[3]


def to_space(u: Spinor, w: Spinor) -> Vector:
    """L(u) w."""
    return (
        u[0] * w[0] - u[1] * w[1] - u[2] * w[2] + u[3] * w[3],
        u[1] * w[0] + u[0] * w[1] - u[3] * w[2] - u[2] * w[3],
        u[2] * w[0] + u[3] * w[1] + u[0] * w[2] + u[1] * w[3],
    )


def from_space(u: Spinor, x: Vector) -> Spinor:
    """The transpose of L(u), times x."""
    return (
        u[0] * x[0] + u[1] * x[1] + u[2] * x[2],
        u[0] * x[1] - u[1] * x[0] + u[3] * x[2],
        u[0] * x[2] - u[2] * x[0] - u[3] * x[1],
        u[3] * x[0] - u[2] * x[1] + u[1] * x[2],
    )


def spinor_of(x: Vector) -> Spinor:
    """One of the spinors that stand for x, chosen so that no digits cancel."""
    large = np.sqrt(0.5 * (norm(x) + np.abs(x[0])))
    y, z = 0.5 * x[1] / large, 0.5 * x[2] / large
    ahead = x[0] >= 0.0
    return (
        np.where(ahead, large, y),
        np.where(ahead, y, large),
        np.where(ahead, z, 0.0),
        np.where(ahead, 0.0, z),
    )
