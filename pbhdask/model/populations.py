"""The populations that a study simulates: one for each PBH mass and abundance at formation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.channels.formation import Formation
from pbhdask.errors import InputError
from pbhdask.kernels.sampling import Distribution
from pbhdask.kernels.tally import MASS_GROUPS
from pbhdask.masses.function import NARROWEST, MassFunction
from pbhdask.masses.sources import mass_functions_of
from pbhdask.model.digests import random_key
from pbhdask.model.halos import HaloTables
from pbhdask.model.sample import Sample, piece_blocks, segment_chunks
from pbhdask.physics.constants import FORMATION_REDSHIFT, Array
from pbhdask.physics.formation import Reshaped, fluctuation_torque, largest_separation, pair_factor
from pbhdask.physics.shells import HaloModel
from pbhdask.registry import FORMATIONS, HALO_MODELS
from pbhdask.store.population import Imported, describe_imported
from pbhdask.study.custom import Physics
from pbhdask.study.model import Pbh, Study

MOST_MASS_PAIRS = 500_000
_BINS_PER_DECADE = 10
_IMPORTED_CELLS = 48
_MOST_DRAWS_PER_BINARY = 1000
# A block holds about this many chunks' worth of binaries to evolve: enough to dwarf Dask's costs.
_EVOLVED_CHUNKS, _MOST_BLOCK_CHUNKS = 1.9, 32

HalosFor = Callable[[float, float], HaloTables]


@dataclass(frozen=True, eq=False)
class Population:
    pbh_mass: float
    f_pbh: float
    """The abundance that is simulated: 1 where it is rescaled afterwards."""
    sample: Sample
    mass_function: MassFunction
    """For an imported population only its cells count: its rows fill them."""
    mean_mass: float
    evolved_share: float
    """Roughly the share of rows that the shells evolve."""
    halos: HaloTables
    formation: Formation | None = None
    imported: Imported | None = None

    @property
    def label(self) -> str:
        return f"mass-{self.pbh_mass:g}" + ("" if self.f_pbh == 1 else f"-f-{self.f_pbh:g}")

    @property
    def group_edges(self) -> Array:
        """Inner edges of the coarse groups of mass in which the effect of halos is tallied."""
        function = self.mass_function
        if not function.extended:
            return np.empty(0)
        below = np.concatenate([[0.0], np.cumsum(function.mass_fractions)])
        low, high = np.interp([0.01, 0.99], below, function.edges)
        return np.geomspace(low, high, MASS_GROUPS + 1)[1:-1]

    @property
    def import_flags(self) -> str:
        """What `pbhdask import` must be told of a drawn population, besides its rows."""
        flags = []
        if self.formation is not None and self.mass_function.extended:
            flags.append(f"--mean-mass {self.mean_mass:.8g}")
        if self.formation is not None and self.formation.first_principles:
            flags.append(f"--fraction {self.formation.kept:.8g} --fluctuations")
        return " ".join(flags)

    @property
    def matter_torque(self) -> float:
        """The torque of matter fluctuations on a pair that forms, over that of other PBHs."""
        return fluctuation_torque(self.f_pbh, self.halos.model.cosmology)

    @property
    def includes_fluctuations(self) -> bool:
        """Whether the orbits have felt that torque, so that S1 must not apply it again."""
        if self.imported is not None:
            return bool(self.imported.fluctuations)
        return self.formation is not None and self.formation.first_principles

    def fraction_per_weight(self, size: int) -> float:
        """Turns a sum of weights over this many rows into a fraction of formed binaries."""
        if self.imported is not None:
            return 1 / self.imported.total_weight
        assert self.formation is not None
        return self.formation.binaries_per_pair / size


def _window(study: Study, halos: HaloTables, born_redshift: float) -> dict[str, float]:
    model = halos.model
    if born_redshift < model.start_redshift:
        raise InputError(
            f"the binaries are given at z = {born_redshift:g}, after the halos start at "
            f"z = {model.start_redshift:g}"
        )
    born, start, end = map(float, model.cosmology.age([born_redshift, model.start_redshift, 0.0]))
    return {"born": born, "start": start, "end": end, "horizon": study.population.horizon * end}


def _check_drawable(formation: Formation) -> None:
    """A plain draw proposes separations up to the heaviest pair's limit, and rejects the rest."""
    scales, heaviest = formation.scales, formation.mass_function.edges[-1]
    limit = largest_separation(scales, pair_factor(scales, heaviest, heaviest))
    if -np.expm1(-limit) > _MOST_DRAWS_PER_BINARY * formation.kept:
        raise InputError(
            f"at f_pbh = {formation.f_pbh:g}, under one drawn pair in {_MOST_DRAWS_PER_BINARY} of "
            'so wide a mass function forms a binary: set population.sampling = "weighted"'
        )


