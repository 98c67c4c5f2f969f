"""The family that a user means by a name, a table's file, a function or a spectrum."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from pbhdask.arguments import within
from pbhdask.errors import InputError
from pbhdask.masses.families import USUAL_FRACTION, Family, Parameter
from pbhdask.masses.function import FINE_CELLS, MassFunction, Shape
from pbhdask.masses.spectrum import CurvatureSpectrum
from pbhdask.masses.spectrum_family import SpectrumFamily
from pbhdask.paths import readable, user_path
from pbhdask.physics.constants import PBH_MASS_RANGE
from pbhdask.registry import FAMILIES
from pbhdask.study.custom import HasSpectrum, Physics
from pbhdask.study.model import Pbh
from pbhdask.study.user_functions import Psi

_QUICK_CELLS = 2048
ARGUMENT_NAMES = ("table_weighting", "table_axis", "truncate", "table_column")
_STUDY_KEYS = ("pbh.table_weighting", "pbh.table_axis", "pbh.truncate", "pbh.table_column")
# The arguments of RateModel's methods, which therefore cannot reach a user's function.
_TAKEN_NAMES = """pbh_mass f_pbh redshift mass_1 mass_2 masses events primordial runs method
    detector threshold min_redshift frequencies self"""


@dataclass(frozen=True, eq=False)
class OwnFamily(Family):
    """A table or a function. It stays where it is, or is moved in ln m to a mean of `pbh_mass`."""

    _last: dict[tuple, MassFunction] = field(default_factory=dict)

    def reaches(self, **values: float) -> bool:
        return True

    def in_run(self, **values: float) -> MassFunction:
        """The PBH mass of a run is only a label."""
        function = super().in_run(**values)
        for end, reached in zip(PBH_MASS_RANGE, function.edges[[0, -1]], strict=True):
            if not (self.truncate or self.account) and np.isclose(reached, end, 0.01, 0):
                warnings.warn(
                    f"{self.name} has not died away at {end:g} Msun, where it is cut: "
                    f"choose its ends with {self.truncate_key}",
                    stacklevel=1,
                )
        return replace(function, account=self.account)

    def as_given(self, **values: float) -> MassFunction:
        """It may have any structure, so it is divided finely, and only when the values change."""
        key = tuple(values[name] for name in self.parameters)
        if (function := self._last.get(key)) is None:
            low, high = self.in_run(**values).edges[[0, -1]]
            function = MassFunction.of(Shape(self.kept(**values).psi, low, high), FINE_CELLS)
            self._last.clear()
            self._last[key] = function
        return function

    def at(self, f_pbh: float = USUAL_FRACTION, **values: float) -> MassFunction:
        function = self.as_given(**values)
        return function.with_mean(values["pbh_mass"]) if "pbh_mass" in values else function

    def quickly_at(self, **values: float) -> MassFunction:
        shape = self.kept(**values)
        ends = MassFunction.of(shape, _QUICK_CELLS).ends()
        function = MassFunction.of(Shape(shape.psi, *ends), _QUICK_CELLS)
        return function.with_mean(values["pbh_mass"]) if "pbh_mass" in values else function

    def describe(self, values: Mapping[str, float]) -> str:
        return super().describe(values) + (" before it is moved" if self.truncate else "")


class _Psi(Psi):
    def refusal(self, fault: str) -> InputError:
        return InputError(f"the mass function {fault} (truncate sets where it is called)")


def _keywords(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Those after the mass that have a number for a default, or none."""
    try:
        arguments = list(
            inspect.signature(getattr(function, "pyfunc", function)).parameters.values()
        )[1:]
    except (TypeError, ValueError):
        return {}
    found = {}
    for one in arguments:
        is_number = isinstance(one.default, Real) and not isinstance(one.default, bool)
        if one.kind not in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            continue
        if one.name in _TAKEN_NAMES.split():
            warnings.warn(
                f"the mass function is never given its argument {one.name}, since pbhdask has one "
                "of that name: rename it to make it a parameter",
                stacklevel=1,
            )
        elif one.default is one.empty or (is_number and not np.isnan(float(one.default))):
            found[one.name] = Parameter(one.default if is_number else None)
    return found


def _called(
    psi: Psi, parameters: Mapping[str, Parameter], _mass: float, /, **values: float
) -> Shape:
    changed = {
        name: int(x) if isinstance(parameters[name].default, int) and x.is_integer() else x
        for name, x in values.items()
        if x != parameters[name].default
    }
    return Shape(type(psi)(partial(psi.function, **changed)), *PBH_MASS_RANGE)


def _fixed(shape: Shape, _mass: float) -> Shape:
    return shape


def _of_function(name: str, psi: Psi) -> Family:
    parameters = _keywords(psi.function)
    return OwnFamily(name, partial(_called, psi, parameters), "mean PBH mass", parameters)


