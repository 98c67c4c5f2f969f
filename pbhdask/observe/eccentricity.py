"""The eccentricities with which the simulated early binaries pass given frequencies."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.cube import checks
from pbhdask.cube.interpolation import interpolate
from pbhdask.errors import InputError, RangeWarning
from pbhdask.observe import sources
from pbhdask.physics.constants import SUN_IN_S, Array, Values
from pbhdask.physics.eccentricity import HARMONICS, eccentricity_at, scale_passing

# An orbit counts as circular below this eccentricity.
CIRCULAR = 0.1
_QUANTILES = np.array([0.05, 0.5, 0.95])
# Even in log, with 0.1 exact, and then closing in on 1.
_ECCENTRICITIES = np.array(
    [float(f"{10 ** (k / 20):.3g}") for k in range(-160, 0)] + [0.95, 0.98, 0.99, 0.999]
)


def _distribution(rates: Array, log_edges: Array) -> Array:
    """The fraction of the rate below each edge; NaN where there is no rate."""
    if not rates.any():
        return np.full(len(log_edges), np.nan)
    return np.pad(np.cumsum(rates), (1, 0)) / rates.sum()


def _fraction_below(rates: Array, scales: Array, log_edges: Array) -> Array:
    return np.interp(np.log(scales), log_edges, _distribution(rates, log_edges))


def _scale_quantiles(rates: Array, log_edges: Array) -> Array:
    """The scales of the quantiles of e; NaN in the outer bins, which are open."""
    logs = np.interp(1 - _QUANTILES, _distribution(rates, log_edges), log_edges)
    known = rates.any() & (logs >= log_edges[1]) & (logs <= log_edges[-2])
    return np.where(known, np.exp(logs), np.nan)


def _orbit_rates(cube: xr.Dataset, redshift: Any) -> xr.DataArray:
    """Of the early binaries that merge at a redshift, by default the cube's lowest."""
    if redshift is None:
        redshift = cube.redshift.values.min()
    rates = interpolate(cube[["rate_by_orbit"]].compute(), redshift=redshift).rate_by_orbit
    return rates.drop_sel(channel="capture", errors="ignore") if "channel" in rates.dims else rates


def _scales(rates: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(
        _scale_quantiles,
        rates,
        input_core_dims=[["orbit_scale"]],
        output_core_dims=[["probability"]],
        kwargs={"log_edges": sources.log_edges(rates.orbit_scale.values)},
        vectorize=True,
    )


def circular_above(scale: Values, total_mass: Values) -> Values:
    """Twice the orbital frequency, in Hz at the source, at which e has fallen to `CIRCULAR`.

    The scale that passes a frequency f with a given e goes as f^(-2/3), so

        f = [scale_passing(e, M, 1 Hz) / scale]^(3/2) Hz.
    """
    return (scale_passing(CIRCULAR, total_mass, 1.0, "second") / scale) ** 1.5


def median_circular_above(cube: xr.Dataset) -> Array:
    """`circular_above` for the median merger today, in each population. NaN where unknown."""
    if "rate_by_orbit" not in cube or cube.sizes.get("orbit_scale", 0) < 2:
        return np.array(np.nan)
    rates = sources.over_channels(_orbit_rates(cube, None))
    median = _scales(rates).isel(probability=list(_QUANTILES).index(0.5))
    # Whatever its own masses, each binary is filed under the scale for a total of 2 `pbh_mass`.
    return xr.apply_ufunc(circular_above, median, 2 * rates.pbh_mass).values


def _reached(cube: xr.Dataset, emitted: xr.DataArray) -> xr.DataArray:
    """Whether a pair of the mean mass gets to these frequencies before its last stable orbit."""
    mass = cube.get("mean_mass", cube.pbh_mass).reset_coords(drop=True).compute()
    reached = emitted <= 6**-1.5 / (np.pi * SUN_IN_S * 2 * mass)
    if not reached.all():
        missed = emitted.frequency.where(~reached).min().item()
        warnings.warn(
            f"some of these binaries merge before they reach {missed:g} Hz, and have no "
            "eccentricity there",
            RangeWarning,
            stacklevel=5,
        )
    return reached


def eccentricity(cube: xr.Dataset, frequencies: Any, redshift: Any, harmonic: str) -> xr.Dataset:
    if harmonic not in HARMONICS:
        raise InputError(f"harmonic is {' or '.join(HARMONICS)}, not {harmonic!r}")
    frequency = sources.frequency_coordinate(frequencies)
    checks.require(cube, "eccentricity", "rate_by_orbit", "pbh_mass")
    checks.require_dimension(cube, "eccentricity", "orbit_scale")
    rates = _orbit_rates(cube, redshift)
    mass, emitted = 2 * rates.pbh_mass, frequency * (1 + rates.redshift)
    edges = {"log_edges": sources.log_edges(rates.orbit_scale.values)}

    labels = {"units": "1", "long_name": "eccentricity"}
    grid = checks.as_coordinate(_ECCENTRICITIES, "eccentricity", labels)
    thresholds = xr.apply_ufunc(scale_passing, grid, mass, emitted, harmonic)
    above = xr.apply_ufunc(
        _fraction_below,
        rates,
        thresholds,
        input_core_dims=[["orbit_scale"], ["eccentricity"]],
        output_core_dims=[["eccentricity"]],
        kwargs=edges,
        vectorize=True,
    )
    quantiles = xr.apply_ufunc(eccentricity_at, _scales(rates), mass, emitted, harmonic)
    labels = {"units": "1", "long_name": "fraction of mergers with a lower eccentricity"}
    quantiles = quantiles.assign_coords(probability=("probability", _QUANTILES, labels))
    parts = {
        "fraction_above": (above, "fraction of mergers that pass with a higher eccentricity"),
        "quantiles": (quantiles.transpose(..., "probability"), "eccentricity at the frequency"),
    }
    reached = _reached(cube, emitted)
    labelled = {
        name: sources.labelled(values.where(reached), "1", long_name)
        for name, (values, long_name) in parts.items()
    }
    about = {"harmonic": harmonic, "frequency_is": HARMONICS[harmonic]}
    return sources.with_mean_mass(xr.Dataset(labelled, attrs=about), cube)
