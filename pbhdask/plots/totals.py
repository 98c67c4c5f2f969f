"""The comoving rate: by channel, by abundance and by PBH mass."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from pbhdask.cube import checks, metadata
from pbhdask.cube.operations import rescale, rescaling_caveats, why_not_quadratic
from pbhdask.errors import InputError, RangeWarning
from pbhdask.inference.cube_limit import RATE_LIMIT
from pbhdask.kinds import names_wrong_kinds
from pbhdask.plots import common, style

# The paper does not list its five. As there, the lowest three are under the observed rate.
FRACTIONS = ((1.0, 0.5), (0.1, 0.5), (0.01, 0.5), (0.01, 0.1), (0.001, 0.5))
PAPER_SLOPE = -0.8
_MOST_FRACTIONS = 6
_ISOLATED: dict = {"color": style.GREY, "linestyle": (0, (6, 2)), "linewidth": 1.1}
_ISOLATED["label"] = "every binary left alone"
_TOTAL_LABEL = style.RATE_LABEL.replace("Merger", "Total merger")
_NO_RATE = "the rate is zero"


def _early_curves(axes: Axes, cube: xr.Dataset) -> None:
    z, error = cube.redshift, cube.rate_isolated_error
    common.curve(axes, z, cube.rate_isolated, error, **_ISOLATED)
    common.curve(
        axes,
        z,
        cube.rate.sel(channel="unperturbed"),
        error * cube.fraction_outside,
        **style.CHANNEL_STYLES["unperturbed"] | {"label": "unperturbed, outside halos"},
    )


def _with_channels(cube: xr.Dataset, *names: str, **limit: float) -> xr.Dataset:
    early = ("rate_isolated", "rate_isolated_error", "fraction_outside")
    cube = common.one_universe(cube, *early, *names, **limit)
    checks.require_all_channels(cube, common.PURPOSE)
    return cube


@names_wrong_kinds
def plot_unperturbed(cube: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The rate of unperturbed binaries, and on a second axis the fraction outside halos.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    cube = _with_channels(cube, z_max=100.0)
    axes = style.axes_or_new(axes)
    _early_curves(axes, cube)
    common.log_scale(axes, _NO_RATE, headroom=0.1)
    axes.set_xscale("function", functions=(np.log1p, np.expm1))
    axes.set_xticks([0, 1, 2, 5, 12, 20, 50])
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    common.redshift_axis(axes, cube)
    axes.set_ylabel(style.RATE_LABEL)
    axes.tick_params(which="both", right=False)

    right = axes.twinx()
    label = r"$f_\mathrm{outside}$ (right axis)"
    right.plot(cube.redshift, cube.fraction_outside, color=style.VERMILION, label=label)
    right.set_ylim(0, 1.05)
    right.set_ylabel("Fraction of dark matter outside halos", color=style.VERMILION)
    right.tick_params(direction="in", labelcolor=style.VERMILION)
    style.legend(axes, handles=[*axes.lines, *right.lines], loc="upper left")
    common.title_of_universe(axes, cube)
    return axes


@names_wrong_kinds
def plot_channels(cube: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Each channel and their total against redshift.

    Captures are raised by a power of ten that the legend gives.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    cube = _with_channels(cube, "rate_total", "rate_total_error")
    axes, z, looks = style.axes_or_new(axes), cube.redshift, style.CHANNEL_STYLES
    common.curve(axes, z, cube.rate_total, cube.rate_total_error, **looks["total"])
    _early_curves(axes, cube)
    # Unless the population is imported, all of the total's error is this channel's.
    error = cube.rate_total_error.where(cube.rate_isolated_error == 0)
    look = looks["binary_single"] | {"label": "binary-single, in halos"}
    common.curve(axes, z, cube.rate.sel(channel="binary_single"), error, **look)
    captures = cube.rate.sel(channel="capture")
    room = (cube.rate_total / captures.where(captures > 0)).fillna(np.inf).min().item()
    power = int(np.log10(room / 10)) if 100 < room < np.inf else 0
    label = rf"capture $\times\,10^{{{power}}}$" if power else "capture"
    common.curve(axes, z, captures * 10.0**power, **looks["capture"] | {"label": label})
    for name in cube.channel.values:
        if name not in looks:
            common.curve(axes, z, cube.rate.sel(channel=name), color=style.GREY, label=name)
    common.log_scale(axes, _NO_RATE, headroom=0.3, decades=5)
    common.redshift_axis(axes, cube)
    axes.set_ylabel(style.RATE_LABEL)
    style.legend(axes, loc="upper left", ncols=2)
    common.title_of_universe(axes, cube, common.accounting_text(cube))
    return axes


def _usual_fractions(cube: xr.Dataset) -> Sequence[tuple[float, float]]:
    simulated = common.spread(np.sort(cube.f_pbh.values, axis=None)[::-1], _MOST_FRACTIONS)
    own = cube.f_binaries.max().item()
    if len(simulated) > 1:
        return list(product(simulated, [own]))
    if why_not_quadratic(cube):
        return list(product(simulated, sorted({1.0, own, 0.1}, reverse=True)))
    return FRACTIONS


def at_fractions(cube: xr.Dataset, f_pbh: float, f_binaries: float) -> xr.Dataset:
    """Select what was simulated, and rescale to the rest."""
    for name, value in (("f_pbh", f_pbh), ("f_binaries", f_binaries)):
        if value not in cube[name].values.reshape(-1):
            cube = rescale(cube, **{name: value})
        elif name in cube.dims:
            cube = cube.sel({name: value})
    return cube


@names_wrong_kinds
def plot_fractions(
    cube: xr.Dataset,
    axes: Axes | None = None,
    *,
    fractions: Sequence[tuple[float, float]] | None = None,
) -> Axes:
    """The total rate for pairs of (f_pbh, f_binaries), beside the observed rate.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    fractions : sequence of (float, float), optional
        The pairs to draw. By default, those that the cube was simulated for, or five that span the
        observed rate.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    names = ["rate", "rate_total", "rate_total_error"]
    common.require(cube, *names, "f_pbh", "f_binaries")
    fractions = _usual_fractions(cube) if fractions is None else fractions
    try:
        pairs = [(float(f_pbh), float(f_binaries)) for f_pbh, f_binaries in fractions]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError("fractions takes a list of (f_pbh, f_binaries) pairs")
    with warnings.catch_warnings(action="ignore", category=RangeWarning):
        universes = [common.one_universe(at_fractions(cube[names], *pair)) for pair in pairs]
    rescaled = [f_pbh for f_pbh, _ in pairs if f_pbh not in cube.f_pbh.values.reshape(-1)]
    for caveat in rescaling_caveats(min(rescaled, default=1.0)):
        warnings.warn(caveat, RangeWarning, stacklevel=2)
    axes = style.axes_or_new(axes)
    for k, (pair, own) in enumerate(zip(pairs, universes, strict=True)):
        look = style.line_style(k) | {"label": common.fractions_text(*pair)}
        common.curve(axes, own.redshift, own.rate_total, own.rate_total_error, **look)
    label = "observed, upper end (GWTC-4.0)"
    axes.plot(0, RATE_LIMIT, "v", color=style.BLACK, label=label, clip_on=False, zorder=3)
    common.log_scale(axes, _NO_RATE, headroom=0.08 * (len(pairs) // 2 + 2))
    common.redshift_axis(axes, own)
    axes.set(xlim=(0, None), ylabel=_TOTAL_LABEL)
    style.legend(axes, loc="upper left", ncols=2, fontsize="x-small")
    law = "as simulated" if why_not_quadratic(cube) else r"rescaled as $f_\mathrm{PBH}^2$"
    population = common.population_text(cube, own.pbh_mass.item())
    common.title(axes, population, law, common.accounting_text(cube))
    return axes


def _today(cube: xr.Dataset) -> xr.Dataset:
    common.require(cube, "rate_total", "rate_total_error", "redshift", "pbh_mass")
    if 0 not in cube.redshift.values.reshape(-1):
        raise InputError(f"{common.PURPOSE} needs the rate at redshift 0, which this cube lacks")
    mean = metadata.mean_behind_label(cube)
    if mean is not None and np.isnan(mean):
        raise InputError(f"{common.PURPOSE} needs `mean_mass`, as `pbh_mass` only labels this cube")
    cube = cube[["rate_total", "rate_total_error"]]
    cube = cube.sel(redshift=0) if "redshift" in cube.dims else cube
    cube = cube if "pbh_mass" in cube.dims else cube.expand_dims("pbh_mass")
    cube = cube if mean is None else cube.assign_coords(pbh_mass=[mean])
    checks.only_one(cube.isel(pbh_mass=0), common.PURPOSE)
    return cube.squeeze([name for name in cube.dims if name != "pbh_mass"]).sortby("pbh_mass")


@names_wrong_kinds
def plot_mass_dependence(
    cubes: xr.Dataset | Mapping[str, xr.Dataset], axes: Axes | None = None
) -> Axes:
    """The total rate today against PBH mass, for a cube or for several by their labels.

    A cube of one mass is a point. The paper's slope is drawn through the first curve.

    Parameters
    ----------
    cubes : xarray.Dataset or mapping
        A cube of one abundance, or a mapping from labels to such cubes.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    named = {common.shape_of(cubes): cubes} if isinstance(cubes, xr.Dataset) else cubes
    if not isinstance(named, Mapping) or not named:
        raise InputError(f"{common.PURPOSE} takes a cube, or a mapping from labels to cubes")
    today = {label: _today(cube) for label, cube in named.items()}
    axes = style.axes_or_new(axes)
    for k, (label, own) in enumerate(today.items()):
        mass, rate, error = own.pbh_mass.values, own.rate_total.values, own.rate_total_error.values
        look = style.line_style(k) | {"label": label, "marker": "os^D"[k % 4], "markersize": 3}
        if len(mass) == 1:
            look |= {"color": style.BLACK, "linestyle": "", "marker": "*", "markersize": 10}
            axes.errorbar(mass, rate, error, fmt="none", color=style.BLACK)
        common.curve(axes, mass, rate, error, **look)
    if curves := [own for own in today.values() if own.sizes["pbh_mass"] > 1]:
        mass = curves[0].pbh_mass
        pivot = curves[0].sel(pbh_mass=common.nearest(mass, 30.0))
        law = pivot.rate_total * (mass / pivot.pbh_mass.item()) ** PAPER_SLOPE
        label = rf"the paper's slope, $m^{{{PAPER_SLOPE}}}$"
        common.curve(axes, mass, law, color=style.GREY, linestyle=":", label=label, zorder=1)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 300 * low:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    # Falling curves leave the corner free for the legend, but a high point may not.
    top = max(own.rate_total.max().item() for own in today.values())
    crowded = any(own.rate_total[-1] > top / 2 for own in today.values())
    common.log_scale(axes, _NO_RATE, headroom=0.45 if crowded else 0.15)
    axes.set(xlabel=style.MASS_LABEL, ylabel=_TOTAL_LABEL)
    style.legend(axes, loc="upper right")
    # Name only what every cube shares.
    texts = [
        (
            common.fractions_text(own.f_pbh.item(), own.f_binaries.item()),
            common.accounting_text(own),
        )
        for own in today.values()
    ]
    common.title(axes, "$z$ = 0", *(x for x in texts[0] if all(x in own for own in texts)))
    return axes
