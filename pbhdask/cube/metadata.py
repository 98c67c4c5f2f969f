"""What a cube says of how it was made. Older cubes get the values that they were made with."""

import json
from typing import Any

import xarray as xr

from pbhdask.physics.constants import HALO_START_REDSHIFT
from pbhdask.physics.cosmology import Cosmology


def study_of(cube: xr.Dataset) -> dict[str, Any]:
    """The keys of the study that made the cube; none for a cube built by hand."""
    return json.loads(cube.attrs.get("study", "{}"))


def cosmology_of(cube: xr.Dataset) -> Cosmology:
    """Planck 2018 where the cube names none."""
    return Cosmology(**json.loads(cube.attrs.get("cosmology", "{}")))


def halo_start_of(cube: xr.Dataset) -> float:
    """The redshift at which binaries begin to enter halos, and the rate jumps."""
    return float(cube.attrs.get("halo_start_redshift", HALO_START_REDSHIFT))


def mean_behind_label(data: xr.Dataset) -> float | None:
    """The mean mass in Msun, which titles and tables give where `pbh_mass` is only a label.

    It is a label where a table, a Python function or an imported population gives the masses.
    Elsewhere this is None. It is NaN if the data no longer hold their mean mass.
    """
    study = study_of(data)
    # An imported population of equal masses has that mass as its `pbh_mass`.
    unequal = "mass_1" in data.coords or any(
        (data[name] != data.pbh_mass.astype(data[name].dtype)).any()
        for name in ("m1", "m2")
        if name in data
    )
    if not (
        study.get("pbh", {}).get("mass_function") == "table"
        or "mass_function" in json.loads(data.attrs.get("physics", "{}"))
        or (study.get("population", {}).get("source") and unequal)
    ):
        return None
    if "mean_mass" in data.variables:
        return float(data.mean_mass.mean())
    if "number_fraction" in data:
        return float((data.number_fraction * data.mass_1).sum("mass_1").mean())
    return float("nan")
