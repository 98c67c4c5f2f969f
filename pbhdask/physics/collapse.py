"""PBHs from Gaussian curvature perturbations, by the statistics of the compaction function.

The method is that of Appendix A of arXiv:2503.10805.

| Symbol | Meaning                                                        | Unit |
|--------|----------------------------------------------------------------|------|
| r      | the comoving radius of a region                                | Mpc  |
| M_H, B | the mass and the boost of that horizon, from `thermal_history` | Msun |
| C1     | the linear compaction, which is Gaussian of variance sigma^2   | 1    |
| C      | the compaction, which makes a PBH of mass m if above C_th      | 1    |
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pbhdask.physics.constants import Array
from pbhdask.physics.thermal_history import RADIATION_PHI, horizons

K, GAMMA = 4.36, 0.38
USUAL_THRESHOLD = 0.554

_STEP, _STRIDE = 0.002, 5
"""The convolution's step in ln k, and the steps from one region to the next."""
_WINDOW_REACH = (-5.0, 7.0)
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(24) + np.array([[1], [0]])) / 2
# A Gaussian's tail is followed until it has fallen by this many e-folds.
_TAIL = 30.0


@dataclass(frozen=True)
class Recipe:
    threshold: float = USUAL_THRESHOLD
    """C_th in pure radiation."""
    qcd: bool = True
    """Whether the softer equation of state lowers Phi and the threshold."""
    peaks: bool = False
    """Whether to count peaks, in place of the volume above the threshold."""

    def describe(self) -> str:
        statistics = "peaks theory" if self.peaks else "threshold statistics"
        softening = "with" if self.qcd else "without"
        return f"{statistics}, a threshold of {self.threshold:g}, {softening} the QCD softening"


def window(x: Array) -> Array:
    """W(x) = 3 (sin x - x cos x) / x^3: a top hat in space."""
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def transfer(x: Array) -> Array:
    """Of the potential in radiation, whose sound speed is 1 / sqrt 3."""
    return window(x / np.sqrt(3))


def variances(log_k: Array, areas: Array) -> tuple[Array, Array, Array]:
    """ln r, and there the integrals S_0 and S_1, of a spectrum whose P dln k is `areas`.

    S_n = Int dln k (kr)^(4 + 2n) W(kr)^2 W(kr / sqrt 3)^2 P(k)
    """
    cell, part = np.divmod((log_k - log_k[0]) / _STEP, 1)
    cell, size = cell.astype(int), int(cell[-1]) + 2
    even = np.bincount(cell, areas * (1 - part), size) + np.bincount(cell + 1, areas * part, size)
    log_x = np.arange(*_WINDOW_REACH, _STEP)
    x, length = np.exp(log_x), size + len(log_x) - 1
    kernel = x**4 * (window(x) * transfer(x)) ** 2
    padded = 1 << length.bit_length()
    product = np.fft.rfft([kernel, kernel * x**2], padded) * np.fft.rfft(even[::-1], padded)
    sums = np.fft.irfft(product)[:, :length:_STRIDE]
    log_r = log_x[0] - log_k[0] + _STEP * (np.arange(0, length, _STRIDE) - size + 1)
    # Where the variance is a hundredth of its greatest, nothing collapses.
    matters = sums[0] > 0.01 * sums[0].max()
    return log_r[matters], sums[0, matters], sums[1, matters]


def qcd_factor(horizon_mass: Array, phi: Array) -> Array:
    """C_th over its value in radiation: our fit to the thresholds of Musco et al.

    Those are from arXiv:2303.07980, as fastPTA tabulates them, and the fit is good to 0.003.
    """
    dip = np.exp(-(np.log(horizon_mass / 2.45) ** 2) / (2 * 0.49**2))
    return 1 - 4.68 * (RADIATION_PHI - phi) - 0.027 * dip


