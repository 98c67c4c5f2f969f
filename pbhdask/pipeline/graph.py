"""The Dask graph. A large study is cut into subgraphs, so that the scheduler never holds it all.

No task's name holds the word "binaries": Dask takes it for a hash, and cuts the name there.
"""

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from pbhdask.model.sample import Sample
from pbhdask.pipeline import tasks
from pbhdask.pipeline.tasks import DRAW_SECONDS, TASK_SECONDS, PackedPieces, Piece, StoredSample

MOST_OUTPUTS = 500
# Shells are grouped until a study has about this many tasks, or each takes this long.
_WANTED_TASKS, _LONGEST_GROUP_SECONDS = 4000, 5.0


class Subgraph(NamedTuple):
    """A graph's outputs, the expected seconds of each, and the number of tasks behind them."""

    outputs: list[Delayed]
    seconds: list[float]
    tasks: int


def batches(items: Sequence, size: int) -> list[Sequence]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def draw_subgraphs(stored: StoredSample, segments: Sequence[int]) -> Iterator[Subgraph]:
    """An output for each segment."""
    for batch in batches(segments, MOST_OUTPUTS):
        drawn = da.map_blocks(
            partial(tasks.draw_block, stored, tuple(batch)),
            chunks=((1,) * len(batch),),
            name=f"draw-orbits-{uuid.uuid4().hex}",
            meta=np.empty(0, int),
        )
        seconds = [DRAW_SECONDS * stored.sample.segment_rows(segment) for segment in batch]
        yield Subgraph(list(drawn.to_delayed(optimize_graph=False)), seconds, len(batch))


def draw_tasks(stored: StoredSample, segments: Sequence[int]) -> dict[int, Delayed]:
    outputs = [task for one in draw_subgraphs(stored, segments) for task in one.outputs]
    return dict(zip(segments, outputs, strict=True))


