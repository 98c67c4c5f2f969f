"""Early binaries written out a second time, on plain grids and with none of the package's code."""

import numpy as np
from astropy import constants
from astropy.cosmology import Planck18

G = constants.G.to_value("pc3 / (Msun Myr2)")
LIGHT = constants.c.to_value("pc / Myr")
DARK_MATTER = (Planck18.Odm0 * Planck18.critical_density0).to_value("Msun / Gpc3")
TINY = {"population": {"size": 20_000}, "halos": {"masses": [1e4, 1e9], "shells": 2}}

_X = np.geomspace(1e-5, 30, 250)
_STEP = np.log(_X[1] / _X[0])


def age(redshift):
    return Planck18.age(redshift).to_value("Myr")


def lognormal(mass, centre=30.0, width=0.6):
    return np.exp(-(np.log(mass / centre) ** 2) / (2 * width**2)) / mass


class Pairs:
    """Pairs of PBHs at f_pbh = 1, by (m1, m2, X). Merger times are those of the limit e -> 1."""

    def __init__(self, psi, low, high):
        edges = np.geomspace(low, high, 61)
        self.masses = np.sqrt(edges[1:] * edges[:-1])
        number = psi(self.masses) / psi(self.masses).sum()
        self.mean_mass = number @ self.masses
        self.m1, self.m2 = self.masses[:, None, None], self.masses[:, None]
        mu = 2 * self.mean_mass / (self.m1 + self.m2)
        spacing = (3 * self.mean_mass / (4 * np.pi * 0.85 * 1512)) ** (1 / 3)
        self.a = mu * 0.1 * spacing * _X ** (4 / 3) / 0.85
        self.j_x = mu * 0.5 * _X * np.hypot(1, 0.005 / 0.85)
        self.weight = np.outer(number, number)[..., None] * np.exp(-_X) * _X * _STEP * (self.a <= 1)
        self.weight /= self._below(1).sum()
        self.formed = self._below(1)

    def _below(self, j):
        return self.weight * (1 - (1 + (np.minimum(j, 1) / self.j_x) ** 2) ** -0.5)

    def merged_by(self, time):
        pull = G**3 * self.m1 * self.m2 * (self.m1 + self.m2) / LIGHT**5
        return self._below((time * 85 / 3 * pull / self.a**4) ** (1 / 7))

    def rate(self, redshift=0):
        """In Gpc^-3 yr^-1, with half of the PBHs in binaries."""
        now = age(redshift)
        per_year = (self.merged_by(1.01 * now) - self.merged_by(0.99 * now)) / (0.02e6 * now)
        return 0.5 * DARK_MATTER / (2 * self.mean_mass) * per_year

    def mean(self, function, weights):
        return (function(self.m1, self.m2) * weights).sum() / weights.sum()


def assert_finite(cube):
    """But for the NaNs that stand for shells and halos that do not exist."""
    for name, values in cube.data_vars.items():
        if "shell" not in values.dims and not name.startswith("enhancement"):
            assert (np.isfinite(values) & (values >= 0)).all(), name
    for name in {"rate_by_masses", "rate_by_chirp_mass", "rate_by_mass_ratio"} & set(cube):
        summed = cube[name].sum(set(cube[name].dims) - set(cube.rate.dims))
        np.testing.assert_allclose(summed, cube.rate, rtol=1e-9, err_msg=name)