class Regions(NamedTuple):
    """Regions of each radius, as columns, for a spectrum of amplitude 1."""

    horizon_mass: Array
    weight: Array
    """B dln M_H."""
    phi: Array
    threshold: Array
    variance: Array
    """sigma^2 = (2 Phi / 3)^2 S_0."""
    peak_density: Array | None
    """[sigma1^2 / (3 sigma^2)]^(3/2), if peaks are counted."""

    @classmethod
    def of(cls, radius: Array, s_0: Array, s_1: Array, recipe: Recipe) -> Self:
        """From what `variances` gives."""
        radius, s_0, s_1 = radius[:, None], s_0[:, None], s_1[:, None]
        mass, boost, phi, *_ = horizons(radius)
        half = np.exp(_STEP * _STRIDE / 2)
        weight = boost * np.log(horizons(radius * half).mass / horizons(radius / half).mass)
        phi = phi if recipe.qcd else np.full_like(phi, RADIATION_PHI)
        threshold = recipe.threshold * (qcd_factor(mass, phi) if recipe.qcd else np.ones_like(phi))
        peaks = (s_1 / (3 * s_0)) ** 1.5 if recipe.peaks else None
        return cls(mass, weight, phi, threshold, (2 * phi / 3) ** 2 * s_0, peaks)

    def only(self, rows: np.ndarray) -> "Regions":
        return Regions._make(None if column is None else column[rows] for column in self)

    def linear(self, compaction: Array) -> Array:
        """The C1 below 2 Phi for which C = C1 - C1^2 / (4 Phi)."""
        return 2 * self.phi * (1 - np.sqrt(1 - compaction / self.phi))

    def rarity(self) -> Array:
        """C1^2 / (2 sigma^2) at the threshold: the e-folds by which collapse is rare."""
        return self.linear(self.threshold) ** 2 / (2 * self.variance)

    def density(self, linear: Array, amplitude: float) -> Array:
        """p(C1), times exp(least rarity / amplitude) so that it cannot underflow.

        With nu = C1 / sigma, it is exp(-nu^2 / 2) / sigma times 1 / sqrt(2 pi), or for peaks times
        (2 pi / 3) [sigma1^2 / (3 sigma^2)]^(3/2) nu^3 / (4 pi^2).
        """
        sigma = np.sqrt(amplitude * self.variance)
        nu = linear / sigma
        gaussian = np.exp(self.rarity().min() / amplitude - nu**2 / 2) / sigma
        if self.peak_density is None:
            return gaussian / np.sqrt(2 * np.pi)
        return 2 * np.pi / 3 * self.peak_density * nu**3 * gaussian / (4 * np.pi**2)

    def parts(self, amplitude: float) -> tuple[Array, Array]:
        """(region, node): PBH masses, and their terms of f_PBH, scaled as `density` is.

        m = K M_H (C - C_th)^gamma
        f_PBH = Int dln M_H B Int dC1 (m / M_H) p(C1), over C > C_th and C1 < 2 Phi
        """
        least = self.linear(self.threshold)
        span = np.minimum(2 * self.phi - least, _TAIL * amplitude * self.variance / least)
        # The square smooths the power gamma at the threshold.
        above, widths = span * _NODES**2, 2 * span * _NODES * _WEIGHTS
        share = K * (above * (1 - (2 * least + above) / (4 * self.phi))) ** GAMMA
        terms = self.weight * share * self.density(least + above, amplitude) * widths
        return share * self.horizon_mass, terms

    def log_fraction(self, amplitude: float) -> float:
        """ln f_PBH."""
        return float(np.log(self.parts(amplitude)[1].sum()) - self.rarity().min() / amplitude)

    def per_log_mass(self, mass: Array, amplitude: float) -> Array:
        """df/dln m, scaled as `density` is.

        df/dln m = Int dln M_H B (m / M_H) p(C1) (C - C_th) / [gamma sqrt(1 - C / Phi)]
        """
        excess = (mass / K) ** (1 / GAMMA) * self.horizon_mass ** (-1 / GAMMA)
        compaction = self.threshold + excess
        # The root vanishes at C = Phi, in a tail that is too rare to need resolving.
        possible = compaction < 0.9999 * self.phi
        linear = self.linear(np.where(possible, compaction, self.threshold))
        terms = self.density(linear, amplitude) * excess / (GAMMA * (1 - linear / (2 * self.phi)))
        return mass * np.sum(self.weight / self.horizon_mass * terms, axis=0, where=possible)
