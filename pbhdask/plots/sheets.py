"""The panels of `pbhdask plot`, put together as figures."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pbhdask.plots import style
from pbhdask.plots.binaries import plot_merger_times, plot_orbits, shell_count
from pbhdask.plots.tracks import plot_tracks

_PANEL_HEIGHT = 3.3


def panels(rows: int = 1, columns: int = 1) -> list[Axes]:
    """Not through pyplot, so that no window opens and no display is needed."""
    width, height = style.FIGURE_SIZE
    size = (width * columns, height if rows == 1 else _PANEL_HEIGHT * rows)
    figure = Figure(figsize=size, layout="constrained")
    return [style.dress(axes) for axes in np.ravel(figure.subplots(rows, columns))]  # type: ignore[arg-type]


def _same_limits(panels: Sequence[Axes]) -> None:
    drawn = [axes for axes in panels if axes.get_yscale() == "log"]
    for name in ("xlim", "ylim") if drawn else ():
        limits = np.array([getattr(axes, f"get_{name}")() for axes in drawn])
        for axes in drawn:
            axes.set(**{name: (limits.min(), limits.max())})


def tracks_sheet(binaries: Sequence[Sequence[xr.Dataset]]) -> Axes:
    """A row for each binary, with `a` beside `j`."""
    grid = panels(len(binaries), 2)
    for traces, left, right in zip(binaries, grid[::2], grid[1::2], strict=True):
        plot_tracks(traces, left)
        plot_tracks(traces, right, variable="j").set_title("")
        right.legend().remove()
    return grid[0]


def orbits_sheet(mergers: xr.Dataset, halo_mass: float) -> Axes:
    alone, in_shell, by_alone_time = grid = panels(3)
    plot_orbits(mergers, alone)
    plot_orbits(mergers, in_shell, halo_mass=halo_mass)
    plot_orbits(mergers, by_alone_time, halo_mass=halo_mass, colour="alone_time")
    _same_limits(grid)
    return alone


def merger_times_sheet(mergers: xr.Dataset, cube: xr.Dataset, halo_mass: float) -> Axes:
    one, weighted = grid = panels(2)
    middle = (shell_count(mergers, halo_mass) + 1) // 2
    plot_merger_times(mergers, cube, one, halo_mass=halo_mass, shell=middle)
    plot_merger_times(mergers, cube, weighted, halo_mass=halo_mass)
    _same_limits(grid)
    return one
