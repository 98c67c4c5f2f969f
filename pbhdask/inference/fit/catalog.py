"""What a fit knows of the events and of the searches: weighted points.

Masses are at the source in Msun, with m1 >= m2. V(z) = (dVc/dz) / (1 + z) is in Gpc^3, and a
merger rate R is per dm1 dm2, in Gpc^-3 yr^-1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pbhdask.physics.constants import Array

WINDOW = (3.0, 100.0)
"""Both masses lie in here: for the events' medians, in each event's integral, and in the count."""
MOST_EVENTS = 2000


def in_window(m1: Array, m2: Array) -> np.ndarray:
    return (m2 >= WINDOW[0]) & (m1 <= WINDOW[1])


class Points(NamedTuple):
    """Flat arrays. The weights take spins to be isotropic, and uniform in size from 0 to 1.

    For an event's samples, `weight` is V(z) / prior, with the prior per dm1 dm2 dz at any
    normalisation. For found injections, the sum of `weight` times R is the expected count.
    """

    m1: Array
    m2: Array
    redshift: Array
    chi_eff: Array
    weight: Array

    def only(self, rows: slice | np.ndarray) -> Self:
        return type(self)(*(column[rows] for column in self))

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Catalog:
    """Every event that some observing runs found inside the window."""

    names: tuple[str, ...]
    samples: tuple[Points, ...]
    """Of each event, also outside the window. The first few must be a fair subset of them all."""
    astrophysical_samples: int
    """So many of them serve for the astrophysical term, which is computed far more often."""
    runs: tuple[str, ...]
    source: str
    left_out: str = ""
    caution: str = ""
    doubt: str = ""
    """Why no fit to it can be trusted."""
    doubt_of_spins: str = ""
    injections: Points | None = None
    """The found ones of the same runs, in random order. Without them, `observe.searches` serves."""
    sensitivity: str = ""
    """Where the injections come from."""

    def describe(self) -> str:
        return f"{len(self.names)} events of {', '.join(self.runs)}, from {self.source}"

    def doubts(self, spins: bool) -> list[str]:
        return list(filter(None, [self.doubt, self.doubt_of_spins * spins]))
