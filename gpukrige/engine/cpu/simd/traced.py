"""Arithmetic on LLVM vectors of doubles, written as ordinary Python expressions.

`Math` is the `m` that a shape's formula is given on the CPU. LLVM would call libm once for each lane, so
the functions are built here from polynomials, accurate to about 1e-15.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from gpukrige.jit import toolchain

AVX512 = toolchain.AVX512
LANES = toolchain.LANES

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
LONGS = ir.VectorType(ir.IntType(64), LANES)
INTS = ir.VectorType(ir.IntType(32), LANES)
BITS = ir.VectorType(ir.IntType(1), LANES)

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which is then the low bits of the sum
_LN2_HIGH = 0.693147180369123816490  # the leading bits of ln 2, whose product with an exponent is exact
_LN2_LOW = 1.90821492927058770002e-10  # and the rest


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsic functions by name."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def shuffled(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """Pick lanes from two vectors, counting through the first and on through the second."""
    indices = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, indices)


def spread(builder: Any, scalar: Any) -> Any:
    """Put one number in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return shuffled(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * LANES)


def concatenated(builder: Any, pieces: Sequence[Any]) -> Any:
    """Join vectors of one length end to end. Their number must be a power of two."""
    while len(pieces) > 1:
        order = range(2 * pieces[0].type.count)
        pieces = [
            shuffled(builder, first, second, order)
            for first, second in zip(pieces[::2], pieces[1::2], strict=True)
        ]
    return pieces[0]


def rows_by_lane(builder: Any, table: Any, offsets: Any, width: int) -> list[Any]:
    """Load a row of the table for each lane, and return a vector for each of its `width` columns.

    The width must be even. Gather instructions are several times slower than these loads and shuffles on
    most CPUs.
    """
    pair = ir.VectorType(ir.DoubleType(), 2).as_pointer()
    rows = [builder.gep(table, [builder.extract_element(offsets, ir.IntType(32)(n))]) for n in range(LANES)]
    columns = []
    for first in range(0, width, 2):
        places = (builder.bitcast(builder.gep(row, [ir.IntType(32)(first)]), pair) for row in rows)
        pairs = [builder.load(place, align=8) for place in places]
        even = concatenated(builder, pairs[::2])
        odd = concatenated(builder, pairs[1::2])
        for j in (0, 1):
            # Lanes n and n + 1 find their entries at the same place, in `even` and in `odd`.
            order = [source + n + j for n in range(0, LANES, 2) for source in (0, LANES)]
            columns.append(shuffled(builder, even, odd, order))
    return columns


def _operator(instruction: str, *, swapped: bool = False) -> Callable[["Traced", Any], "Traced"]:
    def apply(self: "Traced", other: Any) -> "Traced":
        operands = [self.value, self.of(other).value]
        if swapped:
            operands.reverse()
        return self.of(getattr(self.builder, instruction)(*operands, flags=("contract",)))

    return apply


class Traced:
    """A vector whose operators emit instructions. A product and a sum may fuse."""

    def __init__(self, builder: Any, value: Any) -> None:
        if isinstance(value, float | int):
            value = DOUBLES([float(value)] * LANES)
        self.builder = builder
        self.value = value if isinstance(value.type, ir.VectorType) else spread(builder, value)

    def of(self, other: Any) -> "Traced":
        return other if isinstance(other, Traced) else Traced(self.builder, other)

    __add__ = __radd__ = _operator("fadd")
    __mul__ = __rmul__ = _operator("fmul")
    __sub__ = _operator("fsub")
    __rsub__ = _operator("fsub", swapped=True)
    __truediv__ = _operator("fdiv")
    __rtruediv__ = _operator("fdiv", swapped=True)

    def __neg__(self) -> "Traced":
        return self.of(self.builder.fneg(self.value))

    def compared(self, relation: str, other: Any) -> Any:
        return self.builder.fcmp_ordered(relation, self.value, self.of(other).value)

    def chosen(self, mask: Any, otherwise: Any) -> "Traced":
        return self.of(self.builder.select(mask, self.value, self.of(otherwise).value))

    @property
    def bits(self) -> Any:
        return self.builder.bitcast(self.value, LONGS)

    def with_bits(self, bits: Any) -> "Traced":
        return self.of(self.builder.bitcast(bits, DOUBLES))


def longs(value: int) -> Any:
    return LONGS([value] * LANES)


