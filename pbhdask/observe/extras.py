"""The packages that only some observables need."""

from importlib.util import find_spec
from pathlib import Path

from pbhdask.errors import InputError


class MissingExtra(InputError):
    """An optional package is not installed."""


def locate(package: str, purpose: str) -> Path:
    """The folder of an optional package, found without the seconds that importing it takes."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise MissingExtra(f"{purpose} needs {package}: run `pip install {package}`")
    return Path(spec.origin).parent
