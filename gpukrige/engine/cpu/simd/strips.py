"""The product of small matrices whose width need not be whole vectors."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from gpukrige.engine.cpu.simd.bounds import unwrapped
from gpukrige.engine.cpu.simd.products import PANEL
from gpukrige.engine.cpu.simd.traced import shuffled
from gpukrige.jit import intrinsic

_WHOLE = ir.IntType(64)


def strip_product(width: int) -> Any:
    """Return a function of `out`, `left` and `right`, which kernels can call.

    It sets `PANEL` rows of `out` to left·right, where all three have this width and `right` is square.
    """
    pieces = _pieces(width)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder, (out, left, right) = unwrapped(context, builder, signature.args, arguments)

        def piece_at(matrix: Any, row: int, start: int) -> Any:
            first = builder.gep(matrix, [_WHOLE(row * width + start)])
            return builder.bitcast(first, pieces[start].as_pointer())

        sums = {}
        for row, start in product(range(PANEL), pieces):
            sums[row, start] = cgutils.alloca_once_value(builder, pieces[start](None))
        with cgutils.for_range(builder, _WHOLE(width)) as loop:
            column = builder.gep(left, [loop.index])
            source = builder.gep(right, [builder.mul(loop.index, _WHOLE(width))])
            for (row, start), total in sums.items():
                entry = builder.load(builder.gep(column, [_WHOLE(row * width)]))
                _add_multiple(builder, total, entry, builder.load(piece_at(source, 0, start), align=8))
        for (row, start), total in sums.items():
            builder.store(builder.load(total), piece_at(out, row, start), align=8)

    def multiply_strip(context: Any, out: Any, left: Any, right: Any) -> Any:
        return types.void(out, left, right), lower

    return intrinsic(multiply_strip)


def _pieces(width: int) -> dict[int, Any]:
    """Cut a row into vectors whose lengths are powers of two, and return their types by their first columns.

    LLVM would keep a vector of any other length as separate numbers.
    """
    pieces = {}
    start = 0
    while start < width:
        length = 2 ** ((width - start).bit_length() - 1)
        pieces[start] = ir.VectorType(ir.DoubleType(), length)
        start += length
    return pieces


def _add_multiple(builder: Any, total: Any, number: Any, vector: Any) -> None:
    first = builder.insert_element(vector.type(ir.Undefined), number, ir.IntType(32)(0))
    factor = shuffled(builder, first, first, [0] * vector.type.count)
    term = builder.fmul(factor, vector, flags=("contract",))
    builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
