"""Cubes, results and populations in the formats that other programs read."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from pbhdask.cube import checks
from pbhdask.cube.laws import laws_of
from pbhdask.errors import InputError
from pbhdask.paths import user_path
from pbhdask.physics.constants import Array
from pbhdask.store.population import UNITS
from pbhdask.store.writing import from_memory, refuse_existing, together, writing
from pbhdask.tables.text import nearest, quoted

ZENODO_HEADER = "Redshift (z), Merger Rate [Gpc^-3 yr^-1]"
MAX_CSV_ROWS = 20_000_000
SUFFIXES = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv", ".txt": "zenodo", ".dat": "zenodo"}
_SUMMARY = ("rate_total", "rate_total_error", "rate_total_conserved", "rate_isolated")
_UNIVERSE = ("f_pbh", "f_binaries", "pbh_mass")


def write_netcdf(data: xr.Dataset, path: str | Path, overwrite: bool = False) -> None:
    plain = data.drop_encoding()
    for name, variable in list(plain.variables.items()):
        if variable.dtype.kind in "OT":
            plain[name] = variable.copy(data=np.array(variable.values.tolist(), dtype=str))
    plain.attrs = {
        key: value if np.isscalar(value) and not isinstance(value, bool) else json.dumps(value)
        for key, value in data.attrs.items()
    }
    packed = {
        name: {"zlib": True, "complevel": 1}
        for name, variable in plain.items()
        if variable.size > 1 and variable.dtype.kind == "f"
    }
    with from_memory(path, overwrite) as file:
        plain.to_netcdf(file, engine="h5netcdf", encoding=packed)


def _heading(name: str, units: str) -> str:
    return name if units == "1" else f"{name} [{units}]"


def write_csv(data: xr.Dataset, path: str | Path, overwrite: bool = False) -> None:
    """A row for each combination of the dimensions, with units in the header."""
    shapes = {frozenset(variable.dims) for variable in data.values()}
    if frozenset(data.dims) not in shapes:
        raise InputError(
            f"{', '.join(map(str, data))} do not fit one table, as their dimensions differ: "
            "export them one at a time, or as NetCDF"
        )
    if not data.dims:
        data = data.expand_dims("row")
    if (rows := np.prod(list(data.sizes.values()))) > MAX_CSV_ROWS:
        raise InputError(f"a CSV takes {MAX_CSV_ROWS:,} rows at most, not {rows:,}: use NetCDF")
    order = [str(dim) for dim in max(data.values(), key=np.ndim).dims]
    scalars = [name for name in data.coords if name not in order]
    columns = [*scalars, *(dim for dim in order if dim in data.coords), *data]
    headings = [_heading(str(name), data[name].attrs.get("units", "1")) for name in columns]
    table = data.to_dataframe(order).reset_index()[columns]
    with writing(path, overwrite) as draft:
        table.to_csv(draft, index=False, header=headings, lineterminator="\n")


def _summary(cube: xr.Dataset) -> xr.Dataset:
    """The rates against redshift, with a column for each channel."""
    checks.require_all_channels(cube, "a CSV with no variables named")
    channels = {f"rate_{name}": cube.rate.sel(channel=name, drop=True) for name in laws_of(cube)}
    return xr.Dataset(channels | {name: cube[name] for name in _SUMMARY if name in cube})


def _zenodo_curves(cube: xr.Dataset, variables: Sequence[str]) -> dict[str, xr.DataArray]:
    """Every curve against redshift, under a file name that says which it is."""
    curves = {}
    for name in variables:
        checks.require(cube, "a Zenodo table", name)
        rate = cube[name].compute()
        others = [dim for dim in rate.dims if dim != "redshift"]
        is_rate = rate.attrs.get("units") == "Gpc-3 yr-1" and "redshift" in rate.dims
        if not is_rate or not set(others) <= {*_UNIVERSE, "channel"}:
            raise InputError(f"a Zenodo table holds a rate against redshift, and {name} is not one")
        for index in np.ndindex(*(rate.sizes[dim] for dim in others)):
            curve = rate.isel(dict(zip(others, index, strict=True)))
            words = [name] + ([str(curve.channel.item())] if "channel" in curve.coords else [])
            words += [f"{key}_{curve[key].item():.10g}" for key in _UNIVERSE if key in curve.coords]
            curves["_".join(words) + ".txt"] = curve
    return curves


def _write_zenodo(
    cube: xr.Dataset, path: Path, variables: Sequence[str], overwrite: bool
) -> list[Path]:
    curves = _zenodo_curves(cube, variables)
    into_folder = os.path.isdir(path) or not path.suffix
    if len(curves) > 1 and not into_folder:
        raise InputError(
            f"a Zenodo table holds one curve, and there are {len(curves)}: select one mass, "
            "or give a folder to get a file for each"
        )
    files = {path / name if into_folder else path: curve for name, curve in curves.items()}
    refuse_existing(files, overwrite)
    with together():
        for file, curve in files.items():
            rows = np.column_stack([curve.redshift, curve])
            with writing(file, overwrite) as draft:
                np.savetxt(draft, rows, fmt="%.10e", delimiter=",", header=ZENODO_HEADER)
    return list(files)


def export(
    cube: xr.Dataset,
    path: str | Path,
    format: str | None = None,
    variables: Sequence[str] | str = (),
    overwrite: bool = False,
) -> list[Path]:
    path = user_path(path, "the file to write")
    names = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
    for name in names:
        if name not in cube.data_vars:
            close = nearest(name, map(str, cube))
            hint = f"did you mean {close}?" if close else f"it has {', '.join(map(str, cube))}"
            raise InputError(f"the cube has no variable {quoted(name)}; {hint}")
    chosen = SUFFIXES.get(path.suffix.lower()) if format is None else format.lower()
    if chosen == "zenodo":
        return _write_zenodo(cube, path, names or ["rate_total"], overwrite)
    if chosen == "netcdf":
        write_netcdf(cube[names] if names else cube, path, overwrite)
    elif chosen == "csv":
        write_csv(cube[names] if names else _summary(cube), path, overwrite)
    elif format is None:
        raise InputError(
            f"cannot tell a format from {path}: end it in .nc, .csv or .txt, or name one"
        )
    else:
        raise InputError(f"a cube is exported as netcdf, csv or zenodo, not {quoted(format)}")
    return [path]


def write_population(
    chunks: Iterable[Mapping[str, Array]], path: str | Path, overwrite: bool = False
) -> int:
    """Stream binaries to a CSV whose numbers read back exactly. Returns the number of rows."""
    rows, names = 0, None
    with writing(path, overwrite) as draft, draft.open("w", newline="") as file:
        for chunk in chunks:
            if names is None:
                names = [name for name in UNITS if name in chunk]
                file.write(",".join(_heading(name, UNITS[name]) for name in names) + "\n")
            columns = [map(repr, chunk[name].tolist()) for name in names]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
            rows += len(chunk[names[0]])
    return rows
