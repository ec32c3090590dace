"""Explicit SIMD for kernels: a `Lanes` value is WIDTH doubles that every operation handles at once.

Kernels read like scalar code and are vectorised by construction, on whatever instructions the CPU has.
Arithmetic and comparisons mix lanes with plain numbers. A `LaneArray` is a run of such values in memory:
`view(array)` of a contiguous float64 array, or `scratch(n)` on the stack. It supports `a[i]`, `a[i] = v`
and `a[i:]`, and honours NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from .internals import (
    cgutils,
    intrinsic,
    ir,
    lower_builtin,
    models,
    register_model,
    relying_on_numba,
    type_callable,
    types,
)
from .vector_ir import MASK, VECTOR, WIDTH, call, constant
from .vector_ir import exp as emit_exp
from .vector_ir import log as emit_log

Lanes = Any
LaneArray = Any

with relying_on_numba():
    _INDEX = ir.IntType(64)
    _SPAN = ir.LiteralStructType([VECTOR.as_pointer(), _INDEX])

    class _LanesType(types.Type):
        machine_type = VECTOR

    class _MaskType(types.Type):
        machine_type = MASK

    class _LaneArrayType(types.Type):
        machine_type = _SPAN

    _lanes, _mask, _lane_array = _LanesType("Lanes"), _MaskType("LaneMask"), _LaneArrayType("LaneArray")

    @register_model(_LanesType)
    @register_model(_MaskType)
    @register_model(_LaneArrayType)
    class _Model(models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Any) -> None:
            super().__init__(manager, kind, kind.machine_type)


def aligned(*shape: int) -> Array:
    """Zeros of shape (*shape, WIDTH) that start on a cache line."""
    size = int(np.prod(shape)) * WIDTH
    buffer = np.zeros(size + 8)
    offset = -buffer.ctypes.data % 64 // 8
    return buffer[offset : offset + size].reshape(*shape, WIDTH)


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(constant(0.0), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [_vector(context, builder, v, kind) for v, kind in zip(values, signature.args, strict=True)]


def _is_operand(kind: Any) -> bool:
    return kind == _lanes or isinstance(kind, types.Integer | types.Float)


def _define_operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    @type_callable(function)
    def _(_context: Any) -> Any:
        return lambda a, b: result if _lanes in (a, b) and _is_operand(a) and _is_operand(b) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # `contract` allows fused multiply-adds, and assumes nothing about NaN or infinity.
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


with relying_on_numba():
    for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
        _define_operator(getattr(operator, _name), _lanes, _arithmetic(_instruction))
        _define_operator(getattr(operator, "i" + _name), _lanes, _arithmetic(_instruction))
    for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")]:
        _define_operator(getattr(operator, _name), _mask, _comparison(_symbol))


@type_callable(operator.neg)
def _type_negation(_context: Any) -> Any:
    return lambda value: _lanes if value == _lanes else None


@lower_builtin(operator.neg, _LanesType)
def _negate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.fneg(values[0])


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    return intrinsic(lambda _context, value: (result(value), lower) if _is_operand(value) else None)


def _binary(emit: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    return intrinsic(lambda _context, a, b: (_lanes(a, b), lower))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), b, a)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), b, a)


def _across(combine: Callable[..., Any]) -> Any:
    """A reduction over the lanes, in a fixed order."""

    def emit(builder: Any, value: Any) -> Any:
        width = WIDTH
        while width > 1:
            width //= 2
            indices = ir.VectorType(ir.IntType(32), width)
            halves = [ir.Constant(indices, list(range(start, start + width))) for start in (0, width)]
            value = combine(builder, *[builder.shuffle_vector(value, value, half) for half in halves])
        return builder.extract_element(value, _INDEX(0))

    return _unary(emit, types.float64)


with relying_on_numba():
    broadcast = _unary(lambda _builder, value: value)
    exp = _unary(emit_exp)
    log = _unary(emit_log)
    sqrt = _unary(lambda builder, value: call(builder, "sqrt", value))
    maximum = _binary(_larger)  # A NaN in the first argument passes through, here and in `minimum`.
    minimum = _binary(_smaller)
    lane_sum = _across(lambda builder, a, b: builder.fadd(a, b))
    lane_max = _across(_larger)
    lane_min = _across(_smaller)


@intrinsic
def where(_context: Any, mask: Any, a: Any, b: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = [_vector(context, builder, values[k], signature.args[k]) for k in (1, 2)]
        return builder.select(values[0], *choices)

    return _lanes(_mask, a, b), lower


def _span(builder: Any, pointer: Any, length: Any) -> Any:
    return builder.insert_value(builder.insert_value(ir.Constant(_SPAN, None), pointer, 0), length, 1)


@intrinsic
def view(_context: Any, array: Any) -> Any:
    """See a contiguous float64 array as consecutive runs of WIDTH values."""
    if not (isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64):
        return None

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, values[0])
        pointer = builder.bitcast(fields.data, VECTOR.as_pointer())
        return _span(builder, pointer, builder.sdiv(fields.nitems, _INDEX(WIDTH)))

    return _lane_array(array), lower


@intrinsic(prefer_literal=True)
def scratch(_context: Any, length: Any) -> Any:
    """Uninitialised lanes that last until the calling function returns. The length must be a constant."""
    if not isinstance(length, types.IntegerLiteral):
        return None

    def lower(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        with builder.goto_entry_block():
            pointer = builder.alloca(VECTOR, size=length.literal_value)
        return _span(builder, pointer, _INDEX(length.literal_value))

    return _lane_array(length), lower


def _address(context: Any, builder: Any, span: Any, index: Any, kind: Any, per_item: int = 1) -> Any:
    """The address of an item: a vector, or with `per_item=WIDTH` a single value."""
    index = context.cast(builder, index, kind, types.int64)
    pointer = builder.extract_value(span, 0)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.mul(builder.extract_value(span, 1), _INDEX(per_item)))
    if per_item > 1:
        pointer = builder.bitcast(pointer, ir.DoubleType().as_pointer())
    return builder.gep(pointer, [index], inbounds=True)


@intrinsic
def get_value(_context: Any, span: Any, position: Any) -> Any:
    """The single value at `item * WIDTH + lane`."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, values[0], values[1], types.int64, WIDTH))

    return types.float64(_lane_array, types.int64), lower


