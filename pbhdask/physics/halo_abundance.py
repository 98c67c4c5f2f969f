"""How many halos there are: M^2 (dn/dM) / rho_m = f(nu) |d ln sigma / d ln M|, nu = 1.686/sigma.

hmf gives the variance of today's linear density field. Its growth factor differs between
versions, so the cosmology's own, D, takes that variance back in time.
"""

from functools import lru_cache

import numpy as np

from pbhdask.physics import universe_tables
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.fits import Fit

COLLAPSE_THRESHOLD = 1.686
HEAVIEST_HALO = 1e15


@lru_cache(maxsize=16)
def _variance_today(cosmology: Cosmology) -> tuple[Array, Array, Array]:
    """ln(M / Msun), ln sigma, and |d ln sigma / d ln M|."""
    if cosmology == PLANCK18:
        table = universe_tables.shipped()
    else:
        table = universe_tables.variance(cosmology.astropy, cosmology.sigma_8, cosmology.n_s)
    return table["log_mass"], table["log_sigma"], table["slope"]


def sigma(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """sigma(M, 0) D(z): the rms linear density contrast in spheres of mass M, in Msun."""
    log_mass, log_sigma, _ = _variance_today(cosmology)
    return np.exp(np.interp(np.log(mass), log_mass, log_sigma)) * cosmology.growth_factor(redshift)


def _peak_and_slope(mass: Values, redshift: Values, cosmology: Cosmology) -> tuple[Values, Values]:
    log_mass, _, slope = _variance_today(cosmology)
    peak = COLLAPSE_THRESHOLD / sigma(mass, redshift, cosmology)
    return peak, np.interp(np.log(mass), log_mass, slope)


def press_schechter(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """With f = sqrt(2/pi) nu exp(-nu^2/2): Aljaf & Cholis, arXiv:2512.12227, Appendix B."""
    peak, slope = _peak_and_slope(mass, redshift, cosmology)
    return np.sqrt(2 / np.pi) * peak * np.exp(-(peak**2) / 2) * slope


def sheth_tormen(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """Sheth & Tormen, astro-ph/9901122, with x = 0.707 nu^2.

    f = 0.3222 sqrt(2 x/pi) (1 + x^-0.3) exp(-x/2)
    """
    peak, slope = _peak_and_slope(mass, redshift, cosmology)
    scaled = 0.707 * peak**2
    return 0.3222 * np.sqrt(2 * scaled / np.pi) * (1 + scaled**-0.3) * np.exp(-scaled / 2) * slope


HALO_MASS_FUNCTIONS = {
    "press_schechter": Fit(press_schechter, "Press & Schechter's mass function"),
    "sheth_tormen": Fit(sheth_tormen, "Sheth & Tormen's mass function", (1e11, 1e15), 4.0),
}
