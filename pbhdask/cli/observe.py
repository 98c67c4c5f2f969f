"""`pbhdask observe`."""

import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pbhdask.cli import model_options, selection
from pbhdask.errors import InputError
from pbhdask.physics.constants import USUAL_CUT

if TYPE_CHECKING:
    from pbhdask.api.forecasts import Forecasts
    from pbhdask.observe import Detector

_USUAL = ("mergers", "detections", "background", "limit", "eccentricity")
_MOCK = "mock_catalog"
_BY_REDSHIFT = ("mergers", "detections", "background")
_OF_A_MODEL = (*_BY_REDSHIFT, "reach")
_CURVES = {"detector", "asd", "psd"}
_OF_A_CURVE = {"triangle", "sky_averaged", "band", "mission_years", "column"}
_MODEL_OPTIONS = {"width", "slope", "span", "parameter", "truncate", "table_weighting"}
_MODEL_OPTIONS |= {"table_axis", "table_column", "suppression", "formation", "halos"}
_MODEL_OPTIONS |= {"neighbour_cut", "dress"}


def _model_names(asked: list[str], given: set[str]) -> list[str]:
    names = list(dict.fromkeys(name.lower() for name in asked)) or list(_BY_REDSHIFT)
    if unknown := [name for name in names if name not in _OF_A_MODEL]:
        advice = "use `pbhdask limit`" if unknown[0] == "limit" else f"not {unknown[0]!r}"
        gives = ", ".join(_OF_A_MODEL)
        raise InputError(f"--mass-function replaces a run or catalog, and gives {gives}; {advice}")
    if given & {"years", "accounting"}:
        raise InputError("--years and --accounting are for a run or a catalog, not for a model")
    if names == ["reach"] and "f_pbh" in given:
        raise InputError("reach finds the least f_PBH itself, so it takes no --f-pbh")
    return names


def _cube_names(asked: list[str], given: set[str]) -> list[str]:
    known = (*_USUAL, _MOCK)
    names = [name.lower().replace("-", "_") for name in asked]
    names = list(dict.fromkeys(_MOCK if name == "mock" else name for name in names))
    if given & _MODEL_OPTIONS or "reach" in names:
        raise InputError("a cube's rates are fixed: reach and model options need --mass-function")
    for name in names:
        if name not in known:
            raise InputError(f"unknown observable {name!r}: choose from {', '.join(known)}")
    if "years" in given and _MOCK not in names:
        names = [*(names or _USUAL), _MOCK]
    if _MOCK in names and not {"years", "out"} <= given:
        raise InputError(
            "a mock catalog needs --years and --out; the length of a mission is --mission-years"
        )
    return names or list(_USUAL)


def _refuse_unused(names: list[str], given: set[str]) -> None:
    if len(given & _CURVES) > 1:
        raise InputError("give only one of --detector, --asd and --psd")
    for options, users in [
        (_CURVES | _OF_A_CURVE, ("detections", "reach", _MOCK)),
        ({"threshold"}, ("detections", "reach")),
        ({"frequency", "harmonic"}, ("eccentricity",)),
        ({"max_redshift", "seed"}, (_MOCK,)),
        ({"min_redshift"}, _OF_A_MODEL),
    ]:
        if given & options and set(names).isdisjoint(users):
            option = min(given & options).replace("_", "-")
            raise InputError(f"--{option} is for {' or '.join(users)}, which was not asked for")


def _detectors(
    names: list[str] | None,
    asd: Path | None,
    psd: Path | None,
    column: str | None,
    triangle: bool,
    sky_averaged: bool | None,
    band: tuple[float, float] | None,
    years: float | None,
) -> "list[Detector]":
    from pbhdask.observe.detectors import MISSION_YEARS, Detector

    years = MISSION_YEARS if years is None else years
    if (path := asd or psd) is not None:
        options: dict[str, Any] = {"triangle": triangle, "sky_averaged": sky_averaged, "band": band}
        kind = "asd" if asd else "psd"
        return [Detector.from_file(path, kind, column=column, years=years, **options)]
    if triangle or sky_averaged is not None or column is not None:
        raise InputError(
            "--column, --triangle and --sky-averaged describe a curve from --asd or --psd"
        )
    names = [name.strip() for text in names or ["O4"] for name in text.split(",")]
    return [Detector.named(name, band=band, years=years) for name in names]


def _files(name: str, out: Path) -> list[Path]:
    from pbhdask.observe.bounds import MODELS

    data = ".csv" if name == _MOCK else ".nc"
    files = [
        out / f"{name}{suffix}" for suffix in (data, ".png", ".pdf", *[".json"] * (name == _MOCK))
    ]
    return files + [out / f"limit_{model}.txt" for model in MODELS if name == "limit"]


