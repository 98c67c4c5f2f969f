"""The short table that ends a run."""

import numpy as np
import xarray as xr

from pbhdask.cube.metadata import mean_behind_label
from pbhdask.cube.variables import ACCOUNTINGS

_REDSHIFTS = (0, 0.5, 1, 2, 5, 10)


def _headings(cube: xr.Dataset) -> list[str]:
    return [*cube.channel.values, "total", "error", *ACCOUNTINGS]


def _line(label: str, cube: xr.Dataset) -> str:
    others = cube.rate.sum() - cube.rate.sel(channel="binary_single")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (
            others + cube.accounted_by_halo.sum("halo_mass")
        ).values / cube.rate_isolated.values
    cells = [f"{float(rate):.4g}" for rate in (*cube.rate.values, cube.rate_total)]
    cells += [f"{float(cube.rate_total_error):.2g}", *(f"{ratio:.4f}" for ratio in ratios)]
    return _row(label, cells, cube)


def _row(label: str, cells: list[str], cube: xr.Dataset) -> str:
    widths = (max(len(heading), 9) + 2 for heading in _headings(cube))
    return label.rjust(6) + "".join(map(str.rjust, cells, widths))


def summary(cube: xr.Dataset) -> str:
    """By redshift for one population; otherwise each population today."""
    cube = cube if "f_pbh" in cube.dims else cube.expand_dims("f_pbh")
    lines = [
        "Merger rates in Gpc^-3 yr^-1. The last two columns: total over isolated, by accounting."
    ]
    for f_pbh in cube.f_pbh.values:
        own, title = (
            cube.sel(f_pbh=f_pbh),
            f"f_pbh = {f_pbh:g}, {cube.attrs['accounting']} accounting",
        )
        if own.sizes["pbh_mass"] == 1:
            mean = mean_behind_label(own)
            mass = f"{own.pbh_mass.item():g}" if mean is None else f"Mean mass {mean:.4g}"
            lines += [f"{mass} Msun, {title}", _row("z", _headings(cube), cube)]
            lines += [_line(f"{z:g}", own.isel(pbh_mass=0).sel(redshift=z)) for z in _REDSHIFTS]
        else:
            lines += [f"z = 0, {title}", _row("Msun", _headings(cube), cube)]
            lines += [_line(f"{m:g}", own.sel(pbh_mass=m, redshift=0)) for m in own.pbh_mass.values]
    return "\n".join(lines)
