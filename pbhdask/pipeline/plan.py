"""What a study will take, without running it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pbhdask.model.ensemble import Ensemble
from pbhdask.model.populations import Population
from pbhdask.pipeline import graph
from pbhdask.pipeline.tasks import DRAW_SECONDS, SELECT_SECONDS, TASK_SECONDS
from pbhdask.rates.allocation import likely_sizes

_TALLY_BYTES = 37_000
_MASS_TALLY_BYTES = 14_000
_MERGER_BYTES = 50
_CUBE_FILES = 90
_CUBE_BYTES = 800_000
_LONG_SECONDS = 4 * 3600


@dataclass
class Plan:
    tasks: int = 0
    files: int = _CUBE_FILES
    bytes: float = 0.0
    core_seconds: float = 0.0


def plan(ensemble: Ensemble, sizes: Mapping[Population, list[int]]) -> Plan:
    total = Plan()
    spans = {population: _spans(ensemble, population, own) for population, own in sizes.items()}
    evolving = sum(sum(seconds) for own in spans.values() for seconds in own.values())
    for population, own in sizes.items():
        _add_sample(total, ensemble, population, own)
        by_mass = _MASS_TALLY_BYTES if population.mass_function.extended else 0
        for place, ((start, stop), seconds) in enumerate(sorted(spans[population].items())):
            blocks = len(population.sample.blocks(start, stop))
            each = graph.tapered(graph.group_seconds(evolving), place, len(spans[population]))
            groups = graph.grouped(seconds, blocks * each)
            for batch in graph.batches(groups, graph.MOST_OUTPUTS):
                total.tasks += graph.task_count(blocks, len(batch))
                total.core_seconds += SELECT_SECONDS * (stop - start)
            total.files += len(seconds)
            total.bytes += len(seconds) * (_TALLY_BYTES + by_mass)
    total.core_seconds += evolving + TASK_SECONDS * total.tasks
    return total


def cost_warning(ensemble: Ensemble) -> str | None:
    """For a study that follows rare mergers, and so can cost days without looking large."""
    if not ensemble.evolver.rare_mergers:
        return None
    keys, seconds = ensemble.study.population, 0.0
    for population in ensemble.populations:
        each = [ensemble.row_seconds(population, shell) for shell in population.halos.shells]
        seconds += float(np.dot(each, likely_sizes(population, keys)))
    if seconds < _LONG_SECONDS:
        return None
    remedy = "raise population.target_error" if keys.target_error else "use fewer binaries"
    if keys.sampling == "plain" and keys.source is None:
        remedy = 'set population.sampling = "weighted", as the preset scattering does'
    return f"this study may take about {seconds / 3600:,.0f} core-hours: to shorten it, {remedy}"


def _spans(
    ensemble: Ensemble, population: Population, sizes: list[int]
) -> dict[tuple[int, int], list[float]]:
    """For each range of rows, the cost of each shell that has it."""
    spans = defaultdict(list)
    for shell, size in zip(population.halos.shells, sizes, strict=True):
        each = ensemble.row_seconds(population, shell)
        for start, stop in population.sample.ranges(size):
            spans[start, stop].append(each * (stop - start))
    return spans


def _add_sample(total: Plan, ensemble: Ensemble, population: Population, sizes: list[int]) -> None:
    sample = population.sample
    segments = sample.segments(0, max(sizes))
    rows = sum(map(sample.segment_rows, segments))
    drawn = 0 if sample.distribution is None else len(sample.columns)
    total.tasks += len(segments)
    total.files += len(segments) * (1 + drawn)
    total.bytes += 8 * rows * drawn + _CUBE_BYTES
    total.core_seconds += DRAW_SECONDS * rows
    kept_halos = ensemble.study.kept_halos
    for shell, size in zip(population.halos.shells, sizes, strict=True):
        if shell.halo_mass in kept_halos:
            # At most about two in five of the evolved binaries merge.
            merged = 0.4 * population.evolved_share * min(size, sample.kept_rows)
            total.bytes += _MERGER_BYTES * merged
