"""Tables in text, whose separator, header and first row are judged from their first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from pbhdask.errors import InputError
from pbhdask.tables.headings import Heading, parse_heading
from pbhdask.tables.journal_table import described_headings, preamble_length
from pbhdask.tables.lists import as_rows, is_list
from pbhdask.tables.table import Batch, Table, with_astropy_units
from pbhdask.tables.text import quoted, reading

COMMENT_MARKS = ("#", "%", "!", "//")
# Fortran's 1.0-100 drops the letter to fit three digits. Mathematica writes 1.2`16*^-5 and 1/3.
NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:`[`\d.]*)?(?:(?:[ed]|\*(?:10)?\^)[-+]?\d+)?"
    r"|\d?\.\d+[-+]\d{3}|\d+/[1-9]\d*|nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)

_MOST_LINES_ABOVE = 2000
"""The header is looked for in this many lines above the first row."""
_SEPARATORS = (";", "\t", ",", "|", None)
_MARKS = "|".join(COMMENT_MARKS)
# A spreadsheet's #N/A starts a broken row, not a comment.
_COMMENT = re.compile(rf'\s*"?(?!#(?:N/A|NV|[A-Z/0]+[!?])(?:[\s,;"]|$))(?:{_MARKS})+')
_LAST_COMMENT = re.compile(r"\s[#!]")
_BLANK = re.compile(r'[\s,;|"\x00\x1a\ufeff]*|[\s,;|+:]*[-=_]{3}[-=_\s,;|+:]*|\s*```\w*\s*')
_DITTO = re.compile(r'(?:^|[\s,;|])"[\s,;|]*$')
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
# Repeats are bounded, or a long line would take quadratic time.
_SPACED_HEADING = re.compile(
    r'"([^"]*)"|((?:1 ?- ?)?[^\s\[(]*(?:\s{0,50}[\[(][^\])]{0,100}[\])])+\S*|1 - \S+|\S+)'
)
_LABEL = re.compile(r"^\s*(?:columns?|fields?)\s*[:=]\s*", re.IGNORECASE)
_ACROSS_CELLS = re.compile(r"\d+(?:[ed][-+]?\d+)?[\s;|](?:.*[\s;|])?[-+]?\d+", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[-+.,]?\d(?!\s?[-\u2212]\s?e|/\D)", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str | None
    """None for runs of spaces and tabs."""
    width: int
    filled: tuple[int, ...]
    """The columns that hold anything in the first rows."""
    first_line: int
    headings: tuple[Heading, ...] = ()
    header: str = ""
    """The header's line as written. Files that were joined repeat it."""
    named_rows: bool = False
    """Whether the first column may be R's names of rows, which have no heading."""


def holds_cells(line: str) -> bool:
    return not (_COMMENT.match(line) or _BLANK.fullmatch(line))


def _comment_start(line: str) -> int:
    found = _LAST_COMMENT.search(line, line.rfind('"') + 1)
    return len(line[: found.start()].rstrip()) if found else len(line)


def split(line: str, separator: str | None) -> list[str]:
    line = line.rstrip("\n\x1a")
    line = line[: _comment_start(line)].replace("\u2212", "-").lstrip("\ufeff")
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [(inside or bare).strip() for inside, bare in _SPACED_CELL.findall(line)]
    with suppress(csv.Error):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    return [line]


def broken_cells(lines: Sequence[str], separator: str | None) -> list[str]:
    """The first line's cells, read on into the others, if it leaves a quote open; or else none.

    A lone quote in the last cell is a ditto mark.
    """
    if '"' not in lines[0] or _DITTO.search(lines[0]):
        return []
    spaced = [line if separator else line.replace("\t", " ") for line in (*lines, "")]
    reader = csv.reader(spaced, delimiter=separator or " ", skipinitialspace=True)
    with suppress(csv.Error):
        cells = next(reader)
        return [cell for cell in cells if cell] if reader.line_num > 1 else []
    return []


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _cut_at_decimal_commas(cells: Sequence[str]) -> bool:
    """As `1,5 text 2,5` is, whose middle cell runs from one number's decimals to the next."""
    inner = any(map(_ACROSS_CELLS.fullmatch, cells[1:-1]))
    return inner and not any("." in cell for cell in cells if NUMBER.fullmatch(cell))


