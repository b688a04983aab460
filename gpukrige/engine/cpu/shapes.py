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


def shape_number(structure: Structure) -> int:
    return len(_TRACED) if structure.tabulated else _TRACED.index(type(structure))


def _looked_up(squared: Traced, table: Any) -> Traced:
    builder = squared.builder
    bits = Math.minimum(Math.maximum(squared, lookup.LOWEST), lookup.HIGHEST).bits
    segment = builder.sub(builder.lshr(bits, longs(lookup.SHIFT)), longs(lookup.FIRST))
    rest = builder.shl(builder.and_(bits, longs(2**lookup.SHIFT - 1)), longs(52 - lookup.SHIFT))
    t = squared.with_bits(builder.or_(rest, squared.of(1.0).bits)) - 1.5
    row = builder.mul(builder.trunc(segment, INTS), INTS([lookup.TERMS] * INTS.count))
    terms = rows_by_lane(builder, table, row, lookup.TERMS)
    return polynomial(t, terms).chosen(squared.compared(">", 0.0), 0.0)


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
    """out[j] += sill·(level − γ(h)), where h² = factor·squared[j], for `count` vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder, arguments = unwrapped(context, builder, signature.args, arguments)
        shape, parameter, table, squared, factor, sill, level, out, count = arguments
        parameter, factor, sill, level = (
            Traced(builder, value) for value in (parameter, factor, sill, level)
        )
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
                builder.store((sill * (level - gamma) + builder.load(place)).value, place)
            builder.branch(done)
        builder.position_at_end(done)

    number, vectors = types.float64, pointer_to(lanes_type)
    return types.void(
        types.int64, number, table, vectors, number, number, lanes_type, vectors, types.int64
    ), lower
