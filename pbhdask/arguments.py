"""The checks on the numbers that a model is given, and how they broadcast."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array

MOST_POPULATIONS = 1_000_000


def within(values: Any, name: str, low: float, high: float, unit: str = "") -> Array:
    """Numbers from `low` to `high`, in any shape. An astropy quantity is converted to `unit`."""
    try:
        array = np.asarray(values.to_value(unit) if hasattr(values, "to_value") else values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or an array of numbers {unit and 'in '}{unit}")
    if array.size and not low <= array.min() <= array.max() <= high:
        bad = array[~((array >= low) & (array <= high))][0]
        span = f"from {low:g} to {high:g} {unit}".rstrip()
        raise InputError(f"{name} must be {span}, not {bad:g}")
    return array.astype(float, copy=False)


def one_within(value: Any, name: str, low: float, high: float, unit: str = "") -> float:
    array = within(value, name, low, high, unit)
    if array.size != 1:
        raise InputError(f"{name} must be one number")
    return array.item()


def one_of(value: Any, name: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
    return value.lower()


def by_population(
    function: Callable[..., Array], parameters: Mapping[str, Array], points: Sequence[Array]
) -> Array:
    """Broadcast all, and call `function(values, *points)` once for each set of parameters.

    It gets the parameters as floats by name, and the points as flat arrays.
    """
    arrays = list(parameters.values())
    try:
        shape = np.broadcast_shapes(*(array.shape for array in (*arrays, *points)))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in (*points, *arrays) if array.ndim)
        raise InputError(f"arguments of the shapes {shapes} do not broadcast together") from None
    flat = [np.broadcast_to(array, shape).reshape(-1) for array in points]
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
