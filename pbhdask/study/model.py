"""The keys of a study. Their descriptions here are the source of docs/reference.md."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

from pbhdask.physics.constants import PBH_MASS_RANGE, PLANCK_2018
from pbhdask.registry import ENCOUNTER_MODELS, FAMILIES, FORMATIONS, HALO_MODELS, SUPPRESSIONS

if TYPE_CHECKING:
    from pbhdask.physics.cosmology import Cosmology

MAX_BINARIES = 4_000_000_000
MIN_BINARIES = 1000
MAX_HALOS = 500
MAX_SHELLS = 200
MAX_LIST = 100
MIN_PBHS_IN_HALO = 10
HALO_MASS_RANGE = (1e1, 1e16)
PAPER_KEPT_HALOS = (1e4, 1e6, 1e9)
FAMILY_KEYS = {"width": "lognormal", "slope": "power_law", "span": "power_law"}
"""The parameters that have keys of their own, and the family of each."""
_REGISTRIES = {
    "pbh.mass_function": FAMILIES,
    "pbh.formation": FORMATIONS,
    "pbh.suppression": SUPPRESSIONS,
    "halos.model": HALO_MODELS,
    "encounters.model": ENCOUNTER_MODELS,
}


def _whole(value: Any) -> Any:
    """People write 5e6 for a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _as_tuple(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    return tuple(value) if isinstance(value, list | tuple | range) else (value,)


def _sorted_distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    ordered = tuple(sorted(values))
    for low, high in pairwise(ordered):
        if math.isclose(low, high, rel_tol=1e-9):
            raise ValueError(f"{low:g} is given twice")
    return ordered


def _number(**bounds: float) -> Any:
    return Field(strict=True, allow_inf_nan=False, **bounds)  # type: ignore[call-overload]


Count = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Finite = Annotated[float, _number()]
Fraction = Annotated[float, _number(ge=1e-8, le=1)]
PbhMass = Annotated[float, _number(ge=PBH_MASS_RANGE[0], le=PBH_MASS_RANGE[1])]
HaloMass = Annotated[float, _number(ge=HALO_MASS_RANGE[0], le=HALO_MASS_RANGE[1])]
_LISTED = BeforeValidator(_as_tuple)
_DISTINCT = AfterValidator(_sorted_distinct)
_SHORT = Field(min_length=1, max_length=MAX_LIST)
HaloMasses = Annotated[tuple[HaloMass, ...], Field(max_length=MAX_HALOS), _LISTED, _DISTINCT]


def _named_in(key: str) -> Any:
    def known(name: str) -> str:
        if not is_table(key, name) and name not in (names := registered_names(key)):
            raise ValueError(f"there is no model {name!r}: choose from {', '.join(names)}")
        return name

    return AfterValidator(known)


def is_table(key: str, name: str) -> bool:
    """This name is in no registry, so a missing table is refused without loading the families."""
    return (key, name) == ("pbh.mass_function", "table")


def registered_names(key: str) -> list[str]:
    """Those that a key takes from a registry, if it does."""
    return [*_REGISTRIES.get(key, ()), *["table"] * is_table(key, "table")]


def _as_items(value: Any) -> Any:
    return sorted(value.items()) if isinstance(value, Mapping) else value


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)


