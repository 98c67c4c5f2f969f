"""The stochastic background of all mergers (Phinney, astro-ph/0108028):

    Omega(f) = Int dz f / [rho_crit c^2 (1 + z) H(z)] Sum R(m1, m2, z) (dE/df)(f (1 + z)),

where the sum is over pairs of masses, and dE/df is the spectrum of one circular merger.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.cube import metadata
from pbhdask.errors import RangeWarning
from pbhdask.observe import sources
from pbhdask.observe.waveform import energy_spectrum
from pbhdask.physics.cosmology import Cosmology

# LIGO, Virgo and KAGRA, O1 to O4a, at 95% for a slope of 2/3 (arXiv:2508.20721).
OMEGA_LIMIT = 2.0e-9
LIMIT_FREQUENCY = 25.0
_GROUND_BAND = LIMIT_FREQUENCY * 10 ** (np.arange(-28, 43) / 20)
# Where the orbits are unknown, frequencies under 1 Hz get a warning. The default starts at 0.995.
_USUALLY_CIRCULAR = _GROUND_BAND[0]
# The spectra of many pairs are tabulated in ln f, unless the table would be too large.
_MANY_PAIRS, _LOG_STEP, _LARGEST_TABLE = 100, 0.007, 50_000_000


def _omega_per_power(
    redshift: xr.DataArray, frequency: xr.DataArray | float, cosmology: Cosmology
) -> xr.DataArray:
    """f / [rho_crit c^2 (1 + z) H(z)]."""
    hubble = cosmology.astropy.H(redshift.values).to_value("1 / yr")
    density = cosmology.astropy.critical_density0.to_value("Msun / Gpc3")
    return frequency / (density * (1 + redshift) * hubble)


def omega_per_rate(
    m1: xr.DataArray,
    m2: xr.DataArray,
    redshift: xr.DataArray,
    frequency: xr.DataArray | float,
    cosmology: Cosmology,
) -> xr.DataArray:
    """Omega(f) is the integral over z of the rate times this."""
    emitted = xr.apply_ufunc(energy_spectrum, m1, m2, frequency * (1 + redshift))
    return emitted * _omega_per_power(redshift, frequency, cosmology)


def _powers(
    pairs: sources.Sources, redshift: xr.DataArray, frequency: xr.DataArray
) -> Iterator[xr.DataArray]:
    """Sum R dE/df, for a few of the redshifts at a time."""
    place = xr.apply_ufunc(np.log, (1 + redshift) * frequency) / _LOG_STEP
    nodes = np.union1d(np.floor(place), np.floor(place) + 1)
    if not _MANY_PAIRS < pairs.m1.sizes["pair"] < _LARGEST_TABLE / len(nodes):
        for here, rate in pairs.blocks(redshift, frequency.size):
            spectra = xr.apply_ufunc(energy_spectrum, pairs.m1, pairs.m2, frequency * (1 + here))
            yield xr.dot(rate, spectra, dim="pair", optimize=True)
        return
    table = np.empty((len(nodes), pairs.m1.size))
    for rows in np.array_split(np.arange(len(nodes)), 1 + table.size // 100_000):
        emitted = np.exp(_LOG_STEP * nodes[rows, None])
        table[rows] = energy_spectrum(pairs.m1.values, pairs.m2.values, emitted)
    for here, rate in pairs.blocks(redshift):
        rate = rate.transpose("redshift", ..., "pair")
        sums = []
        for own, at in zip(rate.values, place.sel(redshift=here).values, strict=True):
            below, own = np.searchsorted(nodes, np.floor(at)), np.ascontiguousarray(own)
            low, high = (own @ table[below + step].T for step in (0, 1))
            sums.append(low + at % 1 * (high - low))
        like = rate.isel(pair=0, drop=True)
        yield xr.DataArray(np.array(sums), like.coords, (*like.dims, *frequency.dims))


def omega(cube: xr.Dataset, frequency: xr.DataArray, min_redshift: float = 0.0) -> xr.DataArray:
    """Omega at a `sources.frequency_coordinate`, with no word on where it can be trusted."""
    redshift = sources.fine_redshifts(cube, "the background", min_redshift=min_redshift)
    pairs = sources.Sources.of(cube, "the background")
    weights = _omega_per_power(redshift, frequency, metadata.cosmology_of(cube))
    weights = weights * sources.trapezoid_weights(redshift)
    total = xr.DataArray(0.0)
    for power in _powers(pairs, redshift, frequency):
        total = total + (power * weights).sum("redshift", skipna=False)
    name = "energy density of the background per ln f, over the critical density"
    total = sources.labelled(total.transpose(..., *frequency.dims).rename("omega"), "1", name)
    return total.assign_attrs(min_redshift=redshift.values[0].item())


def _least_circular_frequency(cube: xr.Dataset, lowest: float) -> float:
    """Of all the cube's populations, or NaN if unknown. Warns if `lowest` may be under it."""
    from pbhdask.observe.eccentricity import CIRCULAR, median_circular_above

    given = cube.attrs.get("circular_above")
    each = np.ravel(median_circular_above(cube) if given is None else given)
    least = float(np.fmax.reduce(each))
    if lowest < least:
        where = (
            f"holds only above {least:.2g} Hz{' in every population' if each.size > 1 else ''}, "
            f"where the median eccentricity of today's mergers has fallen to {CIRCULAR:g}"
        )
    elif lowest < _USUALLY_CIRCULAR and np.isnan(each).any():
        where = "fails at low frequencies, and the least frequency at which it holds is unknown"
    else:
        return least
    warnings.warn(
        f"the background is that of circular orbits, which {where}: Omega at {lowest:.2g} Hz may "
        "be far too high",
        RangeWarning,
        stacklevel=4,
    )
    return least


def background(cube: xr.Dataset, frequencies: Any, min_redshift: float = 0.0) -> xr.DataArray:
    frequency = sources.frequency_coordinate(_GROUND_BAND if frequencies is None else frequencies)
    result = omega(cube, frequency, min_redshift)
    result.attrs["circular_above"] = _least_circular_frequency(cube, frequency.values.min())
    return sources.described(result, cube)