def _write(name: str, result: Any, out: Path) -> None:
    from pbhdask.cube.export import write_csv, write_netcdf
    from pbhdask.observe import write_bound
    from pbhdask.plots import observables, style
    from pbhdask.store.writing import writing

    path = _files(name, out)[0]
    if name == _MOCK:
        write_csv(result.drop_vars("mean_mass", errors="ignore"), path, True)
        # A CSV has no attributes.
        with writing(path.with_suffix(".json"), True) as draft:
            draft.write_text(json.dumps(result.attrs, indent=1), encoding="utf-8")
    else:
        data = result.to_dataset() if name == "background" else result
        write_netcdf(data.assign_attrs(result.attrs), path, True)
    for model in result.model.values if name == "limit" else ():
        write_bound(result, out / f"limit_{model}.txt", model, overwrite=True)
    if name == "reach":
        return
    try:
        axes = getattr(observables, f"plot_{name}")(result)
    except InputError as error:
        warnings.warn(f"no figure of {name}: {error}", stacklevel=1)
    else:
        style.save(axes, out, name)


def _cube_heading(cube: Any, names: list[str]) -> list[str]:
    fraction = "" if "f_pbh" in cube.dims else f"f_PBH = {cube.f_pbh.item():g}, "
    lines = [
        f"{fraction}f_binaries = {cube.f_binaries.item():g}, {cube.attrs['accounting']} accounting"
    ]
    if cube.f_pbh.values.min() == 1 and names != ["limit"]:
        lines.append("f_PBH = 1 is a normalisation, and observations exclude it: see --f-pbh.")
    return lines


def _model_heading(model: "Forecasts", names: list[str], f_pbh: float) -> list[str]:
    family, values = model.family, model.values
    shape = f"Mass function: {family.describe(values)}. Tables give the {family.mass_meaning}."
    fraction = f"f_PBH = {f_pbh:g}. `pbhdask limit` tells whether observations allow it."
    law = f"Formation: {model.rate.formation}." * (model.rate.formation != "neighbours")
    return [line for line in (shape, family.account, law, fraction * (names != ["reach"])) if line]


def _report(heading: list[str], makers: dict[str, Callable[[], Any]], out: Path | None) -> None:
    from pbhdask.inference.summary import of_limit
    from pbhdask.observe import summary
    from pbhdask.store.writing import together

    # Nothing is written until every result is there. The last is the likeliest to be refused.
    with warnings.catch_warnings(record=True) as caught:
        results = {name: makers[name]() for name in reversed(makers)}
    # Several results can have the same thing to say of their rate.
    for warning in {str(one.message): one for one in caught}.values():
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    print(*heading, sep="\n")
    for name in makers:
        describe = of_limit if name == "limit" else getattr(summary, f"of_{name}")
        print(f"\n{describe(results[name])}")
    if out is not None:
        with together(file for name in makers for file in _files(name, out)):
            for name in makers:
                _write(name, results[name], out)
        print(f"\nwrote the data and figures to {out}")


