"""The values of f_pbh at which a prediction passes what the data allow."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pbhdask.rates.density import LEAST_FRACTION

FRACTIONS = np.geomspace(LEAST_FRACTION, 1, 321).tolist()
_STRIDE = 10
_SHAPES_PER_DECADE = 20
# Below this, neighbours suppress so few pairs that every rate rises with f_pbh.
_SURELY_RISING = 1e-5


def crossings(excess: Callable[[float], float]) -> Iterator[float]:
    """Each f_pbh at which `excess` passes 1, from the highest down.

    The function is called only at FRACTIONS, and often twice at one: it should keep its results.
    """

    def log_excess(index: int) -> float:
        return math.log(max(excess(FRACTIONS[index]), 1e-300))

    for high in range(len(FRACTIONS) - 1, 0, -_STRIDE):
        low, over = high - _STRIDE, log_excess(high) > 0
        if not over and FRACTIONS[high] <= _SURELY_RISING:
            return
        if (log_excess(low) > 0) == over:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if (log_excess(middle) > 0) == over else (middle, high)
        share = log_excess(low) / (log_excess(low) - log_excess(high))
        yield FRACTIONS[low] * (FRACTIONS[high] / FRACTIONS[low]) ** share


def largest_allowed(excess: Callable[[float], float]) -> float:
    """The f_pbh above which every value predicts too much; NaN if f_pbh = 1 does not."""
    return next(crossings(excess), FRACTIONS[0]) if excess(1.0) > 1 else np.nan


def self_consistent(found_with: Callable[[float], float]) -> float:
    """The f_pbh at which to take a mass function's shape, so that the result is that f_pbh.

    `found_with` gives a limit or a reach for the shape at an f_pbh, and NaN counts as 1. Shapes
    are taken 12% apart in f_pbh, which is under 0.5% in mass. Where counts make the result jump,
    so that shapes lead to each other in a circle, the highest result is taken.
    """
    results: dict[float, float] = {}
    f_pbh = 1.0
    while f_pbh not in results:
        results[f_pbh] = found = float(np.fmin(found_with(f_pbh), 1.0))
        f_pbh = 10 ** (round(_SHAPES_PER_DECADE * math.log10(found)) / _SHAPES_PER_DECADE)
    circle = list(results)[list(results).index(f_pbh) :]
    return max(circle, key=results.__getitem__)
