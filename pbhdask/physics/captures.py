"""Two-body captures in halos: Bird et al., arXiv:1603.00464; arXiv:2408.06515, Eqs. 7-18."""

import numpy as np

from pbhdask.physics.constants import C_LIGHT, Array, G, Values
from pbhdask.physics.cosmology import Cosmology
from pbhdask.physics.halo_history import nfw_mass
from pbhdask.physics.peters import power
from pbhdask.physics.shells import virial_radius

_PEAK_RADIUS = 2.1626
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def capture_rate(
    mass: Values, concentration: Values, redshift: Values, cosmology: Cosmology
) -> Array:
    """Captures per Myr in an NFW halo of mass M, made of PBHs of one mass m, which cancels.

        rate = (2 pi/3) rho_s^2 R_s^3 [1 - (1 + c)^-3] <sigma v> / m^2
        sigma = 4 pi (85 pi/3)^(2/7) G^2 m^2 c_light^(-10/7) v^(-18/7)
        P(v) ~ v^2 [exp(-v^2/v_d^2) - exp(-v_vir^2/v_d^2)], for relative speeds v < v_vir
        v_vir^2 = 2 G M / R_vir;      v_d^2 = (v_vir^2/2) (c/2.1626) g(2.1626)/g(c)

    c is the concentration, R_s = R_vir/c, rho_s = M / [4 pi R_s^3 g(c)], and g is `nfw_mass`.
    """
    radius, c = virial_radius(mass, redshift, cosmology), np.asarray(concentration)
    escape = np.sqrt(2 * G * mass / radius)
    # (v_d / v_vir)^2.
    width = (c * nfw_mass(_PEAK_RADIUS) / (2 * _PEAK_RADIUS * nfw_mass(c)))[..., None]
    # v / v_vir = s^7 takes the fractional power out of the integrand.
    s = (_NODES + 1) / 2
    speed = s**7
    probability = _WEIGHTS * s**6 * speed**2 * (np.exp(-(speed**2) / width) - np.exp(-1 / width))
    mean_power = (probability @ speed ** (-11 / 7)) / probability.sum(-1) * escape ** (-11 / 7)
    cross_section = 4 * np.pi * (85 * np.pi / 3) ** (2 / 7) * G**2 * C_LIGHT ** (-10 / 7)
    volume = (radius / c) ** 3
    density = mass / (4 * np.pi * volume * nfw_mass(c))
    return 2 * np.pi / 3 * density**2 * volume * (1 - (1 + c) ** -3.0) * cross_section * mean_power


def unequal_mass_factor(m1: Values, m2: Values) -> Array:
    """[(m1 + m2)^2 / (4 m1 m2)]^(5/7): the gain over equal masses. Average it over psi1 psi2."""
    return power((m1 + m2) ** 2 / (4 * m1 * m2), 5 / 7)
