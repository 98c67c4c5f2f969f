"""Constants in Msun, pc and Myr.

They are written out because importing astropy takes every worker a second. A test holds them
to astropy's values.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array = NDArray[np.float64]
else:  # Checking a study needs these constants, and must not wait for numpy.
    Array = Any
# A number, an array, or the SIMD lanes of a kernel.
Values = Any

PARSEC_IN_M = 3.0856775814913674e16
MYR_IN_S = 3.15576e13
GM_SUN_SI = 1.3271244e20
C_SI = 299_792_458.0

G = GM_SUN_SI * MYR_IN_S**2 / PARSEC_IN_M**3
C_LIGHT = C_SI * MYR_IN_S / PARSEC_IN_M
KM_PER_S = 1e3 * MYR_IN_S / PARSEC_IN_M
SUN_IN_S = GM_SUN_SI / C_SI**3

YEARS_PER_MYR = 1e6
# From pc^-3 Myr^-1 to Gpc^-3 yr^-1.
RATE_UNIT = 1e27 / YEARS_PER_MYR

PLANCK_2018 = {
    "h": 0.6766,
    "omega_m": 0.30966,
    "omega_b": 0.04897,
    "sigma_8": 0.8102,
    "n_s": 0.9665,
}

PBH_MASS_RANGE = (1e-6, 1e6)
USUAL_CUT = 0.01
"""PBHs under this share of a pair's lighter mass cannot spoil the pair."""
FORMATION_REDSHIFT = 3400.0
HALO_START_REDSHIFT = 12.0
