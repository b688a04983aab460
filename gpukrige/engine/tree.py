"""A k-d tree of the samples as flat arrays, which the CPU and CUDA kernels both walk."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Floats
from gpukrige.engine.system import System
from gpukrige.jit import kernel, step

LEAF = 16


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
        nodes = sum(2 * 2 ** (-(-count // LEAF) - 1).bit_length() for count in system.counts.tolist())
        ids = np.arange(len(points), dtype=np.int32)
        tree = Tree(points, ids, np.empty((nodes, 6)), np.empty((nodes, 3), np.int32))
        ends = np.cumsum(system.counts)
        tree.links[: len(ends), 0], tree.links[: len(ends), 1] = ends - system.counts, ends
        nodes = _grow(*tree, len(ends))
        return tree._replace(boxes=tree.boxes[:nodes], links=tree.links[:nodes])

    return system.derived.get("tree", build, portable=True)


@kernel
def _grow(points: Floats, ids: NDArray[np.int32], boxes: Floats, links: NDArray[np.int32], nodes: int) -> int:
    """Halve each node along its longest side, starting from the roots, and return the number of nodes."""
    node = 0
    while node < nodes:
        start, stop = links[node, 0], links[node, 1]
        longest, length = 0, -1.0
        for axis in range(3):
            low, high = np.inf, -np.inf
            for i in range(start, stop):
                low, high = min(low, points[i, axis]), max(high, points[i, axis])
            boxes[node, axis], boxes[node, 3 + axis] = low, high
            if high - low > length:
                longest, length = axis, high - low
        links[node, 2] = -1
        if stop - start > LEAF:
            middle = (start + stop) // 2
            _partition(points, ids, longest, start, stop - 1, middle)
            links[node, 2] = nodes
            links[nodes, 0], links[nodes, 1] = start, middle
            links[nodes + 1, 0], links[nodes + 1, 1] = middle, stop
            nodes += 2
        node += 1
    return nodes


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
                for column in range(3):
                    points[i, column], points[j, column] = points[j, column], points[i, column]
                ids[i], ids[j] = ids[j], ids[i]
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j
