"""The population of astrophysical black holes, after GWTC-4.0's Broken Power Law + 2 Peaks.

    R = R(0) (1 + z)^kappa p(m1) m2^beta S(m2) / Int_0^m1 m^beta S(m) dm

Masses are at the source, in Msun, and m1 >= m2. Each mass has its own S.
"""

import math
from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import Values

HEAVIEST = 300.0
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Population(NamedTuple):
    alpha_1: Values
    alpha_2: Values
    break_mass: Values
    m_max: Values
    lam_1: Values
    mu_1: Values
    sigma_1: Values
    lam_2: Values
    mu_2: Values
    sigma_2: Values
    m_min_1: Values
    delta_1: Values
    beta: Values
    m_min_2: Values
    delta_2: Values
    kappa: Values


def smoothing(mass: Values, m_min: Values, delta: Values) -> Values:
    """S = 1 / [1 + exp(1 / x + 1 / (x - 1))] for 0 < x = (m - m_min) / delta < 1.

    It is 0 below, and 1 above.
    """
    x = np.minimum(np.maximum((mass - m_min) / delta, 0.03), 0.97)
    return np.where(x > 0.031, 1 / (1 + np.exp(1 / x + 1 / (x - 1))), 0.0)


def normal(value: Values, mean: Values, width: Values) -> Values:
    """The normal density. The floor keeps it within single precision."""
    x = (value - mean) / width
    return np.exp(np.maximum(-0.5 * x * x, -50.0)) / (_ROOT_TWO_PI * width)


def _area_of_power(alpha: float, low: float, high: float) -> float:
    """Int x^-alpha dx, from `low` to `high`."""
    rise, span = 1 - alpha, math.log(high / low)
    return low**rise * (math.expm1(rise * span) / rise if rise else span)


def _area_of_peak(mu: float, sigma: float, m_min: float) -> float:
    return 0.5 * math.erfc((m_min - mu) / (math.sqrt(2) * sigma))


def heights(of: Population) -> tuple[float, float, float]:
    """The factors that give the power law and the two peaks their shares, above m_min."""
    low, high = of.m_min_1 / of.break_mass, of.m_max / of.break_mass
    area = _area_of_power(of.alpha_1, low, 1.0) + _area_of_power(of.alpha_2, 1.0, high)
    return (
        max(1 - of.lam_1 - of.lam_2, 0.0) / (area * of.break_mass),
        of.lam_1 / _area_of_peak(of.mu_1, of.sigma_1, of.m_min_1),
        of.lam_2 / _area_of_peak(of.mu_2, of.sigma_2, of.m_min_1),
    )


def primary(mass: Values, of: Population, heights: tuple[Values, Values, Values]) -> Values:
    """p(m1) = [(1 - lam1 - lam2) power law + lam1 normal 1 + lam2 normal 2] S(m1).

    The power law goes as m^-alpha1 up to the break, and as m^-alpha2 from there to m_max.
    """
    slope: Values = np.where(mass < of.break_mass, of.alpha_1, of.alpha_2)
    power = np.where(mass < of.m_max, np.exp(-slope * np.log(mass / of.break_mass)), 0.0)
    first, second = normal(mass, of.mu_1, of.sigma_1), normal(mass, of.mu_2, of.sigma_2)
    mixture = heights[0] * power + heights[1] * first + heights[2] * second
    return mixture * smoothing(mass, of.m_min_1, of.delta_1)


def secondary(mass: Values, of: Population) -> Values:
    """m2^beta S(m2), with the mass in units of 20 Msun."""
    return np.exp(of.beta * np.log(mass / 20)) * smoothing(mass, of.m_min_2, of.delta_2)


def evolution(log_stretch: Values, of: Population) -> Values:
    """(1 + z)^kappa, from ln(1 + z)."""
    return np.exp(of.kappa * log_stretch)
