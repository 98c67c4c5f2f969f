"""The paths that users give, checked before any file is touched."""

import os
from pathlib import Path

from pbhdask.errors import InputError

# In bytes. Linux allows 4096 for a path, and we add names of our own to a folder's.
_LONGEST_NAME, _LONGEST_PATH = 255, 3500


def user_path(value: object, name: str) -> Path:
    """With `~` expanded. `name` is what messages call the argument."""
    if not isinstance(value, str | os.PathLike) or not isinstance(text := os.fspath(value), str):
        raise InputError(f"{name} must be a path, not {type(value).__name__}")
    shown = repr(text if len(text) < 60 else f"{text[:57]}...")
    try:
        parts = os.fsencode(text).split(b"/")
    except UnicodeError:
        parts = [b"\0"]
    if any(b"\0" in part for part in parts):
        raise InputError(f"{name}: {shown} holds a character that no path can")
    if max(map(len, parts)) > _LONGEST_NAME or sum(map(len, parts)) + len(parts) > _LONGEST_PATH:
        raise InputError(
            f"{name}: {shown} is too long: a name may have {_LONGEST_NAME} bytes, and a path "
            f"{_LONGEST_PATH}"
        )
    # As in a shell, a name that is no user's stays as it is, but only if such a file is there.
    path = Path(os.path.expanduser(text))
    if (
        text.startswith("~")
        and path.parts[0].startswith("~")
        and not os.path.lexists(path.parts[0])
    ):
        raise InputError(f"{name}: {shown} starts with the home folder of an unknown user")
    return path.absolute() if text.startswith("~") else path


def readable(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which no figure or other file can take."""
    return "".join(chr(ord(x) - 0xDC00) if "\udc80" <= x <= "\udcff" else x for x in text)
