"""A fit on Dask: a task for each chain, and one that sums up and stores each hypothesis.

A stored summary is named after all that decides it, so a stopped fit finds its finished masses.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from dask import delayed

from pbhdask.cluster.launch import Launch, open_workers
from pbhdask.cluster.workers import Workers
from pbhdask.errors import InputError, RunError
from pbhdask.inference.fit.astrophysical import OwnAstrophysics
from pbhdask.inference.fit.catalog import Catalog, Points
from pbhdask.inference.fit.chains import CHAINS, Chain, run_chain
from pbhdask.inference.fit.integrals import ends_of, mass_at
from pbhdask.inference.fit.likelihood import Hypothesis, Likelihood
from pbhdask.inference.fit.posterior import FractionPriors, summarise
from pbhdask.inference.fit.problem import Problem
from pbhdask.model.digests import content_name
from pbhdask.model.user_code import behaviour_of_function
from pbhdask.observe.searches import REDSHIFTS
from pbhdask.physics.constants import Array
from pbhdask.pipeline.execute import execute, progress
from pbhdask.pipeline.graph import Subgraph
from pbhdask.store.lock import holding
from pbhdask.store.sealed import arrays_are_whole, load_arrays, save_arrays
from pbhdask.version import __version__

FIT_VERSION = 1
"""Raise it when a change to the likelihood or the sampler changes a stored summary."""
_PROBES = 8192
_SUMMARY_COST = 0.3  # Of a chain's.


def _as_arrays(catalog: Catalog) -> dict[str, Any]:
    groups = [*catalog.samples, *([] if catalog.injections is None else [catalog.injections])]
    return Points.joined(groups)._asdict() | {
        "ends": ends_of(groups),
        "names": np.array(catalog.names),
        "runs": np.array(catalog.runs),
        "few": np.array(catalog.astrophysical_samples),
    }


def _load_catalog(path: Path) -> Catalog:
    arrays = load_arrays(path)
    columns = (np.split(arrays[name], arrays["ends"][1:-1]) for name in Points._fields)
    groups, names = tuple(map(Points, *columns)), tuple(arrays["names"].tolist())
    injections = groups[-1] if len(groups) > len(names) else None
    runs = tuple(arrays["runs"].tolist())
    return Catalog(names, groups[: len(names)], int(arrays["few"]), runs, "", injections=injections)


def _spread(count: int, dimensions: int) -> Array:
    return np.random.default_rng(0).random((count, dimensions))


def _probe(hypothesis: Hypothesis) -> Array:
    """Its rates at some points, which tell it from another even if it is a user's code."""
    first, second, third = _spread(_PROBES, 3).T
    m1, m2 = mass_at(np.maximum(first, second), 1), mass_at(np.minimum(first, second), 1)
    redshift = REDSHIFTS[-1] * third**2
    rates = [np.zeros(1)]
    if isinstance(model := hypothesis.astrophysics, OwnAstrophysics):
        rows = model.from_cube(_spread(4, len(model.ranges)))
        rates += [model.density(row, m1, m2, redshift) for row in rows]
        if not np.any(rates[1:]):
            raise InputError(
                "the astrophysical model gives no mergers with masses of 3 to 100 Msun"
            )
    if pbhs := hypothesis.pbhs:
        rows = pbhs.at(_spread(8 if pbhs.free else 1, len(pbhs.free)))
        for row, f_pbh in product(rows, (1e-3, 0.1)):
            if function := pbhs.function(row, f_pbh):
                rates.append(pbhs.rate.density(function, f_pbh, m1, m2, redshift))
    return np.concatenate(rates)


@lru_cache(maxsize=1)
def _splines(_job: Path) -> dict[bytes, np.ndarray]:
    """The tasks of one job on one worker share them, which changes no result."""
    return {}


@dataclass(frozen=True, eq=False)
class _Job:
    hypothesis: Hypothesis
    priors: FractionPriors
    seed: int
    catalog: Path
    probe: Array

    @cached_property
    def path(self) -> Path:
        hypothesis = self.hypothesis
        name = content_name(
            (FIT_VERSION, __version__, self.catalog.name, hypothesis.effort, self.seed, self.probe),
            [(name, *map(float, prior)) for name, prior in hypothesis.ranges.items()],
            behaviour_of_function(getattr(hypothesis.astrophysics, "function", None)),
            (hypothesis.spins, hypothesis.pbhs and hypothesis.pbhs.rate.cut),
            [prior.chances for prior in self.priors] if hypothesis.pbhs else None,
        )
        return self.catalog.with_name(f"summary-{name}.npz")

    def _likelihood(self) -> Likelihood:
        probe = _probe(self.hypothesis)
        if probe.shape != self.probe.shape or not np.allclose(probe, self.probe, 1e-3, 1e-30):
            raise RunError(
                "a worker computes other rates for this model than this process does: a model "
                "must not be random, and what was registered here must be so on the workers too"
            )
        likelihood = Likelihood(self.hypothesis, _load_catalog(self.catalog))
        if likelihood.primordial:
            likelihood.primordial.splines = _splines(self.path)
        return likelihood

    def chain(self, number: int) -> Chain:
        return run_chain(self._likelihood(), [self.seed, number])

    def store_summary(self, *chains: Chain) -> None:
        summary = summarise(self._likelihood(), list(chains), self.priors, [self.seed, CHAINS])
        save_arrays(self.path, summary)

    def subgraph(self) -> Subgraph:
        # As partials, or Dask would look into the job's arrays to name its tasks.
        chains = [delayed(partial(self.chain, k), name="chain")() for k in range(CHAINS)]
        summary = delayed(partial(self.store_summary), name="summary")(*chains)
        return Subgraph([*chains, summary], [1.0] * CHAINS + [_SUMMARY_COST], CHAINS + 1)


@dataclass(frozen=True, eq=False)
class Work:
    """The chains of a fit, and the folder in which their summaries are kept."""

    problem: Problem
    catalog: Catalog
    folder: Path
    seed: int

    @cached_property
    def _catalog_path(self) -> Path:
        arrays = _as_arrays(self.catalog) | {"names": None, "runs": self.catalog.runs}
        return self.folder / f"catalog-{content_name(arrays)}.npz"

    def _job(self, hypothesis: Hypothesis) -> _Job:
        settings = self.problem.priors, self.seed, self._catalog_path
        return _Job(hypothesis, *settings, _probe(hypothesis))

    @cached_property
    def name(self) -> str:
        return content_name([self._job(one).path.name for one in self.problem.hypotheses])

    def summaries(self, launch: Launch, say: Callable[[str], None], quiet: bool) -> list[dict]:
        """Those of `Problem.summaries`. Workers start only if one is missing."""

        @cache
        def workers() -> Workers:
            save_arrays(self._catalog_path, _as_arrays(self.catalog))
            stack.callback(self._catalog_path.unlink, missing_ok=True)
            return stack.enter_context(open_workers(launch, self.folder, say))

        def solve(label: str, hypotheses: Sequence[Hypothesis]) -> list[dict[str, Any]]:
            jobs = [self._job(hypothesis) for hypothesis in hypotheses]
            left = [job for job in jobs if not arrays_are_whole(job.path)]
            if len(left) < len(jobs):
                say(f"{label}: {len(jobs) - len(left)} of {len(jobs)} were finished already")
            if left and workers():
                with progress(label, len(left) * (CHAINS + _SUMMARY_COST), quiet) as advance:
                    execute(workers(), (job.subgraph() for job in left), advance)
            return [load_arrays(job.path) for job in jobs]

        with holding(self.folder), ExitStack() as stack:
            return self.problem.summaries(solve)
