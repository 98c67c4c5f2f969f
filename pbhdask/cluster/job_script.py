"""A worker job's script, and warnings of a cluster file that will probably not do as meant."""

import ipaddress
import os
import re
import shlex
import socket
import sys
import warnings
from contextlib import suppress

import dask
import psutil
from distributed.comm import get_address_host
from distributed.utils import get_ip_interface

from pbhdask.cluster import tls
from pbhdask.cluster.batch_systems import Job
from pbhdask.cluster.cluster_file import ClusterFile
from pbhdask.cluster.dashboard import LOOPBACK
from pbhdask.cluster.scheduler import calm_settings
from pbhdask.errors import InputError

# numba's cache races on shared file systems. It holds code, so never use a folder of another user.
_NUMBA_CACHE = [
    'export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/pbhdask-numba-`id -u`"',
    'mkdir -p -m 700 "$NUMBA_CACHE_DIR" && [ -O "$NUMBA_CACHE_DIR" ]'
    " || NUMBA_CACHE_DIR=`mktemp -d`",
]
# A lone variable is left out: if it is unset, it is no word at all.
_ONE_WORD = re.compile(r"""(?!\$[\w{}]+$)(\$\([^()]*\)|`[^`]*`|"[^"]*"|'[^']*'|[^\s'"`;&|<>()])+""")
_HTCONDOR_MACRO = re.compile(r"\$(?!\(DOLLAR\))(?=\w*\()")
_NEEDS_OWN_LINE = re.compile(r"[#\n]|<<|\$\$|(?:^|[;&|\\{(]|\b(?:then|do|else|in))\s*$")


def _quote(value: str) -> str:
    if "\n" in value:
        raise InputError(f"a job script cannot hold the line break in {value!r}")
    return shlex.quote(value)


def _folder(value: str) -> str:
    """As typed if the shell reads it as one word, and otherwise with only variables expanded."""
    escaped = re.sub(r'["`\\]|\$(?![\w{])', r"\\\g<0>", re.sub(r"^~(?=/)", "$HOME", value))
    return value if _ONE_WORD.fullmatch(value) else f'"{escaped}"'


def _prologue(file: ClusterFile) -> list[str]:
    export, cache = "export {}={}", _NUMBA_CACHE
    if re.search(r"\bt?csh\b", str(file.job["shebang"])):
        export, cache = "setenv {} {}", ["setenv NUMBA_CACHE_DIR `mktemp -d`"]
    ours = [f"cd {_quote(os.getcwd())} || cd", *cache]
    for key, value in (calm_settings() | file.distributed).items():
        variable = "DASK_" + key.upper().replace(".", "__").replace("-", "_")
        ours.append(export.format(variable, _quote(str(value))))
    theirs = file.job["job-script-prologue"]
    script = "\n".join(filter(None, theirs))
    if file.system.name != "htcondor":
        # Its first comments may be directives, which count only above the first command.
        comments, commands = re.findall(r"((?:[ \t]*(?:#.*)?(?:\n|$))*)((?s:.*))", script)[0]
        return [comments.removesuffix("\n"), *ours, commands]
    if any(map(_NEEDS_OWN_LINE.search, theirs)):
        # HTCondor takes one line, which dask-jobqueue joins with ";". It also expands $$(...).
        script = script.replace("\\", "\\\\").replace("\n", r"\n").replace("$$", r"\0044\0044")
        theirs = [f'eval "$(printf %b {_quote(script)})"']
    return ours + theirs


