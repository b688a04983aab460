"""A tree of one variable's samples, and the two searches in it.

Every sample is a node. Its descendants are the samples that stand for smaller cells within the parent of its
own cell. So a walk meets the samples of the larger scales first, and a node bounds both the distance and the
handicap of all below it. A node and its descendants are a run of consecutive samples, and a short run is
scanned instead of walked.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.engine.cpu.simd.memory import MOST_AXES, Bytes, Doubles, Ints, Longs, Record, doubles, longs
from gpukrige.engine.patches.boxes import Boxes
from gpukrige.engine.patches.scales import KEY_BITS, Scales, handicaps
from gpukrige.jit import kernel, step

NO_CHILD = -1
INSIDE = -1.0  # the rank of a sample inside the grown box, ahead of any distance
_STACK = KEY_BITS + 4  # a walk holds one node for each depth, and a few more
_SHORT_RUN = 24  # a rule of thumb, which changes only the speed
_NODE, _START, _STOP = range(3)
_ENTRY_SIZE = 3
_HEADROOM = 1.2  # over the last box's cutoff, which is the first guess at the next one's


def children_of(scales: Scales) -> NDArray[np.int32]:
    """Return the two children of each node. The root is node 0."""

    def build() -> NDArray[np.int32]:
        children = np.full((len(scales), 2), NO_CHILD, dtype=np.int32)
        _link(scales.depths, children, np.empty(len(scales), dtype=np.int32))
        return children

    return scales.derived.get("children", build, portable=True)


@kernel
def _link(depths: NDArray[np.uint8], children: NDArray[np.int32], spine: NDArray[np.int32]) -> None:
    """Build the Cartesian tree of the depths. `spine` holds the path from the root to the latest node."""
    spine[0] = 0
    top = 0
    for node in range(1, len(depths)):
        while depths[spine[top]] > depths[node]:
            children[node, 0] = spine[top]
            top -= 1
        children[spine[top], 1] = node
        top += 1
        spine[top] = node


@cache
def _cell_counts(ndim: int) -> NDArray[np.float64]:
    parent = np.maximum(np.arange(KEY_BITS + 2) - 1, 0)[:, None]
    return 2.0 ** ((parent + ndim - 1 - np.arange(ndim)) // ndim)


class Index(Record):
    """The tree, with room for one thread to walk it."""

    ndim: int
    size: int
    places: Doubles  # (n, ndim)
    depths: Bytes
    children: Ints  # (n, 2)
    sides: Doubles  # (depths, ndim) of the cell that holds a node of each depth and all below it
    counts: Doubles  # (depths, ndim) their reciprocals
    pending: Longs  # (entries, _ENTRY_SIZE) the nodes that wait, each with its run

    @classmethod
    def of(cls, scales: Scales) -> "Index":
        ndim = scales.places.shape[1]
        counts = _cell_counts(ndim)
        return cls(
            ndim=ndim,
            size=len(scales),
            places=scales.places,
            depths=scales.depths,
            children=children_of(scales),
            sides=1 / counts,
            counts=counts,
            pending=longs(_STACK * _ENTRY_SIZE),
        )


@step
def _measure_sample(index: Index, sample: int, centre: Doubles, reach: Doubles) -> tuple[float, bool]:
    """Return the squared distance from the centre of a box, and whether it is within the half widths."""
    squared = 0.0
    inside = True
    for axis in range(MOST_AXES):
        if axis < index.ndim:
            lag = abs(index.places[sample * index.ndim + axis] - centre[axis])
            squared += lag * lag
            inside &= lag < reach[axis]
    return squared, inside


@step
def _measure_cell(index: Index, node: int, centre: Doubles, reach: Doubles) -> tuple[float, bool]:
    """The same for the nearest part of the cell that holds a node and all below it."""
    row = index.depths[node] * index.ndim
    squared = 0.0
    overlaps = True
    for axis in range(MOST_AXES):
        if axis < index.ndim:
            side = index.sides[row + axis]
            cells_before = np.floor(index.places[node * index.ndim + axis] * index.counts[row + axis])
            low = cells_before * side - centre[axis]
            gap = max(low, -low - side, 0.0)
            squared += gap * gap
            overlaps &= gap < reach[axis]
    return squared, overlaps


@step
def _push(index: Index, pending: int, node: int, start: int, stop: int) -> int:
    entry = index.pending + _ENTRY_SIZE * pending
    entry[_NODE] = node
    entry[_START] = start
    entry[_STOP] = stop
    return pending + (start < stop)


@step
def _open(index: Index, pending: int) -> tuple[int, int, int]:
    """Open the entry that was just taken off the stack. Return the run to scan, and the entries that wait."""
    entry = index.pending + _ENTRY_SIZE * pending
    node, start, stop = entry[_NODE], entry[_START], entry[_STOP]
    if stop - start <= _SHORT_RUN:
        return start, stop, pending
    pending = _push(index, pending, index.children[2 * node], start, node)
    pending = _push(index, pending, index.children[2 * node + 1], node + 1, stop)
    return node, node + 1, pending


@step
def holds_more(index: Index, centre: Doubles, reach: Doubles, limit: int) -> bool:
    """Say whether a box with these half widths holds more samples than the limit."""
    pending = _push(index, 0, 0, 0, index.size)
    count = 0
    while pending and count <= limit:
        pending -= 1
        _, overlaps = _measure_cell(index, index.pending[_ENTRY_SIZE * pending + _NODE], centre, reach)
        if overlaps:
            start, stop, pending = _open(index, pending)
            for sample in range(start, stop):
                count += _measure_sample(index, sample, centre, reach)[1]
    return count > limit


class Ranking(Record):
    index: Index
    handicaps: Doubles
    boxes: int
    centres: Doubles  # (boxes, ndim)
    reaches: Doubles  # (boxes, ndim) the half widths of the grown boxes
    count: int
    ranks: Doubles  # (2 · count,) of the best so far
    nodes: Longs
    found: Longs  # (boxes, count)


def nearest(scales: Scales, boxes: Boxes, count: int, by_scale: bool) -> Integers:
    """As `Picker.nearest`."""
    ranking = Ranking(
        index=Index.of(scales),
        handicaps=handicaps(scales.places.shape[1], by_scale),
        boxes=len(boxes),
        centres=np.ascontiguousarray(boxes.centres),
        reaches=boxes.reaches,
        count=count,
        ranks=doubles(2 * count),
        nodes=longs(2 * count),
        found=np.empty((len(boxes), count), dtype=np.int64),
    )
    _rank_boxes(ranking.address)
    return ranking.found


@step
def _move_forward(ranking: Ranking, start: int, stop: int, pivot: float, ties: bool) -> int:
    """Move the entries below the pivot, or equal to it if `ties`, to the start. Return where they end."""
    ranks, nodes = ranking.ranks, ranking.nodes
    end = start
    for i in range(start, stop):
        rank, node = ranks[i], nodes[i]
        ranks[i], nodes[i] = ranks[end], nodes[end]
        ranks[end], nodes[end] = rank, node
        end += (rank < pivot) | (ties & (rank == pivot))
    return end


@step
def _keep_best(ranking: Ranking, size: int) -> float:
    """Move the `count` best of the entries to the front by quickselect, and return the worst of those."""
    start = 0
    stop = size
    while True:
        pivot = ranking.ranks[(start + stop) // 2]
        below = _move_forward(ranking, start, stop, pivot, False)
        if below >= ranking.count:
            stop = below
            continue
        start = _move_forward(ranking, below, stop, pivot, True)
        if start >= ranking.count:
            return pivot


@step
def _collect(ranking: Ranking, box: int, cutoff: float) -> int:
    """List the samples whose ranks are within the cutoff, or at least the best of them, and count them."""
    index = ranking.index
    centre = ranking.centres + box * index.ndim
    reach = ranking.reaches + box * index.ndim
    pending = _push(index, 0, 0, 0, index.size)
    size = 0
    while pending:
        pending -= 1
        node = index.pending[_ENTRY_SIZE * pending + _NODE]
        least, overlaps = _measure_cell(index, node, centre, reach)
        if not overlaps and least * ranking.handicaps[index.depths[node]] > cutoff:
            continue
        start, stop, pending = _open(index, pending)
        for sample in range(start, stop):
            squared, inside = _measure_sample(index, sample, centre, reach)
            rank = INSIDE if inside else squared * ranking.handicaps[index.depths[sample]]
            ranking.ranks[size] = rank
            ranking.nodes[size] = sample
            size += rank <= cutoff
            if size == 2 * ranking.count:
                cutoff = _keep_best(ranking, size)
                size = ranking.count
    return size


_open_ranking = Ranking.opener()


@kernel
def _rank_boxes(address: int) -> None:
    ranking = _open_ranking(address)
    cutoff = 0.0
    for box in range(ranking.boxes):
        cutoff = max(cutoff * _HEADROOM, ranking.reaches[box * ranking.index.ndim] ** 2)
        size = _collect(ranking, box, cutoff)
        while size < ranking.count:
            cutoff *= 2
            size = _collect(ranking, box, cutoff)
        cutoff = _keep_best(ranking, size)
        for j in range(ranking.count):
            ranking.found[box * ranking.count + j] = ranking.nodes[j]
