"""Every public function and command with arguments that work, and odd values to try instead."""

import inspect
import os
from pathlib import Path

import astropy.units as u
import numpy as np
import typer
import xarray as xr
from astropy.table import Column
from made_up_fit import made_up_fit

import pbhdask
from pbhdask import observe, plots
from pbhdask.cli.main import app
from pbhdask.plots import observables

LATIN_1 = os.fsdecode(b"caf\xe9.csv")
WORDS = [
    *(
        "",
        " ",
        "x",
        "0",
        "-1",
        "nan",
        "inf",
        "1e999",
        "1e-320",
        "9" * 400,
        "1,5",
        "a=b",
        "$(x){y}%s",
    ),
    *(
        "~nobody_here/a",
        "n" * 300,
        "d/" * 2100,
        LATIN_1,
        "new\nline",
        ".",
        "psi.csv/below",
        "empty",
    ),
]
VALUES = [
    *("", "x", "~nobody_here/a", "n" * 300, LATIN_1, "."),
    *(None, True, -1, 0, 1.5, 10**400, 10**30, np.nan, np.inf, 1e-320, 1j, b"x", "a\0b", "\ud800"),
    *(
        [],
        [[]],
        [None],
        [1, "a"],
        [[1], [1, 2]],
        [1, 2, 3],
        np.ones((2, 2)),
        {},
        {"a": 1},
        {1},
        len,
    ),
    *(Path(LATIN_1), 3 * u.K, Column([1.0], unit="K"), xr.DataArray([1.0]), xr.Dataset()),
]


def make_files():
    """In the working folder."""
    Path("empty").touch()
    for name in ("psi.csv", LATIN_1):
        Path(name).write_text("mass,psi\n5,0\n20,1\n60,0\n")
    Path("bound.txt").write_text("1 0.5\n10 0.1\n100 1\n")
    Path("noise.txt").write_text("10 1e-23\n100 1e-23\n1000 1e-23\n")
    Path("binaries.csv").write_text("a [pc],j\n1e-3,0.1\n2e-3,0.2\n")


