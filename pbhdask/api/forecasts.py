"""The forecasts of a model, for one PBH mass or several."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.arguments import one_within, within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference.abundance import self_consistent
from pbhdask.inference.reach import reach
from pbhdask.masses.families import USUAL_FRACTION, USUAL_MASS, Family
from pbhdask.masses.function import MassFunction
from pbhdask.observe import background, counts, sources
from pbhdask.observe.model_cube import labels_of, model_cube
from pbhdask.observe.network import Detectors, Network
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.rates.density import LEAST_FRACTION, NOTABLE_CHANGE, RateDensity

MOST_MASSES = 1000


def usual_mass(family: Family, values: Mapping[str, float]) -> float:
    """The PBH mass where none is given: a table or a function stays where it is."""
    own = family.as_given(**values)
    return own.mean if own else USUAL_MASS


def _warn_of_reach(f_pbh: Array, with_later: Array) -> None:
    if (f_pbh <= LEAST_FRACTION).any():
        text = f"the reach is under {LEAST_FRACTION:g}, the model's least f_pbh, and given as that"
        warnings.warn(text, RangeWarning, stacklevel=4)
    if (np.nan_to_num(f_pbh, nan=np.inf) > NOTABLE_CHANGE * with_later).any():
        warnings.warn(
            "the reach counts only binaries that merge during the mission, and many are heard "
            "that merge later: f_pbh_with_later counts those too",
            RangeWarning,
            stacklevel=4,
        )


@dataclass(frozen=True)
class Forecasts:
    """`masses` is what the user gave for the PBH mass, and `values` are the other parameters."""

    family: Family
    rate: RateDensity
    masses: Any
    values: Mapping[str, float]

    def _coordinate(self, f_pbh: float) -> xr.DataArray:
        masses = self.masses
        if masses is None:
            masses = usual_mass(self.family, {**self.values, "f_pbh": f_pbh})
        masses = within(masses, "pbh_mass", *PBH_MASS_RANGE, "Msun")
        if masses.ndim > 1 or not 0 < masses.size <= MOST_MASSES:
            raise InputError(
                f"a forecast takes one PBH mass, or a flat list of up to {MOST_MASSES}"
            )
        labels = {"units": "Msun", "long_name": self.family.mass_meaning}
        return xr.DataArray(masses, dims=("pbh_mass",) * masses.ndim, attrs=labels)

    def _function(self, mass: float, f_pbh: float) -> MassFunction:
        place = {} if self.masses is None else {"pbh_mass": mass}
        function = self.family.at(f_pbh=f_pbh, **place, **self.values)
        self.rate.warn_of_halos(function)
        return function

    @property
    def _attributes(self) -> dict[str, Any]:
        return {
            "mass_function": self.family.describe(self.values),
            "formation": self.rate.formation,
            "halos": int(self.rate.halos is not None),
            "neighbour_cut": self.rate.cut,
        }

    def _observed(self, observe: Callable[[xr.Dataset], Any], f_pbh: float) -> Any:
        f_pbh = one_within(f_pbh, "f_pbh", LEAST_FRACTION, 1)
        parts, circular, coordinate = [], [], self._coordinate(f_pbh)
        for mass in coordinate.values.ravel().tolist():
            cube = model_cube(self.rate, self._function(mass, f_pbh), f_pbh)
            parts.append(observe(cube))
            circular.append(cube.attrs["circular_above"])
        joined = parts[0]
        if coordinate.ndim:
            # Each mass function has its own cells.
            parts = [x.drop_dims(["mass_1", "mass_2"]) if "mass_1" in x.dims else x for x in parts]
            joined = xr.concat([part.expand_dims("pbh_mass") for part in parts], "pbh_mass")
        joined.attrs["circular_above"] = max(circular)
        return joined.assign_coords(pbh_mass=coordinate).assign_attrs(self._attributes)

    def _compared(self, what: str, values: xr.DataArray) -> xr.DataArray:
        """The values at the other cut, with a warning if their sum over channels is far off."""
        totals = values.sum("channel")
        self.rate.warn_of_cut(what, totals.isel(cut=0).values, totals.isel(cut=-1).values)
        text = f"the same with a neighbour_cut of {self.rate.at_other_cut.cut:g}"
        return sources.labelled(values.isel(cut=-1), values.attrs["units"], text)

    def _counted(self, count: Callable[[xr.Dataset], xr.Dataset], f_pbh: float) -> xr.Dataset:
        result = self._observed(count, f_pbh)
        other = self._compared("the count", result.total)
        return result.isel(cut=0).assign(total_at_other_cut=other)

    def mergers(self, f_pbh: float, min_redshift: float) -> xr.Dataset:
        return self._counted(lambda cube: counts.mergers(cube, min_redshift), f_pbh)

    def detections(
        self, detector: Detectors, threshold: float, f_pbh: float, min_redshift: float
    ) -> xr.Dataset:
        detectors = Network.of(detector, threshold).detectors
        return self._counted(
            lambda cube: counts.detections(cube, detectors, threshold, min_redshift), f_pbh
        )

    def background(self, frequencies: Any, f_pbh: float, min_redshift: float) -> xr.DataArray:
        omega = self._observed(
            lambda cube: background.background(cube, frequencies, min_redshift), f_pbh
        )
        # Far from its peak, a spectrum comes from tails that always depend on the cut.
        totals = omega.sum("channel")
        peak = totals.max([dim for dim in totals.dims if dim != "pbh_mass"])
        self._compared("the background", omega.where(totals.max("cut") >= 1e-3 * peak, 0.0))
        # A ratio stays right when the result is summed over channels, or scaled.
        ratio = totals.isel(cut=-1) / totals.isel(cut=0).where(totals.isel(cut=0) > 0)
        text = f"the total with a neighbour_cut of {self.rate.at_other_cut.cut:g}, over this one"
        ratio = sources.labelled(ratio, "1", text)
        return omega.isel(cut=0).assign_coords(ratio_at_other_cut=ratio.variable)

    def _reach(self, mass: float, network: Network, min_redshift: float) -> list[float]:
        @cache
        def found_with(f_pbh: float) -> tuple[float, float, float]:
            return reach(self.rate, self._function(mass, f_pbh), network, min_redshift)

        if not self.family.follows_abundance:
            return list(found_with(USUAL_FRACTION))
        usual = self_consistent(lambda f_pbh: found_with(f_pbh)[0])
        with_later = self_consistent(lambda f_pbh: found_with(f_pbh)[2])
        return [*found_with(usual)[:2], found_with(with_later)[2]]

    def reach(self, detector: Detectors, threshold: float, min_redshift: float) -> xr.Dataset:
        network, masses = Network.of(detector, threshold), self._coordinate(USUAL_FRACTION)
        found = np.array(
            [self._reach(mass, network, min_redshift) for mass in masses.values.ravel().tolist()]
        ).T
        if self.masses is None:
            masses = self._coordinate(float(np.fmin(found[0, 0], 1.0)))
        self.rate.warn_of_cut("the reach", *np.fmin(found[:2], 1.0))
        _warn_of_reach(found[0], found[2])
        other = self.rate.at_other_cut.cut
        meanings = {
            "f_pbh": "least f_pbh that gives one detection a year",
            "f_pbh_at_other_cut": f"the same with a neighbour_cut of {other:g}",
            "f_pbh_with_later": "the same if binaries that merge after the mission count too",
        }
        variables = {
            name: ("pbh_mass", values, {"units": "1", "long_name": meaning})
            for (name, meaning), values in zip(meanings.items(), found, strict=True)
        }
        about = network.attributes | self._attributes | {"min_redshift": float(min_redshift)}
        masses = masses if masses.ndim else masses.expand_dims("pbh_mass")
        return sources.described(
            xr.Dataset(variables, {"pbh_mass": masses}, about), labels_of(self.rate)
        )
