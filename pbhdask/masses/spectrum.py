"""A spectrum of curvature perturbations, and the PBHs that it makes. k is in 1/Mpc."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, Self

import numpy as np

from pbhdask.arguments import one_within
from pbhdask.errors import InputError
from pbhdask.masses.function import MassFunction, Shape
from pbhdask.physics import distortion, induced_waves
from pbhdask.physics.collapse import Recipe, Regions, variances
from pbhdask.physics.constants import Array
from pbhdask.physics.thermal_history import HEAVIEST_HORIZON

K_RANGE = (1e-6, 1e24)
AMPLITUDES = (1e-12, 100.0)
FRACTIONS = (1e-100, 1.0)

_CELLS, _CELLS_PER_E_FOLD = 768, 70
# Regions whose collapse adds this many e-folds less than the most, both to the number of PBHs and
# to their mass, are left out. B goes as M_H^(-1/2).
_NEGLIGIBLE_RARITY = 25.0
_NEGLIGIBLE_TAIL = 1e-8
_QCD_HORIZONS = (0.1, 10.0)
_EVAPORATED = 2.6e-19
"""In Msun: 5e14 g."""


@dataclass(frozen=True, eq=False)
class Profile:
    """P at an amplitude of 1, on a fine and even grid of ln(k / k_peak). It is 0 beyond."""

    logs: Array
    values: Array

    def __call__(self, ratio: Array) -> Array:
        return np.interp(np.log(ratio), self.logs, self.values, 0.0, 0.0)

    @cached_property
    def areas(self) -> Array:
        """P dln k, by the trapezoid rule."""
        areas = self.values * (self.logs[1] - self.logs[0])
        areas[[0, -1]] /= 2
        return areas

    @cached_property
    def variances(self) -> tuple[Array, Array, Array]:
        return variances(self.logs, self.areas)


@dataclass(frozen=True, eq=False)
class Collapsed:
    """The PBHs of one spectrum at one amplitude."""

    amplitude: float
    regions: Regions

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        """Masses, and their shares of f_PBH."""
        masses, terms = self.regions.parts(self.amplitude)
        return masses, terms / terms.sum()

    @property
    def f_pbh(self) -> float:
        return float(np.exp(self.regions.log_fraction(self.amplitude)))

    @property
    def overfills(self) -> bool:
        """Whether f_PBH is above 1. Amplitudes are solved for to 1e-7 in it."""
        return self.f_pbh > 1 + 1e-6

    @property
    def mean_mass(self) -> float:
        masses, shares = self._parts
        return float(1 / np.sum(shares / masses))

    @cached_property
    def shape(self) -> Shape:
        """psi is smooth, so it is computed at a few masses and interpolated."""
        from scipy.interpolate import CubicSpline

        masses, shares = self._parts
        counts = np.maximum(shares, shares * self.mean_mass / masses) > _NEGLIGIBLE_TAIL
        low, high = masses[counts].min(), masses[counts].max()
        nodes = np.geomspace(low, high, int(25 * np.log(high / low)))
        psi = self.regions.per_log_mass(nodes, self.amplitude) / nodes
        # A high root tames the tails, and unlike a logarithm stays smooth where they end.
        curve = CubicSpline(np.log(nodes), (psi / psi.max()) ** (1 / 8))
        return Shape(partial(_from_root, curve), low, high)

    @cached_property
    def function(self) -> MassFunction:
        span = np.log(self.shape.high / self.shape.low)
        return MassFunction.of(self.shape, max(_CELLS, int(_CELLS_PER_E_FOLD * span)))

    @property
    def masses(self) -> Array:
        return self.function.masses

    @property
    def df_dlnm(self) -> Array:
        return self.f_pbh * self.function.mass_fractions / np.diff(np.log(self.function.edges))

    @property
    def cautions(self) -> tuple[str, ...]:
        (masses, shares), horizon = self._parts, self.regions.horizon_mass
        low, high = _QCD_HORIZONS
        found = {
            f"some PBHs form in horizons above {HEAVIEST_HORIZON:g} Msun, where our thermal "
            "history ends and leaves out the annihilation of electrons": (
                np.sum(shares * (horizon > HEAVIEST_HORIZON)) > 0.01
            ),
            "K and gamma of critical collapse are held constant, though they vary in the QCD "
            "transition: near 1 Msun the true masses may be up to 38% higher, and their spread "
            "narrower": np.sum(shares * (horizon > low) * (horizon < high)) > 0.1,
            f"PBHs under {_EVAPORATED:g} Msun have evaporated by today, but are counted in "
            "f_pbh": shares[masses < _EVAPORATED].sum() > 0.01,
        }
        return tuple(text for text, applies in found.items() if applies)


def _from_root(curve: Callable[[Array], Array], mass: Array) -> Array:
    return np.maximum(curve(np.log(mass)), 0.0) ** 8


@dataclass(frozen=True, eq=False)
class CurvatureSpectrum:
    """Replacing `k_peak` moves the whole shape in ln k."""

    name: str
    profile: Profile = field(repr=False)
    k_peak: float
    recipe: Recipe = field(default_factory=Recipe)
    own_amplitude: float | None = None
    """That of a table or a function as it stands."""
    amplitude_meaning: str = "height"
    account: str = ""
    """How a table was understood."""
    width: float | None = None
    """Of a log-normal."""
    doubts: tuple[str, ...] = ()
    """Of a table or a function."""

    def describe(self) -> str:
        return f"{self.name} at k = {self.k_peak:.4g}/Mpc, by {self.recipe.describe()}"

    def record(self) -> dict[str, Any]:
        """What tells it from any other that makes other PBHs. Its name and height do not."""
        log_r, variance, _ = self.profile.variances
        places = np.linspace(log_r[0], log_r[-1], 64)
        numbers = [*places, *np.interp(places, log_r, variance)]
        # Six digits, so that another machine's last bits do not make it another spectrum.
        shape = sha256(" ".join(f"{x:.6g}" for x in numbers).encode()).hexdigest()[:12]
        return {"k_peak": float(f"{self.k_peak:.8g}"), "shape": shape, **asdict(self.recipe)}

    @property
    def k_range(self) -> tuple[float, float]:
        low, high = self.k_peak * np.exp(self.profile.logs[[0, -1]])
        return float(low), float(high)

    def power(self, k: Array, amplitude: float) -> Array:
        return amplitude * self.profile(k / self.k_peak)

    @cached_property
    def _regions(self) -> Regions:
        log_r, s_0, s_1 = self.profile.variances
        return Regions.of(np.exp(log_r) / self.k_peak, s_0, s_1, self.recipe)

    def collapse(self, amplitude: float) -> Collapsed:
        regions = self._regions
        rarity = regions.rarity() / amplitude + 1.5 * np.log(regions.horizon_mass)
        by_mass = rarity - np.log(regions.horizon_mass)
        matters = np.minimum(rarity - rarity.min(), by_mass - by_mass.min()) < _NEGLIGIBLE_RARITY
        return Collapsed(amplitude, regions.only(matters[:, 0]))

    def amplitude(self, f_pbh: float) -> float:
        """By the secant method, since ln f_PBH is nearly linear in 1 / amplitude."""
        regions, target = self._regions, np.log(f_pbh)
        slope = -regions.rarity().min()
        inverse = max(float(np.max(np.log(regions.weight / f_pbh) / regions.rarity())), -2 / slope)
        previous = None
        for _ in range(30):
            miss = self.collapse(1 / inverse).regions.log_fraction(1 / inverse) - target
            if abs(miss) < 1e-7:
                return float(1 / inverse)
            if previous and (miss - previous[1]) * (inverse - previous[0]) < 0:
                slope = (miss - previous[1]) / (inverse - previous[0])
            previous, inverse = (inverse, miss), max(inverse - miss / slope, inverse / 2)
        raise InputError(f"no amplitude gives f_pbh = {f_pbh:g} for {self.describe()}")

    def chosen_amplitude(
        self, f_pbh: Any = None, amplitude: Any = None, spell: Callable[[str], str] = str
    ) -> float:
        """From what a user gave. `spell` gives what messages call an argument."""
        either = f"{spell('f_pbh')} or {spell('amplitude')}"
        if f_pbh is not None and amplitude is not None:
            raise InputError(f"give {either}, not both: each sets the other")
        if f_pbh is not None:
            return self.amplitude(one_within(f_pbh, spell("f_pbh"), *FRACTIONS))
        if amplitude is not None:
            return one_within(amplitude, spell("amplitude"), *AMPLITUDES)
        if self.own_amplitude is None:
            raise InputError(f"{self.name} has no amplitude of its own: give {either}")
        return one_within(self.own_amplitude, f"the height of {self.name}", *AMPLITUDES)

    def with_mean_mass(self, mass: float, f_pbh: float) -> Self:
        """Moved in k. Masses go roughly as k^-2, but the QCD transition stays where it is."""
        moved, slope, previous = self, -2.0, None
        above, below = -np.inf, np.inf  # The ln k at which the mean was above `mass`, and below.
        for _ in range(60):
            log_k = np.log(moved.k_peak)
            miss = np.log(moved.collapse(moved.amplitude(f_pbh)).mean_mass / mass)
            if abs(miss) < 1e-6:
                return moved
            above, below = (log_k, below) if miss > 0 else (above, log_k)
            if previous:
                slope = min((miss - previous[1]) / (log_k - previous[0]), -0.1)
            previous, log_k = (log_k, miss), log_k - miss / slope
            log_k = log_k if above < log_k < below else (above + below) / 2
            moved = replace(self, k_peak=float(np.exp(log_k)))
        raise InputError(f"no k gives {self.name} a mean mass of {mass:g} Msun")

    def mu(self, amplitude: float) -> float:
        k = self.k_peak * np.exp(self.profile.logs)
        return amplitude * distortion.mu(k, self.profile.areas)

    def induced_waves(self, frequencies: Array, amplitude: float) -> Array:
        """h^2 Omega today, at frequencies in Hz."""
        power = partial(self.power, amplitude=amplitude)
        return induced_waves.today(np.asarray(frequencies, float), power, *self.k_range)
