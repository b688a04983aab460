"""From the cells of one level to those of the next.

A coarse cell is the mean of all cells of the full raster under it that have a value. So each mean carries
their count, by which it is weighted in the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.memory import Array

_ROWS = 64  # of coarse cells at a time, so that the sums in between stay in the cache


def count_type(depth: int) -> np.dtype[Any]:
    return np.min_scalar_type(4**depth).newbyteorder("<")


@dataclass(frozen=True)
class CellSums:
    """For each cell of a level, the sum and the number of the raster's values under it."""

    totals: Array
    counts: Array
    """Without dimensions where it is the same for all cells."""
    depth: int
    xp: Any = np

    @classmethod
    def of_cells(cls, values: Array, fills: Sequence[float], xp: Any = np) -> "CellSums":
        gaps = xp.isnan(values)
        for fill in map(np.float64, fills):
            gaps |= values == fill
        if xp is np and not gaps.any():  # A GPU would have to wait for the answer.
            return cls(values, np.array(1, np.uint8), 0)
        return cls(xp.where(gaps, 0, values), (~gaps).view(np.uint8), 0, xp)

    @classmethod
    def of_means(cls, means: NDArray[Any], counts: NDArray[Any], depth: int) -> "CellSums":
        return cls(np.where(counts > 0, means, 0) * counts.astype(np.float64), counts, depth)

    @property
    def each_count(self) -> Array:
        return self.xp.broadcast_to(self.counts, self.totals.shape)

    def halved(self, axes: Sequence[int]) -> "CellSums":
        depth, xp = self.depth + 1, self.xp
        with np.errstate(invalid="ignore", over="ignore"):
            totals = _sums_of_four(self.totals, axes, np.float64, xp)
        if self.counts.ndim or any(self.totals.shape[axis] % 2 for axis in axes):
            return CellSums(totals, _sums_of_four(self.each_count, axes, count_type(depth), xp), depth, xp)
        return CellSums(totals, np.array(4 * int(self.counts), count_type(depth)), depth)

    def means(self, fill: float, dtype: DTypeLike) -> Array:
        means = self.xp.empty(self.totals.shape, dtype)
        with np.errstate(invalid="ignore"):
            self.xp.divide(self.totals, self.counts, out=means)
            # Overviews that the host builds again must have the same bytes, so a gap is the host's 0/0.
            gap = means.dtype.type(fill if fill == fill else np.float64(0) / 0)
        if fill == fill or self.xp is not np:
            self.xp.copyto(means, gap, where=self.counts == 0)
        return means


def _sums_of_four(array: Array, axes: Sequence[int], dtype: DTypeLike, xp: Any) -> Array:
    down, across = axes
    if xp is not np:
        return _pair_sums(_pair_sums(array, down, dtype, xp), across, dtype, xp)
    shape = [math.ceil(size / 2) if axis in axes else size for axis, size in enumerate(array.shape)]
    sums = np.empty(shape, dtype)
    before = (slice(None),) * down
    for start in range(0, shape[down], _ROWS):
        band = array[*before, 2 * start : 2 * (start + _ROWS)]
        sums[*before, start : start + _ROWS] = _pair_sums(
            _pair_sums(band, down, dtype, np), across, dtype, np
        )
    return sums


def _pair_sums(array: Array, axis: int, dtype: DTypeLike, xp: Any) -> Array:
    """Add neighbours along an axis. The last of an odd number stands alone."""
    before = (slice(None),) * axis
    firsts, seconds = array[*before, ::2], array[*before, 1::2]
    paired, alone = (*before, slice(seconds.shape[axis])), (*before, slice(seconds.shape[axis], None))
    sums = xp.empty(firsts.shape, dtype)
    xp.add(firsts[paired], seconds, out=sums[paired], dtype=sums.dtype.type)
    sums[alone] = firsts[alone]
    return sums


def first_cells(values: NDArray[Any], axes: Sequence[int]) -> NDArray[Any]:
    """The first of each four cells, for codes and classes, whose mean would mean nothing."""
    return values[tuple(slice(None, None, 2 if axis in axes else 1) for axis in range(values.ndim))]
