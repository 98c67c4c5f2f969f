"""Open what runs have stored, and the catalogs that come with the package."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import pbhdask.accessor  # noqa: F401  (gives every cube its `.pbh`)
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.paths import user_path
from pbhdask.physics.constants import Array
from pbhdask.shipped import shipped_folder
from pbhdask.store import population
from pbhdask.store.catalog import load_catalog
from pbhdask.store.datasets import load_dataset
from pbhdask.store.folder import CUBE, MERGERS, RunFolder


def _folder(run: str | os.PathLike[str]) -> RunFolder:
    path = user_path(run, "the run")
    return RunFolder(path.parent if path.name in (CUBE, MERGERS) else path)


@names_wrong_kinds
def open_rates(run: str | os.PathLike[str], *, cube_only: bool = False) -> xr.Dataset:
    """Open the cube of a finished run, after checking that the run is whole.

    Parameters
    ----------
    run : str or path
        The run's folder.
    cube_only : bool
        Check only the cube. The population and the tallies may then have been deleted.

    Returns
    -------
    xarray.Dataset
        The cube. Its comoving rates are in Gpc^-3 yr^-1, and each variable has `units`.

    Raises
    ------
    RunError
        If the run is unfinished, or a file is damaged.
    """
    folder = _folder(run)
    folder.require_whole(CUBE if cube_only else "")
    return load_dataset(folder.path / CUBE)


def open_mergers(run: str | os.PathLike[str]) -> xr.Dataset:
    """Open the individual mergers of the halos in a study's `output.mergers`.

    Parameters
    ----------
    run : str or path
        The run's folder.

    Returns
    -------
    xarray.Dataset
        One row along `merger` for each merger. Times are in Myr, lengths in pc and masses in Msun.

    Raises
    ------
    InputError
        If the run keeps no mergers.
    RunError
        If the run is unfinished, or a file is damaged.
    """
    folder = _folder(run)
    folder.require_whole(MERGERS)
    if not (folder.path / MERGERS).exists():
        raise InputError(
            f"{folder.path} keeps no mergers: name halos in output.mergers, and run it"
        )
    return load_dataset(folder.path / MERGERS)


def catalog_names() -> list[str]:
    return sorted(path.stem for path in shipped_folder("catalogs").glob("*.nc"))


def open_catalog(name: str = "paper") -> xr.Dataset:
    """Open a finished cube that comes with the package.

    Parameters
    ----------
    name : str
        The preset that made it, such as `paper`, `converged` or `lognormal`.

    Returns
    -------
    xarray.Dataset
        The cube, at f_pbh = 1 and f_binaries = 0.5. Its comoving rates are in Gpc^-3 yr^-1.
    """
    if str(name).lower() not in catalog_names():
        raise InputError(f"there is no catalog {name!r}: choose from {', '.join(catalog_names())}")
    return load_catalog(shipped_folder("catalogs") / f"{name.lower()}.nc")


def source_folder(source: str) -> Path | None:
    """None where the name stands for a catalog."""
    is_catalog = source.lower() in catalog_names() and not _folder(source).holds_run
    return None if is_catalog else _folder(source).path


def open_source(source: str) -> xr.Dataset:
    """A run's folder or, if there is none of that name, a catalog."""
    if source_folder(source) is None:
        return open_catalog(source)
    if not os.path.exists(user_path(source, "the run")):
        raise InputError(
            f"{source} does not exist, and is none of the catalogs: {', '.join(catalog_names())}"
        )
    return open_rates(source, cube_only=True)


def stored_population(
    run: str | os.PathLike[str], pbh_mass: float | None, f_pbh: float | None
) -> tuple[Path, dict[str, Any]]:
    """Where one of a finished run's populations is, and the record's entry for it."""
    folder = _folder(run)
    entry = folder.population(pbh_mass, f_pbh)
    path = folder.path.absolute() / entry["path"]
    if Path(entry["path"]).is_absolute():  # Imported, so the run's manifest does not cover it.
        used = (folder.record() or {})["identity"]["population.source"]
        if not used.endswith(population.describe_imported(path).digest[:12]):
            raise InputError(f"{path} has been replaced since the run in {folder.path} used it")
    return path, entry


def population_chunks(run: Path, pbh_mass: float | None = None) -> Iterator[dict[str, Array]]:
    """The binaries of one of a run's populations, with their masses."""
    folder = _folder(run)
    folder.require_whole()
    if len({entry["f_pbh"] for entry in (folder.record() or {})["populations"]}) > 1:
        raise InputError(f"{run} has a population for each f_pbh: run it with one to export it")
    path, entry = stored_population(run, pbh_mass, None)

    def chunks() -> Iterator[dict[str, Array]]:
        for chunk in range(population.chunk_count(population.stored_rows(path))):
            columns = population.read_chunk(path, chunk, entry["columns"])
            for name in ("m1", "m2"):
                columns.setdefault(name, np.full(len(columns["a"]), entry["pbh_mass"]))
            yield columns

    return chunks()