def polynomial(x: Traced, coefficients: Sequence[Any]) -> Traced:
    """Evaluate a polynomial by Horner's rule. The constant is the first coefficient."""
    total = x.of(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _in_pairs(x: Traced, coefficients: Sequence[Any]) -> Traced:
    """As `polynomial`, by Estrin's scheme, in which few operations wait for each other."""
    if len(coefficients) == 1:
        return x.of(coefficients[0])
    pairs = [polynomial(x, coefficients[n : n + 2]) for n in range(0, len(coefficients), 2)]
    return _in_pairs(x * x, pairs)


def _exp_tail(x: Any) -> Any:
    """(eˣ − 1 − x)/x², without the cancellation."""
    return sum(x**n / math.factorial(n + 2) for n in range(20))


def _fitted(function: Callable[[Any], Any], degree: int, low: float, high: float) -> list[Any]:
    """Return the coefficients of the polynomial that meets a function at Chebyshev nodes."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return series.convert(kind=np.polynomial.Polynomial).coef.tolist()


class Math:
    """The functions that a shape's formula may call, for vectors."""

    @staticmethod
    def minimum(x: Traced, y: Any) -> Traced:
        return x.chosen(x.compared("<", y), y)

    @staticmethod
    def maximum(x: Traced, y: Any) -> Traced:
        return x.chosen(x.compared(">", y), y)

    @staticmethod
    def sqrt(x: Traced) -> Traced:
        builder = x.builder
        if not AVX512:
            return x.of(call(builder, f"llvm.sqrt.v{LANES}f64", DOUBLES, x.value))
        # A 14-bit reciprocal root and a cubic correction are several times quicker than the divider.
        safe = Math.maximum(x, 1e-300).value
        halves = [shuffled(builder, safe, safe, range(start, start + 8)) for start in range(0, LANES, 8)]
        name = "llvm.x86.avx512.rsqrt14.pd.512"
        every_lane = ir.IntType(8)(-1)
        estimates = [call(builder, name, half.type, half, half, every_lane) for half in halves]
        reciprocal = x.of(concatenated(builder, estimates))
        root = x * reciprocal
        error = 1.0 - root * reciprocal
        return root + (root * error) * polynomial(error, [1 / 2, 3 / 8, 5 / 16])

    @staticmethod
    def exp(x: Traced) -> Traced:
        """Return eˣ for x up to 700, as a power of two times a polynomial in the rest."""
        x = Math.maximum(x, -700.0)
        shifted = x * (1 / math.log(2)) + _ROUNDER
        whole = shifted - _ROUNDER
        rest = x - whole * _LN2_HIGH - whole * _LN2_LOW
        series = _in_pairs(rest, [1.0, 1.0, *_fitted(_exp_tail, 8, -math.log(2) / 2, math.log(2) / 2)])
        return x.with_bits(x.builder.add(series.bits, x.builder.shl(shifted.bits, longs(52))))

    @staticmethod
    def log(x: Traced) -> Traced:
        builder = x.builder
        # x = 2**n · m, with m between √½ and √2
        exponent = builder.ashr(builder.sub(x.bits, x.of(math.sqrt(0.5)).bits), longs(52))
        mantissa = x.with_bits(builder.sub(x.bits, builder.shl(exponent, longs(52))))
        whole = x.with_bits(builder.add(exponent, x.of(_ROUNDER).bits)) - _ROUNDER
        s = (mantissa - 1.0) / (mantissa + 1.0)
        return whole * math.log(2) + s * polynomial(s * s, [2 / (2 * n + 1) for n in range(10)])

    @staticmethod
    def power(x: Traced, exponent: Any) -> Traced:
        return Math.exp(Math.log(Math.maximum(x, 1e-300)) * exponent).chosen(x.compared(">", 0.0), 0.0)

    @staticmethod
    def sin(x: Traced) -> Traced:
        shifted = x * (1 / math.pi) + _ROUNDER
        turns = shifted - _ROUNDER
        rest = x - turns * math.pi
        series = rest * polynomial(rest * rest, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
        return x.with_bits(x.builder.xor(series.bits, x.builder.shl(shifted.bits, longs(63))))

    @staticmethod
    def arccos(x: Traced) -> Traced:
        """Return the arc cosine of x from 0 to 1, as √(1 − x) times a smooth function."""
        smooth = _fitted(lambda u: 2 * np.arcsin(np.sqrt((0.5 - u) / 2)) / np.sqrt(0.5 - u), 18, -0.5, 0.5)
        return Math.sqrt(1.0 - x) * polynomial(x - 0.5, smooth)
