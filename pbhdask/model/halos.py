"""A halo model as tables: the shells through time, and how much of the universe each halo is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbhdask.kernels.evolver import table_times
from pbhdask.model.grid import Grid
from pbhdask.model.smoothing import smoother
from pbhdask.physics.captures import capture_rate
from pbhdask.physics.constants import RATE_UNIT, YEARS_PER_MYR, Array
from pbhdask.physics.halo_abundance import HALO_MASS_FUNCTIONS, HEAVIEST_HALO
from pbhdask.physics.shells import HaloModel, entered_fraction, paper_shell_count
from pbhdask.study.model import Study

_MASS_POINTS = 441


class Shell(NamedTuple):
    """One shell of one halo, at each of `HaloTables.times`."""

    halo_mass: float
    number: int
    mass_today: float
    entered: Array
    density: Array
    speed: Array
    dispersion: Array


class Abundance(NamedTuple):
    """Each is (halo, redshift). Captures are those of equal PBHs at f_pbh = 1."""

    matter_share: Array
    captures_by_halo: Array
    captures_per_halo: Array

    @property
    def fraction_outside(self) -> Array:
        return 1 - self.matter_share.sum(0)


def shell_count(study: Study, halo_mass: float) -> int:
    shells = study.halos.shells
    return paper_shell_count(halo_mass) if shells == "paper" else shells


def entered_mass(shells: list[Shell]) -> Array:
    """The mass whose binaries are inside one halo, at each time."""
    return np.sum([shell.mass_today * shell.entered for shell in shells], axis=0)


def track_shares(tracks: Array, masses: Array) -> Array:
    """(track, mass): linear in ln M between neighbouring tracks, and held beyond the last.

    Sorting makes tracks that have crossed share a range of mass, instead of counting it twice.
    """
    order = np.argsort(tracks, kind="stable")
    logs = np.log(tracks[order])
    return np.array([np.interp(np.log(masses), logs, order == k) for k in range(len(tracks))])


@dataclass(frozen=True, eq=False)
class HaloTables:
    """Each table is built on first use."""

    model: HaloModel
    study: Study

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.model.cosmology, self.model.start_redshift)

    @cached_property
    def times(self) -> Array:
        return table_times(*self.model.cosmology.age([self.model.start_redshift, 0.0]))

    @cached_property
    def by_halo(self) -> list[list[Shell]]:
        redshifts, halos = self.model.cosmology.redshift_at(self.times), []
        for halo in self.study.halos.mass_list:
            mass, *medium = self.model.shells(halo, shell_count(self.study, halo), redshifts)
            columns = zip(mass[:, -1], entered_fraction(mass), *medium, strict=True)
            halos.append([Shell(halo, k + 1, *own) for k, own in enumerate(columns)])
        return halos

    @cached_property
    def shells(self) -> list[Shell]:
        return [shell for shells in self.by_halo for shell in shells]

    @cached_property
    def smoothers(self) -> list[Array]:
        ages = self.grid.ages[self.grid.with_halos]
        return [smoother(self.times, entered_mass(shells), ages) for shells in self.by_halo]

    @cached_property
    def abundance(self) -> Abundance:
        model, rates, redshifts = self.model, self.study.rates, self.grid.halo_redshifts
        cosmology = model.cosmology
        tracks = np.array([model.mass(halo, redshifts) for halo in self.study.halos.mass_list])
        masses = np.geomspace(rates.lightest_halo, HEAVIEST_HALO, _MASS_POINTS)
        widths = np.convolve(np.diff(np.log(masses)), [0.5, 0.5])
        fraction = HALO_MASS_FUNCTIONS[rates.halo_mass_function].function
        share, captures = np.empty_like(tracks), np.empty_like(tracks)
        for k, z in enumerate(redshifts):
            parts = track_shares(tracks[:, k], masses) * widths * fraction(masses, z, cosmology)
            each = capture_rate(masses, model.concentration(masses, z), z, cosmology)
            share[:, k], captures[:, k] = parts.sum(1), parts @ (each / masses)
        own = capture_rate(tracks, model.concentration(tracks, redshifts), redshifts, cosmology)
        return Abundance(
            share, captures * cosmology.matter_density * RATE_UNIT, own / YEARS_PER_MYR
        )

    def caveats(self) -> list[str]:
        """Where these halos use a fit outside its range."""
        model, rates, halos = self.model, self.study.rates, self.study.halos.mass_list
        start, cosmology = model.start_redshift, model.cosmology
        lightest = float(model.mass(halos[0], np.array([start]))[0])
        counted = HALO_MASS_FUNCTIONS[rates.halo_mass_function]
        notes = [
            model.concentration_fit.misuse(lightest, halos[-1], start, cosmology),
            model.accretion_fit.misuse(halos[0], halos[-1], start, cosmology),
            counted.misuse(rates.lightest_halo, HEAVIEST_HALO, start, cosmology),
        ]
        if rates.lightest_halo < halos[0] / 2:
            notes.append(
                f"halos count from {rates.lightest_halo:g} Msun, but the lightest simulated "
                f"one has {halos[0]:g} Msun today and stands in for them: extend halos.masses"
            )
        return [note for note in notes if note]
