"""What decides the behaviour of a class from outside the package, for naming its results.

Compiled code is read, and not the source: a class in a notebook has no file, and a file may have
been edited since it was imported.
"""

import dis
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import CodeType, FunctionType, SimpleNamespace

import numpy as np
from numba.core.dispatcher import Dispatcher

_SPECIAL = ("__init__", "__post_init__", "__call__")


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


def behaviour_of_function(function: object) -> list[object]:
    """The code and numbers of anything callable, and those that it uses in its module."""
    inner = getattr(function, "func", function)
    return list(_facts(function, getattr(inner, "__module__", ""), {}))


def behaviour(kind: type) -> list[object]:
    """The code and numbers of a class and its bases, and those that they use in their modules."""
    facts: list[object] = []
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] not in ("pbhdask", "abc", "builtins"):
            facts += _facts(_members(base), base.__module__, {})
    return facts
