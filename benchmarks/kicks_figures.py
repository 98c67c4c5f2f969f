"""The figures of docs/encounters.md that set the two models side by side."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import pbhdask
from pbhdask.plots import common, style

_REDSHIFTS = (0, 2, 8)
_BINARY = {"a": 1e-3, "j": 0.019, "halo_mass": 1e6, "shell": 12, "entry_redshift": 12}
_HISTORIES = 4


def draw_gains(drift: xr.Dataset, kicks: xr.Dataset) -> Figure:
    """Against halo mass at three redshifts, and against redshift in three halos."""
    figure = Figure(figsize=(9.0, 4.2), layout="constrained")
    left, right = map(style.dress, figure.subplots(1, 2, sharey=True))
    drift = drift.sel(halo_mass=slice(0, kicks.halo_mass.max()))
    for name, cube, dash in (("drift", drift, "--"), ("kicks", kicks, "-")):
        gain, error = 100 * (cube.enhancement - 1), 100 * cube.enhancement_error
        for k, (z, halo) in enumerate(zip(_REDSHIFTS, (1e4, 1e6, 1e9), strict=True)):
            look = {"color": style.COLOURS[k], "linestyle": dash, "marker": "os^"[k], "ms": 4}
            look |= {"markerfacecolor": "white"} if name == "drift" else {}
            at, within = {"redshift": z}, {"halo_mass": halo}
            left.errorbar(
                cube.halo_mass, gain.sel(at), error.sel(at), label=f"{name}, $z$ = {z}", **look
            )
            label, sigma = f"{name}, {common.mass_text(halo)}", error.sel(within)
            right.plot(cube.redshift, gain.sel(within), label=label, markevery=0.15, **look)
            band = gain.sel(within) - sigma, gain.sel(within) + sigma
            right.fill_between(cube.redshift, *band, color=look["color"], alpha=0.2, linewidth=0)
    for axes in (left, right):
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        style.legend(axes, ncols=2, loc="upper right", handlelength=3)
    left.set_yscale("symlog", linthresh=1, linscale=0.6)
    left.set(xscale="log", xlabel=r"Halo mass today [$M_\odot$]", ylim=(-1, 30_000))
    left.set_yticks([-1, 0, 1, 10, 100, 1000], ["\N{MINUS SIGN}1", "0", "1", "10", "100", "1000"])
    left.set_yticks([], minor=True)
    left.set_ylabel("Gain over the isolated rate [%]")
    right.set(xlabel=style.REDSHIFT_LABEL, xlim=(0, 12))
    return figure


def draw_tracks() -> Figure:
    """One binary left alone, under the drift, and in the first few histories of kicks."""
    figure = Figure(figsize=(9.0, 3.9), layout="constrained")
    tracks = {
        "left alone": pbhdask.trace(**_BINARY | {"entry_redshift": 0}, study="converged"),
        "drift": pbhdask.trace(**_BINARY, study="converged"),
    }
    looks = [{"color": style.BLACK, "linestyle": ":"}, {"color": style.BLACK, "linestyle": "--"}]
    for seed in range(1, _HISTORIES + 1):
        tracks[f"kicks, seed {seed}"] = pbhdask.trace(**_BINARY, study="scattering", seed=seed)
        looks.append({"color": style.COLOURS[seed - 1], "marker": "os^v"[seed - 1], "ms": 4})
    panels = zip("aj", map(style.dress, figure.subplots(1, 2)), strict=True)
    for variable, axes in panels:
        for (label, track), look in zip(tracks.items(), looks, strict=True):
            time = track.time / common.MYR_PER_GYR
            axes.semilogy(time, track[variable], label=label, lw=1.2, markevery=0.15, **look)
        axes.set(xlabel=common.AGE_LABEL, xlim=(0, np.ceil(tracks["left alone"].t_entry / 1e3)))
        axes.set_ylabel(common.AXIS_LABEL if variable == "a" else r"$j = \sqrt{1 - e^2}$")
    figure.axes[0].set_ylim(1e-5, 2e-3)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    return figure
