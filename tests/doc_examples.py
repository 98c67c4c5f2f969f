"""Run the manual's examples as written, but cheaply."""

import re
from collections.abc import Mapping
from functools import partial
from textwrap import dedent

import pbhdask
from pbhdask.study.keys import flatten

MOST_BINARIES = 50_000
LEAST_ERROR = 0.05
FEW_HALOS = {1e4, 1e6, 1e9, 1e12}
MOST_SHELLS = 2
BLOCK = re.compile(r"^ *```(?:python|py)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


def python_blocks(page):
    """Compiled with the page's own line numbers, so that a traceback points into it."""
    text = page.read_text(encoding="utf-8")
    for found in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, found.start(1))
        yield compile(padding + dedent(found[1]), str(page), "exec")


def shrunk(study, overrides):
    """Overrides that make a study small. What the example itself spells out is kept."""
    overrides = dict(overrides or {})
    spelt = flatten(study if isinstance(study, Mapping) else {}) | flatten(overrides)
    checked = pbhdask.load_study(study, overrides)
    population, halos, small = checked.population, checked.halos, {}
    if population.target_error is not None:
        small["population.target_error"] = max(population.target_error, LEAST_ERROR)
    elif population.source is None:
        small["population.size"] = min(population.size, MOST_BINARIES)
    if len(halos.mass_list) > len(FEW_HALOS):
        small["halos.masses"] = sorted(FEW_HALOS | set(checked.kept_halos))
    if halos.shells != "paper":
        small["halos.shells"] = min(halos.shells, MOST_SHELLS)
    return overrides | {
        key: value for key, value in small.items() if not any(x.startswith(key) for x in spelt)
    }


def cheap_run(tests_client):
    """`pbhdask.run` on a shrunken study, with the tests' workers in place of local processes."""
    real = pbhdask.run

    def run(study="paper", out=None, client=None, *, overrides=None, workers=None, **options):
        overrides = shrunk(study, overrides)
        return real(study, out, client or tests_client, overrides=overrides, **options)

    return run


def cheap_fit(tests_client, monkeypatch):
    """`pbhdask.fit` with one try of the least chains, on the tests' workers."""
    monkeypatch.setattr("pbhdask.inference.fit.chains._WALKERS_FOR_PARAMETER", 8)
    monkeypatch.setattr("pbhdask.inference.fit.chains._SNAPSHOTS", 2)
    monkeypatch.setattr("pbhdask.inference.fit.problem.needs_more_effort", lambda _: False)
    return partial(pbhdask.fit, client=tests_client, effort=0.05)
