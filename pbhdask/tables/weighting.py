"""What the values of a mass-function table are: the mass fraction or the number of PBHs, per unit
mass or per logarithm of mass. Its heading and comments say, or else a key."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.tables.headings import LOG, Heading, base_of, plain
from pbhdask.tables.text import quoted
from pbhdask.tables.units import parse_unit, unit_factor

POWERS = {"mass": 0, "number": -1, "mass_per_log": 1, "number_per_log": 0}
"""A table of each weighting lists psi times this power of the mass."""
MEANINGS = {
    "mass": "the mass fraction per unit mass",
    "number": "the number per unit mass",
    "mass_per_log": "the mass fraction per logarithm of mass",
    "number_per_log": "the number per logarithm of mass",
}

_SCALE_IN_WORDS = r"per ?cent\b|arbitrary"
_ANY = frozenset(POWERS)
_BY_MASS = frozenset({"mass", "mass_per_log"})
_BY_NUMBER = _ANY - _BY_MASS
_PER_MASS = frozenset({"mass", "number"})
_PER_LOG = _ANY - _PER_MASS

_POWER_OF_MASS = r"m(?: ?\^ ?(?P<power>[-\d.]+))?"
_FACTOR = (
    rf"(?P<factor>(?P<inverse>1 ?/ ?)?(?<!log10 )(?<!log )(?<!ln ){_POWER_OF_MASS}"
    r"(?: ?/ ?rho ?\)?)?(?(inverse)\)?))"
)
# Not a unit, as in dn/dM / M_sun, nor the scale in dln(M/M_c).
_FACTOR_AFTER = re.compile(
    rf"\)* ?(?:(?P<inverse>/)|(?P<times>\*)| ) ?{_POWER_OF_MASS}"
    r"(?![a-z^]| (?:sun|sol|odot)| ?[\w*]+\))"
)
_DERIVATIVE = re.compile(
    rf"(?<![a-z])(?:{_FACTOR}(?P<times> ?\*? ?))?\(?d ?(?P<top>f|rho|omega|n|p)(?: ?\(m\))?"
    rf" ?/? ?\(?d ?\(? ?{LOG}? ?\(?m(?:ass)?(?![a-z])"
)
_TOPS = {"n": _BY_NUMBER, "p": _ANY}
_OF_ROWS = "".join(
    f"(?<!{word} )" for word in ("points", "bins", "rows", "samples", "steps", r"\d")
)
_PER_DEX = r"/ ?dex|dex ?\^? ?-1"  # A bare dex may mark the logarithm of the values.
_MEASURES = {
    rf"{_OF_ROWS}(?<![a-z])per[ -](?:unit )?(?:l[ng]|log|dex|decade|e-?fold)"
    rf"|{_PER_DEX}": _PER_LOG,
    r"(?<![a-z])per (?:unit |solar )?(?:mass|m ?sun)": _PER_MASS,
}
# By the powers of mass and of length in the values' unit.
_UNITS = {
    (-1, 0): _PER_MASS,
    (-1, -3): frozenset({"number"}),
    (1, -3): frozenset({"mass_per_log"}),
}
_QUANTITIES = {
    r"(?:mass|dm|matter|energy)[ -](?:fraction|density)|by mass|mass.weighted"
    r"|fraction of (?:the )?(?:pbh )?(?:mass|dark|dm)": _BY_MASS,
    r"number[ -](?:density|fraction|weighted|per)|by number|number of (?:pbhs?|black)": _BY_NUMBER,
}
# Symbols that papers use in more than one sense.
_SYMBOLS = {
    r"d?f|fdm|omega|rho": _BY_MASS,
    r"d?n|nbh|ndens|number|counts?": _BY_NUMBER,
    r"p|pdf|phi|prob|probability|density|frac|fraction|abundance|weights?|histogram": _ANY,
}
_SECOND_COLUMN = r"(?:col(?:umn)? ?(?:[2-9]|\d\d+)|(?:second|2nd) column|\by)\W+(?:is )?"
_ITS_ARGUMENT = r" ?\(m\)| (?:as a function of|vs|versus|against)\b"
_DEFINES_PSI = re.compile(r"psi ?(?:\(m\))? ?(?:=|:|is\b)")
_MASS_TIMES_PSI = re.compile(r"m ?\*? ?psi\b")
_OTHER_PRODUCT = re.compile(
    r"\(?(?:1 ?/ ?)?m(?:\^[-\d.]+|(?=[ *)]|. ?\())\)? ?\*? ?(?:psi|phi|[fnp])(?![a-z])"
    r"|psi ?(?:\(m\))? ?[*/] ?m(?![a-z]| (?:sun|sol|odot))"
)
_LOG_OF_VALUES = re.compile(rf"{LOG} ?[(\[]? ?(?=[a-z])")
_LOG_UNIT = re.compile(rf"dex\(|mag\b|{LOG}(?!10|\W*m(?:ass)?\b(?! ?s))")
_LOG_IN_COMMENT = re.compile(rf"(?<![a-z]){LOG} ?[(\[]? ?(?:d[fn] ?/|psi|[fn] ?\(m\))")
_NO_FRACTION = r"(?<![a-z])(?:rho|omega)(?! ?(?:c?dm|c\b))|[mkg]?pc ?\^? ?-?3|percent|%|arbitrary"
_OTHER_THINGS = {
    r"cumul|cdf|\( ?[<>] ?m": "a cumulative distribution: give its derivative",
    r"^d?beta(?! ?=)|beta ?\(m\)": (
        "the abundance at formation: give that of today, which goes as beta / sqrt(m)"
    ),
}


@dataclass(frozen=True)
class _Clue:
    text: str
    allows: frozenset[str]
    binding: bool
    """Whether a key may not say otherwise."""


def _exponent(factor: re.Match[str]) -> float:
    """NaN, which no weighting has, for an unusual one."""
    power = {None: 1, "1": 1, "2": 2, "-1": -1, "-2": -2}.get(factor["power"], math.nan)
    return -power if factor["inverse"] else power


def _of_derivative(match: re.Match[str], in_heading: bool) -> frozenset[str]:
    allows = _TOPS.get(match["top"], _BY_MASS) & (_PER_LOG if match["log"] else _PER_MASS)
    factors = [match] if match["factor"] else []
    after = _FACTOR_AFTER.match(match.string, match.end())
    if after and (in_heading or after["times"] or after["inverse"]):
        factors.append(after)
    if not factors:
        return allows
    # In a sentence, "M dn/dM" may be a product or a list of two columns.
    listed = match["factor"] == "m" and match["times"] == " " and not in_heading
    if len(allows) > 1 or (listed and "=" not in match.string[: match.start()]):
        return _ANY
    power = sum(map(_exponent, factors)) + POWERS[min(allows)]
    return frozenset([name for name in POWERS if POWERS[name] == power][:1]) or _ANY


def _of_unit(text: str | None) -> list[frozenset[str]]:
    """A unit's size only normalises the values, but its dimensions tell what they are."""
    if text and "dex" in text.lower():
        return [_PER_LOG]
    # Mpc/h would be per hour.
    unit = text and parse_unit(re.sub(r"/ ?h\b|\bh\b\S*|\bh\d", "", text))
    if not unit:
        return []
    powers = dict(zip(map(str, unit.si.bases), unit.si.powers, strict=True))
    allows = _UNITS.get((powers.get("kg", 0), powers.get("m", 0)))
    return [allows] if allows else []


