"""Populations of binaries as Zarr groups of chunked columns.

The columns are `a` and `j`, and `m1` >= `m2` and `weight` where they vary. A checksum codec
and a NaN fill make a flipped bit or a lost chunk an error instead of a wrong binary.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from pbhdask.errors import InputError, RunError
from pbhdask.physics.constants import Array
from pbhdask.store.sealed import FORMAT_VERSION, check_format, write_atomically

CHUNK_ROWS = 2**18
UNITS = {"a": "pc", "j": "1", "m1": "Msun", "m2": "Msun", "weight": "1"}


@dataclass(frozen=True)
class Imported:
    """What a study must know of an imported population without reading its rows."""

    rows: int
    columns: tuple[str, ...]
    total_weight: float
    redshift: float
    """When the orbits are as given: 12 or earlier."""
    digest: str
    """SHA-256 of the stored values and of the options that they were imported with."""
    mean_mass: float | None = None
    """The weighted mean of (m1 + m2) / 2, where masses are given."""
    lightest: float | None = None
    heaviest: float | None = None
    fluctuations: bool | None = None
    """Whether the orbits include the torque of matter fluctuations; None if nobody said."""


def chunk_count(rows: int) -> int:
    return -(-rows // CHUNK_ROWS)


def write_layout(
    path: Path,
    columns: Iterable[str],
    rows: int,
    imported: Imported | None = None,
    segment_chunks: int = 1,
) -> None:
    """Write the metadata anew for this many rows, and leave any chunks as they are.

    A segment is the chunks that share a file: with several, Zarr calls it a shard.
    """
    attributes = {"format_version": FORMAT_VERSION} | ({} if imported is None else asdict(imported))
    # In memory, since Zarr makes new metadata through hard links, which some file systems lack.
    files: dict[str, Any] = {}
    group = zarr.create_group(MemoryStore(files), attributes=attributes)
    for name in columns:
        group.create_array(
            name,
            shape=(rows,),
            chunks=(CHUNK_ROWS,),
            shards=(segment_chunks * CHUNK_ROWS,) if segment_chunks > 1 else None,
            dtype="float64",
            fill_value=np.nan,
            compressors=Crc32cCodec(),
            dimension_names=("binary",),
            attributes={"units": UNITS[name]},
        )
    for name, content in files.items():
        write_atomically(path / name, content.to_bytes())


def column_file(path: Path, column: str, segment: int) -> Path:
    return path / column / "c" / str(segment)


def metadata_files(path: Path, columns: Iterable[str]) -> list[Path]:
    return [path / "zarr.json", *(path / name / "zarr.json" for name in columns)]


def _segment_rows(array: Any) -> int:
    return (array.shards or array.chunks)[0]


@contextmanager
def _reading(path: Path, file: Path) -> Iterator[None]:
    """Blame any failure on this file of the population at `path`."""
    try:
        yield
    except Exception as error:  # Each codec and the metadata parser raise their own kinds.
        remedy = "run the same command again to redo it"
        with suppress(InputError):  # Only an imported population has a summary.
            describe_imported(path)
            remedy = "import the population again"
        raise RunError(f"{file} is missing or damaged: {remedy}") from error


def _open_column(path: Path, column: str) -> Any:
    with _reading(path, path / column / "zarr.json"):
        return zarr.open_array(path / column, mode="r")


def write_segment(path: Path, column: str, segment: int, values: Array) -> None:
    """Write one whole segment of a column, or the last and shorter one."""
    # In memory, since Zarr would first read what a short segment replaces, and fail on damage.
    metadata = path / column / "zarr.json"
    with _reading(path, metadata):
        files = {metadata.name: cpu.Buffer.from_bytes(metadata.read_bytes())}
        array = zarr.open_array(MemoryStore(files), mode="r+")  # type: ignore[arg-type]
    first = segment * _segment_rows(array)
    array[first : first + _segment_rows(array)] = values
    write_atomically(column_file(path, column, segment), files[f"c/{segment}"].to_bytes())


def write_chunk(path: Path, chunk: int, columns: Mapping[str, Array]) -> None:
    """For a population whose segments are single chunks."""
    for name, values in columns.items():
        write_segment(path, name, chunk, values)


def _read_column(path: Path, column: str, chunk: int) -> Array:
    array = _open_column(path, column)
    with _reading(path, column_file(path, column, chunk * CHUNK_ROWS // _segment_rows(array))):
        values = np.asarray(array[chunk * CHUNK_ROWS : (chunk + 1) * CHUNK_ROWS])
        if np.isnan(values).any():
            raise ValueError("a lost chunk reads as the fill value")
    return values


def read_chunk(path: Path, chunk: int, columns: Iterable[str]) -> dict[str, Array]:
    """One chunk of each column. Raises RunError with the name of a damaged file."""
    return {name: _read_column(path, name, chunk) for name in columns}


def describe_imported(path: Path) -> Imported:
    """The summary that `pbhdask import` stored."""
    if not path.exists():
        raise InputError(f"population.source: {path} does not exist")
    try:
        attributes: dict = dict(zarr.open_group(path, mode="r").attrs)
        version = attributes.pop("format_version")
        attributes["columns"] = tuple(attributes["columns"])
        summary = Imported(**attributes)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is not a whole population: make it with `pbhdask import`"
        ) from error
    check_format(version, path)
    return summary


def stored_rows(path: Path) -> int:
    return _open_column(path, "a").shape[0]
