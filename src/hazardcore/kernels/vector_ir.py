"""LLVM code for the vector exponential and logarithm, which Numba would call one value at a time."""

import math
from typing import Any

from .internals import cgutils, ir, relying_on_numba

WIDTH = 16  # Two AVX-512 registers, so that two chains of dependent operations overlap.
with relying_on_numba():
    VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
    BITS = ir.VectorType(ir.IntType(64), WIDTH)
    MASK = ir.VectorType(ir.IntType(1), WIDTH)

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # The first has 21 trailing zero bits.
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def constant(value: float) -> Any:
    return ir.Constant(VECTOR, [value] * WIDTH)


def _integer(value: int) -> Any:
    return ir.Constant(BITS, [value] * WIDTH)


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an element-wise LLVM intrinsic."""
    signature = ir.FunctionType(VECTOR, [VECTOR] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, arguments)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's rule on the even and odd terms apart, which halves the chain of dependent operations."""
    square = builder.fmul(x, x)
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        total = constant(half[-1])
        for coefficient in half[-2::-1]:
            total = call(builder, "fmuladd", total, square, constant(coefficient))
        halves.append(total)
    return call(builder, "fmuladd", halves[1], x, halves[0])


def exp(builder: Any, x: Any) -> Any:
    """Within 2 ulp. Gives 0 below -708 and infinity above 709; NaN stays NaN."""
    rounded = call(builder, "fmuladd", x, constant(1 / math.log(2)), constant(_ROUNDER))
    power = builder.fsub(rounded, constant(_ROUNDER))
    rest = call(builder, "fmuladd", power, constant(-_LN2_HIGH), x)
    rest = call(builder, "fmuladd", power, constant(-_LN2_LOW), rest)
    series = _polynomial(builder, rest, [1 / math.factorial(n) for n in range(1, 14)])
    series = call(builder, "fmuladd", series, rest, constant(1.0))
    scale = builder.shl(builder.add(builder.bitcast(rounded, BITS), _integer(1023)), _integer(52))
    result = builder.fmul(series, builder.bitcast(scale, VECTOR))
    result = builder.select(builder.fcmp_ordered("<", x, constant(-708.0)), constant(0.0), result)
    return builder.select(builder.fcmp_ordered(">", x, constant(709.0)), constant(math.inf), result)


def log(builder: Any, x: Any) -> Any:
    """Within 3 ulp for normal positive numbers. Gives about -709 for 0 and subnormals; NaN stays NaN."""
    bits = builder.bitcast(x, BITS)
    biased = builder.lshr(builder.add(bits, _integer((1023 << 52) - _SQRT_HALF_BITS)), _integer(52))
    shift = builder.shl(builder.sub(biased, _integer(1023)), _integer(52))
    mantissa = builder.bitcast(builder.sub(bits, shift), VECTOR)
    # Converting through the bits of 2**52 needs no 64-bit conversion instruction, which AVX2 lacks.
    power = builder.bitcast(builder.or_(biased, _integer(0x433 << 52)), VECTOR)
    power = builder.fsub(power, constant(2.0**52 + 1023))
    ratio = builder.fdiv(builder.fsub(mantissa, constant(1.0)), builder.fadd(mantissa, constant(1.0)))
    series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * n + 1) for n in range(10)])
    result = call(builder, "fmuladd", power, constant(math.log(2)), builder.fmul(ratio, series))
    return builder.select(builder.fcmp_ordered("<", x, constant(math.inf)), result, x)
