"""`pbhdask spectrum`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pbhdask.cli import model_options, selection
from pbhdask.physics.constants import USUAL_CUT

if TYPE_CHECKING:
    from pbhdask.inference.spectrum_verdict import Trial

_RESULTS = _MASSES, _WAVES, _LARGEST = "mass_function", "induced_waves", "largest_amplitude"
_FILES = [f"{name}.{suffix}" for name in _RESULTS for suffix in ("csv", "png", "pdf")]
_PULSAR_BAND = (1e-9, 1e-7)


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")


def _write(trial: "Trial", is_given: bool, out: Path) -> list[str]:
    """The names of the files."""
    import numpy as np

    from pbhdask.inference import spectrum_report as tables
    from pbhdask.inference.spectrum_verdict import NEGLIGIBLE
    from pbhdask.plots import spectra, style

    figures, ceiling = {}, trial.ceiling
    if trial.overfills or trial.is_barren:
        cause = "above 1" if trial.overfills else "next to nothing"
        warnings.warn(f"no mass function is written, as f_PBH is {cause}", stacklevel=1)
    else:
        tables.write_mass_function(trial, out / f"{_MASSES}.csv")
        figures[_MASSES] = spectra.mass_function(trial)

    frequencies = np.geomspace(*_PULSAR_BAND, 101)
    waves = ceiling.spectrum.induced_waves(frequencies, trial.amplitude)
    if waves.max() < NEGLIGIBLE:
        warnings.warn("this spectrum induces no waves in the pulsar-timing band", stacklevel=1)
    else:
        tables.write_waves(trial, frequencies, waves, out / f"{_WAVES}.csv")
        figures[_WAVES] = spectra.induced_waves(trial, frequencies, waves)

    moved = ceiling.along_k()
    tables.write_ceilings(ceiling, moved, out / f"{_LARGEST}.csv")
    given = trial.amplitude if is_given else None
    figures[_LARGEST] = spectra.largest_amplitude(ceiling, moved, given)
    for name, axes in figures.items():
        style.save(axes, out, name)
    return list(figures)


def spectrum(
    shape: Annotated[str, typer.Argument(help="lognormal, flat, or a file of k and P(k).")],
    k_peak: Annotated[float | None, typer.Option(help="For lognormal: its peak, in 1/Mpc.")] = None,
    width: Annotated[
        float | None,
        typer.Option(help="For lognormal: the standard deviation of ln k, 0.5 by default."),
    ] = None,
    k_min: Annotated[
        float | None, typer.Option(help="Where a flat top or a table starts, in 1/Mpc.")
    ] = None,
    k_max: Annotated[float | None, typer.Option(help="Where it ends, in 1/Mpc.")] = None,
    table_column: model_options.TableColumn = None,
    amplitude: Annotated[
        float | None,
        typer.Option(
            help="The area of a log-normal, or else the height. By default a table's own, and for "
            "a named shape the largest allowed."
        ),
    ] = None,
    f_pbh: Annotated[
        float | None, typer.Option(help="In place of --amplitude: the abundance that it must give.")
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(help="The compaction at which a region collapses, 0.554 by default."),
    ] = None,
    qcd: Annotated[bool, typer.Option(help="Let the QCD transition ease the collapse.")] = True,
    peaks: Annotated[
        bool, typer.Option("--peaks", help="Use peaks theory, not threshold statistics.")
    ] = False,
    suppression: model_options.Suppression = "s1s2",
    neighbour_cut: model_options.NeighbourCut = USUAL_CUT,
    events: model_options.Events = None,
    runs: model_options.Runs = None,
    primordial: model_options.Primordial = "any",
    out: Annotated[Path | None, typer.Option(help="A folder for the tables and figures.")] = None,
    overwrite: selection.Overwrite = False,
) -> None:
    """Judge a curvature power spectrum by the PBHs that it makes.

    It gives f_PBH, the masses, the limit from real events, the largest allowed amplitude and the
    mu distortion, under several recipes of collapse.
    """
    from pbhdask.inference.events import counts_of
    from pbhdask.inference.spectrum_report import report
    from pbhdask.inference.spectrum_verdict import Counting, trials
    from pbhdask.masses.spectrum_sources import spectrum_of
    from pbhdask.physics.collapse import USUAL_THRESHOLD
    from pbhdask.rates.density import RateDensity
    from pbhdask.store.writing import output_folder, together

    out = out and output_folder(out, _FILES, overwrite)
    recipe = USUAL_THRESHOLD if threshold is None else threshold, qcd, peaks
    source = spectrum_of(shape, k_peak, width, k_min, k_max, *recipe, table_column, _option)
    is_given = any(x is not None for x in (amplitude, f_pbh, source.own_amplitude))
    if is_given:
        amplitude = source.chosen_amplitude(f_pbh, amplitude, _option)
    rate = RateDensity.of(suppression, 1.0, True, "neighbours", neighbour_cut)
    counting = Counting(rate, counts_of(events, runs, "--runs"), primordial)
    found = trials(source, counting, amplitude, f_pbh)
    print(report(found, is_given))
    if out is not None:
        with together(out / name for name in _FILES):
            written = _write(found[0], is_given, out)
        print(f"\nwrote {', '.join(written)} to {out}, each as .csv, .png and .pdf")
