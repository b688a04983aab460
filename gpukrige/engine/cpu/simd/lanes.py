"""A Numba type for a vector of doubles, since the compiler's own vectoriser is three times slower here.

Lanes take + − * / with each other and with numbers, and comparisons give a Mask, which takes & | ~.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from gpukrige.engine.cpu.simd.bounds import unwrapped
from gpukrige.engine.cpu.simd.traced import BITS, DOUBLES, LANES, LONGS, Math, Traced, call, shuffled
from gpukrige.jit import intrinsic

Lanes: TypeAlias = Any
ALL_LANES = 2**LANES - 1


class LanesType(types.Type):
    pass


class MaskType(types.Type):
    pass


lanes_type = LanesType("Lanes")
mask_type = MaskType("Mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, BITS))


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Wrap lanes and numbers as Traced, and leave masks and pointers as they are."""

    def operand(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Number):
            value = context.cast(builder, value, kind, types.float64)
        return Traced(builder, value) if isinstance(kind, types.Number | LanesType) else value

    return [operand(kind, value) for kind, value in zip(signature.args, arguments, strict=True)]


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder, arguments = unwrapped(context, builder, signature.args, arguments)
        result = emit(builder, *_operands(context, builder, signature, arguments))
        if result is None:
            return context.get_dummy_value()
        return result.value if isinstance(result, Traced) else result

    return lower


def _binary(operation: Any, kind: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Define an operator on two values of one kind. With lanes, either of them may be a number instead."""
    others = (type(kind), types.Number) if kind is lanes_type else (type(kind),)

    def typer(left: Any, right: Any) -> Any:
        if kind in (left, right) and isinstance(left, others) and isinstance(right, others):
            return result
        return None

    type_callable(operation)(lambda context: typer)
    for pair in {pair for other in others for pair in ((type(kind), other), (other, type(kind)))}:
        lower_builtin(operation, *pair)(_lowering(emit))


def _unary(operation: Any, kind: Any, emit: Callable[..., Any]) -> None:
    type_callable(operation)(lambda context: lambda value: kind if value == kind else None)
    lower_builtin(operation, type(kind))(_lowering(emit))


def _arithmetic(operation: Any, in_place: Any) -> None:
    for spelling in (operation, in_place):
        _binary(spelling, lanes_type, lanes_type, lambda _, x, y: operation(x, y))


def _comparison(operation: Any, relation: str) -> None:
    _binary(operation, lanes_type, mask_type, lambda _, x, y: x.compared(relation, y))


_arithmetic(operator.add, operator.iadd)
_arithmetic(operator.sub, operator.isub)
_arithmetic(operator.mul, operator.imul)
_arithmetic(operator.truediv, operator.itruediv)
_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")
for _operation in (operator.and_, operator.iand):
    _binary(_operation, mask_type, mask_type, lambda builder, x, y: builder.and_(x, y))
for _operation in (operator.or_, operator.ior):
    _binary(_operation, mask_type, mask_type, lambda builder, x, y: builder.or_(x, y))
_unary(operator.neg, lanes_type, lambda _, x: -x)
_unary(operator.invert, mask_type, lambda builder, x: builder.xor(x, BITS([1] * LANES)))


def emitted(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits instructions, given a builder, callable from kernels without one."""

    def define(emit: Callable[..., Any]) -> Any:
        def typer(context: Any, *arguments: Any) -> Any:
            def lower(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
                values = [builder.extract_value(packed[0], n) for n in range(len(arguments))]
                return _lowering(emit)(context, builder, result(*arguments), values)

            return result(types.StarArgTuple.from_types(arguments)), lower

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


@emitted(lanes_type)
def filled(builder: Any, number: Traced) -> Traced:
    """Put one number in every lane."""
    return number


@emitted(lanes_type)
def counting(builder: Any, first: Traced) -> Traced:
    """Return first, first + 1, and so on."""
    return first + DOUBLES([float(lane) for lane in range(LANES)])


@emitted(lanes_type)
def where(builder: Any, mask: Any, yes: Traced, no: Traced) -> Traced:
    """Take `yes` in the lanes of the mask, and `no` in the others."""
    return yes.chosen(mask, no)


@emitted(lanes_type)
def lesser(builder: Any, x: Traced, y: Traced) -> Traced:
    return Math.minimum(x, y)


@emitted(lanes_type)
def greater(builder: Any, x: Traced, y: Traced) -> Traced:
    return Math.maximum(x, y)


@emitted(lanes_type)
def root(builder: Any, x: Traced) -> Traced:
    """Return the square root, of numbers that must not be below zero."""
    return Math.sqrt(x)


@emitted(lanes_type)
def magnitude(builder: Any, x: Traced) -> Any:
    return call(builder, f"llvm.fabs.v{LANES}f64", DOUBLES, x.value)


@emitted(lanes_type)
def ranking_distance(builder: Any, *lags: Traced) -> Any:
    """Return (dx·dx + dy·dy) + dz·dz and so on, rounded at each step as the rules of the search demand."""
    return functools.reduce(builder.fadd, [builder.fmul(lag.value, lag.value) for lag in lags])


def _reduction(name: str) -> Any:
    def reduce(builder: Any, x: Traced) -> Any:
        start = [ir.DoubleType()(0)] if name == "fadd" else []
        result = call(builder, f"llvm.vector.reduce.{name}.v{LANES}f64", ir.DoubleType(), *start, x.value)
        result.fastmath.update(("nnan", "reassoc"))
        return result

    return emitted(types.float64)(reduce)


smallest = _reduction("fmin")
largest = _reduction("fmax")
total = _reduction("fadd")


@emitted(types.int64)
def bits_of(builder: Any, mask: Any) -> Any:
    """Return the mask as an integer, with lane 0 as its lowest bit."""
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))