class Pbh(Group):
    masses: Annotated[tuple[PbhMass, ...], _SHORT, _LISTED, _DISTINCT] = (30.0,)
    """PBH masses in Msun, each simulated: the scale of the mass function, or only a label
    where a table, Python code or an imported population gives the masses."""
    f_pbh: Fraction | Annotated[tuple[Fraction, ...], _SHORT, _LISTED, _DISTINCT] = 1.0
    """The fraction of dark matter in PBHs. A list gives the cube an `f_pbh` dimension."""
    f_binaries: Annotated[float, _number(gt=0, le=1)] = 0.5
    """The fraction of PBHs in binaries at formation."""
    abundance: Literal["rescaled", "formation"] = "rescaled"
    """`rescaled` simulates f_pbh = 1 and multiplies by f_pbh^2, as the paper does. `formation`
    puts f_pbh into the orbits, the number of binaries and the density of perturbers."""
    formation: Annotated[str, _named_in("pbh.formation")] = "neighbours"
    """The law of the early orbits. `neighbours` pairs each PBH with the nearest one, and
    `dressed` also gives each a halo of particle dark matter."""
    suppression: Annotated[str, _named_in("pbh.suppression")] = "none"
    """Multiply the early channels by S1, or by S1 and S2, of Hutsi et al."""
    mass_function: Annotated[str, _named_in("pbh.mass_function")] = "monochromatic"
    """The shape of psi, the mass fraction per unit mass."""
    width: Annotated[float, _number(gt=0, le=1.5)] = 0.6
    """For `lognormal`: the standard deviation of ln m."""
    slope: Annotated[float, _number(ge=-10, le=10)] = -1.5
    """For `power_law`: psi goes as m^slope."""
    span: Annotated[float, _number(gt=1, le=1e4)] = 10.0
    """For `power_law`: masses run from the PBH mass to `span` times it."""
    parameters: Annotated[tuple[tuple[str, Finite], ...], BeforeValidator(_as_items)] = ()
    """The mass function's parameters that have no key above, as in `{skew = 1}`."""
    truncate: Annotated[tuple[PbhMass, ...], _LISTED, _DISTINCT] = ()
    """The least and greatest mass, in Msun, to keep of an extended mass function."""
    table: str | None = None
    """For `table`: a file of masses and their abundance, relative to the study file."""
    table_weighting: Literal["mass", "number", "mass_per_log", "number_per_log"] | None = None
    """Whether the table gives the mass fraction or the number, per unit mass or per logarithm
    of mass. If unset, its headings and comments decide, and `mass` where they say nothing."""
    table_axis: Literal["linear", "log10", "ln"] | None = None
    """Whether the table lists the mass or its logarithm. If unset, its headings and comments
    decide, and `linear` where they say nothing."""
    table_column: str | Annotated[Count, Field(ge=1)] | None = None
    """For a table of several curves: the heading of one, or its number counted from 1."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.truncate) not in (0, 2):
            raise ValueError("pbh.truncate takes two masses, as in [5, 150]")
        if (self.mass_function == "table") != (self.table is not None):
            raise ValueError('pbh.table and pbh.mass_function = "table" go together')
        if self.table is not None and len(self.masses) > 1:
            raise ValueError("pbh.table fixes the masses, so pbh.masses takes one, as a label")
        if own := self._keyed.keys() & dict(self.parameters):
            raise ValueError(f"pbh.parameters: give {min(own)} as pbh.{min(own)}")
        return self

    @property
    def _keyed(self) -> dict[str, float]:
        return {
            x: getattr(self, x) for x, owner in FAMILY_KEYS.items() if owner == self.mass_function
        }

    @property
    def family_parameters(self) -> dict[str, float]:
        return self._keyed | dict(self.parameters)

    @property
    def fractions(self) -> tuple[float, ...]:
        return self.f_pbh if isinstance(self.f_pbh, tuple) else (self.f_pbh,)


class CosmologyKeys(Group):
    h: Annotated[float, _number(ge=0.4, le=1)] = PLANCK_2018["h"]
    """The Hubble constant over 100 km/s/Mpc. The universe is flat, and Planck 2018's by default."""
    omega_m: Annotated[float, _number(ge=0.1, le=0.9)] = PLANCK_2018["omega_m"]
    """The density of cold dark matter and baryons today, over the critical density."""
    omega_b: Annotated[float, _number(ge=0.01, le=0.09)] = PLANCK_2018["omega_b"]
    """That of baryons alone."""
    sigma_8: Annotated[float, _number(ge=0.4, le=1.5)] = PLANCK_2018["sigma_8"]
    """The rms linear density contrast today, in spheres of 8/h Mpc."""
    n_s: Annotated[float, _number(ge=0.7, le=1.3)] = PLANCK_2018["n_s"]
    """The slope of the primordial power spectrum."""

    @property
    def frozen(self) -> "Cosmology":
        from pbhdask.physics.cosmology import Cosmology

        return Cosmology(**self.model_dump())


class PopulationKeys(Group):
    size: Annotated[Count, Field(ge=MIN_BINARIES, le=MAX_BINARIES)] = 5_000_000
    """Binaries drawn for each PBH mass. Under `weighted`, the most that a shell gets.
    Unused with `target_error` or `source`."""
    horizon: Annotated[float, Field(strict=True, ge=1)] = 100.0
    """Evolve only the binaries that would merge alone within this many ages of the universe;
    `inf` for all."""
    sampling: Literal["plain", "weighted"] = "plain"
    """`plain` gives every shell one random draw. `weighted` draws the orbits that matter more
    often, and gives each shell a share that follows its part of the error."""
    target_error: Annotated[float, _number(ge=1e-4, lt=1)] | None = None
    """Sample until the relative error of the total rate is below this at every redshift."""
    source: str | None = None
    """A population made by `pbhdask import`, relative to the study file."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.source is not None and (self.sampling != "plain" or self.target_error):
            raise ValueError(
                "population.source is used whole, so it cannot go with weighted sampling "
                "or population.target_error"
            )
        return self


class MassGrid(Group):
    min: HaloMass = 1e4
    max: HaloMass = 1e15
    count: Annotated[Count, Field(ge=2, le=MAX_HALOS)] = 45

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max < self.min * 1.001:
            raise ValueError("halos.masses.max must be above halos.masses.min")
        return self


class HaloKeys(Group):
    model: Annotated[str, _named_in("halos.model")] = "nfw"
    """`nfw`: the paper's growing halos, which binaries enter from z = 12."""
    masses: MassGrid | Annotated[HaloMasses, Field(min_length=1)] = MassGrid()
    """Present-day halo masses in Msun: a list, or `{min, max, count}` for even steps in log."""
    shells: Literal["paper"] | Annotated[Count, Field(ge=1, le=MAX_SHELLS)] = "paper"
    """Shells in each halo: a number, or `paper` for 1 to 10 by mass."""
    dispersion: Literal["midpoint", "outer_edge", "jeans"] = "midpoint"
    """v^2 = 2GM/r at the middle of a shell, 0.5 GM/r at its outer edge, or the 1-D dispersion
    that the Jeans equation gives at its middle."""
    concentration: Literal["ludlow", "prada"] = "ludlow"
    """Ludlow et al. (arXiv:1601.02624) or Prada et al. (arXiv:1104.5130)."""
    accretion: Literal["correa", "correa_eps"] = "correa"
    """Growth from the concentration (Correa et al., arXiv:1501.04382), or from extended
    Press-Schechter theory (arXiv:1409.5228)."""

    @property
    def mass_list(self) -> tuple[float, ...]:
        if not isinstance(self.masses, MassGrid):
            return self.masses
        low, high = math.log10(self.masses.min), math.log10(self.masses.max)
        step = (high - low) / (self.masses.count - 1)
        # Rounded so that 1e6 is exact, and a finer grid reuses the halos of a coarser one.
        return tuple(float(f"{10 ** (low + k * step):.10g}") for k in range(self.masses.count))


