"""`pbhdask export`."""

from pathlib import Path
from typing import Annotated

import typer

from pbhdask.cli import selection
from pbhdask.errors import InputError
from pbhdask.paths import user_path

_FORMATS = ("netcdf", "csv", "zenodo", "population")


def export(
    source: selection.Source,
    out: Annotated[
        Path, typer.Option(help="The file to write, or a folder for several Zenodo tables.")
    ],
    format: Annotated[
        str | None,
        typer.Option(help="netcdf (.nc), csv (.csv), zenodo (.txt) or population."),
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(help="A variable of the cube to write. May be repeated.")
    ] = None,
    mass: selection.Masses = None,
    f_pbh: selection.PbhFraction = None,
    f_binaries: selection.BinaryFraction = None,
    accounting: selection.Accounting = None,
    overwrite: selection.Overwrite = False,
) -> None:
    """Write the rates as NetCDF, CSV or Zenodo text.

    With --format population, write a run's binaries as CSV instead.
    """
    if format is not None and (format := format.lower()) not in _FORMATS:
        raise InputError(f"unknown format {format!r}: choose from {', '.join(_FORMATS)}")
    if format == "population":
        if variable or any(option is not None for option in (f_pbh, f_binaries, accounting)):
            raise InputError("--format population takes only --mass: it writes binaries, not rates")
        _export_population(user_path(source, "the run"), out, mass, overwrite)
        return
    cube = selection.selected_cube(source, mass, f_pbh, f_binaries, accounting)
    for path in cube.pbh.export(out, format, variables=variable or (), overwrite=overwrite):
        print(f"wrote {path}")


def _export_population(run: Path, out: Path, masses: list[float] | None, overwrite: bool) -> None:
    if masses and len(masses) > 1:
        raise InputError("--format population takes one --mass")
    if not run.is_dir():
        raise InputError(f"{run} is not a run's folder, and only a run has a population")
    from pbhdask.api.results import population_chunks
    from pbhdask.cube.export import write_population
    from pbhdask.store.folder import RunFolder

    rows = write_population(population_chunks(run, masses[0] if masses else None), out, overwrite)
    print(f"wrote {rows:,} binaries to {out}")
    for entry in (RunFolder(run).record() or {}).get("populations", []):
        if entry.get("import_flags") and (not masses or entry["pbh_mass"] in masses):
            print(f"to get the same rates from them, import with {entry['import_flags']}")
