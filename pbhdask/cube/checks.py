"""What operations on a cube ask of it and of their arguments."""

import xarray as xr

from pbhdask.cube.laws import laws_of
from pbhdask.cube.variables import COORDINATES
from pbhdask.errors import InputError
from pbhdask.physics.constants import Array

MAX_BYTES = 2e9
# The shipped catalogs keep four digits of their large variables.
_SUM_TOLERANCE = 2e-4


def require(cube: xr.Dataset, purpose: str, *names: str) -> None:
    for name in names:
        if name not in cube.variables:
            raise InputError(f"{purpose} needs `{name}`, which this cube lacks")


def has_all_channels(cube: xr.Dataset) -> bool:
    return (
        "rate" in cube and "channel" in cube.dims and set(cube.channel.values) == set(laws_of(cube))
    )


def require_all_channels(cube: xr.Dataset, purpose: str) -> None:
    require(cube, purpose, "rate")
    if not has_all_channels(cube):
        raise InputError(f"{purpose} needs every channel: select channels afterwards")


def require_dimension(cube: xr.Dataset, purpose: str, name: str) -> None:
    require(cube, purpose, name)
    if cube.sizes.get(name, 0) < 2:
        raise InputError(f"{purpose} needs several values of `{name}`: select afterwards")


def adds_up(parts: xr.DataArray, whole: xr.DataArray, *bins: str) -> xr.DataArray:
    """Where the parts still sum to the whole, which they do not once some bins are selected."""
    summed = parts.sum([dim for dim in bins if dim in parts.dims])
    return abs(summed - whole) <= _SUM_TOLERANCE * whole


def require_room(size_in_bytes: float, purpose: str) -> None:
    if size_in_bytes > MAX_BYTES:
        raise InputError(
            f"{purpose} would take {size_in_bytes / 1e9:.1f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:g}: ask for fewer values, or select variables or masses first"
        )


def labels(name: str) -> dict[str, str]:
    """The attributes of one of the cube's coordinates."""
    return {"units": COORDINATES[name].units, "long_name": COORDINATES[name].long_name}


def as_coordinate(values: Array, name: str, attrs: dict | None = None) -> xr.DataArray:
    """A number as a scalar coordinate, or a list as a dimension."""
    dims = (name,) * values.ndim
    return xr.DataArray(values, dims=dims, coords={name: (dims, values, attrs or labels(name))})


def only_one(cube: xr.Dataset, purpose: str) -> xr.Dataset:
    """The cube of a single universe: one PBH mass and one abundance."""
    for name in ("pbh_mass", "f_pbh", "f_binaries"):
        if cube.sizes.get(name, 1) > 1:
            listed = ", ".join(f"{value:g}" for value in cube[name].values[:12])
            raise InputError(f"{purpose} needs one `{name}`: select one of {listed}")
        if name in cube.dims:
            cube = cube.squeeze(name)
    return cube
