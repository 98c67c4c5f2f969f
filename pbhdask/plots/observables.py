"""A figure for each observable. Each takes what `cube.pbh` returned, and an optional Axes."""

from textwrap import shorten

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pbhdask.kinds import names_wrong_kinds
from pbhdask.observe.background import LIMIT_FREQUENCY, OMEGA_LIMIT
from pbhdask.observe.sources import STELLAR_HORIZON, over_channels
from pbhdask.observe.summary import beyond, mission_matters, range_of, suppression_of
from pbhdask.plots import style
from pbhdask.plots.curves import each_curve, fitted_legend, title_of
from pbhdask.plots.limit_axes import plain, without_files
from pbhdask.plots.limits import plot_limit as plot_limit

_BACKGROUND_DECADES = 3


def _channels(values: xr.DataArray) -> list[xr.DataArray]:
    if "channel" not in values.dims:
        return [values]
    return [values.sel(channel=name) for name in values.channel.values]


def _channel_style(values: xr.DataArray) -> dict:
    return style.CHANNEL_STYLES[values.channel.item() if "channel" in values.coords else "total"]


def _shade(index: int, count: int) -> tuple:
    return colormaps[style.COLOUR_MAP](0.9 * index / max(count - 1, 1))


def _draw_curves(axes: Axes, values: xr.DataArray, along: str, decades: float) -> None:
    """The channels of a single universe, or the total of each of several."""
    universes = list(each_curve(values, along))
    if len(universes) == 1:
        only = universes[0][1]
        for curve in ([over_channels(only)] if "channel" in only.dims else []) + _channels(only):
            axes.plot(curve[along], curve.where(curve > 0), **_channel_style(curve))
    else:
        for index, (label, universe) in enumerate(universes):
            total = over_channels(universe)
            colour = _shade(index, len(universes))
            axes.plot(total[along], total.where(total > 0), color=colour, label=label)
    axes.set_xscale("log")
    axes.set_title(title_of(values), fontsize="medium")
    if (top := float(over_channels(values).max())) > 0:
        axes.set_yscale("log")
        axes.set_ylim(top * 10**-decades, top * 10)


def _name_the_rate(axes: Axes, result: xr.Dataset | xr.DataArray) -> None:
    """Under the title. Files of earlier releases do not record it."""
    if "suppression" in result.attrs:
        lines = [axes.get_title(), suppression_of(result) + beyond(result)]
        if result.attrs.get("formation", "neighbours") != "neighbours":
            lines[-1] += plain(f"; {result.attrs['formation']}")
        if "neighbour_cut" in result.attrs:  # Of a model, whose mass alone would look like one.
            lines.insert(0, plain(shorten(without_files(result.attrs["mass_function"]), 60)))
        axes.set_title("\n".join(lines).strip(), fontsize="medium")


