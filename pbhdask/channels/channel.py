"""What a channel is: a density K, in Gpc^-3 yr^-1, with which the merger rate is

R(z) = Int dm1 dm2 psi(m1) psi(m2) K(m1, m2, z).
"""

from collections.abc import Callable
from typing import NamedTuple

from pbhdask.physics.constants import Array, Values


class Pairs(NamedTuple):
    """All that a channel may draw on, from a run or from a model. The arrays broadcast."""

    m1: Array
    m2: Array
    redshift: Array
    f_pbh: float
    isolated: Array
    """The K of the early binaries, if all are left alone."""
    outside: Values
    """The share of the matter that is outside halos."""
    inside: Values
    """The rate of early binaries inside halos, over the isolated rate."""
    captures: Values
    """The rate of captures, for equal masses and f_pbh = 1."""


class Law(NamedTuple):
    """The powers of the two fractions in a rate."""

    f_pbh: float
    f_binaries: float


# The paper's Eq. 15.
EARLY_LAW = Law(f_pbh=2, f_binaries=1)
CAPTURE_LAW = Law(f_pbh=2, f_binaries=0)


class Channel(NamedTuple):
    density: Callable[[Pairs], Values]
    """K, at f_binaries = 1."""
    law: Law
    """It takes the rate to another f_binaries, and a rescaled cube to another f_pbh."""
