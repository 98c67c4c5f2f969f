"""The PBHs of a fit: which mass functions it takes, and the integrals of their merger rate.

The rate is 2 psi(m1) psi(m2) K. K is close to R0, the closed form for binaries that are left alone.
So each point carries its own R0, and K / R0 is computed once for each small cell of m1, m2 and z.
The events and the expected count see the same rate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from pbhdask.errors import InputError
from pbhdask.inference.fit import integrals
from pbhdask.inference.fit.astrophysical import over_lighter
from pbhdask.inference.fit.catalog import WINDOW, Catalog, Points
from pbhdask.inference.fit.integrals import Products, Quadrature
from pbhdask.inference.fit.priors import Range
from pbhdask.kernels.likelihood import LANES, MASS_CELLS, MASS_NODES
from pbhdask.masses.families import USUAL_FRACTION, WIDTH, Family
from pbhdask.masses.function import MassFunction
from pbhdask.masses.sources import OwnFamily
from pbhdask.physics.black_holes import normal
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.spins import PRIMORDIAL_WIDTH
from pbhdask.physics.suppression import unsuppressed_rate
from pbhdask.rates.density import LEAST_FRACTION, RateDensity

LEAST_WIDTH, LEAST_CENTRE, MOST_FREE = 0.05, 5.0, 4
NO_RATE = 1e-35
"""Stands for an integral of zero, so that its logarithm is finite."""
_USE_COUNTS = "use `pbhdask limit` (in Python, `RateModel.limit`), which counts events"
# Far below any limit the rate is a power of f_PBH, and needs few knots.
_FINE_KNOTS, _COARSE_KNOTS = (
    np.concatenate([[1e-6, 1e-5, 5e-5], np.geomspace(1.3e-4, 1, count)]) for count in (77, 21)
)
# Cells across the window, their depth in ln(1 + z), and the knots. Free shapes are many.
_FINE, _COARSE = (MASS_CELLS, 0.05, _FINE_KNOTS), (MASS_CELLS // 2, 0.25, _COARSE_KNOTS)
# The shapes that a chain may visit, by the number of free parameters, and at the most.
_SHAPES, _MOST_SHAPES = (1, 256, 2048, 4096, 8192), 8192
_MORE_FOR_MASS = 6
_FIRST_MEAN, _FIRST_RATIO = MASS_NODES, MASS_NODES + MASS_CELLS


@dataclass(frozen=True, eq=False)
class Primordial:
    """Values of its parameters are rows of an array: f_PBH, and then those that are `free`."""

    family: Family
    rate: RateDensity
    fixed: Mapping[str, float]
    free: Mapping[str, Range] = field(default_factory=dict)

    def function(self, free: Sequence[float], f_pbh: float = USUAL_FRACTION) -> MassFunction | None:
        """None where truncating leaves nothing."""
        values = {**self.fixed, **dict(zip(self.free, map(float, free), strict=True))}
        if not self.family.reaches(**values):
            return None
        if self.free:  # At the usual f_pbh: to collapse each shape at each would take minutes.
            return self.family.quickly_at(**values)
        if self.family.follows_abundance:
            return self.family.at(f_pbh=max(float(f_pbh), LEAST_FRACTION), **values)
        return self._fixed_function

    @cached_property
    def _fixed_function(self) -> MassFunction:
        return self.family.at(**self.fixed)

    def cells(self, effort: float) -> np.ndarray:
        """Into which each free range is divided. A chain takes the shape in the middle of each.

        Each shape's integrals are then computed once. The mass moves a narrow peak across the
        events, so it gets more cells than the others.
        """
        shares = np.array([_MORE_FOR_MASS if name == "pbh_mass" else 1 for name in self.free])
        shapes = min(_SHAPES[len(shares)] * effort, _MOST_SHAPES)
        return np.maximum(
            np.round(shares * (shapes / shares.prod()) ** (1 / max(len(shares), 1))), 3
        )

    def at(self, shares: Array) -> Array:
        """Rows of the free parameters, from their places in the unit cube."""
        rows = [prior.at(x) for prior, x in zip(self.free.values(), shares.T, strict=True)]
        return np.reshape(rows, (len(self.free), len(shares))).T

    @property
    def _is_anchored(self) -> bool:
        """A free parameter of a user's function may be its centre, under any name."""
        return "pbh_mass" in self.fixed or not (self.free and isinstance(self.family, OwnFamily))

    def check(self) -> None:
        """Refuse the mass functions for which the events' samples give no sound likelihood."""
        steps = np.eye(len(self.free)) / 2
        middle_and_ends = self.at(0.5 + np.vstack([np.zeros(len(self.free)), steps, -steps]))
        functions = [x for row in middle_and_ends if (x := self.function(row))]
        if not functions:
            self.family.kept(**self.fixed)  # It says what truncating has done.
        for function in functions:
            if not function.extended:
                raise InputError(
                    f"a fit needs an extended mass function. For one mass, {_USE_COUNTS}"
                )
            if function.peak_width < LEAST_WIDTH * 0.999:
                raise InputError(
                    f"a fit needs a width of {LEAST_WIDTH:g} or more in ln m, not "
                    f"{function.peak_width:.3g}, as too few samples fall in a narrower peak: "
                    + _USE_COUNTS
                )
            least = LEAST_CENTRE if self._is_anchored else WINDOW[0]
            if "pbh_mass" not in self.free and function.centre < least * 0.999:
                raise InputError(
                    f"a fit needs a mass function centred at {least:g} Msun or more, not "
                    f"{function.centre:.3g}, as it leaves out events under {WINDOW[0]:g} Msun: "
                    + _USE_COUNTS
                )
        self.rate.warn_of_halos(*functions[:1])

    def spectrum(self, values: Array, masses: Array) -> Array:
        """(row, mass): dR/dm1 in the window, at the quoted redshift."""
        return np.array(
            [
                over_lighter(partial(self.rate.density, shape, row[0]), masses)
                if (shape := self.function(row[1:], row[0]))
                else np.zeros_like(masses)
                for row in values
            ]
        )


