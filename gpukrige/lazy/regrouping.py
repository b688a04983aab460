"""Solving points in groups that lie close together, when all of them are wanted at once.

A chunk of points in random order is spread thinly over the whole map, so its targets share no work. While a
whole result is computed on local threads, the first tasks therefore solve compact groups between them, until
none is left. Every task then takes its own chunk from those results.
"""

import math
import threading
from collections.abc import Callable

import numpy as np

from gpukrige.arrays import blocks
from gpukrige.checks import Floats, Integers
from gpukrige.engine.z_order import lattice_order
from gpukrige.lazy.job import Arrays
from gpukrige.space.frame import bounding_box

FEWEST_POINTS = 2**17  # below this, a whole job takes less time than it could save
_CELLS = 2**18  # of the lattice by which points are grouped
_PROBES = 2**15
_SPREAD = 0.5  # a chunk is spread if its points are in more than this share of the groups


class Regrouping:
    """The results at all points, for the length of one computation."""

    def __init__(self, points: Floats, chunks: int) -> None:
        self._points = points
        self._count = chunks
        self._changed = threading.Condition()
        self._groups: Integers | None = None
        self._decided = False
        self._waiting = list(range(chunks))
        self._running = 0
        self._results: Arrays = {}

    def pays(self) -> bool:
        """Whether the chunks are spread. Otherwise they are best solved as they are."""
        with self._changed:
            if not self._decided:
                self._groups = _groups_if_spread(self._points, self._count)
                self._decided = True
        return self._groups is not None

    def chunk(self, span: slice, solve: Callable[[Integers], Arrays]) -> Arrays:
        """Help until all is solved. `solve` gives arrays whose last axis is the points of some rows."""
        while (group := self._claim()) is not None:
            try:
                self._solve_group(group, solve)
            except BaseException:
                self._release(failed=[group])
                raise
            self._release(failed=[])
        return {name: array[..., span] for name, array in self._results.items()}

    def _claim(self) -> int | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or not self._running)
            if not self._waiting:
                return None
            self._running += 1
            return self._waiting.pop()

    def _release(self, failed: list[int]) -> None:
        with self._changed:
            self._waiting += failed
            self._running -= 1
            self._changed.notify_all()

    def _solve_group(self, group: int, solve: Callable[[Integers], Arrays]) -> None:
        rows = np.flatnonzero(self._groups == group)
        longest = 2 * len(self._points) // self._count  # a crowded cell can make a group far larger
        for start in range(0, len(rows), longest):
            some = rows[start : start + longest]
            for name, array in solve(some).items():
                with self._changed:
                    if name not in self._results:
                        self._results[name] = np.empty((*array.shape[:-1], len(self._points)), array.dtype)
                self._results[name][..., some] = array


def _groups_if_spread(points: Floats, count: int) -> Integers | None:
    """Each point's group: a stretch of a Z-order curve that holds about its share of the points."""
    random = np.random.default_rng(0)
    probes = points[random.integers(len(points), size=_PROBES)]
    probes = probes[np.isfinite(probes).all(axis=1)]
    if not len(probes):
        return None
    ndim = points.shape[1]
    side = round(_CELLS ** (1 / ndim))
    low, high = bounding_box(probes)
    scale = side / ((high - low).max() or 1.0)

    def cells_of(some: Floats) -> Integers:
        cells = np.zeros(len(some), dtype=np.int64)
        for axis in range(ndim):
            along = (some[:, axis] - low[axis]) * scale
            cells *= side
            cells += np.fmin(np.fmax(along, 0), side - 1).astype(np.int64)  # which also places NaN
        return cells

    order, _ = lattice_order((side,) * ndim)
    before = np.cumsum(np.bincount(cells_of(probes), minlength=len(order))[order])
    group_of_cell = np.empty(len(order), dtype=np.min_scalar_type(count))
    group_of_cell[order] = before * count // (len(probes) + 1)

    first_chunk = points[random.integers(math.ceil(len(points) / count), size=_PROBES)]
    if len(np.unique(group_of_cell[cells_of(first_chunk)])) <= max(_SPREAD * count, 1):
        return None
    return np.concatenate([group_of_cell[cells_of(points[block])] for block in blocks(len(points))])