def _separator(lines: Sequence[str], names: Container[str]) -> str | None:
    """The separator that makes the most of these lines numbers, then the most regular rows."""
    # Commas between known names part the columns, if the rows have as many.
    headers = (split(line, ",") for line in lines[:10])
    widths = {
        len(cells) for cells in headers if 2 < len(cells) < 10_000 and _known(cells, names) > 1
    }
    if lines and ";" not in lines[-1] and len(split(lines[-1], ",")) in widths:
        return ","

    def merit(separator: str | None) -> tuple[float, int]:
        rows = [split(line, separator) for line in lines[-100:]]
        rows = [row for row in rows if sum(map(bool, row)) > 1 and _numbers(row)]
        if separator == ",":
            rows = [row for row in rows if not _cut_at_decimal_commas(row)]
        share = sum(_numbers(row) / sum(map(bool, row)) for row in rows)
        return round(share, 6), -len({len(row) for row in rows})

    return max(_SEPARATORS, key=merit)


def _splittings(text: str, separator: str | None) -> Iterator[list[str]]:
    """A header need not be separated as its rows are, above all in a comment."""
    for candidate in (separator, *_SEPARATORS):
        if candidate is not None and candidate in text:
            yield split(text, candidate)
    yield [inside or bare for inside, bare in _SPACED_HEADING.findall(text)]
    yield re.split(r"\s{2,}", text.strip())


def _cells_over(text: str, layout: Layout) -> list[str] | None:
    """The line as one cell for each column, if it can be read so."""
    for cells in _splittings(_LABEL.sub("", text), layout.separator):
        named = [cell for cell in cells if cell]
        if len(named) < 2:
            continue
        if len(cells) > layout.filled[-1] and not any(cells[layout.width :]):
            aligned = (cells + [""] * layout.width)[: layout.width]
            if len(cells) == layout.width or all(aligned[column] for column in layout.filled):
                return aligned
        if len(named) == len(layout.filled):
            placed = dict(zip(layout.filled, named, strict=True))
            return [placed.get(column, "") for column in range(layout.width)]
        if (
            layout.named_rows
            and len(cells) == layout.width - 1
            and cells == split(text, layout.separator)
        ):
            return ["", *cells]
    return None


def _known(cells: Sequence[str], names: Container[str]) -> int:
    return sum(parse_heading(cell).name in names for cell in cells)


def uncommented(line: str) -> str:
    comment = _COMMENT.match(line)
    return line[comment.end() :].lstrip(" ") if comment and '"' not in comment[0] else line


def _header(
    above: Sequence[str], layout: Layout, names: Container[str]
) -> tuple[int, list[str]] | None:
    """Which line above the first row is the header, and its cells."""
    found = []
    for index, line in list(enumerate(above))[-_MOST_LINES_ABOVE:]:
        cells = None if _BLANK.fullmatch(line) else _cells_over(uncommented(line), layout)
        if cells is None or any(map(_LIKE_A_NUMBER.match, cells)):
            continue
        known, bare = _known(cells, names), holds_cells(line)
        if known or bare:
            found.append((known > 1, bare, known, index, cells))
    return max(found)[-2:] if found else None


def _could_be_row(line: str, layout: Layout) -> bool:
    cells = split(line, layout.separator)
    written = [cell for cell in cells if cell]
    numeric = sum(bool(_LIKE_A_NUMBER.match(cell) or NUMBER.fullmatch(cell)) for cell in written)
    if len(written) >= len(layout.filled) and len(cells) == layout.width:
        return numeric > 0 and (layout.separator is not None or 2 * numeric >= len(written))
    return numeric == len(written)


def _pandas_header(rows: Sequence[list[str]], names: Container[str]) -> list[str] | None:
    """The first row's names, if pandas wrote it: its unnamed columns are headed 0, 1 and so on."""
    top, labels = rows[0], [str(k) for k in range(len(rows[0]))]
    if top == labels:  # Among rows of floats, which pandas never writes as 0 or 1.
        whole = any(cell.lstrip("-").isdecimal() for row in rows[1:] for cell in row)
        return None if whole else [""] * len(top)
    if top[1:] == labels[:-1] and (not top[0] or _known(top, names)):
        return [top[0]] + [""] * len(top[1:])
    return top if len(top) == 2 and not top[0] and not _LIKE_A_NUMBER.match(top[1]) else None


