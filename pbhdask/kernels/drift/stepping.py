"""One error-controlled step for each lane of binaries.

The state is r = sqrt(a) and p = a j^2. For an eccentric orbit, emission leaves p constant and
lowers r linearly, while eccentricity growth leaves r nearly constant and lowers p linearly. So
neither process needs short steps by itself, not even as j is driven to 0.
Lengths are in each binary's natural unit, in which beta is 1.
"""

from typing import NamedTuple

import numpy as np

from pbhdask.kernels import orbits  # noqa: F401  (compiles Peters' formulas)
from pbhdask.kernels.drift.environment import Environment, position, stride
from pbhdask.kernels.drift.growth import GrowthTable, growth_rate, tabulate_growth
from pbhdask.kernels.interpolation import interpolate_pair
from pbhdask.kernels.jit import inline, inline_formulas
from pbhdask.kernels.simd.lanes import load, store
from pbhdask.kernels.simd.lookup import lookup
from pbhdask.physics import encounters, peters
from pbhdask.physics.constants import Values
from pbhdask.physics.encounters import EJECTION, HARDENING, SOFT_BOUNDARY, Growth

TOLERANCE = 6e-5

# Cash & Karp's embedded pair of orders 5 and 4 (ACM TOMS 16, 201).
_STAGES = 6
_TIMES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_MIXES = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    ]
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_ERROR = _FIFTH - np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])
SCRATCH_ROWS = 2 * _STAGES

# A step changes r and p by about this share at most. Longer ones are mostly refused.
_LARGEST_CHANGE = 0.36
_SAFETY = 0.8
# Close to a certain merger, an error shifts only the little time that is left, and weighs less.
_LEAST_WEIGHT = 0.05
# Softening against emission is an unstable balance, which magnifies every error.
_SOFT_WEIGHT = 60.0
# Encounters are neglected when a bound on their effect is below this many tolerances.
_NEGLIGIBLE = 4.0
# Or, in a last inspiral that they cannot shift by that much, when it is below this.
_LARGEST_NEGLECTED = 0.3
# The two integrals over a last inspiral that `only_radiates` derives.
SHIFT_THROUGH_A, SHIFT_THROUGH_J = 0.45, 0.2
# Single precision cannot place a change of regime more finely than this.
_RESOLUTION = 4e-6

inline_formulas(encounters)


class Rules(NamedTuple):
    growth: GrowthTable
    tolerance: float
    follow_survivors: bool
    """Whether the last orbit of a binary that is sure to survive is wanted."""


def make_rules(growth: Growth, follow_survivors: bool) -> Rules:
    return Rules(tabulate_growth(growth), TOLERANCE, follow_survivors)


class Binary(NamedTuple):
    """What stays fixed for each lane."""

    end: Values
    widest: Values
    rate_scale: Values
    softness: Values
    """a / a_h is this times a v^2."""
    log_coulomb: Values
    """ln Lambda is this plus ln(a v^2)."""
    log_growth_x: Values
    """The same for the x of K."""


class Orbit(NamedTuple):
    time: Values
    r: Values
    p: Values
    hazard_left: Values
    """The integral of the ionization rate that the binary has yet to outlast."""


