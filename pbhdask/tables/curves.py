"""Two columns of a table: a noise curve, a mass function, or any other curve."""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.column_units import column_spoken_of
from pbhdask.tables.headings import Heading, Names, parse_heading
from pbhdask.tables.reader import open_table
from pbhdask.tables.table import Batch, Table
from pbhdask.tables.text import printable, quoted, squashed
from pbhdask.tables.units import unit_factor

_LOGARITHM = re.compile(r"(?<![a-z])d?(?:log(?!.?normal)|l[ng](?:m|f|psi|(?![a-z])))|dex\b")


@dataclass(frozen=True)
class Curve:
    table: Table
    columns: tuple[int, int]
    """Those of x and y, counted from 0."""
    batch: Batch

    @property
    def x(self) -> Array:
        return self.batch.values[self.columns[0]]

    @property
    def y(self) -> Array:
        return self.batch.values[self.columns[1]]

    @property
    def headings(self) -> list[Heading] | None:
        return [self.table.headings[k] for k in self.columns] if self.table.headings else None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.table.notes


def _without_row_numbers(table: Table, x_label: str) -> list[int]:
    """pandas and R number the rows, in a first column with no heading."""
    first, *others = table.filled
    cells = table.first_cells(first)
    unnamed = table.headings and not table.headings[first].text
    if not (unnamed and cells and all(map(str.isdecimal, cells))):
        return [first, *others]
    start = 1 if re.search(r'"|^\w+ ', table.header) else 0  # R quotes, or parts with spaces.
    counted = cells == [str(start + row) for row in range(len(cells))]
    if counted == (len(others) > 1):
        return others if counted else [first, *others]
    raise InputError(
        f"{table.path}: the first column has no heading, and may only number the rows: head a "
        f"column {x_label}, or save the table with pandas' index=False or R's row.names=FALSE"
    )


def _check_choice(table: Table, x_names: Names, x: int, y: int, choice: str) -> None:
    """Refuse a number that heads another column, and a curve that may have an x of its own."""
    for line in (table.header, *table.notes) if choice.isdecimal() else ():
        cells = re.split(r" *[,;|\t] *| +(?![\[(])", line.replace('"', ""))
        name = parse_heading(cells[x]).name if len(cells) == table.width else None
        if name in ("0", *x_names.usual) and choice in cells and cells[y] != choice:
            raise InputError(f"{table.path}: {choice} also heads another column: name the curves")
    for other in table.headings[x + 1 : y]:
        stem = re.sub(r"[_. ][^\W_]+$|\d+$", "", other.text.partition("[")[0].strip())
        unit = other.unit if other.unit != table.headings[y].unit else None
        named = other.name in x_names or squashed(stem) in x_names
        if named or (unit and unit_factor(unit, "Msun", "Hz")):
            raise InputError(
                f"{table.path}: {quoted(other.text)} may be the {x_names.label} of "
                f"{table.label(y)}: keep one column of {x_names.label}"
            )


def _two_of(
    table: Table, x_names: Names, y_names: Names, column: str | int | None, key: str
) -> tuple[int, int]:
    wanted = f"{x_names.label} and {y_names.label}"
    x, y = (table.columns_named(n.usual) or table.columns_named(n) for n in (x_names, y_names))
    if column is None and len(x) == len(y) == 1 and x != y:
        return x[0], y[0]
    filled = list(table.filled) if x else _without_row_numbers(table, x_names.label)
    if column is not None or len(filled) != 2:
        text = "" if column is None else str(column).strip()
        y = [int(text[:9]) - 1] if text.isdecimal() else table.columns_headed(text) if text else []
        if len(x) != 1 and not table.ordered:
            raise InputError(f"{table.path}: head one column {x_names.label}: {table.listing}")
        first = x[0] if len(x) == 1 else filled[0]
        if len(y) == 1 and y[0] in filled and y[0] != first:
            _check_choice(table, x_names, first, y[0], text)
            return first, y[0]
        labels = ", ".join(table.label(k) for k in filled if k != first)
        fault = f"no single curve {quoted(text)}" if text else f"{len(filled)} columns"
        raise InputError(
            f"{table.path} has {fault}: choose that of {y_names.label} with {key}, by its heading "
            f"or its number, from: {printable(labels)}"
        )
    left, right = filled
    if (x, y) in (([right], []), ([], [left])) or (not table.ordered and not (x or y)):
        doubt = f"{table.path}: the header {quoted(table.header)} may mean another order"
        if not table.commented_header:
            raise InputError(f"{doubt}: head the columns {wanted}")
        warnings.warn(f"{doubt}; the columns are read as {wanted}", stacklevel=1)
    return left, right


