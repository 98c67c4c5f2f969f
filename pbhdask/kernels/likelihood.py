"""The sums of a population's likelihood, for several populations at once.

A merger rate is a product of factors, each of one variable. They are tabulated with a population in
each lane, so a point costs one load for each factor, however many lanes there are.
"""

import numpy as np

from pbhdask.kernels.jit import inline, inline_formulas, kernel
from pbhdask.kernels.simd import elementary  # noqa: F401  (gives lanes their exp and log)
from pbhdask.kernels.simd.lanes import load, store, zeros
from pbhdask.physics import black_holes
from pbhdask.physics.black_holes import Population
from pbhdask.physics.constants import Values

inline_formulas(black_holes)

LANES = 8
MASS_NODES, MASS_CELLS = 1024, 64
_IN_CELL = MASS_NODES // MASS_CELLS
# The first rows of each factor in a table of the astrophysical rate. The redshifts come last.
ONE = 0
PRIMARY = 1
SECONDARY = PRIMARY + MASS_NODES
PRIMARY_CELLS = SECONDARY + MASS_NODES
SECONDARY_CELLS = PRIMARY_CELLS + MASS_CELLS
DIAGONAL_CELLS = SECONDARY_CELLS + MASS_CELLS
REDSHIFTS = DIAGONAL_CELLS + MASS_CELLS


@inline
def _product(table: np.ndarray, rows: np.ndarray, point: int, zero: Values) -> Values:
    first = load(table, rows[point, 0], 0, zero) * load(table, rows[point, 1], 0, zero)
    product = first * load(table, rows[point, 2], 0, zero)
    return product * load(table, rows[point, 3], 0, zero) if rows.shape[1] > 3 else product


@kernel
def sums(table: np.ndarray, rows: np.ndarray, weights: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(part, lane): the sum over a part's points of the weight times the point's rows.

    A part runs from one of the `ends` to the next.
    """
    result, zero = np.empty((len(ends) - 1, LANES), np.float32), zeros(LANES)
    for part in range(len(ends) - 1):
        # Two sums, so that an addition need not wait for the last one.
        even = odd = zero
        point, last = np.uintp(ends[part]), np.uintp(ends[part + 1])
        while point + np.uintp(1) < last:
            following = point + np.uintp(1)
            even = even + weights[point] * _product(table, rows, point, zero)
            odd = odd + weights[following] * _product(table, rows, following, zero)
            point += np.uintp(2)
        if point < last:
            even = even + weights[point] * _product(table, rows, point, zero)
        store(result, part, 0, even + odd)
    return result


@kernel
def tabulate(
    table: np.ndarray, values: np.ndarray, masses: np.ndarray, log_stretches: np.ndarray
) -> None:
    """Fill in the astrophysical rate's factors, for `values` as (field of Population, lane).

    The masses are even in ln m. Each factor is constant around its node, and half of a node's own
    cell has m2 < m1. The rows for cells hold means by ln m, times the mass.
    """
    zero, heights = zeros(LANES), np.empty((3, LANES), np.float32)
    for lane in range(LANES):
        v = values[:, lane].astype(np.float64)
        one = Population(
            v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7],
            v[8], v[9], v[10], v[11], v[12], v[13], v[14], v[15],
        )  # fmt: skip
        heights[0, lane], heights[1, lane], heights[2, lane] = black_holes.heights(one)

    def x(row: int) -> Values:
        return load(values, row, 0, zero)

    of = Population(
        x(0), x(1), x(2), x(3), x(4), x(5), x(6), x(7),
        x(8), x(9), x(10), x(11), x(12), x(13), x(14), x(15),
    )  # fmt: skip
    scales = load(heights, 0, 0, zero), load(heights, 1, 0, zero), load(heights, 2, 0, zero)
    step, lighter = np.log(masses[-1] / masses[0]) / (MASS_NODES - 1), zero
    for cell in range(MASS_CELLS):
        firsts = seconds = both = zero
        for node in range(cell * _IN_CELL, (cell + 1) * _IN_CELL):
            mass = zero + masses[node]
            second = black_holes.secondary(mass, of)
            own = second * mass
            area = (lighter + seconds + 0.5 * own) * step
            first = black_holes.primary(mass, of, scales) / np.where(area > 0, area, 1.0)
            store(table, PRIMARY + node, 0, first)
            store(table, SECONDARY + node, 0, second)
            both = both + first * mass * (seconds + 0.5 * own)
            firsts, seconds = firsts + first * mass, seconds + own
        lighter = lighter + seconds
        store(table, PRIMARY_CELLS + cell, 0, firsts / _IN_CELL)
        store(table, SECONDARY_CELLS + cell, 0, seconds / _IN_CELL)
        store(table, DIAGONAL_CELLS + cell, 0, both * (2 / _IN_CELL**2))
    for node in range(len(log_stretches)):
        store(table, REDSHIFTS + node, 0, black_holes.evolution(zero + log_stretches[node], of))
