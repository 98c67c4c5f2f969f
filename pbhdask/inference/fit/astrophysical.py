"""Models of the astrophysical mergers, at any normalisation, and their integrals.

Values of a model's parameters are rows of an array, in the order of its `ranges`.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from pbhdask.arguments import one_of
from pbhdask.errors import InputError
from pbhdask.inference.fit import integrals
from pbhdask.inference.fit.catalog import WINDOW, Catalog, Points
from pbhdask.inference.fit.integrals import MASSES, Products, Quadrature
from pbhdask.inference.fit.priors import Range, describe
from pbhdask.kernels import likelihood as kernels
from pbhdask.kernels.likelihood import LANES, MASS_CELLS, MASS_NODES
from pbhdask.observe.searches import REDSHIFTS
from pbhdask.physics import black_holes
from pbhdask.physics.black_holes import Population, normal
from pbhdask.physics.constants import Array
from pbhdask.study.user_functions import AstrophysicalRate

QUOTED_REDSHIFT = 0.2
SPIN_RANGES = {"chi_mean": Range(-0.3, 0.3), "chi_width": Range(0.03, 0.4)}
_STRETCH_STEP, _STRETCHES, _SPINS = 1 / 512, 1024, 512
_LOG_STRETCHES = np.concatenate(
    [(np.arange(_STRETCHES) + 0.5) * _STRETCH_STEP, np.log1p(REDSHIFTS)]
)
_SPIN_NODES = ((np.arange(_SPINS) + 0.5) * (2 / _SPINS) - 1).astype(np.float32)[:, None]
_FIRST_SPIN = kernels.REDSHIFTS + len(_LOG_STRETCHES)

Sums = Callable[[Array], Array]
"""From rows of values, which end with those of SPIN_RANGES if spins count, to (row, part)."""


class Astrophysics(Protocol):
    @property
    def description(self) -> str: ...

    @property
    def ranges(self) -> Mapping[str, Range]: ...

    @property
    def heaviest(self) -> float:
        """The greatest mass that its total rate includes."""
        ...

    def from_cube(self, shares: Array) -> Array: ...

    def spectrum(self, values: Array, masses: Array) -> Array:
        """(row, mass): dR/dm1 at QUOTED_REDSHIFT."""
        ...

    def sums(self, catalog: Catalog, spins: bool) -> Sums: ...


def _in_ranges(ranges: Mapping[str, Range], shares: Array) -> Array:
    low, high, _ = np.array(list(ranges.values())).reshape(-1, 3).T
    return low + (high - low) * shares


@dataclass(frozen=True, eq=False)
class Peaks:
    """A power law with peaks, as `physics.black_holes` gives it."""

    description: str
    ranges: Mapping[str, Range]
    others: Mapping[str, str | float]
    """The fields of `Population` that are another parameter, or a constant."""
    heaviest = black_holes.HEAVIEST

    def from_cube(self, shares: Array) -> Array:
        """The shares of two peaks are even on their simplex, and so are m_min_2 <= m_min_1."""
        if "lam_2" in self.ranges:
            shares = shares.copy()
            column = dict(zip(self.ranges, shares.T, strict=True))
            column["lam_1"][:] = 1 - np.sqrt(1 - column["lam_1"])
            column["lam_2"] *= 1 - column["lam_1"]
            column["m_min_1"] **= 0.5
            column["m_min_2"] *= column["m_min_1"]
        return _in_ranges(self.ranges, shares)

    def _as_population(self) -> tuple[np.ndarray, Array]:
        """The matrix and the constants that take a row of values to the fields of Population."""
        sources = [self.others.get(field, field) for field in Population._fields]
        chosen = np.array([[name == source for source in sources] for name in self.ranges], float)
        return chosen, np.array([0 if isinstance(x, str) else x for x in sources], float)

    def spectrum(self, values: Array, masses: Array) -> Array:
        chosen, constants = self._as_population()
        rows = values @ chosen + constants
        first, second, third = np.array([black_holes.heights(Population(*x)) for x in rows]).T
        of = Population(*rows.T[..., None])
        primary = black_holes.primary(masses, of, (first[:, None], second[:, None], third[:, None]))
        return primary * black_holes.evolution(np.log1p(QUOTED_REDSHIFT), of)

    def sums(self, catalog: Catalog, spins: bool) -> Sums:
        products, (chosen, constants) = _products(catalog, spins), self._as_population()
        table = np.ones((_FIRST_SPIN + _SPINS + 3, LANES), np.float32)
        lanes = np.empty((len(constants), LANES), np.float32)
        lanes.T[:] = self.from_cube(np.full((1, len(chosen)), 0.5)) @ chosen + constants

        def tabulate(values: Array) -> np.ndarray:
            lanes.T[: len(values)] = values[:, : len(chosen)] @ chosen + constants
            kernels.tabulate(table, lanes, MASSES, _LOG_STRETCHES)
            if spins:
                mean, width = values[:, -2:].T.astype(np.float32)
                table[_FIRST_SPIN:-3, : len(values)] = normal(_SPIN_NODES, mean, width)
                table[-3:, : len(values)] = integrals.spin_shares(mean, width)
            return table

        return lambda values: products.sums(values, tabulate)


def _products(catalog: Catalog, spins: bool) -> Products:
    parts = integrals.measured_parts(catalog, catalog.astrophysical_samples, spins)
    points, ends = Points.joined(parts), integrals.ends_of(parts)
    stretch = np.minimum(np.log1p(points.redshift) / _STRETCH_STEP, _STRETCHES - 1).astype(int)
    rows = np.column_stack(
        [
            kernels.PRIMARY + integrals.cell_of(points.m1, MASS_NODES),
            kernels.SECONDARY + integrals.cell_of(points.m2, MASS_NODES),
            kernels.REDSHIFTS + stretch,
            _FIRST_SPIN + np.minimum((points.chi_eff + 1) * (_SPINS / 2), _SPINS - 1).astype(int),
        ]
    )
    weights = points.weight
    if catalog.injections is None:
        grid = Quadrature.of(catalog, spins)
        first, second = (integrals.cell_of(mass, MASS_CELLS) for mass in (grid.m1, grid.m2))
        cells = [
            first + np.where(first > second, kernels.PRIMARY_CELLS, kernels.DIAGONAL_CELLS),
            np.where(first > second, kernels.SECONDARY_CELLS + second, kernels.ONE),
            kernels.REDSHIFTS + _STRETCHES + np.searchsorted(REDSHIFTS, grid.redshift),
        ]
        spin_rows = _FIRST_SPIN + _SPINS + np.indices(grid.weights.shape)[0]
        rows = np.vstack([rows, *(np.column_stack([*cells, spin]) for spin in spin_rows)])
        weights = np.append(weights, grid.weights / (grid.m1 * grid.m2))
        ends = np.append(ends, len(weights))
    return Products.of(rows[:, : 3 + spins], weights, ends)


_SLOPE, _LEAST_MASS, _RISE, _SHARE = Range(-4, 12), Range(3, 10), Range(1, 10), Range(0, 1)
_PAIRING_AND_GROWTH = {"beta": Range(-2, 7), "kappa": Range(-6, 10)}
MODELS = {
    "two_peaks": Peaks(
        "Broken Power Law + 2 Peaks",
        {"alpha_1": _SLOPE, "alpha_2": _SLOPE, "break_mass": Range(20, 50)}
        | {"lam_1": _SHARE, "mu_1": Range(5, 20), "sigma_1": Range(0.4, 10)}
        | {"lam_2": _SHARE, "mu_2": Range(25, 60), "sigma_2": Range(1, 10)}
        | {"m_min_1": _LEAST_MASS, "delta_1": _RISE, "m_min_2": _LEAST_MASS, "delta_2": _RISE}
        | _PAIRING_AND_GROWTH,
        {"m_max": black_holes.HEAVIEST},
    ),
    "power_law_peak": Peaks(
        "Power Law + Peak",
        {"alpha": _SLOPE, "m_max": Range(30, 100), "m_min": _LEAST_MASS, "delta": _RISE}
        | {"lam": _SHARE, "mu": Range(20, 50), "sigma": Range(1, 10)}
        | _PAIRING_AND_GROWTH,
        {f"{name}_{k}": name for name in ("alpha", "m_min", "delta", "mu", "sigma") for k in (1, 2)}
        | {"lam_1": "lam", "lam_2": 0.0, "break_mass": 20.0},
    ),
}


@dataclass(frozen=True, eq=False)
class OwnAstrophysics:
    """A user's function of m1, m2 and z. Its keywords with a pair for a default are fitted."""

    function: Callable[..., Any]
    ranges: Mapping[str, Range]
    heaviest = WINDOW[1]

    @property
    def description(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return ", ".join([f"the function {name}", *describe(self.ranges)])

    def from_cube(self, shares: Array) -> Array:
        return _in_ranges(self.ranges, shares)

    def density(self, values: Array, m1: Array, m2: Array, redshift: Array) -> Array:
        keywords = dict(zip(self.ranges, values.tolist(), strict=False))
        return AstrophysicalRate(partial(self.function, **keywords))(m1, m2, redshift)

    def spectrum(self, values: Array, masses: Array) -> Array:
        return _for_distinct(lambda row: over_lighter(partial(self.density, row), masses), values)

    def sums(self, catalog: Catalog, spins: bool) -> Sums:
        parts = integrals.measured_parts(catalog, catalog.astrophysical_samples, spins)
        grid = Quadrature.of(catalog, spins, scattered=True) if catalog.injections is None else None
        parts += [grid.points(grid.weights[0])] if grid else []
        points, ends = Points.joined(parts), integrals.ends_of(parts)
        filled = np.diff(ends) > 0

        @lru_cache(maxsize=1)  # A model may have no parameters.
        def sums(*values: float) -> Array:
            row = np.array(values)
            weights = points.weight
            if spins:
                weights = weights * normal(points.chi_eff, *row[-2:])
                if grid:
                    weights[ends[-2] :] = integrals.spin_shares(*row[-2:]) @ grid.weights
            terms, result = weights * self.density(row, *points[:3]), np.zeros(len(filled))
            result[filled] = np.add.reduceat(terms, ends[:-1][filled])
            return result

        return lambda values: _for_distinct(lambda row: sums(*row), values)


def _for_distinct(function: Callable[[Array], Array], values: Array) -> Array:
    """Its result for each row. Draws repeat, and a user's function is slow."""
    rows, which = np.unique(values, axis=0, return_inverse=True)
    return np.array([function(row) for row in rows])[which.ravel()]


def over_lighter(density: Callable[..., Array], masses: Array) -> Array:
    """dR/dm1 at QUOTED_REDSHIFT, from a density of m1, m2 and z: its integral in the window."""
    spans, shares = np.log(masses / WINDOW[0]), (np.arange(64) + 0.5) / 64
    m2 = WINDOW[0] * np.exp(np.outer(spans, shares))
    m1, redshift = np.repeat(masses, len(shares)), np.full(m2.size, QUOTED_REDSHIFT)
    return (density(m1, m2.ravel(), redshift).reshape(m2.shape) * m2).mean(1) * spans


def astrophysics_of(given: Any) -> Astrophysics | None:
    if not callable(given):
        name = given.replace("-", "_") if isinstance(given, str) else given
        name = "none" if name is None else name
        return MODELS.get(one_of(name, "astrophysics", [*MODELS, "none"]))
    try:
        keywords = list(inspect.signature(given).parameters.values())[3:]
    except (TypeError, ValueError):
        keywords = []
    ranges = {}
    for one in keywords:
        if isinstance(one.default, tuple | list):
            ranges[one.name] = Range.of(one.default, one.name)
        elif one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            raise InputError(
                f"the astrophysical model's {one.name} needs a default: a number to keep it "
                f"fixed, or its prior's range, as in {one.name}=(0, 5)"
            )
    return OwnAstrophysics(given, ranges)
