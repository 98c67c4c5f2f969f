"""The shells of a growing NFW halo: Aljaf & Cholis, arXiv:2408.06515, Eqs. 24, 27, 28, 31.

A halo has mass M, concentration c, R_s = R_vir/c and M_s = M/g(c), where g is `nfw_mass`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import HALO_START_REDSHIFT, Array, G, Values
from pbhdask.physics.cosmology import PLANCK18, Cosmology
from pbhdask.physics.fits import Fit
from pbhdask.physics.halo_history import nfw_mass


def paper_shell_count(mass_today: float) -> int:
    return (1, 2, 3, 5, 10)[int(np.searchsorted([1e4, 1e5, 1e6, 1e7], mass_today, side="right"))]


def virial_radius(mass: Values, redshift: Values, cosmology: Cosmology) -> Array:
    """R_vir = [3 M / (4 pi 200 rho_crit)]^(1/3), in pc."""
    return np.cbrt(3 * mass / (800 * np.pi * cosmology.critical_density(redshift)))


@cache
def _log_pressure() -> Any:
    """The logarithm of the integral of g(u) / [u^3 (1 + u)^2] beyond x, against -ln x."""
    from scipy.interpolate import CubicSpline

    inwards = np.linspace(-25.0, 25.0, 2501)
    u = np.exp(-inwards)
    # Near the centre, the two terms of g cancel.
    enclosed = np.where(u < 1e-4, u**2 / 2 - 2 * u**3 / 3, nfw_mass(u))
    beyond = CubicSpline(inwards, enclosed / (u * (1 + u)) ** 2).antiderivative()(inwards)
    return CubicSpline(inwards[100:], np.log(beyond[100:]))


def jeans_variance(x: Values) -> Array:
    """sigma^2 R_s / (G M_s) = x (1 + x)^2 Int_x^inf g(u) / [u^3 (1 + u)^2] du, at x = r/R_s.

    This solves the isotropic Jeans equation along one axis, for a profile that goes on past R_vir.
    """
    return x * (1 + x) ** 2 * np.exp(_log_pressure()(-np.log(x)))


class Shells(NamedTuple):
    """Each is (shell, redshift), in Msun, Msun/pc^3 and pc/Myr."""

    mass: Array
    density: Array
    speed: Array
    """The typical speed, which the paper's equations call v."""
    dispersion: Array
    """Of each component of the velocity."""


def entered_fraction(shell_mass: Array) -> Array:
    """The chance to be inside: the running maximum of M_i(t)/M_i(today), at most 1."""
    return np.minimum(np.maximum.accumulate(shell_mass / shell_mass[..., -1:], axis=-1), 1.0)


def _positive(values: Values, name: str, mass: Values, redshift: Values) -> Array:
    values, mass, redshift = np.broadcast_arrays(np.asarray(values, dtype=float), mass, redshift)
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise InputError(
            f"{name} gives {values[bad][0]:g} for a halo of {mass[bad][0]:g} Msun "
            f"at z = {redshift[bad][0]:.3g}; it must be positive"
        )
    return values


@dataclass(frozen=True)
class HaloModel:
    """Halos through time. Populations whose models are equal share their tables."""

    concentration_fit: Fit
    accretion_fit: Fit
    dispersion: str = "midpoint"
    cosmology: Cosmology = PLANCK18
    start_redshift: float = HALO_START_REDSHIFT
    """When binaries begin to enter halos. Every merger before it counts as unperturbed."""

    def concentration(self, mass: Values, redshift: Values) -> Array:
        values = self.concentration_fit.function(
            *np.broadcast_arrays(mass, redshift), self.cosmology
        )
        return _positive(values, self.concentration_fit.reference, mass, redshift)

    def mass(self, mass_today: float, redshift: Array) -> Array:
        with np.errstate(invalid="ignore"):
            values = self.accretion_fit.function(
                mass_today, redshift, self.concentration, self.cosmology
            )
        return _positive(values, self.accretion_fit.reference, mass_today, redshift)

    def shells(self, mass_today: float, count: int, redshift: Array) -> Shells:
        """Shell i of N ends at R_i = [(1 + R_vir/pc)^(i/N) - 1] pc, and has its midpoint at r.

        M(<r) = M_s g(r/R_s);      rho = M_s / [4 pi r (R_s + r)^2]
        midpoint: v^2 = 4 sigma^2 = 2 G M(<r)/r;      outer_edge: v^2 = sigma^2 = G M(<R_i)/(2 R_i)
        """
        mass = self.mass(mass_today, redshift)
        concentration = self.concentration(mass, redshift)
        radius = virial_radius(mass, redshift, self.cosmology)
        scale_radius, scale_mass = radius / concentration, mass / nfw_mass(concentration)

        def enclosed(r: Array) -> Array:
            return scale_mass * nfw_mass(r / scale_radius)

        edges = np.expm1(np.linspace(0, 1, count + 1)[:, None] * np.log1p(radius))
        middles = (edges[1:] + edges[:-1]) / 2
        density = scale_mass / (4 * np.pi * middles * (scale_radius + middles) ** 2)
        if self.dispersion == "midpoint":
            speed = np.sqrt(2.0 * G * enclosed(middles) / middles)
            dispersion = speed / 2
        elif self.dispersion == "outer_edge":
            speed = dispersion = np.sqrt(0.5 * G * enclosed(edges[1:]) / edges[1:])
        else:
            variance = G * scale_mass / scale_radius * jeans_variance(middles / scale_radius)
            speed = dispersion = np.sqrt(variance)
        return Shells(np.diff(enclosed(edges), axis=0), density, speed, dispersion)
