"""Text tables of numbers, read in batches, and the two-column tables built on them."""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.study.headings import Heading, find_unit, unit_factor, unit_names
from pbhdask.study.layout import COMMENT_MARKS, NUMBER, find_layout, holds_cells, split
from pbhdask.study.model import PBH_MASS_RANGE
from pbhdask.study.text import open_text, quoted, reading, squashed

BLOCK_CHARACTERS = 2**20
"""Read at a time. No line may be longer, and the rows must start within the first block."""
MAX_CURVE_ROWS = 2_000_000

_SAMPLED_ROWS = 500
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[\s,.'_\u2019]\d{3})+(?:[.,]\d*)?")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+])")
_LOGARITHM = re.compile(r"(?<![a-z])d?(?:log(?!.?normal)|l[ng](?:m|f|psi|(?![a-z])))|dex\b")
_MASS_NAMES = ("m", "mass", "masses", "mpbh", "pbhmass", "masspbh", "mbh")
_PSI_NAMES = ("psi", "\u03c8", "psim", "dndm", "dfdm", "pdf")
_WEIGHTINGS = {"dndm": "number", "dfdm": "mass"}


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, with what a message needs to point at a cell."""

    values: dict[int, Array]
    """By column, counted from 0."""
    rows: NDArray[np.int64]
    """The line or the index of each row."""
    place: Callable[[int, int], str]

    def require(self, column: int, good: NDArray[np.bool_], demand: str) -> None:
        """Refuse the first value of the column that is not good."""
        if not good.all():
            row = int(good.argmin())
            value = float(self.values[column][row])
            raise InputError(f"{self.place(int(self.rows[row]), column)}: {demand}, not {value!r}")

    def finite(self, column: int, name: str) -> Array:
        self.require(column, np.isfinite(self.values[column]), f"{name} must be a finite number")
        return self.values[column]


class TextTable:
    """A table that is read once, from start to end. `open_table` makes one."""

    def __init__(self, path: Path, file: TextIO, names: Collection[str]) -> None:
        self.path = path
        self._file = file
        self._next_line = 1
        self._head = self._read_block()
        content = (index for index, line in enumerate(self._head) if holds_cells(line))
        sampled = [index for index, _ in zip(content, range(_SAMPLED_ROWS), strict=False)]
        self._sampled_lines = sampled[-1] + 1 if sampled else 0
        self.layout = find_layout(path, self._head[: self._sampled_lines], names)
        self._first_with_mark: dict[str, int] = {}
        self._doubtful_comma: str | None = None
        self._comma_is_decimal = self.layout.separator == ";"

    def place(self, line: int, column: int) -> str:
        headings = self.layout.headings
        named = f" ({quoted(headings[column].text)})" if headings else ""
        return f"{self.path}, line {line}, column {column + 1}{named}"

    def first_cells(self, column: int) -> list[str]:
        """The column's first cells as written."""
        lines = filter(holds_cells, self._head[self.layout.first_line - 1 : self._sampled_lines])
        rows = (split(line, self.layout.separator) for line in lines)
        return [row[column] for row in rows if column < len(row)]

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        """These columns of every row. A cell that is no number is refused; NaN is a number."""
        line, sampled = self.layout.first_line, self._sampled_lines
        yield self._by_cell(self._head[line - 1 : sampled], line, columns)
        line, lines = sampled + 1, self._head[sampled:] or self._read_block()
        while lines:
            yield self._at_once(lines, line, columns) or self._by_cell(lines, line, columns)
            line, lines = self._next_line, self._read_block()
        if self._doubtful_comma and not self._comma_is_decimal:
            raise InputError(self._doubtful_comma)

    def _read_block(self) -> list[str]:
        with reading(self.path):
            text = self._file.read(BLOCK_CHARACTERS) + self._file.readline(BLOCK_CHARACTERS)
        lines = text.removesuffix("\n").split("\n") if text else []
        self._next_line += len(lines)
        if lines and len(lines[-1]) >= BLOCK_CHARACTERS:
            raise InputError(
                f"{self.path}, line {self._next_line - 1} is over {BLOCK_CHARACTERS} characters "
                "long: write each row on a line of its own"
            )
        return lines

    def _at_once(self, lines: list[str], start: int, columns: Sequence[int]) -> Batch | None:
        """NumPy's parser, for a block of nothing but regular rows. None for any other."""
        text = "\n".join(lines)
        if any(mark in text for mark in COMMENT_MARKS) or text.isspace() or not text:
            return None
        if "," in self._first_with_mark:
            if "." in text or self.layout.separator == "," or not self._comma_is_decimal:
                return None
            text = text.replace(",", ".")
        elif not self._first_with_mark:
            return None
        kinds = [(str(k), "f8" if k in columns else "U1") for k in range(self.layout.width)]
        try:
            table = np.loadtxt(
                text.replace("D", "e").replace("d", "e").split("\n"),
                dtype=kinds,
                delimiter=self.layout.separator,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        rows = start + np.flatnonzero([bool(line.strip()) for line in lines])
        if len(table) != len(rows):
            return None
        return Batch({k: table[str(k)].copy() for k in columns}, rows, self.place)

    def _by_cell(self, lines: list[str], start: int, columns: Sequence[int]) -> Batch:
        layout, rows, values = self.layout, [], []
        for number, line in enumerate(lines, start):
            if not holds_cells(line) or line.strip().lstrip("\ufeff") == layout.header:
                continue
            cells = split(line, layout.separator)
            if len(cells) <= layout.filled[-1] or any(cells[layout.width :]):
                raise InputError(
                    f"{self.path}, line {number}: {quoted(line.strip())} has {len(cells)} "
                    f"cell{'s' * (len(cells) != 1)} where other rows have {layout.width}; "
                    "start the line with # if it is no row"
                )
            cells += [""] * (layout.width - len(cells))
            rows.append(number)
            values.append([self._number(cells[k], number, k) for k in columns])
        table = np.array(values, dtype=float).reshape(len(rows), len(columns))
        by_column = dict(zip(columns, table.T, strict=True))
        return Batch(by_column, np.array(rows, dtype=np.int64), self.place)

    def _number(self, cell: str, line: int, column: int) -> float:
        if not NUMBER.fullmatch(cell):
            fault = f"{quoted(cell)} is not a number" if cell else "the cell is empty"
            if _GROUPED.fullmatch(cell):
                fault += ": write it without thousands separators"
            elif cell and line == self.layout.first_line:
                fault += "; start the line with # if it is no row"
            raise InputError(f"{self.place(line, column)}: {fault}")
        if "," in cell or "." in cell:
            self._note_decimal_mark(cell, line, column)
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return float(_BARE_EXPONENT.sub("e", cell.lower().replace(",", ".").replace("d", "e")))

    def _note_decimal_mark(self, cell: str, line: int, column: int) -> None:
        """A table has one decimal mark, or the other one may be grouping thousands."""
        mark, other = ",." if "," in cell else ".,"
        if other in self._first_with_mark:
            raise InputError(
                f"{self.place(line, column)}: {quoted(cell)} has {mark!r} but line "
                f"{self._first_with_mark[other]} has {other!r}: use one decimal mark, and no "
                "thousands separators"
            )
        self._first_with_mark.setdefault(mark, line)
        if mark == "," and not self._comma_is_decimal:
            self._comma_is_decimal = not _THOUSANDS.fullmatch(cell)
            self._doubtful_comma = self._doubtful_comma or (
                f"{self.place(line, column)}: the comma in {quoted(cell)} may mark decimals or "
                "thousands: use a decimal point, and no thousands separators"
            )


@contextmanager
def open_table(path: Path, names: Collection[str]) -> Iterator[TextTable]:
    """`names` are the headings to expect, as `Heading.name` spells them."""
    with open_text(path) as file:
        yield TextTable(path, file, names)


class TwoColumns(NamedTuple):
    x: Array
    """Positive and increasing."""
    y: Array
    """Not negative."""
    headings: tuple[Heading, Heading] | None
    """Those of x and y, if the table has a header."""


def _two_of(table: TextTable, names: Mapping[str, Collection[str]]) -> tuple[int, ...]:
    layout, wanted = table.layout, " and ".join(names)
    x, y = (
        [k for k, heading in enumerate(layout.headings) if heading.name in spellings]
        for spellings in names.values()
    )
    if len(x) == len(y) == 1:
        return x[0], y[0]
    if len(layout.filled) != 2:
        raise InputError(
            f"{table.path} has {len(layout.filled)} columns: keep two, or head two of them {wanted}"
        )
    left, right = layout.filled
    if (x, y) in (([right], []), ([], [left])):
        doubt = f"{table.path}: the header {quoted(layout.header)} may mean another order"
        if holds_cells(layout.header):
            raise InputError(f"{doubt}: head the columns {wanted}")
        warnings.warn(f"{doubt}; the columns are read as {wanted}", stacklevel=1)
    return left, right


def _read_curve(
    path: Path, names: Mapping[str, Collection[str]]
) -> tuple[Batch, tuple[int, ...], tuple[Heading, Heading] | None]:
    """The checked rows in the order of x, the columns of x and y, and their headings."""
    names = {name: {squashed(s) for s in (name, *others)} for name, others in names.items()}
    with open_table(path, {s for spellings in names.values() for s in spellings}) as table:
        x, y = columns = _two_of(table, names)
        found = table.layout.headings
        headings = (found[x], found[y]) if found else None
        for heading in headings or ():
            if _LOGARITHM.search(heading.text.lower()):
                raise InputError(
                    f"{path}: the heading {quoted(heading.text)} speaks of a logarithm: "
                    f"give {' and '.join(names)} themselves"
                )
        batches, count = [], 0
        for batch in table.batches(columns):
            batches.append(batch)
            if (count := count + len(batch.rows)) > MAX_CURVE_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_CURVE_ROWS} rows")
    values = {k: np.concatenate([batch.values[k] for batch in batches]) for k in columns}
    whole = Batch(values, np.concatenate([batch.rows for batch in batches]), table.place)
    x_name, y_name = names
    whole.require(x, whole.finite(x, x_name) > 0, f"{x_name} must be above 0")
    whole.require(y, whole.finite(y, y_name) >= 0, f"{y_name} must be 0 or more")
    if count < 2:
        raise InputError(f"{path} needs at least two rows")
    order = np.argsort(values[x], kind="stable")
    whole = Batch({k: values[k][order] for k in columns}, whole.rows[order], table.place)
    for row in np.flatnonzero(np.diff(np.log(whole.values[x])) < 1e-13)[:1]:
        raise InputError(
            f"{table.place(whole.rows[row + 1], x)}: {x_name} {whole.values[x][row]:g} is "
            f"repeated from line {whole.rows[row]}"
        )
    return whole, columns, headings


def read_two_columns(
    path: str | os.PathLike, names: Sequence[str] | Mapping[str, Collection[str]]
) -> TwoColumns:
    """A curve y(x), sorted by x, with x > 0, y >= 0 and no x repeated.

    `names` says what x and y are called, as in `("frequency", "asd")`, or gives each its other
    spellings, as in `{"frequency": ["f", "freq"], "noise": ["asd", "psd"]}`. Columns that a
    header names so may stand anywhere. Otherwise the table must have just two, x first.
    """
    spellings = names if isinstance(names, Mapping) else dict.fromkeys(names, ())
    whole, (x, y), headings = _read_curve(Path(path), spellings)
    return TwoColumns(whole.values[x], whole.values[y], headings)


def read_mass_function(path: str | os.PathLike, weighting: str = "mass") -> tuple[Array, Array]:
    """Increasing masses in Msun, and psi >= 0 at each, not normalised.

    With the weighting `number`, the table gives dn/dm.
    """
    whole, (x, y), headings = _read_curve(Path(path), {"mass": _MASS_NAMES, "psi": _PSI_NAMES})
    if headings and _WEIGHTINGS.get(headings[1].name, weighting) != weighting:
        raise InputError(
            f"{path}: the heading {quoted(headings[1].text)} does not go with "
            f'pbh.table_weighting = "{weighting}": set it to "{_WEIGHTINGS[headings[1].name]}"'
        )
    written = (headings and headings[0].unit) or "Msun"
    if (unit := find_unit(written, "mass")) is None:
        raise InputError(
            f"{path}: unknown unit of mass {quoted(written)}: use {', '.join(unit_names('mass'))}"
        )
    mass, psi = whole.values[x] * unit_factor(unit, "mass"), whole.values[y]
    require_pbh_masses(whole, x, mass)
    if not psi.any():
        raise InputError(f"{path}: psi is 0 at every mass")
    return mass, psi * (mass if weighting == "number" else 1)


def require_pbh_masses(batch: Batch, column: int, in_msun: Array) -> None:
    low, high = PBH_MASS_RANGE
    good = (in_msun >= low) & (in_msun <= high)
    batch.require(column, good, f"a mass must be from {low:g} to {high:g} Msun")
