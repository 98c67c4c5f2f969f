"""What halos of each mass do: their rates, their part of the total, and their enhancement."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from numpy.typing import ArrayLike

from pbhdask import arguments
from pbhdask.cube import checks, metadata
from pbhdask.errors import InputError
from pbhdask.kinds import names_wrong_kinds
from pbhdask.physics.constants import RATE_UNIT, YEARS_PER_MYR, Array
from pbhdask.physics.halo_abundance import HALO_MASS_FUNCTIONS
from pbhdask.plots import common, style

PAPER_HALOS = (1e4, 1e6, 1e9, 1e12, 1e15)
_NO_RATE = "nothing merges in these halos"
# Gains nearer to zero than this are coloured on a linear scale.
_LINEAR_GAIN = 1e-3
_FEW_HALOS = 8


def _with_halos(cube: xr.Dataset, *names: str) -> xr.Dataset:
    cube = common.one_universe(cube, "halo_mass", "enhancement", "enhancement_error", *names)
    return cube.sortby("halo_mass") if "halo_mass" in cube.dims else cube.expand_dims("halo_mass")


def _chosen(cube: xr.Dataset, wanted: Any) -> list[xr.Dataset]:
    masses = cube.halo_mass.values
    if wanted is None:
        has_all = set(PAPER_HALOS) <= set(masses)
        wanted = PAPER_HALOS if has_all else common.spread(masses, len(PAPER_HALOS))
    wanted = arguments.positive_numbers(wanted, "halo_masses", "Msun").reshape(-1)
    if "channel" in cube.dims and "binary_single" in cube.channel:
        cube = cube.sel(channel="binary_single")
    elif cube.channel.values.tolist() != "binary_single":
        checks.require_all_channels(cube, common.PURPOSE)
    return [cube.sel(halo_mass=m) for m in sorted({common.nearest(masses, x) for x in wanted})]


def _relative_error(halo: xr.Dataset) -> xr.DataArray:
    """That of the enhancement, which differs between accountings only by the weight of infall."""
    alone = (halo.rate_isolated_error / halo.rate_isolated.where(halo.rate_isolated > 0)).fillna(0)
    return np.hypot(halo.enhancement_error / halo.enhancement.where(halo.enhancement > 0), alone)  # type: ignore[return-value]


def _look(index: int, halo: xr.Dataset) -> dict:
    return style.line_style(index) | {"label": common.mass_text(halo.halo_mass.item())}


def _finish(axes: Axes, cube: xr.Dataset, label: str, decades: float = 30.0) -> None:
    names = axes.get_legend_handles_labels()[1]
    columns = 3 if any("times" in name for name in names) else 5
    rows = -(-len(names) // columns)
    common.log_scale(axes, _NO_RATE, headroom=0.12 + 0.1 * rows, decades=decades)
    common.redshift_axis(axes, cube)
    axes.set_ylabel(label)
    heading = {"title": "Halo mass today", "title_fontsize": "small"}
    style.legend(
        axes, loc="upper center", ncols=columns, columnspacing=1, handletextpad=0.4, **heading
    )
    common.title_of_universe(axes, cube, common.accounting_text(cube))


@names_wrong_kinds
def plot_halo_rates(
    cube: xr.Dataset, axes: Axes | None = None, *, halo_masses: ArrayLike | None = None
) -> Axes:
    """The binary-single rate in single halos against redshift.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    halo_masses : array_like, optional
        Masses today, in Msun. The cube's nearest halos are drawn, and by default up to five.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    cube = _with_halos(cube, "rate_per_halo", "rate_isolated", "rate_isolated_error")
    halos = _chosen(cube, halo_masses)
    axes = style.axes_or_new(axes)
    for k, halo in enumerate(halos):
        rate = halo.rate_per_halo
        common.curve(axes, halo.redshift, rate, rate * _relative_error(halo), **_look(k, halo))
    _finish(axes, cube, r"Binary-single rate per halo [yr$^{-1}$]")
    return axes


