"""Columns of text or numbers that a table's header names, in which cells may be empty."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.headings import parse_heading
from pbhdask.tables.table import MAX_ROWS_IN_MEMORY, Table
from pbhdask.tables.text import open_text, quoted, squashed
from pbhdask.tables.text_table import TextTable

_NO_VALUE = ("", "-", "--", "---", "...", "na", "n/a", "#n/a", "none", "null")
_SIGNS = "<>=\u2264\u2265 "


@dataclass(frozen=True)
class NamedColumns:
    text: dict[str, list[str]]
    numbers: dict[str, Array]
    """NaN where a cell is empty."""
    bounds: dict[str, list[str]]
    """The < or > before each number, or nothing."""
    table: Table
    columns: dict[str, int]
    lines: list[int]

    def place(self, row: int, key: str) -> str:
        """Where a row, counted from 0, of a named column stands in the file."""
        return self.table.place(self.lines[row], self.columns[key])


def _column(table: Table, names: Sequence[str]) -> int | None:
    found = next(filter(None, (table.columns_named([name]) for name in names)), [])
    if len(found) > 1:
        raise InputError(
            f"{table.path}: columns {found[0] + 1} and {found[1] + 1} are both headed "
            f"{quoted(table.headings[found[0]].text)}: keep one"
        )
    return found[0] if found else None


def read_columns(
    path: str | os.PathLike,
    *,
    text: Mapping[str, Collection[str]] | None = None,
    numbers: Mapping[str, Collection[str]] | None = None,
    optional: Collection[str] = (),
    bounded: Collection[str] = (),
) -> NamedColumns:
    """The columns of a text table that `text` and `numbers` name, each with its other spellings.

    The first spelling that the header has is used. A column may be lacking only if it is
    `optional`, and is then left out of the result. A `bounded` one may have cells such as <1e-5.
    """
    path, text, numbers = Path(path), text or {}, numbers or {}
    spellings = {
        key: [parse_heading(name).name for name in (key, *others)]
        for key, others in {**text, **numbers}.items()
    }
    with open_text(path) as file:
        table = TextTable(path, file, {name for names in spellings.values() for name in names})
        columns = {}
        for key, names in spellings.items():
            if (column := _column(table, names)) is not None:
                columns[key] = column
            elif key not in optional:
                raise InputError(f"{path} has no column {key}: {table.listing}")
        lines: list[int] = []
        words: dict[str, list[str]] = {key: [] for key in text if key in columns}
        values: dict[str, list[float]] = {key: [] for key in numbers if key in columns}
        bounds: dict[str, list[str]] = {key: [] for key in bounded}
        # Any other column of units, such as far_units or unit, is judged as a comment is.
        owners = {f"{squashed(key)}unit{s}": key for key in ("", *numbers) for s in ("", "s")}
        spare = set(table.columns_named(owners)) - set(columns.values())
        for line, cells in table.written_rows():
            for k in spare:
                table.note(f"{owners[table.headings[k].name]} units: {cells[k]}")
            lines.append(line)
            table.check_row_count(len(lines), MAX_ROWS_IN_MEMORY)
            for key, written in words.items():
                written.append(cells[columns[key]])
            for key, read in values.items():
                cell = cells[columns[key]]
                if key in bounded:
                    bounds[key].append(cell[: len(cell) - len(cell.lstrip(_SIGNS))].strip())
                    cell = cell.lstrip(_SIGNS)
                empty = cell.lower() in _NO_VALUE
                read.append(np.nan if empty else table.number(cell, line, columns[key]))
    arrays = {key: np.array(read, dtype=float) for key, read in values.items()}
    return NamedColumns(words, arrays, bounds, table, columns, lines)
