"""The two channels of binaries that form early: Aljaf & Cholis, arXiv:2512.12227."""

from pbhdask.channels.channel import Pairs
from pbhdask.physics.constants import Array


def unperturbed(pairs: Pairs) -> Array:
    """Eq. 4: those outside halos."""
    return pairs.isolated * pairs.outside


def binary_single(pairs: Pairs) -> Array:
    """Eq. 14: those inside halos, whatever they have met there."""
    return pairs.isolated * pairs.inside
