"""The machine-readable tables of the AAS and the CDS, which describe their columns byte by byte."""

import re
from collections.abc import Sequence
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.tables.headings import Heading, parse_heading
from pbhdask.tables.text import squashed

# The bytes, the format, the unit, the label, perhaps the limits of the values, and an explanation.
_COLUMN = re.compile(
    r"(?m)^[# ]*\d+(?: *- *\d+)? +[AIFE]\d+(?:\.\d+)? +(\S+) +(\S+) *(?:\[[-+\d.e/, ]*\])?(.*)"
)


def preamble_length(lines: Sequence[str]) -> int:
    """The number of lines above the rows of such a table, or 0 for any other."""
    if not any(line.startswith("Byte-by-byte") for line in lines):
        return 0
    return max((k + 1 for k, line in enumerate(lines) if line.startswith("-" * 20)), default=0)


def described_headings(
    path: Path, above: Sequence[str], own: Sequence[Heading], width: int
) -> Sequence[Heading]:
    """A copy that keeps the description as comments may have a header, with its `own` order."""
    described = [
        # Brackets round a unit mean its logarithm.
        parse_heading(name, re.sub(r"\[(.*)\]", r"dex(\1)", unit).strip("-"), words.strip())
        for unit, name, words in _COLUMN.findall("\n".join(above))
    ]
    if len(described) < 2:
        return own
    if own:
        by_name = {squashed(heading.text): heading for heading in described}
        if any(heading.name not in by_name for heading in own):
            raise InputError(f"{path}: the header names other columns than the comments describe")
        pairs = ((heading.text, by_name[heading.name]) for heading in own)
        return [parse_heading(text, new.unit, new.description) for text, new in pairs]
    if len(described) != width:
        raise InputError(f"{path} is a machine-readable table with gaps: save it as CSV")
    return described
