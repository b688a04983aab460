"""The walk down the tree of boxes, which makes only the boxes that some item meets."""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cpu.patches.index import Index, holds_more
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, doubles, longs
from gpukrige.engine.patches.boxes import ROOT_CENTRE, Boxes, Cover, Overlap, half_widths
from gpukrige.engine.patches.scales import Scales
from gpukrige.jit import kernel, step

_NO_ROOM = -1


class Descent(Record):
    ndim: int
    limit: int
    variables: int
    indexes: Longs  # the address of each variable's Index
    deepest: int
    halves: Doubles  # (depths, ndim)
    reaches: Doubles  # (depths, ndim) of the grown boxes

    # The items, which are reordered so that those of the box at hand come first.
    low: Doubles  # (items, ndim)
    high: Doubles
    order: Longs
    bounds: Doubles  # (2, ndim) of all items

    # The path from the root to the box at hand.
    path: Doubles  # (depths, ndim) centres
    sizes: Longs  # the items of each box
    visits: Longs  # the children of each box that have been entered

    # The leaves.
    capacity: int
    centres: Doubles
    depths: Longs
    stops: Longs
    items: Longs


def cover(variables: list[Scales], overlap: Overlap, low: Floats, high: Floats) -> Cover:
    """As `Picker.cover`."""
    count, ndim = low.shape
    halves = half_widths(ndim)
    indexes = [Index.of(scales) for scales in variables]
    bounds = np.array(
        [[axis.min(initial=np.inf) for axis in low.T], [axis.max(initial=-np.inf) for axis in high.T]]
    )
    path = doubles(halves.size)
    path[:ndim] = ROOT_CENTRE[:ndim]
    capacity = int(2 * overlap.growth.prod()) * (count + 1024)  # which is doubled if it is too little
    while True:
        descent = Descent(
            ndim=ndim,
            limit=overlap.limit,
            variables=len(indexes),
            indexes=np.array([index.address for index in indexes]),
            deepest=len(halves) - 1,
            halves=halves,
            reaches=overlap.growth * halves,
            low=np.ascontiguousarray(low),
            high=np.ascontiguousarray(high),
            order=np.arange(count),
            bounds=bounds,
            path=path,
            sizes=np.full(len(halves), count),
            visits=longs(len(halves)),
            capacity=capacity,
            centres=np.empty((capacity, ndim)),
            depths=longs(capacity),
            stops=longs(capacity),
            items=longs(capacity),
        )
        leaves = _descend(descent.address)
        if leaves != _NO_ROOM:
            stops = descent.stops[:leaves]
            boxes = Boxes(descent.centres[:leaves], descent.depths[:leaves], overlap)
            edges = np.r_[0, stops]
            return Cover(boxes, edges[:-1], stops, descent.items[: edges[-1]])
        capacity *= 2


_open_descent = Descent.opener()
_open_index = Index.opener()


@step
def _is_leaf(descent: Descent, depth: int) -> bool:
    if depth == descent.deepest:
        return True
    centre = descent.path + depth * descent.ndim
    reach = descent.reaches + depth * descent.ndim
    for variable in range(descent.variables):
        if holds_more(_open_index(descent.indexes[variable]), centre, reach, descent.limit):
            return False
    return True


@step
def _enter_child(descent: Descent, depth: int, upper: bool) -> int:
    """Put a child of the box at this depth on the path, move its items to the front, and count them."""
    ndim = descent.ndim
    axis = depth % ndim
    child = (depth + 1) * ndim
    for other in range(ndim):
        descent.path[child + other] = descent.path[depth * ndim + other]
    half = descent.halves[child + axis]
    descent.path[child + axis] += half if upper else -half
    start = descent.path[child + axis] - descent.reaches[child + axis]
    stop = descent.path[child + axis] + descent.reaches[child + axis]

    first, last = descent.bounds[axis], descent.bounds[ndim + axis]
    if first >= stop or last <= start:
        return 0
    if first > start and last < stop:
        return descent.sizes[depth]
    order = descent.order
    count = 0
    for i in range(descent.sizes[depth]):
        item = order[i]
        order[i] = order[count]
        order[count] = item
        count += (descent.low[item * ndim + axis] < stop) & (descent.high[item * ndim + axis] > start)
    return count


@kernel
def _descend(address: int) -> int:
    """List the leaves and their items, and return the number of leaves."""
    descent = _open_descent(address)
    leaves = 0
    listed = 0
    depth = 0 if descent.sizes[0] else -1
    descent.visits[0] = 0
    while depth >= 0:
        visits = descent.visits[depth]
        if visits == 0 and _is_leaf(descent, depth):
            if listed + descent.sizes[depth] > descent.capacity:
                return _NO_ROOM
            for i in range(descent.sizes[depth]):
                descent.items[listed + i] = descent.order[i]
            listed += descent.sizes[depth]
            for axis in range(descent.ndim):
                descent.centres[leaves * descent.ndim + axis] = descent.path[depth * descent.ndim + axis]
            descent.depths[leaves] = depth
            descent.stops[leaves] = listed
            leaves += 1
            depth -= 1
        elif visits == 2:
            depth -= 1
        else:
            descent.visits[depth] += 1
            count = _enter_child(descent, depth, visits == 1)
            if count:
                depth += 1
                descent.sizes[depth] = count
                descent.visits[depth] = 0
    return leaves
