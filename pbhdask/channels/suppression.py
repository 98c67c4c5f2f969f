"""Laws of suppression: the share of early binaries that other PBHs leave to merge.

Each takes the pair's total mass in Msun, its `Neighbours`, the age of the universe over today's,
and the torque of matter fluctuations that the orbits have felt already. The arrays broadcast.
"""

from typing import NamedTuple

from pbhdask.physics.constants import Values
from pbhdask.physics.suppression import early_suppression, late_suppression, torque_suppression
from pbhdask.registry import SUPPRESSIONS


class Neighbours(NamedTuple):
    """The PBHs that can disturb a pair."""

    f_pbh: Values
    mean_mass: Values
    second_moment: Values
    """<m^2> / <m>^2."""


@SUPPRESSIONS.add
def none(
    total_mass: Values, neighbours: Neighbours, age_fraction: Values, torque: Values
) -> Values:
    return 1.0


@SUPPRESSIONS.add
def s1(total_mass: Values, neighbours: Neighbours, age_fraction: Values, torque: Values) -> Values:
    """S1 includes that torque, so orbits that have lost a factor to it get the factor back.

    At a low f_pbh the result therefore passes 1.
    """
    f_pbh, mean_mass, second_moment = neighbours
    early = early_suppression(total_mass / mean_mass, f_pbh, second_moment)
    return early * torque_suppression(torque)


@SUPPRESSIONS.add
def s1s2(
    total_mass: Values, neighbours: Neighbours, age_fraction: Values, torque: Values
) -> Values:
    early = s1(total_mass, neighbours, age_fraction, torque)
    return early * late_suppression(neighbours.f_pbh, age_fraction)
