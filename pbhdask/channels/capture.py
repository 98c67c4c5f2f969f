"""Single PBHs that bind by emission as they pass each other in halos. Nothing suppresses them."""

from pbhdask.channels.channel import Pairs
from pbhdask.physics.captures import unequal_mass_factor
from pbhdask.physics.constants import Array


def capture(pairs: Pairs) -> Array:
    """K = f_PBH^2 R_capture(z) [M^2 / (4 m1 m2)]^(5/7)."""
    return pairs.f_pbh**2 * pairs.captures * unequal_mass_factor(pairs.m1, pairs.m2)
