"""The tables of docs/paper.md, as rows of text with the headings first."""

import json

import account_euler as euler
import account_ideas as ideas
import numpy as np
import xarray as xr
from account_runs import OPTIONS, Runs, option_keys

from pbhdask.physics import cosmology
from pbhdask.physics.constants import RATE_UNIT, Array
from pbhdask.validation import counts, published, report

Table = list[list[str]]

REDSHIFTS = [0, 2, 8]
COLUMNS = [f"z = {z}" for z in REDSHIFTS]
PUBLISHED_AGES = cosmology.age(published.REDSHIFTS)
NEAREST_ROWS = [int(np.abs(published.REDSHIFTS - z).argmin()) for z in REDSHIFTS]
# The 14th and 26th of 50 masses from 1e3 to 1e15 Msun, for the paper's round ones.
LIKELY_MASSES = dict(zip((1e6, 1e9), np.geomspace(1e3, 1e15, 50)[[13, 25]], strict=True))
SCHEMES = {
    "Euler steps of 0.5 Myr": euler.Scheme(0.5),
    "Euler steps of 2 Myr": euler.Scheme(2.0),
    "Euler steps of 2 Myr, halos updated every 200": euler.Scheme(2.0, 200.0),
}
EULER_ROWS = {"shell 3": 2**15, "alone": 2**20, "each shell": 2**11}


def _row(label: str, numbers: Array, style: str) -> list[str]:
    return [label, *(format(float(number), style) for number in numbers)]


def _at(variable: xr.DataArray) -> Array:
    return variable.sel(redshift=REDSHIFTS).values


def numbers(runs: Runs) -> Table:
    sections = report.compare(runs.paper().expand_dims("pbh_mass"))
    rows = [row for section in sections for row in section.rows if not row.obstacle]
    rows = [row for row in rows if not row.claim.label.startswith("z = ")]
    return [["Number", *report.HEADINGS]] + [[*row.cells, row.verdict] for row in rows]


def published_over_isolated(cube: xr.Dataset) -> Array:
    return published.RATES / ideas.at_ages(ideas.values(cube.rate_isolated), PUBLISHED_AGES)


def causes(runs: Runs) -> Table:
    cube = runs.paper()
    isolated, parts = _at(cube.rate_isolated), ideas.causes(cube)
    ours, theirs = _at(cube.rate_total) / isolated, published_over_isolated(cube)[NEAREST_ROWS]
    return [
        ["Over the isolated rate", *COLUMNS],
        _row("Isolated rate", isolated / isolated, ".3f"),
        _row("Encounters", _at(parts["encounters"]) / isolated, "+.3f"),
        _row("Accounting: halo mass", _at(parts["halo mass"]) / isolated, "+.3f"),
        _row("Accounting: infall", _at(parts["infall"]) / isolated, "+.3f"),
        _row("Captures", _at(parts["captures"]) / isolated, "+.0e"),
        _row("**Our total**", ours, ".3f"),
        _row("Its sampling error", _at(cube.rate_total_error) / isolated, ".4f"),
        _row("Unexplained", theirs - ours, "+.3f"),
        _row("**Published total** (unverified copy)", theirs, ".3f"),
    ]


def _euler_results(runs: Runs) -> dict[str, Array]:
    """Kept beside the runs, with what they were computed for."""
    path, recipe = runs.folder / "euler.json", repr((SCHEMES, EULER_ROWS))
    if not path.exists() or json.loads(path.read_text())["recipe"] != recipe:
        schemes = list(SCHEMES.values())
        rates = euler.rate_changes(schemes, EULER_ROWS["alone"], EULER_ROWS["each shell"])
        shell = euler.count_changes(schemes, EULER_ROWS["shell 3"])
        results = {"recipe": recipe, "rates": rates.tolist(), "shell": shell.tolist()}
        path.with_suffix(".part").write_text(json.dumps(results))
        path.with_suffix(".part").replace(path)
    return {name: np.array(x) for name, x in json.loads(path.read_text()).items()}


def euler_steps(runs: Runs) -> Table:
    results, cube = _euler_results(runs), runs.paper()
    columns = cube.indexes["redshift"].get_indexer(REDSHIFTS)
    rates = results["rates"][..., columns] * _at(cube.rate_isolated / cube.rate_total)
    table = [["Change, %", *(f"Total, {z}" for z in COLUMNS), "Inside shell 3", "Past e = 1, %"]]
    for k, name in enumerate(SCHEMES):
        *shell, past = 100 * results["shell"][:, k]
        pairs = [*(100 * rates[:, k].T), shell]
        table.append([name, *(f"{x:+.2f} ± {error:.2f}" for x, error in pairs), f"{past:.2f}"])
    return table


