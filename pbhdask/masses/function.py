"""A PBH mass function. psi is the fraction of mass per unit mass, and masses are in Msun.

The number of PBHs per unit ln m goes as psi too. Means, as in <m>, are by number.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array, Values
from pbhdask.physics.even_grid import interpolate

NARROWEST = 1 + 1e-8
"""The least ratio of masses that rounding lets us divide into cells."""
FINE_CELLS = 100_000
_RUN_CELLS, _PARTS = 192, 64
_NEGLIGIBLE_TAIL = 1e-6
_GAUSS_NODES = 12


@dataclass(frozen=True, eq=False)
class Shape:
    """A psi at any normalisation, and the masses outside which it is zero or negligible."""

    psi: Callable[[Array], Array]
    low: float
    high: float

    def reaches(self, ends: Sequence[float]) -> bool:
        return not len(ends) or (self.low < ends[1] and self.high > ends[0])

    def truncated(self, ends: Sequence[float], key: str) -> "Shape":
        """The part between two masses, or the whole for none. `key` names them."""
        if not self.reaches(ends):
            raise InputError(
                f"{key} leaves nothing of a mass function that spans {self.low:.3g} to "
                f"{self.high:.3g} Msun"
            )
        least, greatest = ends if len(ends) else (0.0, np.inf)
        low, high = max(self.low, least), min(self.high, greatest)
        return Shape(self.psi, low, high if low == high else max(high, NARROWEST * low))


def _gauss_rule(points: Array, weights: Array) -> tuple[Array, Array]:
    """The few nodes and weights that have the moments of many, by Golub and Welsch's method."""
    total = weights.sum()
    centre = weights @ points / total
    offsets = points - centre
    previous, current = np.zeros_like(points), np.sqrt(weights / total)
    diagonal, links = [], [0.0]
    for _ in range(_GAUSS_NODES):
        following = offsets * current
        diagonal.append(following @ current)
        following -= diagonal[-1] * current + links[-1] * previous
        link = float(np.sqrt(following @ following))
        if link <= 1e-6 * max(links):  # The weights lie on no more points than this.
            break
        previous, current = current, following / link
        links.append(link)
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(links[1 : len(diagonal)], -1))
    return centre + nodes, total * vectors[0] ** 2


