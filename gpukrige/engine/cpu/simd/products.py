"""The product of small matrices, with the columns of the result along the lanes."""

from gpukrige.engine.cpu.simd.lanes import filled, load, store
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

PANEL = 4
"""The rows that are summed at once. Each vector that is loaded serves them all."""

REPLACE, ADD, SUBTRACT = 0.0, 1.0, -1.0
"""What `multiply` does with the product."""


@step
def multiply(
    how: float,
    out: Doubles,
    out_pitch: int,
    left: Doubles,
    left_pitch: int,
    left_step: int,
    right: Doubles,
    right_pitch: int,
    rows: int,
    depth: int,
    width: int,
) -> None:
    """Replace `out` by left·right, or add or subtract that product.

    A pitch leads from one row to the next, and `left_step` from one column of `left` to the next. The width
    is rounded up to whole vectors. If it then exceeds `out_pitch`, each row spills over the start of the next
    before that is written, and the last row spills beyond the matrix.
    """
    last = (width - 1) // LANES * LANES
    whole = rows - rows % PANEL
    for row in range(0, whole, PANEL):
        for column in range(last, -1, -LANES):
            a = b = c = d = filled(0.0)
            entries = left + row * left_pitch
            source = right + column
            for _ in range(depth):
                vector = load(source)
                a += entries[0] * vector
                b += entries[left_pitch] * vector
                c += entries[2 * left_pitch] * vector
                d += entries[3 * left_pitch] * vector
                entries = entries + left_step
                source = source + right_pitch
            place = out + (row * out_pitch + column)
            if how != REPLACE:
                a = load(place) + how * a
                b = load(place + out_pitch) + how * b
                c = load(place + 2 * out_pitch) + how * c
                d = load(place + 3 * out_pitch) + how * d
            store(place, a)
            store(place + out_pitch, b)
            store(place + 2 * out_pitch, c)
            store(place + 3 * out_pitch, d)
    for row in range(whole, rows):
        for column in range(last, -1, -LANES):
            a = filled(0.0)
            for k in range(depth):
                a += left[row * left_pitch + k * left_step] * load(right + (k * right_pitch + column))
            place = out + (row * out_pitch + column)
            store(place, a if how == REPLACE else load(place) + how * a)
