"""`pbhdask limit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pbhdask.cli import model_options, selection
from pbhdask.errors import InputError
from pbhdask.physics.constants import USUAL_CUT

if TYPE_CHECKING:
    from pbhdask.inference.limit_curve import LimitCurve
    from pbhdask.inference.other_bounds import OtherBounds
    from pbhdask.inference.verdict import Verdict
    from pbhdask.masses.families import Family

_FILES = ("limit.csv", "limit.txt", "limit_without_s2.txt", "limit.png", "limit.pdf")
_BOUNDS_FILE = "limit_bounds.csv"
_MOST_IN_ALL = 1.01
"""A table that integrates to 1 may come out a little over it."""


def _write(
    curve: "LimitCurve", bounds: "OtherBounds | None", f_pbh: float | None, out: Path
) -> list[str]:
    """The names of the files."""
    from pbhdask.inference.limit_report import write_bounds, write_table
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
    if bounds is not None:
        write_bounds(bounds, out / _BOUNDS_FILE, overwrite=True)
        written.append(_BOUNDS_FILE)
    if count_limits.has_limit(curve, bounds):
        axes = count_limits.draw(curve, bounds=bounds, abundance=f_pbh)
        written += [path.name for path in style.save(axes, out, "limit")]
    else:
        warnings.warn("there is no limit to draw or to write as a bound", stacklevel=1)
    return written


def _integral(family: "Family") -> tuple[float | None, str]:
    """The abundance that a table states, if it states one, and a sentence on its integral."""
    total = family.normalisation
    if family.follows_abundance:
        return None, "the abundance of a spectrum is for `pbhdask spectrum` to judge"
    if not family.account:
        return None, f"{family.name} has no abundance of its own"
    if total is None:
        return None, (
            "the table's values are not fractions of dark matter under a plain heading, such as "
            "df/dM, df/dlnM or df/dlog10M, so it has no f_PBH"
        )
    if not total <= _MOST_IN_ALL:
        return None, f"the table integrates to {total:.3g}, which is above 1 and so is no f_PBH"
    if family.truncate:
        return None, f"the table integrates to f_PBH = {total:.3g} only before it is truncated"
    return min(total, 1.0), f"the table integrates to f_PBH = {total:.3g}"


def _abundance(family: "Family", normalised: bool, f_pbh: float | None) -> float | None:
    """The f_PBH to judge."""
    if normalised and f_pbh is not None:
        raise InputError("give --normalised or --f-pbh, not both: each sets the abundance")
    if f_pbh is not None and not 0 < f_pbh <= 1:
        raise InputError(f"--f-pbh must be above 0 and at most 1, not {f_pbh:g}")
    if not normalised:
        return f_pbh
    total, sentence = _integral(family)
    if total is None:
        check = "check --table-weighting, or " * (
            family.normalisation is not None and not family.truncate
        )
        raise InputError(f"{sentence}: {check}give --f-pbh in place of --normalised")
    if total * _MOST_IN_ALL > 1:
        warnings.warn(f"{sentence}: if it holds only a shape, give --f-pbh", stacklevel=1)
    return total


def _verdicts(curve: "LimitCurve", bounds: "OtherBounds | None", f_pbh: float) -> list["Verdict"]:
    from pbhdask.inference.verdict import judge, with_bounds

    verdicts = [judge(curve, row, f_pbh) for row in range(len(curve.masses))]
    if bounds is None:
        return verdicts
    return [
        with_bounds(verdict, bounds.at(row), f_pbh, bounds.at(row, "f_pbh_if_continued"))
        for row, verdict in enumerate(verdicts)
    ]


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
    dress: model_options.Dress = False,
    halos: model_options.Halos = True,
    neighbour_cut: model_options.NeighbourCut = USUAL_CUT,
    method: Annotated[
        str, typer.Option(help="intervals: the most telling interval of chirp mass; or window.")
    ] = "intervals",
    events: model_options.Events = None,
    runs: model_options.Runs = None,
    primordial: model_options.Primordial = "any",
    bounds: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="A file of PBHbounds to recast, or a folder. May be repeated."
        ),
    ] = None,
    f_pbh: Annotated[
        float | None, typer.Option(help="Say whether this abundance is excluded or allowed.")
    ] = None,
    normalised: Annotated[
        bool,
        typer.Option(
            "--normalised", "--normalized", help="Say so of the f_PBH that the table integrates to."
        ),
    ] = False,
    out: Annotated[
        str | None,
        typer.Option(
            metavar="PATH", help="A folder for the table, the figure and PBHbounds' files."
        ),
    ] = None,
    overwrite: selection.Overwrite = False,
) -> None:
    """Give the 90% limit on f_PBH from counts of real events.

    It needs no run and no network.
    """
    from pbhdask.inference.events import counts_of
    from pbhdask.inference.limit_curve import LimitCurve
    from pbhdask.inference.limit_report import table
    from pbhdask.inference.other_bounds import OtherBounds
    from pbhdask.rates.density import RateDensity
    from pbhdask.store.writing import output_folder, together
    from pbhdask.tables.bounds import read_bounds

    if out is not None and not out.strip():
        raise InputError("--out is empty: give a folder, such as . for this one")
    files = (*_FILES, _BOUNDS_FILE)
    folder = None if out is None else output_folder(out, files, overwrite)
    source = mass_function or ("monochromatic" if width is None else "lognormal")
    family = model_options.family(source, truncate, table_weighting, table_axis, table_column)
    named = {"width": width, "slope": slope, "span": span}
    values = family.one_of_each(model_options.with_settings(named, parameter))
    rate = RateDensity.of(suppression, f_binaries, halos, formation, neighbour_cut, dress)
    counts = counts_of(events, runs, "--runs")
    f_pbh, masses = _abundance(family, normalised, f_pbh), mass or None
    own = family.as_given(**values)
    if normalised and own and mass and own.mean not in mass:
        masses = [*mass, own.mean]
    if bounds:
        read_bounds(bounds, "--bounds")  # So that a bad file is refused before the limit's seconds.
    curve = LimitCurve.compute(family, rate, masses, values, counts, primordial, method)
    others = OtherBounds.compute(family, bounds, curve.masses, values) if bounds else None
    verdicts = [] if f_pbh is None else _verdicts(curve, others, f_pbh)

    print(table(curve, others, verdicts, f_pbh))
    if family.account and not family.follows_abundance:
        print(f"T{_integral(family)[1][1:]}.")
    for row_mass, verdict in zip(curve.masses, verdicts, strict=False):
        if (as_given := row_mass == curve.attrs.get("own_mean_mass")) or mass:
            where = "As given" if as_given else f"At {row_mass:.4g} Msun"
            print(f"\n{where}, f_PBH = {f_pbh:.3g} is {verdict}.")
    if folder is not None:
        with together(folder / name for name in files):
            written = _write(curve, others, f_pbh, folder)
        print(f"\nwrote {', '.join(written)} to {folder}")