class EncounterKeys(Group):
    model: Annotated[str, _named_in("encounters.model")] = "drift"
    """`drift` averages encounters into a steady change of the orbit, as the paper does.
    `kicks` takes them one at a time, and has no use for `growth`, `ionize` or a horizon."""
    enabled: Annotated[bool, Field(strict=True)] = True
    """`false` lets binaries fall into halos and only radiate there."""
    growth: Literal["hold", "taper", "none"] = "hold"
    """Eccentricity growth above e = 0.9, where it was never measured: `hold` the last value,
    `taper` it to 0 at e = 1, or `none` at any e."""
    ionize: Annotated[bool, Field(strict=True)] = True
    """Whether encounters break soft binaries up. One that passes 10 pc is ionized either way."""


class RateKeys(Group):
    accounting: Literal["paper", "conserved"] = "paper"
    """`paper` fills halos with PBHs and live binaries. `conserved` counts each binary once."""
    halo_mass_function: Literal["press_schechter", "sheth_tormen"] = "press_schechter"
    """The abundance of halos."""
    lightest_halo: Annotated[float, _number(ge=1e2, le=1e14)] = 1e4
    """Matter in lighter halos than this, in Msun at the time, counts as outside halos."""


class OutputKeys(Group):
    mergers: Literal["paper"] | HaloMasses = ()
    """Halos whose individual mergers are kept in `mergers.zarr`: a list of masses, or `paper`
    for those of 1e4, 1e6 and 1e9 Msun that the study has."""


class Study(Group):
    """A whole calculation, frozen. Keys left out take the paper's values.

    Make one with `load_study`, which explains what is wrong in a line. Each section is an
    attribute, as in `study.pbh.masses`, and the manual's reference lists every key.

    Parameters
    ----------
    seed : int
        The seed from which every random number follows.
    cosmology : CosmologyKeys
        The parameters of the flat universe.
    pbh : Pbh
        The PBHs' masses, in Msun, and their abundance.
    population : PopulationKeys
        How many binaries are drawn and how, or where they are read.
    halos : HaloKeys
        The halos' masses, in Msun, their shells and their growth.
    encounters : EncounterKeys
        What single PBHs do to a binary.
    rates : RateKeys
        How the halos are summed into a comoving rate.
    output : OutputKeys
        What is kept besides the cube.
    """

    seed: Annotated[Count, Field(ge=0, lt=2**63)] = 1
    """Every random number follows from it."""
    cosmology: CosmologyKeys = CosmologyKeys()
    pbh: Pbh = Pbh()
    population: PopulationKeys = PopulationKeys()
    halos: HaloKeys = HaloKeys()
    encounters: EncounterKeys = EncounterKeys()
    rates: RateKeys = RateKeys()
    output: OutputKeys = OutputKeys()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        halos = self.halos.mass_list
        if halos[0] < MIN_PBHS_IN_HALO * self.pbh.masses[-1]:
            raise ValueError(
                f"halos.masses: a halo of {halos[0]:g} Msun is too light to hold "
                f"{MIN_PBHS_IN_HALO} PBHs of {self.pbh.masses[-1]:g} Msun"
            )
        for mass in self.output.mergers:
            if isinstance(mass, float) and mass not in halos:
                nearest = min(halos, key=lambda halo: abs(math.log(halo / mass)))
                raise ValueError(
                    f"output.mergers: {mass:g} is not in halos.masses; the nearest is {nearest!r}"
                )
        if self.population.source and self.pbh.mass_function != "monochromatic":
            raise ValueError("population.source brings its own masses: drop pbh.mass_function")
        return self

    @property
    def kept_halos(self) -> tuple[float, ...]:
        asked = PAPER_KEPT_HALOS if self.output.mergers == "paper" else self.output.mergers
        return tuple(mass for mass in self.halos.mass_list if mass in asked)
