"""The options with which the commands describe a rate model and its events."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pbhdask.errors import InputError

if TYPE_CHECKING:
    from pbhdask.masses.families import Family

MASS_FUNCTIONS = (
    "monochromatic, lognormal, power_law, critical_collapse, lognormal_spectrum, a table's file, "
    "or spectrum:FILE for a table of P(k)"
)
_SPECTRUM = "spectrum:"
_TABLE_OPTIONS = ("--table-weighting", "--table-axis", "--truncate", "--table-column")

Width = Annotated[
    float | None,
    typer.Option(
        help="For lognormal: the standard deviation of ln m, 0.6 by default. For "
        "lognormal_spectrum: that of ln k, 0.5 by default."
    ),
]
Slope = Annotated[
    float | None,
    typer.Option(help="For power_law: the slope of mass fraction per mass, -1.5 by default."),
]
Span = Annotated[
    float | None,
    typer.Option(help="For power_law: the greatest mass over the least, 10 by default."),
]
Parameters = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Any parameter of the mass function. May be repeated."),
]
Truncate = Annotated[
    tuple[float, float] | None, typer.Option(help="The least and greatest mass to keep, in Msun.")
]
TableWeighting = Annotated[
    str | None, typer.Option(help="A table's values: mass, number, mass_per_log or number_per_log.")
]
TableAxis = Annotated[str | None, typer.Option(help="A table's masses: linear, log10 or ln.")]
TableColumn = Annotated[
    str | None, typer.Option(help="For a table of several curves: a heading, or a number from 1.")
]
Suppression = Annotated[
    str, typer.Option(help="The factors for binaries disrupted early: none, s1 or s1s2.")
]
Formation = Annotated[str, typer.Option(help="The law of the early orbits.")]
Dress = Annotated[
    bool,
    typer.Option("--dress", help="Give each PBH a halo of particle dark matter. For one mass."),
]
Primordial = Annotated[
    str, typer.Option(help="Which observed events may be primordial: any or none.")
]
Halos = Annotated[bool, typer.Option(help="Include encounters and captures in halos.")]
NeighbourCut = Annotated[
    float, typer.Option(help="PBHs under this share of a pair's lighter mass cannot spoil it.")
]
BinaryFactor = Annotated[float, typer.Option(help="A factor on the early binaries.")]
Events = Annotated[
    Path | None, typer.Option(help="An event list from GWOSC, in place of the shipped events.")
]
Runs = Annotated[
    str | None, typer.Option(help="Any of O3,O4a,O4b. By default all that the events cover.")
]


def _spelt(argument: str) -> str:
    option = f"--{argument.replace('_', '-')}"
    return option if option in _TABLE_OPTIONS else f"{option} of `pbhdask spectrum`"


def family(
    source: str,
    truncate: tuple[float, float] | None,
    table_weighting: str | None,
    table_axis: str | None,
    table_column: str | None,
) -> "Family":
    from pbhdask.masses.sources import family_of
    from pbhdask.masses.spectrum_sources import spectrum_of

    shape: Any = source
    if source.startswith(_SPECTRUM):
        path = Path(source.removeprefix(_SPECTRUM))
        shape, table_column = spectrum_of(path, table_column=table_column, spell=_spelt), None
    return family_of(
        shape, truncate or (), table_weighting, table_axis, table_column, _TABLE_OPTIONS
    )


def with_settings(named: dict[str, Any], settings: list[str] | None) -> dict[str, Any]:
    """The parameters that have options of their own, and those of --parameter."""
    named = dict(named)
    for setting in settings or []:
        name, _, text = (part.strip() for part in setting.partition("="))
        if named.get(name) is not None or name == "pbh_mass":
            raise InputError(
                f"{name} is given twice" if name in named else "give pbh_mass as --mass"
            )
        try:
            named[name] = float(text)
        except ValueError:
            raise InputError(f"--parameter takes NAME=NUMBER, not {setting!r}") from None
    return named
