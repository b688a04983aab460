"""The Schur complement of a patch's inverse Q, by which the absorbed rows enter the variance.

With the near rows n first and the absorbed rows a after them, W = Qₙₙ⁻¹Qₙₐ and S = Qₐₐ − QₐₙW. Then

    rᵀQr = (rₙ + W·rₐ)ᵀQₙₙ(rₙ + W·rₐ) + rₐᵀS·rₐ

There is no pivoting: the samples' block of Q is positive definite, and that of the drift negative.
"""

from gpukrige.engine.cpu.patches.series import Series
from gpukrige.engine.cpu.simd.lanes import filled, load, prefetch, store
from gpukrige.engine.cpu.simd.memory import Doubles, Longs
from gpukrige.engine.cpu.simd.products import PANEL, SUBTRACT, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

LEAST_PIVOT = 1e-8  # over its entry of Q; below it, the absorbed samples do not determine the drift

_AHEAD = 2  # rows of Q, which has long left the nearer caches
_LINE = 8  # doubles in a line of the cache


@step
def _gather(
    series: Series, inverse: Doubles, rows: Longs, i: int, start: int, stop: int, height: int
) -> None:
    """Copy part of a row of Q into `upper`, in the order of `rows`, and end it with a vector of zeros."""
    ahead = inverse + rows[min(i + _AHEAD, height - 1)] * series.pitch
    for at in range(0, series.height, _LINE):
        prefetch(ahead + at)
    source, out = inverse + rows[i] * series.pitch, series.upper + i * series.pitch
    for j in range(start, stop):
        out[j] = source[rows[j]]
    store(out + stop, filled(0.0))


@step
def _eliminate(series: Series, inverse: Doubles, rows: Longs, near: int, height: int) -> bool:
    """Eliminate the near rows of Q from each other, into `upper` and `scaled`; False at a failed pivot."""
    upper, scaled, pitch = series.upper, series.scaled, series.pitch
    for top in range(0, near, PANEL):
        stop, left = min(top + PANEL, near), top // LANES * LANES
        for i in range(top, stop):
            _gather(series, inverse, rows, i, left, height, height)
        panel = upper + (top * pitch + left)
        multiply(
            SUBTRACT,
            panel,
            pitch,
            scaled + top,
            1,
            pitch,
            upper + left,
            pitch,
            stop - top,
            top,
            height - left,
        )
        for i in range(top, stop):
            row = upper + i * pitch
            for j in range(left, height, LANES):
                entries = load(row + j)
                for k in range(top, i):
                    entries -= scaled[k * pitch + i] * load(upper + (k * pitch + j))
                store(row + j, entries)
            if not row[i] / inverse[rows[i] * (pitch + 1)] > LEAST_PIVOT:
                return False
            scale = 1 / row[i]
            for j in range(left, height, LANES):
                store(scaled + (i * pitch + j), scale * load(row + j))
    return True


@step
def _eliminate_absorbed(series: Series, inverse: Doubles, rows: Longs, near: int, count: int) -> None:
    """Eliminate the near rows from the absorbed ones."""
    pitch = series.pitch
    for top in range(0, count, PANEL):
        stop = min(top + PANEL, count)
        for i in range(top, stop):
            _gather(series, inverse, rows, near + i, near, near + i + 1, near + count)
        panel, factors = series.upper + ((near + top) * pitch + near), series.scaled + (near + top)
        multiply(
            SUBTRACT, panel, pitch, factors, 1, pitch, series.upper + near, pitch, stop - top, near, stop
        )
        for i in range(top, stop):
            diagonal = panel + ((i - top) * pitch + i)
            diagonal[0] /= 2
            store(diagonal + 1, filled(0.0))


@step
def _substitute_back(series: Series, near: int, count: int) -> None:
    """Turn the absorbed columns of `scaled` into W."""
    scaled, pitch = series.scaled, series.pitch
    for top in range((near - 1) // PANEL * PANEL, -1, -PANEL):
        stop = min(top + PANEL, near)
        panel, below = scaled + top * pitch, scaled + (stop * pitch + near)
        multiply(
            SUBTRACT,
            panel + near,
            pitch,
            panel + stop,
            pitch,
            1,
            below,
            pitch,
            stop - top,
            near - stop,
            count,
        )
        for i in range(stop - 2, top - 1, -1):
            for j in range(near, near + count, LANES):
                entries = load(scaled + (i * pitch + j))
                for k in range(i + 1, stop):
                    entries -= scaled[i * pitch + k] * load(scaled + (k * pitch + j))
                store(scaled + (i * pitch + j), entries)


@step
def complement(series: Series, inverse: Doubles, rows: Longs, near: int, count: int) -> bool:
    """Put W in `scaled`, and the lower triangle of S with half its diagonal in `upper`, each where its block
    of Q would be. Return False if there is none."""
    if not _eliminate(series, inverse, rows, near, near + count):
        return False
    _eliminate_absorbed(series, inverse, rows, near, count)
    _substitute_back(series, near, count)
    return True
