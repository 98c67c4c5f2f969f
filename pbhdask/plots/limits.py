"""The largest f_pbh against the PBH mass."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.inference.limit_curve import LimitCurve
from pbhdask.kinds import names_wrong_kinds
from pbhdask.plots import count_limits, style
from pbhdask.plots.curves import SHADED, each_curve, fitted_legend, title_of

# El Bouhaddouti, Aljaf & Cholis, arXiv:2502.00144: masses in Msun, and the range of their limits.
_PUBLISHED_MASSES, _PUBLISHED_LIMITS = (5.0, 80.0), (1e-3, 1e-2)
_MODELS = {
    "rescaled": r"rescaled as $f_\mathrm{PBH}^2$",
    "simulated": "simulated",
    "formation": "first principles",
    "suppressed": "first principles, suppressed",
}


@names_wrong_kinds
def plot_limit(limits: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Draw the largest f_pbh against the PBH mass.

    Parameters
    ----------
    limits : xarray.Dataset
        What `RateModel.limit` or `cube.pbh.limit` returned. The second is drawn beside the range
        that the paper's authors find.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "limit" not in limits:
        return count_limits.draw(LimitCurve.of(limits), axes)
    if not (limits.limit < 1).any():
        raise InputError("the data give no limit at these masses, so there is none to draw")
    axes = style.axes_or_new(axes)
    axes.fill_between(_PUBLISHED_MASSES, *_PUBLISHED_LIMITS, label="arXiv:2502.00144", **SHADED)
    limit = limits.limit if "model" in limits.dims else limits.limit.expand_dims("model")
    for colour, model in zip(style.COLOURS, limit.model.values, strict=False):
        for index, (label, curve) in enumerate(each_curve(limit.sel(model=model), "pbh_mass")):
            look: dict = style.line_style(index) | {"color": colour, "markersize": 4}
            look["marker"] = "os^D"[list(_MODELS).index(model)]
            text = ", ".join(filter(None, [_MODELS[model], label]))
            axes.plot(curve.pbh_mass, curve.where(curve < 1), label=text, **look)
    meaning = limits.attrs.get("mass_meaning", "PBH mass")
    label = style.MASS_LABEL.replace("PBH mass", meaning[0].upper() + meaning[1:])
    axes.set(xscale="log", yscale="log", xlabel=label)
    axes.set_ylabel(r"Largest $f_\mathrm{PBH}$")
    axes.set_ylim(top=axes.get_ylim()[1] * 3)
    axes.xaxis.set_major_formatter("{x:g}")
    if np.ptp(np.log10(axes.get_xlim())) < 2:
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    shape = limits.attrs.get("mass_function", "").replace("$", r"\$")
    title = "; ".join(filter(None, ["Comparison of rates", shape, title_of(limit)]))
    axes.set_title(title, fontsize="small")
    fitted_legend(axes, "upper left")
    return axes