@names_wrong_kinds
def plot_halo_contributions(
    cube: xr.Dataset, axes: Axes | None = None, *, halo_masses: ArrayLike | None = None
) -> Axes:
    """The rate per halo times M dn/dM, at the mass that each halo has at that redshift.

    A curve is faint where its halo is lighter than the lightest that counts in the total.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    halo_masses : array_like, optional
        Masses today, in Msun. The cube's nearest halos are drawn, and by default up to five.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    cube = _with_halos(cube, "rate_per_halo", "shell_mass", "rate_isolated", "rate_isolated_error")
    if "shell" not in cube.dims:
        raise InputError(f"{common.PURPOSE} needs every shell, for the mass of the halo")
    halos, settings = _chosen(cube, halo_masses), metadata.study_of(cube).get("rates", {})
    lightest = settings.get("lightest_halo", PAPER_HALOS[0])
    function = HALO_MASS_FUNCTIONS[settings.get("halo_mass_function", "press_schechter")].function
    masses, z = np.array([halo.shell_mass.sum("shell") for halo in halos]), cube.redshift.values
    cosmology = metadata.cosmology_of(cube)
    shares = np.array([function(own, at, cosmology) for own, at in zip(masses.T, z, strict=True)]).T
    densities = shares * cosmology.matter_density / masses * (RATE_UNIT * YEARS_PER_MYR)
    counted = masses >= lightest * (1 - 1e-9)
    axes = style.axes_or_new(axes)
    for k, halo in enumerate(halos):
        rate, look = halo.rate_per_halo * densities[k], _look(k, halo)
        common.curve(axes, z, rate.where(counted[k]), rate * _relative_error(halo), **look)
        if not counted[k].all():
            common.curve(axes, z, rate, **look | {"label": "_uncounted", "alpha": 0.35})
    if not counted.all():
        note = f"Faint: under {common.mass_text(lightest)} by then,\nand not in the total"
        place: dict = {"transform": axes.transAxes, "ha": "right", "va": "bottom"}
        axes.text(0.98, 0.03, note, fontsize="x-small", color=style.GREY, **place)
    _finish(axes, cube, r"$R_\mathrm{halo}\,M\,\mathrm{d}n/\mathrm{d}M$ [Gpc$^{-3}$ yr$^{-1}$]", 5)
    return axes


def _edges(centres: Array, pad: float) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1] - pad, middles, centres[-1:] + pad])


@names_wrong_kinds
def plot_enhancement(cube: xr.Dataset, axes: Axes | None = None) -> Axes:
    """What encounters add to the rate in a halo, by its mass today and redshift.

    Dots mark the cells that are within two sigma of no change.

    Parameters
    ----------
    cube : xarray.Dataset
        A cube of one PBH mass and one abundance.
    axes : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    cube = _with_halos(cube).transpose("halo_mass", "redshift", ...)
    axes = style.axes_or_new(axes)
    gain, error = cube.enhancement.values - 1, cube.enhancement_error.values
    z, logs = cube.redshift.values, np.log10(cube.halo_mass.values)
    if np.isfinite(gain).any():
        largest = max(np.nanmax(np.abs(gain)), 10 * _LINEAR_GAIN)
        mesh = axes.pcolormesh(
            _edges(z, 0.0),
            10 ** _edges(logs, 0.125),
            gain,
            cmap="RdBu_r",
            norm=SymLogNorm(_LINEAR_GAIN, linscale=0.5, vmin=-largest, vmax=largest),
            rasterized=True,
        )
        bar = axes.figure.colorbar(mesh, ax=axes, label="Change in the rate from encounters")
        ticks = [x for x in (1e-3, 1e-2, 0.1, 1, 10, 100) if x <= largest]
        ticks = [*(-x for x in ticks[::-1]), 0, *ticks]
        labels = [f"{100 * x:+g}%".replace("-", "\N{MINUS SIGN}") if x else "0" for x in ticks]
        bar.set_ticks(ticks, labels=labels)
        bar.minorticks_off()
        # The scale is symmetric, but its bar need not show losses that do not occur.
        bar.ax.set_ylim(min(np.nanmin(gain), -_LINEAR_GAIN), largest)
        rows, columns = np.nonzero(np.abs(gain) < 2 * error)
        axes.plot(z[columns], 10 ** logs[rows], ".", color=style.BLACK, markersize=1.5)
        axes.set_yscale("log")
        if len(logs) <= _FEW_HALOS:  # Each row is one halo, not the range of mass that it covers.
            names = [common.mass_text(mass).replace(r"\,M_\odot", "") for mass in 10**logs]
            axes.set_yticks(10**logs, names)
            axes.set_yticks([], minor=True)
    else:
        common.note_empty(axes, "no binary merges alone, so there is nothing to compare with")
    common.redshift_axis(axes, cube)
    axes.set_ylabel(r"Halo mass today [$M_\odot$]")
    axes.tick_params(which="both", direction="out", top=False, right=False)
    population = common.population_text(cube, cube.pbh_mass.item())
    common.title(axes, rf"{population}; dots: within $2\sigma$ of no change")
    return axes
