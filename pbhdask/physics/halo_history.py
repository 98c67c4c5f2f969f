"""A halo's concentration c at each mass M and redshift z, and its mass from M0 today."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from pbhdask.physics.constants import Array, Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.fits import Fit
from pbhdask.physics.halo_abundance import COLLAPSE_THRESHOLD, sigma

Concentration = Callable[[Values, Values], Array]


def nfw_mass(x: Values) -> Array:
    """g(x) = ln(1 + x) - x/(1 + x): the NFW mass within x scale radii, over 4 pi rho_s R_s^3."""
    return np.log1p(x) - x / (1 + x)


def ludlow_concentration(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """Ludlow et al., arXiv:1601.02624, Appendix C, with u = 1 + z and xi = 1e10 Msun/(h M).

    c = 3.395 u^-0.215 r^-low [1 + r^(1/width)]^(-width (high - low))
    r = 1.686 / [sigma0(xi) p(u)], where sigma0, p, width, low and high are their fits
    """
    u = 1 + np.asarray(redshift)
    # The polynomial turns negative at z = 7.8, so past u = 7 it falls as 1/u.
    fitted = np.minimum(u, 7.0)
    p = np.polyval([-0.00348, 0.0557, -0.210, -0.564, 4.135], fitted) * fitted / u
    xi = 1e10 / (cosmology.h * mass)
    sigma0 = 22.26 * xi**0.292 / (1 + 1.53 * xi**0.275 + 3.36 * xi**0.198)
    r = COLLAPSE_THRESHOLD / (sigma0 * p)
    width, low, high = 0.307 * u**0.540, 0.628 * u**-0.047, 0.317 * u**-0.893
    return 3.395 * u**-0.215 * r**-low * (1 + r ** (1 / width)) ** (-width * (high - low))


@cache
def _colossus_cosmology(cosmology: Cosmology) -> Any:
    from colossus.cosmology import cosmology as colossus

    return colossus.Cosmology(
        name="pbhdask",
        H0=100 * cosmology.h,
        Om0=cosmology.omega_m,
        Ob0=cosmology.omega_b,
        sigma8=cosmology.sigma_8,
        ns=cosmology.n_s,
        persistence="",
    )


def prada_concentration(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """Prada et al., arXiv:1104.5130, from colossus."""
    from colossus.cosmology import cosmology as colossus
    from colossus.halo.concentration import modelPrada12

    users_cosmology = colossus.current_cosmo
    colossus.setCurrent(_colossus_cosmology(cosmology))
    try:
        concentration = modelPrada12(*np.broadcast_arrays(mass * cosmology.h, redshift))
    finally:
        colossus.setCurrent(users_cosmology)
    # The fit's upturn diverges for peaks so rare that no such halo exists.
    return np.minimum(concentration, 1e3)


def _grown(mass_today: float, redshift: Values, alpha: float, beta: float) -> Array:
    """M(z) = M0 (1 + z)^alpha exp(beta z)."""
    return mass_today * (1 + redshift) ** alpha * np.exp(beta * redshift)


def correa_mass(
    mass_today: float, redshift: Values, concentration: Concentration, cosmology: Cosmology
) -> Array:
    """Correa et al., arXiv:1501.04382, Appendix C: growth that follows today's concentration.

    (1 + z2)^3 = [(200/798) c^3 g(1)/g(c) - (1 - Omega_m)] / Omega_m, at the assembly redshift z2
    beta = -3/(1 + z2);      alpha = [ln(g(1)/g(c)) - beta z2] / ln(1 + z2)
    """
    c = float(np.ravel(concentration(np.array([mass_today]), np.zeros(1)))[0])
    core, matter = nfw_mass(1.0) / nfw_mass(c), cosmology.omega_m
    assembly = np.cbrt(200 / 798 * c**3 * core / matter - (1 - matter) / matter) - 1
    beta = -3 / (1 + assembly)
    return _grown(mass_today, redshift, (np.log(core) - beta * assembly) / np.log1p(assembly), beta)


def correa_eps_mass(
    mass_today: float, redshift: Values, concentration: Concentration, cosmology: Cosmology
) -> Array:
    """Correa et al., arXiv:1409.5228: growth from extended Press-Schechter theory.

    beta = -[sigma^2(M0/q) - sigma^2(M0)]^(-1/2), where q = 4.137 z_f^-0.9476 and z_f(M0) is a fit
    alpha = -beta [1.686 sqrt(2/pi) dD/dz + 1], for the growth factor D today
    """
    formation_redshift = np.polyval([-0.0064, 0.0237, 1.8837], np.log10(mass_today))
    progenitor = mass_today / (4.137 * formation_redshift**-0.9476)
    variances = sigma(np.array([mass_today, progenitor]), 0.0, cosmology) ** 2
    pace = float(variances[1] - variances[0]) ** -0.5
    growth_slope = float(cosmology.growth_factor(0.02) - 1) / 0.02
    alpha = pace * (COLLAPSE_THRESHOLD * np.sqrt(2 / np.pi) * growth_slope + 1)
    return _grown(mass_today, redshift, alpha, -pace)


CONCENTRATIONS = {
    "ludlow": Fit(
        ludlow_concentration, "Ludlow et al.'s concentration", last_redshift=6.0, made_for=PLANCK18
    ),
    "prada": Fit(prada_concentration, "Prada et al.'s concentration", (1e10, 1e15), 10.0),
}
ACCRETION_HISTORIES = {
    "correa": Fit(correa_mass, "Correa et al.'s accretion history", made_for=PLANCK18),
    "correa_eps": Fit(correa_eps_mass, "Correa et al.'s analytic accretion history", (1e8, 1e15)),
}
