"""`pbhdask observe`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pbhdask.cli import model_options, selection
from pbhdask.errors import InputError

if TYPE_CHECKING:
    from pbhdask.observe import Detector

_USUAL = ("mergers", "detections", "background", "limit", "eccentricity")
_MOCK = "mock_catalog"
_BY_REDSHIFT = ("mergers", "detections", "background")
_OF_A_MODEL = (*_BY_REDSHIFT, "reach")


def _model_names(source: str | None, asked: list[str]) -> list[str]:
    """A model takes the place of the source, so the first word is an observable too."""
    names = list(dict.fromkeys(name.lower() for name in filter(None, [source, *asked])))
    for name in set(names) - set(_OF_A_MODEL):
        advice = "use `pbhdask limit`" if name == "limit" else "it takes no run or catalog"
        raise InputError(f"--mass-function gives {', '.join(_OF_A_MODEL)}, not {name!r}: {advice}")
    return names or list(_BY_REDSHIFT)


def _names(asked: list[str], years: float | None, out: Path | None) -> list[str]:
    known = (*_USUAL, _MOCK)
    names = [name.lower().replace("-", "_") for name in asked]
    names = list(dict.fromkeys(_MOCK if name == "mock" else name for name in names))
    for name in names:
        if name not in known:
            raise InputError(f"unknown observable {name!r}: choose from {', '.join(known)}")
    if years is not None and _MOCK not in names:
        names = [*(names or _USUAL), _MOCK]
    if _MOCK in names and (years is None or out is None):
        raise InputError(
            "a mock catalog needs --years and --out; the length of a mission is --mission-years"
        )
    return names or list(_USUAL)


def _detectors(
    names: list[str],
    asd: Path | None,
    psd: Path | None,
    triangle: bool,
    sky_averaged: bool | None,
    band: tuple[float, float] | None,
    years: float | None,
) -> "list[Detector]":
    from pbhdask.observe.detectors import MISSION_YEARS, Detector

    years = MISSION_YEARS if years is None else years
    if (path := asd or psd) is not None:
        kind = "asd" if asd else "psd"
        return [
            Detector.from_file(
                path, kind, triangle=triangle, sky_averaged=sky_averaged, band=band, years=years
            )
        ]
    if triangle or sky_averaged is not None:
        raise InputError("--triangle and --sky-averaged describe a curve from --asd or --psd")
    return [Detector.named(name, band=band, years=years) for name in names or ["O4"]]


def _files(name: str, out: Path) -> list[Path]:
    from pbhdask.observe.bounds import MODELS

    data = ".csv" if name == _MOCK else ".nc"
    files = [out / f"{name}{suffix}" for suffix in (data, ".png", ".pdf")]
    return files + [out / f"limit_{model}.txt" for model in MODELS if name == "limit"]


def _write(name: str, result: Any, out: Path) -> None:
    from pbhdask.cube.export import write_csv, write_netcdf
    from pbhdask.observe import write_bound
    from pbhdask.plots import observables, style

    path = _files(name, out)[0]
    if name == _MOCK:
        # A CSV has no attributes, so these go in its last columns.
        rate = {key: result.attrs[key] for key in ("suppression", "f_binaries")}
        write_csv(result.drop_vars("mean_mass", errors="ignore").assign(rate), path, True)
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


def _heading(cube: Any, names: list[str]) -> list[str]:
    fraction = "" if "f_pbh" in cube.dims else f"f_PBH = {cube.f_pbh.item():g}, "
    lines = [
        f"{fraction}f_binaries = {cube.f_binaries.item():g}, {cube.attrs['accounting']} accounting"
    ]
    if cube.f_pbh.values.min() == 1 and names != ["limit"]:
        lines.append("f_PBH = 1 is a normalisation, and observations exclude it: see --f-pbh.")
    return lines


def observe(
    source: Annotated[
        str | None,
        typer.Argument(
            help="A run's folder, or a catalog's name. Leave it out with --mass-function."
        ),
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
    suppression: Annotated[
        str | None, typer.Option(help="For a model: none, s1, or s1s2 by default.")
    ] = None,
    formation: model_options.Formation = "neighbours",
    halos: model_options.Halos = True,
    neighbour_cut: model_options.NeighbourCut = 0.01,
    detector: Annotated[
        list[str] | None,
        typer.Option(
            help="A forecast: O4 (the default), A+, ET, CE or LISA. Repeat it, or give ET,CE, for "
            "a network. A mock catalog takes one only."
        ),
    ] = None,
    asd: Annotated[Path | None, typer.Option(help="A noise curve: Hz and Hz^-1/2.")] = None,
    psd: Annotated[Path | None, typer.Option(help="A noise curve: Hz and 1/Hz.")] = None,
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
    out = out and out.expanduser()
    shape_options = truncate, table_weighting, table_axis, parameter
    if mass_function is not None:
        names = _model_names(source, observables or [])
        if years is not None or accounting is not None:
            raise InputError("--years and --accounting are for a run or a catalog, not for a model")
    elif source is None:
        raise InputError("name a run's folder or a catalog, or give a model with --mass-function")
    else:
        names = _names(observables or [], years, out)
        chosen = any(
            option is not None for option in (width, slope, span, suppression, *shape_options)
        )
        if chosen or (formation, halos, neighbour_cut) != ("neighbours", True, 0.01):
            raise InputError(
                f"the rates of {source} are fixed: a model's options need --mass-function"
            )
    asked = bool(observables or (mass_function is not None and source))
    heard = "reach" if "reach" in names else "detections"
    curves_given = sum(option is not None for option in (detector, asd, psd))
    if curves_given > 1:
        raise InputError("give only one of --detector, --asd and --psd")
    described = triangle or any(o is not None for o in (sky_averaged, band, mission_years))
    listener = _MOCK if _MOCK in names else heard
    for name, options, given in [
        (listener, "--triangle, --sky-averaged, --band and --mission-years", described),
        (listener, "--detector, --asd and --psd", curves_given),
        (heard, "--threshold, --detector, --asd and --psd", threshold != 8),
        ("eccentricity", "--frequency and --harmonic", frequency or harmonic != "second"),
        (_MOCK, "--max-redshift and --seed", max_redshift is not None or seed),
    ]:
        if given and name not in names:
            raise InputError(f"{options} are for {name}, which was not asked for")
    if min_redshift != 0 and set(names).isdisjoint(_OF_A_MODEL):
        raise InputError(f"--min-redshift is for {', '.join(_BY_REDSHIFT)}: none was asked for")
    network = [name.strip() for text in detector or [] for name in text.split(",")]

    from pbhdask.inference.summary import of_limit
    from pbhdask.observe import summary
    from pbhdask.observe.extras import MissingExtra
    from pbhdask.store.writing import refuse_existing

    noise = None
    try:
        if heard in names or curves_given or described:
            noise = _detectors(network, asd, psd, triangle, sky_averaged, band, mission_years)
    except MissingExtra as error:
        if asked or curves_given or described:
            raise
        warnings.warn(f"detections are left out, as {error}", stacklevel=1)
        names.remove("detections")
    if out is not None:
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file, and --out takes a folder")
        refuse_existing([file for name in names for file in _files(name, out)], overwrite)
    makers: dict[str, Callable[[], Any]]
    if mass_function is not None:
        from pbhdask.api.forecasts import Forecasts
        from pbhdask.rates.density import RateDensity

        named: dict[str, Any] = {"width": width, "slope": slope, "span": span}
        family, values = model_options.family_and_values(mass_function, *shape_options, **named)
        binaries, fraction = (
            1.0 if f_binaries is None else f_binaries,
            1e-3 if f_pbh is None else f_pbh,
        )
        rate = RateDensity.of(suppression or "s1s2", binaries, halos, formation, neighbour_cut)
        own = family.as_given(**values)
        model = Forecasts(family, rate, sorted(set(mass or [own.mean if own else 30.0])), values)
        makers = {
            "mergers": lambda: model.mergers(fraction, min_redshift),
            "detections": lambda: model.detections(
                noise or "O4", threshold, fraction, min_redshift
            ),
            "background": lambda: model.background(None, fraction, min_redshift),
            "reach": lambda: model.reach(noise or "O4", threshold, min_redshift),
        }
        heading = [
            f"Mass function: {family.describe(values)}. The mass is the {family.mass_meaning}."
        ]
        heading += [family.account] * bool(family.account) + [f"f_PBH = {fraction:g}"] * (
            names != ["reach"]
        )
    else:
        cube = selection.selected_cube(str(source), mass, f_pbh, f_binaries, accounting)
        pbh = cube.pbh
        makers = {
            "mergers": lambda: pbh.mergers(min_redshift=min_redshift),
            "detections": lambda: pbh.detections(
                noise or "O4", threshold, min_redshift=min_redshift
            ),
            "background": lambda: pbh.background(min_redshift=min_redshift),
            "limit": pbh.limit,
            "eccentricity": lambda: pbh.eccentricity(
                frequency or (0.01, 10), harmonic=harmonic.lower()
            ),
            _MOCK: lambda: pbh.mock_catalog(
                years, seed=seed, max_redshift=max_redshift, detector=noise
            ),
        }
        heading = _heading(cube, names)
    # Nothing is written until every result is there. The last is the likeliest to be refused.
    with warnings.catch_warnings(record=True) as caught:
        made = {name: makers[name]() for name in reversed(names)}
    # Several results can have the same thing to say of their rate.
    for warning in {str(one.message): one for one in caught}.values():
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    results = {name: made[name] for name in names}
    print(*heading, sep="\n")
    for name, result in results.items():
        describe = of_limit if name == "limit" else getattr(summary, f"of_{name}")
        print(f"\n{describe(result)}")
    if out is not None:
        for name, result in results.items():
            _write(name, result, out)
        print(f"\nwrote the data and figures to {out}")