@inline
def only_radiates(
    environment: Environment,
    rules: Rules,
    binary: Binary,
    orbit: Orbit,
    left: Values,
) -> Values:
    """Where emission alone, in closed form, gives the rest of the story.

    `left` is the merger time T without encounters. Emission only lowers a and raises j, so the
    present orbit, or any earlier one, bounds what encounters can still do:

    - Encounters give |d ln a| = |w| dt and |de| = |K w| dt, with |w| at most s times the hardening
      or the softening coefficient. The exposure bounds the integral of s.
    - T = a^4 j^7 Q(j), d ln j = -e de / j^2, and e d ln T / d ln j stays under 7. So ln T changes
      by at most 4 |d ln a| + 7 |de| / j^2. The sum of that over what is left is the effect.
    - A change of ln T when a share u of T is left shifts the merger by u T times as much. In a
      steady medium, the shift is then T times each part of the effect times the mean over u of
      u a(u)/a(1), or of u e a(u) j(1)^2 / [a(1) j(u)^2]. The first is largest, 4/9, for a circle,
      where a goes as u^(1/4); the second is 1/6 for a radial orbit, under 0.2 for j < 0.2, and at
      most 0.22. A test integrates both. So this is an estimate: where the medium thins out within
      the inspiral, the true shift can be a few times it, and so a few times the 2.4e-4 allowed.
    - The effect is a first-order sum. If j^2 falls linearly, T falls as (1 - 2 effect/7)^3.5,
      which stays above 1 - effect. A binary that outlasts the end with half that again to spare
      is sure to survive.
    - The hazard is doubled for the widening that goes with it, which the effect keeps under 13%.
    """
    a, remaining = orbit.r * orbit.r, binary.end - orbit.time
    peak_scale, scale_integral, peak_speed2, _ = lookup(
        environment.future, position(environment, orbit.time)
    )
    # A bound on the integral of s over what is left, if a does not grow.
    exposure = (
        a * binary.rate_scale * np.minimum(peak_scale * np.minimum(left, remaining), scale_integral)
    )
    widest = a * peak_speed2
    widening = encounters.softening(np.log(widest) + binary.log_coulomb)
    leverage = 7.0 * a / orbit.p
    # Bounds on the change in ln(merger time), which goes as a^4 j^7, through a and through j.
    through_a = 4.0 * exposure * (HARDENING + widening)
    growth = HARDENING * rules.growth.largest + widening * rules.growth.largest_soft
    through_j = exposure * leverage * growth
    effect = through_a + through_j
    may_soften = widest * binary.softness > SOFT_BOUNDARY
    hazard = np.where(may_soften, exposure * (widening + EJECTION), 0.0)
    allowed = _NEGLIGIBLE * rules.tolerance
    # Over a whole inspiral, the shrinking orbit and time left cut what encounters can shift.
    shift = left * (SHIFT_THROUGH_A * through_a + SHIFT_THROUGH_J * through_j)
    merges_on_time = (
        (left + shift < remaining)
        & (shift < allowed * (orbit.time + left))
        & (effect < _LARGEST_NEGLECTED)
    )
    settled = (effect < allowed) | merges_on_time
    if not rules.follow_survivors:
        settled = settled | ((effect < 0.5) & (left * (1.0 - 1.5 * effect) > remaining))
    return settled & (2.0 * hazard < orbit.hazard_left)


@inline
def slopes(
    rules: Rules,
    binary: Binary,
    hard: Values,
    soft: Values,
    r: Values,
    p: Values,
    rate_scale: Values,
    speed2: Values,
) -> tuple[Values, Values, Values]:
    """dr/dt, dp/dt and the ionization rate: `physics.drift_equations.rates` in these variables."""
    a, inverse = r * r, 1.0 / (r * p)
    per_r, per_p = inverse * p, inverse * r
    j2 = p * per_r * per_r
    e2 = np.maximum(1.0 - j2, 0.0)
    e = np.sqrt(e2)
    emission = (per_p * per_p) * (per_p * np.sqrt(per_p))

    s, log_width = rate_scale * a, np.log(a * speed2)
    widening = encounters.softening(log_width + binary.log_coulomb)
    w = s * np.where(soft, widening, np.where(hard, -HARDENING, 0.0))
    ionization = np.where(soft, w + EJECTION * s, 0.0)
    growth = growth_rate(rules.growth, e, j2, log_width + binary.log_growth_x)
    return (
        0.5 * (w * r - emission * peters.axis_factor(e2)),
        w * (p + 2.0 * growth * a * e) - emission * peters.rectum_factor(e2) * j2 * j2 * r,
        ionization,
    )


