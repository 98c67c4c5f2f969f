"""`pbhdask fit`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from pbhdask.cli import model_options, run, selection
from pbhdask.errors import InputError
from pbhdask.physics.constants import USUAL_CUT


def _ranges(settings: list[str]) -> dict[str, tuple[float, float] | None]:
    ranges: dict[str, tuple[float, float] | None] = {}
    for setting in (part for listed in settings for part in listed.split(",")):
        name, equals, ends = (part.strip() for part in setting.partition("="))
        try:
            low, high = map(float, ends.split(":")) if equals else (0.0, 0.0)
        except ValueError:
            raise InputError(f"--free takes NAME or NAME=LOW:HIGH, not {setting!r}") from None
        ranges["pbh_mass" if name == "mass" else name] = (low, high) if equals else None
    return ranges


def fit(
    mass_function: Annotated[
        str,
        typer.Argument(
            help=f"{model_options.MASS_FUNCTIONS.partition(' ')[2]}; or none for no PBHs."
        ),
    ] = "lognormal",
    mass: Annotated[
        list[float] | None,
        typer.Option(
            help="A PBH mass in Msun, 30 by default; for a table, the mean mass to move it to. "
            "Repeat it for a curve."
        ),
    ] = None,
    width: model_options.Width = None,
    slope: model_options.Slope = None,
    span: model_options.Span = None,
    parameter: model_options.Parameters = None,
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="Fit this parameter of the mass function too, as pbh_mass. May be repeated.",
        ),
    ] = None,
    spins: Annotated[bool, typer.Option(help="Use the events' effective spins.")] = False,
    astrophysics: Annotated[
        str, typer.Option(help="two_peaks, power_law_peak, or none for PBHs alone.")
    ] = "two_peaks",
    prior: Annotated[
        str | None,
        typer.Option(
            help="On f_PBH: uniform, inverse_sqrt or log_uniform. By default the limit takes the "
            "first, and the Bayes factor the last."
        ),
    ] = None,
    truncate: model_options.Truncate = None,
    table_weighting: model_options.TableWeighting = None,
    table_axis: model_options.TableAxis = None,
    table_column: model_options.TableColumn = None,
    suppression: model_options.Suppression = "s1s2",
    formation: model_options.Formation = "neighbours",
    f_binaries: model_options.BinaryFactor = 1.0,
    halos: model_options.Halos = True,
    neighbour_cut: model_options.NeighbourCut = USUAL_CUT,
    events: model_options.Events = None,
    runs: model_options.Runs = None,
    samples: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The collaborations' posterior samples.")
    ] = None,
    injections: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The collaborations' injections. May be repeated."),
    ] = None,
    label: Annotated[
        str | None, typer.Option(help="The analysis to read from the samples.")
    ] = None,
    sample_prior: Annotated[
        str | None, typer.Option(help="euclidean or comoving, where no file's name says.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the chains.")] = 0,
    effort: Annotated[float, typer.Option(help="A factor on the length of the chains.")] = 1.0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder for the result, and for each finished mass."),
    ] = None,
    overwrite: selection.Overwrite = False,
    workers: run.Workers = None,
    scheduler: run.Scheduler = None,
    cluster: run.Cluster = None,
    dashboard: run.Dashboard = None,
    wait: run.Wait = 3600.0,
) -> None:
    """Fit astrophysical black holes and PBHs together to real events.

    It gives the limit on f_PBH, the Bayes factor, and each event's chance of being primordial.
    """
    ranges, model = _ranges(free or []), None
    values = model_options.with_settings({"width": width, "slope": slope, "span": span}, parameter)
    with run.quick_imports():
        from pbhdask.api import fitting
        from pbhdask.api.rate_model import RateModel
        from pbhdask.cluster import local
        from pbhdask.inference.fit.report import report
        from pbhdask.rates.density import RateDensity

    if scheduler is None and cluster is None:
        local.set_aside()
    if mass_function.lower() != "none":
        family = model_options.family(
            mass_function, truncate, table_weighting, table_axis, table_column
        )
        known = {"width", "slope", "span", *family.parameters}
        if unknown := {name: x for name, x in values.items() if name not in known}:
            family.checked(unknown)  # It says which there are, before one is taken for an option.
        rate = RateDensity.of(suppression, f_binaries, halos, formation, neighbour_cut)
        model = RateModel._of(family, rate)
    elif parameter:
        raise InputError("--parameter is for PBHs, and this fit has none")
    with run.stopping_quietly(kept=out is not None), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this fit cannot be trusted")  # The report says so.
        fitted = fitting.fit(
            model,
            mass[0] if mass and len(mass) == 1 else mass or None,
            free=ranges,
            spins=spins,
            astrophysics=astrophysics,
            prior=prior,
            events=events,
            runs=runs,
            samples=samples,
            injections=injections or None,
            label=label,
            sample_prior=sample_prior,
            seed=seed,
            effort=effort,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            dashboard=dashboard,
            wait=wait,
            **values,
        )
    print(report(fitted))
