"""What an open table offers, whatever its format: headings, and its rows in batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pbhdask.errors import InputError
from pbhdask.physics.constants import Array
from pbhdask.tables.headings import Heading, parse_heading
from pbhdask.tables.text import quoted, reading

MAX_ROWS_IN_MEMORY = 2_000_000


@dataclass(frozen=True)
class Batch:
    """Some rows of a table, with what a message needs to point at a cell."""

    values: dict[int, Array]
    """By column, counted from 0."""
    positions: NDArray[np.int64]
    """Of each row in its file: a line of text, or an index."""
    place: Callable[[int, int], str]
    """Names the cell at a position and a column."""

    def __len__(self) -> int:
        return len(self.positions)

    def cell(self, row: int | np.integer, column: int) -> str:
        """Names a cell by its row in this batch."""
        return self.place(int(self.positions[row]), column)

    def require(self, column: int, good: NDArray[np.bool_], demand: str) -> None:
        """Refuse the first value of the column that is not good."""
        if not good.all():
            row = good.argmin()
            value = float(self.values[column][row])
            raise InputError(f"{self.cell(row, column)}: {demand}, not {value!r}")

    def finite(self, column: int, name: str) -> Array:
        self.require(column, np.isfinite(self.values[column]), f"{name} must be a finite number")
        return self.values[column]

    def take(self, selection: NDArray) -> "Batch":
        """The rows that a mask or a list of rows picks."""
        values = {column: cells[selection] for column, cells in self.values.items()}
        return Batch(values, self.positions[selection], self.place)

    def with_column(self, column: int, values: Array) -> "Batch":
        return Batch(self.values | {column: values}, self.positions, self.place)


class Table(ABC):
    """A table that is read once, from start to end. `reader.open_table` makes one."""

    POSITION = "index"
    """What a row's position is called."""

    def __init__(self, path: Path, width: int, headings: Sequence[Heading]) -> None:
        self.path = path
        self.width = width
        self.headings = headings
        """One for each column, or none."""
        self.header = ", ".join(heading.text for heading in headings)
        self.filled: Sequence[int] = range(width)
        """The columns that hold anything."""
        self.ordered = True
        """False for the arrays of a group, which have only the order of their names."""
        self.notes: tuple[str, ...] = ()
        """The titles and comments, as far as the table has been read."""
        self.commented_header = False
        """Whether the header is a comment, and so may be no header at all."""
        self.row_count: int | None = None
        """Known beforehand, except in text."""
        self.group: str | None = None
        """The table's place in a file that can hold several."""
        self.redshift: float | None = None
        """Known only of a population that was imported before."""

    @abstractmethod
    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]: ...

    def batches(self, columns: Sequence[int], most_rows: int) -> Iterator[Batch]:
        """These columns of every row. A cell that is no number is refused; NaN is a number."""
        self.check_row_count(self.row_count or 0, most_rows)
        count = 0
        for batch in self._batches(columns):
            count += len(batch)
            self.check_row_count(count, most_rows)
            yield batch
        if not count:
            raise InputError(f"{self.path} has no rows")

    def read(self, columns: Sequence[int]) -> Batch:
        """All rows as one batch."""
        batches = list(self.batches(columns, MAX_ROWS_IN_MEMORY))
        values = {k: np.concatenate([batch.values[k] for batch in batches]) for k in columns}
        return Batch(values, np.concatenate([batch.positions for batch in batches]), self.place)

    def check_row_count(self, count: int, most_rows: int) -> None:
        if count > most_rows:
            raise InputError(f"{self.path} has more than the limit of {most_rows:,} rows")

    def columns_named(self, names: Container[str]) -> list[int]:
        """`names` are spelt as `Heading.name` spells them."""
        return [column for column, heading in enumerate(self.headings) if heading.name in names]

    def columns_headed(self, text: str) -> list[int]:
        exact = [column for column, heading in enumerate(self.headings) if heading.text == text]
        return exact or self.columns_named({parse_heading(text).name} - {""})

    @property
    def listing(self) -> str:
        if not self.headings:
            return f"its {self.width} columns have no header and count from 1"
        return f"its columns are {quoted(self.header)}"

    def label(self, column: int) -> str:
        """A column's name for messages."""
        return f"column {quoted(self.headings[column].text) if self.headings else column + 1}"

    def place(self, position: int, column: int) -> str:
        return f"{self.path}, {self.POSITION} {position}, {self.label(column)}"

    def first_cells(self, column: int) -> list[str]:
        """The column's first cells as written, if the table is text."""
        return []

    def column_beside(self, group: str, name: str) -> Array | None:
        """A column of another table in the same file, if there is one."""
        return None


def with_astropy_units(path: Path, headings: Sequence[Heading], header: str) -> list[Heading]:
    """Astropy describes a table's columns in the same YAML, in ECSV, HDF5 and Parquet."""
    import yaml

    with reading(path, "an astropy table"):
        columns = yaml.load(header, yaml.BaseLoader)["datatype"]  # Makes only text and lists.
        if [column["name"] for column in columns] != [heading.text for heading in headings]:
            raise ValueError("its header describes other columns than it has")
        return [
            parse_heading(old.text, new.get("unit") or old.unit, new.get("description", ""))
            for old, new in zip(headings, columns, strict=True)
        ]