@inline
def attempt(
    environment: Environment,
    rules: Rules,
    binary: Binary,
    orbit: Orbit,
    left: Values,
    step: Values,
    scratch: Values,
) -> tuple[Orbit, Values]:
    """The orbit after one step, unchanged where the step was refused, and the next step to try.

    `left` is the merger time without encounters.
    """
    time, r, p = orbit.time, orbit.r, orbit.p
    rate_scale, speed2 = interpolate_pair(environment.present, position(environment, time))
    softness = r * r * binary.softness * speed2
    # The regime is held through the step, which keeps the slopes smooth.
    hard, soft = softness <= 1.0, softness > SOFT_BOUNDARY

    change_r = change_p = hazard = error_r = error_p = error_hazard = 0.0 * r
    end_speed2 = end_scale = r
    for stage in range(_STAGES):
        mix_r = mix_p = 0.0 * r
        for earlier in range(stage):
            mix_r = mix_r + _MIXES[stage, earlier] * load(scratch, 2 * earlier, 0, r)
            mix_p = mix_p + _MIXES[stage, earlier] * load(scratch, 2 * earlier + 1, 0, r)
        if stage > 0:
            place = position(environment, time + _TIMES[stage] * step)
            rate_scale, speed2 = interpolate_pair(environment.present, place)
        rate_scale = rate_scale * binary.rate_scale
        slope_r, slope_p, ionization = slopes(
            rules, binary, hard, soft, r + step * mix_r, p + step * mix_p, rate_scale, speed2
        )
        store(scratch, 2 * stage, 0, slope_r)
        store(scratch, 2 * stage + 1, 0, slope_p)
        if stage == 0:
            fastest = np.maximum(np.abs(slope_r) * p, np.abs(slope_p) * r)
            step = np.minimum(_LARGEST_CHANGE * r * p / fastest, step)
            step = np.minimum(step, binary.end - time)
            near = (softness > 0.5) & (softness < 2.0 * SOFT_BOUNDARY)
            step = np.where(near, np.minimum(step, stride(environment, time)), step)
        if _TIMES[stage] == 1.0:
            end_speed2, end_scale = speed2, rate_scale
        change_r, error_r = change_r + _FIFTH[stage] * slope_r, error_r + _ERROR[stage] * slope_r
        change_p, error_p = change_p + _FIFTH[stage] * slope_p, error_p + _ERROR[stage] * slope_p
        hazard = hazard + _FIFTH[stage] * ionization
        error_hazard = error_hazard + _ERROR[stage] * ionization

    new_r, new_p = r + step * change_r, p + step * change_p
    # The merger time goes as r p^3.5.
    error = (np.abs(error_r) * new_p + 3.5 * np.abs(error_p) * new_r) / (new_r * new_p)
    certain = hard & (2.0 * left < binary.end - time)
    weight = np.where(
        certain, np.maximum(left / (time + left), _LEAST_WEIGHT), np.where(soft, _SOFT_WEIGHT, 1.0)
    )
    error_hazard = np.where(orbit.hazard_left < np.inf, 0.1 * np.abs(error_hazard), 0.0)
    error = (weight * error + error_hazard) * step * (1.0 / rules.tolerance)
    sound = (new_r > 0.0) & (new_p > 0.0) & (error < 1e30)
    error = np.where(sound, np.maximum(error, 1e-4), 1e3)
    next_step = step * np.maximum(_SAFETY * peters.power(error, -0.2), 0.2)
    accepted = error <= 1.0

    new_a = new_r * new_r
    new_softness = new_a * binary.softness * end_speed2
    crossed = accepted & ((hard ^ (new_softness <= 1.0)) | (soft ^ (new_softness > SOFT_BOUNDARY)))
    if np.any(crossed):
        rising = new_softness > softness
        boundary = np.where(hard | ~(soft | rising), 1.0, SOFT_BOUNDARY)
        reached = step * (boundary - softness) / (new_softness - softness)
        # How long the wrong regime can act before it costs one tolerance.
        strength = HARDENING * (4.0 + 7.0 * rules.growth.largest * new_a / new_p) + EJECTION
        grace = _NEGLIGIBLE * rules.tolerance / (end_scale * new_a * strength)
        finest = np.maximum(step * boundary / np.abs(new_softness - softness), time)
        grace = np.maximum(grace, _RESOLUTION * finest)
        overshot = crossed & (step - reached > grace)
        next_step = np.where(overshot, reached + 0.5 * grace, next_step)
        accepted = accepted & ~overshot

    arrived = np.where(step >= binary.end - time, binary.end, time + step)
    after = Orbit(
        np.where(accepted, arrived, time),
        np.where(accepted, new_r, r),
        np.where(accepted, np.minimum(new_p, new_a), p),
        np.where(accepted, orbit.hazard_left - step * hazard, orbit.hazard_left),
    )
    return after, next_step
