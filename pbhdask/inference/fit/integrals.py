"""The integrals of a merger rate R that the likelihood needs, as sums over weighted points.

    E_i = the mean over event i's samples of R V(z) / prior
    N   = the sum over found injections of w R,  or  Int R T p V dm1 dm2 dz

Each is summed in parts, whose scatter gives its Monte Carlo variance: two for each event, and then
those of N.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from pbhdask.inference.events import chosen_runs
from pbhdask.inference.fit.catalog import WINDOW, Catalog, Points, in_window
from pbhdask.kernels import likelihood as kernels
from pbhdask.kernels.likelihood import LANES, MASS_CELLS, MASS_NODES
from pbhdask.observe import searches
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.spins import isotropic_density

_SPAN = float(np.log(WINDOW[1] / WINDOW[0]))
_INJECTION_PARTS = 64
_NEAR_SHARE = 0.005
_SPIN_STEP = 0.1 * 3**0.5
"""The sensitivity is smooth in chi_eff, so the parabola through 0 and this on each side serves.
These are Gauss's nodes for the real events' width, 0.1."""


def mass_at(place: Values, cells: int) -> Array:
    """At a place that is counted in so many cells across the window."""
    return WINDOW[0] * np.exp(place * (_SPAN / cells))


def cell_of(mass: Array, cells: int) -> np.ndarray:
    return (np.log(mass / WINDOW[0]) * (cells / _SPAN)).astype(np.intp).clip(0, cells - 1)


MASSES = mass_at(np.arange(MASS_NODES) + 0.5, MASS_NODES)


def event_scales(catalog: Catalog) -> Array:
    """Each E_i is divided by this, so that any normalisation of its prior fits single precision."""
    return np.array([np.mean(points.weight, dtype=float) for points in catalog.samples])


def measured_parts(catalog: Catalog, samples: int | None, spins: bool) -> list[Points]:
    """Those of the events, from so many samples each, and those of the injections, if any.

    With `spins`, the weights await a density of chi_eff.
    """
    parts = []
    for points, scale in zip(catalog.samples, event_scales(catalog), strict=True):
        half = len(points.weight[:samples]) // 2
        points = points._replace(weight=points.weight / (2 * half * scale))
        parts += [points.only(slice(0, half)), points.only(slice(half, 2 * half))]
    if (found := catalog.injections) is not None:
        ends = np.linspace(0, len(found.weight), _INJECTION_PARTS + 1).astype(int)
        parts += [found.only(slice(*pair)) for pair in pairwise(ends)]
    parts = [part.only(in_window(part.m1, part.m2)) for part in parts]
    return [_with_free_spins(part) for part in parts] if spins else parts


def _with_free_spins(points: Points) -> Points:
    points = points.only(np.abs(points.chi_eff) < 1)
    density = isotropic_density(points.chi_eff, points.m2 / points.m1)
    return points._replace(weight=points.weight / density)


class Quadrature(NamedTuple):
    """N from the searches' fitted sensitivity: a point for each pair of cells and each redshift."""

    m1: Array
    m2: Array
    redshift: Array
    weights: Array
    """(spin, point). With spins there are three rows, which `spin_shares` combines."""

    @classmethod
    def of(cls, catalog: Catalog, spins: bool, scattered: bool = False) -> Self:
        """The points lie in the middle of their cells, for a rate that is averaged over each.

        They are `scattered` evenly in them for a rate that is not, and that may have edges.
        """
        heavier, lighter = np.repeat(np.nonzero(np.tri(MASS_CELLS, dtype=bool)), 1 + scattered, 1)
        shape = len(heavier), len(searches.REDSHIFTS)
        pair, layer = np.indices(shape)
        # Roberts' sequence is even in two dimensions. Each point has a twin across the middle.
        turns = (pair // 2 * shape[1] + layer) * (-1) ** pair * scattered
        first, second = (
            mass_at(cell[:, None] + (0.5 + turns * 1.324717957**-power) % 1, MASS_CELLS)
            for power, cell in ((1, heavier), (2, lighter))
        )
        m1, m2 = np.maximum(first, second), np.minimum(first, second)
        redshift, runs = searches.REDSHIFTS, chosen_runs(catalog.runs)
        distance = PLANCK18.luminosity_distance(redshift)
        found = np.array(
            [
                searches.Searches(runs, chi_eff).years_found(m1, m2, redshift, distance).sum(0)
                for chi_eff in ((-_SPIN_STEP, 0.0, _SPIN_STEP) if spins else (None,))
            ]
        )
        area = m1 * m2 * (_SPAN / MASS_CELLS) ** 2 * np.where(heavier == lighter, 0.5, 1)[:, None]
        volume = PLANCK18.observed_volume(redshift) * searches.REDSHIFT_WIDTHS
        weights = found * area * volume / (1 + scattered)
        # Few of a pair's events are very near, so one redshift can stand for all of them.
        near = weights.cumsum(-1)
        nearest = (near[-1] > _NEAR_SHARE * near[-1, :, -1:]).argmax(1)[:, None]
        layers, steepest = np.arange(shape[1]), weights[-1] * (1 + redshift) ** 10
        used = (layers >= nearest) & (steepest > 1e-5 * steepest.max(1, keepdims=True))
        weights = np.where(layers == nearest, near, weights)
        return cls(m1[used], m2[used], np.broadcast_to(redshift, shape)[used], weights[:, used])

    def points(self, weight: Array) -> Points:
        return Points(self.m1, self.m2, self.redshift, np.zeros_like(weight), weight)


def spin_shares(mean: Values, width: Values) -> Array:
    """The means of the three Lagrange polynomials, over a normal distribution of chi_eff."""
    first, second = mean / _SPIN_STEP, (mean**2 + width**2) / _SPIN_STEP**2
    return np.array([(second - first) / 2, 1 - second, (second + first) / 2])


def ends_of(parts: list[Points]) -> np.ndarray:
    return np.cumsum([0, *(len(part.weight) for part in parts)])


class Products(NamedTuple):
    """Points whose rate is a product of three or four rows of a table."""

    rows: np.ndarray
    weights: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, weights: Array, ends: np.ndarray) -> Self:
        kind = np.uint16 if rows.max(initial=0) < 2**16 else np.uint32
        return cls(np.ascontiguousarray(rows, kind), weights.astype(np.float32), ends)

    def sums(self, values: Array, tabulate: Callable[[Array], np.ndarray]) -> Array:
        """(population, part). `tabulate` gives the table for up to LANES rows of the values."""
        result = np.empty((len(values), len(self.ends) - 1))
        for start in range(0, len(values), LANES):
            some = values[start : start + LANES]
            result[start : start + LANES] = kernels.sums(tabulate(some), *self).T[: len(some)]
        return result


def totals(parts: Array, events: int) -> Array:
    """Along the last axis: each E_i, and then N."""
    result = np.empty((*parts.shape[:-1], events + 1))
    np.add(parts[..., 0 : 2 * events : 2], parts[..., 1 : 2 * events : 2], out=result[..., :-1])
    parts[..., 2 * events :].sum(-1, out=result[..., -1])
    return result


def variance(parts: Array, events: int) -> Array:
    """Of ln L = -N + Sum ln E_i: Var(N) + Sum Var(E_i) / E_i^2, from the scatter of the parts.

    This holds for Sobol samples too, whose error is far below that of independent ones.
    """
    first, second = parts[..., 0 : 2 * events : 2], parts[..., 1 : 2 * events : 2]
    of_events = ((first - second) / np.maximum(first + second, 1e-300)) ** 2
    counts = parts[..., 2 * events :]
    return of_events.sum(-1) + counts.shape[-1] * counts.var(-1)
