"""Let kernels call Peters' formulas and vectors, on lanes or numbers. Importing this does that."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, overload, type_callable

from pbhdask.kernels.jit import OPTIONS, inline, inline_formulas
from pbhdask.kernels.simd import elementary  # noqa: F401  (log and exp on lanes)
from pbhdask.kernels.simd.lanes import Lanes, horner
from pbhdask.physics import peters, vectors

INLINED: Any = OPTIONS | {"forceinline": True, "_nrt": False}


@type_callable(peters.polynomial)
def _type_polynomial(_context: Any) -> Any:
    return lambda x, coefficients: x if isinstance(x, Lanes) else None


@lower_builtin(peters.polynomial, Lanes, types.UniTuple)
def _lower_polynomial(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return horner(builder, values[0], cgutils.unpack_tuple(builder, values[1]))


@overload(peters.polynomial, jit_options=INLINED, strict=False)
def _scalar_polynomial(x: Any, coefficients: Any) -> Any:
    return peters.polynomial if isinstance(x, types.Float) else None


@overload(peters.either, jit_options=INLINED, strict=False)
def _either(condition: Any, x: Any, y: Any) -> Any:
    if isinstance(condition, types.Boolean):
        return lambda condition, x, y: x if condition else y
    return peters.either


inline_formulas(vectors)
for _formula in (
    peters.strength,
    peters.power,
    peters.natural_length,
    peters.axis_factor,
    peters.rectum_factor,
    peters.time_factor,
    peters.merger_time,
    peters._log_shape,
    peters.invariant,
    peters._clock,
    peters.inspiral,
):
    inline(_formula)
