"""A user's table of a mass function, read for what it means."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from pbhdask.arguments import one_of
from pbhdask.errors import InputError
from pbhdask.masses.function import MassFunction, Shape
from pbhdask.physics.constants import PBH_MASS_RANGE, Array
from pbhdask.tables.curves import in_order, read_points
from pbhdask.tables.headings import Names
from pbhdask.tables.mass_axis import AXES, MASS_NAMES, MassAxis, find_axis
from pbhdask.tables.table import Batch
from pbhdask.tables.weighting import (
    MEANINGS,
    POWERS,
    find_weighting,
    fraction_per_value,
    logarithm_of_values,
)

STUDY_KEYS = ("pbh.table_weighting", "pbh.table_axis", "pbh.truncate")
DIGITISING_NOISE = 0.01
"""A negative value within this share of the peak is taken for 0: a few pixels of a plot."""
NEGLIGIBLE_SHARE = 1e-4
"""Of the PBHs, by number or by mass, this much may be cut for lying outside PBH_MASS_RANGE."""

_VALUE_NAMES = Names(
    "psi",
    ("psi", "\u03c8", "psim", "dndm", "dfdm", "pdf"),
    r"(?:log10|lg|ln)?(?:(?:m2?)?(?:frac)?d(?:f|n|p|rho|omega)(?:pbh)?d(?:ln|log10|log|lg)?m\w*"
    r"|m?psi|[fn](?:pbh)?m?|phi|(?:mass)?fraction|abundance|number(?:density)?)",
)
_WIDEST_MASSES = (1e-100, 1e100)


@dataclass(frozen=True, eq=False)
class MassTable:
    masses: Array
    """Of the rows, increasing, in Msun."""
    psi: Array
    """The mass fraction per unit mass at each, with a peak of 1."""
    shape: Shape
    """The curve through the rows, over the masses that are kept."""
    function: MassFunction
    normalisation: float | None = None
    """The f_PBH that the whole table integrates to. None if it lists numbers or densities."""

    @property
    def account(self) -> str:
        """One line that says how the table was understood."""
        return self.function.account

    @property
    def mean_mass(self) -> float:
        return self.function.mean


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)  # From one line, so that a table read twice warns once.


def _undone(logarithm: str, values: Array) -> Array:
    with np.errstate(over="ignore"):
        return 10.0**values if logarithm == "log10" else np.exp(values)


def _in_msun(batch: Batch, x: int, y: int, axis: MassAxis, key: str) -> Batch:
    """The rows with their masses in Msun, but for a row at a mass of 0."""
    listed = batch.values[x]
    if axis.scale == "linear":
        demand = f'mass must be above 0, unless {key} is "log10" or "ln"'
        batch.require(x, listed >= 0, demand)
        batch.require(x, (listed > 0) | (batch.values[y] == 0), demand)
        batch = batch.take(listed > 0)
    masses = batch.values[x] if axis.scale == "linear" else _undone(axis.scale, listed)
    masses, (low, high) = masses * axis.in_msun, _WIDEST_MASSES
    demand = f"{AXES[axis.scale]} must give a mass from {low:g} to {high:g} Msun"
    batch.require(x, (masses >= low) & (masses <= high), demand)
    return batch.with_column(x, masses)


def _without_noise(path: Path, batch: Batch, y: int) -> Array:
    """The values, with 0 for the slightly negative ones that digitising a plot leaves."""
    values = batch.values[y]
    peak = values.max()
    hint = f"to within {DIGITISING_NOISE:.0%} of its peak"
    if (values < 0).mean() > 0.5:
        hint = "or be headed as a logarithm, as in log10(psi)"
    batch.require(y, values >= -DIGITISING_NOISE * max(peak, 0), f"psi must be 0 or more, {hint}")
    if peak == 0:
        raise InputError(f"{path}: psi is 0 at every mass")
    if count := np.count_nonzero(values < 0):
        lowest = values.argmin()
        others = f", as were {count - 1} smaller ones" if count > 1 else ""
        _warn(
            f"{batch.cell(lowest, y)}: a negative value, {-values[lowest] / peak:.2g} "
            f"of the peak, was clipped to 0{others}"
        )
    return np.maximum(values, 0.0)


def _curve(mass: Array, psi: Array) -> Shape:
    """A smooth curve through the points that never overshoots them."""
    from scipy.interpolate import PchipInterpolator

    return Shape(partial(_on_curve, PchipInterpolator(np.log(mass), psi)), mass[0], mass[-1])


def _on_curve(curve: Callable[[Array], Array], mass: Array) -> Array:
    return np.maximum(curve(np.log(mass)), 0.0)


def _integral(mass: Array, psi: Array) -> float:
    """Of psi dm, along the curve."""
    logs = np.log(mass)
    fine = np.union1d(logs, np.linspace(logs[0], logs[-1], 20_001))
    middles = np.exp((fine[1:] + fine[:-1]) / 2)
    return float(_curve(mass, psi).psi(middles) * middles @ np.diff(fine))


def _within_range(path: Path, shape: Shape, batch: Batch, x: int, key: str) -> Shape:
    """Tails may run on past the masses that we can simulate, if they hold next to nothing."""
    low, high = PBH_MASS_RANGE
    if low <= shape.low and shape.high <= high:
        return shape
    listed = batch.values[x]
    masses = np.union1d(np.geomspace(shape.low, shape.high, 10_001), listed)
    masses = masses[(masses >= shape.low) & (masses <= shape.high)]
    middles = np.sqrt(masses[1:] * masses[:-1])
    number = shape.psi(middles) * np.diff(np.log(masses))
    if not number.any():
        return shape  # Refused when it is divided into cells.
    for outside, row in ((middles < low, 0), (middles > high, -1)):
        share = max(part[outside].sum() / part.sum() for part in (number, number * middles))
        if share > NEGLIGIBLE_SHARE:
            raise InputError(
                f"{batch.cell(row, x)}: masses must be from {low:g} to {high:g} Msun, "
                f"but a share of {share:.2g} of the PBHs lies beyond, out to {listed[row]:.3g} "
                f"Msun: check the unit, or choose the masses to keep with {key}"
            )
        if share > 0:
            end = (low, high)[row]
            _warn(f"{path}: the tail beyond {end:g} Msun, a share of {share:.2g}, was clipped")
    return Shape(shape.psi, max(shape.low, low), min(shape.high, high))


def read_mass_function(
    path: str | os.PathLike,
    weighting: str | None = None,
    axis: str | None = None,
    truncate: Sequence[float] = (),
    *,
    key_names: tuple[str, str, str] = STUDY_KEYS,
    column: str | int | None = None,
    column_key: str = "pbh.table_column",
) -> MassTable:
    """Read a table of masses and their abundance, in any of the conventions in use.

    `weighting` is a key of `POWERS` and `axis` one of `AXES`. Where one is None, the table's
    headings and comments decide. `truncate` is the least and greatest mass to keep, in Msun.
    `key_names` is what messages call those three. `column` picks one of several curves, by its
    heading or its number from 1, and `column_key` is its name in messages.
    """
    path, (weighting_key, axis_key, truncate_key) = Path(os.path.expanduser(path)), key_names
    weighting = None if weighting is None else one_of(weighting, weighting_key, POWERS)
    axis = None if axis is None else one_of(axis, axis_key, AXES)
    points = read_points(path, MASS_NAMES, _VALUE_NAMES, column, column_key)
    x, y = points.columns
    x_heading, y_heading = points.headings or (None, None)
    if x_heading and x_heading.name in _VALUE_NAMES:  # A title, which is among the notes.
        x_heading = y_heading = None
    for letter, heading in zip("xy", points.headings or (), strict=False):
        if heading.description:  # It may say what the column is, as a comment does.
            points.table.notes += (f"{letter}: {heading.description}",)
    notes = points.notes
    logarithm, y_heading = logarithm_of_values(path, y_heading, notes)
    weighting, reason = find_weighting(path, y_heading, notes, weighting, weighting_key)
    largest = points.x.max(initial=0)
    mass_axis = find_axis(points.table, x, x_heading, largest, axis, axis_key)
    if mass_axis.scale != "linear" and re.fullmatch(r"0\W+1", points.table.header):
        _warn(f"{path}: its first line is taken for pandas' header: write 0.0 if it is a row")

    batch = points.batch
    batch.finite(y, "psi")
    greatest = batch.values[y].max(initial=-np.inf)
    if logarithm:
        batch = batch.with_column(y, _undone(logarithm, batch.values[y] - greatest))
        greatest = _undone(logarithm, greatest)
    batch = in_order(path, _in_msun(batch, x, y, mass_axis, axis_key), x, "mass")
    masses, values = batch.values[x], _without_noise(path, batch, y)
    # A power of two keeps huge values from overflowing, and changes no digit.
    psi = np.ldexp(values, -np.frexp(values.max())[1]) * masses ** -POWERS[weighting]
    psi /= psi.max()
    shape = _curve(masses, psi).truncated(truncate, truncate_key)
    shape = _within_range(path, shape, batch, x, truncate_key)
    function = MassFunction.from_shape(shape)

    meaning = f"{logarithm} of {MEANINGS[weighting]}" if logarithm else MEANINGS[weighting]
    kept = f" from {shape.low:.4g} to {shape.high:.4g} Msun" if len(truncate) else ""
    name = path.name if column is None else f"{path.name}, {points.table.label(y)},"
    account = (
        f"{name} is read as {meaning} ({reason}), against {AXES[mass_axis.scale]} in "
        f"{mass_axis.unit} ({mass_axis.reason}); the mean mass{kept} is {function.mean:.4g} Msun"
    )
    total = None
    if factor := fraction_per_value(
        weighting, y_heading, notes, mass_axis.in_msun, mass_axis.scale
    ):
        row = values.argmax()
        at_row = float(greatest) * factor * masses[row] ** -POWERS[weighting]
        total = float(at_row / psi[row] * _integral(masses, psi))
    return MassTable(masses, psi, shape, replace(function, account=account), total)
