"""The events that a model or a cube predicts in each observing run."""

import warnings

import numpy as np
import xarray as xr

from pbhdask.cube import metadata
from pbhdask.cube.interpolation import bracket
from pbhdask.errors import RangeWarning
from pbhdask.inference.prediction import Prediction
from pbhdask.observe import searches, sources
from pbhdask.observe.model_cube import labels_of
from pbhdask.observe.searches import REDSHIFTS, RUNS, TRUSTED_MASSES
from pbhdask.observe.selection import volume_times
from pbhdask.physics.constants import Array
from pbhdask.rates.density import RateDensity

_PURPOSE = "counting expected events"
_WORTH_A_WARNING = 0.1


def _result(trusted: xr.DataArray, untrusted: xr.DataArray) -> xr.Dataset:
    everything = (trusted + untrusted).sum("run")
    share = untrusted.sum("run") / everything.where(everything > 0)
    low, high = TRUSTED_MASSES
    if not (share <= _WORTH_A_WARNING).all():
        warnings.warn(
            f"the sensitivity is trusted only where both masses are {low:g} to {high:g} Msun, and "
            f"`events` leaves out the other pairs: up to {share.fillna(1).max().item():.0%} of all",
            RangeWarning,
            stacklevel=4,
        )
    events = trusted.where(trusted.sum("run") > 0).transpose(..., "run")
    names = np.array([run.name for run in RUNS], dtype=object)
    parts = {
        "events": (events, f"events with both masses from {low:g} to {high:g} Msun"),
        "untrusted_share": (
            share,
            "share of predicted events where the sensitivity is not trusted",
        ),
    }
    return xr.Dataset(
        {name: sources.labelled(values, "1", text) for name, (values, text) in parts.items()},
        {"run": ("run", names, {"units": "1", "long_name": "observing run"})},
        {"sensitivity": searches.CREDIT.partition(";")[0]},
    )


def of_prediction(prediction: Prediction, rate: RateDensity, f_pbh: float) -> xr.Dataset:
    events = prediction.events(rate, f_pbh, prediction.by_run)
    trusted, untrusted = (
        xr.DataArray(events[:, chosen].sum(1), dims="run")
        for chosen in (prediction.trusted, ~prediction.trusted)
    )
    result = _result(trusted, untrusted)
    others = prediction.events(rate.at_other_cut, f_pbh, prediction.by_run) @ prediction.trusted
    rate.warn_of_cut("the number of events", trusted.values.sum(), others.sum())
    text = f"the same with a neighbour_cut of {rate.at_other_cut.cut:g}"
    at_other_cut = result.events.copy(data=others).where(others.sum() > 0)
    result["events_at_other_cut"] = sources.labelled(at_other_cut, "1", text)
    return sources.described(result, labels_of(rate))


def _trusted_part(cube: xr.Dataset, mass: Array) -> Array:
    """Of a mass's bin, which is filled evenly in ln m."""
    if not sources.masses_vary(cube):
        return searches.is_trusted(mass, mass, 1e-12).astype(float)
    width = np.log(cube.mass_1.values[1] / cube.mass_1.values[0])
    low, high = (np.clip(np.log(edge / mass) / width + 0.5, 0, 1) for edge in TRUSTED_MASSES)
    return high - low


def of_cube(cube: xr.Dataset) -> xr.Dataset:
    pairs = sources.Sources.of(cube, _PURPOSE)
    sources.fine_redshifts(cube, _PURPOSE)  # Refuses a cube with one redshift.
    rate = bracket(cube, "redshift", REDSHIFTS).binned(sources.over_channels(pairs.rate), ["pair"])
    m1, m2 = pairs.m1.values.ravel(), pairs.m2.values.ravel()
    cosmology = metadata.cosmology_of(cube)
    volumes = searches.REDSHIFT_WIDTHS * volume_times(
        searches.Searches(), m1, m2, REDSHIFTS, cosmology
    )
    searched = xr.DataArray(
        volumes.reshape(len(RUNS), *pairs.m1.shape, -1), dims=("run", *pairs.m1.dims, "redshift")
    )
    events = xr.dot(rate, searched, dim="redshift")
    part = (_trusted_part(cube, m1) * _trusted_part(cube, m2)).reshape(pairs.m1.shape)
    trusted = xr.DataArray(part, dims=pairs.m1.dims)
    result = _result((events * trusted).sum("pair"), (events * (1 - trusted)).sum("pair"))
    return sources.described(result, cube)
