"""A user's table of binaries, streamed as checked columns in our units."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.tables.column_units import NO_UNIT, column_unit
from pbhdask.tables.headings import parse_heading
from pbhdask.tables.reader import open_table
from pbhdask.tables.synthesis import HEADINGS, PREFERRED_GROUPS, Synthesis, advice, recognise
from pbhdask.tables.table import Batch, Table
from pbhdask.tables.text import quoted, squashed
from pbhdask.tables.units import unit_factor

SPELLINGS = {
    "a": ("a", "sma", "semimajor", "semimajoraxis"),
    "j": ("j",),
    "1-e": ("1e", "1ecc", "1minuse", "oneminuse", "oneminusecc"),
    "e": ("e", "ecc", "eccentricity"),
    "m1": ("m1", "mass1"),
    "m2": ("m2", "mass2"),
    "weight": ("weight", "weights", "w"),
}
"""The headings that mark each role, as `Heading.name` spells them."""

# Wide enough for the tails of a weighted sample. Weights must fit in single precision.
A_RANGE = (1e-40, 1e6)
LEAST_J = 1e-40
WEIGHT_RANGE = (1e-20, 1e20)

Units = tuple[str | None, str | None]
"""That of a, and that of the masses."""

SHAPES = ("j", "1-e", "e")  # The one that best holds a nearly radial orbit comes first.
# The option for a unit, our own unit, and what a comment may call the column.
_LENGTH = ("--a-unit", "pc", "length", "lengths", "separation", "separations", "semimajoraxes")
_MASS = ("--mass-unit", "Msun", "mass", "masses")

_TIME_TOLERANCE = 0.01
_NEAR_ONE = re.compile(r"\+?(?:0?[.,]([5-9]\d*)(?:[ed][-+]?0+)?|[5-9]([.,]\d*)[ed]-0*1)", re.I)


def chosen_roles(table: Table, choices: Mapping[str, str | int]) -> dict[str, int]:
    """The columns that --column names."""
    roles: dict[str, int] = {}
    for spelling, choice in choices.items():
        role = next((r for r, names in SPELLINGS.items() if squashed(spelling) in names), None)
        if role is None:
            raise InputError(f"--column: {quoted(spelling)} is none of {', '.join(SPELLINGS)}")
        text = str(choice).strip()
        found = table.columns_headed(text)
        if not found and text.isdecimal() and 1 <= int(text) <= table.width:
            found = [int(text) - 1]
        if len(found) != 1:
            raise InputError(
                f"--column {role}: {table.path} has {'several columns' if found else 'no column'} "
                f"{quoted(text)}; {table.listing}"
            )
        for other in roles:
            if roles[other] == found[0] and {role, other} != {"m1", "m2"}:
                raise InputError(f"--column gives {quoted(text)} to both {other} and {role}")
        roles[role] = found[0]
    if sum(shape in roles for shape in SHAPES) > 1:
        raise InputError("--column takes only one of e, j and 1-e")
    return roles


def find_roles(table: Table, settled: Mapping[str, int]) -> dict[str, int]:
    """The column of each role that is used: as `settled`, or else by its heading."""
    roles = dict(settled)
    for role, names in SPELLINGS.items():
        if role in roles or (role in SHAPES and any(shape in roles for shape in SHAPES)):
            continue
        found = [column for column in table.columns_named(names) if column not in roles.values()]
        if len(found) > 1:
            raise InputError(
                f"{table.path}: columns {found[0] + 1} and {found[1] + 1} could both be {role}: "
                f"choose with --column {role}=NUMBER"
            )
        if found:
            roles[role] = found[0]
    lacking = {
        "a": "a" not in roles,
        "e, j or 1-e": not any(shape in roles for shape in SHAPES),
        "m1": "m2" in roles and "m1" not in roles,
        "m2": "m1" in roles and "m2" not in roles,
    }
    if absent := [role for role, lacks in lacking.items() if lacks]:
        flag = f"--column {absent[0].partition(',')[0]}={'NAME' if table.headings else 'NUMBER'}"
        step = advice(table) or f"name it with {flag}"
        raise InputError(f"{table.path} has no column for {absent[0]}: {table.listing}; {step}")
    return roles


def warn_of_unused(table: Table, roles: Mapping[str, int]) -> None:
    """A column of weights or masses under another name must not go unnoticed."""
    unused = [
        heading.text
        for column, heading in enumerate(table.headings)
        if heading.text and column not in roles.values()
    ]
    if unused:
        columns = "columns" if len(unused) > 1 else "column"
        warnings.warn(
            f"{table.path}: using {', '.join(roles)} and not the {columns} "
            f"{quoted(', '.join(unused))}",
            stacklevel=1,
        )


def find_factors(
    table: Table, roles: Mapping[str, int], given_units: Units, documented: Units
) -> dict[str, float]:
    """What takes a to pc and the masses to Msun. `documented` units need no stating."""
    if given_units[1] is not None and "m1" not in roles:
        raise InputError(
            f"--mass-unit is given, but {table.path} has no m1 and m2: {table.listing}"
        )
    for role in (role for role in SHAPES if role in roles and table.headings):
        unit = table.headings[roles[role]].unit or ""
        if unit.strip(" -").lower() not in NO_UNIT:
            raise InputError(
                f"{table.path}: {role} must be a pure number, but is in {quoted(unit)}"
            )
    factors = {}
    for role in (role for role in ("a", "m1", "m2") if role in roles):
        flag, ours, *called = _LENGTH if role == "a" else _MASS
        given, usual = (units[0 if role == "a" else 1] for units in (given_units, documented))
        if given is not None and unit_factor(given, ours) is None:
            raise InputError(f"{flag}: {quoted(given)} is none of {ours} and the units like it")
        column, names = roles[role], (*SPELLINGS[role], *called)
        stated = column_unit(table, column, names, ours, option=given, assumed=False)
        if not (factor := stated[1] if stated else usual and unit_factor(usual, ours)):
            label = Table.label(table, column)
            raise InputError(f"{table.path}, {label} states no unit: give {flag}, such as {ours}")
        factors[role] = factor
    return factors


def _angular_momentum(batch: Batch, roles: Mapping[str, int]) -> Array:
    role = next(shape for shape in SHAPES if shape in roles)
    column = roles[role]
    given = batch.finite(column, role)
    if role == "e":
        batch.require(column, given != 1, "e must be below 1 (give j or 1-e if it was rounded)")
        batch.require(column, (given >= 0) & (given < 1), "e must be at least 0 and below 1")
        return np.sqrt((1 - given) * (1 + given))
    batch.require(column, (given > 0) & (given <= 1), f"{role} must be above 0 and at most 1")
    j = given if role == "j" else np.sqrt(given * (2 - given))
    batch.require(column, j >= LEAST_J, f"the orbit needs j of at least {LEAST_J:g}")
    return j


def convert(
    batch: Batch, roles: Mapping[str, int], factors: Mapping[str, float]
) -> dict[str, Array]:
    """The checked columns of a population: a in pc, j, and any m1 >= m2 in Msun and weight."""
    with np.errstate(over="ignore"):
        scaled = {role: batch.finite(roles[role], role) * unit for role, unit in factors.items()}
    a, (low, high) = scaled["a"], A_RANGE
    batch.require(roles["a"], (a >= low) & (a <= high), f"a must be from {low:g} to {high:g} pc")
    columns = {"a": a, "j": _angular_momentum(batch, roles)}
    if "m1" in roles:
        low, high = PBH_MASS_RANGE
        for role in ("m1", "m2"):
            good = (scaled[role] >= low) & (scaled[role] <= high)
            batch.require(roles[role], good, f"a mass must be from {low:g} to {high:g} Msun")
        columns["m1"] = np.maximum(scaled["m1"], scaled["m2"])
        columns["m2"] = np.minimum(scaled["m1"], scaled["m2"])
    if "weight" in roles:
        column, most = roles["weight"], WEIGHT_RANGE[1]
        columns["weight"] = weight = batch.finite(column, "a weight")
        batch.require(column, weight >= 0, "a weight must be 0 or more")
        batch.require(column, weight <= most, f"a weight must be at most {most:g}")
    return columns


class EccentricityDigits:
    """Warns of too few digits to hold 1 - e. They are found from the values, so in any format.

    Only e above 0.5 counts: there, significant digits and decimals are the same thing.
    """

    _MOST_DECIMALS = 16

    def __init__(self, first_cells: list[str]) -> None:
        # Trailing zeros are digits too, and only the text shows them.
        written = filter(None, map(_NEAR_ONE.fullmatch, first_cells))
        self._decimals = max((len(match[1] or match[2]) for match in written), default=0)
        self._single = True
        self._least_gap = np.inf

    def add(self, e: Array) -> None:
        e = e[e > 0.5]
        self._least_gap = min(self._least_gap, 1 - e.max(initial=-np.inf))
        self._single &= np.array_equal(e, e.astype(np.float32))
        while self._decimals < self._MOST_DECIMALS and (e.round(self._decimals) != e).any():
            self._decimals += 1

    def warn(self, path: Path) -> None:
        decimals = min(self._decimals, self._MOST_DECIMALS)
        step = 10.0**-decimals
        form = "has 1 decimal" if decimals == 1 else f"has {decimals} decimals"
        if self._single and step < 2.0**-24:
            step, form = 2.0**-24, "is in single precision"
        # Near e = 1 the merger time goes as (1 - e)^(7/2).
        shift = 3.5 * step / 2 / self._least_gap
        if shift > _TIME_TOLERANCE:
            warnings.warn(
                f"{path}: e {form}, too coarse for 1 - e = {self._least_gap:.2g}: "
                f"rounding moves merger times by up to about {shift:.0%}; give j or 1-e instead",
                stacklevel=1,
            )


@dataclass(frozen=True)
class Binaries:
    table: Table
    roles: dict[str, int]
    units: Units
    synthesis: Synthesis | None

    def columns(self, most_rows: int) -> Iterator[dict[str, Array]]:
        """Batch by batch, a in pc and j, and any m1 >= m2 in Msun and weight."""
        table, roles = self.table, self.roles
        documented = (self.synthesis.code.a_unit, "Msun") if self.synthesis else (None, None)
        factors = find_factors(table, roles, self.units, documented)
        if self.synthesis:
            batches = self.synthesis.batches(roles, most_rows)
        else:
            warn_of_unused(table, roles)
            batches = table.batches(sorted(set(roles.values())), most_rows)
        digits = EccentricityDigits(table.first_cells(roles["e"]) if "e" in roles else [])
        for batch in batches:
            yield convert(batch, roles, factors)
            if "e" in roles:
                digits.add(batch.values[roles["e"]])
        if find_factors(table, roles, self.units, documented) != factors:
            raise InputError(f"{table.path} states a unit below its first rows: move that above")
        digits.warn(table.path)


@contextmanager
def open_binaries(
    path: Path,
    choices: Mapping[str, str | int],
    group: str | None,
    units: Units,
    neutron_stars: bool,
) -> Iterator[Binaries]:
    """`choices` gives roles their columns."""
    names = {name for spellings in SPELLINGS.values() for name in spellings} | HEADINGS
    names |= {parse_heading(name).name for name in choices.values() if isinstance(name, str)}
    with open_table(path, names, group, PREFERRED_GROUPS) as table:
        chosen = chosen_roles(table, choices)
        # A table whose orbits the user has named is taken as it stands.
        named = chosen.keys() & {"a", *SHAPES} or table.columns_named(["a", "sma"])
        synthesis = None if named else recognise(table, neutron_stars)
        if neutron_stars and synthesis is None:
            raise InputError(f"--neutron-stars is for COSMIC's and COMPAS's own tables, not {path}")
        roles = find_roles(table, (synthesis.roles if synthesis else {}) | chosen)
        yield Binaries(table, roles, units, synthesis)
