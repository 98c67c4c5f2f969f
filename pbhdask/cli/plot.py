"""`pbhdask plot`."""

from pathlib import Path
from typing import Annotated

import typer

from pbhdask.cli import selection
from pbhdask.errors import InputError

# In the paper's order.
KINDS = (
    "unperturbed",
    "tracks",
    "orbits",
    "merger_times",
    "halo_rate",
    "halo_rates",
    "halo_contributions",
    "channels",
    "fractions",
    "mass_dependence",
    "enhancement",
)


def plot(
    source: selection.Source,
    figures: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(KINDS)}. The default is all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for them, in place of the run's figures/.")
    ] = None,
    mass: Annotated[
        float | None, typer.Option(help="One of the run's PBH masses; by default that nearest 30.")
    ] = None,
    f_pbh: Annotated[
        float | None, typer.Option(help="One of the run's f_PBH; by default the largest.")
    ] = None,
    accounting: selection.Accounting = None,
    overwrite: selection.Overwrite = False,
) -> None:
    """Draw the paper's figures, and the enhancement in halos.

    Each is written as PNG and PDF.
    """
    kinds = list(dict.fromkeys(name.lower().replace("-", "_") for name in figures or KINDS))
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"unknown figure {kind!r}: choose from {', '.join(KINDS)}")

    from pbhdask.api.figures import RunFigures
    from pbhdask.api.results import source_folder
    from pbhdask.plots import style
    from pbhdask.store.writing import output_folder, together

    whole = selection.selected_cube(source, None, None, None, accounting)
    run = source_folder(source)
    if run is None and out is None:
        raise InputError(f"the catalog {source} has no folder for figures: name one with --out")
    made = RunFigures(whole, run, mass, f_pbh)
    drawings = {name: draw for kind in kinds for name, draw in made.drawings(kind).items()}
    files = [f"{name}.{suffix}" for name in drawings for suffix in ("png", "pdf")]
    # The run's own figures are remade, as its cube is.
    folder = output_folder(out or run / "figures", files, overwrite or out is None)  # type: ignore[operator]
    for note in made.notes:
        print(note)
    if not drawings:
        raise InputError("none of the figures that were asked for can be drawn")
    with together():
        for name, draw in drawings.items():
            style.save(draw(), folder, name)
    print(f"wrote PNG and PDF to {folder}: {', '.join(drawings)}")
