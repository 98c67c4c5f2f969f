"""The files of a fit: its result, its bound and its figures."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pbhdask.cube.export import write_netcdf
from pbhdask.errors import InputError
from pbhdask.inference.events import counts_of
from pbhdask.inference.fit.problem import Problem
from pbhdask.inference.fit.report import description
from pbhdask.inference.limit_curve import LimitCurve
from pbhdask.store.bound_file import write_bound_file
from pbhdask.store.writing import output_folder, refuse_existing, together

PARTS = "fit-parts"
_RESULT, _BOUND = "fit.nc", "fit_limit.txt"
_FIGURES = ("fit_corner", "fit_spectrum", "fit_limit")
_FILES = (_RESULT, _BOUND, *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")))


def folder_of(out: Any) -> Path:
    if isinstance(out, str) and not out:
        raise InputError("say where the fit goes: --out and out= take the path of a folder")
    return output_folder(out, _FILES, overwrite=True).absolute()


def refuse_other_fit(folder: Path, name: str, overwrite: bool) -> None:
    """The same fit may write its files again."""
    try:
        with xr.open_dataset(folder / _RESULT, engine="h5netcdf") as stored:
            is_same = stored.attrs.get("fit_name") == name
    except (OSError, ValueError):
        is_same = False
    refuse_existing([folder / name for name in _FILES], overwrite or is_same)


def _from_counts(problem: Problem, events: Any, runs: Sequence[str]) -> xr.Dataset | None:
    """For the same mass functions and runs, over a span of masses around the fit's."""
    pbhs = problem.hypotheses[0].pbhs
    if pbhs is None or pbhs.free or problem.masses is None:
        return None
    ends = min(5, problem.masses.min()), max(100, problem.masses.max())
    values = {name: value for name, value in pbhs.fixed.items() if name != "pbh_mass"}
    with warnings.catch_warnings(action="ignore"):  # The fit has given those on the events.
        counts, masses = counts_of(events, runs), np.geomspace(*ends, 14)
        curve = LimitCurve.compute(
            pbhs.family, pbhs.rate, masses, values, counts, "any", "intervals"
        )
    return curve.to_dataset()


def write(
    fit: xr.Dataset, problem: Problem, folder: Path, events: Any, runs: Sequence[str]
) -> list[str]:
    """The names of the files. The result comes first, so that no figure can lose it."""
    from pbhdask.plots import fits, style

    with together(folder / name for name in _FILES):
        write_netcdf(fit, folder / _RESULT, overwrite=True)
    shown = fit
    if "pbh_mass" in fit.dims:
        shown = fit.isel(pbh_mass=int(fit.log_bayes_factor.fillna(-np.inf).argmax("pbh_mass")))
    with together():
        style.save(fits.plot_corner(shown), folder, "fit_corner")
        style.save(fits.plot_mass_spectrum(shown), folder, "fit_spectrum")
        if problem.masses is not None and fit.f_pbh_limit.notnull().any():
            counts = _from_counts(problem, events, runs)
            style.save(fits.plot_fit_limit(fit, counts), folder, "fit_limit")
            _write_bound(fit, folder / _BOUND)
    return [name for name in _FILES if os.path.exists(folder / name)]


def _write_bound(fit: xr.Dataset, path: Path) -> None:
    """A file of two columns cannot mark a limit that is not to be trusted, so it has none."""
    limits = np.atleast_1d(fit.f_pbh_limit.where(fit.trusted))
    if np.isfinite(limits).any():
        heading = [
            f"90% limit, for the prior {fit.limit_prior}",
            f"{fit.mass_meaning} [Msun], f_PBH",
        ]
        masses = np.atleast_1d(fit.pbh_mass)
        with warnings.catch_warnings(action="ignore" if len(masses) == 1 else None):
            write_bound_file(path, masses, limits, [*description(fit), *heading], overwrite=True)
