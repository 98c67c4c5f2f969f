"""Values between a cube's redshifts and PBH masses.

Rates follow a power law in 1 + z or in mass from one node to the next. A rate that is split into
bins keeps its sum: the sum follows the power law, and the bins' shares move linearly. Between
PBH masses, a distribution of masses or of orbits also slides along its bins.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.cube.variables import VARIABLES
from pbhdask.errors import InputError
from pbhdask.physics.constants import Array

BINS = ("halo_mass", "mass_1", "mass_2", "chirp_mass", "mass_ratio", "orbit_scale")
_MASS_BINS = ("mass_1", "mass_2", "chirp_mass")
# How far above the jump the first node may be, for the curve to be continued down to the jump.
_LARGEST_GAP = 8.0


def _mean_place(values: xr.DataArray, bins: list[str]) -> xr.DataArray:
    """In bins; NaN where there is no rate."""
    place = sum(xr.DataArray(np.arange(values.sizes[dim]), dims=dim) for dim in bins) / len(bins)
    total = values.sum(bins)
    return (values * place).sum(bins) / total.where(total > 0)


def _slid(values: xr.DataArray, bins: list[str], steps: xr.DataArray) -> xr.DataArray:
    """Moved by a number of bins that need not be whole, with the sum kept."""
    moved = xr.zeros_like(values)
    for step in range(int(np.floor(steps.min())), int(np.ceil(steps.max())) + 1):
        share = (1 - abs(steps - step)).clip(min=0)
        moved = moved + share * values.shift(dict.fromkeys(bins, step), fill_value=0.0)
    kept = moved.sum(bins)
    return (moved * (values.sum(bins) / kept.where(kept > 0))).fillna(values)


@dataclass(frozen=True)
class Bracket:
    """For each target, two nodes of a dimension and the weight of the second."""

    dim: str
    targets: Array
    low: np.ndarray
    high: np.ndarray
    weight: Array

    def _ends(self, values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        bare = values.drop_vars(self.dim)
        return bare.isel({self.dim: self.low}), bare.isel({self.dim: self.high})

    @property
    def _inner_weight(self) -> xr.DataArray:
        return xr.DataArray(np.clip(self.weight, 0, 1), dims=self.dim)

    def _labelled(self, values: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
        coordinate = {self.dim: (self.dim, self.targets, checks.labels(self.dim))}
        return values.transpose(*like.dims).assign_coords(coordinate).assign_attrs(like.attrs)

    def linear(self, values: xr.DataArray) -> xr.DataArray:
        low, high = self._ends(values)
        return self._labelled(low + self._inner_weight * (high - low), values)

    def power_law(self, values: xr.DataArray) -> xr.DataArray:
        """Linear where either end is zero."""
        low, high = self._ends(values)
        positive = (low > 0) & (high > 0)
        ratio = high.where(positive, 1.0) / low.where(positive, 1.0)
        curved = low * ratio ** xr.DataArray(self.weight, dims=self.dim)
        straight = low + self._inner_weight * (high - low)
        return self._labelled(curved.where(positive, straight), values)

    def binned(self, values: xr.DataArray, bins: list[str], slide: bool = False) -> xr.DataArray:
        """With `slide`, both ends are first moved to one mean, so that a peak stays one peak."""
        total = values.sum(bins)
        low_total, high_total = self._ends(total)
        # A node with no rate has no say in the shares.
        second = self._inner_weight.where(low_total > 0, 1.0).where(high_total > 0, 0.0)
        new_total = self.power_law(total).drop_vars(self.dim)
        low, high = self._ends(values)
        if slide:
            gap = (_mean_place(high, bins) - _mean_place(low, bins)).fillna(0.0).compute()
            low, high = _slid(low, bins, second * gap), _slid(high, bins, (second - 1) * gap)
        mixed = low * (new_total * (1 - second) / low_total.where(low_total > 0, 1.0))
        mixed += high * (new_total * second / high_total.where(high_total > 0, 1.0))
        return self._labelled(mixed, values)


def bracket(cube: xr.Dataset, dim: str, targets: Array) -> Bracket:
    """Refuses targets beyond the nodes, and never joins nodes across the start of halos."""
    stored = np.atleast_1d(cube[dim].values).astype(float)
    order = np.argsort(stored)
    nodes = stored[order]
    outside = (targets < nodes[0]) | (targets > nodes[-1])
    if outside.any():
        span = f"{nodes[0]:g}" + (f" to {nodes[-1]:g}" if len(nodes) > 1 else " alone")
        raise InputError(
            f"{dim} = {targets[outside][0]:g} is outside this cube, which has {span}; "
            "rates are not extrapolated"
        )
    low = np.searchsorted(nodes, targets, side="right") - 1
    high = np.searchsorted(nodes, targets, side="left")
    if dim == "redshift":
        start = metadata.halo_start_of(cube)
        across = (nodes[low] <= start) & (nodes[high] > start)
        stranded = (targets <= start) | (nodes[high] > start + _LARGEST_GAP)
        stranded = across & (stranded | (high == len(nodes) - 1))
        if stranded.any():
            raise InputError(
                f"the rate jumps just above z = {start:g}, and this cube has too few "
                f"redshifts on that side of the jump to give z = {targets[stranded][0]:g}"
            )
        low, high = low + across, high + across
    scale = np.log1p if dim == "redshift" else np.log
    width = np.where(low == high, 1.0, scale(nodes[high]) - scale(nodes[low]))
    weight = (scale(targets) - scale(nodes[low])) / width
    return Bracket(dim, targets, order[low], order[high], weight)


def _sliding_bins(cube: xr.Dataset, dim: str) -> set[str]:
    """Those along which a distribution moves with `dim`."""
    if dim != "pbh_mass":
        return set()
    pbh = metadata.study_of(cube).get("pbh", {})
    moves = pbh.get("mass_function", "monochromatic") != "monochromatic" and not pbh.get("truncate")
    return {"orbit_scale", *(_MASS_BINS if moves else ())}


def _rule(name: str, values: xr.DataArray) -> str:
    """A variable that the user added goes by its units."""
    if name in VARIABLES:
        return VARIABLES[name].interpolation
    return "linear" if values.attrs.get("units") == "1" else "power_law"


def _interpolate_variable(
    name: str, values: xr.DataArray, between: Bracket, sliding: set[str]
) -> xr.DataArray:
    rule = _rule(name, values)
    if rule in ("binned", "binned_by_mass"):
        bins = [dim for dim in BINS if dim in values.dims]
        whole = ("mass_1" in bins) == ("mass_2" in bins) or rule == "binned_by_mass"
        return between.binned(values, bins, whole and not sliding.isdisjoint(bins))
    if rule == "linear":
        return between.linear(values)
    return between.power_law(values)


def _totals(cube: xr.Dataset, rate: xr.DataArray, between: Bracket) -> dict[str, xr.DataArray]:
    """Sums of the interpolated channels, since a sum of power laws is not one."""
    totals = {}
    if "rate_total" in cube:
        totals["rate_total"] = rate.sum("channel")
    if "rate_total_conserved" in cube:
        others = {"channel": [name for name in cube.channel.values if name != "binary_single"]}
        inside = cube.rate_total_conserved - cube.rate.sel(others).sum("channel")
        totals["rate_total_conserved"] = between.power_law(inside) + rate.sel(others).sum("channel")
    return totals


def _along(cube: xr.Dataset, dim: str, values: Array) -> xr.Dataset:
    checks.require(cube, "interpolation", dim)
    between = bracket(cube, dim, np.atleast_1d(values))
    if dim not in cube.dims:
        # The one value that is left is all that the bracket lets through.
        return cube.expand_dims({dim: values}) if values.ndim else cube
    checks.require_room(cube.nbytes * values.size / cube.sizes[dim], "interpolation")
    if dim == "pbh_mass":
        cube = cube.drop_vars("binaries_sampled", errors="ignore")
    moved = {
        name: _interpolate_variable(str(name), variable, between, _sliding_bins(cube, dim))
        for name, variable in cube.items()
        if dim in variable.dims
    }
    if checks.has_all_channels(cube):
        totals = _totals(cube, moved["rate"], between)
        moved |= {name: total.assign_attrs(cube[name].attrs) for name, total in totals.items()}
    if "age" in moved:
        moved["age"] = moved["age"].copy(data=metadata.cosmology_of(cube).age(between.targets))
    result = cube.drop_dims(dim).assign(moved)
    return result if values.ndim else result.squeeze(dim)


def interpolate(cube: xr.Dataset, redshift: Any = None, pbh_mass: Any = None) -> xr.Dataset:
    if redshift is None and pbh_mass is None:
        raise InputError("say where to interpolate: give redshift, pbh_mass or both")
    if redshift is not None:
        cube = _along(cube, "redshift", arguments.numbers(redshift, "redshift"))
    if pbh_mass is not None:
        cube = _along(cube, "pbh_mass", arguments.numbers(pbh_mass, "pbh_mass", "Msun"))
    return cube
