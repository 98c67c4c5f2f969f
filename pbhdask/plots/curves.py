"""The curves that one observable holds, by mass, abundance and redshift, and their labels."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.plots import style

MAX_CURVES = 24
_NAMES = {
    "pbh_mass": r"{:g} $M_\odot$",
    "mean_mass": r"mean mass {:.4g} $M_\odot$",
    "f_pbh": r"$f_\mathrm{{PBH}}$ = {:.3g}",
    "f_binaries": r"$f_\mathrm{{binaries}}$ = {:.3g}",
    "redshift": "$z$ = {:g}",
}


def _describe(values: xr.DataArray, names: list[str]) -> str:
    return ", ".join(_NAMES[name].format(values[name].item()) for name in names)


def title_of(values: xr.DataArray) -> str:
    """What all the curves have in common."""
    fixed = [name for name in _NAMES if name in values.coords and values[name].size == 1]
    label = "pbh_mass" if "mean_mass" in fixed else None
    return _describe(values, [name for name in fixed if name != label])


def each_curve(values: xr.DataArray, along: str) -> Iterator[tuple[str, xr.DataArray]]:
    """Each combination of mass, abundance and redshift, with a label."""
    if values.sizes.get(along, 1) < 2 and along != "pbh_mass":
        raise InputError(f"this figure needs several values of `{along}`")
    dims = [name for name in _NAMES if name in values.dims and name != along]
    shape = [values.sizes[name] for name in dims]
    if np.prod(shape) > MAX_CURVES:
        raise InputError(
            f"{np.prod(shape)} curves are more than a figure holds ({MAX_CURVES}): "
            f"select fewer values of {' or '.join(dims)}"
        )
    for index in np.ndindex(*shape):
        curve = values.isel(dict(zip(dims, index, strict=True)))
        yield _describe(curve, [name for name in dims if values.sizes[name] > 1]), curve


def fitted_legend(axes: Axes, place: str = "best") -> None:
    """In as many columns as fit, once the entries are many."""
    labels = axes.get_legend_handles_labels()[1]
    crowded = len(labels) > 6
    columns = 3 if crowded and max(map(len, labels)) < 25 else 1
    style.legend(axes, loc=place, ncols=columns, fontsize="x-small" if crowded else "small")
