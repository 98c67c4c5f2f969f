"""Read and check a cluster file, which follows dask-jobqueue's YAML convention."""

import logging
import os
import re
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes, parse_timedelta

from pbhdask.cluster.batch_systems import SYSTEMS, BatchSystem
from pbhdask.cluster.dashboard import Dashboard, require_local_host
from pbhdask.cluster.preflight import LEAST_MEMORY
from pbhdask.errors import InputError
from pbhdask.tables.text import UNDECODED, nearest, open_text, reading

_MAX_CHARACTERS = 100_000
_SCHEDULER_OPTIONS = (
    *("host", "interface", "port", "contact-address", "dashboard-address"),
    *("allowed-failures", "idle-timeout", "worker-ttl"),
)
_RENAMED = {
    "extra": "worker-extra-args",
    "env-extra": "job-script-prologue",
    "job-extra": "job-extra-directives",
    "header-skip": "job-directives-skip",
}
_NEED_TYPES = ("distributed", "scheduler-options", "use-stdin")
_COUNTS = ("cores", "processes", "job-cpu", "ncpus", "mem", "port", "allowed_failures")
_UNSET_IF_FALSE = ("interface", "job-extra-directives", "job-script-prologue", *_COUNTS)
# These go unquoted into directives, which each batch system splits by rules of its own.
_WORDS = ("name", "queue", "account", "project", "walltime", "job-mem")
_CONDOR_MACRO = re.compile(r"\$[A-Z]\w*\([^()]*\)|\$\((?i:cluster|process|clusterid|procid)\)")
_TIME = re.compile(r"[\d.]+ ?(?:ms|s|m|h|seconds?|minutes?|hours?)")


@dataclass(frozen=True)
class ClusterFile:
    path: Path
    system: BatchSystem
    job: dict[str, Any]
    """The batch system's section, over the user's own Dask configuration and its defaults."""
    scheduler_options: dict[str, Any]
    distributed: dict[str, Any]
    """The `distributed:` section, by dotted key."""
    doubts: list[str]


class _Loader(yaml.SafeLoader):
    """Keeps text as typed, where YAML would read 1.10 as 1.1 and 1:30:00 as 5400."""

    def __init__(self, text: str, doubts: list[str]) -> None:
        super().__init__(text)
        self._doubts, self._is_text = doubts, True
        self._seen: set[tuple[yaml.Node, str]] = set()

    def compose_node(self, parent: Any, index: Any) -> Any:
        was_text = self._is_text
        if isinstance(index, yaml.ScalarNode):  # It is the key of this node.
            key, line = _spelling(index.value), index.start_mark.line + 1
            if (parent, key) in self._seen:
                self._doubts.append(f"line {line}: {index.value} is given twice; the last counts")
            self._seen.add((parent, key))
            self._is_text = key.endswith("environ") or (was_text and key not in _NEED_TYPES)
        node: Any = super().compose_node(parent, index)
        if self._is_text and node.tag.endswith((":int", ":float", ":bool", ":timestamp", ":value")):
            node.tag = self.DEFAULT_SCALAR_TAG
        self._is_text = was_text
        return node


def read_cluster_file(path: str | os.PathLike) -> ClusterFile:
    path = Path(path).expanduser()
    with open_text(path) as file, reading(path):
        text = file.read(_MAX_CHARACTERS + 1)
    doubts: list[str] = []
    try:
        return _interpret(path, _parse(text, doubts), doubts)
    except (InputError, RecursionError, TypeError) as error:
        hints = [doubt for doubt in doubts if doubt.endswith("?")]  # A typo may be the cause.
        raise InputError("; ".join([f"cluster file {path}: {error}", *hints])) from None


def _parse(text: str, doubts: list[str]) -> Any:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"it is longer than {_MAX_CHARACTERS:,} characters")
    text = text.rstrip("\x1a\0").replace("\N{NO-BREAK SPACE}", " ")
    for number, line in enumerate(text.splitlines(), start=1):
        if UNDECODED in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(f"line {number} is not UTF-8 text; save the file as UTF-8")
    try:
        return _Loader(text, doubts).get_single_data()
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}" if error.problem_mark else "it"
        raise InputError(f"{where} is not valid YAML: {error.problem}") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"it is not valid YAML: {str(error).splitlines()[0]}") from error


def _spelling(key: object) -> str:
    return str(key).lower().replace("_", "-")


