"""What halos of particle dark matter do to a pair of equal PBHs: Kavanagh et al., arXiv:1805.09034.

Each PBH has gathered a halo by the time that the pair decouples. The halos add to the pair's pull,
so it decouples sooner. Its orbit then pays to unbind them both, and keeps its angular momentum.

| Symbol | Meaning                                                                          |
|--------|----------------------------------------------------------------------------------|
| s      | (1 + z_eq) / (1 + z) at decoupling, which is at most 1                           |
| r_eq   | the radius of a halo at equality. At decoupling it is s r_eq.                    |
| q      | the mass of a PBH and its halo, over that of the PBH                             |
| p      | the share of dark matter that is particles, 1 - f_PBH. The paper takes it as 1.  |

The other symbols are those of `formation`.
"""

import numpy as np

from pbhdask.physics import formation
from pbhdask.physics.constants import Values
from pbhdask.physics.cosmology import Cosmology

# Interpolation between these errs by under 1e-4. Before the first, the halos do nothing.
_DECOUPLINGS = np.geomspace(1e-6, 1, 1024)


def halo_radius(mass: Values, cosmology: Cosmology) -> Values:
    """r_eq = 6.3e-3 m^(1/3) pc in Planck 2018's universe. It goes as rho_eq^(-1/3)."""
    return 6.3e-3 * np.cbrt(mass / formation.relative_equality_density(cosmology))


def mass_gain(s: Values, particles: Values) -> Values:
    """q = 1 + p s^(3/2), for a halo whose density goes as p r^(-3/2)."""
    return 1 + particles * s**1.5


def stripped_axis(a: Values, s: Values, particles: Values, radius: Values) -> Values:
    """1/a' = q^2/a + (12 p sqrt s + 3 p^2 s^2) / r_eq.

    The last two terms are the energy that binds the halos to their PBHs, and to themselves.
    """
    binding = 12 * particles * np.sqrt(s) + 3 * (particles * s) ** 2
    return 1 / (mass_gain(s, particles) ** 2 / a + binding / radius)


def dressed_scales(mass: float, f_pbh: float, cosmology: Cosmology) -> formation.Reshaped:
    """X = 3 f s q and a = axis X^(4/3) / q, while j_X is that of bare PBHs."""
    bare, s, particles = formation.neighbour_scales(mass, f_pbh, cosmology), _DECOUPLINGS, 1 - f_pbh
    q = mass_gain(s, particles)
    x = bare.decoupling_limit * s * q
    a = formation.semi_major_axis(bare, 1.0, x) / q
    shrinking = stripped_axis(a, s, particles, halo_radius(mass, cosmology)) / a
    return formation.Reshaped.of(bare._replace(decoupling_limit=x[-1]), x, 1 / q, shrinking)
