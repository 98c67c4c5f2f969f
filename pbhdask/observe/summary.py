"""The few numbers of each observable that a terminal shows."""

import json
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.observe.background import LIMIT_FREQUENCY, OMEGA_LIMIT
from pbhdask.observe.sources import over_channels

_HEADINGS = {"pbh_mass": "mass [Msun]", "frequency": "frequency [Hz]"}
_RESPONSES = {
    "L": "in one L-shaped interferometer, not averaged over the sky",
    "triangle": "in a triangle of three interferometers, not averaged over the sky",
    "sky-averaged": "for the whole detector, averaged over the sky",
}
_REAL_O4 = "The real O4 run reached about 160 Mpc. `pbhdask limit` uses its measured sensitivity."
_NOTABLE_SHARE = 0.01


def table(title: str, columns: dict[str, xr.DataArray]) -> str:
    data = xr.Dataset({name: column.reset_coords(drop=True) for name, column in columns.items()})
    first = next(iter(columns.values()))
    frame = data.to_dataframe([*first.dims]).reset_index()
    headings = _HEADINGS
    if "mean_mass" in first.coords:
        frame["pbh_mass"] = first.mean_mass.item()
        headings = _HEADINGS | {"pbh_mass": "mean mass [Msun]"}
    text = frame.rename(columns=headings).to_string(index=False, float_format="{:.3g}".format)
    return f"{title}\n{text}"


def split(values: xr.DataArray, dim: str) -> dict[str, xr.DataArray]:
    return {str(name): values.sel({dim: name}) for name in values[dim].values}


def suppression_of(result: xr.Dataset | xr.DataArray) -> str:
    name = result.attrs["suppression"]
    return "no suppression" if name == "none" else f"suppression {name}"


def beyond(result: xr.Dataset | xr.DataArray) -> str:
    """To follow a title, if the nearest mergers are left out."""
    least = result.attrs.get("min_redshift", 0)
    return f", beyond z = {least:g}" if least else ""


def _rate_of(result: xr.Dataset | xr.DataArray) -> str:
    fractions = ", ".join(f"{value:g}" for value in np.ravel(result.attrs.get("f_binaries", [])))
    return f"The rate has {suppression_of(result)}, and f_binaries = {fractions or 'unknown'}."


def _counts(title: str, counts: xr.Dataset, more: dict[str, xr.DataArray] | None = None) -> str:
    total, early = over_channels(counts.total), counts.beyond_20.sum("channel", skipna=False)
    columns = {"total": total, **split(counts.total, "channel"), "z > 20": early}
    return f"{table(title + beyond(counts), columns | (more or {}))}\n{_rate_of(counts)}"


def of_mergers(mergers: xr.Dataset) -> str:
    return _counts(f"Mergers a year, out to z = {mergers.redshift.values[-1]:g}", mergers)


def range_of(about: dict[Any, Any]) -> str:
    """To two digits, which is all that a range deserves."""
    distance, mass = float(f"{about['range_mpc']:.2g}"), about["range_mass"]
    return f"{distance:,g} Mpc for {mass:g} + {mass:g} Msun"


def mission_matters(detections: xr.Dataset) -> bool:
    """Whether signals last so long that many are heard which do not merge during the mission."""
    later, merging = over_channels(detections.merging_later), over_channels(detections.total)
    return bool((later > _NOTABLE_SHARE * merging).any())


def _of_detector(about: dict[Any, Any]) -> list[str]:
    forecast = about["curve"] == "forecast"
    notes = [
        f"{'This curve is a forecast. Its' if forecast else 'The'} range is {range_of(about)}.",
        f"Band: {about['lowest_frequency']:.5g} to {about['highest_frequency']:.5g} Hz, "
        f"{_RESPONSES[about['response']]}.",
    ]
    if forecast and about["detector"] == "O4":
        notes.insert(1, _REAL_O4)
    return notes


def _of_network(about: dict[Any, Any]) -> list[str]:
    notes = [f"The SNR is that of the whole network, whose range is {range_of(about)}."]
    for member in json.loads(about["members"]):
        notes += [f"{member['detector']}:", *(f"  {line}" for line in _of_detector(member))]
    return notes


def of_detections(detections: xr.Dataset) -> str:
    about = detections.attrs
    notes = _of_network(about) if "members" in about else _of_detector(about)
    more = {}
    if mission_matters(detections):
        more["merging later"] = over_channels(detections.merging_later)
        years = f"{about['mission_years']:g}"
        notes += [
            f"A year is the mean over a {years}-year mission: multiply by {years} for all of it.",
            'The total counts binaries that merge during the mission; "merging later" are heard '
            "in it as well.",
        ]
    title = f"Detections a year: {about['detector']}, SNR > {about['threshold']:g}"
    return "\n".join([_counts(title, detections, more), *notes])


def of_reach(reach: xr.Dataset) -> str:
    about = reach.attrs
    title = (
        f"Least f_PBH for one detection a year: {about['detector']}, SNR > {about['threshold']:g}"
    )
    columns = {"f_PBH": reach.f_pbh}
    if (reach.f_pbh.fillna(np.inf) > (1 + _NOTABLE_SHARE) * reach.f_pbh_with_later).any():
        columns["with those merging later"] = reach.f_pbh_with_later
    text = table(title + beyond(reach), columns).replace("NaN", "  -")
    none = " A dash means that no f_PBH gives so many." * bool(reach.f_pbh.isnull().any())
    return f"{text}\n{_rate_of(reach)}{none}"


def of_background(omega: xr.DataArray) -> str:
    there = omega.sel(frequency=LIMIT_FREQUENCY)
    title = f"Omega({LIMIT_FREQUENCY:g} Hz){beyond(omega)}, observed to be under {OMEGA_LIMIT:g}"
    columns = {"total": over_channels(there), **split(there, "channel")}
    return f"{table(title, columns)}\n{_rate_of(omega)}"


def of_eccentricity(eccentricity: xr.Dataset) -> str:
    median = eccentricity.quantiles.sel(probability=0.5)
    title = (
        f"Median eccentricity at {eccentricity.attrs['frequency_is']}, "
        f"for mergers at z = {eccentricity.redshift.item():g}"
    )
    return table(title, split(median, "channel"))


def of_mock_catalog(catalog: xr.Dataset) -> str:
    about = catalog.attrs
    return (
        f"Mock catalog: {catalog.sizes['merger']:,} mergers in {about['years']:g} yr "
        f"out to z = {about['max_redshift']:g}, where {about['expected']:,.1f} are expected"
        f"\n{_rate_of(catalog)}"
    )
