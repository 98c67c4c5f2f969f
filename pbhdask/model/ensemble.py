"""A study resolved into its populations, their halos and a model of encounters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbhdask.cube.operations import rescaling_caveats
from pbhdask.errors import InputError
from pbhdask.kernels.evolver import Evolver, Medium
from pbhdask.kernels.infall import Infall
from pbhdask.kernels.shell import ShellInputs
from pbhdask.model.digests import random_key
from pbhdask.model.halos import Shell, shell_count
from pbhdask.model.populations import Population, make_populations
from pbhdask.physics.constants import Array
from pbhdask.physics.cosmology import PLANCK18
from pbhdask.physics.fits import cosmology_departure
from pbhdask.physics.suppression import torque_suppression
from pbhdask.rates.density import RateDensity
from pbhdask.registry import ENCOUNTER_MODELS
from pbhdask.study.custom import Physics
from pbhdask.study.model import MIN_PBHS_IN_HALO, Study

MOST_BRANCHES = 200_000
MOST_KEPT_SHELLS = 250
_TOLERATED_CHANGE = 0.05


def refill_weight(merged: Array) -> Array:
    """The `paper` accounting gives each unit of infalling mass a full share of live binaries."""
    return 1 / np.maximum(1 - merged, 1e-6)


@dataclass(frozen=True, eq=False)
class Ensemble:
    study: Study
    physics: Physics

    @cached_property
    def populations(self) -> list[Population]:
        return make_populations(self.study, self.physics, self.evolver.rare_mergers)

    @cached_property
    def evolver(self) -> Evolver:
        return ENCOUNTER_MODELS[self.study.encounters.model](self.study, self.physics)

    def check(self) -> None:
        """Build the tables now, so that bad input is refused before anything starts."""
        study, pbh = self.study, self.study.pbh
        count = len(pbh.masses) * (len(pbh.fractions) if pbh.abundance == "formation" else 1)
        branches = count * sum(shell_count(study, halo) for halo in study.halos.mass_list)
        if branches > MOST_BRANCHES:
            raise InputError(
                f"the study has {branches:,} combinations of population and shell, and the "
                f"limit is {MOST_BRANCHES:,}: split it by PBH mass"
            )
        kept = count * sum(shell_count(study, halo) for halo in study.kept_halos)
        if kept > MOST_KEPT_SHELLS:
            raise InputError(
                f"output.mergers would keep the mergers of {kept:,} shells, counted for each "
                f"population, and the limit is {MOST_KEPT_SHELLS}: name fewer halos, or []"
            )
        if len({population.halos.grid for population in self.populations}) > 1:
            raise InputError("a cube has one axis of redshift, so all its halos must start at one")
        for population in self.populations:
            lightest = population.halos.shells[0].halo_mass
            if lightest < MIN_PBHS_IN_HALO * population.mean_mass:
                raise InputError(
                    f"halos.masses: a halo of {lightest:g} Msun is too light to hold "
                    f"{MIN_PBHS_IN_HALO} PBHs of mean mass {population.mean_mass:.3g} Msun"
                )

    def medium(self, population: Population, shell: Shell) -> Medium:
        share = population.f_pbh if self.study.encounters.enabled else 0.0
        return Medium(
            population.halos.times,
            share * shell.density,
            shell.speed,
            shell.dispersion,
            float(population.mean_mass),
        )

    def shell_inputs(self, population: Population, shell: Shell, merged: Array) -> ShellInputs:
        """`merged` is the fraction of formed binaries that has merged alone by each time."""
        sample, seed = population.sample, self.study.seed
        place = (population.pbh_mass, population.f_pbh), shell.halo_mass, shell.number
        infall = Infall(
            key=random_key(seed, "infall", *place),
            weighted=sample.weighted,
            born=sample.born,
            start=sample.start,
            end=sample.end,
            pbh_mass=sample.pbh_mass,
        )
        key = random_key(seed, "encounters", *place)
        return ShellInputs(
            self.evolver,
            self.medium(population, shell),
            key,
            infall,
            shell.entered,
            refill_weight(merged),
            population.group_edges,
        )

    def row_seconds(self, population: Population, shell: Shell) -> float:
        """The rough cost of one row of the sample in one shell."""
        medium = self.medium(population, shell)
        if self.evolver.rare_mergers and population.formation is not None:
            # A lower f_pbh has fewer perturbers but wider binaries, and costs about the same.
            medium = medium._replace(density=medium.density / population.f_pbh)
        return population.evolved_share * self.evolver.seconds(medium, shell.entered)

    def _sparse_halos(self) -> list[str]:
        halo = self.study.halos.mass_list[0]
        fewest = min(halo * one.f_pbh / one.mean_mass for one in self.populations)
        if fewest >= MIN_PBHS_IN_HALO:
            return []
        return [
            f"at this f_pbh a halo of {halo:g} Msun holds as few as {fewest:.2g} PBHs on average, "
            "but its binaries meet a smooth medium: the gain in such halos is only a rough mean"
        ]

    def _unknown_torque(self) -> list[str]:
        unknown = [x for x in self.populations if x.imported and x.imported.fluctuations is None]
        factor = max((torque_suppression(one.matter_torque) for one in unknown), default=1.0)
        if self.study.pbh.suppression == "none" or factor < 1.01:
            return []
        return [
            "S1 includes the torque of matter fluctuations. If the imported orbits include it too, "
            f"the rate is up to {factor:.3g} times too low: import them with --fluctuations or "
            "--no-fluctuations"
        ]

    def _light_neighbours(self) -> list[str]:
        """A run draws pairs by number, and so lets every neighbour count, however light."""
        pbh, changes = self.study.pbh, [1.0]
        rate = RateDensity(
            pbh.suppression, formation=pbh.formation, cosmology=self.study.cosmology.frozen
        )
        # A rescaled run takes its orbits from f_pbh = 1, and only its suppression from the others.
        others = pbh.fractions if pbh.abundance == "rescaled" and pbh.suppression != "none" else ()
        for one in self.populations:
            if one.formation is not None:
                changes += [rate.effect_of_cut(one.mass_function, f) for f in others or [one.f_pbh]]
        change = max(changes, key=lambda factor: abs(np.log(factor)))
        if abs(change - 1) <= _TOLERATED_CHANGE:
            return []
        return [
            "the mass function is too wide for a run, which lets even the lightest PBHs spoil "
            "heavy pairs: pbhdask.RateModel takes them as smooth matter, and finds "
            f"{change:.3g} times as many mergers, or as much mass in them"
        ]

    def caveats(self) -> list[str]:
        """Where this study uses a fit outside its range."""
        study = self.study
        tables = dict.fromkeys(population.halos for population in self.populations)
        notes = [note for halos in tables for note in halos.caveats()]
        if study.encounters.enabled:
            notes += self.evolver.caveats() + self._sparse_halos()
        if study.encounters.enabled and study.pbh.suppression == "s1s2":
            notes.append(
                "S2 and the encounters both stand for disruption in early halos: they overlap"
            )
        notes += self._unknown_torque() + self._light_neighbours()
        if study.pbh.abundance == "rescaled":
            notes += rescaling_caveats(min(study.pbh.fractions))
        if departure := cosmology_departure(study.cosmology.frozen, PLANCK18):
            used = "" if study.pbh.suppression == "none" else " and the suppression"
            notes.append(f"Hutsi et al.'s fits, in rate_analytic{used}, are used {departure}")
        return list(dict.fromkeys(notes))