def _clues(text: str, unit: str | None, in_heading: bool) -> Iterator[_Clue]:
    """What one heading or one line says."""
    words = plain(text)
    derivatives = [_of_derivative(match, in_heading) for match in _DERIVATIVE.finditer(words)]
    measures = [allows for pattern, allows in _MEASURES.items() if re.search(pattern, words)]
    quantities = [allows for pattern, allows in _QUANTITIES.items() if re.search(pattern, words)]
    if derivatives:
        for allows in derivatives:
            yield _Clue(text, allows.intersection(*quantities) or allows, allows != _ANY)
        if unit and (_of_unit(unit) == [_PER_MASS] or re.search(_PER_DEX, unit)):
            yield _Clue(unit, _of_unit(unit)[0], True)
        return
    measures = measures or _of_unit(unit)
    if in_heading and _MASS_TIMES_PSI.match(words):
        yield _Clue(text, frozenset({"mass_per_log"}), False)
    elif in_heading and _OTHER_PRODUCT.match(words):
        yield _Clue(text, _ANY, False)
    elif measures or quantities:
        yield _Clue(text, _ANY.intersection(*measures, *quantities), bool(measures) or in_heading)
    elif in_heading and re.search(rf"(?<![a-z])d.*/ ?\(?d|(?<![a-z])d?{LOG}|dex", words):
        yield _Clue(text, _ANY, False)
    for symbol, allows in _SYMBOLS.items():
        alone = rf"^(?:pbh )?(?:{symbol})(?![a-z])"
        within = rf"(?<![a-z])(?:{symbol})(?:{_ITS_ARGUMENT})|{_SECOND_COLUMN}(?:{symbol})(?![a-z])"
        if not quantities and re.search(alone if in_heading else within, words):
            yield _Clue(text, allows, False)


