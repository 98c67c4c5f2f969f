"""The radiation era, at the moment when a comoving radius r = c / (a H) enters the horizon.

    rho = (pi^2 / 30) g T^4        H^2 = 8 pi G rho / 3        a = (3.931 / g_s)^(1/3) T0 / T

g and g_s, the degrees of freedom in energy and in entropy, are those of the Standard Model from
Borsanyi et al., arXiv:1606.07494, and are held beyond the ends of their table. Radii are in Mpc.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbhdask.physics.constants import C_SI, GM_SUN_SI, PARSEC_IN_M, Array

RADIATION_PHI = 2 / 3
ENTROPY_DEGREES_TODAY = 3.931
HEAVIEST_HORIZON = 1e5
"""In Msun. A heavier horizon is colder than 1 MeV, where the table of g ends."""

_MPC_IN_M = 1e6 * PARSEC_IN_M
_G_SI, _HBAR_SI, _MEV_IN_J = 6.6743e-11, 1.054571817e-34, 1.602176634e-13
_T0_IN_MEV = 2.7255 * 8.617333262e-11
_OMEGA_DM_H2 = 0.120
# log10(T / MeV), g, and g / g_s.
_DEGREES = np.array(
    [
        (0.00, 10.71, 1.00228),
        (0.50, 10.74, 1.00029),
        (1.00, 10.76, 1.00048),
        (1.25, 11.09, 1.00505),
        (1.60, 13.68, 1.02159),
        (2.00, 17.61, 1.02324),
        (2.15, 24.07, 1.05423),
        (2.20, 29.84, 1.07578),
        (2.40, 47.83, 1.06118),
        (2.50, 53.04, 1.04690),
        (3.00, 73.48, 1.01778),
        (4.00, 83.10, 1.00123),
        (4.30, 85.56, 1.00389),
        (4.60, 91.97, 1.00887),
        (5.00, 102.17, 1.00750),
        (5.45, 104.98, 1.00023),
    ]
)
# Below this, in MeV, neutrinos have decoupled, and g / g_s no longer gives the pressure.
_DECOUPLING = 1.5


class Horizons(NamedTuple):
    mass: Array
    """M_H = c^3 / (2 G H), in Msun."""
    boost: Array
    """B = rho a^3 / rho_DM,0: the f_PBH that the collapse of every horizon would give."""
    phi: Array
    """The potential over the curvature perturbation, outside the horizon."""
    g: Array
    g_s: Array


def _phi(log_mass: Array, w: Array) -> Array:
    """dPhi/dln M_H = 1 - Phi (5 + 3w) / (3 + 3w), from 2/3, by its integrating factor."""

    def integral(values: Array) -> Array:
        return np.append(0, np.cumsum(np.diff(log_mass) * (values[1:] + values[:-1]) / 2))

    decay = (5 + 3 * w) / (3 + 3 * w)
    factor = np.exp(integral(decay))
    return RADIATION_PHI + integral(factor * (1 - RADIATION_PHI * decay)) / factor


@cache
def _history() -> tuple[Array, Array]:
    """Rising ln r, and the logarithm of each field of `Horizons` there."""
    from scipy.interpolate import CubicSpline

    # Beyond the table all is a power law of r, so a few rows reach far.
    log_t = np.concatenate([[60.0, 7.0], np.linspace(6, -3, 4501), [-60.0]])
    spline = CubicSpline(_DEGREES[:, 0], _DEGREES[:, 1:])
    g, ratio = spline(log_t.clip(*_DEGREES[[0, -1], 0])).T
    temperature, g_s = 10**log_t, g / ratio
    rho = np.pi**2 / 30 * g * (temperature * _MEV_IN_J / _HBAR_SI / C_SI) ** 4 * _HBAR_SI / C_SI
    hubble = np.sqrt(8 * np.pi * _G_SI / 3) * np.sqrt(rho)
    scale = (ENTROPY_DEGREES_TODAY / g_s) ** (1 / 3) * _T0_IN_MEV / temperature
    dark_matter = _OMEGA_DM_H2 * 3 * (1e5 / _MPC_IN_M) ** 2 / (8 * np.pi * _G_SI)
    mass = C_SI**3 / (2 * GM_SUN_SI * hubble)
    w = np.where(temperature < _DECOUPLING, 1 / 3, 4 / (3 * ratio) - 1)
    phi = np.full_like(w, RADIATION_PHI)
    phi[2:-1] = _phi(np.log(mass[2:-1]), w[2:-1])
    fields = mass, rho * scale**3 / dark_matter, phi, g, g_s
    return np.log(C_SI / (scale * hubble) / _MPC_IN_M), np.log(fields)


def horizons(radius: Array) -> Horizons:
    log_radii, fields = _history()
    return Horizons(*(np.exp(np.interp(np.log(radius), log_radii, field)) for field in fields))
