"""The method of the steps, Dormand and Prince's of order 8, and the choice of their length."""

import numpy as np
from scipy.integrate import DOP853

from pbhdask.physics.constants import Values
from pbhdask.physics.three_body.motion import Masses, Triple
from pbhdask.physics.three_body.spinors import inner
from pbhdask.physics.vectors import dot, norm

STAGES = DOP853.n_stages
# A row for each stage, then one for the result and one for its difference from that of order 5.
TABLEAU = np.vstack([DOP853.A, DOP853.B, DOP853.E5[:STAGES]])
# A bound on that difference. The result itself is about a thousand times better.
TOLERANCE = 1e-6
# An encounter that needs more is unfinished.
MOST_STEPS = 200_000


def allowed_error(masses: Masses, tolerance: float) -> Values:
    """The square of the tolerance, made smaller where a heavy single brings a deep potential."""
    return tolerance * tolerance * np.minimum(masses.pair / masses.m3, 1.0)


def first_step(masses: Masses, triple: Triple) -> Values:
    """A step in s that is short beside the pair's orbit and beside the single's approach."""
    a = -0.5 * masses.pair / triple.h
    crossing = norm(triple.position) / (norm(triple.velocity) * a)
    return np.minimum(0.5 * np.sqrt(a / masses.pair), 0.1 * crossing)


def squared_error(masses: Masses, triple: Triple, error: Triple) -> Values:
    """The sum of the squared relative errors of a step, on scales that never vanish."""
    r, distance = inner(triple.u, triple.u), norm(triple.position)
    binding = np.abs(triple.h) + masses.pair / distance
    speed2 = dot(triple.velocity, triple.velocity) + masses.total / distance
    return (
        inner(error.u, error.u) / (r + masses.pair / binding)
        + inner(error.du, error.du) / (inner(triple.du, triple.du) + masses.pair)
        + error.h * error.h / (binding * binding)
        + dot(error.position, error.position) / (distance * distance)
        + dot(error.velocity, error.velocity) / speed2
    )


def next_step(step: Values, excess: Values) -> Values:
    """step' = 0.85 step / excess^(1/16), from 0.2 to 2 steps. If `excess` is NaN, it shrinks."""
    # The squared error over what is allowed goes as step^12. The 16th root is cheaper and steadier.
    growth = 0.85 / np.sqrt(np.sqrt(np.sqrt(np.sqrt(excess))))
    return step * np.where(growth > 0.2, np.minimum(growth, 2.0), 0.2)
