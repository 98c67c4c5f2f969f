"""Interpolation on an even grid. `numpy.interp` searches, and takes ten times as long."""

import numpy as np

from pbhdask.physics.constants import Array, Values


def interpolate(table: np.ndarray, *places: Values) -> Array:
    """Linear along each axis, at places counted in nodes, which broadcast. The ends are held.

    It keeps the precision of the places. Leading places that are single numbers cost nothing.
    """
    if len(places) > 1 and np.ndim(places[0]) == 0:
        place = min(max(float(places[0]), 0.0), len(table) - 1.0)
        low = min(int(place), len(table) - 2)
        return interpolate(table[low] + (place - low) * (table[low + 1] - table[low]), *places[1:])
    corner: Values = 0
    shares: list[Array] = []
    for size, place in zip(table.shape, places, strict=True):
        place = np.minimum(np.maximum(place, 0), size - 1)
        whole = np.minimum(np.floor(place), size - 2)
        corner = corner * size + whole if shares else whole
        shares.append(place - whole)
    index = corner.astype(np.intp)

    def blend(flat: np.ndarray, axis: int, stride: int) -> Array:
        if axis < 0:
            return flat.take(index, mode="clip").astype(corner.dtype, copy=False)
        low, high = (blend(x, axis - 1, stride * table.shape[axis]) for x in (flat, flat[stride:]))
        return low + shares[axis] * (high - low)

    return blend(table.ravel(), table.ndim - 1, 1)