def _all_clues(heading: Heading | None, notes: Sequence[str]) -> list[_Clue]:
    """A heading that says everything outranks the comments, which may tell of other things."""
    clues = list(_clues(heading.text, heading.unit, in_heading=True)) if heading else []
    if any(clue.binding and len(clue.allows) == 1 for clue in clues):
        return [clue for clue in clues if clue.binding]
    in_notes = [clue for note in notes for clue in _clues(note, None, in_heading=False)]
    if (
        heading is None
        or not plain(heading.text).startswith("psi")
        or any(clue.allows in (_PER_LOG, _ANY) for clue in clues)
    ):
        return clues + in_notes
    if defining := [clue for clue in in_notes if _DEFINES_PSI.search(plain(clue.text))]:
        return clues + defining
    # Our psi, unless a comment casts doubt on it. Then a key has the last word.
    ours = _Clue(heading.text, frozenset({"mass"}), False)
    doubts = [replace(clue, binding=False) for clue in in_notes if not _agrees("mass", clue.allows)]
    return [*clues, ours, *doubts]


def _agrees(weighting: str, allowed: frozenset[str]) -> bool:
    """psi is also the number per logarithm of mass."""
    return weighting in allowed or {POWERS[name] for name in allowed} == {POWERS[weighting]}


def _choices(allowed: frozenset[str]) -> str:
    return " or ".join(f'"{name}" for {MEANINGS[name]}' for name in POWERS if name in allowed)


def _cited(clues: Sequence[_Clue]) -> str:
    return " with ".join(list(dict.fromkeys(quoted(clue.text) for clue in clues))[:3])


def _refuse_other_things(path: Path, notes: Sequence[str], key: str) -> None:
    for note in notes:
        for pattern, thing in _OTHER_THINGS.items():
            if re.search(pattern, plain(note)):
                raise InputError(
                    f"{path}: {quoted(note)} speaks of {thing}; if the table lists something "
                    f"else, say what with {key}"
                )


def find_weighting(
    path: Path, heading: Heading | None, notes: Sequence[str], given: str | None, key: str
) -> tuple[str, str]:
    """The weighting, and the reason for it. `given` is the value of the key named `key`."""
    clues = _all_clues(heading, notes)
    if given is not None:
        binding = [clue for clue in clues if clue.binding]
        each = [clue.allows for clue in binding]
        allowed = _ANY.intersection(*each) or frozenset().union(*each) or _ANY
        if not _agrees(given, allowed):
            raise InputError(
                f'{path}: {_cited(binding)} does not go with {key} = "{given}": set it to '
                f"{_choices(allowed)}, or mend the table"
            )
        return given, f"by {key}"
    allowed = _ANY.intersection(*(clue.allows for clue in clues))
    if len(allowed) == 1:
        return min(allowed), f"from {_cited(clues)}"
    _refuse_other_things(path, notes, key)
    if all(clue.allows == _PER_MASS for clue in clues):
        return "mass", f"assumed; see {key}"
    raise InputError(
        f"{path}: {_cited(clues)} can mean several things: set {key} to {_choices(allowed or _ANY)}"
    )


