"""A k-d tree of the samples as flat arrays, which the CPU and CUDA kernels both walk."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Floats
from gpukrige.engine.system import System
from gpukrige.jit import kernel, step

LEAF = 16
EXACT_ABOVE = 2**20  # points in a node; smaller ones may be split 2 to 3, which keeps the depth within 32


class Tree(NamedTuple):
    """Node v is the root for variable v. The depth is at most 32."""

    points: Floats
    """(n, 3) in search coordinates and tree order, with zeros for absent axes."""
    ids: NDArray[np.int32]
    """(n,) The sample index of each point."""
    boxes: Floats
    """(nodes, 6) The lower corner of each node's points, then the upper."""
    links: NDArray[np.int32]
    """(nodes, 3) Each node's first point, the point after its last, and its first child (-1 at a leaf).
    The second child follows the first."""


def tree_of(system: System) -> Tree:
    def build() -> Tree:
        assert system.search is not None
        points = np.zeros((len(system.coords), 3))
        points[:, : system.coords.shape[1]] = system.search.place(system.coords.T).T
        nodes = 2 * len(points) // (2 * LEAF // 5) + len(system.counts)
        ids = np.arange(len(points), dtype=np.int32)
        tree = Tree(points, ids, np.empty((nodes, 6)), np.empty((nodes, 3), np.int32))
        ends = np.cumsum(system.counts)
        tree.links[: len(ends), 0], tree.links[: len(ends), 1] = ends - system.counts, ends
        nodes = _grow(*tree, len(ends))
        return tree._replace(boxes=tree.boxes[:nodes].copy(), links=tree.links[:nodes].copy())

    return system.derived.get("tree", build, portable=True)


@kernel
def _grow(points: Floats, ids: NDArray[np.int32], boxes: Floats, links: NDArray[np.int32], nodes: int) -> int:
    """Halve each node along its longest side, starting from the roots, and return the number of nodes."""
    node = 0
    while node < nodes:
        start, stop = links[node, 0], links[node, 1]
        longest, mean = _measure(points, start, stop, boxes[node])
        links[node, 2] = -1
        if stop - start > LEAF:
            middle = (
                _split_at(points, ids, longest, start, stop, mean) if stop - start < EXACT_ABOVE else start
            )
            if 5 * min(middle - start, stop - middle) < 2 * (stop - start):
                middle = (start + stop) // 2
                _partition(points, ids, longest, start, stop - 1, middle)
            links[node, 2] = nodes
            links[nodes, 0], links[nodes, 1] = start, middle
            links[nodes + 1, 0], links[nodes + 1, 1] = middle, stop
            nodes += 2
        node += 1
    return nodes


@step
def _measure(points: Floats, start: int, stop: int, box: Floats) -> tuple[int, float]:
    """Set the box of some points, and return its longest axis and their mean along it."""
    longest, length, mean = 0, -1.0, 0.0
    for axis in range(3):
        low, high, total = np.inf, -np.inf, 0.0
        for place in points[start:stop, axis]:
            low, high, total = min(low, place), max(high, place), total + place
        box[axis], box[3 + axis] = low, high
        if high - low > length:
            longest, length, mean = axis, high - low, total / (stop - start)
    return longest, mean


@step
def _swap(points: Floats, ids: NDArray[np.int32], first: int, second: int) -> None:
    i, j = np.uint64(first), np.uint64(second)
    for axis in range(3):
        points[i, axis], points[j, axis] = points[j, axis], points[i, axis]
    ids[i], ids[j] = ids[j], ids[i]


@step
def _split_at(points: Floats, ids: NDArray[np.int32], axis: int, start: int, stop: int, pivot: float) -> int:
    """Move the points below the pivot to the front, in one pass without a branch, and return their end."""
    end = start
    for i in range(start, stop):
        below = points[i, axis] < pivot
        _swap(points, ids, i, end)
        end += below
    return end


@step
def _partition(points: Floats, ids: NDArray[np.int32], axis: int, first: int, last: int, middle: int) -> None:
    """Hoare's selection: no point before `middle` lies beyond one after it."""
    while first < last:
        pivot = points[middle, axis]
        i, j = first, last
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                _swap(points, ids, i, j)
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j
