"""Short names for what goes into a calculation, and the keys of its random numbers.

A class from outside the package is named by its compiled code, and not its source: a class in a
notebook has no file, and a file may have been edited since it was imported.
"""

import dis
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from pbhdask.kernels.evolver import Evolver

MODEL_VERSION = 1
"""Raise it when a change to sampling, infall or the tally changes what a run stores."""
_SPECIAL = ("__init__", "__post_init__", "__call__")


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


def _codes(code: CodeType) -> Iterator[CodeType]:
    """With the functions and comprehensions that are written inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _outside_values(function: FunctionType) -> Iterator[object]:
    yield from function.__defaults__ or ()
    yield from (function.__kwdefaults__ or {}).values()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Not assigned yet.
            yield cell.cell_contents
    for code in _codes(function.__code__):
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                yield function.__globals__.get(step.argval)


def _text(constant: object) -> str:
    """A set's own order differs from one process to the next."""
    if isinstance(constant, set | frozenset):
        return f"{{{', '.join(sorted(map(_text, constant)))}}}"
    return repr(constant)


def _unwrapped(value: object) -> object:
    """What a decorator, or a holder of settings, stands for."""
    if isinstance(value, Dispatcher):
        return value.py_func
    if isinstance(value, property):
        return value.fget
    if isinstance(value, cached_property):
        return value.func
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, np.vectorize):
        return value.pyfunc
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if callable(value) and not isinstance(value, type | FunctionType):
        return getattr(value, "__wrapped__", value)
    return value


def _members(kind: type) -> dict[str, object]:
    return {k: x for k, x in vars(kind).items() if k in _SPECIAL or not k.startswith("__")}


def _facts(value: object, module: str, seen: dict[int, object]) -> Iterator[object]:
    """`seen` holds on to what has been read, so that no other object can take its id."""
    if isinstance(value, int | float | str) or _is_numeric(value):
        yield value
        return
    if id(value) in seen and not isinstance(value, tuple):
        return
    seen[id(value)] = value
    parts: Iterable[object] = ()
    if (inner := _unwrapped(value)) is not value:
        parts = [inner]
    elif isinstance(value, FunctionType) and value.__module__ == module:
        for code in _codes(value.__code__):
            constants = [_text(x) for x in code.co_consts if not isinstance(x, CodeType)]
            yield code.co_code.hex(), code.co_names, constants
        parts = _outside_values(value)
    elif isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, list | tuple):
        parts = value
    elif isinstance(value, set | frozenset):
        parts = [_text({x for x in value if isinstance(x, int | float | str)})]
    elif isinstance(value, type):
        parts = [_members(base) for base in value.__mro__ if base.__module__ == module]
    elif type(value).__module__ == module:
        parts = [type(value), getattr(value, "__dict__", None)]
    for part in parts:
        yield from _facts(part, module, seen)


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub"


def behaviour(kind: type) -> list[object]:
    """The code and numbers of a class and its bases, and those that they use in their modules."""
    facts: list[object] = []
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] not in ("pbhdask", "abc", "builtins"):
            facts += _facts(_members(base), base.__module__, {})
    return facts
