"""A figure for each observable. Each takes what `cube.pbh` returned, and an optional Axes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.observe.background import LIMIT_FREQUENCY, OMEGA_LIMIT
from pbhdask.observe.sources import STELLAR_HORIZON, over_channels
from pbhdask.plots import style

MAX_CURVES = 24
# El Bouhaddouti, Aljaf & Cholis, arXiv:2502.00144: masses in Msun, and the range of their limits.
_PUBLISHED_MASSES, _PUBLISHED_LIMITS = (5.0, 80.0), (1e-3, 1e-2)
_SHADED: dict = {"color": style.GREY, "alpha": 0.15, "linewidth": 0}
_NAMES = {
    "pbh_mass": r"{:g} $M_\odot$",
    "f_pbh": r"$f_\mathrm{{PBH}}$ = {:.3g}",
    "f_binaries": r"$f_\mathrm{{binaries}}$ = {:.3g}",
    "redshift": "$z$ = {:g}",
}
_MODELS = {
    "rescaled": r"rescaled as $f_\mathrm{PBH}^2$",
    "simulated": "simulated",
    "formation": "first principles",
    "suppressed": "first principles, suppressed",
}


def _describe(values: xr.DataArray, names: list[str]) -> str:
    return ", ".join(_NAMES[name].format(values[name].item()) for name in names)


def _title(values: xr.DataArray) -> str:
    """What all the curves have in common."""
    fixed = [name for name in _NAMES if name in values.coords and values[name].size == 1]
    return _describe(values, fixed)


def _cases(values: xr.DataArray, along: str) -> Iterator[tuple[str, xr.DataArray]]:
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
        case = values.isel(dict(zip(dims, index, strict=True)))
        yield _describe(case, [name for name in dims if values.sizes[name] > 1]), case


def _channels(values: xr.DataArray) -> list[xr.DataArray]:
    if "channel" not in values.dims:
        return [values]
    return [values.sel(channel=name) for name in values.channel.values]


def _channel_style(values: xr.DataArray) -> dict:
    return style.CHANNEL_STYLES[values.channel.item() if "channel" in values.coords else "total"]


def _shade(index: int, count: int) -> tuple:
    return colormaps[style.COLOUR_MAP](0.9 * index / max(count - 1, 1))


def _draw_curves(axes: Axes, values: xr.DataArray, along: str, decades: float) -> None:
    """The channels of a single case, or the total of each of several."""
    cases = list(_cases(values, along))
    if len(cases) == 1:
        only = cases[0][1]
        for curve in ([over_channels(only)] if "channel" in only.dims else []) + _channels(only):
            axes.plot(curve[along], curve.where(curve > 0), **_channel_style(curve))
    else:
        for index, (label, case) in enumerate(cases):
            total = over_channels(case)
            colour = _shade(index, len(cases))
            axes.plot(total[along], total.where(total > 0), color=colour, label=label)
    axes.set_xscale("log")
    axes.set_title(_title(values), fontsize="medium")
    if (top := float(over_channels(values).max())) > 0:
        axes.set_yscale("log")
        axes.set_ylim(top * 10**-decades, top * 10)


def _legend(axes: Axes, place: str = "best") -> None:
    """In as many columns as fit, once the entries are many."""
    labels = axes.get_legend_handles_labels()[1]
    crowded = len(labels) > 6
    columns = 3 if crowded and max(map(len, labels)) < 25 else 1
    style.legend(axes, loc=place, ncols=columns, fontsize="x-small" if crowded else "small")


def plot_mergers(mergers: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Mergers a year within each redshift."""
    axes = style.axes_or_new(axes)
    _draw_curves(axes, mergers.within.sel(redshift=slice(0.01, None)), "redshift", 12)
    axes.set(xlabel=style.REDSHIFT_LABEL, ylabel="Mergers within $z$ [yr$^{-1}$]")
    _legend(axes, "lower right")
    return axes


def plot_detections(detections: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Detections a year for each unit of ln z, out to the detector's reach."""
    axes = style.axes_or_new(axes)
    density = (detections.per_redshift * detections.redshift).isel(redshift=slice(1, None))
    _draw_curves(axes, density, "redshift", 8)
    seen = density.redshift.values[(density > 0).any(set(density.dims) - {"redshift"}).values]
    if len(seen):
        axes.set_xlim(seen[-1] / 1000, seen[-1] * 1.5)
        if seen[-1] > STELLAR_HORIZON:
            axes.axvspan(STELLAR_HORIZON, seen[-1] * 1.5, label="before stars", **_SHADED)
    name = str(detections.attrs["detector"]).replace("$", r"\$")
    title = f"{name}, SNR > {detections.attrs['threshold']:g}; {axes.get_title()}"
    axes.set_title(title, fontsize="medium")
    axes.set(xlabel=style.REDSHIFT_LABEL, ylabel=r"Detections per unit $\ln z$ [yr$^{-1}$]")
    _legend(axes)
    return axes


def plot_background(omega: xr.DataArray, axes: Axes | None = None) -> Axes:
    """Omega(f), beside the published limit."""
    axes = style.axes_or_new(axes)
    _draw_curves(axes, omega, "frequency", 9)
    marker: dict = {"color": style.PURPLE, "marker": "v", "linestyle": "none"}
    axes.plot(LIMIT_FREQUENCY, OMEGA_LIMIT, label="limit, O1 to O4a", **marker)
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, OMEGA_LIMIT / 10), max(top, OMEGA_LIMIT * 10))
    axes.set(xlabel="Frequency [Hz]", ylabel=r"$\Omega_\mathrm{GW}$")
    _legend(axes)
    return axes


