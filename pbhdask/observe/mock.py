"""A random catalog of the mergers whose waves arrive during an observation."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.cube.interpolation import bracket
from pbhdask.errors import InputError
from pbhdask.observe import sources
from pbhdask.observe.antenna import fraction_louder
from pbhdask.observe.detectors import Detector, attributes_of
from pbhdask.observe.extras import MissingExtra
from pbhdask.observe.network import Detectors, listed
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import Cosmology

MAX_MERGERS = 5_000_000
_PURPOSE = "a mock catalog"
_MPC_PER_GPC = 1e3
# SNRs over the optimal one, up to the most that any detector gives.
_RESPONSES = np.linspace(0, 1.6, 2001)


def _draw_redshifts(rng: np.random.Generator, grid: Array, density: Array) -> Array:
    """A Poisson process whose density is linear between the points of the grid."""
    steps = np.diff(grid)
    cell = np.repeat(np.arange(len(steps)), rng.poisson(steps * (density[1:] + density[:-1]) / 2))
    # A linear density is a rising triangle and a falling one, mixed.
    rising = rng.random(len(cell)) * (density[cell] + density[cell + 1]) < density[cell + 1]
    offset = np.sqrt(rng.random(len(cell)))
    return grid[cell] + steps[cell] * np.where(rising, offset, 1 - offset)


def _draw_bins(
    rng: np.random.Generator, cube: xr.Dataset, rate: xr.DataArray, redshift: Array
) -> np.ndarray:
    """A bin of `rate`'s other dimension for each merger, with the shares at its redshift."""
    table = rate.transpose("redshift", ...).values.astype(float)
    totals = table.sum(1)
    between = bracket(cube, "redshift", redshift)
    second = (rng.random(len(redshift)) < between.weight) | (totals[between.low] == 0)
    nodes = np.where(second & (totals[between.high] > 0), between.high, between.low)
    bins = np.zeros(len(redshift), dtype=int)
    for node in np.unique(nodes):
        here = nodes == node
        bins[here] = rng.choice(table.shape[1], here.sum(), p=table[node] / totals[node])
    return bins


def _draw_channel(
    rng: np.random.Generator, cube: xr.Dataset, expected: xr.DataArray
) -> dict[str, np.ndarray]:
    redshift = _draw_redshifts(rng, expected.redshift.values, expected.values)
    count = len(redshift)
    masses = np.full((2, count), float(cube.pbh_mass))
    if count and sources.masses_vary(cube):
        pairs = sources.Sources.of(cube, _PURPOSE)
        centres = np.array([pairs.m1, pairs.m2])[:, _draw_bins(rng, cube, pairs.rate, redshift)]
        step = float(cube.mass_1[1] / cube.mass_1[0])
        masses = centres * step ** rng.uniform(-0.5, 0.5, centres.shape)
    host = np.full(count, np.nan)
    if count and cube.rate_by_halo.any():
        host = cube.halo_mass.values[_draw_bins(rng, cube, cube.rate_by_halo, redshift)]
    return {
        "redshift": redshift,
        "mass_1": masses.max(0),
        "mass_2": masses.min(0),
        "channel": np.full(count, cube.channel.item(), dtype=object),
        "halo_mass": host,
    }


def _require_every_bin(cube: xr.Dataset) -> None:
    """Or all the mergers would be dealt out among the bins that are left."""
    hosted = checks.adds_up(cube.rate_by_halo, cube.rate, "halo_mass")
    if (
        "halo_mass" not in cube.dims
        or not (hosted | ~cube.channel.isin(["binary_single", "capture"])).all()
    ):
        raise InputError(f"{_PURPOSE} needs every halo: select halo masses afterwards")
    if not sources.masses_vary(cube):
        return
    if not checks.adds_up(cube.rate_by_masses, cube.rate, "mass_1", "mass_2").all():
        raise InputError(f"{_PURPOSE} needs every bin of mass: select masses afterwards")


