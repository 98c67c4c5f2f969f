"""A run's population and its task graph, as Dask collections for users' own work."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from pbhdask.api.results import stored_population
from pbhdask.api.runner import checked_ensemble
from pbhdask.arguments import positive_number
from pbhdask.errors import InputError, RangeWarning
from pbhdask.paths import user_path
from pbhdask.physics.constants import Array
from pbhdask.pipeline.branches import branches
from pbhdask.store import population
from pbhdask.store.folder import RunFolder
from pbhdask.study.custom import Physics
from pbhdask.study.load import StudyLike

_LONG_NAMES = {
    "a": "semi-major axis",
    "j": "sqrt(1 - e^2)",
    "m1": "heavier mass",
    "m2": "lighter mass",
    "weight": "fraction of formed binaries that the row stands for",
}


def _read(path: Path, name: str, block_id: tuple[int, ...]) -> Array:
    return population.read_chunk(path, block_id[0], [name])[name]


def open_population(
    run: str | os.PathLike[str], pbh_mass: float | None = None, f_pbh: float | None = None
) -> xr.Dataset:
    """Open the binaries that a finished run drew or imported, without reading them.

    Parameters
    ----------
    run : str or path
        The run's folder.
    pbh_mass : float, optional
        In Msun. It chooses among the populations of a run that has several.
    f_pbh : float, optional
        The same, for a run with ``abundance = "formation"``.

    Returns
    -------
    xarray.Dataset
        Dask arrays along `binary`: `a` in pc, `j`, `m1` and `m2` in Msun, and `weight`, the
        fraction of formed binaries that each row stands for. A chunk that is missing or damaged
        raises `RunError` when it is computed.
    """
    pbh_mass = None if pbh_mass is None else positive_number(pbh_mass, "pbh_mass", "Msun")
    f_pbh = None if f_pbh is None else positive_number(f_pbh, "f_pbh")
    path, entry = stored_population(run, pbh_mass, f_pbh)
    rows = population.stored_rows(path)
    chunks = da.core.normalize_chunks(population.CHUNK_ROWS, (rows,))
    defaults = {"m1": entry["pbh_mass"], "m2": entry["pbh_mass"], "weight": 1.0}
    columns = {name: da.full(rows, float(x), chunks=chunks) for name, x in defaults.items()}
    for name in entry["columns"]:
        read = partial(_read, path, name)
        columns[name] = da.map_blocks(read, chunks=chunks, meta=np.empty(0), token=f"read-{name}")
    columns["weight"] = columns["weight"] * _fraction_per_weight(entry, path, rows)
    return xr.Dataset(
        {
            name: ("binary", columns[name], {"units": population.UNITS[name], "long_name": text})
            for name, text in _LONG_NAMES.items()
        },
        coords={"pbh_mass": entry["pbh_mass"], "f_pbh": entry["f_pbh"]},
    )


def _fraction_per_weight(entry: Mapping, path: Path, rows: int) -> float:
    if Path(entry["path"]).is_absolute():
        return 1 / population.describe_imported(path).total_weight
    followed_by = dict(pairwise(entry["import_flags"].split()))
    return float(followed_by.get("--fraction", 1)) / rows


def task_graph(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    overrides: Mapping[str, object] | None = None,
    physics: Physics | None = None,
) -> dict[tuple[float, float, int], Delayed]:
    """Build the delayed branch of each PBH mass, halo and shell, as a run does.

    Computing a branch draws and evolves what is missing of it, and saves that in `out`, where
    `run` finds it. Nothing is simulated before then.

    Parameters
    ----------
    study : str, path, mapping or Study
        As for `load_study`. It needs a fixed number of binaries, so it cannot have weighted
        sampling or a target error, which a run meets by looking at its results.
    out : str or path
        The run's folder: a new one, or one that holds this study.
    overrides : mapping, optional
        Values by dotted key, as for `load_study`.
    physics : Physics, optional
        Replacements for parts of the model.

    Returns
    -------
    dict
        A `dask.delayed.Delayed` for each ``(pbh_mass, halo_mass, shell)``, with shells counted
        from 1. Each gives a Dataset with the cube's `merged_inside`, `merged_outside`, `ionized`,
        `survived` and `binaries_sampled` for that shell, and `extra_mergers` along `time`: the
        fraction of formed binaries that merge inside, less those that would have alone.
    """
    ensemble = checked_ensemble(study, overrides, physics)
    keys, pbh = ensemble.study.population, ensemble.study.pbh
    if keys.sampling == "weighted" or keys.target_error:
        raise InputError(
            "a run decides from its results how many binaries each shell of this study gets, so "
            'it has no one graph: set population.sampling = "plain", with no target_error'
        )
    if pbh.abundance == "formation" and len(pbh.fractions) > 1:
        raise InputError('with abundance = "formation", task_graph needs a study of one pbh.f_pbh')
    for caveat in ensemble.caveats():
        warnings.warn(caveat, RangeWarning, stacklevel=2)
    return branches(ensemble, RunFolder(user_path(out, "out").absolute()))
