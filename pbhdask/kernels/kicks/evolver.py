"""The `kicks` model, which takes encounters one at a time, behind the interface of all models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pbhdask.kernels.evolver import Binaries, Evolver, Histories, Medium
from pbhdask.kernels.kicks.exposure import Exposure, tabulate
from pbhdask.kernels.kicks.pool import generations, merger_times, new_walkers
from pbhdask.kernels.kicks.splitting import FOR_WEIGHTED, Splitting
from pbhdask.kernels.kicks.walk import Rules, find_disturbed
from pbhdask.kernels.kicks.walker import WALKING, Walkers
from pbhdask.physics import kicks
from pbhdask.physics.constants import Array

# Binaries that walk together: enough to fill the integrator's lanes, in some tens of MiB.
_POOL = 2**15
# On one AVX2 core: a binary that meets nothing, and a kick.
_QUIET_SECONDS, _KICK_SECONDS = 1.5e-7, 4e-7
_COPIED = ("binary", "share", "fate", "a", "j", "m1", "m2", "exchanged")
Columns = dict[str, Any]


@dataclass(frozen=True)
class Kicks(Evolver):
    """Its unit of work is a kick."""

    splitting: Splitting = FOR_WEIGHTED
    close_radius: float = kicks.CLOSE_RADIUS
    least_kick: float = kicks.LEAST_KICK
    by_weight: bool = True
    """Whether to split by the binaries' weights, which must then have a mean near 1."""

    version = 2
    work_cost = _KICK_SECONDS / _QUIET_SECONDS
    counted = ("integrated_encounters", "unfinished_encounters")
    exchanges = True
    rare_mergers = True

    def evolve(self, medium: Medium, binaries: Binaries, key: np.uint64) -> Histories:
        if not self.by_weight:
            binaries = binaries._replace(weight=np.ones_like(binaries.weight))
        exposure = tabulate(medium)
        rules = Rules(self.close_radius, self.least_kick, self.splitting.in_medium(medium))
        found: np.ndarray = np.empty(len(binaries.a), np.int32)
        found = found[: find_disturbed(exposure, rules, binaries, medium.perturber_mass, found)]
        histories, parts, counts = Histories.undisturbed(binaries), [], np.zeros(3)
        for first in range(0, len(found), _POOL):
            walkers = _walkers(exposure, medium, binaries, key, found[first : first + _POOL])
            for generation, done in generations(exposure, rules, walkers):
                parts.append(_ended(generation, histories))
                counts += done
        return _replaced(histories, found, parts)._replace(counts=counts)

    def seconds(self, medium: Medium, entered: Array) -> float:
        """A fit to the shells of `scattering`, good to a factor of 2 or 3 for each."""
        column = float(np.trapezoid(medium.density * entered, medium.times))
        taken = 0.35 * column**0.7 / (1 + column / 3e3) ** 0.7
        taken *= (FOR_WEIGHTED.least / self.splitting.least) ** 0.4
        # Among slow perturbers, the integrations outweigh the kicks. Orbital speeds go as m^(1/3).
        speed = medium.dispersion[-1] / np.cbrt(medium.perturber_mass / 30)
        return _QUIET_SECONDS + taken * _KICK_SECONDS * (1 + 6 / (0.5 + speed))


def _walkers(
    exposure: Exposure, medium: Medium, binaries: Binaries, key: np.uint64, chosen: np.ndarray
) -> Walkers:
    """The stratified quantile decides when the first encounter comes."""
    quantile = np.minimum(binaries.quantile[chosen].astype(float), 1 - 1e-9)
    return new_walkers(
        exposure,
        key,
        binaries.row[chosen],
        binaries.entry[chosen],
        binaries.end,
        binary=chosen,
        time=binaries.born,
        m3=medium.perturber_mass,
        wait=-np.log1p(-quantile),
        **{name: getattr(binaries, name)[chosen] for name in ("a", "j", "m1", "m2", "weight")},
    )


def _ended(generation: Walkers, like: Histories) -> Columns:
    ended = generation["fate"] != WALKING
    columns = {name: generation[name].astype(getattr(like, name).dtype)[ended] for name in _COPIED}
    return columns | {"time": merger_times(generation)[ended].astype(np.float32)}


def _replaced(histories: Histories, found: np.ndarray, parts: list[Columns]) -> Histories:
    """Put the histories in `parts` in the place of those of the binaries `found`."""
    if not parts:
        return histories
    binary = np.concatenate([part["binary"] for part in parts])
    order, kept = np.argsort(binary, kind="stable"), np.ones(len(histories.binary), bool)
    kept[found] = False
    source = np.repeat(histories.binary, kept + np.bincount(binary, minlength=len(kept)))
    places, columns = np.flatnonzero(~kept[source]), {}
    for name in parts[0]:
        columns[name] = getattr(histories, name)[source]
        columns[name][places] = np.concatenate([part[name] for part in parts])[order]
    return histories._replace(**columns)
