"""The individual mergers that a run keeps: their orbits, and when they happen."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from pbhdask import arguments
from pbhdask.cube import metadata
from pbhdask.cube.variables import MERGER_VARIABLES, NO_HALO
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics import peters
from pbhdask.physics.constants import Array
from pbhdask.physics.shells import paper_shell_count
from pbhdask.plots import common, style
from pbhdask.study.model import Study

MOST_POINTS = 20_000
TIME_BINS = 27
PAPER_SAMPLE = 5e6
_COLOURS = {"merger_time": "Merger time [Gyr]", "alone_time": "Merger time if left alone [Gyr]"}
# Wide and underneath, since the total often lies on it.
_ALONE = {"color": "#AAAAAA", "linewidth": 2.6, "zorder": 1.5}
_NONE = "no binary of the sample merges here"


def _window(mergers: xr.Dataset) -> tuple[float, float]:
    start, today = metadata.cosmology_of(mergers).age([metadata.halo_start_of(mergers), 0.0])
    return float(start), float(today)


def _require_one_population(mergers: xr.Dataset) -> None:
    common.require(mergers, *MERGER_VARIABLES)
    for name in ("pbh_mass", "f_pbh"):
        if mergers[name].size and np.ptp(mergers[name].values):
            raise InputError(
                f"{common.PURPOSE} needs the mergers of one `{name}`: select them, as in "
                f"mergers.isel(merger=mergers.{name} == {mergers[name].values[0]:g})"
            )


def kept_halos(data: xr.Dataset) -> tuple[float, ...]:
    """From the study, since a halo in which nothing merged has no rows."""
    settings = metadata.study_of(data)
    keys = {name: settings[name] for name in ("halos", "output") if name in settings}
    return Study.model_validate(keys | {"pbh": {"masses": [1e-6]}}).kept_halos


def _halo(mergers: xr.Dataset, halo_mass: Any) -> float:
    wanted = arguments.positive_number(halo_mass, "halo_mass", "Msun")
    kept = kept_halos(mergers) or tuple(set(mergers.halo_mass.values) - {NO_HALO})
    if not kept or abs(np.log((halo := common.nearest(kept, wanted)) / wanted)) > 0.01:
        listed = ", ".join(f"{mass:g}" for mass in kept)
        raise InputError(f"the mergers of a {wanted:g} Msun halo were not kept, only of: {listed}")
    return halo


def _rows(mergers: xr.Dataset, halo_mass: float, shell: int | None = None) -> xr.Dataset:
    chosen = mergers.halo_mass.values == halo_mass
    if shell is not None:
        chosen &= mergers.shell.values == shell
    return mergers.isel(merger=np.flatnonzero(chosen))


def _check_shell(shell: Any, count: int) -> None:
    if np.ndim(shell) or shell not in range(1, count + 1):
        raise InputError(f"shell must be from 1 to {count} in that halo, not {shell!r}")


def _fair_subset(weight: Array) -> Array:
    """Rows kept in proportion to their weight, so that the density of points means something."""
    chance = weight * min(MOST_POINTS / weight.sum(), 1 / np.quantile(weight, 0.99))
    generator = np.random.default_rng(0)
    return generator.permutation(np.flatnonzero(generator.random(len(weight)) < chance))


def shell_count(mergers: xr.Dataset, halo_mass: float) -> int:
    count = metadata.study_of(mergers).get("halos", {}).get("shells", "paper")
    return paper_shell_count(halo_mass) if count == "paper" else count


@names_wrong_kinds
def plot_orbits(
    mergers: xr.Dataset,
    axes: Axes | None = None,
    *,
    halo_mass: float | None = None,
    shell: int | None = None,
    colour: str = "merger_time",
) -> Axes:
    """a and 1 - e, when halos start, of the binaries that merge by today.

    Parameters
    ----------
    mergers : xarray.Dataset
        From `open_mergers`, for one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    halo_mass : float, optional
        The mass today, in Msun, of a halo whose mergers were kept. By default, the binaries are
        left alone.
    shell : int, optional
        From 1 at the centre. By default, the middle one.
    colour : str
        `merger_time`, or `alone_time` for when each would have merged alone.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require_one_population(mergers)
    if colour not in _COLOURS:
        raise InputError(f"colour is {' or '.join(_COLOURS)}, not {colour!r}")
    if halo_mass is None and shell is not None:
        raise InputError("a shell needs its halo_mass")
    rows, place = _rows(mergers, NO_HALO), "left alone"
    if halo_mass is not None:
        count = shell_count(mergers, halo := _halo(mergers, halo_mass))
        _check_shell(shell := (count + 1) // 2 if shell is None else shell, count)
        rows = _rows(mergers, halo, shell)
        place = f"shell {shell} of {count} in a halo of {common.mass_text(halo)}"
    axes = style.axes_or_new(axes)
    when = f"at $z$ = {metadata.halo_start_of(mergers):g}"
    axes.set(xlabel=f"Semi-major axis $a$ {when} [pc]", ylabel=f"$1 - e$ {when}")
    if not rows.sizes["merger"]:
        common.title(axes, place)
        common.note_empty(axes, _NONE)
        return axes

    rows = rows.isel(merger=_fair_subset(rows.weight.values.astype(float)))
    a, j, m1, m2, alone, times = (
        rows[name].values.astype(float) for name in ("a", "j", "m1", "m2", "alone_time", colour)
    )
    start, today = _window(mergers)
    share_left = (alone - start) / peters.merger_time(a, j, peters.strength(m1, m2))
    a, j = peters.inspiral(a, j, np.clip(share_left, 1e-9, 1.0))
    times /= common.MYR_PER_GYR
    points = axes.scatter(
        a,
        j**2 / (1 + np.sqrt(1 - np.minimum(j, 1) ** 2)),
        c=times,
        s=np.clip(2e4 / len(a), 1.5, 10),
        cmap=style.COLOUR_MAP,
        norm=LogNorm(start / common.MYR_PER_GYR, max(today / common.MYR_PER_GYR, times.max())),
        linewidths=0,
        rasterized=True,
    )
    axes.set(xscale="log", yscale="log")
    bar = axes.figure.colorbar(points, ax=axes, label=_COLOURS[colour])
    if times.max() < 100:
        bar.set_ticks([x for x in (0.5, 1, 2, 5, 10, 20, 50) if x <= points.norm.vmax])  # type: ignore[operator]
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.minorticks_off()
    common.title(axes, common.population_text(mergers, rows.pbh_mass.values[0]), place)
    return axes


def _histogram(rows: xr.Dataset, weight: Array, edges: Array) -> tuple[Array, Array]:
    """Sums by bin, and their errors. Shells share binaries, so each binary's parts add first."""
    bins = np.clip(np.searchsorted(edges, rows.merger_time.values) - 1, 0, TIME_BINS - 1)
    cells, cell = np.unique(rows.binary.values * np.int64(TIME_BINS) + bins, return_inverse=True)
    parts = np.bincount(cell, weight, len(cells))
    sums, squares = (np.bincount(cells % TIME_BINS, x, TIME_BINS) for x in (parts, parts**2))
    return sums.astype(float), np.sqrt(squares)


@names_wrong_kinds
def plot_merger_times(
    mergers: xr.Dataset,
    cube: xr.Dataset,
    axes: Axes | None = None,
    *,
    halo_mass: float,
    shell: int | None = None,
) -> Axes:
    """A histogram of the times at which the binaries of a halo merge.

    Parameters
    ----------
    mergers : xarray.Dataset
        From `open_mergers`, for one PBH mass and one abundance.
    cube : xarray.Dataset
        The cube of the same run, for the masses of the shells.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    halo_mass : float
        The mass today, in Msun, of a halo whose mergers were kept.
    shell : int, optional
        From 1 at the centre. By default, all shells, weighted by their masses.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _require_one_population(mergers)
    halo = _halo(mergers, halo_mass)
    count = shell_count(mergers, halo)
    if shell is not None:
        _check_shell(shell, count)
    rows = _rows(mergers, halo, shell)
    weight, place = rows.weight.values.astype(float), f"shell {shell} of {count}"
    if shell is None:
        common.require(cube, "shell_mass")
        try:
            masses = cube.shell_mass.sel(halo_mass=halo, redshift=0, shell=np.arange(count) + 1)
        except (KeyError, ValueError):
            raise InputError(f"{common.PURPOSE} needs the whole cube of the same run") from None
        weight *= (masses / masses.sum()).values[rows.shell.values - 1]
        place = "all shells by mass"
    alone, inside = _rows(mergers, NO_HALO), rows.inside.values
    looks = style.CHANNEL_STYLES
    parts = [
        ("total", rows, weight, looks["total"]),
        ("left alone", alone, alone.weight.values.astype(float), _ALONE),
        ("before entry", rows, weight * ~inside, looks["unperturbed"]),
        ("inside", rows, weight * inside, looks["binary_single"]),
    ]
    axes, edges = style.axes_or_new(axes), np.linspace(*_window(mergers), TIME_BINS + 1)
    corners = np.repeat(edges, 2)[1:-1] / common.MYR_PER_GYR
    per_gyr = PAPER_SAMPLE * common.MYR_PER_GYR / (edges[1] - edges[0])
    for name, own, weights, look in parts:
        sums, errors = _histogram(own, weights, edges)
        look = {"linewidth": 1.1} | look | {"label": f"{name}: {PAPER_SAMPLE * sums.sum():,.0f}"}
        common.curve(axes, corners, *(np.repeat(x, 2) * per_gyr for x in (sums, errors)), **look)
    common.log_scale(axes, _NONE, headroom=0.15, decades=3)
    axes.set(xlabel=common.AGE_LABEL, xlim=(0, corners[-1]))
    axes.set_ylabel(r"Mergers [Gyr$^{-1}$]")
    heading = {"title": r"Of $5\times10^6$ formed binaries", "title_fontsize": "small"}
    style.legend(axes, loc="upper right", ncols=2, **heading)
    population = [common.population_text(mergers, mass) for mass in mergers.pbh_mass.values[:1]]
    common.title(axes, *population, f"{place} in a halo of {common.mass_text(halo)}")
    return axes