def free_ranges(free: Any, family: Family, alone: bool) -> dict[str, Range]:
    """From a list of names, or a mapping of names to their ranges. PBHs `alone` may be wider."""
    names = [free] if isinstance(free, str) else free
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise InputError("free takes a list of names, or a mapping of names to their ranges")
    ranges = {}
    for name in names:
        if name != "pbh_mass" and name not in family.parameters:
            known = ", ".join(["pbh_mass", *family.parameters])
            raise InputError(f"{family.name} has no parameter {name} to free: it has {known}")
        if isinstance(free, Mapping) and free[name] is not None:
            ranges[name] = Range.of(free[name], name, log=name == "pbh_mass")
        elif name == "pbh_mass":
            ranges[name] = Range(*WINDOW, log=True)
        elif family.parameters[name] is WIDTH:
            ranges[name] = Range(0.1, WIDTH.high if alone else 1.0)
        else:
            raise InputError(
                f"{name} has no standard prior, so give its range: free={{'{name}': (LOW, HIGH)}}, "
                f"or --free {name}=LOW:HIGH"
            )
    if "pbh_mass" in ranges and ranges["pbh_mass"].low < WINDOW[0]:
        raise InputError(f"a free pbh_mass runs from {WINDOW[0]:g} Msun. Below that, {_USE_COUNTS}")
    if len(ranges) > MOST_FREE:
        raise InputError(f"at most {MOST_FREE} parameters of a mass function can be free")
    return ranges


def _reference(m1: Array, m2: Array, redshift: Array) -> Array:
    """R0 at f_PBH = 1e-3, where K / R0 is then near 1."""
    return unsuppressed_rate(m1, m2, 1e-3, PLANCK18.age(redshift) / PLANCK18.age(0.0))


def _profile(function: MassFunction) -> Array:
    """The mean of m psi around each node, and then over each cell."""
    edges = np.log(integrals.mass_at(np.arange(MASS_NODES + 1), MASS_NODES))
    # From the heavy end, where a tail is rare but loud, and must keep its digits.
    above = np.append(function.mass_fractions[::-1].cumsum()[::-1], 0)
    at_nodes = -np.diff(np.interp(edges, np.log(function.edges), above)) / np.diff(edges)
    return np.append(at_nodes, at_nodes.reshape(MASS_CELLS, -1).mean(1))


