"""How much of the universe LIGO, Virgo and KAGRA have searched, for each pair of masses.

From 1 to 100 Msun this is the fit of Lorenzo-Medina & Dent (arXiv:2408.13383) to the
collaborations' injections, with the coefficients of their repository cbc_pdet at 7828e1e.
Below 1 Msun it is the search of Nitz & Wang (arXiv:2202.11024), which found nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pbhdask.physics.constants import Array, Values

CREDIT = "Lorenzo-Medina & Dent (arXiv:2408.13383); below 1 Msun, Nitz & Wang (arXiv:2202.11024)"
TRUSTED_MASSES = (1.0, 100.0)
LIGHTEST_SEARCHED = 0.1
LIGHTEST_INJECTED = 2.0
"""The fit for O3 is extrapolated below this mass."""
# Even in ln z, where the trapezoid rule converges fastest. No trusted pair is seen beyond.
REDSHIFTS = np.geomspace(2e-4, 3.5, 36)
REDSHIFT_WIDTHS = REDSHIFTS * np.log(REDSHIFTS[1] / REDSHIFTS[0])

# Equal masses in Msun, and the 90% limit on their rate in Gpc^-3 yr^-1.
_SUBSOLAR_MASSES = np.array([0.1, 0.2, 0.35, 0.5, 1.0])
_SUBSOLAR_RATES = np.array([4.03e5, 5.15e4, 1.14e4, 4370.0, 707.0])
_NONE_FOUND = np.log(10.0)
# For a heavier mass between these two, the search's limits are up to so many times weaker.
_UNEQUAL_MASSES, _UNEQUAL_LOSS = (7.0, 17.0), 2.4


def chirp_mass(m1: Array, m2: Array) -> Array:
    return (m1 * m2) ** 0.6 / (m1 + m2) ** 0.2


def _bump(log_mass: Array, centre: float, width: float) -> Array:
    return np.exp(np.maximum(-0.5 / width**2 * (log_mass - math.log(centre)) ** 2, -60.0))


@dataclass(frozen=True)
class ObservingRun:
    name: str
    years: float
    """From start to end. Down time is inside the chance of detection."""
    gps: tuple[int, int]
    reach: tuple[float, float, float]
    """D in Mpc, L and B."""
    ringdown: tuple[float, float, float]
    """C, mu and s: the reach that merger and ringdown add for heavy pairs."""
    asymmetry: tuple[float, float, float]
    """a0, a1 and a2."""
    fall: tuple[float, float]
    """gamma and delta."""
    plateau: tuple[float, float, float, float]
    """The greatest chance, and the depth, mass and width of its dip."""
    spin: tuple[float, float, float]
    """c0, c1 and c2: the reach gains a factor exp[(c0 + c1 M + c2 ln M) chi_eff]."""

    def chance_found(
        self, m1: Values, m2: Values, redshift: Values, distance: Values, chi_eff: Values = None
    ) -> Array:
        """With a false-alarm rate under 1 a year. Masses are at the source; distances in Gpc."""
        total, eta = (m1 + m2) * (1 + redshift), m1 * m2 / (m1 + m2) ** 2
        log_total = np.log(total)
        (scale, slope, decay), (a0, a1, a2) = self.reach, self.asymmetry
        shape = np.exp(-slope * log_total - decay * total)
        shape += self.ringdown[0] * _bump(log_total, *self.ringdown[1:])
        unequal = (1 - 4 * eta) * (a0 + total * (a1 + a2 * total))
        # The chirp mass to the power 5/6 is sqrt(eta) M^(5/6).
        midpoint = scale * np.sqrt(eta) * shape * np.exp(unequal + (5 / 6) * log_total)
        if chi_eff is not None:
            c0, c1, c2 = self.spin
            midpoint = midpoint * np.exp((c0 + c1 * total + c2 * log_total) * chi_eff)
        x, (gamma, delta) = 1e3 * distance / midpoint, self.fall
        log_odds = 2.05 * np.log(x) + gamma * (x - 1) + delta * (x * x - 1)
        plateau = self.plateau[0] * (1 - self.plateau[1] * _bump(log_total, *self.plateau[2:]))
        return plateau / (1 + np.exp(np.minimum(log_odds, 60.0)))


RUNS = (
    ObservingRun(
        "O3",
        0.91101,
        (1238166018, 1269363618),
        reach=(75.179, 5.4142e-3, 4.3096e-3),
        ringdown=(0.35274, 214.56, 0.90898),
        asymmetry=(-0.13900, -7.9309e-3, 1.9684e-5),
        fall=(-0.71401, 0.39805),
        plateau=(0.967, 0.55846, 415.38, 0.30930),
        spin=(-0.085397, 8.3637e-4, 0.076745),
    ),
    ObservingRun(
        "O4a",
        0.64898,
        (1368975618, 1389456018),
        reach=(83.405, -0.049017, 3.0899e-3),
        ringdown=(0.30526, 226.59, 0.83002),
        asymmetry=(-0.41248, -2.3575e-3, 1.0234e-6),
        fall=(-0.13178, 0.27621),
        plateau=(0.831, 0.97561, 1611.6, 1.0122),
        spin=(-0.052348, 8.3084e-4, 0.062815),
    ),
    ObservingRun(
        "O4b",
        0.80242,
        (1396796418, 1422118818),
        reach=(71.836, -0.055257, 3.0776e-3),
        ringdown=(0.31232, 240.96, 0.79292),
        asymmetry=(-0.38843, -2.4617e-3, 1.2443e-6),
        fall=(-0.19723, 0.19147),
        plateau=(0.887, 0.97561, 1828.7, 1.1486),
        spin=(-0.12647, 6.7081e-4, 0.084124),
    ),
)


@dataclass(frozen=True)
class Searches:
    """The selection of some observing runs, with one part for each."""

    runs: Sequence[ObservingRun] = RUNS
    chi_eff: float | None = None

    def years_found(self, m1: Array, m2: Array, redshift: Array, distance: Array) -> Array:
        """The fit runs away for heavy pairs, so a mass beyond 110 Msun counts as that mass."""
        held = (np.clip(mass, 1e-3, 1.1 * TRUSTED_MASSES[1]) for mass in (m1, m2))
        # Single precision is three times as quick.
        first, second, z, d = (x.astype(np.float32) for x in (*held, redshift, distance))
        return np.array(
            [run.years * run.chance_found(first, second, z, d, self.chi_eff) for run in self.runs]
        )


def is_trusted(m1: Array, m2: Array, margin: float = 0.0) -> np.ndarray:
    """Whether the fit holds for a pair, with a margin in ln m. m1 is the heavier."""
    low, high = TRUSTED_MASSES
    return (m2 >= low * np.exp(-margin)) & (m1 <= high * np.exp(margin))


def subsolar_volume_time(m1: Array, m2: Array, margin: float = 0.0) -> Array:
    """In Gpc^3 yr, all near z = 0. It is zero outside the chirp masses that have a limit."""
    equal_mass = np.log(chirp_mass(m1, m2) * 2**0.2)
    rate = np.exp(np.interp(equal_mass, np.log(_SUBSOLAR_MASSES), np.log(_SUBSOLAR_RATES)))
    searched = (m2 >= LIGHTEST_SEARCHED * np.exp(-margin)) & (equal_mass <= 0)
    rate *= np.where(m1 > _UNEQUAL_MASSES[0], _UNEQUAL_LOSS, 1.0)
    return np.where(searched & (m1 <= _UNEQUAL_MASSES[1]), _NONE_FOUND / rate, 0.0)
