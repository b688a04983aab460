"""Every shape's formula, traced into one routine, so that a new model needs no compilation."""

from typing import Any

import numpy as np
from numba.core import cgutils, types

from gpukrige.checks import Floats
from gpukrige.engine import lookup
from gpukrige.engine.cpu.simd.bounds import pointer_to, unwrapped
from gpukrige.engine.cpu.simd.lanes import lanes_type
from gpukrige.engine.cpu.simd.traced import INTS, Math, Traced, longs, polynomial, rows_by_lane
from gpukrige.jit import intrinsic
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.model import SHAPES, Structure

_TRACED: list[tuple[type[Structure], float | None]] = [
    (shape, None)
    for shape in SHAPES.values()
    if shape.__module__ == shapes.__name__ and shape.continuous and not shape.tabulated
]
"""Each shape, with the parameter for which its formula is traced; None for any."""
_TRACED += [(shapes.Matern, 1.5), (shapes.Matern, 2.5)]  # Their closed forms are quicker than the table.
_MANTISSA_BITS = 52


def shape_number(kind: type[Structure], parameter: float) -> int:
    """Return the number by which `add_shape` knows a shape. All that need a table share the last."""
    key = (kind, parameter if kind.tabulated else None)
    return len(_TRACED) if kind.tabulated and key not in _TRACED else _TRACED.index(key)


def shape_table(kind: type[Structure], parameter: float) -> Floats:
    """Return the table that `add_shape` takes, which most shapes do without."""
    if not kind.tabulated or (kind, parameter) in _TRACED:
        return np.zeros(0)
    return lookup.lookup_table(kind, parameter).ravel()  # type: ignore[arg-type]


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


def _emit_added(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit a switch on the shape, with a loop over the vectors in each case."""
    builder, arguments = unwrapped(context, builder, signature.args, arguments)
    shape, parameter, table, distances, factor, sill, level, out, count = arguments
    parameter, factor, sill, level = (Traced(builder, each) for each in (parameter, factor, sill, level))
    done = builder.append_basic_block("done")
    switch = builder.switch(shape, done)
    for number, (known, fixed) in enumerate([*_TRACED, (None, None)]):
        case = builder.append_basic_block(known.__name__ if known else "table")
        switch.add_case(shape.type(number), case)
        builder.position_at_end(case)
        with cgutils.for_range(builder, count) as loop:
            h = factor * builder.load(builder.gep(distances, [loop.index]))
            gamma = known.formula(h, fixed or parameter, Math) if known else _looked_up(h * h, table)
            place = builder.gep(out, [loop.index])
            builder.store((sill * (level - gamma) + builder.load(place)).value, place)
        builder.branch(done)
    builder.position_at_end(done)


@intrinsic
def add_shape(
    context: Any,
    shape: Any,
    parameter: Any,
    table: Any,
    distances: Any,
    factor: Any,
    sill: Any,
    level: Any,
    out: Any,
    count: Any,
) -> Any:
    """Add sill·(level − γ(h)) to out[j], where h = factor·distances[j], for `count` vectors."""
    whole = types.int64
    number = types.float64
    vectors = pointer_to(lanes_type)
    signature = types.void(whole, number, table, vectors, number, number, lanes_type, vectors, whole)
    return signature, _emit_added