def readings(runs: Runs) -> Table:
    cube, dispersion = runs.paper(), runs.systematic("dispersion")
    total, isolated = ideas.values(cube.rate_total), ideas.values(cube.rate_isolated)
    stepped = total + _euler_results(runs)["rates"][0] * isolated
    other_dispersion = ideas.values(dispersion.rate_total / runs.systematic("baseline").rate_total)
    totals = ideas.totals(cube, runs.systematic("lightest_1e3"))
    totals |= dict(zip(SCHEMES, stepped, strict=True))
    totals["The other dispersion"] = total * other_dispersion

    def row(label: str, rate: Array, binned: bool = False) -> list[str]:
        plain, by_start = (
            read(rate, PUBLISHED_AGES) / published.RATES
            for read in (ideas.at_ages, ideas.by_bin_start)
        )
        ratios = by_start if binned else plain
        misfits = [f"{np.sqrt(np.mean((x - 1) ** 2)):.1%}" for x in (ratios, by_start)]
        return _row(label, ratios[NEAREST_ROWS], ".2f") + misfits

    redshifts = [f"z = {z:.2f}" for z in published.REDSHIFTS[NEAREST_ROWS]]
    return [
        ["Ours over published (unverified copy)", *redshifts, "Misfit", "With bin labels"],
        row("**As we read the paper**", total),
        row("Labelled by the start of a 200 Myr bin", total, binned=True),
        *(row(label, rate) for label, rate in totals.items()),
    ]


def halo_counts(runs: Runs) -> Table:
    def row(label: str, found: list[float], alone: float) -> list[str]:
        before, inside, both, all_1e6, all_1e9 = found
        gains = [f"{count / alone - 1:+.1%}" for count in (both, all_1e6, all_1e9)]
        return _row(label, np.array([before, inside]), ",.0f") + gains

    headings = ["Shell 3: before entry", "inside", "gain", "1e6 halo: gain", "1e9 halo: gain"]
    stated = [entry[-1] for entry in counts.IN_HALOS]
    table = [["Of 5e6 binaries", *headings], row("**Paper**", stated, counts.MERGED_ALONE)]
    masses = [1e6, 1e9, LIKELY_MASSES[1e6], LIKELY_MASSES[1e9]]
    for dispersion in ("midpoint", "outer_edge"):
        keys = {"halos.masses": masses, "halos.dispersion": dispersion, "output.mergers": []}
        cube = runs.cube(f"counts-{dispersion}", "paper", keys)
        for label, chosen in (("1e6, 1e9", {}), ("1.53e6, 1.33e9", LIKELY_MASSES)):
            found = [
                counts.halo_count(cube.sel(halo_mass=chosen.get(mass, mass)), shell, fates)[0]
                for _, mass, shell, fates, _ in counts.IN_HALOS
            ]
            alone = counts.FORMED * float(cube.merged_alone)
            table.append(row(f"{label}; `{dispersion}`", found, alone))
    return table


def bin_noise(runs: Runs) -> Table:
    cube = runs.paper()
    binaries = cube.f_binaries * cosmology.DARK_MATTER_DENSITY * RATE_UNIT / (2 * cube.mean_mass)
    merging = _at(ideas.BIN * cube.rate_isolated / binaries)
    rows = {"5e5 binaries": 5e5, "5e6 binaries": 5e6}
    return [["Poisson scatter of one 200 Myr bin", *COLUMNS]] + [
        _row(label, (size * merging) ** -0.5, ".1%") for label, size in rows.items()
    ]


def budget(runs: Runs) -> Table:
    def block(cube_of, options: list[str]) -> dict[str, list[str]]:
        base, cubes = cube_of("baseline"), {option: cube_of(option) for option in options}
        total, error = _at(base.rate_total), _at(base.rate_total_error)
        errors = [np.hypot(error, _at(cube.rate_total_error)) for cube in cubes.values()]
        cells = {
            name: _row("", 100 * (_at(cube.rate_total) / total - 1), "+z.1f")
            for name, cube in cubes.items()
        }
        cells["base"] = _row("", total / _at(base.rate_isolated), ".3f")
        cells["error"] = _row("", 100 * np.max(errors, axis=0) / total, ".2f")
        return {name: [" / ".join(own[1:])] for name, own in cells.items()}

    def setting(option: str) -> str:
        key, value = list(option_keys(option).items())[-1]
        return f"`{key} = {format(value, 'g') if isinstance(value, float) else value}`"

    paper = block(runs.systematic, list(OPTIONS))
    converged = block(runs.converged, [option for option in OPTIONS if option != "no_horizon"])
    labels = {"base": ["", "Total over isolated, before any change"]}
    labels |= {option: [f"`{option}`", setting(option)] for option in OPTIONS}
    labels["error"] = ["", "Largest sampling error of a change"]
    return [["Study", "Setting", "On `baseline`", "On `converged`"]] + [
        [*cells, *paper[name], *converged.get(name, ["has no horizon"])]
        for name, cells in labels.items()
    ]


TABLES = {
    table.__name__: table
    for table in (numbers, causes, readings, euler_steps, halo_counts, bin_noise, budget)
}
