"""The one figure that every run leaves beside its cube."""

import io
import math

import xarray as xr
from matplotlib.figure import Figure

from pbhdask.cube.metadata import halo_start_of, mean_behind_label
from pbhdask.plots import style

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _power_of_ten(value: float, _place: float) -> str:
    return "10" + str(round(math.log10(value))).translate(_RAISED)


def overview_png(cube: xr.Dataset) -> bytes:
    """The population nearest to 30 Msun, at the largest f_pbh."""
    cube = cube.sel(pbh_mass=30.0, method="nearest").sel(redshift=slice(0, halo_start_of(cube)))
    cube = cube.isel(f_pbh=-1, missing_dims="ignore")
    # Not through pyplot, so that a run leaves no window and no figure behind.
    figure = Figure(figsize=(9.5, 3.8))
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.13, top=0.9, wspace=0.22)
    rates, ratios = map(style.dress, figure.subplots(1, 2))
    z, isolated = cube.redshift, cube.rate_isolated.where(cube.rate_isolated > 0)
    rates.semilogy(z, cube.rate_total, **style.CHANNEL_STYLES["total"])
    for channel in cube.channel.values:
        rates.plot(
            z,
            cube.rate.sel(channel=channel),
            **style.CHANNEL_STYLES.get(channel, {"label": channel}),
        )

    others = cube.rate.drop_sel(channel="binary_single").sum("channel")
    for k, accounting in enumerate(cube.accounting.values):
        own = cube.sel(accounting=accounting)
        ratio = (others + own.accounted_by_halo.sum("halo_mass")) / isolated
        error, line = own.accounted_error / isolated, style.line_style(k)
        ratios.plot(z, ratio, label=f"{accounting} accounting", **line)
        ratios.fill_between(z, ratio - error, ratio + error, color=line["color"], alpha=0.25, lw=0)
    ratios.axhline(1, color=style.GREY, lw=0.6)
    for axes, label in ((rates, "Merger rate [Gpc⁻³ yr⁻¹]"), (ratios, "Total over isolated rate")):
        axes.set(xlabel="Redshift z", ylabel=label, xlim=(0, halo_start_of(cube)))
        style.legend(axes)
    # Plain text throughout: typesetting mathematics would take most of the time.
    rates.yaxis.set_major_formatter(_power_of_ten)
    rates.yaxis.set_minor_formatter("")
    mean = mean_behind_label(cube)
    mass = f"{cube.pbh_mass.item():g}" if mean is None else f"Mean mass {mean:.4g}"
    figure.suptitle(
        f"{mass} M☉, f_PBH = {cube.f_pbh.item():g}, {cube.attrs['accounting']} accounting",
        fontsize="medium",
    )
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()
