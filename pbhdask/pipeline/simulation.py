"""Bring a run's folder up to date: make what is missing or damaged, and nothing else."""

import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from itertools import chain

from pbhdask.cluster.dashboard import reporting
from pbhdask.cluster.launch import Launch, Say, open_workers
from pbhdask.cluster.workers import Workers
from pbhdask.model.isolated import Isolated, from_quadrature, from_sample
from pbhdask.model.populations import Population
from pbhdask.pipeline import graph
from pbhdask.pipeline.execute import execute, progress
from pbhdask.pipeline.inventory import Inventory, write_layout
from pbhdask.pipeline.layout import Layout
from pbhdask.pipeline.tasks import DRAW_SECONDS, StoredSample
from pbhdask.rates.allocation import first_sizes, next_sizes
from pbhdask.rates.assembly import Census
from pbhdask.rates.in_halos import event_weight, in_halos
from pbhdask.rates.mergers import population_mergers
from pbhdask.store.folder import RunFolder

REPORT = "report.html"
Sizes = Mapping[Population, list[int]]
"""For each population, the rows of its sample that each shell gets."""


class Simulation(ExitStack):
    """The cluster starts only when there is work for it, and lasts until the block ends."""

    def __init__(
        self, layout: Layout, launch: Launch, say: Say, *, report: bool, quiet: bool
    ) -> None:
        super().__init__()
        self.inventory = Inventory(layout)
        self._launch, self._say, self._report, self._quiet = launch, say, report, quiet
        self.seconds: dict[str, float] = {}
        self.client_seconds = 0.0

    def start_workers(self) -> Workers:
        """Unless they have started already."""
        if self.inventory.workers is None:
            out = self.inventory.layout.out
            workers = self.enter_context(open_workers(self._launch, out, self._say))
            if self._report:
                self.enter_context(reporting(workers.client, out / REPORT, self._say))
            self.inventory.workers = workers
        return self.inventory.workers

    def _execute(self, label: str, subgraphs: Iterable[graph.Subgraph], seconds: float) -> None:
        if not seconds:
            return
        workers = self.start_workers()
        began, cpu = time.perf_counter(), time.process_time()
        with progress(label, seconds, self._quiet) as advance:
            execute(workers, subgraphs, advance)
        self.seconds[label] = self.seconds.get(label, 0.0) + time.perf_counter() - began
        self.client_seconds += time.process_time() - cpu

    def _missing_segments(self, sizes: Sizes) -> dict[StoredSample, list[int]]:
        inventory, layout = self.inventory, self.inventory.layout
        for population, own in sizes.items():
            write_layout(layout.stored[population], max(own))
            inventory.name_segments(population, own)
        RunFolder(layout.out).expect(inventory.tally_files())
        if inventory.is_long_to_read():
            self.start_workers()
        return {layout.stored[one]: inventory.missing_segments(one) for one in sizes}

    def _draw(self, missing: Mapping[StoredSample, list[int]]) -> None:
        subgraphs = chain.from_iterable(graph.draw_subgraphs(*item) for item in missing.items())
        rows = sum(one.sample.segment_rows(k) for one, own in missing.items() for k in own)
        self._execute("drawing binaries", subgraphs, DRAW_SECONDS * rows)

    def _left_alone(self, population: Population, sizes: list[int]) -> Isolated:
        """An imported population must be read for this."""
        if population.formation is not None:
            return from_quadrature(population, population.formation)
        self._draw(self._missing_segments({population: sizes}))
        return from_sample(population, self.inventory.isolated_sums(population))

    def draw_and_evolve(self, sizes: Sizes) -> None:
        """Have every segment that these rows need, and the tally of every piece named."""
        undrawn, parts, seconds = self._missing_segments(sizes), [], 0.0
        for population in sizes:
            stored = self.inventory.layout.stored[population]
            pieces = self.inventory.missing_pieces(population)
            spans = graph.spans(stored.sample, pieces, self.inventory.task_seconds())
            own = graph.segments_drawn_within(stored.sample, spans, undrawn[stored])
            undrawn[stored] = sorted(set(undrawn[stored]).difference(*own))
            parts += [(stored, *part) for part in zip(spans, own, strict=True)]
            seconds += graph.piece_seconds(pieces)
        self._draw(undrawn)
        subgraphs = (
            graph.shell_subgraph(stored, groups, graph.draw_tasks(stored, segments))
            for stored, groups, segments in parts
        )
        self._execute("evolving shells", subgraphs, seconds)

    def converge(self) -> list[Census]:
        """Simulate in rounds, until every population has the rows that its study asks for.

        The rounds follow from the study alone, so a resumed run goes through the same ones.
        """
        ensemble = self.inventory.layout.ensemble
        settings, inventory, censuses = ensemble.study.population, self.inventory, {}
        pending = {one: first_sizes(one, settings) for one in ensemble.populations}
        alone = {one: self._left_alone(one, sizes) for one, sizes in pending.items()}
        while pending:
            for population, sizes in pending.items():
                inventory.name_pieces(population, sizes, alone[population].merged)
            self.draw_and_evolve(pending)
            for population, sizes in list(pending.items()):
                tallies, sums = inventory.tallies(population), inventory.isolated_sums(population)
                weight = event_weight(population, sums) if ensemble.study.encounters.enabled else 0
                result = in_halos(population, alone[population], sizes, tallies, weight)
                wanted = next_sizes(
                    population.sample, settings, sizes, result, ensemble.evolver.work_cost
                )
                if wanted != sizes:
                    pending[population] = wanted
                    continue
                del pending[population]
                chunks = inventory.chunks(population, max(sizes))
                mergers = population_mergers(population, sizes, tallies, chunks)
                censuses[population] = Census(population, sizes, sums, result, mergers)
        return [censuses[population] for population in ensemble.populations]
