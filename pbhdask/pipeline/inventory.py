"""What a run needs, which of that its folder has, and reading it back."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, compress
from pathlib import Path
from typing import Any

from pbhdask.cluster.workers import Workers
from pbhdask.model.populations import Population
from pbhdask.physics.constants import Array
from pbhdask.pipeline import graph, tasks
from pbhdask.pipeline.execute import execute
from pbhdask.pipeline.layout import Layout, listing
from pbhdask.pipeline.tasks import Piece, StoredSample
from pbhdask.store import population as zarr_population
from pbhdask.store.sealed import arrays_are_whole, writing_to

# The client reads files itself for up to about this long, and leaves more to the workers.
MOST_CLIENT_SECONDS = 2.0
_READING_TASK_SECONDS, _MOST_READING_TASKS = 0.2, 400
_TALLY_SECONDS, _VALUE_SECONDS = 1e-3, 1e-8


class Inventory:
    """It never starts a cluster. Long reads go to `workers`, once the caller has set them."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.workers: Workers | None = None
        self._checked: set[Path] = set()
        self._segments: dict[Population, range] = {}
        self._pieces: dict[Population, list[list[Piece]]] = {}

    def _read(
        self, function: Callable[[Any], Any], items: Sequence, seconds: Sequence[float]
    ) -> list[Any]:
        """The function's result for each item. `seconds` is what reading each one takes."""
        if self.workers is None or not items or sum(seconds) <= MOST_CLIENT_SECONDS:
            return [function(item) for item in items]
        wanted = max(sum(seconds) / _MOST_READING_TASKS, _READING_TASK_SECONDS)
        parts = [[items[k] for k in group] for group in graph.grouped(seconds, wanted)]
        subgraph = graph.map_subgraph("read-files", function, parts)
        return list(chain.from_iterable(execute(self.workers, [subgraph], gather=True)))

    def _missing(
        self, paths: Sequence[Path], is_whole: Callable, items: Sequence, seconds: Sequence[float]
    ) -> list[int]:
        """The places of the paths not checked before that are absent, or whose item is damaged."""
        fresh = [k for k, path in enumerate(paths) if path not in self._checked]
        self._checked.update(paths)
        names = {folder: listing(folder) for folder in {paths[k].parent for k in fresh}}
        present = [k for k in fresh if paths[k].name in names[paths[k].parent]]
        whole = self._read(is_whole, [items[k] for k in present], [seconds[k] for k in present])
        return sorted(set(fresh).difference(compress(present, whole)))

    def is_long_to_read(self) -> bool:
        """Whether checking a population, or all the files named so far, is work for a cluster."""
        checks = [
            sum(_segment_seconds(self.layout.stored[population], k) for k in segments)
            for population, segments in self._segments.items()
        ]
        return max([sum(self._file_seconds().values()), *checks]) > MOST_CLIENT_SECONDS

    def name_segments(self, population: Population, sizes: list[int]) -> None:
        """The run needs the segments of these rows from now on."""
        self._segments[population] = self.layout.stored[population].sample.segments(0, max(sizes))

    def missing_segments(self, population: Population) -> list[int]:
        stored, segments = self.layout.stored[population], self._segments[population]
        paths = [stored.sums_path(segment) for segment in segments]
        seconds = [_segment_seconds(stored, segment) for segment in segments]
        # Segments count from 0, so their places are their numbers.
        return self._missing(paths, partial(tasks.segment_is_whole, stored), segments, seconds)

    def missing_pieces(self, population: Population) -> list[Piece]:
        pieces = list(chain.from_iterable(self._pieces[population]))
        paths, seconds = [piece.path for piece in pieces], [_TALLY_SECONDS] * len(pieces)
        return [pieces[k] for k in self._missing(paths, arrays_are_whole, paths, seconds)]

    def name_pieces(
        self, population: Population, sizes: list[int], merged: Array
    ) -> list[list[Piece]]:
        """Each shell's pieces, which the run needs from now on."""
        self._pieces[population] = self.layout.pieces(population, sizes, merged)
        return self._pieces[population]

    def task_seconds(self) -> float:
        """How long a task should take, by all the pieces that have been named."""
        pieces = chain.from_iterable(chain.from_iterable(self._pieces.values()))
        return graph.group_seconds(sum(piece.seconds for piece in pieces))

    def isolated_sums(self, population: Population) -> tasks.Sums:
        """What the stored sample does if left alone, as fractions of formed binaries."""
        stored, segments = self.layout.stored[population], self._segments[population]
        paths = graph.batches([stored.sums_path(segment) for segment in segments], 64)
        # Counted by chunks, so that a large sample's files go to the workers: they would sit idle
        # while the client opened hundreds for each population in turn.
        seconds = [_TALLY_SECONDS * len(own) * stored.sample.segment_chunks for own in paths]
        total = tasks.add_sums(self._read(tasks.load_sum, paths, seconds))
        scale = population.fraction_per_weight(sum(map(stored.sample.segment_rows, segments)))
        return {name: scale * sums for name, sums in total.items()}

    def tallies(self, population: Population) -> list[tasks.Sums]:
        """Each shell's tally."""
        paths = [[piece.path for piece in own] for own in self._pieces[population]]
        return self._read(tasks.load_sum, paths, [_TALLY_SECONDS * len(own) for own in paths])

    def chunks(self, population: Population, size: int) -> Iterator[dict[str, Array]]:
        stored = self.layout.stored[population]
        for chunk in range(zarr_population.chunk_count(size)):
            yield zarr_population.read_chunk(stored.path, chunk, stored.sample.columns)

    def tally_files(self) -> Iterator[Path]:
        for population, segments in self._segments.items():
            yield from map(self.layout.stored[population].sums_path, segments)
            yield from (piece.path for own in self._pieces.get(population, []) for piece in own)

    def _file_seconds(self) -> dict[Path, float]:
        """Every file of ours that the cube rests on, with the time that reading it takes."""
        seconds = dict.fromkeys(self.tally_files(), _TALLY_SECONDS)
        for population, segments in self._segments.items():
            stored = self.layout.stored[population]
            if stored.sample.distribution is not None:
                metadata = zarr_population.metadata_files(stored.path, stored.sample.columns)
                seconds |= dict.fromkeys(metadata, _TALLY_SECONDS)
                for k in segments:
                    seconds |= dict.fromkeys(stored.column_paths(k), _column_seconds(stored, k))
        return seconds

    def checksums(self) -> dict[Path, int | None]:
        seconds = self._file_seconds()
        found = self._read(tasks.checksum_of_written, list(seconds), list(seconds.values()))
        return dict(zip(seconds, found, strict=True))


def _column_seconds(stored: StoredSample, segment: int) -> float:
    return _VALUE_SECONDS * stored.sample.segment_rows(segment)


def _segment_seconds(stored: StoredSample, segment: int) -> float:
    return len(stored.sample.columns) * _column_seconds(stored, segment)


def write_layout(stored: StoredSample, size: int) -> None:
    """The metadata of a drawn population, whose arrays hold whole segments."""
    sample = stored.sample
    if sample.distribution is not None:
        rows = sum(map(sample.segment_rows, sample.segments(0, size)))
        with writing_to(stored.path):
            zarr_population.write_layout(
                stored.path, sample.columns, rows, segment_chunks=sample.segment_chunks
            )