def functions(run):
    """Each function, and the arguments that it needs."""
    cube, mergers = pbhdask.open_rates(run), pbhdask.open_mergers(run)
    one = cube.squeeze("pbh_mass").pbh.rescale(f_pbh=1e-3)
    model, limits = pbhdask.RateModel(), pbhdask.RateModel().limit([10, 30])
    extended = pbhdask.RateModel("lognormal")
    spectrum = pbhdask.Spectrum("lognormal", k_peak=1e6)
    curve = {"frequency": np.array([10.0, 1000.0]), "psd": np.array([1e-46, 1e-46])}
    detector = observe.Detector("flat", **curve)
    orbit, heard = {"a": 4e-4, "j": 0.03}, {"detector": detector}
    trace = pbhdask.trace(**orbit, halo_mass=1e6, shell=1)
    encounter = orbit | {"speed": 300, "impact": 1e-3}
    drawn = {
        "mergers": one.pbh.mergers(),
        "detections": one.pbh.detections(detector),
        "background": one.pbh.background(),
        "eccentricity": one.pbh.eccentricity(),
        "mock_catalog": one.pbh.mock_catalog(0.1, detector=detector),
    }
    calls = {
        pbhdask.run: {"study": "quick", "out": "run", "quiet": True},
        pbhdask.task_graph: {
            "study": {"halos.masses": [1e4], "population.size": 1e3},
            "out": "graph",
        },
        pbhdask.fit: {"model": extended, "runs": ["O3"], "quiet": True},
        pbhdask.fit_likelihood: {"model": extended, "runs": ["O3"]},
        pbhdask.load_study: {},
        pbhdask.Physics: {},
        pbhdask.open_catalog: {},
        pbhdask.open_rates: {"run": run},
        pbhdask.open_mergers: {"run": run},
        pbhdask.open_population: {"run": run},
        pbhdask.import_population: {"table": "binaries.csv", "out": "made/own.zarr"},
        pbhdask.merger_time: orbit,
        pbhdask.evolve: orbit | {"density": 1, "dispersion": 3, "duration": 10},
        pbhdask.trace: orbit | {"halo_mass": 1e6, "shell": 1},
        pbhdask.scatter: encounter,
        pbhdask.RateModel: {"mass_function": "psi.csv"},
        pbhdask.Spectrum: {"shape": "lognormal", "k_peak": 1e6},
        spectrum.collapse: {"f_pbh": 1e-3},
        spectrum.induced_waves: {"frequencies": 3e-9, "amplitude": 0.02},
        model.bounds: {"files": "bound.txt", "masses": 30},
        extended.rate: {},
        extended.density: {"mass_1": 30, "mass_2": 20},
        extended.population_model: {},
        model.expected_events: {},
        model.limit: {"masses": 30},
        model.detections: heard,
        model.background: {"frequencies": 25},
        model.reach: heard,
        one.pbh.rescale: {"f_binaries": 1},
        one.pbh.with_accounting: {"accounting": "conserved"},
        cube.pbh.interpolate: {"redshift": 0.7},
        one.pbh.sum_halos: {},
        one.pbh.export: {"path": "made/rates.csv"},
        one.pbh.mergers: {},
        one.pbh.detections: heard,
        one.pbh.background: {"frequencies": 25},
        one.pbh.limit: {},
        one.pbh.eccentricity: {},
        one.pbh.mock_catalog: heard | {"years": 0.01},
        one.pbh.expected_events: {},
        one.pbh.redshift_model: {},
        observe.Detector: {"name": "flat"} | curve,
        observe.Detector.named: {"name": "LISA"},
        observe.Detector.from_file: {"path": "noise.txt", "kind": "asd"},
        detector.snr: {"m1": 30, "m2": 30, "redshift": 0.1},
        detector.range_mpc: {},
        observe.write_bound: {"limits": limits, "path": "made/bound.txt"},
        plots.plot_corner: {"fit": made_up_fit(), "names": ["f_pbh"]},
        plots.plot_mass_spectrum: {"fit": made_up_fit()},
        plots.plot_fit_limit: {"fit": made_up_fit()},
        plots.plot_limit: {"limits": limits},
        plots.plot_orbits: {"mergers": mergers, "halo_mass": 1e6},
        plots.plot_merger_times: {"mergers": mergers, "cube": cube, "halo_mass": 1e6},
        plots.plot_tracks: {"traces": trace},
        plots.plot_mass_dependence: {"cubes": pbhdask.open_catalog()},
        plots.plot_encounter: {"encounter": pbhdask.scatter(**encounter)},
    }
    calls |= {
        getattr(plots, x): {"cube": cube} for x in plots.__all__ if getattr(plots, x) not in calls
    }
    for name, result in drawn.items():
        function = getattr(observables, f"plot_{name}")
        calls[function] = {next(iter(inspect.signature(function).parameters)): result}
    return calls


def odd_arguments(function):
    """A flag takes nearly anything, and each call that works is slow."""
    for one in inspect.signature(function).parameters.values():
        name = "width" if one.kind is one.VAR_KEYWORD else one.name
        values = ["x", np.ones((2, 2))] if isinstance(one.default, bool) else VALUES
        yield from ((name, value) for value in values)


def commands(run):
    """Each command's line, and the options that take a value, with how many each takes."""
    lines = [
        "limit psi.csv --mass 30 --out made",
        "fit lognormal --runs O3",
        "spectrum lognormal --k-peak 1e9 --amplitude 0.01",
        "run quick --out run",
        "plan quick",
        f"status {run}",
        f"plot {run} channels --out made",
        f"export {run} --out made/rates.csv",
        f"observe {run} mergers",
        "observe detections --mass-function monochromatic --asd noise.txt",
        f"validate {run}",
        "import binaries.csv --out made/own.zarr",
    ]
    known = typer.main.get_command(app).commands
    assert {line.split()[0] for line in lines} == set(known)
    for words in map(str.split, lines):
        options = (one for one in known[words[0]].params if one.param_type_name == "option")
        yield words, {one.opts[0]: one.nargs for one in options if not one.is_flag}


def with_word(words, option, count, word):
    """With no option, the word replaces the first argument."""
    return [*words, option, *[word] * count] if option else [words[0], word, *words[2:]]
