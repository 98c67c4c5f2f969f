"""A checked study from a preset, a TOML file, a mapping and overrides."""

import math
import os
import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from pydantic import ValidationError

from pbhdask.errors import InputError
from pbhdask.paths import user_path
from pbhdask.shipped import shipped_folder
from pbhdask.study.keys import explain, flatten, nest, shown
from pbhdask.study.model import FAMILY_KEYS, Study
from pbhdask.tables.text import UNDECODED, nearest, open_text, quoted, reading

StudyLike = str | os.PathLike[str] | Study | Mapping[str, object]
MAX_STUDY_CHARACTERS = 1_000_000
# tomllib takes memory as the square of a dotted key's length.
_MOST_KEY_PARTS = 100
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_LONG_KEY = re.compile(rf"(?<![\w\\-])(?:{_KEY_PART}){{{_MOST_KEY_PARTS}}}")
_PATH_KEYS = ("pbh.table", "population.source")
_SHAPE_KEYS = FAMILY_KEYS | {f"table_{key}": "table" for key in ("weighting", "axis", "column")}
_STORED_DEFAULTS = [("pbh.table_weighting", "mass")]
"""Studies stored by release 1 spell these out, whether or not they have an effect."""
_LOADED: WeakValueDictionary[int, Study] = WeakValueDictionary()
"""The studies that have had their warnings, by id. One that a user builds has had none."""
_TOML_HINTS = {
    r"[\u201c\u201d\u2018\u2019]": "use straight quotes",
    r"\xa0": "it holds a no-break space",
    UNDECODED: "save the file as UTF-8",
    r'"[^"]*\\': "write a path with / or in single quotes",
    r"=\s*(True|TRUE|False|FALSE)\b": "write true and false in lower case",
    r"=\s*[-+]?\d+,\d": "write a decimal point, and a list in [brackets]",
    r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))": "a decimal point needs a digit on each side",
    r"\d[dD][-+]?\d": "write an exponent with e",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "put a name or a path in quotes",
    r"^\s*(;|//|%)": "start a comment with #",
}


def preset_names() -> list[str]:
    """The studies that come with the package."""
    folder = shipped_folder("graphs")
    files = folder.rglob("*.toml")
    return sorted(file.relative_to(folder).with_suffix("").as_posix() for file in files)


def _find(study: str | os.PathLike) -> Path:
    """A preset's name wins over a file of that name, which `./name` or a Path reaches."""
    path, presets = user_path(study, "the study"), preset_names()
    name = os.fspath(study)
    if name.lower() in presets and (isinstance(study, str) or not os.path.isfile(path)):
        return shipped_folder("graphs") / f"{name.lower()}.toml"
    if name and os.path.exists(path):
        return path
    close = nearest(name.removesuffix(".toml"), presets, cutoff=0.7)
    if close:
        advice = f"did you mean the preset {close}?"
    else:
        advice = f"the presets are {', '.join(presets)}"
    raise InputError(f"the study {name!r} does not exist as a file or a preset: {advice}")


def _read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as file, reading(path):
        text = file.read(MAX_STUDY_CHARACTERS + 1)
    if len(text) > MAX_STUDY_CHARACTERS:
        raise InputError(f"{path} is too long for a study: over {MAX_STUDY_CHARACTERS} characters")
    text = text.rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{path} is empty: for the defaults, use the preset paper")
    if _LONG_KEY.search(text):
        raise InputError(f"{path} has a key of over {_MOST_KEY_PARTS} parts, and no key has over 3")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        found = re.match(r"line (\d+)", place)
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1]
        code = line.partition("#")[0]
        hints = (hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, code))
        raise InputError(
            f"{path}, line {number}: {quoted(line.strip())} is not TOML: "
            f"{next(hints, cause[:1].lower() + cause[1:])}"
        ) from None


