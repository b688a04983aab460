"""Every shape's formula, traced into one routine, so that a new model needs no compilation."""

from typing import Any

from numba.core import cgutils, types

from gpukrige.engine import lookup
from gpukrige.engine.cpu.simd.bounds import pointer_to, unwrapped
from gpukrige.engine.cpu.simd.lanes import lanes_type
from gpukrige.engine.cpu.simd.traced import INTS, Math, Traced, longs, polynomial, rows_by_lane
from gpukrige.jit import intrinsic
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.model import SHAPES, Structure

_TRACED = [
    shape
    for shape in SHAPES.values()
    if shape.__module__ == shapes.__name__ and shape.continuous and not shape.tabulated
]
_MANTISSA_BITS = 52


def shape_number(structure: Structure) -> int:
    """Return the number by which `add_shape` knows a structure's shape. All tabulated ones share the last."""
    if structure.tabulated:
        return len(_TRACED)
    return _TRACED.index(type(structure))


def _looked_up(squared: Traced, table: Any) -> Traced:
    """Evaluate a tabulated shape. The leading bits of h² pick a polynomial, and the rest is its argument."""
    builder = squared.builder
    bits = Math.minimum(Math.maximum(squared, lookup.LOWEST), lookup.HIGHEST).bits
    segment = builder.sub(builder.lshr(bits, longs(lookup.SHIFT)), longs(lookup.FIRST))
    rest = builder.and_(bits, longs(2**lookup.SHIFT - 1))
    mantissa = builder.shl(rest, longs(_MANTISSA_BITS - lookup.SHIFT))
    from_one_to_two = squared.with_bits(builder.or_(mantissa, squared.of(1.0).bits))
    centred = from_one_to_two - 1.5
    row = builder.mul(builder.trunc(segment, INTS), INTS([lookup.TERMS] * INTS.count))
    terms = rows_by_lane(builder, table, row, lookup.TERMS)
    return polynomial(centred, terms).chosen(squared.compared(">", 0.0), 0.0)


def _emit_shapes(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit a switch on the shape, with a loop over the vectors in each case."""
    builder, arguments = unwrapped(context, builder, signature.args, arguments)
    shape, parameter, table, squared, factor, sill, level, out, count = arguments
    parameter = Traced(builder, parameter)
    factor = Traced(builder, factor)
    sill = Traced(builder, sill)
    level = Traced(builder, level)

    done = builder.append_basic_block("done")
    switch = builder.switch(shape, done)
    for number, known in enumerate([*_TRACED, None]):
        case = builder.append_basic_block(known.__name__ if known else "table")
        switch.add_case(shape.type(number), case)
        builder.position_at_end(case)
        with cgutils.for_range(builder, count) as loop:
            h2 = factor * builder.load(builder.gep(squared, [loop.index]))
            gamma = known.formula(Math.sqrt(h2), parameter, Math) if known else _looked_up(h2, table)
            place = builder.gep(out, [loop.index])
            total = sill * (level - gamma) + builder.load(place)
            builder.store(total.value, place)
        builder.branch(done)
    builder.position_at_end(done)


@intrinsic
def add_shape(
    context: Any,
    shape: Any,
    parameter: Any,
    table: Any,
    squared: Any,
    factor: Any,
    sill: Any,
    level: Any,
    out: Any,
    count: Any,
) -> Any:
    """Add sill·(level − γ(h)) to out[j], where h² = factor·squared[j], for `count` vectors."""
    whole = types.int64
    number = types.float64
    vectors = pointer_to(lanes_type)
    signature = types.void(whole, number, table, vectors, number, number, lanes_type, vectors, whole)
    return signature, _emit_shapes
