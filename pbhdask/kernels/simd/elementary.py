"""Elementary functions on lanes, since libm's take one value at a time.

In double precision, sin and cos are good to an absolute 4e-16 (1 + |x|), and arctan2 is libm's.
In single precision, log and exp work on the bits of a number and check nothing, so they hold only:

- log(x) from 1.2e-38 to 3.4e38, the positive normal numbers, to 2e-7 (1 + |log x|).
  Outside, it gives a finite, wrong number: about -88 for 0, and about 89 for infinity and NaN.
- exp(x) from -87 to 88, to a relative 2e-7 (1 + |x|). Outside, the exponent wraps around instead
  of giving 0 or infinity, and the result can have any size and either sign.

A caller must keep its arguments in range, or discard the lanes in which they are not.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.polynomial import Chebyshev, Polynomial

from pbhdask.kernels.simd.lanes import call, constant, define, horner, llvm

_LN2 = math.log(2)
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
# Adding this leaves a number's nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**23


def _series(function: Callable[..., Any], degree: int, low: float, high: float) -> list[Any]:
    fit = Chebyshev.interpolate(function, degree, domain=[low, high]).convert(kind=Polynomial)
    return [ir.DoubleType()(float(c)) for c in fit.coef[::-1]]


_LOG_SERIES = _series(lambda x: np.log1p(x) / x, 7, math.sqrt(0.5) - 1, math.sqrt(2) - 1)
_EXP_SERIES = _series(lambda x: np.expm1(x * _LN2) / x, 5, -0.5, 0.5)


def _as_integers(builder: Any, x: Any) -> Any:
    return builder.bitcast(x, ir.VectorType(ir.IntType(32), x.type.count))


def _multiply_add(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return builder.fadd(builder.fmul(x, y, flags=("contract",)), z, flags=("contract",))


def _log(builder: Any, x: Any) -> Any:
    raw = _as_integers(builder, x)
    exponent = builder.ashr(builder.sub(raw, constant(raw, _ROOT_HALF_BITS)), constant(raw, 23))
    mantissa = builder.bitcast(builder.sub(raw, builder.shl(exponent, constant(raw, 23))), x.type)
    whole = builder.fmul(builder.sitofp(exponent, x.type), constant(x, _LN2))
    rest = builder.fsub(mantissa, constant(x, 1.0))
    return _multiply_add(builder, horner(builder, rest, _LOG_SERIES), rest, whole)


def _exp(builder: Any, x: Any) -> Any:
    doublings = builder.fmul(x, constant(x, 1 / _LN2))
    rounded = builder.fadd(doublings, constant(x, _ROUNDER))
    rest = builder.fsub(doublings, builder.fsub(rounded, constant(x, _ROUNDER)))
    mantissa = _multiply_add(builder, horner(builder, rest, _EXP_SERIES), rest, constant(x, 1.0))
    raw = _as_integers(builder, rounded)
    scaled = builder.add(_as_integers(builder, mantissa), builder.shl(raw, constant(raw, 23)))
    return builder.bitcast(scaled, x.type)


define(np.log, 1, _log, only=types.float32)
define(np.exp, 1, _exp, only=types.float32)


_DOUBLE = ir.DoubleType()
_floor = llvm("floor")
_SINE_SERIES = [_DOUBLE((-1) ** k / math.factorial(2 * k + 1)) for k in range(10, -1, -1)]


def _sin(builder: Any, x: Any) -> Any:
    turns = builder.fadd(builder.fmul(x, constant(x, 1 / math.pi)), constant(x, 0.5))
    half_turns = _floor(builder, turns)
    rest = builder.fsub(x, builder.fmul(half_turns, constant(x, math.pi)))
    sine = builder.fmul(rest, horner(builder, builder.fmul(rest, rest), _SINE_SERIES))
    halved = builder.fmul(half_turns, constant(x, 0.5))
    even = builder.fcmp_ordered("==", halved, _floor(builder, halved))
    return builder.select(even, sine, builder.fneg(sine))


def _cos(builder: Any, x: Any) -> Any:
    return _sin(builder, builder.fadd(x, constant(x, math.pi / 2)))


def _arctan2(builder: Any, y: Any, x: Any) -> Any:
    angles = x
    for lane in map(ir.IntType(32), range(x.type.count)):
        sides = [builder.extract_element(side, lane) for side in (y, x)]
        angles = builder.insert_element(angles, call(builder, "atan2", _DOUBLE, *sides), lane)
    return angles


define(np.sin, 1, _sin, only=types.float64)
define(np.cos, 1, _cos, only=types.float64)
define(np.arctan2, 2, _arctan2, only=types.float64)
