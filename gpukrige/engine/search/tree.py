"""A k-d tree of the samples as flat arrays, which the CPU and CUDA kernels both walk."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpukrige.arrays import blocks
from gpukrige.checks import Floats
from gpukrige.engine.system import System
from gpukrige.errors import notice
from gpukrige.jit import KernelError, kernel, step

LEAF = 16
"""The most points in a leaf."""

EXACT_ABOVE = 2**20
"""A node of this many points is halved exactly. Smaller ones may be split as unevenly as 2 to 3, which
keeps the depth within 32."""

START, STOP, CHILD = range(3)
"""The columns of `Tree.links`."""

NO_CHILD = -1
LINK_SIZE = 3
BOX_SIZE = 6
UPPER = 3
"""Where the upper corner of a box starts."""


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
    """Return the tree of a system's samples, which is built once and travels with the system."""
    return system.derived.get("tree", lambda: _build(system), portable=True)


def _build(system: System) -> Tree:
    assert system.search is not None
    count, ndim = system.coords.shape
    points = np.zeros((count, 3))
    for rows in blocks(count):
        points[rows, :ndim] = system.search.place(system.coords[rows].T).T
    ids = np.arange(count, dtype=np.int32)

    roots = len(system.counts)
    smallest_leaf = 2 * LEAF // 5
    most_nodes = 2 * count // smallest_leaf + roots
    boxes = np.empty((most_nodes, BOX_SIZE))
    links = np.empty((most_nodes, LINK_SIZE), np.int32)
    ends = np.cumsum(system.counts)
    links[:roots, START] = ends - system.counts
    links[:roots, STOP] = ends

    try:
        nodes = _grow(points, ids, boxes, links, roots)
    except KernelError as error:  # a GPU needs the tree, but not Numba
        notice(f"Building the search tree with NumPy, which is slower. {error}")
        nodes = _grow_in_numpy(points, ids, boxes, links, roots)
    # The rest of each array was never written, and so takes no memory.
    return Tree(points, ids, boxes[:nodes], links[:nodes])


@kernel
def _grow(points: Floats, ids: NDArray[np.int32], boxes: Floats, links: NDArray[np.int32], nodes: int) -> int:
    """Split each node along its longest side, starting from the roots, and return the number of nodes."""
    node = 0
    while node < nodes:
        start = links[node, START]
        stop = links[node, STOP]
        longest, mean = _measure(points, start, stop, boxes[node])
        links[node, CHILD] = NO_CHILD
        if stop - start > LEAF:
            middle = _split(points, ids, longest, start, stop, mean)
            links[node, CHILD] = nodes
            links[nodes, START] = start
            links[nodes, STOP] = middle
            links[nodes + 1, START] = middle
            links[nodes + 1, STOP] = stop
            nodes += 2
        node += 1
    return nodes


def _grow_in_numpy(
    points: Floats, ids: NDArray[np.int32], boxes: Floats, links: NDArray[np.int32], nodes: int
) -> int:
    """Do the work of `_grow` without Numba, with every split at the median."""
    node = 0
    while node < nodes:
        start = int(links[node, START])
        stop = int(links[node, STOP])
        own = points[start:stop]
        low = own.min(axis=0, initial=np.inf)
        high = own.max(axis=0, initial=-np.inf)
        boxes[node] = np.concatenate([low, high])
        links[node, CHILD] = NO_CHILD
        if stop - start > LEAF:
            middle = (start + stop) // 2
            order = np.argpartition(own[:, np.argmax(high - low)], middle - start)
            points[start:stop] = own[order]
            ids[start:stop] = ids[start:stop][order]
            links[node, CHILD] = nodes
            links[nodes, :CHILD] = start, middle
            links[nodes + 1, :CHILD] = middle, stop
            nodes += 2
        node += 1
    return nodes


@step
def _measure(points: Floats, start: int, stop: int, box: Floats) -> tuple[int, float]:
    """Set the box of some points, and return its longest axis and their mean along it."""
    low_x = low_y = low_z = np.inf
    high_x = high_y = high_z = -np.inf
    sum_x = sum_y = sum_z = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        low_x, low_y, low_z = min(low_x, x), min(low_y, y), min(low_z, z)
        high_x, high_y, high_z = max(high_x, x), max(high_y, y), max(high_z, z)
        sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
    box[0], box[1], box[2] = low_x, low_y, low_z
    box[UPPER], box[UPPER + 1], box[UPPER + 2] = high_x, high_y, high_z

    longest = 0
    for axis in (1, 2):
        if box[UPPER + axis] - box[axis] > box[UPPER + longest] - box[longest]:
            longest = axis
    return longest, (sum_x, sum_y, sum_z)[longest] / max(stop - start, 1)


@step
def _split(points: Floats, ids: NDArray[np.int32], axis: int, start: int, stop: int, mean: float) -> int:
    """Split points at their mean, or at their median if that is too uneven, and return the border."""
    if stop - start < EXACT_ABOVE:
        middle = _split_at(points, ids, axis, start, stop, mean)
        smaller = min(middle - start, stop - middle)
        if 5 * smaller >= 2 * (stop - start):
            return middle
    middle = (start + stop) // 2
    _partition(points, ids, axis, start, stop - 1, middle)
    return middle


@step
def _swap(points: Floats, ids: NDArray[np.int32], first: int, second: int) -> None:
    # Unsigned indices spare Numba its test for negative ones.
    i = np.uint64(first)
    j = np.uint64(second)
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
    """Reorder points by Hoare's selection, until none before `middle` lies beyond one after it."""
    while first < last:
        pivot = points[middle, axis]
        i = first
        j = last
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                _swap(points, ids, i, j)
                i += 1
                j -= 1
        if j < middle:
            first = i
        if middle < i:
            last = j