@dataclass(frozen=True, eq=False)
class MassFunction:
    """Fractions by number in cells of one width in ln m, each filled evenly."""

    edges: Array
    fractions: Array
    account: str = ""
    """How the table that it came from was understood, if it came from one."""

    @classmethod
    def single(cls, mass: float) -> Self:
        return cls(np.array([mass, mass], dtype=float), np.ones(1))

    @classmethod
    def of(cls, shape: Shape, cells: int) -> Self:
        if shape.low == shape.high:
            return cls.single(shape.low)
        edges = shape.low * np.exp(np.log(shape.high / shape.low) / cells * np.arange(cells + 1))
        edges[-1] = shape.high
        middles = np.sqrt(edges[1:] * edges[:-1])
        number = np.broadcast_to(np.asarray(shape.psi(middles), dtype=float), middles.shape)
        if (bad := ~np.isfinite(number) | (number < 0)).any():
            raise InputError(f"the mass function is {number[bad][0]:g} at {middles[bad][0]:g} Msun")
        if not number.any():
            raise InputError(f"the mass function is zero from {edges[0]:g} to {edges[-1]:g} Msun")
        return cls(edges, number / number.sum())

    @classmethod
    def from_shape(cls, shape: Shape) -> Self:
        """The cells of a run, spent where the PBHs are: each tail loses a millionth."""
        fine = cls.of(shape, FINE_CELLS)
        if not fine.extended:
            return fine
        fine = cls.of(Shape(shape.psi, *fine.ends()), _RUN_CELLS * _PARTS)
        sums = np.pad(fine.fractions.cumsum(), (1, 0))
        return cls(fine.edges[::_PARTS], np.diff(sums[::_PARTS] / sums[-1]))

    def ends(self) -> tuple[float, float]:
        """The masses beyond which lie a millionth of the PBHs, and of their mass."""
        low = np.searchsorted(self.cumulative, _NEGLIGIBLE_TAIL) - 1
        high = np.searchsorted(self.mass_fractions.cumsum(), 1 - _NEGLIGIBLE_TAIL) + 1
        return self.edges[low], self.edges[high]

    def with_mean(self, mean: float) -> Self:
        """The same shape in ln m, moved."""
        moved = replace(self, edges=self.edges * (mean / self.mean))
        scale_free = "_above", "_tails", "_gauss", "_profile"
        vars(moved).update({name: getattr(self, name) for name in scale_free})
        return moved

    @property
    def extended(self) -> bool:
        return len(self.fractions) > 1

    @cached_property
    def masses(self) -> Array:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @property
    def mass_fractions(self) -> Array:
        return self.fractions * self.masses / self.mean

    @property
    def cumulative(self) -> Array:
        """The fraction by number below each edge."""
        return np.concatenate([[0.0], np.cumsum(self.fractions)])

    @cached_property
    def _above(self) -> Array:
        """(k, edge): the sum of fraction * m^k above it, in units of the least mass."""
        scaled = self.masses / self.edges[0]
        moments = np.array([self.fractions, self.fractions * scaled, self.fractions * scaled**2])
        sums = np.zeros((3, len(self.edges)))
        # From the top, so that a few heavy PBHs keep their digits among many light ones.
        np.cumsum(moments[:, ::-1], axis=1, out=sums[:, -2::-1])
        return sums

    @cached_property
    def mean(self) -> float:
        return float(self._above[1, 0] * self.edges[0])

    @property
    def second_moment(self) -> float:
        """<m^2> / <m>^2."""
        return float(self._above[2, 0] / self._above[1, 0] ** 2)

    @cached_property
    def _log_step(self) -> float:
        return float(np.log(self.edges[-1] / self.edges[0])) / len(self.fractions)

    def _place(self, mass: Values) -> Values:
        """In cells from the least mass."""
        return np.log(mass * float(1 / self.edges[0])) * (1 / self._log_step)

    def above(self, least: Values) -> tuple[Values, Values, Values]:
        """The share of the mass, <m> and <m^2> / <m>^2 of the PBHs above this mass."""
        if np.max(least) <= self.edges[0]:
            return 1.0, self.mean, self.second_moment
        place = self._place(least)
        number, mass, square = (interpolate(sums, place) for sums in self._tails)
        mean = mass / number
        return mass, self.mean * mean, self.second_moment * square / (mass * mean)

    @cached_property
    def _tails(self) -> Array:
        """`_above` over its totals, which stays within single precision."""
        return self._above / self._above[:, :1]

    def number_below(self, mass: float) -> float:
        if not self.extended or mass <= self.edges[0]:
            return float(mass > self.edges[0])
        return 1 - float(interpolate(self._tails[0], self._place(mass)))

    def light_share(self, ratio: float) -> float:
        """The chance that a neighbour is under `ratio` times as heavy, averaged over the mass."""
        if ratio * self.edges[-1] <= self.edges[0]:
            return 0.0
        shift = round(-np.log(ratio) / self._log_step)
        heavier = self._profile[1 + shift : -1]
        return float(heavier @ (1 - self._above[0, 1 : len(heavier) + 1]))

    def bulk(self, low: float, high: float, light: float = 1e-7) -> tuple[float, float]:
        """Closer bounds, which lose next to none of the mass between these, and `light` below."""
        heavier = self._above[1, ::-1]
        top, bottom = np.interp([high, low], self.edges, self._above[1])
        kept = np.searchsorted(heavier, top + (bottom - top) * np.array([1e-7, 1 - light]))
        greatest, least = self.edges[::-1].take(kept - [1, 0], mode="clip").clip(low, high)
        return (least, greatest) if least < greatest else (low, high)

    def mass_share(self, low: float, high: float) -> float:
        """The share of the mass that is in PBHs between two masses."""
        if not self.extended:
            return float(low <= self.mean <= high)
        return np.ptp(np.interp([low, high], self.edges, self._above[1])) / self._above[1, 0]

    @cached_property
    def _profile(self) -> Array:
        """The mass fraction in each cell, extrapolated by one cell at each end."""
        return np.pad(self.mass_fractions, 1, "reflect", reflect_type="odd")

    def psi(self, mass: Array) -> Array:
        """Normalised to 1, for masses between the edges."""
        in_cell = interpolate(self._profile, self._place(mass) + 0.5)
        return np.abs(in_cell) / (self._log_step * mass)

    @cached_property
    def _gauss(self) -> tuple[Array, Array]:
        # A rate takes from each mass a power between 0 and 1, so the nodes are placed for 1/2.
        scaled = self.masses / self.mean
        logs, weights = _gauss_rule(np.log(scaled), self.fractions * np.sqrt(scaled))
        return np.exp(logs), weights * np.exp(logs / 2)

    def nodes(self) -> tuple[Array, Array]:
        """A few masses, and their shares of the mass, for the mean of a smooth function."""
        scaled, shares = self._gauss if self.extended else (self.fractions, self.fractions)
        return self.mean * scaled, shares

    @property
    def centre(self) -> float:
        """The mass at the mean of ln m, by mass."""
        return float(np.exp(self.mass_fractions @ np.log(self.masses)))

    @property
    def peak_width(self) -> float:
        """That of the log-normal with the same entropy. Two narrow lines far apart are narrow."""
        shares = self.mass_fractions[self.mass_fractions > 0]
        return float(self._log_step * np.exp(-shares @ np.log(shares)) / np.sqrt(2 * np.pi * np.e))

    @property
    def log_width(self) -> float:
        """The standard deviation of ln m, by mass."""
        masses, shares = self.nodes()
        offsets = np.log(masses) - np.average(np.log(masses), weights=shares)
        return float(np.sqrt(np.average(offsets**2, weights=shares)))

    def cells(
        self, count: int, breaks: Sequence[float] = (0, np.inf)
    ) -> tuple[Array, Array, float]:
        """The mean mass of each cell, its share of the mass, and the width of most cells in ln m.

        The cells reach from the first break to the last at most, and none straddles a break.
        """
        if not self.extended:
            return *self.nodes(), 0.0
        low, high = np.clip([breaks[0], breaks[-1]], self.edges[0], self.edges[-1])
        edges = np.union1d(np.geomspace(low, high, count + 1), np.clip(breaks, low, high))
        number, mass = (-np.diff(interpolate(sums, self._place(edges))) for sums in self._above[:2])
        used = (number > 0) & (mass > 1e-14 * self._above[1, 0])
        means = self.edges[0] * mass[used] / number[used]
        means = np.clip(means, edges[:-1][used], edges[1:][used])
        return means, mass[used] / self._above[1, 0], float(np.log(high / low)) / count


def pairs_of(masses: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The heavier mass, the lighter one and the share of psi psi for each pair of rising masses."""
    heavier, lighter = np.nonzero(np.tri(len(masses), dtype=bool))
    both_ways = np.where(heavier == lighter, 1.0, 2.0)
    return masses[heavier], masses[lighter], both_ways * shares[heavier] * shares[lighter]
