"""What the figures of limits share, so that several limits can stand on one axes."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser

from pbhdask.errors import InputError
from pbhdask.inference.limit_cautions import CAUTIONS
from pbhdask.inference.limit_curve import LimitCurve
from pbhdask.paths import readable
from pbhdask.physics.constants import Array
from pbhdask.plots import style

WITHOUT_S2, FRAGILE, UNCOUNTED = "without $S_2$", "fragile limit", "most events not counted"
AS_GIVEN, TOO_WEAK = "as given", "conservative: its table ends"
_KEYS = (WITHOUT_S2, FRAGILE, UNCOUNTED, AS_GIVEN, TOO_WEAK)
"""These say what a dash or a mark means, on any curve."""
BOUNDS_ID = "other-bounds"
_TITLE_WIDTH, _LABEL_WIDTH, _ROWS_AN_INCH = 66, 40, 5.9
_FILE_NAMES = {
    r" \(LIGO, Virgo and KAGRA; gwosc.org\)": "",
    r"^the table .*?(?=, truncated to |$)": "tabulated mass function",
    r"^that of the spectrum in .*(?= at k = )": "a tabulated spectrum",
    r"^that of the imported population .*": "an imported population",
    r"^that of | at k = \S+ before it is moved": "",
    r"(?<=, from )(?!GWTC-[\d.]+ to |a list ).*?(?=, with the samples in |$)": "a list of events",
    r", with the samples in .*": ", with their posterior samples",
}


class _Limit(Line2D):
    """A curve that knows what it depends on, so that a later one can be told from it."""

    facts: Sequence[str]
    kind: str | None
    """Its entry in the legend while it is alone, or None if the user gave it one."""


def plain(text: object) -> str:
    """Users' text, which matplotlib must neither read as a formula nor hide from the legend."""
    return re.sub("^_", " _", readable(str(text))).replace("$", r"\$")


def without_files(text: str) -> str:
    """The description of a mass function or of events, as a paper would give it."""
    for pattern, replacement in _FILE_NAMES.items():
        text = re.sub(pattern, replacement, text, flags=re.DOTALL)
    return text


def _limits_on(axes: Axes) -> list[_Limit]:
    return [line for line in axes.lines if isinstance(line, _Limit)]


def start(axes: Axes | None, label: Any, color: Any) -> tuple[Axes, str | None, Any]:
    """The axes, label and colour of one more limit. A label may hold a formula, if it is sound."""
    if not isinstance(label, str | None):
        raise InputError(f"label must be text, not {label!r:.40}")
    if color is not None and not is_color_like(color):
        raise InputError(f"color must be a colour of matplotlib, not {color!r:.40}")
    try:
        for line in re.findall(r".*\$.*", label or ""):
            MathTextParser("path").parse(line)
    except ValueError:
        label = plain(label)
    axes = style.axes_or_new(axes)
    if color is None:
        used = {str(line.get_color()) for line in axes.lines if line.get_label() not in _KEYS}
        spare = (colour for colour in style.COLOURS if colour not in used)
        color = next(spare, style.line_style(len(_limits_on(axes)))["color"])
    return axes, label, color


def _title(limits: Sequence[_Limit]) -> str:
    shared = [x for x in limits[0].facts if all(x in line.facts for line in limits)]
    return plain("\n".join(textwrap.fill(fact, _TITLE_WIDTH) for fact in shared))


def add_limit(
    axes: Axes, x: Any, y: Any, label: str | None, kind: str, facts: Sequence[str], **look: Any
) -> None:
    """The facts that all limits share are the title, unless the user gave one.

    A limit with no label is named by its other facts.
    """
    earlier = _limits_on(axes)
    retitle = axes.get_title() == (_title(earlier) if earlier else "")
    line = _Limit(x, y, label=label, **look)
    line.facts, line.kind = facts, kind if label is None else None
    axes.add_line(line)
    limits = [*earlier, line]
    kinds_differ = len({one.kind for one in limits} - {None}) > 1
    for one in limits:
        if one.kind is not None:
            own = [x for x in one.facts if any(x not in other.facts for other in limits)]
            parts = [plain(textwrap.fill(fact, _LABEL_WIDTH)) for fact in own]
            one.set_label("\n".join([*parts, one.kind] if kinds_differ or not own else parts))
    if retitle:
        axes.set_title(_title(limits), fontsize="small")


