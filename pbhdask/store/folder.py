"""A run's folder: whose it is, who may write it, and whether it is whole."""

import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from pbhdask.errors import InputError, RunError
from pbhdask.store.lock import LOCK, holding
from pbhdask.store.sealed import (
    FORMAT_VERSION,
    PARTIAL,
    check_format,
    content_of,
    load_json,
    save_json,
    write_atomically,
    writing_to,
)

RECORD, MANIFEST, PROGRESS = "study.json", "manifest.json", "progress.json"
CUBE, MERGERS = "rates.zarr", "mergers.zarr"
# Strays: what operating systems and notebooks leave in any folder, and is nobody's data.
_STRAYS = {".ds_store", "thumbs.db", "desktop.ini", ".directory", ".ipynb_checkpoints", "@eadir"}
# AppleDouble files, and what NFS and FUSE keep of a file that was deleted while open.
_STRAY_PREFIXES = ("._", ".nfs", ".fuse_hidden")


def is_stray(path: Path, folder: Path) -> bool:
    """Whether a path within a folder is a stray, or lies in one."""
    parts = path.relative_to(folder).parts
    return any(part.lower() in _STRAYS or part.startswith(_STRAY_PREFIXES) for part in parts)


def checksum(path: Path) -> int | None:
    content = content_of(path)
    return None if content is None else zlib.crc32(content)


@dataclass(frozen=True)
class RunFolder:
    path: Path

    def _load(self, name: str) -> dict[str, Any] | None:
        content = load_json(self.path / name)
        if content is not None:
            check_format(content.get("format_version"), self.path)
        return content

    def _save(self, name: str, content: Mapping[str, Any]) -> None:
        save_json(self.path / name, {"format_version": FORMAT_VERSION, **content})

    @property
    def holds_run(self) -> bool:
        is_marked = os.path.isfile(self.path / LOCK) or any(map(self._load, (RECORD, PROGRESS)))
        return is_marked or any(self.path.glob("tallies/alone-*/*.npz"))

    def require_run(self) -> None:
        if not self.holds_run:
            cause = "holds no pbhdask run" if os.path.exists(self.path) else "does not exist"
            raise InputError(f"{self.path} {cause}")

    def record(self) -> dict[str, Any] | None:
        return self._load(RECORD)

    def refuse_foreign(self) -> None:
        """Refuse a path that holds anything but a run."""
        if not os.path.lexists(self.path):
            return
        if not self.path.is_dir():
            raise InputError(f"{self.path} exists and is not a folder: choose another")
        if not os.access(self.path, os.R_OK | os.X_OK):
            raise InputError(f"cannot read {self.path}: permission denied")
        if not self.holds_run and not all(is_stray(x, self.path) for x in self.path.iterdir()):
            raise InputError(f"{self.path} holds something other than a run: choose another folder")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder, and keep any other run out of it.

        A cluster file may be refused after `begin`. A finished run then stays finished.
        """
        with holding(self.path):
            own = [self.path / name for name in (RECORD, PROGRESS, MANIFEST)]
            layouts = [self.path.glob(f"population/{depth}/zarr.json") for depth in ("*", "*/*")]
            before = {path: content_of(path) for path in chain(*layouts, own)}
            try:
                yield
            except InputError:
                for path, content in before.items():
                    if content is None:
                        path.unlink(missing_ok=True)
                    else:
                        write_atomically(path, content)
                raise

    def begin(self, record: Mapping[str, Any]) -> None:
        """Mark the run unfinished, and clear what a killed one left half written."""
        with writing_to(self.path):
            for name in (CUBE, MERGERS):
                shutil.rmtree(self.path / f"{name}{PARTIAL}", ignore_errors=True)
            for part in ("", "logs/", "population/**/", "tallies/**/"):
                for leftover in self.path.glob(f"{part}*{'[0-9a-f]' * 32}{PARTIAL}"):
                    leftover.unlink(missing_ok=True)
            # In this order, so that a full disk leaves a finished run as it is.
            self._save(RECORD, record)
            for name in (MANIFEST, PROGRESS):
                (self.path / name).unlink(missing_ok=True)

    def expect(self, files: Iterable[Path]) -> None:
        """Note the tallies that the run needs so far, for `status`."""
        self._save(PROGRESS, {"files": [self._name(path) for path in files]})

    def expected(self) -> list[Path] | None:
        progress = self._load(PROGRESS)
        return None if progress is None else [self.path / name for name in progress["files"]]

    def _name(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix()

    def finish(self, checksums: Mapping[Path, int | None]) -> None:
        """Write the checksum of every file that the result is or rests on. This comes last."""
        every = {self.path / RECORD: checksum(self.path / RECORD), **checksums}
        self._save(MANIFEST, {"crc32": {self._name(path): crc for path, crc in every.items()}})

    def damaged(self, within: str = "") -> list[Path] | None:
        """Files under a part that no longer match the manifest; None without a whole manifest."""
        manifest = self._load(MANIFEST)
        if manifest is None:
            return None
        return [
            self.path / name
            for name, expected in manifest["crc32"].items()
            if name.startswith(within)
            and not is_stray(self.path / name, self.path)  # Older manifests may list some.
            and (checksum(self.path / name) != expected or expected is None)
        ]

    def require_finished(self) -> None:
        self.require_run()
        if self._load(MANIFEST) is None:
            raise RunError(
                f"the run is not finished, or {self.path / MANIFEST} is damaged: "
                "see `pbhdask status`, and run the same command again"
            )

    def population(self, pbh_mass: float | None, f_pbh: float | None = None) -> dict[str, Any]:
        """The record's entry for one population. What is None must have one value in the run."""
        self.require_whole(RECORD)
        entries = (self.record() or {})["populations"]
        for key, wanted, name in (("pbh_mass", pbh_mass, "PBH mass"), ("f_pbh", f_pbh, "f_pbh")):
            values = sorted({entry[key] for entry in entries})
            entries = [entry for entry in entries if wanted in (None, entry[key])]
            if len({entry[key] for entry in entries}) != 1:
                raise InputError(f"choose one {name} of {', '.join(f'{x:g}' for x in values)}")
        return entries[0]

    def require_whole(self, within: str = "") -> None:
        self.require_finished()
        damaged = self.damaged(within)
        if damaged:
            more = f" (and {len(damaged) - 1} more)" if len(damaged) > 1 else ""
            raise RunError(
                f"{damaged[0]}{more} is missing or damaged: run the same command again to redo it"
            )
