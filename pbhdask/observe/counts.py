"""Mergers and detections in a year of the observer's time."""

import numpy as np
import xarray as xr

from pbhdask.cube import checks, metadata
from pbhdask.observe import sources
from pbhdask.observe.network import Detectors, Network
from pbhdask.observe.selection import volume_times


def _tally(per_redshift: xr.DataArray, what: str) -> xr.Dataset:
    per_redshift = per_redshift.transpose(..., "redshift")
    cumulative = per_redshift.cumulative_integrate("redshift").transpose(..., "redshift")
    early = per_redshift.sel(redshift=slice(sources.STELLAR_HORIZON, None))
    beyond = early.integrate("redshift")
    if per_redshift.redshift[-1] <= sources.STELLAR_HORIZON:
        beyond = xr.full_like(beyond, np.nan)
    parts = {
        "per_redshift": (per_redshift, f"{what} per unit redshift"),
        "within": (cumulative, f"{what} within the redshift"),
        "total": (cumulative.isel(redshift=-1, drop=True), what),
        "beyond_20": (beyond, f"{what} beyond z = {sources.STELLAR_HORIZON:g}"),
    }
    return xr.Dataset(
        {name: sources.labelled(values, "yr-1", text) for name, (values, text) in parts.items()},
        attrs={"min_redshift": per_redshift.redshift.values[0].item()},
    )


def mergers(cube: xr.Dataset, min_redshift: float = 0.0) -> xr.Dataset:
    """dN/dz = R(z) (dV/dz) / (1 + z)."""
    checks.require(cube, "counting mergers", "rate")
    redshift = sources.fine_redshifts(cube, "counting mergers", min_redshift=min_redshift)
    per_redshift = sources.rate_at(cube, redshift) * sources.observed_volume(cube, redshift)
    return sources.described(_tally(per_redshift, "mergers"), cube)


def detections(
    cube: xr.Dataset, detector: Detectors, threshold: float, min_redshift: float = 0.0
) -> xr.Dataset:
    """The integral of `selection`, summed over the pairs of masses."""
    network = Network.of(detector, threshold)
    redshift = sources.fine_redshifts(cube, "counting detections", min_redshift=min_redshift)
    pairs = sources.Sources.of(cube, "counting detections")
    m1, m2, cosmology = pairs.m1.values, pairs.m2.values, metadata.cosmology_of(cube)
    merging, later = (
        xr.DataArray(part, redshift.coords, (*pairs.m1.dims, "redshift"))
        for part in volume_times(network, m1, m2, redshift.values, cosmology)
    )
    weights = sources.trapezoid_weights(redshift)

    by_redshift, by_pair, merging_later = [], xr.DataArray(0.0), xr.DataArray(0.0)
    for _, rate in pairs.blocks(redshift):
        counted = rate * merging
        by_redshift.append(counted.sum("pair"))
        by_pair = by_pair + (counted * weights).sum("redshift")
        merging_later = merging_later + xr.dot(rate, later * weights, dim=["pair", "redshift"])
    result = _tally(xr.concat(by_redshift, "redshift", coords="minimal"), "detections")
    result["merging_later"] = sources.labelled(
        merging_later, "yr-1", "detections of binaries that merge after the mission"
    )
    if sources.masses_vary(cube):
        by_pair = by_pair.assign_coords(mass_1=pairs.m1, mass_2=pairs.m2)
        grid = by_pair.set_index(pair=["mass_1", "mass_2"]).unstack("pair", fill_value=0.0)
        grid = grid.reindex(mass_1=cube.mass_1, mass_2=cube.mass_2, fill_value=0.0)
        result["by_masses"] = sources.labelled(grid, "yr-1", "detections in each bin of masses")
    return sources.described(result.assign_attrs(network.attributes), cube)
