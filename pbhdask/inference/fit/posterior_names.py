"""Which file in a folder holds an event's samples, and which prior its name stands for."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.tables.text import printable

PRIORS = ("euclidean", "comoving")
"""In distance: as d_L^2, or uniform in comoving volume and the source's time."""
# A `cosmo` file was reweighted and still records d_L^2, so only the name tells.
_PRIOR_IN_NAME = {
    "euclidean": re.compile(r"(?<![a-z])nocosmo(?![a-z])"),
    "comoving": re.compile(r"(?<![a-z])(?<!no[-_])cosmo(?![a-z])|combined_pedatarelease"),
}
_EVENT = re.compile(r"(?<![A-Z0-9])[A-Z]{2}\d{6}(_\d{6})?(?!\d)")
# The events of O3 that GWOSC lists by their date alone. May 21 has a second, at 074359.
_FULL_NAMES = {
    name[:8]: name
    for name in ("GW190412_053044", "GW190425_081805", "GW190521_030229", "GW190814_211039")
}
_ENDINGS = (".h5", ".hdf5", ".hdf")
_NAMES_SHOWN = 5


def some_of(names: Sequence[str]) -> str:
    return printable(", ".join(names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)


def named_prior(path: Path) -> str | None:
    name = path.name.lower()
    return next((prior for prior, mark in _PRIOR_IN_NAME.items() if mark.search(name)), None)


def _full_name(name: str) -> str:
    return _FULL_NAMES.get(name.upper(), name.upper())


def _hdf5_files(folder: Path) -> Iterator[Path]:
    """Large files are often linked in from another disk, so links are followed, each once."""
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        seen.add(os.path.realpath(parent))
        folders[:] = sorted(
            x for x in folders if x[0] != "." and os.path.realpath(Path(parent, x)) not in seen
        )
        yield from (
            Path(parent, x) for x in sorted(files) if x[0] != "." and x.lower().endswith(_ENDINGS)
        )


def _one_file(event: str, paths: Sequence[Path], prior: str | None) -> Path:
    # Copies have one name and one size.
    paths = list({(x.name, x.exists() and x.stat().st_size): x for x in paths}.values())
    if set(map(named_prior, paths)) == set(PRIORS):
        # The samples of `cosmo` are a subset of those of `nocosmo`.
        paths = [path for path in paths if named_prior(path) == (prior or "euclidean")]
    if len(paths) > 1:
        raise InputError(
            f"{event} has {len(paths)} files, such as {paths[0]} and {paths[1]}: keep only one"
        )
    return paths[0]


def files_of(
    events: Sequence[str], folder: Path, prior: str | None
) -> tuple[list[Path], list[str]]:
    """The file of each event, and the other events that have files."""
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}: give the folder that has a file for each event")
    files = defaultdict(list)
    for path in _hdf5_files(folder):
        if match := _EVENT.search(path.name.upper()):
            files[_full_name(match[0])].append(path)
    if missing := [event for event in events if _full_name(event) not in files]:
        raise InputError(
            f"{folder} has no .h5 or .hdf5 file named for {len(missing)} of the {len(events)} "
            f"events ({some_of(missing)}), and a lost event would bias the fit: add the files, "
            "or choose the runs that the folder covers with runs= or --runs"
        )
    paths = [_one_file(event, files[_full_name(event)], prior) for event in events]
    return paths, sorted(files.keys() - map(_full_name, events))