def read_points(
    path: Path, x_names: Names, y_names: Names, column: str | int | None, key: str
) -> Curve:
    """The rows as the table has them. x is finite, and nothing else is checked yet.

    Columns that a header names may stand anywhere. Otherwise x comes first, and y is the only
    other one or the `column` that the option `key` chose.
    """
    with open_table(path, x_names | y_names) as table:
        x, y = _two_of(table, x_names, y_names, column, key)
        batch = table.read((x, y))
    batch.finite(x, x_names.label)
    if column is not None and -1 not in map(column_spoken_of, table.notes):  # Unless from 0.
        table.notes = tuple(n for n in table.notes if column_spoken_of(n) in (None, x, y))
    # Under an unknown name, the header may be a title of two words.
    if table.headings and table.headings[x].name not in x_names and table.width == 2:
        table.notes += (table.header,)
    return Curve(table, (x, y), batch)


def in_order(path: Path, batch: Batch, x: int, name: str) -> Batch:
    """The rows by rising x, which is not negative. Only a row that is the same may repeat an x."""
    batch = batch.take(np.argsort(batch.values[x], kind="stable"))
    changed = np.any([cells[1:] != cells[:-1] for cells in batch.values.values()], axis=0)
    batch = batch.take(np.append(True, changed)[: len(batch)])
    if len(batch) < 2:
        raise InputError(f"{path} needs at least two rows")
    values = batch.values[x]
    repeated = np.diff(values) <= 1e-13 * values[1:]
    if repeated.any():
        row = repeated.argmax()
        earlier = batch.cell(row, x).removeprefix(f"{path}, ").partition(",")[0]
        raise InputError(
            f"{batch.cell(row + 1, x)}: {name} {values[row]:g} is repeated from {earlier}"
        )
    return batch


def read_two_columns(
    path: str | os.PathLike,
    names: Sequence[str] | Mapping[str, Collection[str]],
    *,
    from_zero: bool = False,
    column: str | int | None = None,
    column_key: str = "column",
) -> Curve:
    """A curve y(x), sorted by x, with x > 0, y >= 0 and no x repeated.

    `names` says what x and y are called, as in `("frequency", "asd")`, or gives each its other
    spellings, as in `{"frequency": ["f", "freq"], "noise": ["asd", "psd"]}`. With `from_zero`,
    x may be 0 too, and y infinite.
    """
    spellings = names if isinstance(names, Mapping) else dict.fromkeys(names, ())
    x_names, y_names = (
        Names(name, {squashed(spelling) for spelling in (name, *others)})
        for name, others in spellings.items()
    )
    points = read_points(Path(path), x_names, y_names, column, column_key)
    for heading in points.headings or ():
        if _LOGARITHM.search(f"{heading.text} {heading.unit}".lower()):
            raise InputError(
                f"{path}: the heading {quoted(heading.text)} speaks of a logarithm: "
                f"give {' and '.join(names)} themselves"
            )
    batch, (x, y) = points.batch, points.columns
    if from_zero:
        batch.require(x, batch.values[x] >= 0, f"{x_names.label} must be 0 or more")
    else:
        batch.require(x, batch.values[x] > 0, f"{x_names.label} must be above 0")
        batch.finite(y, y_names.label)
    batch.require(y, batch.values[y] >= 0, f"{y_names.label} must be 0 or more")
    return Curve(points.table, (x, y), in_order(Path(path), batch, x, x_names.label))
