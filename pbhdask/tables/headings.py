"""The name, the unit and the formula in a column's heading, each brought to one spelling."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from pbhdask.tables.text import squashed
from pbhdask.tables.units import LONGEST_TEXT, UNIT, without_markup

_LONGEST_UNIT = 60
_BRACKETED = re.compile(r"\[[^\[\]]*\]$|(?<!sqrt)\([^\[\]()]*\)$|\s\([^()]*\([^()]*\)[^()]*\)$")
# The 2 of mass_2_Msun numbers the star.
_SUFFIX_MARK = re.compile(r"[\s_]+in[\s_]+(?:units of )?|\s*/\s*|[\s_]+(?!\d[\s_])", re.IGNORECASE)
_SUFFIX = re.compile(rf"{UNIT}|(?:1e|10\^)[-+]?\d+", re.IGNORECASE)
_TEX = re.compile(r"\\(?:rm|mathrm|text)")

LOG = r"(?P<log>log ?10|lg|log(?![ -]?normal|arithm)|ln)"
"""Matches the name of a logarithm."""

_LETTERS = {
    "\u03c8": "psi",
    "\u03c1": "rho",
    "\u03c9": "omega",
    "\u03b2": "beta",
    "\u03c6": "phi",
    "\u2202": "d",
    "\u00b2": "^2",
    "\u2081": "1",
    "\u2080": "0",
    "\u00d7": "*",
    "\u00b7": "*",
    "\u2212": "-",
    "\u2609": "sun",
    "\u2299": "sun",
}
_REWRITES = [
    (r"\\(?:mathrm|rm|text|left|right|[,;!])", " "),
    (r"\\(?:cdot|times)", "*"),
    (r"\\partial", "d"),
    (r"\\d?frac\s*\{((?:[^{}]|\{[^{}]*\})*)\}", r"\1/"),
    (r"[${}\\]", ""),
    (r"\*\*", "^"),
    (r"_\s*p?bh(?![a-ce-z])|(?<=[afmn])pbh", ""),
    (r"[\s_]+", " "),
]


@dataclass(frozen=True)
class Heading:
    text: str
    """As written."""
    name: str
    """In lower case, without the unit, spaces or punctuation."""
    unit: str | None
    """As given apart from the text, or else as written."""
    written_unit: str | None
    description: str


@dataclass(frozen=True)
class Names:
    """What a column may be headed, as `Heading.name` spells it."""

    label: str
    """What messages call the column."""
    usual: Collection[str]
    pattern: str = "(?!)"
    """Other names, which count where no column has a usual one."""

    def __contains__(self, name: object) -> bool:
        return name in self.usual or bool(re.fullmatch(self.pattern, str(name)))

    def __or__(self, other: "Names") -> "Names":
        return Names(self.label, {*self.usual, *other.usual}, f"{self.pattern}|{other.pattern}")


def parse_heading(text: str, unit: str | None = None, description: str = "") -> Heading:
    """Read `a [pc]`, `a (pc)`, `a/pc`, `a_pc` or `a in pc`. A unit given apart comes first."""
    text = name = text.strip()
    start, written = max(len(text) - _LONGEST_UNIT, 0), None
    bracketed = _BRACKETED.search(text, start)
    if bracketed and re.search(r"\w", text[: bracketed.start()]):
        name, written = text[: bracketed.start()], bracketed[0].strip()[1:-1].strip()
    else:
        for mark in _SUFFIX_MARK.finditer(text, start):
            suffix = text[mark.end() :]
            if mark.start() and _SUFFIX.fullmatch(without_markup(suffix)):
                name, written = text[: mark.start()], suffix
                break
    name = squashed(_TEX.sub("", name))
    return Heading(text, name, unit or written or None, written or None, description)


def plain(text: str) -> str:
    r"""In lower case, without TeX or the subscript PBH: `$df_{\rm PBH}/d\ln M$` is `df/dln m`."""
    text = text[:LONGEST_TEXT].lower().translate(str.maketrans(_LETTERS))
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return text.strip()


def base_of(logarithm: str) -> str | None:
    """`log10` or `ln`, or None for a bare `log`, which people write for both."""
    return {"log": None, "ln": "ln"}.get(logarithm, "log10")
