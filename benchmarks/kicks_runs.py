"""The kicks model in halos: its cost, its gains, its convergence and its errors.

Name any of the parts in PARTS to run only those. `halos` also draws two figures of the manual.
"""

import json
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from kicks_figures import draw_gains, draw_tracks
from measuring import report, run

import pbhdask
from pbhdask.model.encounter_models import kicks_model
from pbhdask.registry import ENCOUNTER_MODELS

IMAGES = Path(__file__).parents[1] / "docs" / "images"
_SEEDS = 20
_REDUCED = {"halos.masses": [1e4, 1e6, 1e9, 1e12], "halos.shells": 5}
_VARIANTS = {"doubled_radius": {"close_radius": 8.0}, "halved_kick": {"least_kick": 0.025}}
# Each halo's mass, and the rows of its heaviest shell.
_HALOS = {1e4: 2**19, 1e5: 2**18, 1e6: 2**18, 1e7: 2**18, 1e9: 2**19, 1e12: 2**19}
# A model, a halo's mass and its shells: the rows of a weighted reference, and of plain samples.
_SMALL_SAMPLES = {
    ("kicks", 1e9, 1): (2**22, (1000, 3000, 300_000)),
    ("kicks", 1e4, 2): (2**18, (1000, 10_000, 40_000)),
    ("kicks", 1e4, 6): (2**18, (40_000,)),
    ("drift", 1e6, 3): (2**20, (1000, 100_000)),
}


@cache
def _client() -> Client:
    """Threads of this process, which know the variants of the model."""
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    return Client(processes=False, protocol="tcp://", host="127.0.0.1", memory_limit=0, **addresses)


def _cube(study: str, overrides: dict[str, object]) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=pbhdask.RangeWarning):
        cube = pbhdask.run(study, client=_client(), overrides=overrides, quiet=True)
    return cube.squeeze("pbh_mass").sel(redshift=slice(0, 12))


def _report_gain(label: str, cube: xr.Dataset, redshifts: tuple[float, ...]) -> None:
    for z in redshifts:
        at = cube.sel(redshift=z)
        report(f"{label}: gain at z = {z}, %", 100 * float(at.rate_total / at.rate_isolated - 1))
        report("  its error", 100 * float(at.rate_total_error / at.rate_isolated))


def preset() -> None:
    own = run("scattering")
    cube, counts = own.cube, json.loads(own.cube.attrs["encounter_counts"])
    _report_gain("scattering", cube, (0, 2, 5, 8))
    error = (cube.rate_total_error / cube.rate_total).sel(redshift=slice(0, 5))
    report("largest error at z <= 5, %", 100 * float(error.max()), most=0.1)
    report("share with an exchange, mean over z, %", 100 * float(cube.exchange_share.mean()))
    for name, value in (counts | own.timing).items():
        if np.isscalar(value):
            report(name, value)
    report("memory of a worker, MiB", own.usage.worker_memory, most=1024)
    report("wall s", own.usage.wall)
    report("CPU s", own.usage.cpu)
    report("over paper's", own.usage.cpu / run("paper").usage.cpu, most=20)


def halos() -> None:
    """A run of its own for each halo, since a whole study gives the light ones few rows."""
    grid, parts = {"halos": {"shells": 10, "dispersion": "jeans"}}, []
    for mass, size in _HALOS.items():
        sample = {"population": {"sampling": "weighted", "size": size}, "halos.masses": [mass]}
        cube = _cube({"encounters": {"model": "kicks"}} | grid, sample)
        parts.append(cube[["enhancement", "enhancement_error"]])
        today = cube.sel(redshift=0, halo_mass=mass)
        report(f"over the isolated rate today, in {mass:.0e} Msun", float(today.enhancement))
        report("  its error", float(today.enhancement_error))
    drift = pbhdask.open_catalog("converged").sel(pbh_mass=30, redshift=slice(0, 12))
    for mass in _HALOS:
        found = drift.enhancement.sel(redshift=0, halo_mass=mass)
        report(f"the same under drift, in {mass:.0e} Msun", float(found))
    draw_gains(drift, xr.concat(parts, "halo_mass")).savefig(IMAGES / "gains.png", dpi=130)
    draw_tracks().savefig(IMAGES / "two_models.png", dpi=130)


