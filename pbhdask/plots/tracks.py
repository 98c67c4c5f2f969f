"""The orbits of single binaries through time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask.cube.metadata import cosmology_of
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics import peters
from pbhdask.plots import common, style

_LABELS = {"a": common.AXIS_LABEL, "j": r"$j = \sqrt{1 - e^2}$"}
_SHARES_LEFT = np.append(np.linspace(1, 0.01, 200), np.geomspace(8e-3, 2e-4, 12))


def _outcome(fate: str, time: float) -> str:
    if fate == "merged":
        return f"merges at {time / common.MYR_PER_GYR:.3g} Gyr"
    return "ionized" if fate == "ionized" else "not merged by today"


def _draw_alone(axes: Axes, start: tuple[float, ...], variable: str, today: float) -> None:
    born, a, j, m1, m2 = start
    lifetime = peters.merger_time(a, j, peters.strength(m1, m2))
    elapsed = (1 - _SHARES_LEFT) * min(lifetime, today - born)
    orbit = dict(zip("aj", peters.inspiral(a, j, 1 - elapsed / lifetime), strict=True))
    label = f"left alone: {_outcome('merged', born + lifetime)}"
    times = (born + elapsed) / common.MYR_PER_GYR
    axes.plot(times, orbit[variable], color=style.BLACK, linewidth=1.1, label=label)


def _start(track: xr.Dataset) -> tuple[float, ...]:
    return tuple(float(track[name].values.flat[0]) for name in ("time", "a", "j", "m1", "m2"))


@names_wrong_kinds
def plot_tracks(
    traces: xr.Dataset | Sequence[xr.Dataset], axes: Axes | None = None, *, variable: str = "a"
) -> Axes:
    """`a` or `j` of binaries from `pbhdask.trace`, beside the same binaries left alone.

    Parameters
    ----------
    traces : xarray.Dataset or sequence of them
        Results of `pbhdask.trace`.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    variable : str
        `a` or `j`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if variable not in _LABELS:
        raise InputError(f"variable is a or j, not {variable!r}")
    tracks = list(traces) if isinstance(traces, Sequence) else [traces]
    if not tracks:
        raise InputError(f"{common.PURPOSE} needs at least one result of pbhdask.trace")
    for track in tracks:
        common.require(track, "time", "a", "j", "fate", "halo_mass", "shell", "entry_redshift")
    axes, today = style.axes_or_new(axes), float(cosmology_of(tracks[0]).age(0.0))
    starts = list(dict.fromkeys(map(_start, tracks)))
    halos = {track.halo_mass.item() for track in tracks}
    models = {track.attrs.get("model") for track in tracks}
    for start in starts:
        _draw_alone(axes, start, variable, today)
    for k, track in enumerate(tracks):
        halo = f"{common.mass_text(track.halo_mass.item())}, " * (len(halos) > 1)
        place = (
            rf"shell {track.shell.item()}, $z_\mathrm{{entry}}$ = {track.entry_redshift.item():g}"
        )
        model = f"{track.attrs['model']}, " if len(models - {None}) > 1 else ""
        label = f"{model}{halo}{place}: {_outcome(track.fate.item(), track.t_merge.item())}"
        look: dict = style.line_style(k) | {
            "linestyle": ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))[k % 4]
        }
        axes.plot(track.time / common.MYR_PER_GYR, track[variable], label=label, **look)
    common.log_scale(axes, "", headroom=0.13 * len(axes.lines) * (variable == "a"))
    axes.set(xlabel=common.AGE_LABEL, ylabel=_LABELS[variable])
    axes.set_xlim(0, today / common.MYR_PER_GYR)
    style.legend(axes, loc="upper right" if variable == "a" else "best", fontsize="x-small")
    parts = [f"Halo of {common.mass_text(*halos)}"] if len(halos) == 1 else []
    if len(starts) == 1:
        _, a, j, m1, m2 = starts[0]
        parts += [f"{m1:g} + {common.mass_text(m2)}", f"$a$ = {a:.3g} pc", f"$j$ = {j:.3g}"]
    common.title(axes, *parts)
    return axes
