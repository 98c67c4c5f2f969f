"""Families of mass functions. One that is declared here reaches runs, models and commands."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pbhdask.arguments import one_within, within
from pbhdask.errors import InputError, RangeWarning
from pbhdask.masses.function import MassFunction, Shape
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.registry import FAMILIES

USUAL_MASS = 30.0
USUAL_FRACTION = 1e-3
_CELLS = 768


class Parameter(NamedTuple):
    default: float | None
    """None if it must be given."""
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True, eq=False)
class Family:
    """Its methods take `values`: a number for each parameter, and perhaps `pbh_mass` or `f_pbh`."""

    name: str
    shape: Callable[..., Shape]
    """Of the PBH mass in Msun, and the parameters by name."""
    mass_meaning: str
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    truncate: tuple[float, ...] = ()
    truncate_key: str = "truncate"
    account: str = ""
    """How a table was understood."""
    normalisation: float | None = None
    """The f_PBH that a whole table integrates to, if its values are fractions of dark matter."""

    follows_abundance: ClassVar[bool] = False
    """Whether the shape depends on `f_pbh`, as that of a spectrum does."""

    def with_defaults(self, **given: Any) -> Self:
        parameters = dict(self.parameters)
        for name, value in given.items():
            if value is not None and name not in parameters:
                raise InputError("slope and span are for the mass function power_law")
            if value is not None:
                _, low, high = parameters[name]
                parameters[name] = Parameter(one_within(value, name, low, high), low, high)
        return replace(self, parameters=parameters)

    def checked(self, given: Mapping[str, Any]) -> dict[str, Array]:
        """The values, from those that a user gave. None stands for the default."""
        given = {name: value for name, value in given.items() if value is not None}
        values = {}
        if "pbh_mass" in given:
            values["pbh_mass"] = within(given.pop("pbh_mass"), "pbh_mass", *PBH_MASS_RANGE, "Msun")
        for name, (default, low, high) in self.parameters.items():
            if default is None and name not in given:
                raise InputError(f"{self.name} needs a value for its parameter {name}")
            values[name] = within(given.pop(name, default), name, low, high)
        if "width" in given and within(given.pop("width"), "width", 0, WIDTH.high).any():
            warnings.warn(f"width has no effect on {self.name}", RangeWarning, stacklevel=4)
        if given:
            known = ", ".join(self.parameters) or "none but the PBH mass"
            raise InputError(f"{self.name} has no parameter {min(given)}: it has {known}")
        return values

    def one_of_each(self, given: Mapping[str, Any]) -> dict[str, float]:
        """The same, where no value may be an array."""
        values = self.checked(given)
        return {name: one_within(x, name, -np.inf, np.inf) for name, x in values.items()}

    def _whole(self, pbh_mass: float = USUAL_MASS, **values: float) -> Shape:
        values.pop("f_pbh", None)
        return self.shape(pbh_mass, **values)

    def reaches(self, **values: float) -> bool:
        """Whether truncating leaves anything."""
        return self._whole(**values).reaches(self.truncate)

    def kept(self, **values: float) -> Shape:
        return self._whole(**values).truncated(self.truncate, self.truncate_key)

    def at(self, f_pbh: float = USUAL_FRACTION, **values: float) -> MassFunction:
        return MassFunction.of(self.kept(**values), _CELLS)

    def quickly_at(self, **values: float) -> MassFunction:
        """For a sampler, whose values change with each call, and whose shapes are not narrow."""
        return self.at(**values)

    def in_run(self, **values: float) -> MassFunction:
        return MassFunction.from_shape(self.kept(**values))

    def as_given(self, **values: float) -> MassFunction | None:
        """For a family whose masses do not wait for a PBH mass."""
        return None

    def origin(self, **values: float) -> dict[str, float]:
        """What makes these PBHs, by name: the `amplitude` and `k_peak` of a spectrum."""
        return {}

    def describe(self, values: Mapping[str, float]) -> str:
        listed = " and ".join(
            f"{name} {values[name]:g}" for name in self.parameters if name in values
        )
        ends = ", truncated to {:g} to {:g} Msun".format(*self.truncate) if self.truncate else ""
        return f"{self.name}{listed and ' of '}{listed}{ends}"


def family(mass_meaning: str, **parameters: Parameter) -> Callable[[Any], Any]:
    """Register a function that gives a `Shape`, under its own name."""

    def register(shape: Callable[..., Shape]) -> Callable[..., Shape]:
        FAMILIES[shape.__name__] = Family(shape.__name__, shape, mass_meaning, parameters)
        return shape

    return register


WIDTH = Parameter(0.6, 0, 1.5)


@family("PBH mass")
def monochromatic(mass: float) -> Shape:
    return Shape(np.ones_like, mass, mass)


@family("central PBH mass", width=WIDTH)
def lognormal(centre: float, width: float) -> Shape:
    """psi ~ exp[-ln^2(m / centre) / (2 width^2)] / m."""

    def psi(mass: Array) -> Array:
        return np.exp(-0.5 * (np.log(mass / centre) / width) ** 2) / mass

    width = width and max(width, 1e-9)  # Narrower than this, rounding would merge the cells.
    return Shape(psi, centre * np.exp(-(width**2) - 6 * width), centre * np.exp(6 * width))


@family("least PBH mass", slope=Parameter(-1.5, -10, 10), span=Parameter(10.0, 1, 1e4))
def power_law(lightest: float, slope: float, span: float) -> Shape:
    """psi ~ m^slope, up to `span` times the least mass."""
    return Shape(lambda mass: (mass / lightest) ** slope, lightest, lightest * span)


@family("peak PBH mass")
def critical_collapse(peak: float) -> Shape:
    """psi ~ m^2.85 exp[-(m / peak)^2.85]."""

    def psi(mass: Array) -> Array:
        scaled = (mass / peak) ** 2.85
        return scaled * np.exp(-scaled)

    return Shape(psi, 1e-3 * peak, 4 * peak)


FAMILIES["lognormal_spectrum"] = "pbhdask.masses.spectrum_family:LOGNORMAL"
