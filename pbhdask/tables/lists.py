"""Mathematica's lists and GWOSC's JSON, rewritten as the rows of a text table."""

import csv
import io
import json
import re
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.tables.text import reading

_COMMENT = re.compile(r"\(\*(.{0,2000}?)\*\)|^#([^\n]*)", re.DOTALL | re.MULTILINE)
_JSON = re.compile(r'\s*(?:\{\s*"[^"]*"\s*:|\[\s*[\[{])')
_BRACES = re.compile(r'\s*(?:\w+ ?= ?)?\{\s*[-{"\d]')
_ROW = re.compile(r"\{([^{}]*)\}")


def is_list(start: str) -> bool:
    return bool(_JSON.match(start) or _BRACES.match(_COMMENT.sub("", start)))


def as_rows(path: Path, text: str) -> str:
    return _of_json(path, text) if _JSON.match(text) else _of_braces(path, text)


def _of_braces(path: Path, text: str) -> str:
    notes = [f"# {line}" for found in _COMMENT.findall(text) for line in "".join(found).split("\n")]
    text = _COMMENT.sub("", text).replace("\\\n", "")  # A long number goes on after a backslash.
    if not re.fullmatch(r"(?:\w+=)?(?:\{,*\}|,*);?", re.sub(r"\s", "", _ROW.sub("", text))):
        raise InputError(f"{path} is no whole Mathematica list of rows, such as {{{{1, 2}}, ...}}")
    return "\n".join(notes + [" ".join(row.split()) for row in _ROW.findall(text)])


def _of_json(path: Path, text: str) -> str:
    with reading(path, "JSON"):
        whole = json.loads(text)
    events = whole.get("events") if isinstance(whole, dict) else whole
    rows = list(events.values()) if isinstance(events, dict) else events
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        raise InputError(f"{path} is JSON without GWOSC's 'events' or a list of records: use CSV")
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = io.StringIO()
    writer = csv.writer(table, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for cells in (names, *([row.get(name) for name in names] for row in rows)):
        writer.writerow("" if c is None else " ".join(str(c).split())[:100] for c in cells)
    return table.getvalue()
