"""Datasets as Zarr stores that plain xarray opens, without warnings and without pbhdask."""

import glob
import shutil
import uuid
import warnings
import zlib
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from pbhdask.store.sealed import PARTIAL, check_format, writing_to

_CHUNK_ROWS = 2**20


def save_dataset(path: Path, dataset: xr.Dataset, level: int = 1) -> dict[Path, int]:
    """Replace the store at `path` in one move. Returns the CRC-32 of what each file was given."""
    partial = path.with_name(path.name + PARTIAL)
    files = _encode(dataset, level)
    with writing_to(path.parent):
        shutil.rmtree(partial, ignore_errors=True)
        try:
            for name, content in files.items():
                (partial / name).parent.mkdir(parents=True, exist_ok=True)
                (partial / name).write_bytes(content.as_numpy_array())
            # Moved aside first: on NFS, a file that a reader has open keeps its folder there.
            if path.exists():
                path.rename(path.with_name(f".{path.name}.old-{uuid.uuid4().hex}"))
            partial.rename(path)
        finally:
            for leftover in (partial, *path.parent.glob(f".{glob.escape(path.name)}.old-*")):
                shutil.rmtree(leftover, ignore_errors=True)
    return {path / name: zlib.crc32(files[name].as_numpy_array()) for name in sorted(files)}


def _encode(dataset: xr.Dataset, level: int) -> dict[str, Any]:
    """In memory, since Zarr goes on writing in the background after an error or Ctrl-C."""
    files: dict[str, Any] = {}
    with warnings.catch_warnings():
        # xarray warns on opening a store without consolidated metadata, and Zarr on writing it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        encoding = {
            name: {
                "compressors": (ZstdCodec(level=level), Crc32cCodec()),
                "chunks": tuple(min(max(n, 1), _CHUNK_ROWS) for n in variable.shape),
            }
            for name, variable in dataset.variables.items()
        }
        store: Any = MemoryStore(files)
        dataset.to_zarr(store, zarr_format=3, encoding=encoding, write_empty_chunks=True)
    return files


def load_dataset(path: Path) -> xr.Dataset:
    dataset = xr.open_zarr(path, chunks=None).load().drop_encoding()
    check_format(dataset.attrs.get("format_version"), path)
    return dataset
