"""Whether a run has the paper's setting, for each kind of number."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.cube.metadata import study_of
from pbhdask.cube.operations import rescale, why_not_quadratic, with_accounting
from pbhdask.study.keys import by_key
from pbhdask.study.model import Study

# The keys that each kind of number depends on. The others change only its sampling error, or are
# put right afterwards, as the abundance and the accounting are.
ORBITS = (
    "cosmology.",
    "pbh.mass_function",
    "pbh.abundance",
    "population.source",
    "physics.mass_function",
)
HORIZON = (*ORBITS, "population.horizon")
SHELLS = (
    *HORIZON,
    "halos.model",
    "halos.shells",
    "halos.dispersion",
    "halos.concentration",
    "halos.accretion",
    "encounters.",
    "physics.",
)
RATES = (*SHELLS, "pbh.suppression", "rates.halo_mass_function", "rates.lightest_halo")


def changed_keys(study: Study | Mapping[str, Any], base: Study) -> dict[str, Any]:
    """The study's values, by dotted key, where they are not the base's. The seed is left out."""
    dump = study.model_dump() if isinstance(study, Study) else study
    # As in a cube, whose study is JSON text.
    own, usual = (by_key(json.loads(json.dumps(x))) for x in (dump, base.model_dump()))
    return {key: value for key, value in own.items() if value != usual.get(key)}


def obstacle(cube: xr.Dataset, keys: tuple[str, ...]) -> str:
    """Why a number that depends on these keys, or beginnings of keys, is not the paper's, if so."""
    changed = changed_keys(study_of(cube), Study())
    found = [
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {str(value).lower()}"
        for key, value in changed.items()
        if key != "population.source"
    ]
    if "population.source" in changed:
        found.append("population.source is set")
    found += [f"physics.{name} is set" for name in json.loads(cube.attrs["physics"])]
    named = ", ".join(text for text in found if text.startswith(keys))
    return f"not the paper's setting: {named}" if named else ""


def _covers_halos(cube: xr.Dataset) -> bool:
    """Whether the simulated halos span the paper's range, with one a decade at least."""
    logs = np.log10(cube.halo_mass.values)
    steps = np.diff(np.clip(logs, 4, 15))
    # The paper's own lightest halo is probably 1.68e4 Msun.
    return bool(logs[0] < 4.25 and logs[-1] > 14.99 and steps.max() < 1.01)


def rate_obstacle(cube: xr.Dataset) -> str:
    sparse = "the run's halos do not span 1e4 to 1e15 Msun with one a decade or more"
    return obstacle(cube, RATES) or ("" if _covers_halos(cube) else sparse)


def at_paper_abundance(cube: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The cube at the paper's fractions and accounting where it can be, and what that took."""
    changes = []
    if "f_pbh" in cube.dims:
        cube = cube.isel(f_pbh=-1)
    if cube.f_pbh != 1 and why_not_quadratic(cube) is None:
        changes.append(f"f_pbh from {float(cube.f_pbh):g} to 1")
        cube = rescale(cube, f_pbh=1.0)
    if cube.f_binaries != 0.5:
        changes.append(f"f_binaries from {float(cube.f_binaries):g} to 0.5")
        cube = rescale(cube, f_binaries=0.5)
    if cube.attrs["accounting"] != "paper":
        changes.append(f"the accounting from {cube.attrs['accounting']} to paper")
        cube = with_accounting(cube, "paper")
    return cube, changes