def _apply(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def map_subgraph(name: str, function: Callable[[Any], Any], parts: Sequence[Sequence]) -> Subgraph:
    """An output for each part: the list of the function's results on its items."""
    name = f"{name}-{uuid.uuid4().hex}"
    layer: dict = {(name, k): (partial(_apply, function, part),) for k, part in enumerate(parts)}
    graph = HighLevelGraph.from_collections(name, layer)
    return Subgraph(
        [Delayed(key, graph, layer=name) for key in layer], [1.0] * len(parts), len(parts)
    )


def group_seconds(total_seconds: float) -> float:
    """How long a task should take. It follows from the study, never from the workers."""
    return min(total_seconds / _WANTED_TASKS, _LONGEST_GROUP_SECONDS)


def tapered(seconds: float, place: int, count: int) -> float:
    """The last of many ranges of rows get shorter tasks, so that workers end together."""
    return seconds / 3 if place >= count - count // 4 else seconds


def grouped(seconds: Sequence[float], wanted: float) -> list[list[int]]:
    """Runs of consecutive items, each of about equal cost, and near the wanted one."""
    count = max(round(sum(seconds) / max(wanted, 1e-9)), 1)
    middles = (np.cumsum(seconds) - np.array(seconds) / 2) / max(sum(seconds), 1e-300)
    groups = defaultdict(list)
    for item, middle in enumerate(middles):
        groups[int(middle * count)].append(item)
    return list(groups.values())


def spans(sample: Sample, pieces: Iterable[Piece], seconds: float) -> list[list[list[Piece]]]:
    """For each subgraph, its groups of pieces. A group takes about `seconds` on one block."""
    by_rows, result = defaultdict(list), []
    for piece in pieces:
        by_rows[piece.start, piece.stop].append(piece)
    for place, (rows, own) in enumerate(sorted(by_rows.items())):
        wanted = tapered(seconds, place, len(by_rows)) * len(sample.blocks(*rows))
        groups = [[own[k] for k in group] for group in grouped([p.seconds for p in own], wanted)]
        result += [list(batch) for batch in batches(groups, MOST_OUTPUTS)]
    return result


def segments_drawn_within(
    sample: Sample, parts: Sequence[Sequence[Sequence[Piece]]], undrawn: Iterable[int]
) -> list[list[int]]:
    """For each subgraph of `spans`, the segments that it may draw itself: no other reads them.

    That saves a large cluster from waiting for the last segment. A small sample is drawn first.
    """
    read = [sample.segments(groups[0][0].start, groups[0][0].stop) for groups in parts]
    readers = Counter(segment for own in read for segment in own)
    free = {k for k in undrawn if readers[k] == 1 and sample.segment_chunks > 1}
    return [[segment for segment in own if segment in free] for own in read]


def piece_seconds(pieces: Iterable[Piece]) -> float:
    return sum(piece.seconds + TASK_SECONDS for piece in pieces)


def _selected(
    stored: StoredSample, start: int, stop: int, token: str, drawn: Mapping[int, Delayed]
) -> da.Array:
    """The binaries to evolve: read and decoded once, for all the shells of a subgraph."""
    name, sample = f"select-orbits-{token}", stored.sample
    needed: list[Any] = []
    layer: dict = {}
    for k, rows in enumerate(sample.blocks(start, stop)):
        first = [drawn[segment] for segment in sample.segments(*rows) if segment in drawn]
        layer[name, 0, k] = (partial(tasks.select_binaries, stored, *rows), *(x.key for x in first))
        needed += first
    sizes = ((1 + len(sample.columns),), (np.nan,) * len(layer))
    return da.Array(HighLevelGraph.from_collections(name, layer, needed), name, sizes, np.float32)


def _shares_one_job(blocks: int) -> bool:
    return blocks <= 2


def _jobs(job: tasks.Job, selected: Any, name: str) -> da.Array:
    """The shells' tables, as an array with a block for each group or one block for all.

    The one block waits for the binaries. Otherwise Dask takes the first of them through all the
    shells before it reads the next, and a short run would save no piece until its end.
    """
    layer: dict
    if _shares_one_job(selected.numblocks[1]):
        layer = {(name, 0, 0, 0): (partial(tasks.hand_on, job), *selected.__dask_keys__()[0])}
        graph = HighLevelGraph.from_collections(name, layer, [selected])
    else:
        jobs = {k: tasks.Job(job.columns, {k: PackedPieces(own)}) for k, own in job.groups.items()}
        layer = {(name, k, 0, 0): (partial(tasks.hand_on, one),) for k, one in jobs.items()}
        graph = HighLevelGraph.from_collections(name, layer)
    return da.Array(graph, name, ((1,) * len(layer), (1,), (1,)), meta=np.empty((0, 0, 0), object))


def shell_subgraph(
    stored: StoredSample, groups: Sequence[Sequence[Piece]], drawn: Mapping[int, Delayed]
) -> Subgraph:
    """A delayed branch for each group of shells, over the same rows, which saves their tallies.

    `drawn` has the tasks of the segments that are not on disk yet. Each kind of task is one layer
    for all the shells: a layer for each would take minutes.
    """
    token, first = uuid.uuid4().hex, groups[0][0]
    selected = _selected(stored, first.start, first.stop, token, drawn)
    blocks, job = selected.numblocks[1], tasks.Job(stored.sample.columns, dict(enumerate(groups)))
    jobs = _jobs(job, selected, f"shell-tables-{token}")
    is_shared = jobs.numblocks[0] == 1
    tallies = selected.map_blocks(
        tasks.evolve_shells if blocks > 1 else tasks.evolve_and_save,
        jobs.to_delayed(optimize_graph=False).item() if is_shared else jobs,
        new_axis=0 if is_shared else None,
        chunks=((1,) * len(groups), (1,), (1,) * blocks),
        name=f"evolve-shell-{token}",
        meta=np.empty((0, 0, 0), object),
    )
    if blocks == 1:
        branches = list(tallies.to_delayed(optimize_graph=False).flat)
    else:
        name = f"save-tally-{token}"
        saves: dict = {
            (name, k): (partial(tasks.save_tallies, [piece.path for piece in group]), *keys)
            for k, (group, (keys,)) in enumerate(zip(groups, tallies.__dask_keys__(), strict=True))
        }
        graph = HighLevelGraph.from_collections(name, saves, [tallies])
        branches = [Delayed(key, graph, layer=name) for key in saves]
    count = task_count(blocks, len(groups)) + len(drawn)
    return Subgraph(branches, list(map(piece_seconds, groups)), count)


def task_count(blocks: int, groups: int) -> int:
    jobs, saves = 1 if _shares_one_job(blocks) else groups, groups if blocks > 1 else 0
    return blocks + jobs + groups * blocks + saves
