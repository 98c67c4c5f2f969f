"""The units of work, in forms light enough to send to a worker, and what workers do with them.

A task writes each file whole or not at all, so any can be repeated.
"""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from distributed.protocol import pickle

from pbhdask.errors import RunError
from pbhdask.kernels import sampling
from pbhdask.kernels.infall import Block
from pbhdask.kernels.shell import ShellInputs, tally_shell
from pbhdask.model import isolated_sums
from pbhdask.model.sample import Sample
from pbhdask.physics.constants import Array, Values
from pbhdask.store import population
from pbhdask.store.folder import checksum
from pbhdask.store.latency import wait_for_files, when_visible
from pbhdask.store.sealed import arrays_are_whole, load_arrays, save_arrays, writing_to

# Rough costs on one core, for sizing tasks and for the time left. No result depends on them.
DRAW_SECONDS = 2e-7
SELECT_SECONDS = 6e-8
TASK_SECONDS = 3e-3
Sums = dict[str, Array]
_DRAWN = ("a", "j", "m1", "m2", "weight")
_compiled: set[type] = set()


@dataclass(frozen=True, eq=False)
class StoredSample:
    """A sample on disk. A segment is the rows that share a file, in each column."""

    sample: Sample
    path: Path
    sums_folder: Path
    sums_prefix: str = "sums"

    def sums_path(self, segment: int) -> Path:
        """The file of what a segment's binaries do if left alone."""
        return self.sums_folder / f"{self.sums_prefix}-{segment}.npz"

    def column_paths(self, segment: int) -> list[Path]:
        """None for an imported population, which is not the run's to make or to vouch for."""
        if self.sample.distribution is None:
            return []
        return [population.column_file(self.path, name, segment) for name in self.sample.columns]


class Piece(NamedTuple):
    """Rows of a population in one shell, and the file for their tally."""

    halo_mass: float
    shell: int
    inputs: ShellInputs
    start: int
    stop: int
    path: Path
    seconds: float
    """The expected cost."""
    kept_rows: int
    """Individual mergers are kept below this row."""


class PackedPieces:
    """Pieces as one string of bytes, which a scheduler passes on unopened.

    Dask would send each of their hundreds of small arrays as a frame of its own, at every hop.
    """

    def __init__(self, pieces: Iterable[Piece]) -> None:
        self._packed = pickle.dumps(list(pieces))

    def __iter__(self) -> Iterator[Piece]:
        return iter(pickle.loads(self._packed))


class Job(NamedTuple):
    """Groups of pieces over the same rows, by their number. One task takes a group and a block."""

    columns: tuple[str, ...]
    groups: Mapping[int, Iterable[Piece]]


def _chunk(stored: StoredSample, chunk: int) -> dict[str, Array]:
    sample = stored.sample
    if sample.distribution is None:
        return population.read_chunk(stored.path, chunk, sample.columns)
    drawn = np.empty((len(_DRAWN), sample.chunk_rows(chunk)))
    draw = sampling.draw_weighted if sample.weighted else sampling.draw_plain
    draw(sample.distribution, chunk * population.CHUNK_ROWS, drawn)
    return {name: drawn[_DRAWN.index(name)].copy() for name in sample.columns}


def draw_binaries(stored: StoredSample, segment: int) -> None:
    """Draw and store one segment, or read an imported one, and save what it does if left alone."""
    sample = stored.sample
    wait_for_files(population.metadata_files(stored.path, sample.columns))
    chunks = {chunk: _chunk(stored, chunk) for chunk in sample.chunks_of(segment)}
    sums = [isolated_sums.sum_chunk(sample, *item) for item in chunks.items()]
    for name in sample.columns if sample.distribution is not None else ():
        values = np.concatenate([columns.pop(name) for columns in chunks.values()])
        with writing_to(stored.path):
            population.write_segment(stored.path, name, segment, values)
    save_arrays(stored.sums_path(segment), add_sums(sums))


def draw_block(stored: StoredSample, segments: Sequence[int], block_id: tuple[int]) -> Array:
    """For `map_blocks`, over an array with a block for each segment."""
    draw_binaries(stored, segments[block_id[0]])
    return np.array(block_id)


