"""One line in place of a traceback, where a public function is given the wrong kind of thing."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from numbers import Real
from types import UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin

from pbhdask.errors import InputError, PbhdaskError

Function = TypeVar("Function", bound=Callable[..., Any])


def names_wrong_kinds(function: Function) -> Function:
    """Where a call fails, and an argument is not of its annotated kind, name that argument.

    A call that works is never refused, whatever its arguments are.
    """

    @wraps(function)
    def explained(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except PbhdaskError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            signature = inspect.signature(function)
            try:
                given = signature.bind(*arguments, **options).arguments
            except TypeError:
                raise error from None
            for name, value in given.items():
                kind = signature.parameters[name].annotation
                if not _is_of_kind(value, kind):
                    wanted = re.sub(r"\w+\.", "", inspect.formatannotation(kind))
                    raise InputError(f"{name} must be {wanted}, not {value!r:.40}") from error
            raise

    return cast(Function, explained)


def _is_of_kind(value: Any, kind: Any) -> bool:
    """True where the annotation does not tell, and false for a Dataset that holds nothing."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(_is_of_kind(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if origin in (Sequence, tuple):
        fits = isinstance(value, list | tuple) and (origin is Sequence or len(value) == len(parts))
        return fits and all(_is_of_kind(item, parts[0]) for item in value)
    if origin is Mapping:
        return isinstance(value, Mapping) and all(_is_of_kind(x, parts[1]) for x in value.values())
    if kind is float:
        return isinstance(value, Real)
    if (
        not isinstance(kind, type)
        or getattr(kind, "_is_protocol", False)
        or kind is inspect.Parameter.empty
    ):
        return True
    return isinstance(value, kind) and not (isinstance(value, Mapping) and not value)
