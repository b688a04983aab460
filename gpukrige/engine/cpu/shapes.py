"""Every shape's formula, traced into one routine, so that a new model needs no compilation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types

from gpukrige.checks import Floats
from gpukrige.engine import lookup
from gpukrige.engine.cpu.simd.bounds import pointer_to, unwrapped
from gpukrige.engine.cpu.simd.lanes import lanes_type
from gpukrige.engine.cpu.simd.traced import DOUBLES, INTS, Math, Traced, longs, polynomial, rows_by_lane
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


class _Shape(NamedTuple):
    """A structure's shape, as values in a kernel."""

    number: Any
    parameter: Any
    table: Any
    factor: Any  # from a squared distance to h²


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


def _emit_loops(
    builder: Any,
    shape: _Shape,
    count: Any,
    squared_at: Callable[[Any], Traced],
    finish: Callable[[Any, Traced], None],
) -> None:
    """Emit a switch on the shape, with a loop over the vectors in each case.

    `squared_at` gives the squared distances at an index. `finish` is given the index and γ. Each
    turn takes the next one's root, so that the divider works while the rest of a formula is computed.
    """
    parameter, factor = Traced(builder, shape.parameter), Traced(builder, shape.factor)
    next_squared, next_root = (cgutils.alloca_once(builder, DOUBLES) for _ in range(2))

    def look_ahead(index: Any) -> None:
        last = builder.sub(count, count.type(1))
        squared = squared_at(builder.select(builder.icmp_signed("<", index, last), index, last))
        builder.store(squared.value, next_squared)
        builder.store(Math.sqrt(factor * squared).value, next_root)

    with builder.if_then(builder.icmp_signed(">", count, count.type(0))):
        look_ahead(count.type(0))
        done = builder.append_basic_block("done")
        switch = builder.switch(shape.number, done)
        for number, (known, fixed) in enumerate([*_TRACED, (None, None)]):
            case = builder.append_basic_block(known.__name__ if known else "table")
            switch.add_case(shape.number.type(number), case)
            builder.position_at_end(case)
            with cgutils.for_range(builder, count) as loop:
                squared, root = (Traced(builder, builder.load(each)) for each in (next_squared, next_root))
                look_ahead(builder.add(loop.index, count.type(1)))
                gamma = (
                    known.formula(root, fixed or parameter, Math)
                    if known
                    else _looked_up(factor * squared, shape.table)
                )
                finish(loop.index, gamma)
            builder.branch(done)
        builder.position_at_end(done)


def _adder(builder: Any, sill: Traced, level: Traced, out: Any) -> Callable[[Any, Traced], None]:
    def add(index: Any, gamma: Traced) -> None:
        place = builder.gep(out, [index])
        total = sill * (level - gamma) + builder.load(place)
        builder.store(total.value, place)

    return add


def _emit_added(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder, arguments = unwrapped(context, builder, signature.args, arguments)
    number, parameter, table, distances, factor, sill, level, out, count = arguments
    sill, level = Traced(builder, sill), Traced(builder, level)

    def squared_at(index: Any) -> Traced:
        return Traced(builder, builder.load(builder.gep(distances, [index])))

    _emit_loops(
        builder,
        _Shape(number, parameter, table, factor),
        count,
        squared_at,
        _adder(builder, sill, level, out),
    )


def _emit_at_places(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder, arguments = unwrapped(context, builder, signature.args, arguments)
    number, parameter, table, point, places, attributes, triangle, sill, level, out, count = arguments
    sill, level = Traced(builder, sill), Traced(builder, level)

    def entries(place: Any, how_many: int) -> list[Traced]:
        return [Traced(builder, builder.load(builder.gep(place, [count.type(n)]))) for n in range(how_many)]

    own, (xx, xy, xz, yy, yz, zz) = entries(point, 3), entries(triangle, 6)

    def squared_at(index: Any) -> Traced:
        other = entries(builder.gep(places, [builder.mul(index, attributes)]), 3)
        dx, dy, dz = (first - second for first, second in zip(own, other, strict=True))
        u, v, w = xx * dx + xy * dy + xz * dz, yy * dy + yz * dz, zz * dz
        return u * u + v * v + w * w

    shape = _Shape(number, parameter, table, 1.0)
    _emit_loops(builder, shape, count, squared_at, _adder(builder, sill, level, out))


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
    return signature, _emit_added


@intrinsic
def add_shape_at_places(
    context: Any,
    shape: Any,
    parameter: Any,
    table: Any,
    point: Any,
    places: Any,
    attributes: Any,
    triangle: Any,
    sill: Any,
    level: Any,
    out: Any,
    count: Any,
) -> Any:
    """As `add_shape`, from the lags between a point and places, in a metric that is an upper triangle."""
    whole = types.int64
    number = types.float64
    vectors = pointer_to(lanes_type)
    where = (point, vectors, whole, triangle)
    return types.void(whole, number, table, *where, number, lanes_type, vectors, whole), _emit_at_places
