"""Vectors of twenty numbers that a kernel adds or multiplies as one, in the processor's registers.

Numba can vectorise a loop by itself, but on a loop this short its checks cost as much as the sums:
a solve by Jacobi sweeps takes 1.5 to 2 times as long. These functions work only inside kernels, on
C-ordered matrices, and check no bounds.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

# Numba's own annotation overlooks that callers omit an intrinsic's first argument.
intrinsic: Callable[..., Callable[..., Any]] = extending.intrinsic

# Five registers of four numbers hold the usual ladder: 19 levels and the entrant.
REGISTERS, EACH = 5, 4
WIDTH = REGISTERS * EACH
_REGISTER = ir.VectorType(ir.DoubleType(), EACH)
_WHOLE = ir.ArrayType(_REGISTER, REGISTERS)


class _Vector(types.Type):
    pass


VECTOR = _Vector("pygames.vector")
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WHOLE))


@intrinsic
def load(_: Any, matrix: Any, row: Any, start: Any) -> Any:
    """``matrix[row, start : start + WIDTH]``"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, matrix, *arguments)
        return builder.load(builder.bitcast(place, _WHOLE.as_pointer()), align=8)

    return VECTOR(matrix, types.intp, types.intp), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, start: Any, vector: Any) -> Any:
    """``matrix[row, start : start + WIDTH] = vector``, which may be one number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _address(context, builder, matrix, *arguments[:3])
        whole = _join(builder, _split(builder, arguments[3]))
        builder.store(whole, builder.bitcast(place, _WHOLE.as_pointer()), align=8)

    return types.none(matrix, types.intp, types.intp, _operand(vector)), generate


@intrinsic
def gather(_: Any, matrix: Any, row: Any, columns: Any, line: Any, start: Any) -> Any:
    """``matrix[row, columns[line, start : start + WIDTH]]``, where `columns` is unsigned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = _address(context, builder, columns, *arguments[2:])
        values, which = arguments[:2]
        registers, size = [_REGISTER(None)] * REGISTERS, which.type
        for element in range(WIDTH):
            column = builder.zext(builder.load(builder.gep(first, [size(element)])), size)
            number = builder.load(_address(context, builder, matrix, values, which, column))
            register, place = divmod(element, EACH)
            registers[register] = builder.insert_element(registers[register], number, size(place))
        return _join(builder, registers)

    return VECTOR(matrix, types.intp, columns, types.intp, types.intp), generate


@intrinsic
def any_positive(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tests = [
            builder.fcmp_ordered(">", p, _REGISTER(None)) for p in _split(builder, arguments[0])
        ]
        bits, positive = ir.IntType(EACH), reduce(builder.or_, tests)
        return builder.icmp_unsigned("!=", builder.bitcast(positive, bits), bits(0))

    return types.boolean(VECTOR), generate


def _address(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> Any:
    if (kind.ndim, kind.layout) != (2, "C"):
        raise TypeError(f"A vector is read from a matrix in C order; got {kind}.")
    array = context.make_array(kind)(context, builder, matrix)
    before = builder.mul(row, builder.extract_value(array.shape, 1))
    return builder.gep(array.data, [builder.add(before, column)])


def _operand(kind: Any) -> Any:
    return VECTOR if kind == VECTOR else types.float64


def _split(builder: Any, value: Any) -> list[Any]:
    """The registers of a vector, or of one number copied to each of its elements."""
    if value.type == _WHOLE:
        return [builder.extract_value(value, k) for k in range(REGISTERS)]
    first = builder.insert_element(_REGISTER(None), value, ir.IntType(32)(0))
    zeros = ir.VectorType(ir.IntType(32), EACH)(None)
    return [builder.shuffle_vector(first, first, zeros)] * REGISTERS


def _join(builder: Any, registers: Any) -> Any:
    whole = _WHOLE(None)
    for place, register in enumerate(registers):
        whole = builder.insert_value(whole, register, place)
    return whole


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sides = [_split(builder, side) for side in arguments]
            # "contract" lets a product and a sum become one instruction.
            each = partial(getattr(builder, instruction), flags=["contract"])
            return _join(builder, map(each, *sides))

        return VECTOR(_operand(left), _operand(right)), generate

    @overload(operation)
    def choose(left, right):  # type: ignore[no-untyped-def]  # must match the lambda's signature
        return (lambda left, right: apply(left, right)) if VECTOR in (left, right) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
