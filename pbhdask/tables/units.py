"""Units as people spell them, brought to a form that astropy parses."""

import math
import re
import warnings
from functools import lru_cache
from typing import Any

# Astropy would refuse MSUN and read Pc as a prefix. Case still tells mHz from MHz, and m from M.
_SPELLINGS = {
    "Msun": "m ?(?:sun|sol|solar)|sol(?:ar)?[ -]?mass(?:es)?|mass of the sun",
    "Mearth": "m ?earth|earth[ -]?mass(?:es)?",
    "Mjup": "m ?jup(?:iter)?|jupiter[ -]?mass(?:es)?",
    "Rsun": "r ?(?:sun|sol)|solrad|solar radi(?:us|i)",
    "pc": "pc|parsecs?",
    "mpc": "milliparsec",
    "Mpc": "megaparsec",
    "m": "meters?|metres?",
    "g": "g|grams?",
    "kg": "kg|kilograms?",
    "Hz": "hz|hertz",
    "yr": "y(?:ea)?rs?",
    "day": "days?",
    "s": "s|sec(?:ond)?s?",
} | {unit: unit for unit in ("AU", "kpc", "km", "cm", "kHz")}
_MARKUP = [
    (r"\\?odot|[\u2609\u2299]", "sun"),
    (r"\\?oplus|\u2295", "earth"),
    (r"\\(?:rm|mathrm|text)|[${}]", ""),
    (r"(?:\\,|[\\\s_~])+", " "),
    (r"\*\*", "^"),
    (r"\u2212", "-"),
    (r"(?<=\d) ?(?:[x*\u00d7]|times) ?10(?:\^|(?=[-+]\d))", "e"),
    (r"(?:sqrt|\u221a|\brt|root) ?(?:\( ?(k?hz) ?\)|(k?hz))", r"\1\2^(1/2)"),
    (r"(?<=\^)(-?1/2|-?\d*\.\d+)", r"(\1)"),
]
_WORD = (
    rf"(?-i:(?!S\b))(?:{'|'.join(_SPELLINGS.values())}|[a-z]+hertz|mhz|mpc|tonnes?"
    r"|rad(?:ians?)?|minute|hour|week|month|century"
    r"|(?-i:[nu\u00b5\u03bcmkMGTP]?(?:Hz|g|pc|yr|eV)|m))(?![a-z])"
)
_POWER = r"(?:\^?\(-?[\d./]+\)|\^?-?\d+(?:\.\d+)?|[\u207b\u00b9\u00b2\u00b3]+)?"
UNIT = (
    r"(?:(?:10\^-?\d+|\d+(?:\.\d*)?(?:e[-+]?\d+)?)[ *]?)?(?:/ ?|per |h\^?-1 )?"
    rf"{_WORD}{_POWER}(?:(?: ?[/*] ?[a-z]+| {_WORD}){_POWER})*"
)
"""Spots a unit in free text, where astropy would take `a` for a year and `dm` for a length."""
LONGEST_TEXT = 500


def labels(values: Any) -> dict[str, str]:
    """The attributes that name a unit, as xarray, pandas and HDF5 keep them."""
    found = {}
    for key, label in getattr(values, "attrs", {}).items():
        if str(key).lower() in ("unit", "units"):
            label = label.get(getattr(values, "name", None)) if isinstance(label, dict) else label
            found[key] = label.decode("latin-1") if isinstance(label, bytes) else str(label or "")
    return found


def without_markup(text: str) -> str:
    text = text[:LONGEST_TEXT]
    for pattern, replacement in _MARKUP:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return text.strip()


def spelled(text: str) -> str:
    text = re.sub(r"(?i)\bper ", "/", without_markup(text))
    text = re.sub(r"(?i)strain(?:\^?2|\u00b2)?", "", text).strip()
    for unit, spellings in _SPELLINGS.items():
        text = re.sub(rf"(?i)(?<![^\W\d])(?:{spellings})(?![a-z])", unit, text)
    return re.sub("^/", "1/", text)


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Any:
    """Astropy's unit, or None for an unknown or a logarithmic one."""
    from astropy.units import Unit, UnitBase

    try:
        with warnings.catch_warnings(action="ignore"):
            unit = Unit(spelled(text))
    except (ValueError, TypeError, ArithmeticError):
        return None
    return unit if isinstance(unit, UnitBase) and 0 < unit.scale.real < math.inf else None


def unit_factor(text: str, *wanted: str) -> float | None:
    """One such unit in the first of `wanted` that it can be converted to."""
    if spelled(text) == wanted[0]:  # Spares most tables the import of astropy.
        return 1.0
    unit = parse_unit(text)
    fitting = (other for other in wanted if unit is not None and unit.is_equivalent(other))
    return next((float(unit.to(other)) for other in fitting), None)
