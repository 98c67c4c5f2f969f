"""The events that a rate predicts, by pair of masses, in the searches made so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from pbhdask.masses.function import MassFunction, pairs_of
from pbhdask.observe import searches
from pbhdask.observe.searches import LIGHTEST_SEARCHED, REDSHIFTS, TRUSTED_MASSES, ObservingRun
from pbhdask.observe.selection import volume_times
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import Cosmology
from pbhdask.rates.density import RateDensity

_CELLS = 72
# Beyond these, in Msun, no detector on the ground sees a merger that matters.
_VISIBLE = (0.01, 1000.0)
_WIDEST_MARGIN = 0.05
# The rate times the age of the universe hardly changes, so these few redshifts carry it.
_NODES = np.array([0, 0.2, 0.5, 1, 1.8, REDSHIFTS[-1]])


def trust_margin(log_width: float) -> float:
    """How far, in ln m, a mass may lie outside a trusted range.

    Without it, three quarters of the pairs of a very narrow mass function on an edge would be
    lost, where one mass on that edge loses none.
    """
    return min(6 * log_width, _WIDEST_MARGIN) + 1e-12


@lru_cache(maxsize=16)
def _from_nodes(cosmology: Cosmology) -> Array:
    """(redshift, node): from a rate at the nodes, to its part of the integral over REDSHIFTS."""
    from scipy.interpolate import CubicSpline

    ages, at_nodes = cosmology.age(REDSHIFTS), cosmology.age(_NODES)
    spline = CubicSpline(-np.log(at_nodes), np.diag(at_nodes))
    return spline(-np.log(ages)) * (searches.REDSHIFT_WIDTHS / ages)[:, None]


@dataclass(frozen=True, eq=False)
class Prediction:
    """One mass function as pairs of cells, with the heavier mass first."""

    function: MassFunction
    m1: Array
    m2: Array
    cell_width: float
    """In ln m."""
    trusted: np.ndarray
    """Where the runs' sensitivity is trusted."""
    subsolar: np.ndarray
    """Where the sub-solar search counts instead."""
    by_run: Array
    """(run, pair, node): the volume-time, trusted or not, times the pair's share of psi psi."""
    counted: Array
    """(pair, node): the same for the search that a limit rests on. No pair has two."""

    @classmethod
    def of(cls, function: MassFunction, runs: Sequence[ObservingRun], cosmology: Cosmology) -> Self:
        margin = trust_margin(function.log_width)
        edges = np.array([LIGHTEST_SEARCHED, *TRUSTED_MASSES]) * np.exp([-margin, -margin, margin])
        # So that a faint light tail cannot move the cells, and with them the ends of the intervals.
        low, high = function.bulk(*_VISIBLE, light=1e-5)
        masses, shares, width = function.cells(_CELLS, [low, *edges, high])
        m1, m2, shares = pairs_of(masses, shares)
        trusted = searches.is_trusted(m1, m2, margin)
        by_run = volume_times(searches.Searches(runs), m1, m2, REDSHIFTS, cosmology)
        by_run = by_run @ _from_nodes(cosmology) * (shares * (m1 <= _VISIBLE[1]))[:, None]
        subsolar = shares * searches.subsolar_volume_time(m1, m2, margin) * ~trusted
        counted = by_run.sum(0) * trusted[:, None]
        counted[:, 0] += subsolar
        return cls(function, m1, m2, width, trusted, subsolar > 0, by_run, counted)

    def only(self, pairs: np.ndarray) -> Self:
        names = "m1", "m2", "trusted", "subsolar", "counted"
        chosen = {name: getattr(self, name)[pairs] for name in names}
        return replace(self, by_run=self.by_run[:, pairs], **chosen)

    def events(self, rate: RateDensity, f_pbh: float, volumes: Array) -> Array:
        """Of each pair, in volume-times such as `counted`."""
        points, precision = (self.m1, self.m2, _NODES[:, None]), rate.precision(self.function)
        kernel = rate.kernel(self.function, f_pbh, *(x.astype(precision) for x in points))
        return np.maximum(np.einsum("...pz,zp->...p", volumes, kernel), 0)
