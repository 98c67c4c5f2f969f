"""Short names for what goes into a calculation, and the keys of its random numbers."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pbhdask.kernels.evolver import Evolver
from pbhdask.model.user_code import behaviour

MODEL_VERSION = 1
"""Raise it when a change to sampling, infall or the tally changes what a run stores."""


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def random_key(seed: int, *purpose: Any) -> np.uint64:
    """The key of a stream of random numbers, from the seed and what they are for."""
    return np.uint64(int(digest(seed, *purpose)[:16], 16))


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Evolver):
        # Our own models keep their tallies until their version rises; others, until edited.
        kind = type(value)
        yield from _pieces((f"{kind.__qualname__} ", value.version, vars(value), *behaviour(kind)))
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"({len(value)}".encode()
        for part in value:
            yield from _pieces(part)
    elif isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        if array.dtype.kind == "f":
            # Seven digits, so that another machine's last bits seldom make another name.
            mantissa, exponent = np.frexp(array)
            array = np.array([mantissa, exponent], np.float32)
        yield f"{array.dtype.kind}{array.shape}".encode() + array.tobytes()
    elif isinstance(value, str | int | None):
        yield repr(value).encode()
    else:
        raise TypeError(f"a {type(value).__name__} cannot name a tally: use numbers or arrays")


def content_name(*inputs: Any) -> str:
    """A name that changes with any number in the inputs, and with the version of the model."""
    return hashlib.sha256(b"|".join(_pieces((MODEL_VERSION, *inputs)))).hexdigest()[:12]
