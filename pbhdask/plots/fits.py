"""A population fit: its posterior, its mass spectrum with the events, and its limit."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhdask.errors import InputError
from pbhdask.inference.fit.catalog import WINDOW
from pbhdask.inference.limit_curve import PRIMORDIAL, LimitCurve
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics.constants import Array
from pbhdask.plots import limit_axes, style
from pbhdask.plots.limit_axes import mass_axis, plain, without_files

_LABELS = {
    "f_pbh": r"$f_\mathrm{PBH}$",
    "pbh_mass": "PBH mass",
    "primordial_events": "primordial events",
    "astrophysical_events": "astrophysical events",
    "rate": "$R(z = 0.2)$",
    "break_mass": r"$m_\mathrm{break}$",
    "m_max": r"$m_\mathrm{max}$",
    "chi_mean": r"mean $\chi_\mathrm{eff}$",
    "chi_width": r"width of $\chi_\mathrm{eff}$",
    "lam": r"$\lambda$",
    "m_min": r"$m_\mathrm{min}$",
    **{name: rf"$\{name}$" for name in ("alpha", "beta", "delta", "kappa", "mu", "sigma")},
    **{
        f"{name}_{k}": rf"$\{name}_{k}$" for name in ("alpha", "delta", "mu", "sigma") for k in "12"
    },
    **{f"lam_{k}": rf"$\lambda_{k}$" for k in "12"},
    **{f"m_min_{k}": rf"$m_\mathrm{{min,{k}}}$" for k in "12"},
}
_UNITS = {"Msun": r"$M_\odot$", "Gpc^-3 yr^-1": "Gpc$^{-3}$ yr$^{-1}$"}
_MAIN_ASTROPHYSICAL = ("rate", "kappa", "mu_1", "mu_2", "alpha_1", "alpha", "mu", "beta")
_USUAL_PANELS = 6
_PANEL_INCHES = 1.5
_POPULATIONS = {
    "astrophysical": {"color": style.BLUE, "linestyle": "-"},
    "primordial": {"color": style.VERMILION, "linestyle": "--"},
}
_DECADES_SHOWN = 4.5
_TITLE_WIDTH = 66


def _require(fit: xr.Dataset, *names: str) -> None:
    if not isinstance(fit, xr.Dataset) or "astrophysical_model" not in fit.attrs:
        raise InputError("fit must be what `pbhdask.fit` returned, with its attributes")
    if missing := [name for name in names if name not in fit.variables]:
        raise InputError(f"this fit lacks `{missing[0]}`: give all that `pbhdask.fit` returned")


def _at_one_mass(fit: xr.Dataset) -> xr.Dataset:
    if "pbh_mass" not in fit.dims:
        return fit
    if (count := fit.sizes["pbh_mass"]) != 1:
        example = f"{fit.pbh_mass.values[0]:g}" if count else "..."
        raise InputError(f"this fit has {count} masses: select one, as in .sel(pbh_mass={example})")
    return fit.squeeze("pbh_mass")


def _facts(fit: xr.Dataset, prior: str) -> list[str]:
    """All that the result depends on. `prior` is the attribute that describes its prior."""
    attrs, has_pbhs = fit.attrs, "f_pbh" in fit or "f_pbh_limit" in fit
    shape = without_files(attrs.get("mass_function", ""))
    if "pbh_mass" in fit.coords and not fit.pbh_mass.ndim:
        shape += f"; {attrs.get('mass_meaning', 'PBH mass')} {fit.pbh_mass.item():g} Msun"
    parts = {
        "PBHs": has_pbhs and shape,
        "Astrophysical model": attrs["astrophysical_model"],
        "Prior": has_pbhs and attrs.get(prior),
        "Data": without_files(attrs.get("data", "")),
    }
    lines = [f"{name}: {text}" for name, text in parts.items() if text]
    if "trusted" in fit and not fit.trusted.any():
        lines.append("This fit failed its own checks, and is not to be trusted")
    return lines


def _caption(fit: xr.Dataset) -> str:
    lines = _facts(fit, "posterior_prior")
    return plain("\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in lines))


def _varies(draws: Array) -> bool:
    return len(np.unique(draws)) > 1 and bool(np.isfinite(draws).all())


def _corner_names(fit: xr.Dataset, names: Sequence[str] | str | None) -> list[str]:
    drawn = [str(name) for name in fit.variables if fit[name].dims == ("draw",) and name != "draw"]
    varied = [name for name in drawn if _varies(fit[name].values)]
    if not varied:
        raise InputError("this fit has no draws that vary: give all that `pbhdask.fit` returned")
    if names is None:
        freed = [name.strip() for name in fit.attrs.get("free", "").split(",")]
        primordial = [name for name in ("f_pbh", *freed, "primordial_events") if name in varied]
        others = [x for x in (*_MAIN_ASTROPHYSICAL, *varied) if x in varied]
        # The astrophysical count is the total less the primordial one, and adds nothing.
        ranked = dict.fromkeys(x for x in (*primordial, *others) if x != "astrophysical_events")
        return list(ranked)[: max(_USUAL_PANELS, len(primordial) + 2)]
    chosen = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if not chosen or any(name not in varied for name in chosen):
        raise InputError(f"names takes any of {', '.join(varied)}, not {names!r:.60}")
    return chosen


def _panel(draws: xr.DataArray) -> tuple[Array, str]:
    """The values to draw, and their label."""
    label, units = _LABELS.get(str(draws.name), plain(draws.name)), draws.attrs.get("units", "1")
    if units not in ("", "1"):
        label += f"\n[{_UNITS.get(units, plain(units))}]"
    # A power of ten in the label keeps the ticks short.
    power = int(np.floor(np.log10(np.quantile(np.abs(draws), 0.99, method="higher") or 1)))
    if -2 < power < 4:
        return draws.values, label
    return draws.values / 10.0**power, f"$10^{{{-power}}}$ {label}"


@names_wrong_kinds
def plot_corner(fit: xr.Dataset, names: Sequence[str] | str | None = None) -> Figure:
    """Draw the posterior of each parameter, and of each pair.

    Dashed lines mark the 5, 50 and 95% points. The contours hold 50% and 90% of the draws.

    Parameters
    ----------
    fit : xarray.Dataset
        What `pbhdask.fit` returned. From a list of masses, select one with `.sel(pbh_mass=30)`.
    names : list of str, optional
        The variables along `draw` to show. By default, `f_pbh`, the freed parameters of the mass
        function, `primordial_events` and the main astrophysical parameters.

    Returns
    -------
    matplotlib.figure.Figure
    """
    import corner
    from matplotlib import pyplot

    _require(fit)
    fit = _at_one_mass(fit)
    values, labels = zip(*(_panel(fit[name]) for name in _corner_names(fit, names)), strict=True)
    count, caption = len(values), _caption(fit)
    # In inches: for the labels at the left and below, and for the caption above.
    margin, heading = 1.15, 0.3 + 0.17 * len(caption.splitlines())
    side = max(_PANEL_INCHES * count, 4.0) + margin + 0.2
    figure = pyplot.figure(figsize=(side, side + heading))
    corner.corner(
        np.column_stack(values),
        fig=figure,
        color=style.BLUE,
        quantiles=(0.05, 0.5, 0.95),
        levels=(0.5, 0.9),
        smooth=1.0,
        max_n_ticks=4,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        quiet=True,
    )
    # corner places labels at a fixed share of a panel, where two lines would meet the ticks.
    panels = np.array(figure.axes).reshape(count, count)
    for k, label in enumerate(labels):
        panels[-1, k].set_xlabel(label)
        panels[k, 0].set_ylabel(label if k else "")
    figure.align_labels()
    height = side + heading
    figure.subplots_adjust(margin / side, margin / height, 1 - 0.2 / side, 1 - heading / height)
    figure.suptitle(caption, y=1 - 0.1 / height, fontsize="small")
    return figure


def _mark_events(fit: xr.Dataset, axes: Axes) -> None:
    """A tick for each event, along the foot of the axes."""
    look: dict = {"marker": "|", "s": 220, "linewidths": 1, "transform": axes.get_xaxis_transform()}
    masses, foot = fit.event_mass_1.values, np.full(fit.event_mass_1.size, 0.05)
    if "primordial_chance" not in fit:
        axes.scatter(masses, foot, color=style.GREY, **look)
        return
    chances = fit.primordial_chance.values
    order, top = np.argsort(chances), max(np.ceil(10 * chances.max()) / 10, 0.1)
    # The likeliest are drawn last, so that no other hides them.
    ticks = axes.scatter(
        masses[order], foot, c=chances[order], cmap=style.COLOUR_MAP, vmin=0, vmax=top, **look
    )
    axes.figure.colorbar(ticks, ax=axes, label="Chance that an event is primordial", pad=0.02)


@names_wrong_kinds
def plot_mass_spectrum(fit: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Draw each population's merger rate against the heavier mass, with the events below it.

    Lines are medians, and bands are 90% intervals. Each event is a tick at its median mass,
    coloured by its chance of being primordial.

    Parameters
    ----------
    fit : xarray.Dataset
        What `pbhdask.fit` returned. From a list of masses, select one with `.sel(pbh_mass=30)`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require(fit, "event_mass_1", "mass_1", "quantile")
    fit = _at_one_mass(fit)
    spectra = {name: fit[f"{name}_spectrum"] for name in _POPULATIONS if f"{name}_spectrum" in fit}
    if not spectra or fit.sizes.get("quantile") != 3:
        raise InputError("this fit lacks its spectra: give all that `pbhdask.fit` returned")
    bands = {name: band.transpose("quantile", "mass_1").values for name, band in spectra.items()}
    axes = style.axes_or_new(axes)
    for name, (low, median, high) in bands.items():
        look: dict = _POPULATIONS[name]
        axes.fill_between(fit.mass_1, low, high, color=look["color"], alpha=0.25, linewidth=0)
        axes.plot(fit.mass_1, median, label=name, **look)
    top = 3 * np.nanmax(list(bands.values()))
    axes.set(yscale="log", xlim=WINDOW, ylim=(top / 10**_DECADES_SHOWN, top))
    mass_axis(axes, "Heavier mass $m_1$")
    axes.set_ylabel(r"$dR/dm_1$ at $z = 0.2$ [Gpc$^{-3}$ yr$^{-1}$ $M_\odot^{-1}$]", size="small")
    _mark_events(fit, axes)
    axes.set_title(_caption(fit), fontsize="small")
    style.legend(axes, loc="upper right")
    return axes


def _draw_counts(curve: LimitCurve, fit: xr.Dataset, axes: Axes, color: style.Colour) -> None:
    order, attrs = np.argsort(curve.masses), curve.attrs
    label = f"counts: {PRIMORDIAL[attrs['primordial']]}"
    if attrs["mass_function"] != fit.attrs.get("mass_function"):
        label += f"\n({plain(without_files(attrs['mass_function']))})"
    look: dict = style.line_style(1) | {"marker": "s" if len(order) < 10 else "", "markersize": 4}
    look["color"] = color
    axes.plot(curve.masses[order], curve.columns["f_pbh"][order], label=label, **look)
    limit_axes.mark_fragile(axes, curve, curve.columns["f_pbh"], look["color"])


@names_wrong_kinds
def plot_fit_limit(
    fit: xr.Dataset,
    counts: xr.Dataset | None = None,
    axes: Axes | None = None,
    *,
    label: str | None = None,
    color: style.Colour | None = None,
) -> Axes:
    """Draw a fit's limit on f_pbh against the PBH mass, beside the limit from counts.

    Bars give the sampling error, of one standard deviation. Open points failed the fit's checks,
    and crosses mark the limits from counts that carry a caution.

    Parameters
    ----------
    fit : xarray.Dataset
        What `pbhdask.fit` returned, for one mass or a list. A freed mass has no such curve.
    counts : xarray.Dataset, optional
        What `RateModel.limit` returned.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure. Its title and ranges are kept if you set them.
    label : str, optional
        The fit's entry in the legend. By default, what tells it from the other limits there.
    color : matplotlib colour, optional
        By default, a new one for each fit. The limit from counts is dashed, in the same colour.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _require(fit)
    if "pbh_mass" not in fit.variables:
        raise InputError("this fit has no PBHs, so there is no limit to draw")
    if "draw" in fit.pbh_mass.dims:
        raise InputError("this fit frees pbh_mass, so its limit has no mass: fit a list of masses")
    columns = ("pbh_mass", "f_pbh_limit", "f_pbh_limit_error", "trusted")
    _require(fit, *columns)
    order = np.argsort(np.atleast_1d(fit.pbh_mass))
    masses, limits, errors, trusted = (np.atleast_1d(fit[name])[order] for name in columns)
    if np.isnan(limits).all():
        raise InputError("there is no limit at these masses, so there is none to draw")
    curve = None if counts is None else LimitCurve.of(counts)

    axes, label, colour = limit_axes.start(axes, label, color)
    look: dict = {"color": colour, "marker": "o", "markersize": 5}
    # What is excluded. For one mass, only the edge has a width.
    axes.fill_between(masses, limits, 1, color=colour, alpha=0.15, lw=5 * (len(masses) == 1))
    axes.vlines(masses, limits - errors, limits + errors, color=colour)
    facts, line = _facts(fit, "limit_prior"), "-" if len(masses) > 1 else ""
    limit_axes.add_limit(axes, masses, limits, label, "fit", facts, linestyle=line, **look)
    look["markerfacecolor"] = "white"
    limit_axes.mark(axes, masses, limits, ~trusted.astype(bool), "fit, not trusted", **look)
    if curve is not None:
        _draw_counts(curve, fit, axes, colour)
    ends = min(masses[0], WINDOW[0]) / 1.1, max(masses[-1], WINDOW[1]) * 1.1
    limit_axes.frame(axes, fit.attrs.get("mass_meaning", "PBH mass"), ends, top=10)
    return axes