def convergence() -> None:
    for name, change in _VARIANTS.items():
        ENCOUNTER_MODELS[name] = lambda *given, c=change: replace(kicks_model(*given), **c)
    keys, cubes = _REDUCED | {"population.target_error": 0.001}, {}
    for name in ("kicks", *_VARIANTS):
        cubes[name] = _cube("scattering", keys | {"encounters.model": name})
        _report_gain(name, cubes[name], (0, 2))
    base = cubes.pop("kicks")
    for name, cube in cubes.items():
        change = cube.rate_total - base.rate_total
        sigmas = change / np.hypot(cube.rate_total_error, base.rate_total_error)
        relative = 100 * change / base.rate_total
        report(f"{name}: change of the total, mean over z, %", float(relative.mean()), -0.1, 0.1)
        report("  the largest at any z, %", float(abs(relative).max()))
        report("  over its error, rms over z", float(np.sqrt((sigmas**2).mean())), most=1.5)


def seeds() -> None:
    keys, names = _REDUCED | {"population.target_error": 0.005}, ["rate_total", "rate_total_error"]
    cubes = [_cube("scattering", keys | {"seed": seed + 1}) for seed in range(_SEEDS)]
    both = xr.concat([cube[names] for cube in cubes], "seed")
    error = np.sqrt((both.rate_total_error**2).mean("seed"))
    ratio = both.rate_total.std("seed", ddof=1) / error
    # The scatter of 20 values is itself uncertain by 16%.
    for z in (0, 2, 10):
        report(f"scatter over quoted error, z = {z}", float(ratio.sel(redshift=z)), 0.6, 1.4)
    report("the same over all redshifts", float(np.sqrt((ratio**2).mean())), 0.8, 1.2)
    sigmas = (both.rate_total - both.rate_total.mean("seed")) / both.rate_total_error
    report(
        "values beyond twice their own error, % (5 expected)", 100 * float((abs(sigmas) > 2).mean())
    )
    mean = cubes[0].assign(
        rate_total=both.rate_total.mean("seed"), rate_total_error=error / _SEEDS**0.5
    )
    _report_gain("mean of the seeds", mean, (0, 2))


def _report_honesty(cubes: list[xr.Dataset], reference: xr.Dataset) -> None:
    """Over all seeds and redshifts."""
    both = xr.concat([cube[["rate_total", "rate_total_error"]] for cube in cubes], "seed")
    warned = xr.DataArray(["too few rare events" in x.caveats for x in cubes], dims="seed")
    scatter, error = both.rate_total.std("seed", ddof=1), both.rate_total_error
    ratio = scatter**2 / (error**2).mean("seed")
    far = abs(both.rate_total - reference.rate_total) > 3 * error
    report("  runs that warned", int(warned.sum()))
    report("  scatter over quoted error", float(np.sqrt(ratio.mean())))
    report("  totals over 3 errors from the reference, %", 100 * float(far.mean()))
    if far.any():
        report("  of those, in a run that warned, %", 100 * float((far & warned).sum() / far.sum()))
    if not warned.all():
        report("  over 3 errors in the silent runs, %", 100 * float(far[~warned].mean()))
    own = (reference.rate_total_error / error).median()
    report("  the reference's error over the quoted one, median", float(own))


def small_samples() -> None:
    """Plain samples of one halo, from too few rare events to enough."""
    for (model, mass, shells), (rows, sizes) in _SMALL_SAMPLES.items():
        study = {"encounters": {"model": model}, "halos": {"masses": [mass], "shells": shells}}
        study["rates"] = {"accounting": "conserved"}
        reference = _cube(study, {"population": {"sampling": "weighted", "size": rows}, "seed": 99})
        for size in sizes:
            print(f"{model}, {mass:.0e} Msun in {shells} shells, {size} binaries")
            keys = [{"population.size": size, "seed": seed + 1} for seed in range(_SEEDS)]
            _report_honesty([_cube(study, own) for own in keys], reference)


PARTS = {part.__name__: part for part in (preset, halos, convergence, seeds, small_samples)}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
