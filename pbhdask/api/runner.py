"""Run a study from end to end."""

import json
import os
import shutil
import sys
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client

import pbhdask.accessor  # noqa: F401  (gives every cube its `.pbh`)
from pbhdask.cluster.launch import Launch
from pbhdask.errors import InputError, RangeWarning
from pbhdask.kinds import names_wrong_kinds
from pbhdask.model.ensemble import Ensemble
from pbhdask.model.provenance import provenance
from pbhdask.paths import user_path
from pbhdask.pipeline.layout import Layout, check_folder
from pbhdask.pipeline.plan import cost_warning
from pbhdask.pipeline.simulation import Simulation
from pbhdask.rates.assembly import Census, assemble, sampling_caveats
from pbhdask.rates.mergers import merger_catalog
from pbhdask.store.datasets import load_dataset, save_dataset
from pbhdask.store.folder import CUBE, MERGERS, RunFolder
from pbhdask.store.sealed import write_atomically
from pbhdask.study.custom import Physics
from pbhdask.study.load import StudyLike, load_study

_PRELOAD = ("pbhdask.pipeline.tasks",)


@names_wrong_kinds
def run(
    study: StudyLike = "paper",
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    physics: Physics | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    dashboard: str | None = None,
    wait: float = 3600.0,
    report: bool = False,
    quiet: bool = False,
) -> xr.Dataset:
    """Compute the rate cube of a study, or what is missing of it.

    The work goes to local processes, unless one of `client`, `scheduler` and `cluster` is given.

    Parameters
    ----------
    study : str, path, mapping or Study
        A preset's name, a TOML file, the keys of such a file as a mapping, or a `Study`.
    out : str or path, optional
        The run's folder. What it already holds of this study is not computed again. Without one,
        the run uses a temporary folder and keeps nothing but the cube that it returns.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.
    overrides : mapping, optional
        Values that replace the study's, by dotted key, as in `{"population.size": 1e5}`.
    physics : Physics, optional
        Functions that replace parts of the model.
    workers : int, optional
        How many workers to start. Locally, the default is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler that is running. It needs `out`, on a shared file system.
    cluster : str or path, optional
        A dask-jobqueue file, from which batch jobs are submitted. It needs `out` likewise.
    dashboard : str, optional
        Where to serve Dask's dashboard, as `HOST:PORT`.
    wait : float
        The seconds after which to give up, if there is no worker.
    report : bool
        Save Dask's performance report as `report.html` in `out`.
    quiet : bool
        Print no progress.

    Returns
    -------
    xarray.Dataset
        The cube, in memory. Its comoving rates are in Gpc^-3 yr^-1.

    Raises
    ------
    InputError
        If the study or an argument cannot be used, or `out` holds something else.
    RunError
        If the run cannot finish. The same call goes on from where it stopped.
    """
    if out is not None and (not isinstance(out, str | os.PathLike) or not os.fspath(out)):
        raise InputError("say where the run goes: out= takes the path of a folder")
    ensemble = checked_ensemble(study, overrides, physics)
    cluster = None if cluster is None else user_path(cluster, "cluster")
    launch = Launch(workers, scheduler, cluster, dashboard, client, wait, _PRELOAD)
    launch.check()
    if out is not None:
        folder = RunFolder(user_path(out, "out").absolute())
        return _run_in(folder, ensemble, launch, report, quiet)
    if scheduler is not None or cluster is not None:
        raise InputError("workers on other nodes need a folder that they share: give out=")
    if report:
        raise InputError("report= saves a file in the run's folder: give out=")
    with TemporaryDirectory(prefix="pbhdask-", ignore_cleanup_errors=True) as scratch:
        return _run_in(RunFolder(Path(scratch)), ensemble, launch, report, quiet)


def checked_ensemble(
    study: StudyLike, overrides: Mapping[str, Any] | None, physics: Physics | None
) -> Ensemble:
    if not isinstance(physics, Physics | None):
        raise InputError(f"physics= takes a pbhdask.Physics, not {type(physics).__name__}")
    ensemble = Ensemble(load_study(study, overrides), physics or Physics())
    ensemble.check()
    return ensemble


def _run_in(
    folder: RunFolder, ensemble: Ensemble, launch: Launch, report: bool, quiet: bool
) -> xr.Dataset:
    check_folder(ensemble, folder)
    for population in ensemble.populations:
        _ = population.halos.abundance  # It calls the user's functions, which may be refused.
    path, attrs = folder.path, provenance(ensemble)
    say = (lambda _line: None) if quiet else partial(print, file=sys.stderr, flush=True)
    if "mass_function_table" in attrs:
        say(attrs["mass_function_table"])

    with folder.locked():
        check_folder(ensemble, folder)  # Another run may have come and gone since.
        for caveat in json.loads(attrs["caveats"]):
            warnings.warn(caveat, RangeWarning, stacklevel=4)
        if costly := cost_warning(ensemble):
            warnings.warn(costly, stacklevel=4)
        layout = Layout(ensemble, folder)
        folder.begin(attrs | layout.record())
        with Simulation(layout, launch, say, report=report, quiet=quiet) as simulation:
            censuses = simulation.converge()
            checksums = simulation.inventory.checksums()
        if not simulation.seconds:
            unreported = " or reported" if report else ""
            say(f"every piece was there already, so nothing was simulated{unreported}")
        cube = assemble(ensemble, censuses, attrs)
        checksums |= save_dataset(path / CUBE, cube)
        checksums |= _save_mergers(path, censuses, attrs)
        _save_timing(path, simulation, censuses)
        _save_overview(path, cube)
        folder.finish(checksums)
        folder.require_whole(CUBE)
        for caveat in sampling_caveats(ensemble.study, censuses):
            warnings.warn(caveat, RangeWarning, stacklevel=3)
        return load_dataset(path / CUBE)


def _save_mergers(out: Path, censuses: list[Census], attrs: Mapping[str, Any]) -> dict[Path, int]:
    if parts := [census.mergers for census in censuses if census.mergers is not None]:
        return save_dataset(out / MERGERS, merger_catalog(parts, attrs))
    shutil.rmtree(out / MERGERS, ignore_errors=True)
    return {}


def _save_timing(out: Path, simulation: Simulation, censuses: list[Census]) -> None:
    """Apart from the cube, which must be the same however long it took."""
    if simulation.seconds:
        binaries, steps, seconds = np.sum(
            [one.in_halos.counts.sum(0)[:3] for one in censuses], axis=0
        )
        timing = {
            "binaries_evolved": binaries,
            "steps": steps,
            "kernel_seconds": seconds,
            "stage_seconds": simulation.seconds,
            "client_seconds": simulation.client_seconds,
        }
        text = json.dumps(timing, indent=1)
        write_atomically(out / "logs" / "timing.json", text.encode())


def _save_overview(out: Path, cube: xr.Dataset) -> None:
    from pbhdask.plots.overview import overview_png

    write_atomically(out / "overview.png", overview_png(cube))
