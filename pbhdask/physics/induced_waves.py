"""Gravitational waves that curvature perturbations induce: Kohri & Terada, arXiv:1804.08577.

The kernel is that of pure radiation. A wave of wavenumber k, in 1/Mpc, comes from the two modes
uk and vk, where u, v = (t + 1 +- s) / 2.
"""

from collections.abc import Callable

import numpy as np

from pbhdask.physics.constants import Array
from pbhdask.physics.thermal_history import ENTROPY_DEGREES_TODAY, horizons

HZ_PER_WAVENUMBER = 1.546e-15
_PHOTONS_H2 = 2.473e-5
_RESONANCE = np.log(3) / 2
"""ln(1 + t) where the kernel has a logarithmic pole."""
_PANEL = 0.04
_T_RULE, _S_RULE = (
    (np.polynomial.legendre.leggauss(nodes) + np.array([[1], [0]])) / 2 for nodes in (4, 48)
)


def _kernel(t: Array, s: Array) -> Array:
    """[t (2 + t) (s^2 - 1) / (4uv)]^2 I2, where, with q = u^2 + v^2 - 3,

    I2 = (1/2) [3q / (4 u^3 v^3)]^2
         {[q ln|(3 - (u + v)^2) / (3 - s^2)| - 4uv]^2 + pi^2 q^2 [u + v > sqrt 3]}
    """
    uv, q = ((t + 1) ** 2 - s**2) / 4, ((t + 1) ** 2 + s**2) / 2 - 3
    logarithm = np.log(np.abs((3 - (t + 1) ** 2) / (3 - s**2)))
    braces = (q * logarithm - 4 * uv) ** 2 + (np.pi * q) ** 2 * (t + 1 > np.sqrt(3))
    return (t * (2 + t) * (s**2 - 1) / (4 * uv)) ** 2 * (3 * q / (4 * uv**3)) ** 2 * braces / 2


def at_formation(k: float, power: Callable[[Array], Array], low: float, high: float) -> float:
    """Omega_c, of a spectrum that is zero outside `low` to `high`.

    Omega_c = (1/12) Int_0^inf dt Int_-1^1 ds kernel P(uk) P(vk)
    """
    first, last = np.log(max(2 * low / k, 1)), np.log(2 * high / k)
    if last <= first + 1e-3 * (first == 0):  # Nearer to its end, rounding swamps the kernel.
        return 0.0
    closing_in = _RESONANCE + np.outer([-1, 1], _PANEL * 0.4 ** np.arange(14)).ravel()
    kinks = np.log([(low + high) / k, 2 * low / k + 1, max(2 * high / k - 1, 1)])
    edges = np.linspace(first, last, max(40, int((last - first) / _PANEL)))
    edges = np.union1d(edges, np.clip([_RESONANCE, *closing_in, *kinks], first, last))
    widths = np.diff(edges)[:, None]
    t = np.expm1(edges[:-1, None] + widths * _T_RULE[0]).reshape(-1, 1)
    widest = np.minimum(2 * high / k - t - 1, t + 1 - 2 * low / k).clip(0, 1)
    s = widest * _S_RULE[0]
    terms = _kernel(t, s) * power(k * (t + 1 + s) / 2) * power(k * (t + 1 - s) / 2)
    return float((widths * _T_RULE[1]).ravel() @ ((t + 1) * widest * terms) @ _S_RULE[1]) / 6


def today(frequencies: Array, power: Callable[[Array], Array], low: float, high: float) -> Array:
    """h^2 Omega = 2.473e-5 (g / 2) (3.931 / g_s)^(4/3) Omega_c, with g where a H = k."""
    k = frequencies / HZ_PER_WAVENUMBER
    entry = horizons(1 / k)
    dilution = _PHOTONS_H2 * entry.g / 2 * (ENTROPY_DEGREES_TODAY / entry.g_s) ** (4 / 3)
    return dilution * np.array([at_formation(one, power, low, high) for one in k])
