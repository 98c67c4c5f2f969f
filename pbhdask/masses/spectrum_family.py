"""A curvature spectrum as a family of mass functions.

Its shape is that of the amplitude which gives `f_pbh`. For a `pbh_mass`, the peak moves in k until
that is the mean mass.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Self

from pbhdask.errors import InputError, RangeWarning
from pbhdask.masses.families import USUAL_FRACTION, USUAL_MASS, Family, Parameter
from pbhdask.masses.function import MassFunction, Shape
from pbhdask.masses.spectrum import Collapsed, CurvatureSpectrum
from pbhdask.masses.spectrum_sources import THRESHOLDS, USUAL_WIDTH, WIDTHS, lognormal
from pbhdask.physics.constants import PBH_MASS_RANGE


@lru_cache(maxsize=256)
def _formed(
    spectrum: CurvatureSpectrum,
    pbh_mass: float | None,
    f_pbh: float = USUAL_FRACTION,
    **values: float,
) -> tuple[CurvatureSpectrum, Collapsed]:
    spectrum = _with(spectrum, **values)
    if pbh_mass is not None:
        spectrum = spectrum.with_mean_mass(pbh_mass, f_pbh)
    return spectrum, spectrum.collapse(spectrum.amplitude(f_pbh))


def _with(
    spectrum: CurvatureSpectrum, width: float | None = None, collapse_threshold: float | None = None
) -> CurvatureSpectrum:
    recipe = replace(spectrum.recipe, threshold=collapse_threshold or spectrum.recipe.threshold)
    return replace(lognormal(width) if width else spectrum, k_peak=spectrum.k_peak, recipe=recipe)


def _shape(spectrum: CurvatureSpectrum, pbh_mass: float, **values: float) -> Shape:
    return _formed(spectrum, pbh_mass, **values)[1].shape


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectrumFamily(Family):
    spectrum: CurvatureSpectrum
    usual_mass: float | None
    """None if the spectrum stays at its own k until a PBH mass is given."""
    _told: set[str] = field(default_factory=set, init=False)

    follows_abundance = True

    @classmethod
    def of(cls, spectrum: CurvatureSpectrum, usual_mass: float | None = None) -> Self:
        parameters = {"width": Parameter(spectrum.width, *WIDTHS)} if spectrum.width else {}
        # Not `threshold`, which in a forecast is the least signal-to-noise ratio.
        parameters["collapse_threshold"] = Parameter(spectrum.recipe.threshold, *THRESHOLDS)
        return cls(
            "a log-normal spectrum" if spectrum.width else spectrum.name,
            partial(_shape, spectrum),
            "mean PBH mass",
            parameters,
            account=spectrum.account,
            spectrum=spectrum,
            usual_mass=usual_mass,
        )

    def __post_init__(self) -> None:
        if self.truncate:
            raise InputError(f"{self.truncate_key} is not for a spectrum, which is cut in k")

    def _formed(self, **values: float) -> tuple[CurvatureSpectrum, Collapsed]:
        return _formed(self.spectrum, values.pop("pbh_mass", self.usual_mass), **values)

    def reaches(self, **values: float) -> bool:
        return True

    def kept(self, **values: float) -> Shape:
        found, (low, high) = self._formed(**values)[1], PBH_MASS_RANGE
        if not 0.99 * low <= found.mean_mass <= 1.01 * high:
            raise InputError(
                f"{self.name} gives a mean mass of {found.mean_mass:.3g} Msun, and merger rates "
                f"are for {low:g} to {high:g} Msun: move it in k"
            )
        for caution in found.cautions:
            if caution not in self._told:  # A curve would repeat it for every mass and f_pbh.
                warnings.warn(caution, RangeWarning, stacklevel=1)
                self._told.add(caution)
        return found.shape

    def at(self, f_pbh: float = USUAL_FRACTION, **values: float) -> MassFunction:
        self.kept(f_pbh=f_pbh, **values)
        return self._formed(f_pbh=f_pbh, **values)[1].function

    def as_given(self, **values: float) -> MassFunction | None:
        return None if self.usual_mass else self._formed(**values)[1].function

    def origin(self, **values: float) -> dict[str, float]:
        spectrum, found = self._formed(**values)
        return {"amplitude": found.amplitude, "k_peak": spectrum.k_peak}

    def describe(self, values: Mapping[str, float]) -> str:
        spectrum = _with(self.spectrum, values.get("width"), values.get("collapse_threshold"))
        place = "" if self.usual_mass else f" at k = {spectrum.k_peak:.4g}/Mpc before it is moved"
        return f"that of {spectrum.name}{place}, by {spectrum.recipe.describe()}"


LOGNORMAL = SpectrumFamily.of(replace(lognormal(USUAL_WIDTH), k_peak=1e6), USUAL_MASS)
"""For studies and commands, which name their family."""
