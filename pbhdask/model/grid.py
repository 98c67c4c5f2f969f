"""The redshifts of a cube, and the times that go with them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import Cosmology

_LATE = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, *np.arange(1, 3, 0.25), *np.arange(3, 13, 0.5)]
_EARLY = [13, 14, 15, 17, 20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 500, 700, 1000]
_NODES = np.array(_LATE + _EARLY)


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
