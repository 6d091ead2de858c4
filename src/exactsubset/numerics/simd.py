"""A vector of eight float64 for kernels.

The search's loops are a few vectors long, where the automatic vectoriser's set-up and remainder
cost more than the loop. LLVM lowers these operations to whatever the processor has. Rows are
padded to whole vectors, and an array is addressed by the flat position of an element.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from exactsubset.arrays import Floats

LANES = 8
ALL_LANES = (1 << LANES) - 1  # as bits
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(64)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="exactsubset.Vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
    return builder.shuffle_vector(value, value, order)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _unary(name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, symbol = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), arguments)

    return generate


def padded(size: int) -> int:
    """The length of the whole vectors that hold `size` numbers."""
    return -(-size // LANES) * LANES


def aligned(*shape: int) -> Floats:
    """An uninitialised array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.empty(size + LANES)
    skip = -memory.__array_interface__["data"][0] // 8 % LANES
    return memory[skip : skip + size].reshape(shape)


@intrinsic
def load(_: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, position: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _vector), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], _INT(0))
        return _shuffle(builder, first, [0] * LANES)

    return _vector(types.float64), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Lane by lane; `right` where either is NaN."""
    return _vector(_vector, _vector), lambda _, builder, __, pair: _larger(builder, *pair)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _vector(_vector), _unary("fabs")


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    return _vector(_vector), _unary("sqrt")


@intrinsic
def choose_below(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` where left < right."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _vector(_vector, _vector, _vector, _vector), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for stride in (4, 2, 1):
            swapped = _shuffle(builder, value, [lane ^ stride for lane in range(LANES)])
            value = combine(builder, value, swapped)
        return builder.extract_element(value, _INT(0))

    return types.float64(_vector), generate


@intrinsic
def largest_lane(_: Any, value: Any) -> Any:
    return _reduction(_larger)


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    return _reduction(lambda builder, left, right: builder.fadd(left, right))


def on_bits(*steps: tuple[str, int]) -> Any:
    """An operation on each lane's 64 bits, as LLVM's integer instructions with their constants."""
    bits = ir.VectorType(_INT, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.bitcast(arguments[0], bits)
        for instruction, constant in steps:
            value = getattr(builder, instruction)(value, ir.Constant(bits, [constant] * LANES))
        return builder.bitcast(value, _VECTOR)

    return intrinsic(lambda _, value: (_vector(_vector), generate))


@intrinsic
def not_below(_: Any, left: Any, right: Any) -> Any:
    """One bit a lane: set where left ≥ right, or either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered(">=", *arguments)
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _INT)

    return types.int64(_vector, _vector), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    type_callable(symbol)(lambda _: lambda left, right: left if left == right == _vector else None)
    lower_builtin(symbol, _VectorType, _VectorType)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
