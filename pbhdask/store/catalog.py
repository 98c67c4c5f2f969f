"""A cube as one small NetCDF file, for the catalogs that come with the package."""

import io
from pathlib import Path

import numpy as np
import xarray as xr

from pbhdask.store.sealed import check_format

# Variables with more values than this keep 4 digits, which is well below their sampling error.
_LARGE = 10_000
_DROPPED_BITS = 10


def _rounded(values: np.ndarray) -> np.ndarray:
    bits = values.astype(np.float32).view(np.uint32)
    half = np.uint32(1 << (_DROPPED_BITS - 1))
    rounded = ((bits + half) >> _DROPPED_BITS << _DROPPED_BITS).view(np.float32)
    return np.where(np.isnan(values), np.float32(np.nan), rounded)


def save_catalog(path: Path, cube: xr.Dataset) -> None:
    large = [name for name, variable in cube.data_vars.items() if variable.size > _LARGE]
    small = cube.assign({name: cube[name].copy(data=_rounded(cube[name].values)) for name in large})
    packing = {"zlib": True, "complevel": 9, "shuffle": True, "fletcher32": True}
    encoding = {name: packing | {"chunksizes": small[name].shape} for name in small.data_vars}
    with path.open("w+b") as file:  # Given a path, HDF5 would insist on locking it.
        small.to_netcdf(file, engine="h5netcdf", encoding=encoding)


def load_catalog(path: Path) -> xr.Dataset:
    # From memory, since HDF5 refuses a file that it cannot lock.
    content = io.BytesIO(path.read_bytes())
    cube = xr.load_dataset(content, engine="h5netcdf").drop_encoding().astype(float)
    cube.attrs |= {name: int(cube.attrs[name]) for name in ("format_version", "seed")}
    check_format(cube.attrs["format_version"], path)
    return cube
