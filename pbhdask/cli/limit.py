"""`pbhdask limit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pbhdask.cli import selection
from pbhdask.errors import InputError

if TYPE_CHECKING:
    from pbhdask.inference.limit_curve import LimitCurve

_TABLE_OPTIONS = ("--table-weighting", "--table-axis", "--truncate")
_FILES = ("limit.csv", "limit.txt", "limit_without_s2.txt", "limit.png", "limit.pdf")


def _write(curve: "LimitCurve", out: Path) -> list[str]:
    """The names of the files. Those of an earlier limit that this one lacks are removed."""
    from pbhdask.inference.limit_report import write_table
    from pbhdask.plots import count_limits, style
    from pbhdask.store.bound_file import comments_of_counts, write_bound_file

    write_table(curve, out / "limit.csv", overwrite=True)
    written = ["limit.csv"]
    for without_s2 in (False, True) if curve.attrs["suppression"] == "s1s2" else (False,):
        limits = curve.columns["f_pbh_without_s2" if without_s2 else "f_pbh"]
        comments = comments_of_counts(curve.attrs, without_s2)
        if (limits < 1).any():
            written.append("limit_without_s2.txt" if without_s2 else "limit.txt")
            write_bound_file(out / written[-1], curve.masses, limits, comments, overwrite=True)
    if len(written) > 1:
        written += [path.name for path in style.save(count_limits.draw(curve), out, "limit")]
    else:
        warnings.warn("there is no limit to draw or to write as a bound", stacklevel=1)
    for name in set(_FILES) - set(written):
        (out / name).unlink(missing_ok=True)
    return written


def limit(
    mass_function: Annotated[
        str | None,
        typer.Argument(
            help="monochromatic (the default), lognormal (the default with --width), power_law, "
            "critical_collapse, or a table's file."
        ),
    ] = None,
    mass: Annotated[
        list[float] | None,
        typer.Option(
            help="A PBH mass in Msun; for a table, the mean mass to move it to. May be repeated. "
            "By default 0.1 to 100."
        ),
    ] = None,
    width: Annotated[
        float | None, typer.Option(help="For lognormal: the spread of ln m, 0.6 by default.")
    ] = None,
    slope: Annotated[
        float | None,
        typer.Option(help="For power_law: the slope of mass fraction per mass, -1.5 by default."),
    ] = None,
    span: Annotated[
        float | None,
        typer.Option(help="For power_law: the greatest mass over the least, 10 by default."),
    ] = None,
    truncate: Annotated[
        tuple[float, float] | None,
        typer.Option(help="The least and greatest mass to keep, in Msun."),
    ] = None,
    table_weighting: Annotated[
        str | None,
        typer.Option(help="A table's values: mass, number, mass_per_log or number_per_log."),
    ] = None,
    table_axis: Annotated[
        str | None, typer.Option(help="A table's masses: linear, log10 or ln.")
    ] = None,
    suppression: Annotated[
        str, typer.Option(help="The factors for binaries disrupted early: none, s1 or s1s2.")
    ] = "s1s2",
    f_binaries: Annotated[float, typer.Option(help="A factor on the early binaries.")] = 1.0,
    halos: Annotated[bool, typer.Option(help="Include encounters and captures in halos.")] = True,
    neighbour_cut: Annotated[
        float, typer.Option(help="PBHs under this share of a pair's lighter mass cannot spoil it.")
    ] = 0.01,
    method: Annotated[
        str, typer.Option(help="intervals: the most telling interval of chirp mass; or window.")
    ] = "intervals",
    events: Annotated[
        Path | None, typer.Option(help="An event list from GWOSC, in place of the shipped counts.")
    ] = None,
    runs: Annotated[
        str | None, typer.Option(help="Any of O3,O4a,O4b. By default all that the events cover.")
    ] = None,
    primordial: Annotated[
        str, typer.Option(help="Which observed events may be primordial: any or none.")
    ] = "any",
    out: Annotated[
        Path | None, typer.Option(help="A folder for the table, the figure and PBHbounds' files.")
    ] = None,
    overwrite: selection.Overwrite = False,
) -> None:
    """Give the 90% limit on f_PBH from counts of real events.

    It needs no run and no network.
    """
    from pbhdask.inference.events import counts_of
    from pbhdask.inference.limit_curve import LimitCurve
    from pbhdask.inference.limit_report import table
    from pbhdask.masses.sources import family_of
    from pbhdask.rates.density import RateDensity
    from pbhdask.store.writing import refuse_existing

    if out is not None:
        out = out.expanduser()
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, and --out takes a folder")
        refuse_existing([out / name for name in _FILES], overwrite)
    source = mass_function or ("monochromatic" if width is None else "lognormal")
    family = family_of(source, truncate or (), table_weighting, table_axis, _TABLE_OPTIONS)
    values = family.one_of_each({"width": width, "slope": slope, "span": span})
    rate = RateDensity.of(suppression, f_binaries, halos, "neighbours", neighbour_cut)
    counts = counts_of(events, runs, "--runs")
    curve = LimitCurve.compute(family, rate, mass or None, values, counts, primordial, method)
    print(table(curve))
    if out is not None:
        print(f"\nwrote {', '.join(_write(curve, out))} to {out}")
