"""What the figures of a run share: choosing the data, naming it, and drawing a curve."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask.cube import checks, metadata
from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.plots import style

PURPOSE = "this figure"
MYR_PER_GYR = 1e3
AGE_LABEL = "Age of the universe [Gyr]"
AXIS_LABEL = "Semi-major axis $a$ [pc]"


def require(data: Any, *names: str) -> None:
    if not isinstance(data, xr.Dataset):
        raise InputError(f"{PURPOSE} takes an xarray Dataset, not {type(data).__name__}")
    checks.require(data, PURPOSE, *names)


def one_universe(cube: xr.Dataset, *names: str, z_max: float | None = None) -> xr.Dataset:
    """A cube that has these variables, for one mass and abundance, up to `z_max`.

    By default, that is where its halos start.
    """
    require(cube, *names, "redshift", "pbh_mass", "f_pbh", "f_binaries")
    cube = checks.only_one(cube, PURPOSE)
    z_max = metadata.halo_start_of(cube) if z_max is None else z_max
    if "redshift" in cube.dims:
        cube = cube.isel(redshift=cube.redshift.values <= z_max).sortby("redshift")
    checks.require_dimension(cube, PURPOSE, "redshift")
    return cube


def nearest(values: Any, wanted: float) -> float:
    """In the logarithm."""
    values = np.ravel(values)
    return float(values[np.argmin(np.abs(np.log(values / wanted)))])


def spread(values: Any, count: int) -> Array:
    """At most `count` of the values, evenly from the first to the last."""
    values = np.ravel(values)
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


def mass_text(mass: float) -> str:
    digits, _, exponent = f"{mass:.2e}".partition("e")
    if -2 <= int(exponent) < 3:
        return rf"${mass:.4g}\,M_\odot$"
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return rf"${factor}10^{{{int(exponent)}}}\,M_\odot$"


def fractions_text(f_pbh: float, f_binaries: float) -> str:
    return rf"$f_\mathrm{{PBH}}$ = {f_pbh:.3g}, $f_\mathrm{{binaries}}$ = {f_binaries:.3g}"


def shape_of(data: xr.Dataset) -> str:
    """The name of the mass function."""
    study = metadata.study_of(data)
    if study.get("population", {}).get("source"):
        return "imported"
    if "mass_function" in data.attrs.get("physics", ""):
        return "custom"
    name = study.get("pbh", {}).get("mass_function", "monochromatic")
    return {"lognormal": "log-normal", "table": "tabulated"}.get(name, name.replace("_", " "))


def population_text(data: xr.Dataset, pbh_mass: float) -> str:
    shape, mean = shape_of(data), metadata.mean_behind_label(data)
    if mean is not None:
        return f"{shape} masses" + ("" if np.isnan(mean) else f" of mean {mass_text(mean)}")
    return mass_text(pbh_mass) + ("" if shape == "monochromatic" else f" {shape}")


def accounting_text(cube: xr.Dataset) -> str:
    return f"{cube.attrs.get('accounting', 'paper')} accounting"


def title(axes: Axes, *parts: str) -> None:
    axes.set_title(", ".join(parts), fontsize="small", y=1.0)  # Finding y itself is slow.


def title_of_universe(axes: Axes, cube: xr.Dataset, *more: str) -> None:
    fractions = fractions_text(cube.f_pbh.item(), cube.f_binaries.item())
    title(axes, population_text(cube, cube.pbh_mass.item()), fractions, *more)


def curve(axes: Axes, x: Any, y: Any, error: Any = 0.0, **look: Any) -> None:
    """A line for a logarithmic axis, with gaps at zero, and a band of one sigma if it has one."""
    y, error = np.asarray(y, float), np.nan_to_num(np.asarray(error, float))
    y = np.where(y > 0, y, np.nan)
    (line,) = axes.plot(np.asarray(x), y, **look)
    if error.any():
        limits = axes.dataLim.frozen()
        axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
        axes.dataLim.set(limits)  # A band that nearly reaches zero must not stretch the axis.


def log_scale(axes: Axes, empty: str, *, headroom: float = 0.0, decades: float = 30.0) -> None:
    """Fit a logarithmic axis to the curves, with a share of its height left free for a legend."""
    values = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines] + [[]])
    values = np.log10(values[values > 0])
    if not len(values):
        note_empty(axes, empty)
        return
    high = values.max()
    low = max(values.min(), high - decades)
    span = max(high - low, 1.0)
    axes.set_ylim(10 ** (low - 0.05 * span), 10 ** (high + span * (0.05 + headroom)))
    axes.set_yscale("log")


def note_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", color=style.GREY)
    axes.set_yticks([])


def redshift_axis(axes: Axes, cube: xr.Dataset) -> None:
    axes.set(xlabel=style.REDSHIFT_LABEL, xlim=cube.redshift.values[[0, -1]])
