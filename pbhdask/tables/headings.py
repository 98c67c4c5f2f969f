"""The name and the unit in a column's heading."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from pbhdask.tables.text import squashed
from pbhdask.tables.units import UNIT, without_markup

_LONGEST_UNIT = 60
_BRACKETED = re.compile(r"\[[^\[\]]*\]$|(?<!sqrt)\([^\[\]()]*\)$|\s\([^()]*\([^()]*\)[^()]*\)$")
# The 2 of mass_2_Msun numbers the star.
_SUFFIX_MARK = re.compile(r"[\s_]+in[\s_]+(?:units of )?|\s*/\s*|[\s_]+(?!\d[\s_])", re.IGNORECASE)
_SUFFIX = re.compile(rf"{UNIT}|(?:1e|10\^)[-+]?\d+", re.IGNORECASE)
_TEX = re.compile(r"\\(?:rm|mathrm|text)")


@dataclass(frozen=True)
class Heading:
    text: str
    """As written."""
    name: str
    """In lower case, without the unit, spaces or punctuation."""
    unit: str | None = None


@dataclass(frozen=True)
class Names:
    """What a column may be headed, as `Heading.name` spells it."""

    label: str
    """What messages call the column."""
    usual: Collection[str]
    pattern: re.Pattern[str] | None = None
    """Other names, which count where no column has a usual one."""

    def __contains__(self, name: object) -> bool:
        return name in self.usual or bool(self.pattern and self.pattern.fullmatch(str(name)))

    def __or__(self, other: "Names") -> "Names":
        patterns = [names.pattern.pattern for names in (self, other) if names.pattern]
        either = re.compile("|".join(patterns)) if patterns else None
        return Names(self.label, {*self.usual, *other.usual}, either)


def parse_heading(text: str, unit: str | None = None) -> Heading:
    """Read `a [pc]`, `a (pc)`, `a/pc`, `a_pc` or `a in pc`. A unit given apart comes first."""
    text = name = text.strip()
    start = max(len(text) - _LONGEST_UNIT, 0)
    bracketed = _BRACKETED.search(text, start)
    if bracketed and re.search(r"\w", text[: bracketed.start()]):
        name, unit = text[: bracketed.start()], unit or bracketed[0].strip()[1:-1].strip()
    else:
        for mark in _SUFFIX_MARK.finditer(text, start):
            suffix = text[mark.end() :]
            if mark.start() and _SUFFIX.fullmatch(without_markup(suffix)):
                name, unit = text[: mark.start()], unit or suffix
                break
    return Heading(text, squashed(_TEX.sub("", name)), unit or None)
