"""The merger rate with no simulation: that of a run from first principles, `conserved`.

Early binaries that are left alone merge at

    K = n (<m>^2 / m1 m2) (dP/dt) S

for n pairs in a volume, their chance dP/dt to merge, and the suppression S. The channels take it
from there.

PBHs under `cut` times a pair's lighter mass are too light to spoil it, and count as smooth matter.
So f_PBH, <m> and <m^2> in n, dP/dt and S are those of the heavier ones, and K is divided by the
square of their share of the mass.

Masses are in Msun, times in Myr and rates in Gpc^-3 yr^-1.
"""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from pbhdask.arguments import one_of, one_within
from pbhdask.channels.channel import Pairs
from pbhdask.channels.formation import pairs_per_volume, scales_of
from pbhdask.channels.halos import HaloEffects, shipped_effects
from pbhdask.channels.suppression import Neighbours
from pbhdask.errors import InputError, RangeWarning
from pbhdask.masses.function import MassFunction, pairs_of
from pbhdask.physics import merger_chance
from pbhdask.physics.constants import (
    FORMATION_REDSHIFT,
    HALO_START_REDSHIFT,
    USUAL_CUT,
    Array,
    Values,
)
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.even_grid import interpolate
from pbhdask.physics.formation import AnyScales, fluctuation_torque
from pbhdask.rates.channels import channel_densities
from pbhdask.registry import FORMATIONS, SUPPRESSIONS

HIGHEST_REDSHIFT, LEAST_FRACTION = 1000.0, 1e-8
_LOG_STEP = float(np.log1p(FORMATION_REDSHIFT)) / 8192
_HIGHER_CUT = 0.1
NOTABLE_CHANGE = 1.25
# Shares of light neighbours, under which the cut changes nothing, a few nodes do for a rate, and
# the cut cannot change a rate notably.
_NO_LIGHT_NEIGHBOURS, _FEW_LIGHT_NEIGHBOURS, _SOME_LIGHT_NEIGHBOURS = 3e-5, 0.01, 0.05
_WIDE_CELLS, _TIME_KNOTS = 192, 24
# Points at a time: few enough to stay in the processor's cache.
_BLOCK = 32_768


@lru_cache(maxsize=16)
def _ages(cosmology: Cosmology) -> Array:
    """From today back to formation, evenly in ln(1 + z). Interpolation is good to 4e-7."""
    return cosmology.age(np.expm1(_LOG_STEP * np.arange(8193)))


