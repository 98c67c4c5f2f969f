"""The largest f_pbh against the PBH mass."""

import xarray as xr
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.inference.limit_curve import LimitCurve
from pbhdask.inference.other_bounds import OtherBounds
from pbhdask.kinds import names_wrong_kinds
from pbhdask.plots import count_limits, limit_axes, style
from pbhdask.plots.curves import each_curve, fitted_legend, title_of

# El Bouhaddouti, Aljaf & Cholis, arXiv:2502.00144: masses in Msun, and the range of their limits.
_PUBLISHED = "arXiv:2502.00144"
_PUBLISHED_MASSES, _PUBLISHED_LIMITS = (5.0, 80.0), (1e-3, 1e-2)
_MODELS = {
    "rescaled": r"rescaled as $f_\mathrm{PBH}^2$",
    "simulated": "simulated",
    "formation": "first principles",
    "suppressed": "first principles, suppressed",
}


def _draw_rates(
    limits: xr.Dataset, axes: Axes | None, label: str | None, color: style.Colour | None
) -> Axes:
    if not (limits.limit < 1).any():
        raise InputError("the data give no limit at these masses, so there is none to draw")
    colours = style.COLOURS if color is None else [color] * len(_MODELS)
    axes, label, _ = limit_axes.start(axes, label, color)
    if _PUBLISHED not in axes.get_legend_handles_labels()[1]:
        axes.fill_between(_PUBLISHED_MASSES, *_PUBLISHED_LIMITS, label=_PUBLISHED, **style.SHADED)
    limit = limits.limit if "model" in limits.dims else limits.limit.expand_dims("model")
    shape = limit_axes.without_files(limits.attrs.get("mass_function", ""))
    facts = list(filter(None, ["Comparison of rates", shape]))
    for colour, model in zip(colours, limit.model.values, strict=False):
        for index, (varied, curve) in enumerate(each_curve(limit.sel(model=model), "pbh_mass")):
            look: dict = style.line_style(index) | {"color": colour, "markersize": 4}
            look["marker"] = "os^D"[list(_MODELS).index(model)]
            text = ", ".join(filter(None, [label, _MODELS[model], varied]))
            axes.plot(curve.pbh_mass, curve.where(curve < 1), label=text, **look)
    axes.set_yscale("log")
    if axes.get_autoscaley_on():
        axes.set_ylim(axes.dataLim.minposy / 1.2, axes.dataLim.y1 * 3.5, auto=True)
    meaning = limits.attrs.get("mass_meaning", "PBH mass")
    limit_axes.mass_axis(axes, meaning[0].upper() + meaning[1:])
    axes.set_ylabel(r"Largest $f_\mathrm{PBH}$")
    title = "; ".join(filter(None, [*map(limit_axes.plain, facts), title_of(limit)]))
    # What an earlier title says of its own curves need not hold for these.
    if (earlier := axes.get_title()) == "" or earlier.startswith(facts[0]):
        axes.set_title(title if earlier in ("", title) else facts[0], fontsize="small")
    fitted_legend(axes, "upper left")
    return axes


@names_wrong_kinds
def plot_limit(
    limits: xr.Dataset,
    axes: Axes | None = None,
    *,
    label: str | None = None,
    color: style.Colour | None = None,
    bounds: xr.Dataset | None = None,
) -> Axes:
    """Draw the largest f_pbh against the PBH mass.

    Crosses mark the limits that carry a caution. Several limits can be drawn on one axes, whose
    title and ranges are kept if you set them.

    Parameters
    ----------
    limits : xarray.Dataset
        What `RateModel.limit` or `cube.pbh.limit` returned. The second is drawn beside the range
        that the paper's authors find.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.
    label : str, optional
        The limit's entry in the legend. By default, what tells it from the other limits there.
    color : matplotlib colour, optional
        By default, a new one for each limit.
    bounds : xarray.Dataset, optional
        What `RateModel.bounds` returned for the same mass function, to draw beside the limit.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if "limit" not in limits:
        others = None if bounds is None else OtherBounds.of(bounds)
        return count_limits.draw(LimitCurve.of(limits), axes, label, color, others)
    if bounds is not None:
        raise InputError("bounds are drawn beside the result of `RateModel.limit`, not a cube's")
    return _draw_rates(limits, axes, label, color)