def _is_scaled(heading: Heading) -> bool:
    """By a number or a share, as in `df/dlnM x 100` or `[ppm]`."""
    words = plain(f"{heading.text} {heading.unit or ''}")
    return bool(re.search(r"%|ppm|\de[-+]?\d|10 ?\^|(?:[*x/\u00d7]|^) ?10+\b", words))


def fraction_per_value(
    weighting: str, heading: Heading | None, notes: Sequence[str], mass_unit: float, axis: str
) -> float | None:
    """What turns a value into df/dm in 1/Msun, or into df/dln m. `mass_unit` is the axis's.

    None where the values are no fractions of the dark matter, or their scale is in doubt.
    """
    if weighting not in _BY_MASS:
        return None
    unit = heading.unit if heading else None
    said = [f"{heading.text} {unit or ''}"] if heading else []
    said = [plain(text) for text in (*said, *notes)]
    if re.search(_SCALE_IN_WORDS, " ; ".join(said)) or (heading and _is_scaled(heading)):
        return None
    # A heading that is a derivative outranks the comments.
    said = said[:1] if heading and _DERIVATIVE.search(said[0]) else said
    words = " ; ".join(said)
    derivatives = list(_DERIVATIVE.finditer(words))
    if any(match["top"] != "f" for match in derivatives) or re.search(_NO_FRACTION, words):
        return None
    if weighting == "mass":
        if unit and _of_unit(unit) == [_PER_MASS]:
            return unit_factor(unit, "1/Msun")
        return 1 / mass_unit
    bases = {base_of(match["log"]) for match in derivatives if match["log"]}
    if re.search(rf"{_PER_DEX}|per[ -](?:unit )?(?:dex|decade|log ?10|lg)", words):
        bases = bases - {None} | {"log10"}
    elif re.search(r"per[ -](?:unit )?log(?!arithm)", words) or (
        axis == "log10" and not re.search(r"per[ -](?:unit )?(?:ln|e-?fold)", words)
    ):
        bases = bases or {None}
    if len(bases) > 1 or None in bases:  # People write a bare log for both.
        return None
    return 1 / math.log(10) if "log10" in bases else 1.0


def logarithm_of_values(
    path: Path, heading: Heading | None, notes: Sequence[str]
) -> tuple[str | None, Heading | None]:
    """The logarithm that the values are listed as, if any, and the heading without it."""
    words = plain(heading.text) if heading else ""
    found = _LOG_OF_VALUES.match(words)
    inner = words[found.end() :] if found else words
    for pattern, thing in _OTHER_THINGS.items():
        if heading and re.search(pattern, inner):
            raise InputError(f"{path}: {quoted(heading.text)} is {thing}")
    if heading and not found and _LOG_UNIT.match(plain(heading.unit or "")):
        unit = quoted(str(heading.unit))
        raise InputError(f"{path}: for values in {unit}, write a heading such as log10(psi)")
    if heading and found:
        if (base := base_of(found["log"])) is None:
            raise InputError(f"{path}: write log10 or ln for the log in {quoted(heading.text)}")
        inner = inner.removesuffix(")") if inner.count(")") > inner.count("(") else inner
        return base, replace(heading, text=inner)
    for note in notes:
        if heading is None and _LOG_IN_COMMENT.search(plain(note)):
            raise InputError(
                f"{path}: {quoted(note)} speaks of a logarithm of the values: give the table a "
                "header, such as mass,psi or mass,log10(psi)"
            )
    return None, heading