def _section(given: Any, known: Iterable[str], where: str, doubts: list[str]) -> dict[str, Any]:
    """The known keys of `given`, under their known spellings."""
    if given and not isinstance(given, dict):
        raise InputError(f"{where} must hold `key: value` lines, not {given!r:.60}")
    spellings, section = {_spelling(key): key for key in known}, {}
    for key, value in (given or {}).items():
        if _spelling(key) in spellings:
            section[spellings[_spelling(key)]] = value
        else:
            close = nearest(str(key), spellings, cutoff=0.7)
            hint = f"; did you mean {close}?" if close else ""
            doubts.append(f"the key {key!r} in {where} is ignored{hint}")
    return section


def _configured(where: str, known: dict, given: dict) -> tuple[dict[str, Any], dict[str, str]]:
    """A section of Dask's configuration as it was typed, and the name of each key in messages."""
    live = _section(dask.config.get(where), known, where, [])
    values, names = dict(live), {key: key for key in known}
    for source, guessed in dask.config.collect_yaml(dask.config.paths, return_paths=True):
        typed = _Loader(source.read_text(), []).get_single_data()
        for key, value in live.items():
            # Otherwise another source, or Python code, has set it.
            is_source = dask.config.get(f"{where}.{key}", ..., guessed) == value
            if is_source and (key not in given or (value and isinstance(value, dict))):
                values[key] = dask.config.get(f"{where}.{key}", config=typed)
                names[key] = f"{key} here or in {source}" if key in given else f"{key} in {source}"
    for key, value in live.items():
        text = os.environ.get(f"DASK_{where}.{key}".upper().replace(".", "__").replace("-", "_"))
        is_guess = not isinstance(value, list | dict | None) and key not in _NEED_TYPES
        if text and is_guess and dask.config.interpret_value(text) == value:
            values[key] = text
    return values, names


def _interpret(path: Path, document: Any, doubts: list[str]) -> ClusterFile:
    defaults = dask.config.merge(*dask.config.defaults)
    top = _section(document, ("jobqueue", "distributed"), "the top level", doubts)
    sections = _section(top.get("jobqueue"), SYSTEMS, "jobqueue", doubts)
    if not sections:
        raise InputError(f"jobqueue names none of {', '.join(SYSTEMS)}")
    name = max(sections, key=lambda name: _fitness(name, sections[name]))
    if len(sections) > 1:
        doubts.append(f"jobqueue names {' and '.join(sections)}, of which {name} is used")
    where = f"jobqueue.{name}"
    known = {"header-skip": None, "project": None} | defaults["jobqueue"][name]
    given = _section(sections[name], known, where, doubts)
    ambient, names = _configured(where, known, given)
    job = dask.config.merge(known, ambient, given)
    for old, new in (_RENAMED | {"project": "account"}).items():
        if new in job and job[old] is not None:
            doubts.append(f"{names[old]} is the old name of {new}, and counts if that is empty")
            if old in _RENAMED and not job[new]:  # We add to these, so they would not be empty.
                job[new], names[new] = job[old], names[old]
    job = {key: _form(key, job[key], known[key], names[key], doubts) for key in job}
    _check_resources(job, names, doubts)
    if name == "htcondor" and (macro := _CONDOR_MACRO.search(str(job["job-script-prologue"]))):
        doubts.append(f"{macro[0]} reaches the shell as text: only directives expand macros")
    options = _scheduler_options(job, given, names["scheduler-options"], doubts)
    settings = _flatten(top.get("distributed"), defaults["distributed"], "distributed", doubts)
    return ClusterFile(path, SYSTEMS[name], job, options, settings, doubts)


def _fitness(name: str, section: Any) -> tuple[bool, ...]:
    """A site's file may keep a section for every batch system, most of them unfilled."""
    needed = ("cores", "memory")
    own = _section(isinstance(section, dict) and section, needed, name, [])
    is_filled = all(own.get(key) or dask.config.get(f"jobqueue.{name}.{key}") for key in needed)
    is_here = shutil.which(SYSTEMS[name].job_class.submit_command) is not None
    return is_filled, is_here, name == "slurm", (name == "sge") == ("SGE_ROOT" in os.environ)


