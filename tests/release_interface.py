"""The interface that the manual describes, as one fact on each line.

At each release, `python tests/release_interface.py RUN_DIR` prints its list for tests/data/, from a
run of the preset `quick`.
"""

import inspect
import json
import sys
from pkgutil import resolve_name

import typer
import xarray as xr

import pbhdask
from pbhdask.cli.main import app
from pbhdask.study.keys import KEYS, flatten, names_for
from pbhdask.study.load import preset_names

NAMES = {
    "pbhdask": """InputError PbhdaskError RangeWarning RunError Physics Study evolve
        import_population load_study merger_time open_catalog open_mergers open_rates run trace
        RateModel open_population scatter task_graph""",
    "pbhdask:RateModel": "rate density expected_events limit population_model",
    "pbhdask.accessor:PbhAccessor": """rescale with_accounting interpolate sum_halos export mergers
        detections background limit eccentricity mock_catalog redshift_model expected_events""",
    "pbhdask.observe": "Detector write_bound",
    "pbhdask.observe:Detector": "named from_file snr range_mpc",
    "pbhdask.plots": """plot_channels plot_enhancement plot_fractions plot_halo_contributions
        plot_halo_rates plot_mass_dependence plot_merger_times plot_orbits plot_tracks
        plot_unperturbed plot_encounter plot_limit""",
    "pbhdask.plots.observables": """plot_mergers plot_detections plot_background plot_limit
        plot_eccentricity plot_mock_catalog""",
    "pbhdask.plots.style": "save",
}


def function_facts():
    for home, names in NAMES.items():
        for name in names.split():
            value, label = getattr(resolve_name(home), name), f"{home.replace(':', '.')}.{name}"
            yield f"{label} exists"
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{label} is a {base.__name__}" for base in value.__mro__[1:-3])
            else:
                yield from argument_facts(label, value)


def argument_facts(label, function):
    for place, (name, given) in enumerate(inspect.signature(function).parameters.items()):
        by_place = given.kind is given.POSITIONAL_OR_KEYWORD
        yield f"{label} takes {name}"
        if by_place:
            yield f"{label} takes {name} in place {place}"
        if given.default is given.empty and given.kind is not given.VAR_KEYWORD:
            yield f"{label} requires {name}"
        elif isinstance(given.default, str | int | float | tuple):
            yield f"{label} defaults to {name}={given.default!r}"


def command_facts():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command.{name} exists"
        arguments = [given for given in command.params if given.param_type_name == "argument"]
        for given in command.params:
            spelt = [f"argument {arguments.index(given)}"] if given in arguments else given.opts
            yield from (f"command.{name} takes {flag}" for flag in spelt)
            if given.required:
                yield f"command.{name} requires {spelt[0]}"


def study_facts():
    yield from (f"study has the preset {name}" for name in preset_names())
    for key in KEYS:
        yield f"study has the key {key}"
        yield from (f"study takes {key}={name}" for name in names_for(key))
    for key, value in flatten(pbhdask.Study().model_dump()).items():
        if value is not None:
            yield f"study defaults to {key}={json.dumps(value)}"


def results(run):
    yield "open_rates", pbhdask.open_rates(run)
    yield "open_mergers", pbhdask.open_mergers(run)
    yield from ((name, pbhdask.open_catalog(name)) for name in ("paper", "converged", "lognormal"))
    yield "evolve", pbhdask.evolve([1e-3, 1e-2], 0.02, density=1, dispersion=3, duration=100)
    yield "trace", pbhdask.trace(4e-4, 0.03, halo_mass=1e6, shell=1)
    cube = pbhdask.open_catalog("paper").sel(pbh_mass=30).pbh.rescale(f_pbh=0.003)
    for method in ("mergers", "detections", "background", "limit", "eccentricity", "sum_halos"):
        yield method, getattr(cube.pbh, method)()
    yield "mock_catalog", cube.pbh.mock_catalog(0.01)
    yield "expected_events", cube.pbh.expected_events()
    yield "scattering", pbhdask.open_catalog("scattering")
    yield "open_population", pbhdask.open_population(run)
    yield "scatter", pbhdask.scatter(1e-3, [0.1, 0.2], speed=30, impact=1e-3)
    yield "RateModel.limit", pbhdask.RateModel().limit([10, 30])


def result_facts(run):
    for label, data in results(run):
        data = data.to_dataset(name="values") if isinstance(data, xr.DataArray) else data
        yield from (f"{label} has the attribute {name}" for name in data.attrs)
        for name, variable in data.variables.items():
            yield f"{label} has {name}({', '.join(variable.dims)}) in {variable.attrs.get('units')}"
        for name in set(data.dims) & {"channel", "model"}:
            yield from (f"{label} has the {name} {value}" for value in data[name].values)


def facts(run):
    return sorted({*function_facts(), *command_facts(), *study_facts(), *result_facts(run)})


if __name__ == "__main__":
    print(*facts(sys.argv[1]), sep="\n")
