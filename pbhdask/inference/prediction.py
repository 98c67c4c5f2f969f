"""The events that a rate model predicts, by pair of masses, in the searches made so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pbhdask.inference.masses import Masses, pairs_of
from pbhdask.inference.pair_rates import PairLookup
from pbhdask.inference.recipe import Recipe, capture_weight
from pbhdask.observe import searches
from pbhdask.observe.searches import LIGHTEST_SEARCHED, REDSHIFTS, TRUSTED_MASSES, ObservingRun
from pbhdask.observe.selection import volume_times
from pbhdask.physics.constants import Array

_CELLS = 72
# Beyond these, in Msun, no detector on the ground sees a merger that matters.
_VISIBLE = (0.01, 1000.0)
_TIME_NODES = 4
_WIDEST_MARGIN = 0.05


def trust_margin(log_width: float) -> float:
    """How far, in ln m, a mass may lie outside a trusted range.

    Without it, three quarters of the pairs of a very narrow mass function on an edge would be
    lost, where one mass on that edge loses none.
    """
    return min(6 * log_width, _WIDEST_MARGIN) + 1e-12


@dataclass(frozen=True, eq=False)
class Prediction:
    """One mass function as pairs of cells, with the heavier mass first."""

    recipe: Recipe
    masses: Masses
    m1: Array
    m2: Array
    fraction: Array
    cell_width: float
    """In ln m."""
    trusted: np.ndarray
    """Where the runs' sensitivity is trusted."""
    volume_times: Array
    """(run, pair, redshift), trusted or not."""
    subsolar: Array
    """The volume-time of the sub-solar search, for the pairs that are not trusted."""

    @classmethod
    def of(cls, recipe: Recipe, masses: Masses, runs: Sequence[ObservingRun]) -> Self:
        margin = trust_margin(masses.log_width)
        edges = np.array([LIGHTEST_SEARCHED, *TRUSTED_MASSES]) * np.exp([-margin, -margin, margin])
        centres, fractions, width = masses.cells(_CELLS, [_VISIBLE[0], *edges, _VISIBLE[1]])
        m1, m2, fraction = pairs_of(centres, fractions)
        trusted = searches.is_trusted(m1, m2, margin)
        volumes = searches.REDSHIFT_WIDTHS * volume_times(
            searches.Searches(runs), m1, m2, REDSHIFTS, recipe.cosmology
        )
        volumes *= (m1 <= _VISIBLE[1])[:, None]
        subsolar = searches.subsolar_volume_time(m1, m2, margin) * ~trusted
        return cls(recipe, masses, m1, m2, fraction, width, trusted, volumes, subsolar)

    @cached_property
    def counted(self) -> Array:
        """(pair, redshift): the volume-time that a limit rests on. No pair has two sources."""
        volumes = self.volume_times.sum(0) * self.trusted[:, None]
        volumes[:, 0] += self.subsolar
        return volumes

    def rates(self, f_pbh: float) -> Array:
        """(pair, redshift), in Gpc^-3 yr^-1."""
        pairs, spread = self._early(np.array([f_pbh]))
        early = (pairs[0] @ spread) * self.history(f_pbh)
        return early + np.outer(self._captured, self.recipe.capture_rate(REDSHIFTS, f_pbh))

    def history(self, f_pbh: float) -> Array | float:
        """S2 and the gain in halos, at each redshift."""
        recipe = self.recipe
        late = recipe.late_survival(recipe.elapsed(REDSHIFTS), f_pbh)
        return late * recipe.halo_gain(REDSHIFTS, self.masses, f_pbh)

    def found(self, volumes: Array, fractions: Array) -> tuple[Array, Array]:
        """The events in (pair, redshift) volume-times, at each of several f_pbh.

        They are those of early binaries before `history`, as (f_pbh, redshift), and of captures
        at f_pbh = 1.
        """
        pairs, spread = self._early(fractions)
        early = ((pairs.transpose(0, 2, 1) @ volumes) * spread).sum(1)
        return early, self._captured @ volumes @ self.recipe.capture_rate(REDSHIFTS, 1.0)

    @cached_property
    def _captured(self) -> Array:
        return self.fraction * capture_weight(
            self.m1 / self.masses.mean, self.m2 / self.masses.mean
        )

    def _early(self, fractions: Array) -> tuple[Array, Array]:
        """The rate times the time as (f_pbh, pair, node), and the matrix from that to rates.

        That product hardly changes with time, so a few nodes in ln t carry it.
        """
        recipe, masses = self.recipe, self.masses
        elapsed = recipe.elapsed(REDSHIFTS)
        nodes = np.log(np.geomspace(elapsed[-1], elapsed[0], _TIME_NODES))
        spread = np.array([np.interp(np.log(elapsed), nodes, hat) for hat in np.eye(_TIME_NODES)])
        m1, m2 = ((mass / masses.mean).astype(np.float32) for mass in (self.m1, self.m2))
        log_ratio, log_product = np.log([(m1 + m2) / 2, m1 * m2])[..., None]
        lookup = PairLookup(log_ratio, log_product, masses.mean, nodes.astype(np.float32))
        pairs = []
        for f_pbh in fractions.tolist():
            number = recipe.pair_density(masses, f_pbh) * self.fraction
            number *= recipe.early_survival(m1 + m2, masses, f_pbh)
            pairs.append(number[:, None] * lookup.chance(f_pbh, recipe.cosmology))
        return np.array(pairs), spread / elapsed
