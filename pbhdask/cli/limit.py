"""`pbhdask limit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pbhdask.cli import model_options, selection
from pbhdask.physics.constants import USUAL_CUT

if TYPE_CHECKING:
    from pbhdask.inference.limit_curve import LimitCurve

_FILES = ("limit.csv", "limit.txt", "limit_without_s2.txt", "limit.png", "limit.pdf")


def _write(curve: "LimitCurve", out: Path) -> list[str]:
    """The names of the files."""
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
    return written


def limit(
    mass_function: Annotated[
        str | None,
        typer.Argument(
            help=f"{model_options.MASS_FUNCTIONS}. "
            "The default is the first, or with --width the second."
        ),
    ] = None,
    mass: Annotated[
        list[float] | None,
        typer.Option(
            help="A PBH mass in Msun; for a table, the mean mass to move it to. May be repeated. "
            "By default 0.1 to 100."
        ),
    ] = None,
    width: model_options.Width = None,
    slope: model_options.Slope = None,
    span: model_options.Span = None,
    parameter: model_options.Parameters = None,
    truncate: model_options.Truncate = None,
    table_weighting: model_options.TableWeighting = None,
    table_axis: model_options.TableAxis = None,
    table_column: model_options.TableColumn = None,
    suppression: model_options.Suppression = "s1s2",
    formation: model_options.Formation = "neighbours",
    f_binaries: model_options.BinaryFactor = 1.0,
    halos: model_options.Halos = True,
    neighbour_cut: model_options.NeighbourCut = USUAL_CUT,
    method: Annotated[
        str, typer.Option(help="intervals: the most telling interval of chirp mass; or window.")
    ] = "intervals",
    events: model_options.Events = None,
    runs: model_options.Runs = None,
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
    from pbhdask.rates.density import RateDensity
    from pbhdask.store.writing import output_folder, together

    out = out and output_folder(out, _FILES, overwrite)
    source = mass_function or ("monochromatic" if width is None else "lognormal")
    family = model_options.family(source, truncate, table_weighting, table_axis, table_column)
    named = {"width": width, "slope": slope, "span": span}
    values = family.one_of_each(model_options.with_settings(named, parameter))
    rate = RateDensity.of(suppression, f_binaries, halos, formation, neighbour_cut)
    counts = counts_of(events, runs, "--runs")
    curve = LimitCurve.compute(family, rate, mass or None, values, counts, primordial, method)
    print(table(curve))
    if out is not None:
        with together(out / name for name in _FILES):
            written = _write(curve, out)
        print(f"\nwrote {', '.join(written)} to {out}")