def _drawn(
    study: Study, halos_for: HalosFor, mass: float, f_pbh: float, function: MassFunction, rare: bool
) -> Population:
    settings, halos = study.population, halos_for(function.mean, f_pbh)
    window = _window(study, halos, FORMATION_REDSHIFT)
    from_first = study.pbh.abundance == "formation"
    formation = Formation(function, f_pbh, from_first, study.cosmology.frozen, study.pbh.formation)
    weighted = settings.sampling == "weighted"
    fixed_rows = None if weighted or settings.target_error else settings.size
    if not weighted:
        _check_drawable(formation)
    share = 1.0
    if not weighted and settings.horizon < 1e6:
        share = float(
            np.ptp(formation.merged_fraction(np.array([window["start"], window["horizon"]])))
        )
    block_chunks = 2 ** int(np.log2(_EVOLVED_CHUNKS / np.clip(share, 1e-3, 1)))
    block_chunks = min(block_chunks, _MOST_BLOCK_CHUNKS)
    key = random_key(study.seed, "population", mass, f_pbh)
    sample = Sample(
        columns=("a", "j") + ("m1", "m2") * function.extended + ("weight",) * weighted,
        distribution=Distribution(
            key, formation.scales, np.log(function.edges), function.cumulative, formation.kept
        ),
        weighted=weighted,
        fixed_rows=fixed_rows,
        block_chunks=block_chunks,
        segment_chunks=segment_chunks(fixed_rows or 0),
        piece_blocks=piece_blocks(fixed_rows or 0, block_chunks),
        pbh_mass=mass,
        mass_edges=np.empty(0),
        rare_mergers=rare,
        **window,
    )
    return Population(
        mass, f_pbh, sample, function, function.mean, share, halos, formation=formation
    )


def _imported(
    study: Study, halos_for: HalosFor, mass: float, f_pbh: float, path: Path, rare: bool
) -> Population:
    law = study.pbh.formation
    if isinstance(FORMATIONS[law](mass, f_pbh, study.cosmology.frozen), Reshaped):
        raise InputError(f'population.source brings its own orbits: drop pbh.formation = "{law}"')
    imported = describe_imported(path)
    if imported.mean_mass is not None and len(study.pbh.masses) > 1:
        raise InputError(f"{path} gives the masses, so pbh.masses takes one, as a label")
    lightest, heaviest = imported.lightest or mass, imported.heaviest or mass
    if heaviest > NARROWEST * lightest:
        edges = np.geomspace(lightest, heaviest, _IMPORTED_CELLS + 1)
        function = MassFunction(edges, np.full(_IMPORTED_CELLS, 1 / _IMPORTED_CELLS))
    else:
        # Whoever reads a cube without rates by mass takes its label for the mass of each PBH.
        mass = mass if imported.lightest is None else float(f"{lightest:.8g}")
        function = MassFunction.single(mass)
    mean_mass = imported.mean_mass or mass
    halos = halos_for(mean_mass, f_pbh)
    sample = Sample(
        columns=imported.columns,
        distribution=None,
        weighted=False,
        fixed_rows=imported.rows,
        block_chunks=2,
        segment_chunks=segment_chunks(imported.rows),
        piece_blocks=piece_blocks(imported.rows, 2),
        pbh_mass=mass,
        mass_edges=function.edges if function.extended else np.empty(0),
        rare_mergers=rare,
        **_window(study, halos, imported.redshift),
    )
    share = 1.0 if study.population.horizon > 1e6 else 0.2
    return Population(mass, f_pbh, sample, function, mean_mass, share, halos, imported=imported)


def _check_room(pbh: Pbh, functions: Sequence[MassFunction]) -> None:
    """All populations share one grid of masses, and the cube has a rate for each pair on it."""
    ends = np.log10([function.edges[[0, -1]] for function in functions])
    bins = int(_BINS_PER_DECADE * np.ptp(ends)) + 2
    pairs = bins**2 * len(pbh.masses) * len(pbh.fractions)
    if functions[0].extended and pairs > MOST_MASS_PAIRS:
        raise InputError(
            f"the cube would hold {pairs:,} pairs of mass bins, counted for each of pbh.masses "
            f"and pbh.f_pbh, and the limit is {MOST_MASS_PAIRS:,}: split the study by PBH mass"
        )


def make_populations(
    study: Study, physics: Physics, rare_mergers: bool = False
) -> list[Population]:
    """By abundance, then by mass. `rare_mergers` is as the model of encounters says."""
    if rare_mergers:
        unbounded = study.population.model_copy(update={"horizon": np.inf})
        study = study.model_copy(update={"population": unbounded})
    pbh, source = study.pbh, study.population.source
    if physics.mass_function and (source or pbh.mass_function != "monochromatic"):
        raise InputError(
            "physics.mass_function cannot go with population.source or pbh.mass_function"
        )
    if physics.mass_function and len(pbh.masses) > 1:
        raise InputError(
            "physics.mass_function fixes the masses, so pbh.masses takes one, as a label"
        )
    tables: dict[HaloModel, HaloTables] = {}

    def halos_for(mean_mass: float, f_pbh: float) -> HaloTables:
        model = HALO_MODELS[study.halos.model](study, physics, mean_mass, f_pbh)
        return tables.setdefault(model, HaloTables(model, study))

    fractions = pbh.fractions if pbh.abundance == "formation" else (1.0,)
    if source is not None:
        imported = [
            _imported(study, halos_for, m, f, Path(source), rare_mergers)
            for f in fractions
            for m in pbh.masses
        ]
        _check_room(pbh, [imported[0].mass_function])
        return imported
    functions = mass_functions_of(pbh, physics, fractions)
    _check_room(pbh, list(functions.values()))
    return [_drawn(study, halos_for, m, f, one, rare_mergers) for (f, m), one in functions.items()]
