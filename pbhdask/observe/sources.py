"""A cube as a population on the past light cone: which masses merge, where, and how often."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.cube.interpolation import bracket
from pbhdask.errors import InputError, RangeWarning
from pbhdask.physics.constants import Array

# Redshifts even in log resolve the reach of a detector for light PBHs, down to 40 kpc.
_NEARBY = np.geomspace(1e-5, 0.4, 150, endpoint=False)
_LOG_STEP = 0.02
_BLOCK_VALUES = 2_000_000
STELLAR_HORIZON = 20.0
MAX_FREQUENCIES = 10_000

Result = TypeVar("Result", xr.Dataset, xr.DataArray)


def labelled(values: xr.DataArray, units: str, long_name: str) -> xr.DataArray:
    return values.drop_attrs(deep=False).assign_attrs(units=units, long_name=long_name)


def with_mean_mass(result: Result, cube: xr.Dataset) -> Result:
    """With the mass that tables and figures give, where `pbh_mass` is only a label."""
    if (mean := metadata.mean_behind_label(cube)) is None:
        return result
    labels = {"units": "Msun", "long_name": "mean PBH mass by number"}
    return result.assign_coords(mean_mass=((), mean, labels))


def described(result: Result, cube: xr.Dataset, stacklevel: int = 4) -> Result:
    """A forecast, with the suppression and f_binaries of its rate. Warns if there is none."""
    about = {"suppression": cube.attrs.get("suppression", "none")}
    if "f_binaries" in cube.coords:
        about["f_binaries"] = cube.f_binaries.values.squeeze().tolist()
    if about["suppression"] == "none":
        warnings.warn(
            "this rate has no suppression: no early binary is disrupted by its neighbours or in "
            "clusters, so at a high f_pbh a forecast can be many times too high. "
            "`pbhdask.RateModel` and `pbhdask observe --mass-function` have it unless told not to",
            RangeWarning,
            stacklevel=stacklevel,
        )
    return with_mean_mass(result, cube).assign_attrs(about)


def frequency_coordinate(frequencies: Any) -> xr.DataArray:
    values = arguments.positive_numbers(frequencies, "frequency", "Hz")
    if values.size > MAX_FREQUENCIES:
        raise InputError(f"{values.size} frequencies were given; the limit is {MAX_FREQUENCIES}")
    labels = {"units": "Hz", "long_name": "frequency at the detector"}
    return checks.as_coordinate(values, "frequency", labels)


def fine_redshifts(
    cube: xr.Dataset, purpose: str, highest: float = np.inf, min_redshift: Any = 0.0
) -> xr.DataArray:
    """The cube's redshifts and enough more for the trapezoid rule to hold to 0.1%."""
    checks.require_dimension(cube, purpose, "redshift")
    nodes = cube.redshift.values
    top = min(highest, nodes.max())
    least = arguments.numbers(min_redshift, "min_redshift")
    if least.ndim or not 0 <= least < top:
        raise InputError(
            f"min_redshift must be one number, 0 or more and under the last redshift, {top:g}"
        )
    bottom = max(float(least), nodes.min())
    far = np.expm1(np.arange(np.log1p(0.4), np.log1p(top), _LOG_STEP))
    special = [metadata.halo_start_of(cube) * (1 + 1e-9), STELLAR_HORIZON, bottom, top]
    grid = np.unique(np.concatenate([nodes, _NEARBY, far, special]))
    return checks.as_coordinate(grid[(grid >= bottom) & (grid <= top)], "redshift")


def trapezoid_weights(redshift: xr.DataArray) -> xr.DataArray:
    steps = np.diff(redshift.values) / 2
    return redshift.copy(data=np.pad(steps, (0, 1)) + np.pad(steps, (1, 0)))


def observed_volume(cube: xr.Dataset, redshift: xr.DataArray) -> xr.DataArray:
    """Times a rate, the mergers per observer's year and unit z."""
    return redshift.copy(data=metadata.cosmology_of(cube).observed_volume(redshift.values))


def log_edges(centres: Array) -> Array:
    """The logarithms of the edges of bins that are even in log."""
    logs = np.log(centres)
    half = (logs[1] - logs[0]) / 2
    return np.append(logs - half, logs[-1] + half)


def over_channels(values: xr.DataArray) -> xr.DataArray:
    return values.sum("channel") if "channel" in values.dims else values


def rate_at(cube: xr.Dataset, redshift: xr.DataArray) -> xr.DataArray:
    return bracket(cube, "redshift", redshift.values).power_law(cube.rate.compute())


def masses_vary(cube: xr.Dataset) -> bool:
    """Refuses a cube that has lost its masses, which would pass for a monochromatic one."""
    shape = metadata.study_of(cube).get("pbh", {}).get("mass_function", "monochromatic")
    if "rate_by_masses" not in cube and (shape != "monochromatic" or "mass_1" in cube.coords):
        raise InputError("the masses of this cube vary, but it has lost `rate_by_masses`")
    return "rate_by_masses" in cube


@dataclass(frozen=True)
class Sources:
    """The rate along a dimension `pair`, with the two masses of each pair."""

    rate: xr.DataArray
    m1: xr.DataArray
    m2: xr.DataArray
    cube: xr.Dataset

    @classmethod
    def of(cls, cube: xr.Dataset, purpose: str) -> "Sources":
        checks.require(cube, purpose, "rate", "pbh_mass")
        if not masses_vary(cube):
            mass = cube.pbh_mass.reset_coords(drop=True).expand_dims("pair")
            return cls(cube.rate.compute().expand_dims("pair"), mass, mass, cube)
        for name in ("mass_1", "mass_2"):
            checks.require_dimension(cube, purpose, name)
        rate = cube.rate_by_masses.compute().transpose("mass_1", "mass_2", ...)
        used = rate.values.reshape(*rate.shape[:2], -1).any(-1)
        first, second = (xr.DataArray(index, dims="pair") for index in np.nonzero(used))
        rate = rate.isel(mass_1=first, mass_2=second)
        m1, m2 = (xr.DataArray(rate[name].variable) for name in ("mass_1", "mass_2"))
        return cls(rate.drop_vars(["mass_1", "mass_2"]), m1, m2, cube)

    def blocks(
        self, redshift: xr.DataArray, extra: int = 1
    ) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
        """A few of these redshifts at a time, to bound the memory, and the rate at them.

        `extra` is the number of values that the caller works out for each pair and redshift.
        """
        width = max(self.rate.size // self.rate.sizes["redshift"], self.m1.size * extra, 1)
        step = max(1, _BLOCK_VALUES // width)
        for start in range(0, redshift.size, step):
            here = redshift[start : start + step]
            between = bracket(self.cube, "redshift", here.values)
            yield here, between.binned(self.rate, ["pair"])
