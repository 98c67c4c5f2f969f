"""Files for the user, which replace nothing unasked and appear only once all are whole."""

import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from pbhdask.errors import InputError
from pbhdask.paths import user_path
from pbhdask.signals import exit_on_termination

_DRAFTS: ContextVar[dict[Path, Path | None]] = ContextVar("drafts")
"""The set that is being written: the draft of each file, or None for one that is to go."""


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder: give the name of a file")
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path} exists: to replace it, pass --overwrite (in Python, overwrite=True)"
            )
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path} is not an ordinary file")


def output_folder(out: object, names: Iterable[str], overwrite: bool) -> Path:
    """The folder of --out, once it is clear that these files may go there."""
    folder = user_path(out, "--out")
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file, and --out takes a folder")
    refuse_existing([folder / name for name in names], overwrite)
    return folder


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "a part of that path is a file" if isinstance(error, FileExistsError) else None
        raise InputError(f"cannot write {path}: {cause or error.strerror or error}") from error


def _beside(path: Path) -> Path:
    return path.with_name(f".pbhdask-{uuid.uuid4().hex[:12]}.part")


def _put_in_place(drafts: dict[Path, Path | None]) -> None:
    """The old files are kept aside until the last new one is there, and come back otherwise."""
    aside = []
    with ExitStack() as undo:
        for path, draft in drafts.items():
            with _explained(path):
                if os.path.lexists(path) and (len(drafts) > 1 or draft is None):
                    aside.append(_beside(path))
                    undo.callback(_move_if_there, aside[-1], path)
                    path.replace(aside[-1])
                elif len(drafts) > 1:
                    undo.callback(path.unlink, missing_ok=True)
                if draft is not None:
                    draft.replace(path)
        undo.pop_all()
    for old in aside:
        old.unlink()


def _move_if_there(source: Path, target: Path) -> None:
    with suppress(FileNotFoundError):
        source.replace(target)


@contextmanager
def together(replaced: Iterable[Path] = ()) -> Iterator[None]:
    """All the files that are written inside take their places at the end, or none does.

    Those of `replaced` that are not written are removed then, as they belong to an earlier set.
    """
    if _DRAFTS.get(None) is not None:
        yield
        return
    drafts: dict[Path, Path | None] = {}
    token = _DRAFTS.set(drafts)
    try:
        with exit_on_termination():
            yield
            stale = (path for path in replaced if Path(os.path.realpath(path)) not in drafts)
            _put_in_place(drafts | dict.fromkeys(filter(os.path.lexists, stale)))
    finally:
        _DRAFTS.reset(token)
        for draft in filter(None, drafts.values()):
            with suppress(OSError):
                draft.unlink()


@contextmanager
def writing(path: str | Path, overwrite: bool) -> Iterator[Path]:
    """A draft that takes the file's place only once it is whole."""
    path = user_path(path, "the file to write")
    refuse_existing([path], overwrite)
    target = Path(os.path.realpath(path))
    with together(), _explained(path):
        draft = _DRAFTS.get()[target] = _beside(target)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        yield draft


@contextmanager
def from_memory(path: str | Path, overwrite: bool) -> Iterator[io.BytesIO]:
    """For HDF5 and PDF, whose writers crash where a disk fills up under them."""
    with writing(path, overwrite) as draft:
        content = io.BytesIO()
        yield content
        draft.write_bytes(content.getbuffer())
