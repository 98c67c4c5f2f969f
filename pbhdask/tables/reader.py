"""The one way to open a user's table, in text, HDF5, Zarr or Parquet."""

from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.tables.table import Table
from pbhdask.tables.text import open_text, reading
from pbhdask.tables.text_table import TextTable

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_ZARR_FILES = ("zarr.json", ".zgroup", ".zarray")


def _kind(path: Path) -> str:
    """By content, since suffixes vary: .h5, .hdf5, .nc, .pq, .dat."""
    with reading(path):
        if path.is_dir():
            if not any((path / name).exists() for name in _ZARR_FILES):
                raise InputError(f"{path} is a folder, but not a Zarr store")
            return "Zarr"
        if path.exists() and not path.is_file():
            return "text"  # A pipe can be read only once.
        with path.open("rb") as file:
            head = file.read(4096)
    if any(head.startswith(_HDF5_MARK, offset) for offset in (0, 512, 1024, 2048)):
        return "HDF5"
    return "Parquet" if head.startswith(b"PAR1") else "text"


@contextmanager
def open_table(
    path: Path,
    names: Container[str],
    group: str | None = None,
    preferred: Sequence[str] | None = None,
) -> Iterator[Table]:
    """`names` are the headings to expect, as `Heading.name` spells them.

    Of several tables in a file, `group` is taken, or else the first of the `preferred` names.
    `preferred` is None where the user has no way to choose a group.
    """
    kind = _kind(path)
    if group is not None and kind not in ("HDF5", "Zarr"):
        raise InputError(f"--group is for HDF5 and Zarr, and {path} is {kind}")
    with ExitStack() as stack:
        if kind == "text":
            table: Table = TextTable(path, stack.enter_context(open_text(path)), names)
        else:
            from pbhdask.tables.array_table import ArrayTable, ParquetTable, find_group, open_root

            with reading(path, kind):
                if kind == "Parquet":
                    table = ParquetTable(stack, path)
                else:
                    root = open_root(stack, path, kind)
                    found = find_group(path, root, names, group, preferred)
                    table = ArrayTable(path, kind, root, *found)
        yield table