def plot_limit(limits: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The largest f_pbh under each model, beside the range that the paper's authors find."""
    axes = style.axes_or_new(axes)
    axes.fill_between(_PUBLISHED_MASSES, *_PUBLISHED_LIMITS, label="arXiv:2502.00144", **_SHADED)
    limit = limits.limit if "model" in limits.dims else limits.limit.expand_dims("model")
    for colour, model in zip(style.COLOURS, limit.model.values, strict=False):
        for index, (label, curve) in enumerate(_cases(limit.sel(model=model), "pbh_mass")):
            look: dict = style.line_style(index) | {"color": colour, "markersize": 4}
            look["marker"] = "os^D"[list(_MODELS).index(model)]
            text = ", ".join(filter(None, [_MODELS[model], label]))
            axes.plot(curve.pbh_mass, curve, label=text, **look)
    axes.set(xscale="log", yscale="log", xlabel=style.MASS_LABEL)
    axes.set_ylabel(r"Largest $f_\mathrm{PBH}$")
    axes.set_ylim(top=axes.get_ylim()[1] * 3)
    axes.xaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(axes.get_xlim())) < 2:
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    axes.set_title(f"Comparison of rates; {_title(limit)}".rstrip("; "), fontsize="medium")
    _legend(axes, "upper left")
    return axes


def _orbit_look(curve: xr.DataArray, several: bool) -> dict:
    """Where colour tells several cases apart, the weight of a line tells the channels."""
    look = _channel_style(curve) | {"linestyle": "-"}
    if not several:
        return look
    thin = "channel" in curve.coords and curve.channel.item() == "unperturbed"
    return look | {"color": style.BLACK, "linewidth": 0.6 if thin else 1.6}


def plot_eccentricity(eccentricity: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The fraction of mergers that pass each frequency with a higher eccentricity."""
    axes = style.axes_or_new(axes)
    above = eccentricity.fraction_above
    above = above if "frequency" in above.dims else above.expand_dims("frequency")
    cases = list(_cases(above, "eccentricity"))
    several = len(cases) > 1
    for index, (label, case) in enumerate(cases):
        for place in range(case.sizes["frequency"]):
            for curve in _channels(case.isel(frequency=place)):
                look: dict = _orbit_look(curve, several) | {"label": None}
                look["linestyle"] = style.line_style(place)["linestyle"]
                if several:
                    look["color"] = _shade(index, len(cases))
                axes.plot(curve.eccentricity, curve.where(curve > 0), **look)
        if several:
            axes.plot([], color=_shade(index, len(cases)), label=label)
    for curve in _channels(above):
        axes.plot([], **_orbit_look(curve, several))
    for place, frequency in enumerate(above.frequency.values):
        dashes = style.line_style(place)["linestyle"]
        axes.plot([], color=style.GREY, linestyle=dashes, label=f"{frequency:g} Hz")
    axes.set(xscale="log", yscale="log", xlim=(1e-7, 1), ylim=(1e-5, 2))
    axes.set_xlabel(f"Eccentricity $e$ at {eccentricity.attrs['frequency_is']}")
    axes.set_ylabel("Fraction of mergers above $e$")
    axes.set_title(_title(above), fontsize="medium")
    # The curves leave no corner free.
    style.legend(axes, loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small")
    return axes


def plot_mock_catalog(catalog: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The redshifts of the mergers, by channel."""
    axes = style.axes_or_new(axes)
    edges = np.geomspace(1, 1 + catalog.attrs["max_redshift"], 41)
    for name in dict.fromkeys(sorted(catalog.channel.values, reverse=True)):
        redshifts = catalog.redshift.values[catalog.channel.values == name]
        axes.stairs(np.histogram(1 + redshifts, edges)[0], edges, **style.CHANNEL_STYLES[name])
    axes.set(xscale="log", xlabel="$1 + z$", xlim=edges[[0, -1]])
    axes.set_ylabel(f"Mergers in each bin, in {catalog.attrs['years']:g} yr")
    if catalog.sizes["merger"]:
        axes.set_yscale("log")
        style.legend(axes)
    return axes
