"""The limit on f_pbh from counts of events against the PBH mass, and other bounds beside it."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.inference.limit_curve import MASS_RANGE, PRIMORDIAL, LimitCurve
from pbhdask.inference.other_bounds import OtherBounds
from pbhdask.physics.constants import USUAL_CUT
from pbhdask.plots import limit_axes, style

_SUPPRESSIONS = {"none": "no suppression", "s1": "with $S_1$", "s1s2": "with $S_1 S_2$"}
_MOSTLY = 0.5
_FEW_MASSES = 10
_MOST_BELOW = 1e3
"""An abundance that is further below every limit would squeeze the curves, and is not drawn."""
_SIZE_WITH_BOUNDS = (7.2, 4.8)
"""In inches: both columns of a journal's page."""


def _facts(curve: LimitCurve) -> list[str]:
    attrs = curve.attrs
    model = re.sub("^(power|critical)_", r"\1 ", limit_axes.without_files(attrs["mass_function"]))
    model = re.sub("^lognormal", "log-normal", model)
    if attrs["f_binaries"] != 1:
        model += f"; f_binaries = {attrs['f_binaries']:g}"
    if attrs["halos"] != "included":
        model += "; no halos"
    if attrs.get("formation", "neighbours") != "neighbours":
        model += f"; {attrs['formation']}"
    if attrs.get("neighbour_cut", USUAL_CUT) != USUAL_CUT:
        model += f"; neighbour_cut = {attrs['neighbour_cut']:g}"
    if attrs.get("method", "intervals") != "intervals":
        model += f"; {attrs['method']}"
    facts = model, limit_axes.without_files(attrs["data"]), PRIMORDIAL[attrs["primordial"]]
    return [text[0].upper() + text[1:] for text in facts]


def _dots(limits: np.ndarray) -> dict[str, Any]:
    """On each of a few points, and otherwise on those that no line joins."""
    known = np.pad(np.isfinite(limits), 1)
    dotted = known[1:-1] & (~(known[:-2] | known[2:]) | (len(limits) < _FEW_MASSES))
    return {"marker": "o", "markersize": 4, "markevery": dotted.tolist()} if dotted.any() else {}


def _draw_bounds(bounds: OtherBounds, axes: Axes) -> None:
    """Each alone, since two bounds on one effect can differ by decades."""
    order = np.argsort(bounds.masses)
    masses, limits = bounds.masses[order], bounds.f_pbh[:, order]
    tightest = np.fmin.reduce(limits, initial=1)
    axes.fill_between(masses, tightest, 1, gid=limit_axes.BOUNDS_ID, **style.SHADED)
    colours, dashes = style.COLOURS[1:], style.DASHES
    for index, k in enumerate(np.flatnonzero(bounds.limiting)):
        turn, place = divmod(index, len(colours))
        look: dict = {"color": colours[place], "linestyle": dashes[(place + turn) % len(dashes)]}
        look |= _dots(limits[k]) | {"label": limit_axes.plain(bounds.names[k])}
        axes.plot(masses, limits[k], linewidth=1.1, **look)
        look = {"color": colours[place], "marker": "v", "markersize": 4, "markeredgewidth": 0}
        weak = bounds.too_weak[k, order]
        limit_axes.mark(axes, masses, limits[k], weak, limit_axes.TOO_WEAK, zorder=2, **look)


def has_limit(curve: LimitCurve, bounds: OtherBounds | None = None) -> bool:
    ours = np.isfinite([curve.columns["f_pbh"], curve.columns["f_pbh_without_s2"]]).any()
    return bool(ours or (bounds and bounds.limiting.any()))


def _draw_counts(curve: LimitCurve, axes: Axes, label: str | None, kind: str, **look: Any) -> None:
    order, color = np.argsort(curve.masses), look["color"]
    both = np.array([curve.columns[name] for name in ("f_pbh", "f_pbh_without_s2")])
    masses, (limits, without_s2) = curve.masses[order], both[:, order]
    axes.fill_between(masses, limits, 1, color=color, alpha=0.15, linewidth=0)
    main = look | _dots(limits) | {"zorder": 3}
    limit_axes.add_limit(axes, masses, limits, label, kind, _facts(curve), **main)
    if curve.attrs["suppression"] == "s1s2" and np.isfinite(without_s2).any():
        look |= _dots(without_s2) | {"linestyle": "--", "label": limit_axes.WITHOUT_S2}
        axes.plot(masses, without_s2, zorder=2.5, **look)
    rough = curve.columns["untrusted_share"] > _MOSTLY
    look = {"color": color, "marker": "o", "markerfacecolor": "white", "markersize": 4}
    limit_axes.mark(axes, curve.masses, both, rough, limit_axes.UNCOUNTED, **look)
    limit_axes.mark_fragile(axes, curve, np.where(np.isnan(both[0]), both[1], both[0]), color)
    given = curve.masses == curve.attrs.get("own_mean_mass")
    look = {"color": color, "marker": "*", "markeredgecolor": style.BLACK, "markersize": 11}
    limit_axes.mark(axes, curve.masses, both[0], given, limit_axes.AS_GIVEN, **look)


def draw(
    curve: LimitCurve,
    axes: Axes | None = None,
    label: str | None = None,
    color: style.Colour | None = None,
    bounds: OtherBounds | None = None,
    abundance: float | None = None,
) -> Axes:
    """`abundance` is the f_pbh of the user's own model."""
    if not has_limit(curve, bounds):
        raise InputError("there is no limit at these masses, so there is none to draw")
    ours = curve.attrs["mass_function"]
    if bounds and (theirs := bounds.attrs["mass_function"]) != ours:
        raise InputError(f"the bounds are for {theirs}, but the limit is for {ours}")
    is_new, suppression = axes is None, curve.attrs["suppression"]
    axes, label, color = limit_axes.start(axes, label, color)
    beside = bool(bounds) or limit_axes.has_bounds(axes)
    kind = "merger counts, " * beside + _SUPPRESSIONS.get(suppression, suppression)
    _draw_counts(curve, axes, label, kind, color=color, linewidth=2.2 if beside else 1.5)
    if bounds:
        _draw_bounds(bounds, axes)
        if is_new:
            axes.figure.figure.set_size_inches(_SIZE_WITH_BOUNDS)
    if abundance is not None and abundance > axes.dataLim.minposy / _MOST_BELOW:
        text = rf"$f_\mathrm{{PBH}}$ = {abundance:.3g}"
        axes.axhline(abundance, color=style.GREY, linewidth=0.8, label=text)
    limit_axes.frame(axes, curve.attrs["mass_meaning"], MASS_RANGE)
    return axes
