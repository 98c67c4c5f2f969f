"""The paths of the three bodies in one encounter."""

import warnings

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics.constants import Array
from pbhdask.physics.three_body import passage, plain
from pbhdask.plots import common, style

_GIVEN = ("initial_a", "initial_j", "initial_m1", "initial_m2", "initial_m3", "speed", "impact")
_MOST_STEPS = 10_000
_WITHIN_STEP = np.linspace(0, 1, 13)
_LOOKS = (
    {"color": style.BLUE, "linewidth": 0.8, "marker": "o"},
    {"color": style.ORANGE, "linewidth": 1.3, "marker": "s"},
    {"color": style.BLACK, "linewidth": 1.0, "marker": "^", "linestyle": "--"},
)


def _paths(steps: list[plain.Step]) -> Array:
    """Places by body, axis and time, with a gap for each excursion that was skipped."""
    parts, excursions = [], 0
    for step in steps:
        if step.excursions > excursions:
            parts.append(np.full((3, 3, 1), np.nan))
        inside = plain.stepped(step.masses, step.triple, step.length * _WITHIN_STEP)[0]
        parts.append(plain.places(step.masses, inside, step.single))
        excursions = step.excursions
    return np.concatenate(parts, axis=-1)


def _flattened(paths: Array) -> Array:
    """Seen along the direction in which the paths spread least, with the perturber on the left."""
    points = np.moveaxis(paths, 1, -1).reshape(-1, 3)
    points = points[np.isfinite(points[:, 0])]
    plane = np.linalg.eigh(points.T @ points).eigenvectors.T[[2, 1]]
    return np.copysign(1, -plane @ paths[2, :, 0])[:, None] * plane @ paths


def _ending(encounter: plain.Encounter, j: float) -> str:
    outcome = passage.OUTCOMES[encounter.outcome].capitalize()
    if encounter.outcome not in (passage.FLYBY, passage.EXCHANGE):
        return outcome
    return rf"{outcome}: $a \to {encounter.a:.3g}\,a$, $j = {j:.3g} \to {encounter.j:.3g}$"


@names_wrong_kinds
def plot_encounter(encounter: xr.Dataset, axes: Axes | None = None) -> Axes:
    """Draw the paths of the three bodies, seen from their centre of mass.

    The encounter is integrated again in plain Python, for at most 10,000 steps.

    Parameters
    ----------
    encounter : xarray.Dataset
        One encounter from `pbhdask.scatter`, such as ``result.isel(encounter=0)``.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Warns
    -----
    RuntimeWarning
        If the paths end otherwise than `encounter` did, as those of a long, chaotic one can.
    """
    names = (*_GIVEN, *passage.DRAWS, "outcome", "j")
    if not isinstance(encounter, xr.Dataset) or not all(name in encounter for name in names):
        raise InputError(f"{common.PURPOSE} takes a result of pbhdask.scatter")
    if encounter.outcome.size != 1:
        raise InputError(
            f"{common.PURPOSE} shows one encounter, not {encounter.outcome.size:,}: "
            "choose one with .isel"
        )
    a, j, m1, m2, m3, speed, impact, *draws, outcome, final_j = (encounter[x].item() for x in names)
    again = plain.follow(
        j, (m1, m2, m3), speed / passage.speed_unit(a), impact / a, draws, most_steps=_MOST_STEPS
    )
    if passage.OUTCOMES[again.outcome] != outcome or abs(again.j - final_j) > 1e-3:
        message = "this encounter is too long to repeat exactly: the paths drawn end differently"
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    axes = style.axes_or_new(axes)
    roles = ("first member", "second member", "perturber")
    paths = _flattened(_paths(again.steps))
    for path, role, mass, look in zip(paths, roles, (m1, m2, m3), _LOOKS, strict=True):
        label = f"{role}, {common.mass_text(mass)}"
        axes.plot(*path, label=label, markevery=[-1], markersize=5, **look)  # type: ignore[arg-type]
        axes.plot(*path[:, 0], marker=look["marker"], color=look["color"], markerfacecolor="white")
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="$x$ [initial $a$]", ylabel="$y$ [initial $a$]")
    style.legend(
        axes, fontsize="x-small", title="open: start; filled: end", title_fontsize="x-small"
    )
    common.title(axes, _ending(again, j))
    return axes
