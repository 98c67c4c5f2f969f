"""Write docs/reference.md from the study's model and the registry of variables."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_origin

from pydantic import BaseModel

from pbhdask.cube.variables import COORDINATES, MERGER_VARIABLES, VARIABLES, Variable
from pbhdask.study.keys import names_for
from pbhdask.study.model import Study

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
# pydantic leaves a bound under its own name where a validator wraps the number.
_SIGNS = {"minimum": "≥", "ge": "≥", "exclusiveMinimum": ">"}
_SIGNS |= {"maximum": "≤", "le": "≤", "exclusiveMaximum": "<", "lt": "<"}


def _table(headings: str, rows: Iterator[list[str]]) -> str:
    names = headings.split(", ")
    lines = [names, ["---"] * len(names), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        return "{" + ", ".join(f"{name} = {part:g}" for name, part in value) + "}"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _bounds(schema: Any) -> Iterator[str]:
    """The limits on numbers, anywhere within a key's JSON schema."""
    if isinstance(schema, dict):
        yield from (f"{sign} {schema[name]:g}" for name, sign in _SIGNS.items() if name in schema)
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from _bounds(part)


def _keys(group: BaseModel, prefix: str = "") -> Iterator[list[str]]:
    schemas = group.model_json_schema()["properties"]
    for name, field in type(group).model_fields.items():
        default = getattr(group, name)
        if isinstance(default, BaseModel) and not prefix:
            yield from _keys(default, f"{name}.")
            continue
        meaning = " ".join((field.description or "").split())
        choices = [f"`{x}`" for x in names_for(prefix + name)]
        is_name = get_origin(field.annotation) is Literal or field.annotation is str
        if is_name and not all(x in meaning for x in choices):
            meaning += f" One of {', '.join(choices)}."
        shown = "unset" if default is None else f"`{_toml(default)}`"
        yield [
            f"`{prefix}{name}`",
            shown,
            ", ".join(dict.fromkeys(_bounds(schemas[name]))),
            meaning,
        ]


def _variables(registry: Mapping[str, Variable], with_dims: bool = False) -> Iterator[list[str]]:
    for name, entry in registry.items():
        meaning = (
            f"{entry.long_name[0].upper()}{entry.long_name[1:].rstrip('.')}. {entry.note}".strip()
        )
        yield [f"`{name}`", *[", ".join(entry.dims)] * with_dims, entry.units, meaning]


def page() -> str:
    parts = [
        "# Reference",
        "`make docs` writes this page from the code.",
        "## Keys of a study",
        _table("Key, Default, Range, Meaning", _keys(Study())),
        "## Coordinates of the cube",
        _table("Coordinate, Units, Meaning", _variables(COORDINATES)),
        "## Variables of the cube",
        _table("Variable, Dimensions, Units, Meaning", _variables(VARIABLES, with_dims=True)),
        "## Individual mergers",
        "`pbhdask.open_mergers(DIR)` has these along the dimension `merger`.",
        _table("Variable, Units, Meaning", _variables(MERGER_VARIABLES)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
