"""The SNR of the part of a signal that falls within a mission.

A binary's wait is the time from the start of the mission to its merger, in the observer's years.
"""

from functools import lru_cache, reduce

import numpy as np

from pbhdask import arguments
from pbhdask.errors import InputError
from pbhdask.observe.waveform import frequency_before_merger, strain_amplitude
from pbhdask.physics.constants import Array, Values

# The merger rate is taken as steady over a wait, which it is not for longer ones.
LONGEST_WAIT = 1e8
_MISSION_LIMITS = (1e-3, 1e3)
_LOG_MASS_STEP = 0.02
_LOG_RATIO_STEP = 0.15
# The waveform is tabulated in ln(M f), in pieces that are kept.
_LOG_WAVE_STEP, _PIECE = _LOG_MASS_STEP / 20, 4000
MERGING_WAITS = 16
_LOG_WAIT_STEP = 0.2
_GROUP_RATIOS, _GROUP_MASSES = 12 * _LOG_RATIO_STEP, 200 * _LOG_MASS_STEP


def checked_years(years: float) -> float:
    years = arguments.positive_number(years, "the mission's years", "yr")
    shortest, longest = _MISSION_LIMITS
    if not shortest <= years <= longest:
        raise InputError(f"a mission lasts {shortest:g} to {longest:g} years, not {years:g}")
    return years


def sampled_waits(years: float) -> tuple[Array, Array]:
    """Increasing waits, and the span that each stands for, in lengths of the mission."""
    nodes, weights = np.polynomial.legendre.leggauss(MERGING_WAITS)
    # Within the mission the SNR grows fastest at short waits: the nodes are in their square root.
    root = (nodes + 1) / 2
    beyond = np.exp(np.arange(np.log(1e-4), np.log(LONGEST_WAIT / years), _LOG_WAIT_STEP))
    waits = years * np.append(root**2, 1 + beyond)
    return waits, np.append(weights * root, beyond * _LOG_WAIT_STEP)


def _covering(values: Array, step: float) -> tuple[Array, np.ndarray, Array]:
    """Multiples of the step around the values, the one below each value, and the way to the next.

    With multiples, the result for one value does not depend on the others.
    """
    below = np.floor(values / step)
    nodes = step * np.arange(below.min(), below.max() + 2)
    return nodes, (below - below.min()).astype(int), values / step - below


def _split(total: Values, log_ratio: float) -> tuple[Values, Values]:
    return total / (1 + np.exp(-log_ratio)), total / (1 + np.exp(log_ratio))


@lru_cache(maxsize=1024)
def _power_of_unit_mass(log_ratio: float, piece: int) -> Array:
    """4 |h|^2 for a total mass of 1 Msun. It serves every mass, as h(M, f) = M^2 h(1, M f)."""
    frequency = np.exp(_LOG_WAVE_STEP * (piece * _PIECE + np.arange(_PIECE)))
    return 4 * np.square(strain_amplitude(*_split(1.0, log_ratio), frequency))


def _sum_above(power: Array, edges: Array, frequency: Array) -> Array:
    """For each row of `power`, its sum over the bins above each frequency in that row."""
    rows, count = power.shape
    place = np.clip(np.log(frequency / edges[0]) * (count / np.log(edges[-1] / edges[0])), 0, count)
    inside = np.minimum(place.astype(int), count - 1)
    first = count * np.arange(rows)[:, None]
    from_top = np.cumsum(power[:, ::-1], axis=1).take(first + count - 1 - inside)
    return from_top - (place - inside) * power.take(first + inside)


def similar_pairs(m1: Array, m2: Array) -> list[np.ndarray]:
    """Indices of groups of pairs. A grid for each is small, and needs only some of the waits."""
    row = np.floor(np.abs(np.log(m1 / m2)) / _GROUP_RATIOS)
    column = np.floor(np.log(m1 + m2) / _GROUP_MASSES)
    group = (100 * row + column).astype(np.int16)
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []


class MassGrid:
    """Nodes in ln(m1 / m2) and ln(m1 + m2) around a flat list of pairs of redshifted masses.

    SNRs are worked out at the nodes, and interpolated. `cell` is the node below each pair.
    """

    def __init__(self, m1: Array, m2: Array) -> None:
        self._ratios, row, self._down = _covering(np.abs(np.log(m1 / m2)), _LOG_RATIO_STEP)
        self._masses, column, self._across = _covering(np.log(m1 + m2), _LOG_MASS_STEP)
        width = len(self._masses)
        self.cell = row * width + column
        self._corners = (0, 1, width, width + 1)

    def reaches(self, frequency: float, years_to_merger: Array) -> np.ndarray:
        """Whether any node is above the frequency at these times before its merger."""
        lightest = _split(np.exp(self._masses[0]), self._ratios[-1])
        return np.asarray(frequency_before_merger(*lightest, years_to_merger) > frequency)

    def snr_at_1_gpc(self, bins: tuple[Array, Array], years: float, waits: Array) -> Array:
        """(node, wait): the SNR of a binary that is face-on, and overhead in an L.

            SNR^2 = 4 Int |h(f)|^2 / PSD(f) df,

        between the frequencies that it has at the start and the end of the mission. `bins` holds
        edges in Hz that are even in log, and the integral of df / PSD between them.
        """
        edges, weight = bins
        total = np.exp(self._masses)[:, None]
        logs = self._masses[:, None], np.log(edges[1:] * edges[:-1]) / 2
        index = np.add(*(np.rint(log / _LOG_WAVE_STEP).astype(int) for log in logs))
        pieces = range(index[0, 0] // _PIECE, index[-1, -1] // _PIECE + 1)
        index -= pieces[0] * _PIECE
        times = np.append(waits, np.maximum(waits - years, 0.0))
        tables = np.empty((len(self._ratios), len(total), len(waits)))
        for table, ratio in zip(tables, self._ratios, strict=True):
            power = np.concatenate([_power_of_unit_mass(ratio, one) for one in pieces]).take(index)
            power *= weight
            passed = np.asarray(frequency_before_merger(*_split(total, ratio), times))
            start, end = np.split(_sum_above(power, edges, passed), 2, axis=1)
            table[:] = total**2 * np.sqrt(np.maximum(start - end, 0.0))
        return tables.reshape(-1, len(waits))

    def most_in_cell(self, table: np.ndarray) -> np.ndarray:
        """(cell, wait): the greatest value of a table at the corners of each cell."""
        cells = len(table) - self._corners[-1]
        return reduce(np.maximum, (table[corner : corner + cells] for corner in self._corners))

    def interpolate(self, tables: list[Array], pair: np.ndarray, wait: np.ndarray | int) -> Array:
        """Each of the tables, at these pairs and waits."""
        waits = tables[0].shape[1]
        index, down, across = self.cell[pair] * waits + wait, self._down[pair], self._across[pair]
        values = np.empty((len(tables), len(pair)))
        for row, table in zip(values, tables, strict=True):
            a, b, c, d = (table.ravel()[corner * waits :].take(index) for corner in self._corners)
            row[:] = (1 - down) * (a + across * (b - a)) + down * (c + across * (d - c))
        return values
