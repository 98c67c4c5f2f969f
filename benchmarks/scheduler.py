"""A simulation: can one real scheduler keep 500 worker threads busy on the largest study?

The client, the graph, the scheduler and the workers are real. Each task's work is replaced by a
sleep of its estimated length, and its result by a token that claims the real one's size. So no
binaries are moved, and nothing is read or written.
"""

import asyncio
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
import numpy as np
import psutil
from distributed import Client, Security, Worker
from measuring import report

from pbhdask.api.runner import checked_ensemble
from pbhdask.cluster.dashboard import Dashboard
from pbhdask.cluster.launch import Launch
from pbhdask.cluster.scheduler import calm_settings, start_scheduler
from pbhdask.pipeline import graph, inventory, tasks
from pbhdask.pipeline.layout import Layout
from pbhdask.pipeline.simulation import Simulation
from pbhdask.pipeline.tasks import DRAW_SECONDS, SELECT_SECONDS
from pbhdask.rates.allocation import first_sizes
from pbhdask.store.folder import RunFolder

STUDY = {"population.size": 4e9, "pbh.masses": [10, 30]}
THREADS_EACH = 20
# Hundreds of threads in one process would mostly wait for its interpreter lock.
HOSTS = 5
_COLUMN_SECONDS = inventory._VALUE_SECONDS * 2**23
_BYTES_PER_ROW, _SHELL_BYTES, _TALLY_BYTES = 0.6, 17_000, 37_000
_slept: list[tuple[float, float]] = []
logging.disable(logging.INFO)


class Token:
    def __init__(self, size: float, content: Any = None) -> None:
        self.size, self.content = int(size), content

    def __sizeof__(self) -> int:
        return self.size


def _sleep(seconds: float) -> None:
    _slept.append((time.time(), seconds))
    time.sleep(seconds)


def draw_binaries(stored: Any, segment: int) -> None:
    _sleep(DRAW_SECONDS * stored.sample.segment_rows(segment))


def select_binaries(_stored: Any, start: int, stop: int, *_drawn: Any) -> Token:
    _sleep(SELECT_SECONDS * (stop - start))
    return Token(_BYTES_PER_ROW * (stop - start), stop - start)


def hand_on(job: tasks.Job) -> Token:
    (pieces,) = map(list, job.groups.values())
    per_row = sum(piece.seconds / (piece.stop - piece.start) for piece in pieces)
    return Token(_SHELL_BYTES * len(pieces), (per_row, len(pieces)))


def evolve_shells(selected: Token, job: Token, block_id: Any) -> Token:
    _sleep(job.content[0] * selected.content)
    return Token(_TALLY_BYTES * job.content[1])


def save_tallies(paths: list[Path], *_blocks: Token) -> None:
    _sleep(1e-3 * len(paths))


def _apply(_function: Any, items: Any) -> list[None]:
    paths = [path for item in items for path in (item if isinstance(item, list) else [item])]
    columns = sum(path.name.isdigit() for path in paths)
    _sleep(columns * _COLUMN_SECONDS + (len(paths) - columns) * inventory._TALLY_SECONDS)
    return [None] * len(items)


def slept() -> list[tuple[float, float]]:
    """When each sleep began, and its length."""
    return _slept


def host_workers(address: str, count: int) -> None:
    os.nice(10)  # A real scheduler does not share its core with the workers.
    for stand_in in (draw_binaries, select_binaries, hand_on, evolve_shells, save_tallies):
        setattr(tasks, stand_in.__name__, stand_in)
    graph._apply, tasks.slept = _apply, slept

    async def serve() -> None:
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        workers = [await Worker(address, nthreads=THREADS_EACH, **local) for _ in range(count)]
        await workers[0].finished()

    with dask.config.set(calm_settings()):
        asyncio.run(serve())


def simulate(client: Client, out: Path) -> tuple[float, float]:
    """The wall time, and the CPU time of the client with its scheduler."""
    ensemble = checked_ensemble("paper", STUDY, None)
    sizes = {one: first_sizes(one, ensemble.study.population) for one in ensemble.populations}
    layout, launch = Layout(ensemble, RunFolder(out)), Launch(client=client)
    with Simulation(layout, launch, print, report=False, quiet=True) as simulation:
        for population, own in sizes.items():
            simulation.inventory.name_pieces(population, own, np.zeros_like(population.halos.times))
        simulation.start_workers()
        began, cpu = time.perf_counter(), time.process_time()
        simulation.draw_and_evolve(sizes)
        print({stage: round(seconds, 1) for stage, seconds in simulation.seconds.items()})
        for population in sizes:
            simulation.inventory.tallies(population)
        simulation.inventory.checksums()
        return time.perf_counter() - began, time.process_time() - cpu


def main(threads: int = 500) -> None:
    with tempfile.TemporaryDirectory() as out, ExitStack() as stack:
        stack.enter_context(dask.config.set(calm_settings()))
        own = start_scheduler(stack, {"host": "127.0.0.1"}, Dashboard("127.0.0.1", 0), Security())
        count = threads // THREADS_EACH
        hosts = [
            multiprocessing.get_context("spawn").Process(
                target=host_workers, args=(own.address, len(range(k, count, HOSTS)))
            )
            for k in range(min(HOSTS, count))
        ]
        for host in hosts:
            host.start()
            stack.callback(host.kill)
        own.client.wait_for_workers(count, timeout=300)
        wall, cpu = simulate(own.client, Path(out))
        by_host = dict(own.client.run(lambda: (os.getpid(), tasks.slept())).values())
        sleeps = [sleep for listed in by_host.values() for sleep in listed]
        host_cpu = sum(sum(psutil.Process(host.pid).cpu_times()[:2]) for host in hosts)
        done = own.client.cluster.scheduler.n_tasks
    starts, lengths = np.transpose(sleeps)
    busy, moments = lengths.sum(), starts.min() + np.arange(1, wall, 2)[:, None]
    print("busy threads every 2 s:", *((starts <= moments) & (moments < starts + lengths)).sum(1))
    report("CPU of the processes that hold the workers, s", host_cpu)
    report(f"simulated: {threads} threads, wall time, s", wall)
    report("simulated: share of that time that they were busy, %", 100 * busy / threads / wall, 80)
    report("tasks", done)
    report("client and scheduler, CPU ms a task", 1e3 * cpu / done)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
