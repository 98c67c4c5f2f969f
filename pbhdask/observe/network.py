"""Selection by signal-to-noise ratio (SNR), in one detector or in several that observe together.

A binary is found if  Sum_i SNR_i^2 > threshold^2.  Our detectors have no sites: they see the same
inclination, and each has a direction and a polarisation of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pbhdask import arguments
from pbhdask.errors import InputError
from pbhdask.observe import antenna
from pbhdask.observe.detectors import Detector, attributes_of
from pbhdask.observe.loudness import MERGING_WAITS, MassGrid, sampled_waits, similar_pairs
from pbhdask.physics.constants import Array

Detectors = Detector | str | Sequence[Detector | str]

MAX_DETECTORS = 5
# Pairs times waits that are worked on at once.
_BLOCK_VALUES = 200_000
# Waits whose squared SNRs differ by less than this share are worked out once.
_SAME_POWER = 1e-4


def listed(detector: Detectors) -> list[Detector | str]:
    return list(detector) if np.iterable(detector) and not isinstance(detector, str) else [detector]  # type: ignore[list-item]


@dataclass(frozen=True)
class Network:
    """A `Selection`: detectors that are always on, and the least SNR of a detection."""

    detectors: tuple[Detector, ...]
    threshold: float

    @classmethod
    def of(cls, detector: Detectors, threshold: float) -> Self:
        threshold = arguments.positive_number(threshold, "threshold")
        given = listed(detector)
        if not 1 <= len(given) <= MAX_DETECTORS:
            raise InputError(f"a network has 1 to {MAX_DETECTORS} detectors, not {len(given)}")
        members = tuple(one if isinstance(one, Detector) else Detector.named(one) for one in given)
        if len({one.years for one in members}) > 1:
            lengths = ", ".join(f"{one.years:g} for {one.name}" for one in members)
            raise InputError(f"the missions of a network must last the same years, not {lengths}")
        return cls(members, threshold)

    @property
    def attributes(self) -> dict[str, str | float]:
        return attributes_of(*self.detectors) | {"threshold": self.threshold}

    def years_found(self, m1: Array, m2: Array, redshift: Array, distance: Array) -> Array:
        """For each year of the mission: binaries that merge during it, and those that merge later.

        Each is  (1 / T) Int p(t) dt  over the waits t from the start of a mission of T years to
        the merger, where p is the fraction of directions and orientations that are heard.
        """
        signals = np.broadcast_arrays(
            m1 * (1 + redshift), m2 * (1 + redshift), self.threshold * distance
        )
        m1, m2, needed = (np.ravel(values) for values in signals)
        found = np.zeros((2, len(needed)))
        for here in similar_pairs(m1, m2):
            found[:, here] = self._found(MassGrid(m1[here], m2[here]), needed[here])
        return found.reshape(2, *signals[0].shape)

    def _found(self, grid: MassGrid, needed: Array) -> Array:
        """`needed` is the SNR at 1 Gpc with which each pair of the grid reaches the threshold."""
        years = self.detectors[0].years
        responses = tuple(one.response for one in self.detectors)
        waits, spans = sampled_waits(years)
        lowest = min(one.band_used[0] for one in self.detectors)
        in_band = grid.reaches(lowest, np.maximum(waits - years, 0.0))
        tables = [grid.snr_at_1_gpc(one._bins, years, waits[in_band]) for one in self.detectors]
        power = np.zeros_like(tables[0])
        for response, table in zip(responses, tables, strict=True):
            power += antenna.MEAN_SQUARE[response] * table**2
        spans = _joined_spans(grid, power, spans[in_band])
        # Most pairs cannot be heard at most waits from any direction, and are skipped.
        loudest = np.where(spans > 0, antenna.LOUDEST * np.sqrt(grid.most_in_cell(power)), 0.0)
        audible = np.flatnonzero(loudest.max(1)[grid.cell] > needed)

        found = np.zeros((2, len(needed)))
        for some in np.array_split(audible, 1 + len(audible) * in_band.sum() // _BLOCK_VALUES):
            passes = np.flatnonzero(loudest.take(grid.cell[some], axis=0) > needed[some, None])
            row = passes // spans.shape[1]
            wait = passes - row * spans.shape[1]
            pair = some[row]
            # A pair on the edge of a cell can have no SNR at all.
            optimal = np.maximum(grid.interpolate(tables, pair, wait), 1e-100)
            heard = antenna.fraction_heard(needed[pair], optimal, responses)
            part = (wait >= MERGING_WAITS) * len(some) + row
            sums = np.bincount(part, spans[grid.cell[pair], wait] * heard, 2 * len(some))
            found[:, some] = sums.reshape(2, -1)
        return found


def _joined_spans(grid: MassGrid, power: Array, spans: Array) -> Array:
    """(cell, wait): the span of each wait, with that of equally loud ones given to the last.

    A short signal is heard whole, whenever in the mission it merges.
    """
    last = MERGING_WAITS - 1
    differs = grid.most_in_cell(power[:, :last] < (1 - _SAME_POWER) * power[:, last, None])
    joined = np.tile(spans, (len(differs), 1))
    joined[:, :last] *= differs
    joined[:, last] += (1 - differs) @ spans[:last]
    return joined