def _of_table(
    path: Any, *options: Any, column: Any, key_names: tuple[str, str, str, str]
) -> Family:
    from pbhdask.tables.mass_function import read_mass_function

    table = read_mass_function(
        path, *options, key_names=key_names[:3], column=column, column_key=key_names[3]
    )
    name, shape = f"the table {readable(Path(path).name)}", partial(_fixed, table.shape)
    account, total = readable(table.account), table.normalisation
    return OwnFamily(name, shape, "mean PBH mass", account=account, normalisation=total)


def family_of(
    source: Any,
    truncate: Any = (),
    table_weighting: str | None = None,
    table_axis: str | None = None,
    table_column: str | int | None = None,
    key_names: tuple[str, str, str, str] = ARGUMENT_NAMES,
) -> Family:
    """`key_names` is what messages call the options."""
    ends = within(truncate, key_names[2], *PBH_MASS_RANGE, "Msun")
    if ends.shape not in ((0,), (2,)) or (np.diff(ends) <= 0).any():
        raise InputError(f"{key_names[2]} takes the least mass and the greatest, as 5 and 150")
    name = source.lower().replace("-", "_") if isinstance(source, str) else ""
    name = "lognormal" if name == "log_normal" else name
    is_table = name not in FAMILIES and isinstance(source, str | os.PathLike)
    if not is_table and (table_weighting or table_axis):
        raise InputError(f"{key_names[0]} and {key_names[1]} are for a table")
    if not is_table and table_column is not None:
        raise InputError(f"{key_names[3]} is for a table")
    if name == "monochromatic" and len(ends):
        raise InputError(f"{key_names[2]} has no meaning for a single mass")
    if name in FAMILIES:
        family = FAMILIES[name]
    elif isinstance(source, HasSpectrum | CurvatureSpectrum):
        family = SpectrumFamily.of(source._spectrum if isinstance(source, HasSpectrum) else source)
    elif callable(source):
        label = getattr(source, "__name__", type(source).__name__)
        family = _of_function(f"the function {label}", _Psi(source))
    elif is_table and os.path.exists(path := user_path(source, "the mass function")):
        family = _of_table(
            path, table_weighting, table_axis, ends, column=table_column, key_names=key_names
        )
    else:
        given = repr(os.fspath(source)) if is_table else f"a {type(source).__name__}"
        raise InputError(
            f"the mass function is one of {', '.join(FAMILIES)}, a table's file or a function, "
            f"and {given} is none of them{': there is no such file' if is_table else ''}"
        )
    family = replace(family, truncate=tuple(ends.tolist()), truncate_key=key_names[2])
    if all(parameter.default is not None for parameter in family.parameters.values()):
        family.as_given(**family.one_of_each({}))  # So that a bad function is refused at once.
    return family


def mass_functions_of(
    pbh: Pbh, physics: Physics, fractions: Sequence[float]
) -> dict[tuple[float, float], MassFunction]:
    """Those of a study, by each simulated abundance and PBH mass."""
    truncate = pbh.truncate
    if pbh.table is not None:
        options = pbh.table_weighting, pbh.table_axis, truncate
        family = _of_table(pbh.table, *options, column=pbh.table_column, key_names=_STUDY_KEYS)
    elif isinstance(physics.mass_function, Psi):
        family = _of_function("physics.mass_function", physics.mass_function)
    elif isinstance(physics.mass_function, HasSpectrum):
        if pbh.parameters:
            raise InputError(
                "pbh.parameters is not for a Spectrum: give them to the Spectrum itself"
            )
        family = SpectrumFamily.of(physics.mass_function._spectrum)
    else:
        family = FAMILIES[pbh.mass_function]
        if truncate and pbh.mass_function == "monochromatic":
            warnings.warn("pbh.truncate has no effect without a mass function", stacklevel=1)
            truncate = ()
    family = replace(family, truncate=truncate, truncate_key=_STUDY_KEYS[2])
    values = family.one_of_each(pbh.family_parameters)
    if not family.follows_abundance:
        functions = {mass: family.in_run(**values | {"pbh_mass": mass}) for mass in pbh.masses}
        return {(f_pbh, mass): functions[mass] for f_pbh in fractions for mass in pbh.masses}
    if len(fractions) < len(pbh.fractions):
        raise InputError(
            "the masses of a spectrum change with f_pbh, so one population cannot be rescaled to "
            'several: set pbh.abundance = "formation"'
        )
    # A spectrum with a k of its own stays there, and the PBH mass is only a label.
    moves = physics.mass_function is None
    return {
        (simulated, mass): family.in_run(
            **values, f_pbh=f_pbh, **{"pbh_mass": mass} if moves else {}
        )
        for simulated, f_pbh in zip(fractions, pbh.fractions, strict=True)
        for mass in pbh.masses
    }
