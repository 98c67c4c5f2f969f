"""A numba type for several floats that move together through SIMD instructions.

It maps to LLVM's vector type, which becomes AVX-512, AVX2, NEON or scalar code, whichever the
CPU has. Arithmetic, comparisons and a few numpy functions work on it as on an array, so the
formulas of `physics` compile unchanged. No lane's result depends on its neighbours.
Lanes are in single precision, which fits twice as many in an instruction, or in double precision.
The two never mix in one operation.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.extending import lower_builtin, models, register_model, type_callable

_FLOAT, _BIT, _INT32, _INT64 = ir.FloatType(), ir.IntType(1), ir.IntType(32), ir.IntType(64)
_FUSED = ("contract",)
# Untyped, since numba's own annotation keeps the first argument, which callers leave out.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    def __init__(self, width: int, precision: Any) -> None:
        self.width, self.precision = width, precision
        super().__init__(f"{type(self).__name__}{width}x{precision}")


class Mask(Lanes):
    """A truth value in each lane. It keeps the precision of the lanes that were compared."""


@register_model(Lanes)
@register_model(Mask)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        number = manager.lookup(lanes.precision).get_value_type()
        element = _BIT if isinstance(lanes, Mask) else number
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def splat(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, width), None))


def constant(vector: Any, value: float) -> Any:
    return ir.Constant(vector.type, [value] * vector.type.count)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def llvm(name: str) -> Callable[[Any, Any], Any]:
    return lambda b, x: call(
        b, f"llvm.{name}.v{x.type.count}{x.type.element.intrinsic_name}", x.type, x
    )


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), _INT64)


def define(
    function: Any, arity: int, emit: Callable[..., Any], result: Any = Lanes, only: Any = None
) -> None:
    """Teach numba `function` for lanes, with plain numbers broadcast to all of them.

    `only` names the one precision that `emit` is written for.
    """

    def type_of(*operands: Any) -> Any:
        shapes = {(each.width, each.precision) for each in operands if isinstance(each, Lanes)}
        plain = all(isinstance(operand, Lanes | types.Number) for operand in operands)
        if len(shapes) != 1 or not plain:
            return None
        width, precision = shapes.pop()
        if only not in (None, precision):
            return None
        return result(width, precision) if isinstance(result, type) else result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = next(kind for kind in signature.args if isinstance(kind, Lanes))
        broadcast = [
            value
            if isinstance(kind, Lanes)
            else splat(builder, context.cast(builder, value, kind, lanes.precision), lanes.width)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *broadcast)

    typers = (lambda x: type_of(x), lambda x, y: type_of(x, y), lambda x, y, z: type_of(x, y, z))
    type_callable(function)(lambda _context: typers[arity - 1])
    for kinds in np.ndindex(*[2] * arity):
        if not all(kinds):
            lower_builtin(function, *[(Lanes, types.Number)[kind] for kind in kinds])(lower)


def _compare(symbol: str) -> Callable[[Any, Any, Any], Any]:
    return lambda b, x, y: b.fcmp_ordered(symbol, x, y)


define(operator.add, 2, lambda b, x, y: b.fadd(x, y, flags=_FUSED))
define(operator.sub, 2, lambda b, x, y: b.fsub(x, y, flags=_FUSED))
define(operator.mul, 2, lambda b, x, y: b.fmul(x, y, flags=_FUSED))
define(operator.truediv, 2, lambda b, x, y: b.fdiv(x, y))
define(operator.neg, 1, lambda b, x: b.fneg(x))
define(operator.lt, 2, _compare("<"), Mask)
define(operator.le, 2, _compare("<="), Mask)
define(operator.gt, 2, _compare(">"), Mask)
define(operator.ge, 2, _compare(">="), Mask)
define(operator.eq, 2, _compare("=="), Mask)
define(operator.and_, 2, lambda b, x, y: b.and_(x, y), Mask)
define(operator.or_, 2, lambda b, x, y: b.or_(x, y), Mask)
define(operator.xor, 2, lambda b, x, y: b.xor(x, y), Mask)
define(operator.invert, 1, lambda b, x: b.xor(x, splat(b, _BIT(1), x.type.count)), Mask)
define(np.sqrt, 1, llvm("sqrt"))
define(np.abs, 1, llvm("fabs"))
define(np.floor, 1, llvm("floor"))
define(np.where, 3, lambda b, mask, x, y: b.select(mask, x, y))
# Unlike numpy's, these give their second argument where either is NaN.
define(np.maximum, 2, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
define(np.minimum, 2, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
define(np.any, 1, lambda b, x: b.icmp_unsigned("!=", _bits(b, x), _INT64(0)), types.boolean)


def horner(builder: Any, x: Any, coefficients: Any) -> Any:
    """The coefficients are doubles, with the highest power first."""
    if x.type.element == _FLOAT:
        coefficients = [builder.fptrunc(c, _FLOAT) for c in coefficients]
    total, *rest = (splat(builder, c, x.type.count) for c in coefficients)
    for coefficient in rest:
        total = builder.fadd(builder.fmul(total, x, flags=_FUSED), coefficient, flags=_FUSED)
    return total


def address_of(context: Any, builder: Any, array_type: Any, array: Any, *indices: Any) -> Any:
    assert array_type.layout == "C"
    view = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, view, indices, wraparound=False)


def _zeros(width: Any, precision: Any) -> Any:
    if not isinstance(width, types.IntegerLiteral):
        return None
    lanes = Lanes(width.literal_value, precision)
    return lanes(width), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@intrinsic(prefer_literal=True)
def zeros(_typing: Any, width: Any) -> Any:
    """Lanes of zeros in single precision; the width, up to 64, must be known when compiling."""
    return _zeros(width, types.float32)


@intrinsic(prefer_literal=True)
def double_zeros(_typing: Any, width: Any) -> Any:
    """The same in double precision."""
    return _zeros(width, types.float64)


@intrinsic
def width_of(_typing: Any, lanes: Any) -> Any:
    return types.int64(lanes), lambda *_: _INT64(lanes.width)


@intrinsic
def load(_typing: Any, table: Any, row: Any, start: Any, like: Any) -> Any:
    """table[row, start : start + width] of a C-ordered array, unchecked."""
    assert table.dtype == like.precision

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = address_of(context, builder, table, *values[:3])
        return builder.load(builder.bitcast(address, values[3].type.as_pointer()), align=4)

    return like(table, types.intp, types.intp, like), emit


@intrinsic
def store(_typing: Any, table: Any, row: Any, start: Any, lanes: Any) -> Any:
    """The reverse of `load`."""
    assert table.dtype == lanes.precision

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = address_of(context, builder, table, *values[:3])
        builder.store(values[3], builder.bitcast(address, values[3].type.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(table, types.intp, types.intp, lanes), emit


@intrinsic
def bits(_typing: Any, mask: Any) -> Any:
    """An integer whose bit k is lane k of the mask."""
    return types.int64(mask), lambda _context, builder, _signature, x: _bits(builder, x[0])


@intrinsic
def lowest_bit(_typing: Any, number: Any) -> Any:
    """The position of the lowest set bit."""
    return types.int64(types.int64), lambda _c, builder, _s, x: builder.cttz(x[0], _BIT(0))


def has_avx512() -> bool:
    """Of the processor for which numba compiles. Its cache is kept apart for each kind."""
    features = getattr(config, "CPU_FEATURES", None)
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)
