"""How many halos there are, from hmf. Little h enters and leaves in this file."""

import warnings
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from pbhdask.physics import cosmology
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.fits import Fit

COLLAPSE_THRESHOLD = 1.686
HEAVIEST_HALO = 1e15


@cache
def _calculator(model: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # hmf's own imports warn of deprecations.
        import hmf

        return hmf.MassFunction(
            Mmin=-0.5,
            Mmax=16.5,
            dlog10m=0.025,
            lnk_min=-12,
            lnk_max=14,
            dlnk=0.02,
            hmf_model=model,
            delta_c=COLLAPSE_THRESHOLD,
            transfer_model="EH",
            cosmo_model=cosmology.COSMOLOGY,
            sigma_8=cosmology.SIGMA_8,
            n=cosmology.SPECTRAL_INDEX,
        )


@lru_cache(maxsize=256)
def _log_table(model: str, quantity: str, redshift: float) -> tuple[Array, Array]:
    calculator = _calculator(model)
    calculator.update(z=redshift)
    return np.log(calculator.m), np.log(np.maximum(getattr(calculator, quantity), 1e-300))


def _tabulated(model: str, quantity: str, mass: Values, redshift: float) -> Array:
    table = _log_table(model, quantity, float(redshift))
    return np.exp(np.interp(np.log(mass * cosmology.LITTLE_H), *table))


def sigma(mass: Values, redshift: float = 0.0) -> Array:
    """The rms linear density contrast in spheres of this mass, in Msun."""
    return _tabulated("PS", "sigma", mass, redshift)


def _mass_fraction(model: str, mass: Values, redshift: float) -> Array:
    """M^2 dn/dM over rho_m: the fraction of matter in halos, per unit ln M."""
    density = _tabulated(model, "dndlnm", mass, redshift) * (cosmology.LITTLE_H / 1e6) ** 3
    return mass * density / cosmology.MATTER_DENSITY


HALO_MASS_FUNCTIONS = {
    "press_schechter": Fit(partial(_mass_fraction, "PS"), "Press & Schechter's mass function"),
    "sheth_tormen": Fit(
        partial(_mass_fraction, "ST"), "Sheth & Tormen's mass function", (1e11, 1e15), 4.0
    ),
}
