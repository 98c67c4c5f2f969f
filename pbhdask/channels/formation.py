"""Laws of formation, and the binaries that one of them makes of a mass function.

A law takes the mean mass in Msun, f_pbh and the cosmology, and gives the `Scales` of the orbits.
Where no scales can describe them, it gives them `Reshaped`, and is then for one mass only.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhdask.errors import InputError
from pbhdask.masses.function import MassFunction
from pbhdask.physics.constants import RATE_UNIT, Array, Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.dress import dressed_scales
from pbhdask.physics.formation import AnyScales, Reshaped, Scales, neighbour_scales
from pbhdask.physics.merger_chance import Contour, kept_share, merged_by
from pbhdask.registry import FORMATIONS

_PAIR_GRID = 25

FORMATIONS["neighbours"] = neighbour_scales
FORMATIONS["dressed"] = dressed_scales


def scales_of(
    law: str, function: MassFunction, mean_mass: Values, f_pbh: Values, cosmology: Cosmology
) -> AnyScales:
    """The mean mass and f_pbh are those of the PBHs that count, which may differ by pair."""
    if np.ndim(mean_mass):  # A law for one mass need not take arrays, so ask it first with one.
        scales_of(law, function, function.mean, 1.0, cosmology)
    scales = FORMATIONS[law](mean_mass, f_pbh, cosmology)
    if isinstance(scales, Reshaped) and function.extended:
        raise InputError(
            f'the formation "{law}" is for PBHs of one mass, and this mass function is extended'
        )
    return scales


def pairs_per_volume(f_pbh: Values, mean_mass: Values, cosmology: Cosmology) -> Values:
    """n = f_PBH rho_DM / (2 <m>). Times a chance per Myr, it is a rate in Gpc^-3 yr^-1."""
    return RATE_UNIT * cosmology.dark_matter_density * f_pbh / (2 * mean_mass)


@dataclass(frozen=True, eq=False)
class Formation:
    """The orbits that a run draws. Probabilities are per kept binary.

    With `first_principles`, pairs that decouple after equality are dropped, and what is dropped
    lowers the number of binaries. Without it, pairs wider than 1 pc are dropped and replaced.
    """

    mass_function: MassFunction
    f_pbh: float = 1.0
    first_principles: bool = False
    cosmology: Cosmology = PLANCK18
    law: str = "neighbours"

    @cached_property
    def scales(self) -> AnyScales:
        function = self.mass_function
        scales = scales_of(self.law, function, function.mean, self.f_pbh, self.cosmology)
        if isinstance(scales, Reshaped):
            if not self.first_principles:
                raise InputError(
                    f'pbh.formation = "{self.law}" needs pbh.abundance = "formation": a rescaled '
                    "run forms its binaries at f_pbh = 1, where all dark matter is PBHs"
                )
            return scales
        scales = Scales(*map(float, scales))
        return scales if self.first_principles else scales._replace(decoupling_limit=0.0)

    @cached_property
    def kept(self) -> float:
        """The fraction of all pairs that passes the cuts."""
        return float(self._over_pairs(lambda m1, m2: kept_share(self.scales, m1, m2)).sum())

    @property
    def binaries_per_pair(self) -> float:
        return self.kept if self.first_principles else 1.0

    def contour(self, m1: Values, m2: Values, elapsed: Values, nodes: int = 64) -> Contour:
        return Contour.of(self.scales, m1, m2, elapsed, nodes)

    def pair_rates(self, elapsed: Array) -> Array:
        """dP/dt in 1/Myr for each ordered pair of mass cells: (cell, cell, time)."""
        rates = self._over_pairs(lambda m1, m2: self.contour(m1, m2, elapsed).rate.sum(-1))
        return rates / self.kept

    def merged_fraction(self, elapsed: Array) -> Array:
        """P: the fraction that has merged alone."""
        merged = self._over_pairs(lambda m1, m2: merged_by(self.scales, m1, m2, elapsed))
        return merged.sum((0, 1)) / self.kept

    def _over_pairs(self, function: Callable[[Array, Array], Array]) -> Array:
        """A function of the two masses times the pair's probability: (cell, cell, anything).

        The function is close to a power law, so it is evaluated on a coarse grid of masses.
        """
        from scipy.interpolate import CubicSpline

        masses, fractions = self.mass_function.masses, self.mass_function.fractions
        if len(masses) == 1:
            return function(masses[:, None], masses[:, None])[None]
        grid = np.geomspace(masses[0], masses[-1], _PAIR_GRID)
        first, second = np.triu_indices(_PAIR_GRID)
        upper = function(grid[first, None], grid[second, None])
        values = np.empty((_PAIR_GRID, _PAIR_GRID, upper.shape[-1]))
        values[first, second] = values[second, first] = upper
        spline = CubicSpline(np.log(grid), np.eye(_PAIR_GRID))(np.log(masses))

        def refined(coarse: Array) -> Array:
            return np.einsum("ai,bj,ijt->abt", spline, spline, coarse, optimize=True)

        fine = np.exp(refined(np.log(values))) if values.all() else np.maximum(refined(values), 0)
        return np.outer(fractions, fractions)[..., None] * fine