class PrimordialSums:
    """The integrals of the rate over one catalog."""

    def __init__(self, pbhs: Primordial, catalog: Catalog, spins: bool) -> None:
        self.pbhs, self._events = pbhs, len(catalog.names)
        parts = integrals.measured_parts(catalog, None, spins)
        if spins:
            parts = [
                x._replace(weight=x.weight * normal(x.chi_eff, 0, PRIMORDIAL_WIDTH)) for x in parts
            ]
        measured = sum(len(part.weight) for part in parts)
        if catalog.injections is None:
            grid = Quadrature.of(catalog, spins)
            shares = integrals.spin_shares(0, PRIMORDIAL_WIDTH) if spins else np.ones(1)
            parts.append(grid.points(shares @ grid.weights))
        points = Points.joined(parts)
        masses = np.array([points.m1, points.m2])
        nodes = integrals.cell_of(masses, MASS_NODES)
        nodes[:, measured:] = _FIRST_MEAN + integrals.cell_of(masses[:, measured:], MASS_CELLS)
        weights = 2 * points.weight * _reference(*points[:3]) / (points.m1 * points.m2)

        cells, depth, self._knots = _COARSE if pbhs.free else _FINE
        layer = (np.log1p(np.minimum(points.redshift, 10)) / depth).astype(int)
        shape = cells, cells, layer.max() + 1
        used, place = np.unique(
            np.ravel_multi_index((*integrals.cell_of(masses, cells), layer), shape),
            return_inverse=True,
        )
        first, second, layer = np.array(np.unravel_index(used, shape)) + 0.5
        middles = integrals.mass_at(first, cells), integrals.mass_at(second, cells)
        self._middles = *middles, np.expm1(layer * depth)
        self._references = _reference(*self._middles)
        rows = np.column_stack([*nodes, _FIRST_RATIO + place])
        self._products = Products.of(rows, weights, integrals.ends_of(parts))
        self.splines: dict[bytes, np.ndarray] = {}

    def _tabulate(self, values: Array, rate: RateDensity) -> np.ndarray:
        table = np.zeros((LANES, _FIRST_RATIO + len(self._references)), np.float32)
        first = 0 if self.pbhs.family.follows_abundance else 1  # Of the values that set the shape.
        for lane, row in enumerate(values):
            if not lane or (row[first:] != values[lane - 1, first:]).any():
                function = self.pbhs.function(row[1:], row[0])
                profile = _profile(function) if function else 0
            if function is None:
                continue
            table[lane, :_FIRST_RATIO], (low, high) = profile, function.edges[[0, -1]]
            m1, m2, redshift = (x.astype(rate.precision(function)) for x in self._middles)
            # Beyond its ends a mass function has no pairs, and K need not be a number.
            m1, m2 = m1.clip(float(low), float(high)), m2.clip(float(low), float(high))
            kernel = rate.kernel(function, max(float(row[0]), LEAST_FRACTION), m1, m2, redshift)
            table[lane, _FIRST_RATIO:] = kernel / self._references
        return np.ascontiguousarray(table.T)

    def parts(self, values: Array, rate: RateDensity | None = None) -> Array:
        """(row, part)."""
        return self._products.sums(values, partial(self._tabulate, rate=rate or self.pbhs.rate))

    def _spline(self, free: Array) -> np.ndarray:
        """(knot, value and slope, event and then count): ln of one shape's totals, by ln f_PBH."""
        if (key := free.tobytes()) not in self.splines:
            values = np.column_stack([self._knots, np.tile(free, (len(self._knots), 1))])
            logs = np.log(integrals.totals(self.parts(values), self._events) + NO_RATE)
            # Monotonic, since a plain spline would ring where a total falls to the floor.
            slopes = PchipInterpolator(np.log(self._knots), logs)(np.log(self._knots), 1)
            self.splines[key] = np.stack([logs, slopes], axis=1).astype(np.float32)
        return self.splines[key]

    def totals(self, f_pbh: Array, free: Array) -> Array:
        """(row, event and then count), for one row of free values or for one with each f_PBH."""
        knots = np.log(self._knots)
        place = np.interp(np.log(np.maximum(f_pbh, self._knots[0])), knots, range(len(knots)))
        below = np.minimum(place.astype(int), len(knots) - 2)
        if len(free) == 1 or not free.size:
            ends = self._spline(free[0])[below[:, None] + [0, 1]]
        else:
            ends = np.array([self._spline(x)[k : k + 2] for x, k in zip(free, below, strict=True)])
        t, step = place - below, np.diff(knots)[below]
        # Hermite's cubics, for the value and the slope at each end.
        rise = t * t * (3 - 2 * t)
        weights = np.stack([1 - rise, step * t * (1 - t) ** 2, rise, step * t * t * (t - 1)], 1)
        return np.exp(weights.astype(np.float32)[:, None] @ ends.reshape(len(t), 4, -1))[:, 0]
