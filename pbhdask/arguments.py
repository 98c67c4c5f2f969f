"""The one check on the numbers that users give: their units, their range and how they broadcast."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.units import labels, unit_factor

MOST_POPULATIONS = 1_000_000


def _converted(values: Any, stated: object, name: str, unit: str) -> Any:
    from astropy import units

    try:
        return units.Unit(stated).to(unit, values)
    except (TypeError, ValueError):
        wanted = f"a number or an array of numbers in {unit}" if unit else "a plain number"
        raise InputError(f"{name} must be {wanted}, not in {str(stated) or 'no unit'}") from None


def _check_label(label: str, key: str, name: str, unit: str) -> None:
    """Arithmetic keeps an array's attributes, so a label may be out of date, and is never used."""
    if label in ("", unit or "1", unit or "dimensionless"):
        return
    wanted, says = unit or "no unit", f"its attribute `{key}` says {label}"
    if label == "Msun":  # Whatever is computed from a cube's masses has it.
        warnings.warn(f"{name} is taken in {wanted}, though {says}", stacklevel=1)
    elif not np.isclose(unit_factor(label, unit) or 0, 1, 1e-9, 0):
        raise InputError(
            f"{name} must be in {wanted}, but {says}: convert it, and set that attribute"
        )


def _plain(values: Any, name: str, unit: str) -> np.ndarray:
    """Without its unit, whichever way it carries one."""
    if isinstance(values, list | tuple) and not set(map(type, values)) <= {float, int}:
        return np.array([_plain(item, name, unit) for item in values])
    if isinstance(values, Mapping):
        raise TypeError
    for key, label in labels(values).items():
        if not hasattr(getattr(values, "data", None), "unit"):
            _check_label(label, key, name, unit)
    if hasattr(values, "dims") and hasattr(values, "data"):
        return _plain(values.data, name, unit)
    if isinstance(values, np.ndarray) and np.any(getattr(values, "mask", False)):
        raise InputError(f"{name} has masked values: leave them out")
    array = np.asarray(getattr(values, "magnitude", values))
    if array.dtype.kind == "O" and any(hasattr(item, "unit") for item in array.flat):
        return _plain(list(array.flat), name, unit).reshape(array.shape)
    if values is None or array.dtype.kind in "cmMV":
        raise TypeError
    # astropy says `unit`, and pint and unyt say `units`.
    stated = getattr(values, "unit", None)
    if stated is None and hasattr(values, "units") and not hasattr(values, "columns"):
        stated = str(values.units).replace("dimensionless", "")
    array = array.astype(float, copy=False)
    return array if stated is None else np.asarray(_converted(array, stated, name, unit))


def in_unit(values: Any, name: str, unit: str = "") -> Array:
    """Numbers in any shape. A unit that they state is converted to `unit`, or refused."""
    try:
        return _plain(values, name, unit)
    except InputError:
        raise
    except OverflowError:
        raise InputError(f"{name} is too large a number") from None
    except (TypeError, ValueError, RecursionError):
        wanted = unit and f" in {unit}"
        raise InputError(f"{name} must be a number or an array of numbers{wanted}") from None


def within(values: Any, name: str, low: float, high: float, unit: str = "") -> Array:
    array = in_unit(values, name, unit)
    if array.size and not low <= array.min() <= array.max() <= high:
        bad = array[~((array >= low) & (array <= high))][0]
        span = f"from {low:g} to {high:g} {unit}".rstrip()
        raise InputError(f"{name} must be {span}, not {bad:g}")
    return array


def numbers(values: Any, name: str, unit: str = "") -> Array:
    """One finite number or a flat list of them."""
    array = in_unit(values, name, unit)
    if array.ndim > 1 or array.size == 0 or not np.isfinite(array).all():
        wanted = f" in {unit}" if unit else ""
        raise InputError(f"{name} must be a finite number{wanted}, or a flat list of them")
    return array


def positive_numbers(values: Any, name: str, unit: str = "") -> Array:
    array = numbers(values, name, unit)
    if (array <= 0).any():
        raise InputError(f"{name} must be above 0, not {array.min():g}")
    return array


def positive_number(value: Any, name: str, unit: str = "") -> float:
    array = positive_numbers(value, name, unit)
    if array.ndim:
        raise InputError(f"{name} must be one number")
    return float(array)


def one_within(value: Any, name: str, low: float, high: float, unit: str = "") -> float:
    array = within(value, name, low, high, unit)
    if array.size != 1:
        raise InputError(f"{name} must be one number")
    return array.item()


def one_of(value: Any, name: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
    return value.lower()


def check_dimensions(**given: Any) -> None:
    """Arrays broadcast by position, which must not pair values that xarray would keep apart."""
    axes: dict[int, tuple[str, Any, Any]] = {}
    for name, values in given.items():
        for axis, dim in enumerate(list(values.dims)[::-1] if hasattr(values, "coords") else ()):
            if values.shape[-1 - axis] == 1:
                continue
            index = values.indexes.get(dim)
            other, other_dim, other_index = axes.setdefault(axis, (name, dim, index))
            differ = index is not None and other_index is not None and not index.equals(other_index)
            if dim != other_dim or differ:
                raise InputError(
                    f"{other} and {name} lie along different dimensions or coordinates, "
                    f"{other_dim} and {dim}: pass them through xarray.broadcast first"
                )


def common_shape(arrays: Mapping[str, Array]) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in arrays.items() if x.ndim)
        raise InputError(f"these shapes do not broadcast together: {shapes}") from None
    return shape


def by_population(
    function: Callable[..., Array], parameters: Mapping[str, Array], points: Mapping[str, Array]
) -> Array:
    """Broadcast all, and call `function(values, *points)` once for each set of parameters.

    It gets the parameters as floats by name, and the points as flat arrays.
    """
    arrays = list(parameters.values())
    shape = common_shape({**points, **parameters})
    flat = [np.broadcast_to(array, shape).reshape(-1) for array in points.values()]
    if not flat[0].size:
        return np.empty(shape)
    if all(array.size == 1 for array in arrays):
        return function({name: x.item() for name, x in parameters.items()}, *flat).reshape(shape)

    rows = np.stack(np.broadcast_arrays(*arrays), axis=-1)
    sets, owners = np.unique(rows.reshape(-1, len(parameters)), axis=0, return_inverse=True)
    if len(sets) > MOST_POPULATIONS:
        raise InputError(
            f"there are {len(sets):,} combinations of {', '.join(parameters)}, and the limit "
            f"is {MOST_POPULATIONS:,}"
        )
    owners = np.broadcast_to(owners.reshape(rows.shape[:-1]), shape).reshape(-1)
    groups = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    result = np.empty(len(owners))
    for values, group in zip(sets.tolist(), groups, strict=True):
        result[group] = function(
            dict(zip(parameters, values, strict=True)), *(x[group] for x in flat)
        )
    return result.reshape(shape)