@intrinsic
def set_value(_context: Any, span: Any, position: Any, value: Any) -> Any:
    """Set the single value at `item * WIDTH + lane`."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, values[0], values[1], types.int64, WIDTH))
        return context.get_dummy_value()

    return types.none(_lane_array, types.int64, types.float64), lower


@intrinsic
def prefetch(_context: Any, array: Any, position: Any) -> Any:
    """Ask for an element of a flat array to be brought into the cache. Never faults."""

    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        signature = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(address, byte), word(1), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), lower


@type_callable(operator.getitem)
def _type_getitem(_context: Any) -> Any:
    def typer(span: Any, index: Any) -> Any:
        if span != _lane_array:
            return None
        return _lane_array if isinstance(index, types.SliceType) else _lanes

    return typer


@type_callable(operator.setitem)
def _type_setitem(_context: Any) -> Any:
    return lambda span, index, value: types.none if span == _lane_array and _is_operand(value) else None


@lower_builtin(operator.getitem, _LaneArrayType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, values[0], values[1], signature.args[1]), align=8)


@lower_builtin(operator.getitem, _LaneArrayType, types.SliceType)
def _tail(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_helper(builder, signature.args[1], values[1]).start
    pointer, length = builder.extract_value(values[0], 0), builder.extract_value(values[0], 1)
    return _span(builder, builder.gep(pointer, [start]), builder.sub(length, start))


@lower_builtin(operator.setitem, _LaneArrayType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, values[0], values[1], signature.args[1])
    builder.store(_vector(context, builder, values[2], signature.args[2]), address, align=8)
    return context.get_dummy_value()
