"""Users' text files, however they were saved, and users' text in our messages."""

import gzip
import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TextIO

from pbhdask.errors import InputError

UNDECODED = "\ufffd"
"""Stands for a byte that is not UTF-8: harmless in a comment, and never part of a number."""

_SNIFFED_BYTES = 4096
_LONGEST_QUOTE = 60
_LONGEST_CAUSE = 200
_NO_FILE: dict = {FileNotFoundError: "does not exist", IsADirectoryError: "is a folder, not a file"}
_OTHER_FORMATS = {
    "a spreadsheet or an archive": rb"PK\x03\x04|\xd0\xcf\x11\xe0|BZh9|\xfd7zXZ",
    "FITS": rb"SIMPLE  =",
    "a VOTable or other XML": rb"<\?xml|<VOTABLE",
    "in a binary format of NumPy, MATLAB or R": rb"\x93NUMPY|MATLAB 5|X\n\0|RDX",
    "an IPAC table": rb"(?ms).*^\| *(?:double|float|real|long|int|char) *\|",
    "a LaTeX table": rb"(?ms).*^ *\\begin\{(?:tabular|deluxetable)",
}


def _encoding(head: bytes, path: Path) -> str:
    if (marked := json.detect_encoding(head)) in ("utf-16", "utf-32"):  # By a byte-order mark.
        return marked
    for kind, start in _OTHER_FORMATS.items():
        if re.match(start, head):
            raise InputError(f"{path} is {kind}: save it as plain text, in CSV or ECSV")
    if b"\0" not in head.rstrip(b"\0"):
        return "utf-8-sig"
    even, odd = head[0::2], head[1::2]
    for encoding, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    raise InputError(f"{path} is not a text file")


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16 or UTF-32 text, gzipped or not, with any line ends."""
    with ExitStack() as stack:
        with reading(path):
            raw: Any = stack.enter_context(path.open("rb"))
            if raw.peek(2).startswith(b"\x1f\x8b"):
                raw = stack.enter_context(gzip.open(raw))
            encoding = _encoding(raw.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES], path)
        yield stack.enter_context(io.TextIOWrapper(raw, encoding, errors="replace"))


@contextmanager
def reading(path: Path, kind: str | None = None) -> Iterator[None]:
    """Turn a failure to read this file, perhaps in a format of some `kind`, into one line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Each codec and metadata parser raises its own kinds.
        if kind is None and (fault := _NO_FILE.get(type(error))):
            raise InputError(f"{path} {fault}") from None
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        what = f"{path} as {kind}" if kind else path
        raise InputError(f"cannot read {what}: {printable(cause.splitlines()[0])}") from error


def shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."


def printable(text: str) -> str:
    """What a library says of a damaged file may hold any byte, and any number of them."""
    return "".join(filter(str.isprintable, text[:_LONGEST_CAUSE]))


def quoted(text: str) -> str:
    """Users' text, kept to one short line and free of control characters."""
    return repr(shortened(text))


def squashed(name: str) -> str:
    """A name without its case, spaces and punctuation, for comparing spellings."""
    return "".join(filter(str.isalnum, name.casefold()))


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    spellings = {squashed(candidate): candidate for candidate in known}
    matches = get_close_matches(squashed(name), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None
