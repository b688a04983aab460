"""Walking over the pairs of samples without storing them, on all cores."""

import importlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np

from gpukrige.checks import Floats, Integers, positive, whole
from gpukrige.errors import warn
from gpukrige.resources import usable_cores
from gpukrige.startup import numpy_suffices
from gpukrige.variogram.empirical import pair_arrays
from gpukrige.variogram.empirical.clusters import clusters
from gpukrige.variogram.empirical.lags import EVERY_WAY, Directions
from gpukrige.variogram.empirical.observations import Observations
from gpukrige.variogram.empirical.pair_arrays import DIFFERENCES, LEAF, SQUARES, TILE

_KERNELS = "gpukrige.variogram.empirical.pair_kernels"
_SECONDS_A_PAIR = 4e-8  # in NumPy, for each layer or direction
_LEAVES_PER_TASK = 16
_TILES_PER_LIST = 1024
_PROBED_PAIRS = 400_000  # random pairs that tell which share lies within the cutoff


def thinned(data: Observations, cutoff: float, max_pairs: float, seed: int) -> Observations:
    """The data, or a seeded random subset of them that has about `max_pairs` pairs within the cutoff."""
    random = np.random.default_rng(whole(seed, "seed", 0))
    count = len(data.points)
    pairs = count * (count - 1) / 2 * data.residuals.shape[1]
    if max_pairs == math.inf or pairs <= positive(max_pairs, "max_pairs"):
        return data
    first = random.integers(count, size=_PROBED_PAIRS)
    offset = random.integers(1, count, size=_PROBED_PAIRS)
    pairs *= np.mean(np.linalg.norm(data.points[first] - data.points[first - offset], axis=1) <= cutoff)
    if pairs <= max_pairs:
        return data
    kept = max(2, int(count * math.sqrt(max_pairs / pairs)))
    warn(
        f"About {pairs:.2g} pairs lie within the cutoff, so {kept:,} of the {count:,} samples were drawn at "
        f"random (seed {seed}). Shorten the cutoff or raise max_pairs to use them all."
    )
    return data.at(np.sort(random.choice(count, kept, replace=False)))


class PairWalk:
    """The pairs whose distance is in (edges[0], edges[-1]] and whose lag is in one of the directions.

    The samples are sorted into the leaves of a k-d tree, and the pairs of two leaves are handled together.
    """

    def __init__(self, data: Observations, edges: Floats, directions: Directions = EVERY_WAY) -> None:
        self.order = np.concatenate(clusters(data.points, LEAF))
        self.points = self._by_leaf(np.pad(data.points, ((0, 0), (0, max(3 - data.points.shape[1], 0)))))
        self.boxes = np.stack([np.nanmin(self.points, axis=2), np.nanmax(self.points, axis=2)], axis=1)
        # A lattice's pair that lies on an edge belongs below it, however its distance was rounded.
        self.edges = edges + data.slack
        self.cones = directions.cones(data.ndim)
        self.shape = (max(len(directions), 1), len(edges) - 1)

    def sums(self, kind: int, a: Floats, b: Floats) -> Floats:
        """(3, directions, bins): the count of terms, the sum of their distances, and their sum."""
        return self._accumulate(self._loops(a.shape[1]).sum_bins, kind, a, b, (3, *self.shape), self.cones)

    def sums_by_cell(self, kind: int, a: Floats, b: Floats, width: float, sides: tuple[int, ...]) -> Floats:
        """(2, [z,] y, x): the count of terms and their sum, with each pair in one of two opposite cells."""
        solid = sides if len(sides) == 3 else (1, *sides)
        loop = self._loops(a.shape[1]).sum_cells
        return self._accumulate(loop, kind, a, b, (2, *solid), width).reshape(2, *sides)

    def batches(self) -> Iterator[Integers]:
        """(4, pairs): the two samples, the direction and the bin."""
        tiles = max(_TILES_PER_LIST // self.shape[0], 1)
        found = np.empty((4, tiles * TILE * self.shape[0]), np.int64)
        scratch, list_pairs = _scratch(), self._loops(1).list_pairs
        for own in self._tasks():
            near = self._near(own)
            for one in own:
                for start in range(one - own[0], len(near), tiles):
                    some = near[start : start + tiles]
                    count = list_pairs(
                        self.points, self.boxes, one, some, self.edges, self.cones, scratch, found
                    )
                    yield np.vstack([self.order[found[:2, :count]], found[2:, :count]])

    def _loops(self, layers: int) -> ModuleType:
        seconds = _SECONDS_A_PAIR * len(self.order) ** 2 / 2 * (layers + self.shape[0])
        if self.points.shape[1] > 3:  # the kernels take three axes
            return pair_arrays
        return pair_arrays if numpy_suffices(_KERNELS, seconds) else importlib.import_module(_KERNELS)

    def _accumulate(
        self,
        kernel: Callable[..., None],
        kind: int,
        a: Floats,
        b: Floats,
        shape: tuple[int, ...],
        binning: Floats | float,
    ) -> Floats:
        if kind == DIFFERENCES and a is b and a.shape[1] == 1 and not np.isnan(a).any():
            kind = SQUARES
        first = self._by_leaf(a)
        second = first if a is b else self._by_leaf(b)

        def run(own: Integers) -> Floats:
            totals = np.zeros(shape)
            kernel(
                self.points,
                self.boxes,
                own,
                self._near(own),
                self.edges,
                first,
                second,
                kind,
                _scratch(),
                totals,
                binning,
            )
            return totals

        # The tasks and the order of adding are fixed, so the sums do not depend on the number of threads.
        pool = ThreadPoolExecutor(usable_cores())
        try:
            return sum(pool.map(run, self._tasks()), np.zeros(shape))
        finally:
            pool.shutdown(cancel_futures=True)

    def _tasks(self) -> list[Integers]:
        leaves = np.arange(len(self.points))
        return np.split(leaves, leaves[_LEAVES_PER_TASK::_LEAVES_PER_TASK])

    def _near(self, own: Integers) -> Integers:
        """The leaves, from the first of `own` on, that are within reach of any of them along each axis."""
        near = np.arange(own[0], len(self.boxes))
        for axis in range(3):
            low, high = self.boxes[own, 0, axis].min(), self.boxes[own, 1, axis].max()
            near = near[
                (self.boxes[near, 0, axis] - high <= self.edges[-1])
                & (low - self.boxes[near, 1, axis] <= self.edges[-1])
            ]
        return near

    def _by_leaf(self, table: Floats) -> Floats:
        """(leaves, columns, LEAF), with NaN to fill the last leaf."""
        padded = np.pad(table[self.order], ((0, -len(table) % LEAF), (0, 0)), constant_values=np.nan)
        return np.ascontiguousarray(padded.reshape(-1, LEAF, table.shape[1]).transpose(0, 2, 1))


def _scratch() -> Floats:
    """Four rows of ones for the kernels. They start on cache lines, so that no vector load straddles two."""
    memory = np.ones(4 * TILE + 8)
    start = -memory.ctypes.data // 8 % 8
    return memory[start : start + 4 * TILE].reshape(4, TILE)
