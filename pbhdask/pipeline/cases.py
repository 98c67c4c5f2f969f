"""The populations that a study simulates: one for each PBH mass and abundance at formation."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.kernels.sampling import Source
from pbhdask.kernels.tally import MASS_GROUPS
from pbhdask.physics import cosmology, mass_functions
from pbhdask.physics.constants import ENCOUNTER_REDSHIFT, FORMATION_REDSHIFT, Array
from pbhdask.physics.formation import Formation
from pbhdask.physics.mass_functions import MassFunction, Shape
from pbhdask.pipeline.work import Sample, digest, random_key
from pbhdask.store.population import Imported, describe_imported
from pbhdask.study.custom import Physics
from pbhdask.study.model import PBH_MASS_RANGE, Pbh, Study
from pbhdask.study.tables import read_mass_function

_IMPORTED_CELLS = 48
# A block holds about this many chunks' worth of binaries to evolve: enough to dwarf Dask's costs.
_EVOLVED_CHUNKS, _MOST_BLOCK_CHUNKS = 1.9, 32


@dataclass(frozen=True, eq=False)
class Case:
    pbh_mass: float
    f_pbh: float
    """The abundance that is simulated: 1 where it is rescaled afterwards."""
    sample: Sample
    mass_function: MassFunction
    """For an imported population only its cells count: the census fills them."""
    mean_mass: float
    evolved_share: float
    """Roughly the share of rows that the shells evolve."""
    formation: Formation | None = None
    imported: Imported | None = None

    @property
    def label(self) -> str:
        return _label(self.pbh_mass, self.f_pbh)

    @property
    def group_edges(self) -> Array:
        """Inner edges of the coarse groups of mass in which the effect of halos is tallied."""
        function = self.mass_function
        if not function.extended:
            return np.empty(0)
        below = np.concatenate([[0.0], np.cumsum(function.mass_fractions)])
        low, high = np.interp([0.01, 0.99], below, function.edges)
        return np.geomspace(low, high, MASS_GROUPS + 1)[1:-1]

    def fraction_per_weight(self, rows: int) -> float:
        """Turns a sum of weights over this many rows into a fraction of formed binaries."""
        if self.imported is not None:
            return 1 / self.imported.total_weight
        assert self.formation is not None
        return self.formation.binaries_per_pair / rows


def _label(pbh_mass: float, f_pbh: float) -> str:
    return f"mass-{pbh_mass:g}" + ("" if f_pbh == 1 else f"-f-{f_pbh:g}")


def _shape(pbh: Pbh, physics: Physics, mass: float) -> Shape | None:
    if physics.mass_function is not None:
        return Shape(physics.mass_function, *PBH_MASS_RANGE)  # type: ignore[arg-type]
    if pbh.table is not None:
        masses, psi = read_mass_function(Path(pbh.table))
        return mass_functions.tabulated(
            masses, psi * (masses if pbh.table_weighting == "number" else 1)
        )
    if pbh.mass_function == "lognormal":
        return mass_functions.lognormal(mass, pbh.width)
    if pbh.mass_function == "power_law":
        return mass_functions.power_law(mass, pbh.slope, pbh.span)
    if pbh.mass_function == "critical_collapse":
        return mass_functions.critical_collapse(mass)
    return None


def _mass_function(pbh: Pbh, physics: Physics, mass: float) -> MassFunction:
    shape = _shape(pbh, physics, mass)
    if shape is None:
        return MassFunction.single(mass)
    least, greatest = pbh.truncate or (0.0, np.inf)
    low, high = max(shape.low, least), min(shape.high, greatest)
    if low >= high:
        raise InputError(
            f"pbh.truncate leaves nothing of a mass function that spans {shape.low:.3g} to "
            f"{shape.high:.3g} Msun"
        )
    return MassFunction.from_shape(Shape(shape.psi, low, high))


def _window(study: Study, born_redshift: float) -> dict[str, float]:
    born, start, end = map(float, cosmology.age([born_redshift, ENCOUNTER_REDSHIFT, 0.0]))
    return {"born": born, "start": start, "end": end, "horizon": study.population.horizon * end}


def _drawn_case(study: Study, out: Path, mass: float, f_pbh: float, function: MassFunction) -> Case:
    settings, window = study.population, _window(study, FORMATION_REDSHIFT)
    formation = Formation(function, f_pbh, study.pbh.abundance == "formation")
    weighted = settings.sampling == "weighted"
    fixed_rows = None if weighted or settings.target_error else settings.size
    share = 1.0
    if not weighted and settings.horizon < 1e6:
        share = float(
            np.ptp(formation.merged_fraction(np.array([window["start"], window["horizon"]])))
        )
    block_chunks = 2 ** int(np.log2(_EVOLVED_CHUNKS / np.clip(share, 1e-3, 1)))
    cells = [f"{value:.8g}" for value in (*function.edges, *function.fractions)]
    recipe = study.seed, mass, f_pbh, study.pbh.abundance, weighted, fixed_rows, cells
    name = f"{_label(mass, f_pbh)}-{digest(*recipe, settings.horizon)[:12]}"
    key = random_key(study.seed, "population", mass, f_pbh)
    sample = Sample(
        path=out / "population" / f"{name}.zarr",
        census_folder=out / "tallies" / f"alone-{name}",
        columns=("a", "j") + ("m1", "m2") * function.extended + ("weight",) * weighted,
        source=Source(
            key, formation.scales, np.log(function.edges), function.cumulative, formation.kept
        ),
        weighted=weighted,
        fixed_rows=fixed_rows,
        block_chunks=min(block_chunks, _MOST_BLOCK_CHUNKS),
        pbh_mass=mass,
        mass_edges=np.empty(0),
        **window,
    )
    return Case(mass, f_pbh, sample, function, function.mean, share, formation=formation)


def _imported_case(study: Study, out: Path, mass: float, f_pbh: float, path: Path) -> Case:
    imported = describe_imported(path)
    function = MassFunction.single(imported.mean_mass or mass)
    if imported.mean_mass is not None and len(study.pbh.masses) > 1:
        raise InputError(f"{path} gives the masses, so pbh.masses takes one, as a label")
    if imported.lightest and imported.heaviest and imported.lightest < imported.heaviest:
        edges = np.geomspace(imported.lightest, imported.heaviest, _IMPORTED_CELLS + 1)
        function = MassFunction(edges, np.full(_IMPORTED_CELLS, 1 / _IMPORTED_CELLS))
    recipe = imported.digest, mass, f_pbh, study.population.horizon
    name = f"{_label(mass, f_pbh)}-{digest(*recipe)[:12]}"
    sample = Sample(
        path=path,
        census_folder=out / "tallies" / f"alone-{name}",
        columns=imported.columns,
        source=None,
        weighted=False,
        fixed_rows=imported.rows,
        block_chunks=2,
        pbh_mass=mass,
        mass_edges=function.edges if function.extended else np.empty(0),
        **_window(study, imported.redshift),
    )
    share = 1.0 if study.population.horizon > 1e6 else 0.2
    return Case(mass, f_pbh, sample, function, imported.mean_mass or mass, share, imported=imported)


def make_cases(study: Study, physics: Physics, out: Path) -> list[Case]:
    """By abundance, then by mass."""
    pbh, source = study.pbh, study.population.source
    if physics.mass_function and (source or pbh.mass_function != "monochromatic"):
        raise InputError(
            "physics.mass_function cannot go with population.source or pbh.mass_function"
        )
    if physics.mass_function and len(pbh.masses) > 1:
        raise InputError(
            "physics.mass_function fixes the masses, so pbh.masses takes one, as a label"
        )
    fractions = pbh.fractions if pbh.abundance == "formation" else (1.0,)
    if source is not None:
        return [
            _imported_case(study, out, m, f, Path(source)) for f in fractions for m in pbh.masses
        ]
    functions = {mass: _mass_function(pbh, physics, mass) for mass in pbh.masses}
    return [_drawn_case(study, out, m, f, functions[m]) for f in fractions for m in pbh.masses]