def find_layout(path: Path, head: Sequence[str], names: Container[str]) -> Layout:
    """The layout of the table that starts with these lines. `names` help to spot its header.

    Every line from `first_line` on is a row, a comment or empty. A line above it is passed over
    only if it cannot be a row, so a broken first row is refused and not taken for a title.
    """
    content = [index for index, line in enumerate(head) if holds_cells(line)]
    separator = _separator([head[index] for index in content], names)
    rows = {index: split(head[index], separator) for index in content}
    cells = _pandas_header(list(rows.values()), names) if content[1:] and content[0] == 0 else None
    header = (0, cells) if cells and len(cells) == len(rows[content[1]]) else None
    if header:
        rows[0] = header[1]
    shapes = Counter((_numbers(row), len(row)) for row in rows.values() if _numbers(row))
    if not shapes:
        where = " near its start" if len(content) > 99 else ""
        raise InputError(f"{path} has no rows of numbers{where}")
    usual = max(shapes, key=lambda shape: (shape[0] > 1, shapes[shape], shape))
    regular = [index for index, row in rows.items() if (_numbers(row), len(row)) == usual]
    width, first = usual[1], regular[0]
    filled = tuple(k for k in range(width) if any(rows[index][k] for index in regular))
    if len(filled) < 2:
        raise InputError(
            f"{path}, line {first + 1}: {quoted(head[first].strip())} is one column: separate "
            "columns with commas, semicolons, tabs or spaces"
        )
    named_rows = head[first].startswith('"') or (separator != "," and rows[first][0] == "1")
    layout = Layout(separator, width, filled, first + 1, named_rows=named_rows)
    header = header or _header(head[:first], layout, names)
    # Anything may stand above a header that is no comment: a count of rows, say.
    titled = header[0] if header and header[0] in rows and _known(header[1], names) else -1
    between = [index for index in content if titled < index < first]
    first = next((index for index in between if _could_be_row(head[index], layout)), first)
    if header is None or header[0] > first:
        for index in (index for index in content if index < first):
            cells = max(_splittings(head[index], separator), key=lambda cut: _known(cut, names))
            if _known(cells, names) > 1 and 2 * _known(cells, names) >= len(cells):
                raise InputError(
                    f"{path}, line {index + 1} names {len(cells)} columns, but the rows have "
                    f"{len(filled)}: mend it, or start it with # if it is a title"
                )
        return Layout(separator, width, filled, first + 1)
    index, cells = header
    units = None
    if index + 1 < regular[0] and (index in rows or index + 1 not in rows):
        units = _unit_row(head[index + 1], layout)
    # COMPAS, whose names have an @, writes its units above them.
    earlier = [line for line in content if line < index and "@" in head[index]]
    units_above = _unit_row(head[earlier[-1]], layout) if earlier else None
    if index in rows:  # Below such a header, only its units may come before the rows.
        first = next(later for later in content if later > index + (units is not None))
    headings = tuple(map(parse_heading, cells, units or units_above or [""] * width))
    return Layout(separator, width, filled, first + 1, headings, head[index].strip())


def _unit_row(line: str, layout: Layout) -> list[str] | None:
    """A line such as `pc,,Msun,Msun` or `[Hz] [1/Hz]` under the header."""
    text = uncommented(line)
    cells = split(text, layout.separator)
    cells = cells if len(cells) == layout.width else _cells_over(text, layout) or []
    units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell).strip() for cell in cells]
    marked = any(cell.startswith(("[", "(")) for cell in cells) or {*cells, ""} == {"-", ""}
    known = any(parse_heading(f"x {unit}").unit for unit in units)
    if (marked or known) and not _numbers([unit for unit in units if unit != "1"]):
        return [unit.strip("-") for unit in units]
    return None


BLOCK_CHARACTERS = 2**20
"""Read at a time. No line may be longer, and the rows must start within the first block."""