@emitted(types.int64)
def count_of(builder: Any, mask: Any) -> Any:
    """Count the lanes of the mask."""
    return builder.zext(builder.ctpop(builder.bitcast(mask, ir.IntType(LANES))), ir.IntType(64))


@emitted(lanes_type)
def load(builder: Any, pointer: Any) -> Any:
    """Load consecutive doubles, at any alignment."""
    return builder.load(builder.bitcast(pointer, DOUBLES.as_pointer()), align=8)


@emitted(types.void)
def store(builder: Any, pointer: Any, x: Traced) -> None:
    """Store consecutive doubles, at any alignment."""
    builder.store(x.value, builder.bitcast(pointer, DOUBLES.as_pointer()), align=8)


@emitted(types.void)
def store_in_fours(builder: Any, pointer: Any, offsets: Any, x: Traced) -> None:
    """Store lanes 4i to 4i + 3 side by side, from pointer[offsets[4i]] on."""
    for first in range(0, LANES, 4):
        four = shuffled(builder, x.value, x.value, range(first, first + 4))
        offset = builder.load(builder.gep(offsets, [ir.IntType(64)(first)]))
        place = builder.gep(pointer, [offset])
        builder.store(four, builder.bitcast(place, four.type.as_pointer()), align=8)


@emitted(types.void)
def prefetch(builder: Any, pointer: Any) -> None:
    """Start to fetch a cache line. This reads nothing, so the pointer may be out of bounds."""
    address = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    for_reading = ir.IntType(32)(0)
    keep_close = ir.IntType(32)(3)
    data_cache = ir.IntType(32)(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep_close, data_cache)


NONE = 2.0**52
"""Where `tallied` counts from: here a step in the last bit is a step of 1."""


@emitted(lanes_type)
def tallied(builder: Any, count: Traced, mask: Any) -> Traced:
    """Add 1 under the mask. An integer addition has a quarter of the latency of a real one."""
    return count.with_bits(builder.sub(count.bits, builder.sext(mask, LONGS)))


@intrinsic
def mask_of(context: Any, bits: Any) -> Any:
    """Turn an integer into a mask, as the inverse of `bits_of`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.trunc(arguments[0], ir.IntType(LANES)), BITS)

    return mask_type(types.int64), lower


@intrinsic
def lowest_bit(context: Any, bits: Any) -> Any:
    """Return the place of the lowest bit that is set, in an integer that must not be 0."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        never_zero = ir.IntType(1)(1)
        return builder.cttz(arguments[0], never_zero)

    return types.int64(types.int64), lower
