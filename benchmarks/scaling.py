"""Ten times the population, and the plan and the memory of the largest study."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import measure, report, run, warm_up

from pbhdask.api.runner import checked_ensemble
from pbhdask.pipeline import graph, tasks
from pbhdask.pipeline.inventory import Inventory, write_layout
from pbhdask.pipeline.layout import Layout
from pbhdask.pipeline.plan import plan
from pbhdask.rates.allocation import first_sizes
from pbhdask.store.folder import RunFolder

LARGEST = checked_ensemble("paper", {"population.size": 4e9, "pbh.masses": [10, 30]}, None)
SIZES = {one: first_sizes(one, LARGEST.study.population) for one in LARGEST.populations}


def work_as_a_worker(out: Path) -> None:
    """One task of each kind, while holding the most blocks and tallies that a worker can have."""
    inventory, population = Inventory(Layout(LARGEST, RunFolder(out))), LARGEST.populations[1]
    for one, sizes in SIZES.items():
        pieces = inventory.name_pieces(one, sizes, np.zeros_like(one.halos.times))
    stored = inventory.layout.stored[population]
    (groups,) = graph.spans(stored.sample, [own[0] for own in pieces], inventory.task_seconds())
    blocks = stored.sample.blocks(0, groups[0][0].stop)
    write_layout(stored, SIZES[population][0])
    marks = [time.process_time()]
    tasks.draw_binaries(stored, 0)
    marks.append(time.process_time())
    selected = tasks.select_binaries(stored, *blocks[0])
    marks.append(time.process_time())
    job = tasks.hand_on(tasks.Job(stored.sample.columns, dict(enumerate(groups))))
    tasks.evolve_shells(selected, job, (0,))
    marks.append(time.process_time())
    # Two subgraphs can overlap on one worker.
    held = [selected.copy() for _ in range(2 * len(blocks))]
    held += [np.ones(37_000 * len(groups[0]) // 8) for _ in blocks]
    tasks.save_tallies(
        [piece.path for piece in groups[0]], tasks.evolve_shells(selected[:, :9], job, (0,))
    )
    (out / "seconds").write_text(" ".join(map(str, np.diff(marks))))


def largest_study() -> None:
    planned = plan(LARGEST, SIZES)
    report("4e9 binaries and 2 masses: planned tasks", planned.tasks)
    report("planned work a task, s", planned.core_seconds / planned.tasks, least=1)
    report("planned files", planned.files, most=20_000)
    with tempfile.TemporaryDirectory() as out:
        usage = measure(__file__, out)
        seconds = map(float, Path(out, "seconds").read_text().split())
    for name, value in zip(("draws", "selects", "evolves"), seconds, strict=True):
        report(f"CPU of a task that {name}, s", value)
    report("memory of a worker, at most, MiB", usage.memory, most=1024)


def main() -> None:
    warm_up()
    largest_study()
    small, large = (run("paper", f"population.size={size}") for size in (5e6, 5e7))
    report("ten times the binaries, CPU", large.usage.cpu / small.usage.cpu, most=11)
    memory = large.usage.worker_memory / small.usage.worker_memory
    report("ten times the binaries, memory of a worker", memory, most=1.3)


if __name__ == "__main__":
    work_as_a_worker(Path(sys.argv[1])) if sys.argv[1:] else main()
