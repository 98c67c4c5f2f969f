"""The unit that a table states for a column. It is used or refused, and never dropped."""

import math
import re
from collections.abc import Container, Iterator, Sequence

from pbhdask.errors import InputError
from pbhdask.tables.table import Table
from pbhdask.tables.text import quoted, squashed
from pbhdask.tables.units import UNIT, parse_unit, spelled, unit_factor, without_markup

# The (1) of Mass(1) numbers the star.
NO_UNIT = ("", "-", "1", "2", "none", "dimensionless", "unitless")
_STRANGE = (
    r"[a-z]+(?:-solar)? masses|(?:hundred|thousand|[mb]illion)s of \w+|(?-i:M ?(?:[cEJ*]|pl|moon))"
)
# A number before a unit makes it a value, as in "Mc = 30 Msun", unless it is marked as a scale.
_STATED = re.compile(
    r"\[(?P<square>[^\[\]]{1,60})\]"
    rf"|\bunits? ?(?:of |is |are |[:=] ?)(?:the |one )?['\"]?(?P<named>{UNIT}|[^\s,;]+)"
    rf"|(?:(?<!\d)(?P<over>/) ?\(?|\(|\bin )(?P<marked>{UNIT}|{_STRANGE})(?![a-z])"
    r"|(?<=[a-z)])(?P<times> ?\* ?\d[-+\d.e^]*$)"
    rf"|(?<![\w.^/-])(?<![\d.] )(?P<bare>(?=1 ?/|[^\W\d]{{2}}|m [ejs]|g\W*$){UNIT})",
    re.IGNORECASE,
)
# Other brackets hold a label, a citation or a range, as [O3], [12] and [1e-3, 1] do.
_UNIT_LIKE = re.compile(
    rf"(?i)(?![-+\d.e^]*\d ?(?:[-,:]|to) ?[-+\d.e^, ]+$).*(?:(?<![a-z])(?:{UNIT}|per |db\b)|mass"
    r"|unit|[%*^]|\de[-+]?\d|^(?:1?/|x ?\d|0\.0|1000)|(?-i:^[a-z]+$|^M\w{0,4}\b))"
)
# For each unit of ours: words that imply another, and other kinds that such a column may be in.
_SYSTEM = r"\b(?:si|cgs|mks)(?= units)|(?<=units: )(?:si|cgs|mks)\b"
_IMPLIED = {"Msun": _SYSTEM, "1/yr": _SYSTEM, "Hz": "angular frequenc[a-z]+"}
_AKIN = {"Hz": ["rad/s"], "Hz^(-1/2)": ["m Hz^(-1/2)"], "1/Hz": ["m2/Hz"]}
# A word or scale in the place of a unit, as in "mass (stone)", "mass in lb" and "mass x 1e3".
_WORD_AS_UNIT = re.compile(
    r"(?i)(?:^|[,;:=])([^,;:=(]+?) ?(?:\(|\b(?:in|x) |scale ?[:=] ?(?=1))"
    r"(?!(?:m )?(?:linear|log|p?bh|solar|source)s?\b)"
    r"(m [a-z]+|[a-z]{2,}|(?:1e|10\^)[-+]?\d+(?: m ?sun)?)(?= ?[),;]|\.?$)"
)
_WEIGHTS = re.compile(
    r"(?i)(?:stone|pound|lb|ounce|ton|slug|si|cgs|planck|earth|jupiter|m\w{1,4})s?$"
)
_NO_STATEMENT = re.compile(r"\)? ?(?:[:=] ?[-\d]|- ?\d|to \d|band|range|regime|bins|steps)")
_COLUMN = re.compile(
    r"\bcol(?:umn)?\.? ?#?(\d{1,4})\b|^\W*(\d{1,2})[:.)] |\b(first|second|third|fourth) col", re.I
)
_FILLER = re.compile(
    r"\b(?:the|with|all|pbh|is|are|given|listed|measured|expressed|values?|events|in"
    r"|log ?(?:10)?|l[gn])\b"
)


def column_spoken_of(text: str) -> int | None:
    """The column, counted from 0, that a comment such as `Column 2: psi` is about."""
    if not (found := _COLUMN.search(text)):
        return None
    if found[3]:
        return ["first", "second", "third", "fourth"].index(found[3].lower())
    return int(found[1] or found[2]) - 1


def _after_slash(unit: str, wanted: Sequence[str]) -> str:
    """M/kg is in kg, but far/yr is per year."""
    return next((form for form in (unit, f"1/{unit}") if unit_factor(form, *wanted)), unit)


