"""The redshifts of a cube, their times, and how a tally becomes a smooth rate at those times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from pbhdask.kernels.tally import TIME_INTERVALS
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import Cosmology

_LATE = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, *np.arange(1, 3, 0.25), *np.arange(3, 13, 0.5)]
_EARLY = [13, 14, 15, 17, 20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 500, 700, 1000]
_NODES = np.array(_LATE + _EARLY)
SPLINE_INTERVALS = 8
_DEGREE = 2
_ISOLATED_SLOPE = -34 / 37


@dataclass(frozen=True)
class Grid:
    cosmology: Cosmology
    halo_start: float
    """The redshift at which the halo channels start, with a jump."""

    @cached_property
    def halo_redshifts(self) -> Array:
        return np.append(_NODES[self.halo_start > _NODES], self.halo_start)

    @cached_property
    def redshifts(self) -> Array:
        """One lies just above the jump."""
        early = _NODES[self.halo_start + 0.5 < _NODES]
        return np.concatenate([self.halo_redshifts, [self.halo_start + 0.1], early])

    @cached_property
    def ages(self) -> Array:
        return self.cosmology.age(self.redshifts)

    @property
    def with_halos(self) -> slice:
        return slice(0, len(self.halo_redshifts))

    def extended(self, values: Array, fill: float = 0.0) -> Array:
        """Values at `halo_redshifts`, on the last axis, continued to all `redshifts`."""
        more = len(self.redshifts) - len(self.halo_redshifts)
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, more)], constant_values=fill)

    def at_halo_redshifts(self, times: Array, values: Array) -> Array:
        return np.interp(self.ages[self.with_halos], times, values)


def smoother(times: Array, entered: Array, wanted: Array) -> Array:
    """The matrix (wanted time, node) that turns a tally into a rate for each unit entered.

    The rate is the isolated power law, times the mass `entered` by `times`, times a spline in
    ln t. The spline gives each of its basis functions the moment that the tally has. So the rate
    integrates to the tally's sum, and holds at both ends, where a moving average would not.
    """
    ends = np.linspace(0, 1, SPLINE_INTERVALS + 1)
    nodes = np.linspace(0, 1, TIME_INTERVALS + 1)
    at_nodes = BSpline.design_matrix(nodes, np.pad(ends, _DEGREE, "edge"), _DEGREE).toarray()

    def basis(time: Array) -> Array:
        place = np.log(time / times[0]) / np.log(times[-1] / times[0])
        return np.array([np.interp(place, nodes, column) for column in at_nodes.T])

    widths = np.convolve(np.diff(times), [0.5, 0.5])
    sampled = basis(times)
    moments = (sampled * (widths * entered * times**_ISOLATED_SLOPE)) @ sampled.T
    return (basis(wanted) * wanted**_ISOLATED_SLOPE).T @ np.linalg.solve(moments, at_nodes.T)
