"""Any point of a Sobol sequence, straight from its index."""

import numpy as np

from pbhdask.kernels.jit import inline
from pbhdask.physics.constants import Values

# Primitive polynomials and first direction numbers: Joe & Kuo, SIAM J. Sci. Comput. 30, 2635.
_STARTS = ((3, (1,)), (7, (1, 3)), (11, (1, 3, 1)), (13, (1, 1, 1)), (19, (1, 1, 3, 3)))
AXES = len(_STARTS) + 1
_BITS = 32


def _directions(polynomial: int, first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < _BITS:
        following = numbers[-degree]
        for back in range(1, degree + 1):
            following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(following)
    return numbers


def _tables() -> Values:
    """(axis, byte of the index, its value): that byte's part of the point."""
    numbers = np.array([[1] * _BITS, *(_directions(*start) for start in _STARTS)], np.uint64)
    directions = numbers << np.arange(63, 63 - _BITS, -1).astype(np.uint64)
    bits = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.uint64)
    return np.ascontiguousarray(np.bitwise_xor.reduce(directions.reshape(AXES, 4, 1, 8) * bits, -1))


_TABLES = _tables()


@inline
def point_bits(index: int, axis: int) -> Values:
    """The point times 2^64."""
    point = np.uint64(0)
    for byte in range(4):
        point ^= _TABLES[axis, byte, (index >> 8 * byte) & 255]
    return point