def make_job(file: ClusterFile, name: str, scheduler: str, tls_files: dict[str, str]) -> Job:
    """The job, to be submitted from the log folder.

    That keeps the folder's path out of the directives, where it could not be quoted. The script
    is written by dask-jobqueue, which quotes nothing, from parts that are quoted here.
    """

    def for_shell(text: str) -> str:
        return _HTCONDOR_MACRO.sub(file.system.dollar, text)

    settings = file.job
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    for role, path in tls_files.items():
        arguments += [f"--tls-{role}", _quote(path)]
    # Anything but a plain file is a command, such as "apptainer exec image.sif python".
    python = str(settings["python"] or sys.executable)
    scratch = settings["local-directory"]
    ours = {
        "python": for_shell(_quote(python) if os.path.isfile(python) else python),
        "local-directory": None if scratch is None else for_shell(_folder(str(scratch))),
        "log-directory": ".",
        "job-script-prologue": list(map(for_shell, _prologue(file))),
        "worker-extra-args": list(map(for_shell, arguments + settings["worker-extra-args"])),
    }
    # Our own warning of an old key names its file.
    quiet = warnings.catch_warnings(action="ignore", category=FutureWarning)
    with dask.config.set({"jobqueue.pbhdask": settings | ours}), quiet:
        try:
            job = file.system.job_class(
                _quote(scheduler),
                name=name,
                config_name="pbhdask",
                protocol="tls" if tls_files else None,
            )
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"cluster file {file.path}: dask-jobqueue refuses {error}") from error
    # Slurm takes one kind of request for memory.
    if re.search(r"(?m)^#SBATCH[^#\n]*--mem-per-[cg]pu", job.job_script().split("\ncd ")[0]):
        job.job_header = re.sub(r"(?m)^#SBATCH --mem[= ]\S*$\n?", "", job.job_header)
    return job


def sample_script(file: ClusterFile) -> str:
    """With placeholders for what only a run knows."""
    with dask.config.set(file.distributed):
        tls_files = tls.planned_worker_files()
    address = f"{'tls' if tls_files else 'tcp'}://SCHEDULER:PORT"
    return str(make_job(file, "job1", address, tls_files).job_script())


def scheduler_host(file: ClusterFile) -> str:
    """Given no host, Dask would listen everywhere and probe an outside address for its own."""
    options = file.scheduler_options
    if "interface" not in options:
        return str(options.get("host", socket.gethostname()))
    try:
        return get_ip_interface(options["interface"])
    except ValueError as error:
        raise InputError(f"cluster file {file.path}: {error}") from error


def warn_of_doubts(file: ClusterFile) -> None:
    for doubt in filter(None, (*file.doubts, _missing_request(file), _unreachable_scheduler(file))):
        warnings.warn(f"cluster file {file.path}: {doubt}", stacklevel=1)


def _missing_request(file: ClusterFile) -> str | None:
    directives = make_job(file, "trial", "tcp://SCHEDULER:PORT", {}).job_script().split("\ncd ")[0]
    missing = []
    if file.job["cores"] > 1 and not re.search(file.system.cores_request, directives):
        missing.append("cores")
    if not re.search(file.system.memory_request, directives):
        missing.append("memory")
    if not missing:
        return None
    return (
        f"its jobs ask {file.system.name} for no {' and no '.join(missing)}, so the "
        f"{file.job['processes']} worker(s) of each get only the queue's default. "
        f"deploy/{file.system.name}.yaml shows how to ask"
    )


def _is_private_to_node(address: str) -> bool:
    parsed = ipaddress.ip_address(address)
    return parsed.is_loopback or parsed.is_link_local


def _unreachable_scheduler(file: ClusterFile) -> str | None:
    # What cannot be resolved is left to the run: a plan may be made on another machine.
    with suppress(OSError, ValueError):
        contact = file.scheduler_options.get("contact_address")
        host = get_address_host(str(contact)) if contact else scheduler_host(file)
        address = socket.gethostbyname(host)
        if _is_private_to_node(address):
            others = [
                name
                for name, entries in psutil.net_if_addrs().items()
                for entry in entries
                if entry.family == socket.AF_INET and not _is_private_to_node(entry.address)
            ]
            return (
                f"the scheduler's address is {address}, which other nodes cannot reach. Name a "
                "network as `interface` under scheduler-options"
                + (f": this machine has {', '.join(others)}" if others else "")
            )
    return None
