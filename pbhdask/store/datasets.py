"""Datasets as Zarr stores that plain xarray opens, without warnings and without pbhdask."""

import shutil
import warnings
from pathlib import Path

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from pbhdask.store.format import check_format
from pbhdask.store.sealed import PARTIAL, writing_to

_CHUNK_ROWS = 2**20


def save_dataset(path: Path, dataset: xr.Dataset, level: int = 1) -> None:
    """Replace the store at `path` in one move."""
    partial = path.with_name(path.name + PARTIAL)
    with writing_to(path.parent), warnings.catch_warnings():
        # xarray warns on opening a store without consolidated metadata, and Zarr on writing it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        shutil.rmtree(partial, ignore_errors=True)
        encoding = {
            name: {
                "compressors": (ZstdCodec(level=level), Crc32cCodec()),
                "chunks": tuple(min(max(n, 1), _CHUNK_ROWS) for n in variable.shape),
            }
            for name, variable in dataset.variables.items()
        }
        dataset.to_zarr(partial, zarr_format=3, encoding=encoding, write_empty_chunks=True)
        shutil.rmtree(path, ignore_errors=True)
        partial.rename(path)


def load_dataset(path: Path) -> xr.Dataset:
    dataset = xr.open_zarr(path, chunks=None).load().drop_encoding()
    check_format(dataset.attrs.get("format_version"), path)
    return dataset
