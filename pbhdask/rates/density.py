"""The merger rate with no simulation: that of a run from first principles, `conserved`.

Early binaries that are left alone merge at

    K = n (<m>^2 / m1 m2) (dP/dt) S

for n pairs in a volume, their chance dP/dt to merge, and the suppression S. The channels take it
from there. Masses are in Msun, times in Myr and rates in Gpc^-3 yr^-1.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from pbhdask.arguments import one_of, one_within
from pbhdask.channels.channel import Pairs
from pbhdask.channels.formation import pairs_per_volume
from pbhdask.channels.halos import HaloEffects, shipped_effects
from pbhdask.channels.suppression import Neighbours
from pbhdask.errors import InputError
from pbhdask.masses.function import MassFunction, pairs_of
from pbhdask.physics import merger_chance
from pbhdask.physics.constants import FORMATION_REDSHIFT, HALO_START_REDSHIFT, Array
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.even_grid import interpolate
from pbhdask.physics.formation import Scales, fluctuation_torque
from pbhdask.rates.channels import channel_densities
from pbhdask.registry import FORMATIONS, SUPPRESSIONS

HIGHEST_REDSHIFT = 1000.0
_LOG_STEP = float(np.log1p(FORMATION_REDSHIFT)) / 8192
_TIME_KNOTS, _REDSHIFT_KNOTS = 24, 1024
# Points at a time: few enough to stay in the processor's cache.
_BLOCK = 32_768


@lru_cache(maxsize=16)
def _ages(cosmology: Cosmology) -> Array:
    """From today back to formation, evenly in ln(1 + z). Interpolation is good to 4e-7."""
    return cosmology.age(np.expm1(_LOG_STEP * np.arange(8193)))


def _by_quadrature(scales: Scales, m1: Array, m2: Array, elapsed: Array) -> Array:
    """dP/dt as (pair, time), to 0.04%. Lighter pairs merge from a longer range of ln j."""
    nodes = max(24, int(43 - 1.9 * np.log(np.mean(scales.mean_mass))))
    if len(elapsed) <= _TIME_KNOTS:
        return merger_chance.Contour.of(scales, m1, m2, elapsed, nodes).rate.sum(-1)
    from scipy.interpolate import CubicSpline

    knots = np.geomspace(elapsed.min(), 1.01 * elapsed.max(), _TIME_KNOTS)
    logs = np.log(np.maximum(_by_quadrature(scales, m1, m2, knots), 1e-300))
    return np.exp(CubicSpline(np.log(knots), logs, axis=1)(np.log(elapsed)))


@dataclass(frozen=True)
class RateDensity:
    suppression: str = "s1s2"
    f_binaries: float = 1.0
    halos: HaloEffects | None = None
    formation: str = "neighbours"
    cosmology: Cosmology = PLANCK18

    @classmethod
    def of(cls, suppression: object, f_binaries: object, halos: object, formation: object) -> Self:
        if not isinstance(halos, bool | np.bool_):
            raise InputError(f"halos must be True or False, not {halos!r}")
        return cls(
            one_of(suppression, "suppression", SUPPRESSIONS),
            one_within(f_binaries, "f_binaries", 1e-8, 1),
            shipped_effects() if halos else None,
            one_of(formation, "formation", FORMATIONS),
        )

    def warn_of_halos(self, function: MassFunction) -> None:
        if self.halos:
            self.halos.warn_outside(function.mean)

    def by_channel(
        self,
        function: MassFunction,
        f_pbh: float,
        m1: Array,
        m2: Array,
        redshift: Array,
        exact: bool = False,
    ) -> dict[str, Array]:
        """Each channel's K, for masses and redshifts that broadcast, in the masses' precision.

        `exact` takes a column of pairs and a row of redshifts, and avoids the table of chances.
        """
        whole = f_pbh, function.mean, function.second_moment
        neighbours = Neighbours(*map(m1.dtype.type, whole))
        f_pbh, mean = neighbours.f_pbh, neighbours.mean_mass
        ages, cosmology = _ages(self.cosmology), self.cosmology
        age = interpolate(ages, np.log(1 + redshift) * (1 / _LOG_STEP))
        chance = _by_quadrature if exact else merger_chance.looked_up
        scales, torque = (
            FORMATIONS[self.formation](mean, f_pbh, cosmology),
            fluctuation_torque(f_pbh, cosmology),
        )
        isolated = chance(scales, m1, m2, age - float(ages[-1]))
        isolated *= pairs_per_volume(f_pbh, mean, cosmology) * (mean / m1) * (mean / m2)
        isolated *= SUPPRESSIONS[self.suppression](
            m1 + m2, neighbours, age / float(ages[0]), torque
        )
        in_halos = self.halos.at(redshift, neighbours) if self.halos else (1.0, 0.0, 0.0)
        pairs = Pairs(m1, m2, redshift, float(whole[0]), isolated, *in_halos)
        return channel_densities(pairs, self.f_binaries)

    def kernel(
        self,
        function: MassFunction,
        f_pbh: float,
        m1: Array,
        m2: Array,
        redshift: Array,
        exact: bool = False,
    ) -> Array:
        """The sum of `by_channel`."""
        first, *others = self.by_channel(function, f_pbh, m1, m2, redshift, exact).values()
        return sum(others, first)

    def rate(self, function: MassFunction, f_pbh: float, redshift: Array) -> Array:
        """R, at a flat array of redshifts."""
        if len(redshift) > _REDSHIFT_KNOTS + 2:
            low, high = np.log1p([redshift.min(), redshift.max()])
            jump = HALO_START_REDSHIFT * np.array([1, 1 + 1e-9])
            knots = np.union1d(np.expm1(np.linspace(low, high, _REDSHIFT_KNOTS)), jump)
            logs = np.log(np.maximum(self.rate(function, f_pbh, knots), 1e-300))
            return np.exp(np.interp(np.log1p(redshift), np.log1p(knots), logs))
        m1, m2, shares = pairs_of(*function.nodes())
        return shares @ self.kernel(function, f_pbh, m1[:, None], m2[:, None], redshift, exact=True)

    def density(
        self, function: MassFunction, f_pbh: float, m1: Array, m2: Array, redshift: Array
    ) -> Array:
        """dR / dm1 dm2 = 2 psi(m1) psi(m2) K, for flat arrays. It is zero where m2 > m1."""
        low, high = function.edges[[0, -1]].tolist()
        # Single precision is three times as quick, and finer than the tables.
        precision = np.float32 if high > 1.1 * low else np.float64
        result = np.empty(len(m1))
        for start in range(0, len(m1), _BLOCK):
            part = slice(start, start + _BLOCK)
            first, second = (mass[part].astype(precision).clip(low, high) for mass in (m1, m2))
            kernel = self.kernel(function, f_pbh, first, second, redshift[part].astype(precision))
            kernel *= (low <= m2[part]) & (m2[part] <= m1[part]) & (m1[part] <= high)
            result[part] = kernel * function.psi(first) * (2 * function.psi(second))
        return result