def _form(key: str, value: Any, default: Any, name: str, doubts: list[str]) -> Any:
    """`value` in the form of its default."""
    if key in _UNSET_IF_FALSE and str(value).lower() in ("false", ""):
        value = None
    if isinstance(default, list):
        items = value if isinstance(value, list | tuple | dict) else [value or None]
        if any(isinstance(item, dict | list) for item in items):
            raise InputError(f'{name} must be a list of texts, such as ["..."], not {value!r}')
        return [str(item) for item in items if item is not None]
    if value is None or key in _RENAMED:
        return default if key in ("shebang", "worker-command", "job-extra-directives") else None
    if key in _COUNTS:
        least = int(key in ("cores", "processes"))
        if not (_takes(float, value) and float(value).is_integer() and float(value) >= least):
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
        return int(float(value))
    if value and isinstance(value, list | dict | set) != isinstance(default, dict):
        form = "`key: value` lines" if isinstance(default, dict) else "one value"
        raise InputError(f"{name} must be {form}, not {value!r}")
    if key == "shebang" and re.search(r"\bfish\b", str(value)):
        raise InputError(f"{name} must name a POSIX shell such as bash, or csh, not {value!r}")
    if key in _WORDS and not re.fullmatch(r"\S+", str(value)):
        doubts.append(f"{name} is {value!r}, which the batch system may not read as one word")
    if key == "log-directory":
        doubts.append(f"{name} is ignored, since job logs go to the run's folder")
    return value


def _check_resources(job: dict[str, Any], names: dict[str, str], doubts: list[str]) -> None:
    for key in ("cores", "memory", "disk"):
        if key in job and job[key] is None:
            raise InputError(f"{key} is missing: say how much each job asks for")
    for key in ("memory", "disk", "death-timeout"):
        parse, example = (parse_timedelta, "60") if key == "death-timeout" else (parse_bytes, "8GB")
        if job.get(key) is not None:
            job[key] = str(job[key]).replace(" ", "")  # A time goes unquoted.
            if not _takes(parse, job[key]):
                raise InputError(f"{names[key]} must be an amount like {example}, not {job[key]!r}")
    cores, room = job["cores"], parse_bytes(job["memory"]) // LEAST_MEMORY
    each = job["processes"] = job["processes"] or (cores if cores <= room else max(1, room // 2))
    if each > cores:
        doubts.append(f"{each} {names['processes']} do not fit on {cores} {names['cores']}")
    if each > room:
        raise InputError(
            f"{names['memory']} is for the whole job, and {job['memory']} leaves less than "
            f"{LEAST_MEMORY >> 20}MiB for each of its {each} workers"
        )


def _scheduler_options(job: dict, own: dict, where: str, doubts: list[str]) -> dict[str, Any]:
    given = _section(job["scheduler-options"], _SCHEDULER_OPTIONS, where, doubts)
    options = {k.replace("-", "_"): value for k, value in given.items() if value not in (None, "")}
    try:
        require_local_host(Dashboard.parse(options.get("dashboard_address")).host, "dashboard")
    except InputError as error:
        doubts.append(f"{where}: {error}, so the default is used")
        options.pop("dashboard_address", None)
    if "host" in options and "interface" in options:
        inherited = {"host", "interface"} - set(map(_spelling, own.get("scheduler-options") or ()))
        if len(inherited) != 1:
            raise InputError(f"{where} takes host or interface, not both")
        del options[inherited.pop()]
    if address := re.fullmatch(r"(?:\w+://)?([^:]*)(?::(\d+))?", str(options.get("host", "::"))):
        del options["host"]
        options |= {key: x for key, x in zip(("host", "port"), address.groups(), strict=True) if x}
    options = {key: _form(key, options[key], None, f"{where}: {key}", doubts) for key in options}
    if options.get("port", 0) > 65535:
        raise InputError(f"{where}: port must be from 0 to 65535, not {options['port']}")
    if job["interface"] and "host" not in options:
        options.setdefault("interface", job["interface"])
    return options


def _flatten(given: Any, defaults: dict[str, Any], where: str, doubts: list[str]) -> dict[str, Any]:
    """Dask reads some of these only once a run is under way, or on the workers."""
    settings: dict[str, Any] = {}
    for key, value in _section(given, defaults, where, doubts).items():
        default, name = defaults[key], f"{where}.{key}"
        if isinstance(default, int | float) and isinstance(value, str):  # As through an anchor.
            value = dask.config.interpret_value(value)
        if value is None and (isinstance(default, list) or where.endswith("timeouts")):
            continue
        if isinstance(default, dict) and default and not key.endswith(("environ", "durations")):
            settings |= _flatten(value, default, name, doubts)
        elif key == "require-encryption" and not isinstance(value, bool | None):
            raise InputError(f"{name} must be true or false, not {value!r}")
        elif _TIME.fullmatch(str(default)) and not _takes(parse_timedelta, value):
            raise InputError(f"{name} must be a time such as {default}, not {value!r}")
        elif key == "log-format" and not _takes(logging.Formatter, value):
            doubts.append(f"{name} is not valid, and is ignored")
        else:
            settings[name] = value
    return settings


def _takes(parse: Callable[..., object], value: Any) -> bool:
    try:
        parse(value)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        return False
    return True