def mark(axes: Axes, masses: Array, limits: Array, where: Any, label: str, **look: Any) -> None:
    """Some points of one curve, or of several at the same masses."""
    if (where := where & np.isfinite(limits)).any():
        at = np.broadcast_to(masses, limits.shape)[where]
        look.setdefault("zorder", 4)
        axes.plot(at, limits[where], linestyle="", label=label, **look)


def mark_fragile(axes: Axes, curve: LimitCurve, limits: Array, color: Any) -> None:
    fragile = np.any([caution.applies(curve.columns) for caution in CAUTIONS.values()], axis=0)
    mark(axes, curve.masses, limits, fragile, FRAGILE, color=color, marker="x", markersize=7)


def frame(axes: Axes, meaning: str, masses: Sequence[float], top: float = np.inf) -> None:
    """The labels, the legend, and ranges that hold these masses and all that is drawn.

    The axis of f_pbh ends at 1, or at `top` times the highest curve. Ranges that the user set are
    kept. Ours stay automatic, or the next curve would keep them too.
    """
    axes.set(xscale="log", yscale="log")
    bounds, drawn = has_bounds(axes), axes.dataLim
    if axes.get_autoscalex_on():
        axes.set_xlim(min(drawn.minposx, masses[0]), max(drawn.x1, masses[1]), auto=True)
    if axes.get_autoscaley_on():
        highest = np.nanmax(np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines]))
        # A decade below the lowest limit keeps a corner free for the legend.
        axes.set_ylim(drawn.minposy / (3 if bounds else 10), min(top * highest, 1), auto=True)
    label = plain(meaning[:1].upper() + meaning[1:])
    # As where one mass function is placed by its centre, and another by its mean.
    is_mixed = len(_limits_on(axes)) > 1 and not axes.get_xlabel().startswith(label)
    mass_axis(axes, "Characteristic PBH mass" if is_mixed else label)
    # Other bounds have confidence levels of their own.
    axes.set_ylabel(rf"$f_\mathrm{{PBH}}$, {'' if bounds else '90% '}upper limit")
    _legend(axes, beside=bounds)


def mass_axis(axes: Axes, label: str) -> None:
    axes.set(xscale="log", xlabel=rf"{label} [$M_\odot$]")
    decades = np.ptp(np.log10(axes.get_xlim()))
    if decades < 6:
        axes.xaxis.set_major_formatter("{x:g}")
    if decades < 2:
        axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")


def has_bounds(axes: Axes) -> bool:
    return any(shade.get_gid() == BOUNDS_ID for shade in axes.collections)


def _legend(axes: Axes, beside: bool) -> None:
    """Each key stands once, in grey if it serves curves of several colours."""
    handles, labels = axes.get_legend_handles_labels()
    entries = [entry for entry in zip(handles, labels, strict=True) if entry[1] not in _KEYS]
    for key in _KEYS:
        if lines := [line for line in axes.lines if line.get_label() == key]:
            sample = Line2D([], [])
            sample.update_from(lines[0])
            if key == WITHOUT_S2:
                sample.set_marker("")  # A dot would hide the dashes.
            if len({str(line.get_color()) for line in lines}) > 1:
                sample.set_color(style.GREY)
            places = [k for k, (line, _) in enumerate(entries) if isinstance(line, _Limit)]
            entries.insert(
                places[-1] + 1 if key == WITHOUT_S2 and places else len(entries), (sample, key)
            )
    look: dict = {"loc": "lower left"}
    if beside:
        look = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "x-small"}
        rows = _ROWS_AN_INCH * axes.figure.figure.get_figheight()
        look |= {"ncols": int(np.ceil(len(entries) / rows)), "handlelength": 3}
    style.legend(axes, handles=[x for x, _ in entries], labels=[x for _, x in entries], **look)
