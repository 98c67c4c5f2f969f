"""The analytic rate of early binaries and its suppression (Hutsi et al., arXiv:2012.02786).

| Symbol  | Meaning                                                  |
|---------|----------------------------------------------------------|
| f       | f_PBH                                                    |
| M, eta  | m1 + m2 in Msun, and m1 m2 / M^2                         |
| w       | <m^2> / <m>^2, with means by number                      |
| sigma_M | the rms density contrast of matter at equality, 0.004    |
| t / t0  | the age of the universe, over its present age            |
"""

from functools import cache, lru_cache

import numpy as np

from pbhdask.physics.constants import Array, Values
from pbhdask.physics.even_grid import interpolate

_MATTER_FLUCTUATION = 0.004


def unsuppressed_rate(m1: Values, m2: Values, f_pbh: float, age_fraction: Values) -> Array:
    """Eq. 2.1, per psi psi: R0 = 1.6e6 f^(53/37) (eta t / t0)^(-34/37) M^(-32/37) Gpc^-3 yr^-1."""
    total = np.add(m1, m2)
    eta = np.multiply(m1, m2) / total**2
    return 1.6e6 * f_pbh ** (53 / 37) * (eta * age_fraction) ** (-34 / 37) * total ** (-32 / 37)


def early_suppression(total_over_mean: Values, f_pbh: Values, second_moment: Values = 1.0) -> Array:
    """Disruption by neighbours and by matter fluctuations, soon after formation.

    S1 = 1.42 [w / (N + C) + sigma_M^2 / f^2]^(-21/74) exp(-N),  N = (M / <m>) f / (f + sigma_M)
    """
    contrast = (f_pbh / _MATTER_FLUCTUATION) ** 2
    neighbours = np.asarray(total_over_mean) * (f_pbh / (f_pbh + _MATTER_FLUCTUATION))
    least: Values
    if np.ndim(contrast):  # Tricomi's function is too slow for many values.
        least = np.exp(interpolate(_least_neighbours_table(), (np.log(contrast) + 28) * 20))
    else:
        least = _least_neighbours(float(contrast))
    variance = second_moment / (neighbours + second_moment * least) + 1 / contrast
    return 1.42 * np.exp(-21 / 74 * np.log(variance) - neighbours)


@lru_cache(maxsize=256)
def _least_neighbours(contrast: float) -> float:
    """Eq. A.5, for s = f^2 / sigma_M^2 and Tricomi's function U.

    C / w = s / {[Gamma(29/37) / sqrt(pi) U(21/74, 1/2, 5 s / 6)]^(-74/21) - 1}
    """
    from scipy.special import gamma, hyperu

    tricomi = gamma(29 / 37) / np.sqrt(np.pi) * hyperu(21 / 74, 0.5, 5 * contrast / 6)
    # The fit's limit as f_pbh vanishes is 0, which rounding would turn into 0 / 0.
    return float(contrast / max(tricomi ** (-74 / 21) - 1, 1e-12))


@cache
def _least_neighbours_table() -> Array:
    """ln(C / w), in 20 steps for each unit of ln s from -28."""
    return np.log([_least_neighbours(s) for s in np.exp(np.arange(800) / 20 - 28).tolist()])


def torque_suppression(fluctuation_torque: Values) -> Values:
    """(1 + sigma_eq^2 / f^2)^(21/74): the factor by which matter fluctuations lower the rate."""
    return (1 + fluctuation_torque**2) ** (21 / 74)


def late_suppression(f_pbh: Values, age_fraction: Values) -> Array:
    """Disruption in the clusters that PBHs form early.

    S2 = min[1, 9.6e-3 x^-0.65 exp(0.03 ln^2 x)],  x = f (t / t0)^0.44
    """
    # Far below the corner at x = 0.003, the fit is over 1 and would only overflow.
    log_x = np.log(np.maximum(f_pbh, 1e-9)) + 0.44 * np.log(age_fraction)
    return (9.6e-3 * np.exp(log_x * (0.03 * log_x - 0.65))).clip(0.0, 1.0)


def analytic_rate(
    masses: Array, number: Array, f_pbh: float, age_fraction: Values, mean: float | None = None
) -> Array:
    """R0 S1 S2, for these fractions by number. `mean` replaces their own <m> in N."""
    own_mean = float(number @ masses)
    psi, second_moment = number * masses / own_mean, float(number @ masses**2) / own_mean**2
    early = early_suppression(
        np.add.outer(masses, masses) / (mean or own_mean), f_pbh, second_moment
    )
    today = psi @ (unsuppressed_rate(masses[:, None], masses, f_pbh, 1.0) * early) @ psi
    history = unsuppressed_rate(1, 1, 1, age_fraction) / unsuppressed_rate(1, 1, 1, 1.0)
    return today * history * late_suppression(f_pbh, age_fraction)
