"""What the first column of a mass-function table is: masses or their logarithm, in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pbhdask.errors import InputError
from pbhdask.tables.column_units import column_unit
from pbhdask.tables.headings import LOG, Heading, Names, base_of, plain
from pbhdask.tables.table import Table
from pbhdask.tables.text import quoted
from pbhdask.tables.units import UNIT

AXES = {"linear": "m", "log10": "log10 m", "ln": "ln m"}
MASS_NAMES = Names(
    "mass",
    ("m", "mass", "masses", "mpbh", "pbhmass", "masspbh", "mbh"),
    r"(?:log10|log|lg|ln)(?:(?:pbh)?(?:m|mass)(?:p?bh)?(?:m(?:sun|sol|odot))?)?",
)

_IN_HEADING = re.compile(rf"(?<![a-z]){LOG}(?=m|[^a-z]|$)")
_IN_COMMENT = re.compile(
    rf"(?<![a-z]){LOG} ?(?:of (?:the )?)?\(? ?(?:pbh )?m(?:ass(?:es)?)?(?![a-z])"
    r"(?: ?/ ?(?:\d[-+\de.^]* ?)?(?:m )?[a-z]+| ?\[[^\]]*\]| in (?:g|grams|kg)\b)?"
)
# What stands before a logarithm of mass in a comment tells whether it is the first column.
_NOT_THE_COLUMN = re.compile(
    r"(?:\bd ?\(?|per[ -](?:unit )?(?:interval (?:of|in) )?)$"
    r"|exp|spac|uniform|even|width|sigma|step|\bbin|gauss|normal\w* in|deviation"
)
_THE_COLUMN = re.compile(
    r"(?:^|against|versus|vs\.?|function of|columns?(?: ?1)?|^1|\bx)\W*(?:(?:is|are) )?$"
)
_MASS_WORD = re.compile(r"^\W*(?:of (?:the )?)?(?:pbh )?(?:mass(?:es)?|m|x)\b|\bin\b|\bdex\b")
# What follows is meant as a unit, as in M/Mc, M*1e3, "mass in stone", M_E, MassKg and R's M..kg.
_SCALED = re.compile(
    r"(?i)\W*m(?:ass)?(?:_?p?bh)?(?: ?/|[ _]in[ _]|(?= ?\*.|\^-?\d)|[ _](?=moon|[ej]$)"
    rf"|\.\.|\{{|\.?(?:in)?(?={UNIT}$))|mass.(?=earth|jup)|(?=1 ?/ ?m)"
)
_LARGEST_LOGARITHM = 100


@dataclass(frozen=True)
class MassAxis:
    scale: str
    """A key of `AXES`."""
    unit: str
    in_msun: float
    reason: str


@dataclass(frozen=True)
class _Clue:
    text: str
    allows: tuple[str, ...]
    unit: str | None


def _of_logarithm(text: str, words: str, logarithm: str) -> _Clue:
    base = base_of(logarithm)
    rest = _MASS_WORD.sub("", words.replace(logarithm, " ", 1))
    unit = " ".join(dict.fromkeys(re.sub(r"[()\[\]/]", " ", rest).split()))
    return _Clue(text, (base,) if base else ("log10", "ln"), unit or None)


def _of_heading(heading: Heading) -> _Clue | None:
    words = plain(heading.text)
    if heading.unit and heading.unit != heading.written_unit:  # Given apart.
        words += f" [{plain(heading.unit)}]"
    found = _IN_HEADING.search(words)
    if found and not _NOT_THE_COLUMN.search(words[: found.start()]):
        return _of_logarithm(heading.text, words, found["log"])
    if heading.name in MASS_NAMES.usual:
        return _Clue(heading.text, ("linear",), heading.unit)
    if heading.unit is None and (scaled := _SCALED.match(heading.text)):
        return _Clue(heading.text, ("linear",), heading.text[scaled.end() :].rstrip(".}"))
    return None


def _of_notes(notes: Sequence[str]) -> _Clue | None:
    vague = None
    for note in notes:
        words = plain(note)
        for found in _IN_COMMENT.finditer(words):
            if re.match(r"\)?[ -]?spac", words[found.end() :]):
                continue
            before = words[: found.start()]
            clue = _of_logarithm(note, found[0], found["log"])
            if _THE_COLUMN.search(before):
                return clue
            if not _NOT_THE_COLUMN.search(before):
                vague = vague or _Clue(note, ("linear", *clue.allows), None)
    return vague


def _clue(heading: Heading | None, notes: Sequence[str], largest: float) -> _Clue | None:
    clue = _of_heading(heading) if heading else None
    noted = _of_notes(notes) if largest < _LARGEST_LOGARITHM else None
    if clue is None or noted is None:
        return clue or noted
    # A bare "M" may be short for the logarithm that a comment says the column is.
    is_bare = clue.unit is None or (heading and noted.text == f"x: {heading.description}")
    if clue.allows == ("linear",) and is_bare and "linear" not in noted.allows:
        return _Clue(noted.text, ("linear", *noted.allows), noted.unit)
    return clue


def find_axis(
    table: Table, column: int, heading: Heading | None, largest: float, given: str | None, key: str
) -> MassAxis:
    """`largest` is the column's greatest value, and `given` the value of the key named `key`."""
    path, clue = table.path, _clue(heading, table.notes, largest)
    headed = [clue.unit] if clue else []
    if heading and not _IN_HEADING.search(plain(f"{heading.text} {heading.unit}")):
        # A lone M ends a title, as in "per ln M".
        units = (heading.unit, heading.written_unit)
        headed += [unit for unit in units if clue or str(unit).lower() != "m"]
    unit = column_unit(table, column, MASS_NAMES, "Msun", headed=headed) or ("Msun", 1.0)
    if clue is None:
        return MassAxis(given or "linear", *unit, f"by {key}" if given else f"assumed; see {key}")
    said, choices = quoted(clue.text), " or ".join(f'"{scale}"' for scale in clue.allows)
    if given and given not in clue.allows:
        raise InputError(
            f'{path}: {said} does not go with {key} = "{given}": set it to {choices}, '
            "or mend the table"
        )
    if not given and len(clue.allows) > 1:
        raise InputError(
            f"{path}: {said} leaves open how the masses are listed: set {key} to {choices}"
        )
    return MassAxis(given or clue.allows[0], *unit, f"by {key}" if given else f"from {said}")