def _mentions(
    note: str, column: int, names: Container[str], wanted: Sequence[str]
) -> Iterator[tuple[str, bool]]:
    """Each unit in a comment that may be the column's, and whether it surely is."""
    text, start = without_markup(note), 0
    listed, akin = text.lower().startswith("unit"), _AKIN.get(wanted[0], ())
    for found in _STATED.finditer(text):
        before, start = text[start : found.start()].lower(), found.end()
        unit = found[found.lastgroup or 0]
        is_word = wanted[0] == "Msun" and re.fullmatch(r"[A-Za-z]+|10-\d", unit)  # As [Earth] is.
        is_label = found["square"] and not (is_word or _UNIT_LIKE.match(unit))
        if is_label or _NO_STATEMENT.match(text, start):
            continue
        unit = _after_slash(unit, wanted) if found["over"] else unit
        clause = re.split(r"[,;]|\band\b", _FILLER.sub("", before).rstrip(" ,"))[-1]
        subjects = [squashed(part) for part in re.split("[:=]", clause)]
        singular = [name.removesuffix("s") for name in subjects if len(name) > 3]
        ours = any(n in names for n in subjects + singular) or column_spoken_of(before) == column
        a_value = found["marked"] and not found["over"] and re.match(r"[\d.]+ ?(?i:[a-z]{2})", unit)
        aside = a_value or re.match(r"\((?:[2-9]|1\.\d*[1-9])", found[0])  # No power of ten.
        in_passing = aside or (found["bare"] and (subjects[-1] or text[start:].strip(" .")))
        if ours and not a_value:
            yield unit, True
        elif found["named"] and squashed(clause.strip().rpartition(" ")[2]) in names:
            yield unit, False
        elif (listed or ours or not in_passing) and unit_factor(unit, *wanted, *akin):
            yield unit, listed
    for words in re.findall(_IMPLIED.get(wanted[0], "(?!)"), text, re.IGNORECASE):
        yield words, False
    for subject, word in _WORD_AS_UNIT.findall(text) if wanted[0] == "Msun" else ():
        is_unit = not word.isalpha() or _WEIGHTS.match(word) or unit_factor(word, "Msun")
        if is_unit and squashed(_FILLER.sub("", subject.lower())) in names:
            yield word, False


def column_unit(
    table: Table,
    column: int,
    names: Container[str],
    *wanted: str,
    headed: Sequence[str | None] | None = None,
    option: str | None = None,
    assumed: bool = True,
) -> tuple[str, float] | None:
    """A column's unit and its size in `wanted`, from its heading, the comments and an `option`.

    `headed` replaces what the heading says. Where `wanted` is `assumed` of a column with no unit,
    a comment that speaks of another one is refused. So is another unit per hertz, in any case.
    """
    where = f"{table.path}, {table.label(column)}"
    of_mass = "of mass " if wanted[0] == "Msun" else ""
    notes = list(table.notes)
    if table.headings:
        heading = table.headings[column]
        own = ["" if heading.unit else heading.text, *heading.description.split(";")]
        notes += [f"column {column + 1}: {text}" for text in own if text]
        headed = [heading.unit, heading.written_unit] if headed is None else headed
        headed = [_after_slash(u, wanted) if u and f"/{u}" in heading.text else u for u in headed]
    noted = [(note, *said) for note in notes for said in _mentions(note, column, names, wanted)]
    found: dict[str, float] = {}
    for unit in (*(headed or ()), *(unit for _, unit, sure in noted if sure), option):
        if unit is None or unit.strip().lower() in NO_UNIT:
            continue
        if factor := unit_factor(unit, *wanted):
            found[spelled(unit)] = factor
        elif option is None or parse_unit(unit) is not None:
            raise InputError(
                f"{where}: unknown unit {of_mass}{quoted(unit)}: give one that astropy can "
                f"convert to {wanted[0]}, in its exact letter case"
            )
    if found and not math.isclose(min(found.values()), max(found.values()), rel_tol=1e-3):
        raise InputError(f"{where} is given both in {' and in '.join(sorted(found))}: keep one")
    for note, unit, _ in noted:
        if (assumed or "hz" in unit.lower()) and not found and unit_factor(unit, *wanted) != 1:
            raise InputError(
                f"{where} has no unit, but {quoted(note)} speaks of a unit {of_mass}"
                f"({quoted(unit)}): state the column's own in its heading, as in [{wanted[0]}]"
            )
    return next(iter(found.items()), None)
