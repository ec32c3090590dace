"""LLVM code for the series of a matrix exponential, written out for each number of states so that it runs in registers.

A matrix is `states × states` lanes by rows, of which only the entries (i, j) with j ≤ i + 1 are used: wear moves one
state at a time.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from .internals import cgutils, intrinsic, ir, types
from .vector_ir import VECTOR, WIDTH, call, constant

WRITTEN_OUT = 6  # The most states. More would not fit in the registers, and are slow to compile.


class _Writer:
    """Arithmetic on lists of vectors."""

    def __init__(self, builder: Any, states: int) -> None:
        self.builder, self.states = builder, states
        self.entries = [(i, j) for i in range(states) for j in range(min(i + 2, states))]

    def places(self, span: Any, indices: Any, start: Any = None) -> list[Any]:
        first = self.builder.extract_value(span, 0)
        first = first if start is None else self.builder.gep(first, [start])
        return [self.builder.gep(first, [ir.IntType(64)(index)]) for index in indices]

    def vector(self, span: Any, number: Any = None) -> list[Any]:
        start = None if number is None else self.builder.mul(number, number.type(self.states))
        return self.places(span, range(self.states), start)

    def matrix(self, span: Any) -> list[Any]:
        return self.places(span, [i * self.states + j for i, j in self.entries])

    def load(self, places: list[Any]) -> list[Any]:
        return [self.builder.load(place, align=8) for place in places]

    def store(self, places: list[Any], values: list[Any]) -> None:
        for place, value in zip(places, values, strict=True):
            self.builder.store(value, place, align=8)

    def variables(self, values: list[Any]) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, value) for value in values]

    def fma(self, a: Any, b: Any, c: Any) -> Any:
        return call(self.builder, "fmuladd", a, b, c)

    def over(self, value: Any, number: Any) -> Any:
        inverse = self.builder.fdiv(ir.DoubleType()(1), self.builder.sitofp(number, ir.DoubleType()))
        first = self.builder.insert_element(constant(0.0), inverse, number.type(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
        return self.builder.fmul(value, self.builder.shuffle_vector(first, ir.Constant(VECTOR, None), everywhere))

    def product(self, matrix: Any, vector: list[Any], side: int) -> list[Any]:
        """`vector @ matrix` for side 0, and `matrix @ vector` for side 1."""
        factors: list[list[Any]] = [[] for _ in vector]
        for entry, place in zip(self.entries, self.matrix(matrix), strict=True):
            factors[entry[1 - side]].append((self.load([place])[0], vector[entry[side]]))
        return [
            reduce(lambda c, ab: self.fma(ab[0], ab[1], c), rest, self.builder.fmul(*first)) for first, *rest in factors
        ]


def _forward(code: _Writer, terms: Any, matrix: Any, time: Any, start: Any, partials: Any) -> None:
    running = code.variables(code.load(code.vector(start)))
    with cgutils.for_range(code.builder, terms) as loop:
        term, partial = code.builder.sub(terms, loop.index), code.load(running)
        step, moved = code.over(time, term), code.product(matrix, partial, 0)
        code.store(running, [code.fma(step, *pair) for pair in zip(moved, code.load(code.vector(start)), strict=True)])
        code.store(code.vector(partials, term), partial)
    code.store(code.vector(partials), code.load(running))


def _backward(code: _Writer, terms: Any, matrix: Any, time: Any, slope: Any, partials: Any, by_entry: Any) -> None:
    running, total = (code.variables(code.load(code.vector(slope))) for _ in range(2))
    sums = code.variables(code.load(code.matrix(by_entry)))
    with cgutils.for_range(code.builder, terms) as loop:
        term = code.builder.add(loop.index, terms.type(1))
        step, partial = code.over(time, term), code.load(code.vector(partials, term))
        scaled = [code.builder.fmul(step, value) for value in code.load(running)]
        for (i, j), place in zip(code.entries, sums, strict=True):
            code.store([place], [code.fma(partial[i], scaled[j], *code.load([place]))])
        code.store(running, moved := code.product(matrix, scaled, 1))
        code.store(total, [code.builder.fadd(*pair) for pair in zip(code.load(total), moved, strict=True)])
    code.store(code.vector(slope), code.load(total))
    code.store(code.matrix(by_entry), code.load(sums))


def _for_each_size(emit: Callable[..., None]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        for states in range(2, WRITTEN_OUT + 1):
            with builder.if_then(builder.icmp_signed("==", values[0], values[0].type(states))):
                emit(_Writer(builder, states), *values[1:])
        return context.get_dummy_value()

    return lower


@intrinsic
def series(_context: Any, states: Any, terms: Any, matrix: Any, time: Any, start: Any, partials: Any) -> Any:
    """`start @ Σ (matrix × time)ⁿ / n!` up to n = `terms`. It is the first of the `partials` of Horner's rule."""
    return types.none(types.int64, types.int64, matrix, time, start, partials), _for_each_size(_forward)


@intrinsic
def series_slopes(
    _context: Any, states: Any, terms: Any, matrix: Any, time: Any, slope: Any, partials: Any, by_entry: Any
) -> Any:
    """Turn a `slope` by the result of `series` into that by its start, and add that by the matrix to `by_entry`."""
    return types.none(types.int64, types.int64, matrix, time, slope, partials, by_entry), _for_each_size(_backward)
