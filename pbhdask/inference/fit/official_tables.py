"""What the collaborations' files of samples and of injections share: large tables in HDF5."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.array_table import open_root
from pbhdask.tables.text import reading

MOST_ROWS = 50_000_000
_CHUNK_ROWS = 2**15

Rows = dict[str, np.ndarray]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Any failure to read, also in the body of the `with`, becomes one line."""
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}")
    with reading(path, "HDF5"), ExitStack() as stack:
        try:
            root = open_root(stack, path, "HDF5")
        except OSError as error:
            if error.errno:
                raise
            raise InputError(f"{path} is not HDF5, or is cut short: download it again") from None
        yield root


class Columns:
    """One dataset of records, or a group with a dataset for each column."""

    def __init__(self, path: Path, node: h5py.Group | h5py.Dataset) -> None:
        self.path, self._node = path, node
        self.names = tuple(node if isinstance(node, h5py.Group) else node.dtype.names or ())

    def length(self, names: Sequence[str]) -> int:
        if missing := [name for name in names if name not in self.names]:
            raise InputError(
                f"{self.path} lacks {', '.join(missing)}: give a file as it was released"
            )
        node = self._node
        shapes = {node[x].shape for x in names} if isinstance(node, h5py.Group) else {node.shape}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
            raise InputError(f"{self.path} has columns that are not lists of one length")
        if shape[0] > MOST_ROWS:
            raise InputError(f"{self.path} has {shape[0]:,} rows, and the limit is {MOST_ROWS:,}")
        return shape[0]

    def chunks(self, names: Sequence[str]) -> Iterator[Rows]:
        for start in range(0, self.length(names), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            if isinstance(self._node, h5py.Group):
                yield {name: self._node[name][rows] for name in names}
            else:
                records = self._node.fields(list(names))[rows]
                yield {name: records[name] for name in names}


def chosen(rows: Rows, which: np.ndarray, names: Sequence[str]) -> Rows:
    return {name: rows[name][which].astype(float) for name in names}


def effective_spin(m1: Array, m2: Array, along_1: Array, along_2: Array) -> Array:
    """chi_eff = (m1 s1 + m2 s2) / (m1 + m2), from the spins along the orbit's axis."""
    return (m1 * along_1 + m2 * along_2) / (m1 + m2)