@names_wrong_kinds
def plot_mergers(mergers: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Mergers a year within each redshift.

    Parameters
    ----------
    mergers : xarray.Dataset
        The result of `cube.pbh.mergers`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    axes = style.axes_or_new(axes)
    _draw_curves(axes, mergers.within.sel(redshift=slice(0.01, None)), "redshift", 12)
    _name_the_rate(axes, mergers)
    axes.set(xlabel=style.REDSHIFT_LABEL, ylabel="Mergers within $z$ [yr$^{-1}$]")
    fitted_legend(axes, "lower right")
    return axes


@names_wrong_kinds
def plot_detections(detections: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Detections a year for each unit of ln z, out to the detector's reach.

    Parameters
    ----------
    detections : xarray.Dataset
        The result of `cube.pbh.detections`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    axes = style.axes_or_new(axes)
    density = (detections.per_redshift * detections.redshift).isel(redshift=slice(1, None))
    _draw_curves(axes, density, "redshift", 8)
    _name_the_rate(axes, detections)
    seen = density.redshift.values[(density > 0).any(set(density.dims) - {"redshift"}).values]
    if len(seen):
        axes.set_xlim(max(seen[-1] / 1000, detections.attrs.get("min_redshift", 0)), seen[-1] * 1.5)
        if seen[-1] > STELLAR_HORIZON:
            axes.axvspan(STELLAR_HORIZON, seen[-1] * 1.5, label="before stars", **style.SHADED)
    name = str(detections.attrs["detector"]).replace("$", r"\$")
    if detections.attrs.get("curve") == "forecast":
        name += f" forecast, range {range_of(detections.attrs)}"
    title = f"{name}, SNR > {detections.attrs['threshold']:g}\n{axes.get_title()}"
    if "merging_later" in detections and mission_matters(detections):
        title += f"\nbinaries that merge during a {detections.mission_years:g}-year mission"
    axes.set_title(title, fontsize="medium")
    axes.set(xlabel=style.REDSHIFT_LABEL, ylabel=r"Detections per unit $\ln z$ [yr$^{-1}$]")
    fitted_legend(axes)
    return axes


@names_wrong_kinds
def plot_background(omega: xr.DataArray, axes: Axes | None = None) -> Axes:
    """Omega(f), beside the published limit.

    Parameters
    ----------
    omega : xarray.DataArray
        The result of `cube.pbh.background`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    axes = style.axes_or_new(axes)
    drawn_before, own_range = len(axes.lines), not axes.get_autoscaley_on() and axes.get_ylim()
    _draw_curves(axes, omega, "frequency", _BACKGROUND_DECADES)
    _name_the_rate(axes, omega)
    # Each total is shown from its lowest frequency, but not far down its steep fall.
    totals = over_channels(omega).sortby("frequency")
    ends = np.append(
        totals.max("frequency") / 10**_BACKGROUND_DECADES, totals.isel(frequency=0) / 3
    )
    room = 10 if totals.size == totals.sizes["frequency"] else 1000  # For a long legend.
    bottom = ends[ends > 0].min(initial=OMEGA_LIMIT / room)
    for line in axes.lines[drawn_before:]:
        if not np.any(np.asarray(line.get_ydata()) > bottom):
            line.set_label(f"{line.get_label()} (below the axis)")
    marker: dict = {"color": style.PURPLE, "marker": "v", "linestyle": "none"}
    axes.plot(LIMIT_FREQUENCY, OMEGA_LIMIT, label="limit, O1 to O4a", **marker)
    axes.set(yscale="log", ylim=(bottom, 3 * max(float(totals.max()), OMEGA_LIMIT)))
    if own_range and not drawn_before:
        axes.set_ylim(own_range)
    axes.set(xlabel="Frequency [Hz]", ylabel=r"$\Omega_\mathrm{GW}$")
    fitted_legend(axes)
    return axes


def _orbit_look(curve: xr.DataArray, several: bool) -> dict:
    """The weight of a line tells the channels apart, and colour tells several universes."""
    thin = "channel" in curve.coords and curve.channel.item() == "unperturbed"
    look = _channel_style(curve) | {"linestyle": "-", "linewidth": 0.6 if thin else 1.6}
    return look | {"color": style.BLACK} if several else look


@names_wrong_kinds
def plot_eccentricity(eccentricity: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The fraction of mergers that pass each frequency with a higher eccentricity.

    Parameters
    ----------
    eccentricity : xarray.Dataset
        The result of `cube.pbh.eccentricity`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    axes = style.axes_or_new(axes)
    above = eccentricity.fraction_above
    above = above if "frequency" in above.dims else above.expand_dims("frequency")
    universes = list(each_curve(above, "eccentricity"))
    several = len(universes) > 1
    for index, (label, universe) in enumerate(universes):
        for place in range(universe.sizes["frequency"]):
            for curve in _channels(universe.isel(frequency=place)):
                look: dict = _orbit_look(curve, several) | {"label": None}
                look["linestyle"] = style.line_style(place)["linestyle"]
                if several:
                    look["color"] = _shade(index, len(universes))
                axes.plot(curve.eccentricity, curve.where(curve > 0), **look)
        if several:
            axes.plot([], color=_shade(index, len(universes)), label=label)
    for curve in _channels(above):
        axes.plot([], **_orbit_look(curve, several))
    for place, frequency in enumerate(above.frequency.values):
        dashes = style.line_style(place)["linestyle"]
        axes.plot([], color=style.GREY, linestyle=dashes, label=f"{frequency:g} Hz")
    axes.set(xscale="log", yscale="log", xlim=(1e-7, 1), ylim=(1e-5, 2))
    axes.set_xlabel(f"Eccentricity $e$ at {eccentricity.attrs['frequency_is']}")
    axes.set_ylabel("Fraction of mergers above $e$")
    axes.set_title(title_of(above), fontsize="medium")
    # The curves leave no corner free.
    style.legend(axes, loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small")
    return axes


@names_wrong_kinds
def plot_mock_catalog(catalog: xr.Dataset, axes: Axes | None = None) -> Axes:
    """The redshifts of the mergers, by channel.

    Parameters
    ----------
    catalog : xarray.Dataset
        The result of `cube.pbh.mock_catalog`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    axes = style.axes_or_new(axes)
    edges = np.geomspace(1, 1 + catalog.attrs["max_redshift"], 41)
    for name in dict.fromkeys(sorted(catalog.channel.values, reverse=True)):
        redshifts = catalog.redshift.values[catalog.channel.values == name]
        axes.stairs(np.histogram(1 + redshifts, edges)[0], edges, **style.CHANNEL_STYLES[name])
    if "f_binaries" in catalog.attrs:
        axes.set_title(rf"$f_\mathrm{{binaries}}$ = {catalog.attrs['f_binaries']:.3g}")
    _name_the_rate(axes, catalog)
    axes.set(xscale="log", xlabel="$1 + z$", xlim=edges[[0, -1]])
    axes.set_ylabel(f"Mergers in each bin, in {catalog.attrs['years']:g} yr")
    if catalog.sizes["merger"]:
        axes.set_yscale("log")
        style.legend(axes)
    return axes