def _chosen_detector(chosen: Detectors | None) -> Detector | None:
    given = [None] if chosen is None else listed(chosen)
    if len(given) != 1:
        raise InputError(f"{_PURPOSE} gives the SNR in one detector only, not in {len(given)}")
    (detector,) = given
    if isinstance(detector, Detector):
        return detector
    try:
        return Detector.named("O4" if detector is None else detector)
    except MissingExtra as error:
        if detector is not None:
            raise
        warnings.warn(f"the mock catalog has no snr, as {error}", stacklevel=4)
        return None


def _draw_snr(rng: np.random.Generator, catalog: xr.Dataset, detector: Detector) -> Array:
    """For a random direction and orientation, without noise."""
    if not catalog.sizes["merger"]:
        return np.empty(0)
    m1, m2, redshift = (catalog[name].values for name in ("mass_1", "mass_2", "redshift"))
    optimal = detector.snr(m1, m2, redshift, catalog.luminosity_distance.values / _MPC_PER_GPC)
    quieter = 1 - fraction_louder(_RESPONSES, detector.response)
    return optimal * np.interp(rng.random(len(m1)), quieter, _RESPONSES)


def _as_observed(
    rng: np.random.Generator, catalog: xr.Dataset, cosmology: Cosmology, detector: Detector | None
) -> xr.Dataset:
    """With the distance of each merger, and its SNR in the detector."""
    # astropy integrates anew for each redshift. The distance over z is smooth, so a table serves.
    nodes = np.geomspace(1e-6, max(catalog.attrs["max_redshift"], 1.0), 2000)
    per_redshift = _MPC_PER_GPC * cosmology.luminosity_distance(nodes) / nodes
    redshift = catalog.redshift.values
    labels = {"units": "Mpc", "long_name": "luminosity distance"}
    distance = redshift * np.interp(redshift, nodes, per_redshift)
    catalog = catalog.assign(luminosity_distance=("merger", distance, labels))
    if detector is None:
        return catalog
    labels = {"units": "1", "long_name": "signal-to-noise ratio"}
    catalog = catalog.assign(snr=("merger", _draw_snr(rng, catalog, detector), labels))
    return catalog.assign_attrs(attributes_of(detector))


def mock_catalog(
    cube: xr.Dataset, years: Any, seed: Any, max_redshift: Any, detector: Detectors | None
) -> xr.Dataset:
    listener = _chosen_detector(detector)
    years = arguments.positive_number(years, "years", "yr")
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    checks.require(cube, _PURPOSE, "rate", "rate_by_halo", "pbh_mass")
    checks.require_dimension(cube, _PURPOSE, "redshift")
    cube = checks.only_one(cube, _PURPOSE)
    _require_every_bin(cube)
    highest = float(cube.redshift.max())
    if max_redshift is not None:
        highest = arguments.positive_number(max_redshift, "max_redshift")
        bracket(cube, "redshift", np.array([highest]))
    grid = sources.fine_redshifts(cube, _PURPOSE, highest)
    expected = years * sources.rate_at(cube, grid) * sources.observed_volume(cube, grid)
    mean = float(expected.integrate("redshift").sum())
    if mean > MAX_MERGERS:
        raise InputError(
            f"{mean:.2g} mergers are expected, and a mock catalog holds at most {MAX_MERGERS:.0e}: "
            "lower f_pbh, the years or the greatest redshift"
        )

    rng = np.random.default_rng(int(seed))
    if "channel" in cube.dims:
        channels = [(cube.sel(channel=c), expected.sel(channel=c)) for c in cube.channel.values]
    else:
        channels = [(cube, expected)]
    drawn = [_draw_channel(rng, *channel) for channel in channels]
    order = rng.permutation(sum(len(part["redshift"]) for part in drawn))
    columns = {
        name: ("merger", np.concatenate([part[name] for part in drawn])[order], checks.labels(name))
        for name in drawn[0]
    }
    about = {
        name: float(cube[name]) for name in ("pbh_mass", "f_pbh", "f_binaries") if name in cube
    }
    about |= {"years": years, "seed": int(seed), "max_redshift": highest, "expected": mean}
    catalog = xr.Dataset(columns, attrs=about)
    catalog = _as_observed(rng, catalog, metadata.cosmology_of(cube), listener)
    return sources.described(catalog, cube)
