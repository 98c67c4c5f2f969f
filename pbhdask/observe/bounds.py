"""A limit on f_pbh as a file that others can draw."""

from pathlib import Path

import numpy as np
import xarray as xr

from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.observe.background import LIMIT_FREQUENCY
from pbhdask.store.bound_file import comments_of_counts, write_bound_file
from pbhdask.version import __version__

CAVEAT = "A comparison of rates, not a population inference."
MODELS = {
    "rescaled": "the simulated rate, rescaled as f_PBH^2",
    "simulated": "the simulated rate, interpolated between its values of f_PBH",
    "formation": "isolated binaries, with f_PBH in their formation",
    "suppressed": "isolated binaries, with f_PBH in their formation and suppression S1 S2",
}


def _of_counts(limits: xr.Dataset, model: str | None) -> tuple[xr.DataArray, list[str]]:
    if model not in (None, "without_s2"):
        raise InputError(f"a limit from counts takes no model but 'without_s2', not {model!r}")
    bound = limits.f_pbh_without_s2 if model else limits.f_pbh
    return bound, comments_of_counts(limits.attrs, without_s2=bool(model))


def _of_rates(limits: xr.Dataset, model: str | None) -> tuple[xr.DataArray, list[str]]:
    known = np.atleast_1d(limits.model.values).tolist()
    if model is None or model not in known:
        raise InputError(f"this limit has no model {model!r}: choose from {', '.join(known)}")
    if limits.sizes.get("f_binaries", 1) > 1:
        raise InputError("a bound needs one `f_binaries`: select one")
    attrs = limits.attrs
    where = f" (at {attrs['rate_masses']} only)" if "rate_masses" in attrs else ""
    return limits.limit.sel(model=model) if "model" in limits.dims else limits.limit, [
        f"pbhdask {__version__}: {MODELS[model]}, with f_binaries = {limits.f_binaries.item():g}",
        f"Mass function: {attrs.get('mass_function', 'not recorded')}",
        f"Rate at z = {attrs['redshift']:g} below {attrs['rate']:g} Gpc^-3 yr^-1{where}, "
        f"and Omega({LIMIT_FREQUENCY:g} Hz) below {attrs['omega']:g}",
        CAVEAT,
        f"{attrs.get('mass_meaning', 'PBH mass')} [Msun], f_PBH",
    ]


@names_wrong_kinds
def write_bound(
    limits: xr.Dataset, path: str | Path, model: str | None = None, overwrite: bool = False
) -> None:
    """Write a limit as a bound of bradkav/PBHbounds: mass in Msun, and f_PBH.

    Comments name the mass function, the model of the rate and the data. Masses with no limit are
    left out, or have an f_PBH of 1 where they lie between two limits.

    Parameters
    ----------
    limits : xarray.Dataset
        What `RateModel.limit` or `cube.pbh.limit` returned.
    path : str or Path
        The file to write.
    model : str, optional
        For a cube's limit, one of its `model`. For a limit from counts, ``"without_s2"`` writes
        that curve instead.
    overwrite : bool
        Whether to replace a file that exists.
    """
    from_counts = "f_pbh_without_s2" in limits and "description" in limits.attrs
    if not from_counts and not ("limit" in limits and "rate" in limits.attrs):
        raise InputError("write_bound takes all that `limit` returned, with its attributes")
    bound, comments = (_of_counts if from_counts else _of_rates)(limits, model)
    write_bound_file(path, np.ravel(bound.pbh_mass), np.ravel(bound), comments, overwrite)
