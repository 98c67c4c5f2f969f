"""The limit on f_pbh from counts of events, against the PBH mass."""

import re
import textwrap

import numpy as np
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.inference.limit_curve import MASS_RANGE, PRIMORDIAL, LimitCurve
from pbhdask.plots import style

_SUPPRESSIONS = {"none": "no suppression", "s1": "with $S_1$", "s1s2": "with $S_1 S_2$"}
_MOSTLY = 0.5
_TITLE_WIDTH = 60


def _title(curve: LimitCurve) -> str:
    attrs = curve.attrs
    model = re.sub("^(power|critical)_", r"\1 ", attrs["mass_function"])
    model = re.sub("^lognormal", "log-normal", model)
    if attrs["f_binaries"] != 1:
        model += f"; f_binaries = {attrs['f_binaries']:g}"
    if attrs["halos"] != "included":
        model += "; no halos"
    assumption = PRIMORDIAL[attrs["primordial"]]
    data = attrs["data"].replace(" (LIGO, Virgo and KAGRA; gwosc.org)", "")
    lines = [text[0].upper() + text[1:] for text in (model, data, assumption)]
    return "\n".join(textwrap.fill(line, _TITLE_WIDTH) for line in lines).replace("$", r"\$")


def draw(curve: LimitCurve, axes: Axes | None = None) -> Axes:
    order = np.argsort(curve.masses)
    masses, limits = curve.masses[order], curve.columns["f_pbh"][order]
    without_s2 = curve.columns["f_pbh_without_s2"][order]
    if np.isnan(limits).all() and np.isnan(without_s2).all():
        raise InputError("there is no limit at these masses, so there is none to draw")
    axes, suppression = style.axes_or_new(axes), curve.attrs["suppression"]
    points: dict = {"marker": "o" if len(masses) < 10 else "", "markersize": 4}
    axes.fill_between(masses, limits, 1, color=style.BLUE, alpha=0.15, linewidth=0)
    axes.plot(
        masses,
        limits,
        color=style.BLUE,
        label=_SUPPRESSIONS.get(suppression, suppression),
        **points,
    )
    if suppression == "s1s2":
        look: dict = style.line_style(1) | points
        axes.plot(masses, without_s2, label="without $S_2$", **look)
    both = np.array([limits, without_s2])
    rough = (curve.columns["untrusted_share"][order] > _MOSTLY) & np.isfinite(both)
    if rough.any():
        look = {"color": style.BLUE, "markerfacecolor": "white", "markersize": 4}
        at = np.broadcast_to(masses, both.shape)[rough]
        axes.plot(at, both[rough], "o", label="most events not counted", **look)
    given = (masses == curve.attrs.get("own_mean_mass")) & np.isfinite(limits)
    if given.any():
        look = {"color": style.BLACK, "markersize": 10}
        axes.plot(masses[given], limits[given], "*", label="as given", **look)

    meaning = curve.attrs["mass_meaning"]
    axes.set(xscale="log", yscale="log", ylabel=r"$f_\mathrm{PBH}$, 90% upper limit")
    axes.set_xlabel(rf"{meaning[0].upper()}{meaning[1:]} [$M_\odot$]")
    axes.set_xlim(min(masses[0], MASS_RANGE[0]), max(masses[-1], MASS_RANGE[1]))
    # A decade below the lowest limit keeps a corner free for the legend.
    axes.set_ylim(np.nanmin(both) / 10, 1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_title(_title(curve), fontsize="small")
    style.legend(axes, loc="lower left")
    return axes
