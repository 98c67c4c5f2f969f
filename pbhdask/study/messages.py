"""One line for the first thing that pydantic found wrong with a study."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from pbhdask.study.keys import KEYS, names_for
from pbhdask.tables.text import shortened

_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
_KINDS = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "a path in quotes",
    "model_type": "a table {min, max, count}",
}


def shown(value: Any) -> str:
    """A value much as it is written in TOML."""
    if isinstance(value, list | tuple):
        return shortened(f"[{', '.join(map(shown, value[:20]))}]")
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else repr(value)
    if type(value) is int and abs(value) >= 10_000:
        return shortened(f"{value:_}")
    return shortened(json.dumps(value, default=str, ensure_ascii=False, skipkeys=True))


def _key(failure: Mapping[str, Any]) -> str:
    """The dotted key, without the list positions and union branches of pydantic's location."""
    key = ""
    for part in failure["loc"]:
        if (longer := f"{key}.{part}".lstrip(".")) in KEYS:
            key = longer
    return key


def _demand(failure: Mapping[str, Any]) -> str:
    kind, context, value = failure["type"], failure.get("ctx", {}), failure["input"]
    if kind == "finite_number" or (isinstance(value, float) and value != value):
        return "must be a finite number" if value == value else "must be a number"
    if kind in _BOUNDS:
        (limit,) = context.values()
        return f"must be {_BOUNDS[kind]} {shown(limit)}"
    if kind == "too_short":
        return "needs at least one value"
    if kind == "too_long":
        return f"takes at most {context['max_length']} values"
    return str(context.get("error", failure["msg"]))


def _wrong_kind(key: str, failures: list[Any]) -> str:
    kinds = list(dict.fromkeys(_KINDS[f["type"]] for f in failures if f["type"] in _KINDS))
    if key == "pbh.parameters":
        return "must be a table of numbers, as in {skew = 1}"
    if "a path in quotes" in kinds and names_for(key):
        kinds = []
    if any(isinstance(failure["loc"][-1], int) for failure in failures):
        kinds.insert(kinds.index("a number") + 1, "a list of numbers")
    *others, last = kinds + [shown(name) for name in names_for(key)]
    return f"must be {', '.join(others)} or {last}" if others else f"must be {last}"


def explain(error: ValidationError, given: Mapping[str, Any]) -> str:
    """`given` holds the values by dotted key."""
    failures = error.errors()
    key = _key(failures[0])
    if key not in given:  # A rule between keys, whose message names them.
        return _demand(failures[0])
    failures = [failure for failure in failures if _key(failure) == key]
    value = given[key]
    # A list that lost a bad item is also called too short, and each branch of a union that
    # does not fit complains of the type. Neither is the cause if anything else is.
    causes = [
        failure
        for failure in failures
        if failure["type"] not in (*_KINDS, "literal_error")
        and (failure["type"] != "too_short" or not value)
    ]
    if not causes or key == "pbh.parameters":
        return f"{key} = {shown(value)}: {_wrong_kind(key, failures)}"
    cause = causes[0]
    in_list = isinstance(value, list) and len(value) > 1 and isinstance(cause["loc"][-1], int)
    item = f"{shown(cause['input'])} " if in_list else ""
    return f"{key} = {shown(value)}: {item}{_demand(cause)}"