def select_binaries(stored: StoredSample, start: int, stop: int, *_drawn: Any) -> Array:
    """The binaries of a block of rows that the shells will evolve."""
    sample, parts = stored.sample, []
    wait_for_files(population.metadata_files(stored.path, sample.columns))
    wait_for_files(path for k in sample.segments(start, stop) for path in stored.column_paths(k))
    for chunk in range(start // population.CHUNK_ROWS, population.chunk_count(stop)):
        columns = population.read_chunk(stored.path, chunk, sample.columns)
        first = chunk * population.CHUNK_ROWS
        part = slice(max(start - first, 0), stop - first)
        columns = {name: values[part] for name, values in columns.items()}
        alone = isolated_sums.times_within_horizon(sample, columns)
        chosen = np.flatnonzero(isolated_sums.is_evolved(sample, alone))
        parts.append(pack(first + part.start + chosen, [x[chosen] for x in columns.values()]))
    return np.concatenate(parts, axis=1)


def pack(rows: Values, columns: Sequence[Array]) -> Values:
    """The bits of the row numbers, then the columns, in the kernel's single precision."""
    return np.vstack([rows.astype(np.uint32).view(np.float32), *columns], dtype=np.float32)


def unpack(selected: Array, names: Sequence[str]) -> Block:
    rows, *values = _writable(selected)
    columns, absent = dict(zip(names, values, strict=True)), np.empty(0, np.float32)
    return Block(rows.view(np.uint32), *(columns.get(name, absent) for name in Block._fields[1:]))


def _writable(value: Any) -> Any:
    """Arrays off the wire can be read-only, for which numba would compile everything again."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=("C", "W", "A"))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*map(_writable, value))
    return value


def _boxed(value: Any) -> Array:
    """Anything, as a block of a Dask array."""
    box = np.empty((1, 1, 1), dtype=object)
    box[0, 0, 0] = value
    return box


def hand_on(job: Job, *_blocks: Array) -> Array:
    return _boxed(job)


def evolve_piece(piece: Piece, block: Block) -> Sums | None:
    """The tally of one block in one shell; None if the piece is saved already."""
    if arrays_are_whole(piece.path):  # Dask repeats the finished tasks of a worker that it loses.
        return None
    inputs = _writable(piece.inputs)
    try:
        if type(inputs.evolver) not in _compiled:  # Compile outside the timed part.
            tally_shell(inputs, Block(*(column[:1] for column in block)))
            _compiled.add(type(inputs.evolver))
        began = time.perf_counter()
        sums = tally_shell(inputs, block, piece.kept_rows)
    except RunError as error:
        place = f"shell {piece.shell} of the {piece.halo_mass:g} Msun halo"
        raise RunError(f"{error} in {place}") from None
    if not inputs.evolver.exchanges:
        del sums["exchanged"]
    return sums | {"counts": np.insert(sums["counts"], 2, time.perf_counter() - began)}


def evolve_shells(selected: Array, boxed_job: Array, block_id: tuple[int, ...]) -> Array:
    """One block of binaries in each shell of a group."""
    job: Any = boxed_job.item()
    block = unpack(selected, job.columns)
    return _boxed([evolve_piece(piece, block) for piece in job.groups[block_id[0]]])


def add_sums(parts: Sequence[Sums]) -> Sums:
    """Combine in the order given, so that the sum is the same however the parts were run."""
    total = {name: sum(part[name] for part in parts) for name in parts[0] if name != "mergers"}
    if kept := [part["mergers"] for part in parts if "mergers" in part]:
        total["mergers"] = np.concatenate(kept, axis=1)
    return total  # type: ignore[return-value]


def save_tallies(paths: Sequence[Path], *blocks: Any) -> None:
    for path, parts in zip(
        paths, zip(*(block.item() for block in blocks), strict=True), strict=True
    ):
        if None not in parts:
            save_arrays(path, add_sums(parts))


def evolve_and_save(selected: Array, boxed_job: Array, block_id: tuple[int, ...]) -> Array:
    """Pieces of one block. A second task to save them would double the scheduler's work."""
    job: Any = boxed_job.item()
    paths = [piece.path for piece in job.groups[block_id[0]]]
    save_tallies(paths, evolve_shells(selected, boxed_job, block_id))
    return _boxed(None)


def load_sum(paths: Sequence[Path]) -> Sums:
    """The sum of sealed files, which another node may only just have written."""
    total = load_arrays(paths[0])
    for path in paths[1:]:
        total = add_sums([total, load_arrays(path)])
    return total


def checksum_of_written(path: Path) -> int:
    """Of a file that another node may only just have written."""
    found = when_visible(path, checksum)
    if found is None:
        raise RunError(f"{path} is missing: run the same command again to redo it")
    return found


def segment_is_whole(stored: StoredSample, segment: int) -> bool:
    if not arrays_are_whole(stored.sums_path(segment)):
        return False
    try:
        for chunk in stored.sample.chunks_of(segment):
            population.read_chunk(stored.path, chunk, stored.sample.columns)
    except RunError:
        if stored.sample.distribution is None:
            raise
        return False
    return True
