"""Files that are written whole or not at all, and that show their version and any damage."""

import hashlib
import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pbhdask.errors import InputError, RunError
from pbhdask.store.latency import when_visible
from pbhdask.store.lock import cannot_write, require_claim

FORMAT_VERSION = 2
"""docs/storage.md says what each version holds."""
PARTIAL = ".partial"
_DIGEST_BYTES = 32


def check_format(version: object, path: Path) -> None:
    """Refuse a store that a later release wrote."""
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pbhdask reads up to "
            f"{FORMAT_VERSION}: upgrade pbhdask"
        )


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a full disk, or a folder that is read-only or no longer ours, into a clear error."""
    try:
        require_claim(folder)
        yield
    except OSError as error:
        raise cannot_write(folder, error) from error


def write_atomically(path: Path, content: bytes) -> None:
    # No fsync: a file torn by a power cut fails its checksum, and is made again.
    partial = path.with_name(f"{uuid.uuid4().hex}{PARTIAL}")
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def _seal(path: Path, payload: bytes) -> bytes:
    """It covers the file's name and folder too, so that a misplaced file is damaged."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """An .npz file followed by its SHA-256, which numpy.load passes over."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_atomically(path, buffer.getvalue() + _seal(path, buffer.getvalue()))


def content_of(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None


def _payload(path: Path) -> bytes | None:
    content = content_of(path) or b""
    payload = content[:-_DIGEST_BYTES]
    return payload if content[-_DIGEST_BYTES:] == _seal(path, payload) else None


def arrays_are_whole(path: Path) -> bool:
    return _payload(path) is not None


def load_arrays(path: Path) -> dict[str, Any]:
    """The arrays of a file that should be there, even if another node has only just written it."""
    payload = when_visible(path, _payload)
    if payload is None:
        raise RunError(f"{path} is missing or damaged: run the same command again to redo it")
    return dict(np.load(io.BytesIO(payload)))


def _sealed_json(content: Mapping[str, Any]) -> bytes:
    digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    return json.dumps({**content, "sha256": digest}, indent=1).encode()


def save_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, _sealed_json(content))


def load_json(path: Path) -> dict[str, Any] | None:
    """The content, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
        content = {key: value for key, value in json.loads(stored).items() if key != "sha256"}
    except (OSError, ValueError, AttributeError):
        return None
    return content if _sealed_json(content) == stored else None
