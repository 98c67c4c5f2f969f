"""The one number that fixes a binary's eccentricity at every frequency, and its bins."""

import math

import numpy as np

from pbhdask.physics import peters
from pbhdask.physics.constants import C_LIGHT, G, Values

ORBIT_BINS = 160
_DEX = 0.05
ORBIT_CENTRES = 10 ** (_DEX * (np.arange(ORBIT_BINS) + 0.5))


def orbit_bin(a: Values, j: Values, total_mass: Values, pbh_mass: float) -> Values:
    """The bin, as a float: 20 log10[c0 c^2/(2 G m) (2 m/M)^(1/3)], with Peters' invariant c0.

    At a given frequency a^3 goes as the total mass M, so pairs are scaled to twice `pbh_mass`, m.
    """
    scale = peters.invariant(a, j) * (C_LIGHT**2 / (2 * G) / pbh_mass)
    place = (np.log(scale) + np.log(2 * pbh_mass / total_mass) * (1 / 3)) * (
        1 / (_DEX * math.log(10))
    )
    return np.minimum(np.maximum(place, 0.0), ORBIT_BINS - 1.0)