def observe(
    context: typer.Context,
    source: Annotated[
        str | None, typer.Argument(help="A run's folder or a catalog's name; none for a model.")
    ] = None,
    observables: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"Any of {', '.join(_USUAL)} (the default is these) and {_MOCK}. For a model, the "
            "first three (the default) and reach."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for the data and figures.")] = None,
    mass: selection.Masses = None,
    f_pbh: selection.PbhFraction = None,
    f_binaries: selection.BinaryFraction = None,
    accounting: selection.Accounting = None,
    mass_function: Annotated[
        str | None,
        typer.Option(help=f"Observe a model, with no run: {model_options.MASS_FUNCTIONS}."),
    ] = None,
    width: model_options.Width = None,
    slope: model_options.Slope = None,
    span: model_options.Span = None,
    parameter: model_options.Parameters = None,
    truncate: model_options.Truncate = None,
    table_weighting: model_options.TableWeighting = None,
    table_axis: model_options.TableAxis = None,
    table_column: model_options.TableColumn = None,
    suppression: Annotated[
        str | None, typer.Option(help="For a model: none, s1, or s1s2 by default.")
    ] = None,
    formation: model_options.Formation = "neighbours",
    dress: model_options.Dress = False,
    halos: model_options.Halos = True,
    neighbour_cut: model_options.NeighbourCut = USUAL_CUT,
    detector: Annotated[
        list[str] | None,
        typer.Option(
            help="A forecast: O4 (the default), A+, ET, CE or LISA. Repeat it, or give ET,CE, for "
            "a network. A mock catalog takes one only."
        ),
    ] = None,
    asd: Annotated[Path | None, typer.Option(help="A noise curve: Hz and Hz^-1/2.")] = None,
    psd: Annotated[Path | None, typer.Option(help="A noise curve: Hz and 1/Hz.")] = None,
    column: Annotated[
        str | None,
        typer.Option(help="For a file of several curves: a heading, or a number from 1."),
    ] = None,
    triangle: Annotated[
        bool, typer.Option("--triangle", help="The curve is that of each of a triangle's three.")
    ] = False,
    sky_averaged: Annotated[
        bool | None,
        typer.Option(
            "--sky-averaged/--no-sky-averaged",
            help="Whether the curve is averaged over the sky, as most for space are.",
        ),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The Hz to use; by default found from the curve."),
    ] = None,
    mission_years: Annotated[
        float | None, typer.Option(help="How long the detector observes; 4 by default.")
    ] = None,
    threshold: Annotated[float, typer.Option(help="The least SNR of a detection.")] = 8.0,
    min_redshift: Annotated[
        float,
        typer.Option(help="Only mergers beyond it count, in mergers, detections and background."),
    ] = 0.0,
    frequency: Annotated[
        list[float] | None,
        typer.Option(help="Hz, for eccentricity; 0.01 and 10 by default. May be repeated."),
    ] = None,
    harmonic: Annotated[
        str, typer.Option(help="What --frequency is: second (twice the orbital one) or peak.")
    ] = "second",
    years: Annotated[float | None, typer.Option(help="Observing time of a mock catalog.")] = None,
    max_redshift: Annotated[float | None, typer.Option(help="Depth of a mock catalog.")] = None,
    seed: Annotated[int, typer.Option(help="Seed of a mock catalog.")] = 0,
    overwrite: selection.Overwrite = False,
) -> None:
    """Turn rates into what a detector sees.

    It gives mergers, detections, the background, limits and eccentricities.
    """
    options = {one.name: one.default for one in context.command.params}
    given = {name for name, value in context.params.items() if value not in (options[name], ())}
    asked = observables or []
    if mass_function is not None:
        # A model takes the place of the source, so the first word is an observable too.
        asked = asked if source is None else [source, *asked]
    elif source is None:
        raise InputError("name a run's folder or a catalog, or give a model with --mass-function")
    names = (_cube_names if mass_function is None else _model_names)(asked, given)
    _refuse_unused(names, given)

    from pbhdask.observe.extras import MissingExtra
    from pbhdask.store.writing import output_folder

    noise, described = [], given & (_CURVES | _OF_A_CURVE)
    try:
        if described or {"detections", "reach"} & set(names):
            noise = _detectors(
                detector, asd, psd, column, triangle, sky_averaged, band, mission_years
            )
    except MissingExtra as error:
        if asked or described:
            raise
        warnings.warn(f"detections are left out, as {error}", stacklevel=1)
        names.remove("detections")
    out = out and output_folder(
        out, [x.name for name in names for x in _files(name, out)], overwrite
    )

    makers: dict[str, Callable[[], Any]]
    if mass_function is None:
        cube = selection.selected_cube(str(source), mass, f_pbh, f_binaries, accounting)
        heading, pbh, frequencies = _cube_heading(cube, names), cube.pbh, frequency or (0.01, 10)
        makers = {
            "mergers": partial(pbh.mergers, min_redshift=min_redshift),
            "detections": partial(pbh.detections, noise, threshold, min_redshift=min_redshift),
            "background": partial(pbh.background, min_redshift=min_redshift),
            "limit": pbh.limit,
            "eccentricity": partial(pbh.eccentricity, frequencies, harmonic=harmonic.lower()),
            _MOCK: partial(
                pbh.mock_catalog,
                years,
                seed=seed,
                max_redshift=max_redshift,
                detector=noise or None,
            ),
        }
    else:
        from pbhdask.api.forecasts import Forecasts, usual_mass
        from pbhdask.rates.density import RateDensity

        shape = mass_function, truncate, table_weighting, table_axis, table_column
        named: dict[str, Any] = {"width": width, "slope": slope, "span": span}
        family = model_options.family(*shape)
        values = family.one_of_each(model_options.with_settings(named, parameter))
        f_pbh = 1e-3 if f_pbh is None else f_pbh
        f_binaries = 1.0 if f_binaries is None else f_binaries
        suppression = "s1s2" if suppression is None else suppression
        rate = RateDensity.of(suppression, f_binaries, halos, formation, neighbour_cut, dress)
        masses = sorted(set(mass or [usual_mass(family, values | {"f_pbh": f_pbh})]))
        model = Forecasts(family, rate, masses, values)
        heading = _model_heading(model, names, f_pbh)
        makers = {
            "mergers": partial(model.mergers, f_pbh, min_redshift),
            "detections": partial(model.detections, noise, threshold, f_pbh, min_redshift),
            "background": partial(model.background, None, f_pbh, min_redshift),
            "reach": partial(model.reach, noise, threshold, min_redshift),
        }
    _report(heading, {name: makers[name] for name in names}, out)