def _settings(tree: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Values by dotted key, with paths made absolute from this folder."""
    flat = flatten(tree)
    for key in _PATH_KEYS:
        if not isinstance(name := flat.get(key), str):
            continue
        if UNDECODED in name:
            raise InputError(f"{key} = {shown(name)} is in a legacy code page: save it as UTF-8")
        if not name.strip() or not name.isprintable():
            raise InputError(f"{key} = {shown(name)} is not a path: write one with /, not \\")
        flat[key] = os.path.realpath(folder / user_path(name, key))
    return flat


def _base_settings(study: StudyLike) -> dict[str, Any]:
    if isinstance(study, Study | Mapping):
        return _settings(dict(study), Path())
    if not isinstance(study, str | os.PathLike):
        raise InputError(
            f"a study is a preset's name, a path, a mapping or a Study, not {type(study).__name__}"
        )
    path = _find(study)
    tree = _read_toml(path)
    try:
        return _settings(tree, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _idle_keys(study: Study) -> Iterator[tuple[str, str]]:
    """Each key that the others leave without effect, and the reason."""
    shape = study.pbh.mass_function
    with_shape = f"pbh.mass_function = {shown(shape)}"
    yield from ((f"pbh.{key}", with_shape) for key, owner in _SHAPE_KEYS.items() if owner != shape)
    if study.population.source is not None:
        yield "population.size", "population.source"
    elif study.population.target_error is not None:
        yield "population.size", "population.target_error"
    if study.encounters.model == "kicks":
        idle = ["encounters.growth", "encounters.ionize"]
        idle += ["population.horizon"] if study.population.horizon < math.inf else []
        yield from ((key, 'encounters.model = "kicks"') for key in idle)
    elif not study.encounters.enabled:
        yield "encounters.growth", "encounters.enabled = false"
        yield "encounters.ionize", "encounters.enabled = false"


def _idle_warnings(study: Study) -> Iterator[str]:
    defaults = Study()
    for key, reason in _idle_keys(study):
        value = attrgetter(key)(study)
        if value != attrgetter(key)(defaults) and (key, value) not in _STORED_DEFAULTS:
            yield f"{key} = {shown(value)} has no effect with {reason}"


def load_study(study: StudyLike = "paper", overrides: Mapping[str, object] | None = None) -> Study:
    """Read and check a study, and warn of any key that has no effect.

    Paths in a file are relative to that file, and all others to the working folder.

    Parameters
    ----------
    study : str, path, mapping or Study
        A preset's name, a TOML file, the keys of such a file as a mapping, or a `Study`.
    overrides : mapping, optional
        Values that replace the study's, by dotted key, as in `{"population.size": 1e5}`.

    Returns
    -------
    Study
        Every key, with the paper's value wherever none was given.

    Raises
    ------
    InputError
        For the first thing that is wrong.
    """
    given = _base_settings(study)
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides must be a mapping of keys, not {type(overrides).__name__}")
    changes = _settings(overrides or {}, Path())
    given = {key: value for key, value in given.items() if key.rpartition(".")[0] not in changes}
    given |= changes
    try:
        loaded = Study.model_validate(nest(given))
    except ValidationError as error:
        raise InputError(explain(error, given)) from None
    for key in _PATH_KEYS:
        if (path := given.get(key)) is not None and not os.path.exists(path):
            raise InputError(f"{key}: {path} does not exist")
    told = list(_idle_warnings(study)) if isinstance(study, Study) and id(study) in _LOADED else []
    for message in _idle_warnings(loaded):
        if message not in told:
            warnings.warn(message, stacklevel=1)  # From here, so that a loop of runs warns once.
    _LOADED[id(loaded)] = loaded
    return loaded


def _setting_value(key: str, text: str) -> Any:
    with suppress(ValueError, RecursionError):
        if not _LONG_KEY.search(text) and len(parsed := tomllib.loads(f"value = {text}")) == 1:
            return parsed["value"]
    if text.startswith(tuple("[{\"'")):
        raise InputError(f"--set {key}: {quoted(text)} is not a TOML value")
    with suppress(ValueError):  # .5 and 5. are not TOML, but are surely not meant as words.
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from `KEY=VALUE` texts. VALUE is TOML, a bare word is a string, the last wins."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(
                f"--set takes KEY=VALUE, as in population.size=1e5, not {quoted(setting)}"
            )
        overrides[key] = _setting_value(key, text)
    return overrides
