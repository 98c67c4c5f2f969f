"""The Dask graphs. A large study is cut into waves, so that the scheduler never holds it all.

No task's name holds the word "binaries": Dask takes it for a hash, and cuts the name there.
"""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask import delayed
from dask.delayed import Delayed

from pbhdask.pipeline import tasks
from pbhdask.pipeline.cost import DRAW_SECONDS
from pbhdask.pipeline.work import Conditions, Piece, Sample
from pbhdask.store.population import CHUNK_ROWS, chunk_count

BRANCHES_IN_WAVE = 500


class Wave(NamedTuple):
    """A graph's outputs, the expected seconds of each, and the number of tasks behind them."""

    outputs: list[Delayed]
    seconds: list[float]
    tasks: int


def batches(items: Sequence, size: int) -> list[Sequence]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def population_waves(sample: Sample, chunks: Sequence[int]) -> Iterator[Wave]:
    for batch in batches(chunks, BRANCHES_IN_WAVE):
        token = uuid.uuid4().hex
        numbers = da.from_array(np.array(batch), chunks=1, name=f"number-chunks-{token}")
        drawn = numbers.map_blocks(
            tasks.draw_binaries, sample, name=f"draw-orbits-{token}", meta=np.empty(0, int)
        )
        outputs = list(drawn.to_delayed(optimize_graph=False))
        yield Wave(outputs, [DRAW_SECONDS * sample.chunk_rows(k) for k in batch], 2 * len(batch))


def blocks_of(sample: Sample, start: int, stop: int) -> list[Sequence[int]]:
    """The chunks of each block of these rows."""
    return batches(range(start // CHUNK_ROWS, chunk_count(stop)), sample.block_chunks)


def _selected(sample: Sample, start: int, stop: int, token: str) -> da.Array:
    """The binaries to evolve: read and decoded once, for all the shells of a wave."""
    select, join = delayed(tasks.select_binaries), delayed(tasks.join_binaries)
    blocks = []
    for chunks in blocks_of(sample, start, stop):
        parts = [
            select(chunk, sample, start, stop, dask_key_name=(f"select-orbits-{token}", chunk))
            for chunk in chunks
        ]
        joined = join(*parts, dask_key_name=(f"join-orbits-{token}", chunks[0]))
        shape = (1 + len(sample.columns), np.nan)
        blocks.append(
            da.from_delayed(joined, shape, float, name=f"orbit-block-{token}{chunks[0]:x}")
        )
    return da.concatenate(blocks, axis=1, allow_unknown_chunksizes=True)


def shell_wave(sample: Sample, conditions: Conditions, pieces: Sequence[Piece]) -> Wave:
    """One delayed branch for each shell, over the same rows."""
    token, start, stop = uuid.uuid4().hex, pieces[0].start, pieces[0].stop
    selected = _selected(sample, start, stop, token)
    job = delayed((sample, conditions, pieces), name=f"shell-tables-{token}", traverse=False)
    blocks = selected.numblocks[1]
    # Mapping over shells and blocks at once makes one layer, where a map a shell makes hundreds.
    tallies = selected.map_blocks(
        tasks.evolve_shell if blocks > 1 else tasks.evolve_and_save,
        job,
        new_axis=0,
        chunks=((1,) * len(pieces), (1,), (1,) * blocks),
        name=f"evolve-shell-{token}",
        meta=np.empty((0, 0, 0), object),
    ).to_delayed(optimize_graph=False)
    save = delayed(tasks.save_tally)
    branches = [
        save(piece.path, *tallies[k, 0], dask_key_name=(f"save-tally-{token}", k))
        if blocks > 1
        else tallies[k, 0, 0]
        for k, piece in enumerate(pieces)
    ]
    seconds = [piece.seconds for piece in pieces]
    return Wave(branches, seconds, wave_tasks(sample, start, stop, len(pieces)))


def wave_tasks(sample: Sample, start: int, stop: int, branches: int) -> int:
    blocks = blocks_of(sample, start, stop)
    return (
        1 + sum(len(chunks) + 3 for chunks in blocks) + branches * (len(blocks) + (len(blocks) > 1))
    )


def group_into_waves(pieces: Sequence[Piece]) -> list[Sequence[Piece]]:
    by_rows = defaultdict(list)
    for piece in pieces:
        by_rows[piece.start, piece.stop].append(piece)
    return [wave for rows in sorted(by_rows) for wave in batches(by_rows[rows], BRANCHES_IN_WAVE)]
