"""The dotted keys of a study: how people spell them and their values, and a line for a mistake."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from pbhdask.errors import InputError
from pbhdask.study.model import Group, Study, is_table, registered_names
from pbhdask.tables.text import nearest, quoted, shortened, squashed
from pbhdask.tables.units import labels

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


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _walk(group: type[Group], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, field in group.model_fields.items():
        yield prefix + name, field.annotation
        for part in _parts(field.annotation):
            if get_origin(part) is None and isinstance(part, type) and issubclass(part, Group):
                yield from _walk(part, f"{prefix}{name}.")


KEYS = dict(_walk(Study))
"""The type of every dotted key, sections included."""


def keys_in(section: str) -> list[str]:
    return [key for key in KEYS if key.rpartition(".")[0] == section]


def names_for(key: str) -> list[str]:
    """The names that a key takes, such as those of models."""
    literals = [part for part in _parts(KEYS[key]) if get_origin(part) is Literal]
    return registered_names(key) + [name for literal in literals for name in get_args(literal)]


def _last(key: str) -> str:
    return key.rpartition(".")[2]


def _unknown(section: str, name: str, rest: list[str]) -> InputError:
    given = ".".join(filter(None, [section, name, *rest]))
    here = [_last(key) for key in keys_in(section)]
    if not here:
        return InputError(f"unknown key {quoted(given)}: {section} takes a value, not keys")
    elsewhere = [key for key in KEYS if squashed(_last(key)) == squashed(_last(given))]
    close_here = nearest(name, here)
    close_anywhere = nearest(name, map(_last, KEYS), cutoff=0.7)
    if len(elsewhere) > 1 and (best := nearest(given, elsewhere, cutoff=0.85)):
        meant = [best]
    elif elsewhere:
        meant = elsewhere
    elif best := nearest(given, KEYS, cutoff=0.87):
        meant = [best]
    elif close_here:
        meant = [f"{section}.{close_here}".lstrip(".")]
    elif close_anywhere:
        meant = [key for key in KEYS if _last(key) == close_anywhere]
    elif not section and (best := nearest(given, KEYS, cutoff=0.7)):
        meant = [best]
    else:
        return InputError(
            f"unknown key {quoted(given)}: {section or 'a study'} has {', '.join(here)}"
        )
    return InputError(f"unknown key {quoted(given)}: did you mean {' or '.join(meant)}?")


def _resolve(section: str, spelling: str) -> str:
    names = spelling.split(".")
    for depth, name in enumerate(names):
        known = {squashed(_last(key)): key for key in keys_in(section)}
        if squashed(name) not in known:
            raise _unknown(section, name, names[depth + 1 :])
        section = known[squashed(name)]
    return section


def _plain(key: str, value: Any) -> Any:
    """A value as TOML would give it, and a name in our spelling."""
    label = set(labels(value).values()) - {"", "1", "dimensionless", "Msun"}
    if label or hasattr(value, "unit") or hasattr(getattr(value, "data", None), "unit"):
        raise InputError(f"{key} takes plain numbers, not quantities: masses are in Msun")
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and not is_table(key, value):
        return {squashed(name): name for name in names_for(key)}.get(squashed(value), value)
    return value


def _leaves(tree: Mapping[str, Any], section: str) -> Iterator[tuple[str, Any]]:
    for spelling, value in tree.items():
        key = _resolve(section, str(spelling))
        value = dict(value) if isinstance(value, Group) else value
        if isinstance(value, Mapping) and keys_in(key):
            yield from _leaves(value, key)
        elif "." not in key and keys_in(key):
            raise InputError(f"{key} is a section, with keys such as {keys_in(key)[0]}")
        else:
            yield key, _plain(key, value)


def flatten(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Nested or dotted keys, in any letter case, as our dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in _leaves(tree, ""):
        if key in flat:
            raise InputError(f"{key} is given twice")
        flat[key] = value
    return flat


def by_key(dump: Mapping[str, Any]) -> dict[str, Any]:
    """The values in the sections of a dumped study, unchecked, by `section.key`."""
    sections = {name: keys for name, keys in dump.items() if name != "seed"}
    return {f"{name}.{key}": x for name, keys in sections.items() for key, x in keys.items()}


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        if (parent := key.rpartition(".")[0]) in flat:
            raise InputError(f"{key} cannot be set, because {parent} is given as a list")
        branch = tree
        for name in key.split(".")[:-1]:
            branch = branch.setdefault(name, {})
        branch[_last(key)] = value
    return tree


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
    """One line for the first thing that pydantic found wrong. `given` is by dotted key."""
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
