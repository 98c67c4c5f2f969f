"""Interpolation on an even grid. `numpy.interp` searches, and takes ten times as long."""

import numpy as np

from pbhdask.physics.constants import Array, Values


def interpolate(table: np.ndarray, *places: Values) -> Array:
    """Linear along each axis, at places counted in nodes, which broadcast. The ends are held.

    It keeps the precision of the places. Leading places that are single numbers cost nothing,
    and if all are, the table may have more axes.
    """
    if not places:
        return table
    if np.ndim(places[0]) == 0:
        first = min(max(float(places[0]), 0.0), len(table) - 1.0)
        low = min(int(first), len(table) - 2)
        return interpolate(table[low] + (first - low) * (table[low + 1] - table[low]), *places[1:])
    corner: Values = None
    shares = []
    for size, place in zip(table.shape, places, strict=True):
        place = np.asarray(place).clip(0.0, size - 1.0)
        whole = np.floor(place)
        corner = whole if corner is None else corner * size + whole
        shares.append(place - whole)
    index = corner.astype(np.intp)

    def blend(flat: np.ndarray, axis: int, stride: int) -> Array:
        """At an axis's last node, the next entry belongs elsewhere, but has no weight."""
        if axis < 0:
            return flat.take(index, mode="clip").astype(corner.dtype, copy=False)
        low = blend(flat, axis - 1, stride * table.shape[axis])
        change = blend(flat[stride:], axis - 1, stride * table.shape[axis])
        change -= low
        change *= shares[axis]
        return change + low

    return blend(table.ravel(), table.ndim - 1, 1)
