"""A population's sample of binaries, and how its rows are cut into units of work.

A chunk is what Zarr reads at once, a segment the chunks that share a file, a block the chunks that
one task evolves, and a piece the blocks whose tally is saved together, for each shell.
"""

from dataclasses import dataclass
from itertools import pairwise

from pbhdask.kernels.sampling import Distribution
from pbhdask.physics.constants import Array
from pbhdask.store.population import CHUNK_ROWS, chunk_count

FIRST_PIECE_ROWS = 2**14
# Where mergers are rare, a row in a dense shell is costly, and such shells hold little mass.
_FEWEST_ROWS = 2**10
# A large sample has files of many chunks, and about this many pieces a shell.
_LARGE_SAMPLE, _SEGMENT_CHUNKS, _WANTED_PIECES = 2**28, 32, 16
# All the blocks of a piece may be in one worker's memory.
_MOST_PIECE_BLOCKS = 32


def segment_chunks(size: int) -> int:
    return _SEGMENT_CHUNKS if size >= _LARGE_SAMPLE else 1


def piece_blocks(size: int, block_chunks: int) -> int:
    wanted = chunk_count(size) // (block_chunks * _WANTED_PIECES)
    return min(max(1 << wanted.bit_length(), 2), _MOST_PIECE_BLOCKS)


@dataclass(frozen=True, eq=False)
class Sample:
    """Times are ages of the universe, in Myr."""

    columns: tuple[str, ...]
    distribution: Distribution | None
    """None if the population is imported."""
    weighted: bool
    fixed_rows: int | None
    """None for a sample that grows, by whole chunks, as shells ask for more."""
    block_chunks: int
    pbh_mass: float
    mass_edges: Array
    """Cells in which an imported population's masses are counted; otherwise empty."""
    born: float
    start: float
    end: float
    horizon: float
    """The shells evolve the binaries that would merge alone between `start` and this."""
    segment_chunks: int = 1
    piece_blocks: int = 2
    rare_mergers: bool = False
    """As the model of encounters says."""

    @property
    def rows_by_mass(self) -> bool:
        """Whether each shell gets rows in proportion to its mass."""
        return self.weighted and self.rare_mergers

    def chunk_rows(self, chunk: int) -> int:
        return min(CHUNK_ROWS, (self.fixed_rows or 2**62) - chunk * CHUNK_ROWS)

    def segments(self, start: int, stop: int) -> range:
        """Those that hold these rows."""
        rows = self.segment_chunks * CHUNK_ROWS
        return range(start // rows, -(-stop // rows))

    def chunks_of(self, segment: int) -> range:
        first = segment * self.segment_chunks
        return range(first, min(first + self.segment_chunks, chunk_count(self.fixed_rows or 2**62)))

    def segment_rows(self, segment: int) -> int:
        return sum(map(self.chunk_rows, self.chunks_of(segment)))

    def blocks(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The first and the last row of each block of a piece."""
        return list(pairwise([*range(start, stop, self.block_chunks * CHUNK_ROWS), stop]))

    @property
    def piece_rows(self) -> int:
        return self.piece_blocks * self.block_chunks * CHUNK_ROWS

    @property
    def kept_rows(self) -> int:
        """Individual mergers are kept from the first rows only, which bounds their size."""
        return CHUNK_ROWS if self.weighted else 2**23

    def piece_end(self, start: int) -> int:
        """Where the piece that starts at this row ends. Fixed ends let a larger run reuse it."""
        if self.fixed_rows or start >= self.piece_rows:
            return start + self.piece_rows
        if start == 0 and self.rows_by_mass:
            return _FEWEST_ROWS
        if start == 0:
            return FIRST_PIECE_ROWS if self.weighted else CHUNK_ROWS
        return start * (4 if start < CHUNK_ROWS else 2)

    def ranges(self, size: int) -> list[tuple[int, int]]:
        """The pieces that cover the first `size` rows."""
        ends = [0]
        while ends[-1] < size:
            ends.append(min(self.piece_end(ends[-1]), size))
        return list(pairwise(ends))