def _by_quadrature(scales: AnyScales, m1: Array, m2: Array, elapsed: Array) -> Array:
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
    cut: float = USUAL_CUT
    cosmology: Cosmology = PLANCK18

    @classmethod
    def of(
        cls,
        suppression: object,
        f_binaries: object,
        halos: object,
        formation: object,
        cut: object,
        dress: object = False,
    ) -> Self:
        for name, flag in (("halos", halos), ("dress", dress)):
            if not isinstance(flag, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {flag!r}")
        law = one_of(formation, "formation", FORMATIONS)
        if dress and law not in ("neighbours", "dressed"):
            raise InputError(f'the dress is the formation "dressed", so it cannot go with "{law}"')
        return cls(
            one_of(suppression, "suppression", SUPPRESSIONS),
            one_within(f_binaries, "f_binaries", 1e-8, 1),
            shipped_effects() if halos else None,
            "dressed" if dress else law,
            one_within(cut, "neighbour_cut", 0, 0.5),
        )

    def describe(self) -> str:
        return (
            f"suppression {self.suppression}, f_binaries {self.f_binaries:g}, halos "
            f"{'included' if self.halos else 'left out'}, neighbour_cut {self.cut:g}"
        ) + f", formation {self.formation}" * (self.formation != "neighbours")

    @property
    def at_other_cut(self) -> Self:
        """The cut is a judgement, so results are compared with those at another."""
        return replace(self, cut=_HIGHER_CUT if self.cut == USUAL_CUT else USUAL_CUT)

    def is_wide(self, function: MassFunction) -> bool:
        """Whether many pairs have neighbours under this cut, or under the usual one."""
        return function.light_share(max(self.cut, USUAL_CUT)) > _FEW_LIGHT_NEIGHBOURS

    def to_compare(self, function: MassFunction, m2: float | None = None) -> Self | None:
        """The rate at the other cut, unless it must be much the same, in all or up to this m2."""
        other = self.at_other_cut
        cut = max(self.cut, other.cut)
        light = function.light_share(cut) if m2 is None else function.number_below(cut * m2)
        return other if light > _SOME_LIGHT_NEIGHBOURS else None

    def warn_of_cut(self, what: str, values: Array, at_other_cut: Array) -> None:
        values, others = np.broadcast_arrays(
            *(np.maximum(x, 1e-300) for x in (values, at_other_cut))
        )
        change = np.ravel(np.log(others) - np.log(values))
        change = change[np.isfinite(change)]
        if np.abs(change).max(initial=0) > np.log(NOTABLE_CHANGE):
            factor = np.exp(np.clip(change[np.abs(change).argmax()], -700, 700))
            warnings.warn(
                f"the mass function is so wide that {what} depends on which light neighbours "
                f"count: with a neighbour_cut of {self.at_other_cut.cut:g} in place of "
                f"{self.cut:g}, it is {factor:.2g} times as large",
                RangeWarning,
                stacklevel=1,
            )

    def warn_of_halos(self, *functions: MassFunction) -> None:
        if self.halos and functions:
            # The means of the PBHs that count for most of the mass.
            least = (self.cut * one.mean * one.second_moment for one in functions)
            self.halos.warn_outside(
                [one.above(m)[1] for one, m in zip(functions, least, strict=True)]
            )

    def _neighbours(
        self, function: MassFunction, f_pbh: float, m2: Array
    ) -> tuple[Neighbours, Values]:
        """Those that count for each pair, and their share of the mass."""
        if function.number_below(self.cut * float(m2.max(initial=0))) <= _NO_LIGHT_NEIGHBOURS:
            return Neighbours(
                *map(m2.dtype.type, (f_pbh, function.mean, function.second_moment))
            ), 1.0
        share, mean, second_moment = function.above(self.cut * m2)
        return Neighbours(f_pbh * share, mean, second_moment), share

    def precision(self, function: MassFunction) -> type[np.floating]:
        """Single precision is three times as quick, and finer than the tables, where it fits."""
        low, high = function.edges[[0, -1]]
        fits = high > 1.1 * low and function.number_below(self.cut * high) < 1 - 1e-6
        return np.float32 if fits else np.float64

    def pairs(self, function: MassFunction, cells: int = _WIDE_CELLS) -> tuple[Array, Array, Array]:
        """The two masses and the share of psi psi, for a sum over the whole mass function."""
        nodes = function.cells(cells)[:2] if self.is_wide(function) else function.nodes()
        return pairs_of(*nodes)

    def orbits_today(
        self, function: MassFunction, f_pbh: float, m1: Array, m2: Array
    ) -> merger_chance.Contour:
        """Those with which the pairs that merge today were formed."""
        (own_f, mean, _), ages = self._neighbours(function, f_pbh, m2)[0], _ages(self.cosmology)
        scales = scales_of(self.formation, function, mean, own_f, self.cosmology)
        return merger_chance.Contour.of(scales, m1, m2, ages[0] - ages[-1])

    def by_channel(
        self,
        function: MassFunction,
        f_pbh: float,
        m1: Array,
        m2: Array,
        redshift: Array,
        *,
        exact: bool = False,
    ) -> dict[str, Array]:
        """Each channel's K, for masses and redshifts that broadcast, in the masses' precision.

        `exact` takes a column of pairs and a row of redshifts, and avoids the table of chances.
        """
        neighbours, share = self._neighbours(function, f_pbh, m2)
        (own_f, mean, _), cosmology, ages = neighbours, self.cosmology, _ages(self.cosmology)
        age = interpolate(ages, np.log(1 + redshift) * (1 / _LOG_STEP))
        scales = scales_of(self.formation, function, mean, own_f, cosmology)
        chance = _by_quadrature if exact else merger_chance.looked_up
        isolated = chance(scales, m1, m2, age - float(ages[-1]))
        isolated *= pairs_per_volume(own_f, mean, cosmology) / share**2 * (mean / m1) * (mean / m2)
        survival, torque = SUPPRESSIONS[self.suppression], fluctuation_torque(own_f, cosmology)
        isolated *= survival(m1 + m2, neighbours, age * float(1 / ages[0]), torque)
        in_halos = self.halos.at(redshift, neighbours) if self.halos else (1.0, 0.0, 0.0)
        pairs = Pairs(m1, m2, redshift, f_pbh, isolated, *in_halos)
        return channel_densities(pairs, self.f_binaries)

    def kernel(
        self,
        function: MassFunction,
        f_pbh: float,
        m1: Array,
        m2: Array,
        redshift: Array,
        *,
        exact: bool = False,
    ) -> Array:
        """The sum of `by_channel`."""
        first, *others = self.by_channel(function, f_pbh, m1, m2, redshift, exact=exact).values()
        return sum(others, first)

    def rate(
        self, function: MassFunction, f_pbh: float, redshift: Array, cells: int = _WIDE_CELLS
    ) -> Array:
        """R, at a flat array of redshifts. A wide mass function is summed over so many cells."""
        m1, m2, shares = self.pairs(function, cells)
        exact = not self.is_wide(function)
        knots, count = redshift, 1024 if exact else 128
        if len(redshift) > count:
            low, high = np.log1p([redshift.min(), redshift.max()])
            jump = HALO_START_REDSHIFT * np.array([1, 1 + 1e-9])
            knots = np.union1d(np.expm1(np.linspace(low, high, count)), jump)
        parts = [knots] if exact else knots[:, None]
        rate = np.concatenate(
            [
                shares @ self.kernel(function, f_pbh, m1[:, None], m2[:, None], z, exact=exact)
                for z in parts
            ]
        )
        if knots is redshift:
            return rate
        return np.exp(np.interp(np.log1p(redshift), np.log1p(knots), np.log(rate + 1e-300)))

    def effect_of_cut(self, function: MassFunction, f_pbh: float) -> float:
        """The greatest factor by which the cut changes the rate, or the mass that merges.

        Light pairs may keep up the rate while the heavy ones, which are observed, are all lost.
        """
        if not function.light_share(self.cut):
            return 1.0
        m1, m2, shares = self.pairs(function, cells=96)
        weights, pairs = shares * np.array([m1**0, m1 + m2]), (m1[:, None], m2[:, None])
        with_cut, without = (
            weights @ rate.kernel(function, f_pbh, *pairs, np.array([0.0, 3.0, 30.0])) + 1e-100
            for rate in (self, replace(self, cut=0.0))
        )
        return max((with_cut / without).ravel(), key=lambda factor: abs(np.log(factor)))

    def density(
        self, function: MassFunction, f_pbh: float, m1: Array, m2: Array, redshift: Array
    ) -> Array:
        """dR / dm1 dm2 = 2 psi(m1) psi(m2) K, for flat arrays. It is zero where m2 > m1."""
        least = np.interp(_NO_LIGHT_NEIGHBOURS, function.cumulative, function.edges)
        cut = np.flatnonzero(self.cut * m2 > least)
        if not 0 < len(cut) < len(m2) / 3:
            return self._density(function, f_pbh, m1, m2, redshift)
        # The others have the same neighbours, which is twice as quick.
        result = replace(self, cut=0.0)._density(function, f_pbh, m1, m2, redshift)
        result[cut] = self._density(function, f_pbh, m1[cut], m2[cut], redshift[cut])
        return result

    def _density(
        self, function: MassFunction, f_pbh: float, m1: Array, m2: Array, redshift: Array
    ) -> Array:
        low, high = function.edges[[0, -1]].tolist()
        precision, result = self.precision(function), np.empty(len(m1))
        for start in range(0, len(m1), _BLOCK):
            part = slice(start, start + _BLOCK)
            first, second = (mass[part].astype(precision).clip(low, high) for mass in (m1, m2))
            second = np.minimum(first, second)
            kernel = self.kernel(function, f_pbh, first, second, redshift[part].astype(precision))
            kernel = kernel * ((low <= m2[part]) & (m2[part] <= m1[part]) & (m1[part] <= high))
            result[part] = kernel * function.psi(first) * (2 * function.psi(second))
        return result
