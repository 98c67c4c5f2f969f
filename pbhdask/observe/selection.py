"""Which mergers are found. Every count of events is the integral

    N = Int R(m1, m2, z) T p(m1, m2, z) (dV/dz) / (1 + z) dm1 dm2 dz,

where T is the observing time and p the chance that a merger is found. A selection gives T p.
"""

from typing import Protocol

from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import Cosmology


class Selection(Protocol):
    def years_found(self, m1: Array, m2: Array, redshift: Array, distance: Array) -> Array:
        """T p, with a first axis for the parts of a count, such as its observing runs.

        The arguments broadcast. Masses are at the source, and luminosity distances in Gpc.
        """
        ...


def volume_times(
    selection: Selection, m1: Array, m2: Array, redshift: Array, cosmology: Cosmology
) -> Array:
    """(part, ..., redshift) in Gpc^3 yr: times the rate of these pairs, the events per unit z."""
    distance = cosmology.luminosity_distance(redshift)
    found = selection.years_found(m1[..., None], m2[..., None], redshift, distance)
    return found * cosmology.observed_volume(redshift)
