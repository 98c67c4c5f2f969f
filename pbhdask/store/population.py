"""Populations of binaries as Zarr groups of chunked columns.

The columns are `a` and `j`, and `m1` >= `m2` and `weight` where they vary. A checksum codec
and a NaN fill make a flipped bit or a lost chunk an error instead of a wrong binary.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from pbhdask.errors import InputError, RunError
from pbhdask.physics.constants import Array
from pbhdask.store.format import FORMAT_VERSION, check_format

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
    """SHA-256 of the stored values and the redshift."""
    mean_mass: float | None = None
    """The weighted mean of (m1 + m2) / 2, where masses are given."""
    lightest: float | None = None
    heaviest: float | None = None


def chunk_count(rows: int) -> int:
    return -(-rows // CHUNK_ROWS)


def write_layout(
    path: Path, columns: Iterable[str], rows: int, imported: Imported | None = None
) -> None:
    """Write the metadata anew for this many rows, and leave any chunks as they are."""
    attributes = {"format_version": FORMAT_VERSION} | ({} if imported is None else asdict(imported))
    path.mkdir(parents=True, exist_ok=True)
    for metadata in [path / "zarr.json", *path.glob("*/zarr.json")]:
        metadata.unlink(missing_ok=True)
    group = zarr.create_group(path, attributes=attributes)
    for name in columns:
        group.create_array(
            name,
            shape=(rows,),
            chunks=(CHUNK_ROWS,),
            dtype="float64",
            fill_value=np.nan,
            compressors=Crc32cCodec(),
            dimension_names=("binary",),
            attributes={"units": UNITS[name]},
        )


def _chunk_file(path: Path, column: str, chunk: int) -> Path:
    return path / column / "c" / str(chunk)


def files(path: Path, columns: Iterable[str], chunks: range) -> Iterator[Path]:
    yield path / "zarr.json"
    for name in columns:
        yield path / name / "zarr.json"
        yield from (_chunk_file(path, name, chunk) for chunk in chunks)


def _rows_of(chunk: int) -> slice:
    return slice(chunk * CHUNK_ROWS, (chunk + 1) * CHUNK_ROWS)


def write_chunk(path: Path, chunk: int, columns: Mapping[str, Array]) -> None:
    """Write one whole chunk, or the last and shorter one, of each column."""
    for name, values in columns.items():
        # Zarr would first read what a short chunk replaces, and fail if that is damaged.
        _chunk_file(path, name, chunk).unlink(missing_ok=True)
        zarr.open_array(path / name, mode="r+")[_rows_of(chunk)] = values


def read_chunk(path: Path, chunk: int, columns: Iterable[str]) -> dict[str, Array]:
    """One chunk of each column. Raises RunError with the name of a damaged file."""
    loaded = {}
    for name in columns:
        damaged = RunError(f"{_chunk_file(path, name, chunk)} is missing or damaged")
        try:
            loaded[name] = np.asarray(zarr.open_array(path / name, mode="r")[_rows_of(chunk)])
        except Exception as error:  # Each codec and the metadata parser raise their own kinds.
            raise damaged from error
        if np.isnan(loaded[name]).any():
            raise damaged
    return loaded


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
    try:
        return zarr.open_array(path / "a", mode="r").shape[0]
    except (OSError, ValueError) as error:
        raise RunError(f"{path} is missing or damaged") from error