_SNIFFED_CHARACTERS = 4096
_SAMPLED_ROWS = 500
_MOST_NOTES = 1000
_MOST_HEADER_LINES = 20
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?:[\s,.'_\u2019]\d{3})+(?:[.,]\d*)?")
_EXPONENT = re.compile(r"d|\*(?:10)?\^|(?<=\d)(?=[-+])", re.IGNORECASE)


class TextTable(Table):
    POSITION = "line"

    def __init__(self, path: Path, file: TextIO, names: Container[str]) -> None:
        self.path = path
        self._file = file
        self._next_line = 1
        with reading(path):
            start = file.read(_SNIFFED_CHARACTERS)
            if is_list(start):
                self._file, start = io.StringIO(as_rows(path, start + file.read())), ""
                self.POSITION = "row"
        self._head = self._read_block(start)
        preamble = self._head[: preamble_length(self._head)]
        self._head[: len(preamble)] = [""] * len(preamble)
        content = (index for index, line in enumerate(self._head) if holds_cells(line))
        sampled = [index for index, _ in zip(content, range(_SAMPLED_ROWS), strict=False)]
        self._sampled_lines = sampled[-1] + 1 if sampled else 0
        self.layout = layout = find_layout(path, self._head[: self._sampled_lines], names)
        super().__init__(path, layout.width, layout.headings)
        self.filled, self.header = layout.filled, uncommented(layout.header)
        above = self._head[: layout.first_line - 1]
        if above and above[0].startswith("# %ECSV"):
            header = "\n".join(line[2:] for line in above[1:] if line.startswith("# "))
            self.headings = with_astropy_units(path, self.headings, header)
        self.headings = described_headings(path, preamble or above, self.headings, layout.width)
        # Files that were joined repeat all that stands above their rows.
        self._repeated = {layout.header} | {
            line.strip() for line in above if not _numbers(split(line, layout.separator))
        }
        self.commented_header = bool(layout.header) and not holds_cells(layout.header)
        for line in preamble:
            self.note(line)
        for index, line in enumerate(above):
            if holds_cells(line):  # A title, which is one cell, may have several lines.
                lines = self._head[index : index + _MOST_HEADER_LINES]
                if len(broken_cells(lines, layout.separator)) > 1:
                    raise self._line_break(index + 1)
            is_header = line.strip() == layout.header  # Only a comment after its cells is a note.
            self.note(self.header[_comment_start(self.header) :] if is_header else line)
        self._first_with_mark: dict[str, int] = {}
        self._doubtful_comma: str | None = None
        self._comma_is_decimal = layout.separator == ";"

    def _line_break(self, line: int) -> InputError:
        return InputError(
            f"{self.path}, line {line}: a quoted cell holds a line break, or lacks its closing "
            "quote: write each row, and the header, on one line"
        )

    def note(self, line: str) -> None:
        text = uncommented(line).strip()
        if len(self.notes) < _MOST_NOTES and any(map(str.isalpha, text)) and text not in self.notes:
            self.notes += (text,)

    def label(self, column: int) -> str:
        text = self.headings and self.headings[column].text
        return f"column {column + 1}" + (f" ({quoted(text)})" if text else "")

    def first_cells(self, column: int) -> list[str]:
        lines = filter(holds_cells, self._head[self.layout.first_line - 1 : self._sampled_lines])
        rows = (split(line, self.layout.separator) for line in lines)
        return [row[column] for row in rows if column < len(row)]

    def _blocks(self) -> Iterator[tuple[list[str], int]]:
        """The lines from the first row on, in blocks, each with the number of its first line."""
        first, sampled = self.layout.first_line, self._sampled_lines
        yield self._head[first - 1 : sampled], first
        start, lines = sampled + 1, self._head[sampled:] or self._read_block()
        while lines:
            yield lines, start
            start, lines = self._next_line, self._read_block()
        if self._doubtful_comma and not self._comma_is_decimal:
            raise InputError(self._doubtful_comma)

    def _batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        for lines, start in self._blocks():
            yield self._at_once(lines, start, columns) or self._by_cell(lines, start, columns)

    def written_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and its cells as written, for tables that hold text too."""
        for lines, start in self._blocks():
            yield from self._split(lines, start)

    def _read_block(self, start: str = "") -> list[str]:
        with reading(self.path):
            text = start + self._file.read(BLOCK_CHARACTERS) + self._file.readline(BLOCK_CHARACTERS)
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
        elif not self._first_with_mark:  # So the first block is always read cell by cell.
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
        positions = start + np.flatnonzero([bool(line.strip()) for line in lines])
        if len(table) != len(positions):
            return None
        return Batch({k: table[str(k)].copy() for k in columns}, positions, self.place)

    def _split(self, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
        layout = self.layout
        for number, line in enumerate(lines, start):
            if line.strip().lstrip("\ufeff") in self._repeated:
                continue
            if not holds_cells(line):
                self.note(line)
                continue
            if broken_cells([line], layout.separator):
                raise self._line_break(number)
            cells = split(line, layout.separator)
            if len(cells) <= layout.filled[-1] or any(cells[layout.width :]):
                count = "1 cell" if len(cells) == 1 else f"{len(cells)} cells"
                raise InputError(
                    f"{self.path}, line {number}: {quoted(line.strip())} has {count} where "
                    f"other rows have {layout.width}; start the line with # if it is no row"
                )
            yield number, cells + [""] * (layout.width - len(cells))

    def _by_cell(self, lines: list[str], start: int, columns: Sequence[int]) -> Batch:
        positions, values = [], []
        for line, cells in self._split(lines, start):
            positions.append(line)
            values.append([self.number(cells[k], line, k) for k in columns])
        table = np.array(values, dtype=float).reshape(len(positions), len(columns))
        by_column = dict(zip(columns, table.T, strict=True))
        return Batch(by_column, np.array(positions, dtype=np.int64), self.place)

    def number(self, cell: str, line: int, column: int) -> float:
        """The value of a cell, in any way of writing that the table has used throughout."""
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
            top, _, bottom = re.sub(r"`[`\d.]*", "", cell).replace(",", ".").partition("/")
            return float(_EXPONENT.sub("e", top)) / float(bottom or 1)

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
