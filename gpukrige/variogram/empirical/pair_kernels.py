"""Compiled loops over all pairs of points within a distance.

The points come in compact leaves, and the pairs of two leaves form a tile. Each step passes over a whole
tile in a loop without branches, which becomes vector instructions: `_measure` the distances, `_compare`
the values, `_aim` at a direction, and `_add` up one bin. The bounding boxes of two leaves tell which few
bins a tile can touch, so a masked sum for each of them is cheaper than finding every pair's bin.
A distance of NaN takes a pair out of the count.

Each kernel has a twin in NumPy, in `pair_arrays`.
"""

import math
from typing import Any

import numpy as np

from gpukrige.jit import kernel, step, summing_step, with_fallback
from gpukrige.variogram.empirical import pair_arrays
from gpukrige.variogram.empirical.pair_arrays import DIFFERENCES, HALF_A_CELL, LEAF, ROOTS, SQUARES, TILE


@step
def _bins_touched(boxes: Any, one: int, two: int, edges: Any) -> tuple[int, int]:
    """The start and stop of the bins that can hold a distance between two leaves."""
    least = most = 0.0
    for axis in range(3):
        ahead, behind = boxes[two, 0, axis] - boxes[one, 1, axis], boxes[one, 0, axis] - boxes[two, 1, axis]
        least += max(ahead, behind, 0.0) ** 2
        most += min(ahead, behind) ** 2
    least, most = math.sqrt(least) * (1 - 1e-14), math.sqrt(most) * (1 + 1e-14)
    start = 0
    while start < len(edges) - 1 and edges[start + 1] < least:
        start += 1
    stop = start
    while stop < len(edges) - 1 and edges[stop] < most:
        stop += 1
    return start, stop


@step
def _measure(points: Any, a: Any, one: int, two: int, distance: Any, term: Any) -> None:
    """Distances and, at no cost beside the square roots, the first layer's squared differences."""
    for i in range(LEAF):
        x, y, z, value = points[one, 0, i], points[one, 1, i], points[one, 2, i], a[one, 0, i]
        for j in range(points.shape[2]):
            dx, dy, dz = points[two, 0, j] - x, points[two, 1, j] - y, points[two, 2, j] - z
            distance[i * LEAF + j] = math.sqrt(dx * dx + dy * dy + dz * dz)
            term[i * LEAF + j] = (value - a[two, 0, j]) ** 2
        if one == two:
            for j in range(i + 1):
                distance[i * LEAF + j] = np.nan


@step
def _compare(a: Any, b: Any, one: int, two: int, kind: int, term: Any, weight: Any) -> None:
    """Sum each pair's terms over the layers, and count those that are not gaps."""
    for pair in range(len(term)):
        term[pair] = weight[pair] = 0.0
    for layer in range(a.shape[1]):
        for i in range(LEAF):
            ai, bi, row = a[one, layer, i], b[one, layer, i], i * LEAF
            if kind == DIFFERENCES:
                for j in range(a.shape[2]):
                    _count(term, weight, row + j, (ai - a[two, layer, j]) * (bi - b[two, layer, j]))
            elif kind == ROOTS:
                for j in range(a.shape[2]):
                    _count(term, weight, row + j, math.sqrt(abs(ai - a[two, layer, j])))
            else:
                for j in range(a.shape[2]):
                    _count(term, weight, row + j, ai * b[two, layer, j])
                    _count(term, weight, row + j, bi * a[two, layer, j])


@step
def _count(term: Any, weight: Any, pair: int, value: float) -> None:
    known = value == value
    term[np.uint64(pair)] += value if known else 0.0
    weight[np.uint64(pair)] += 1.0 if known else 0.0


@step
def _aim(points: Any, one: int, two: int, cone: Any, distance: Any, aimed: Any) -> None:
    """Keep the pairs in a cone, given by its axis, squared sine, squared bandwidth and weight of z."""
    east, north, up, sine, band, upright = cone[0], cone[1], cone[2], cone[3], cone[4], cone[5]
    for i in range(LEAF):
        x, y, z = points[one, 0, i], points[one, 1, i], points[one, 2, i]
        for j in range(points.shape[2]):
            dx, dy, dz = points[two, 0, j] - x, points[two, 1, j] - y, (points[two, 2, j] - z) * upright
            aside = (dy * up - dz * north) ** 2 + (dz * east - dx * up) ** 2 + (dx * north - dy * east) ** 2
            length = distance[i * LEAF + j]
            inside = aside <= min(sine * (dx * dx + dy * dy + dz * dz), band)
            aimed[i * LEAF + j] = length if inside else np.nan


@summing_step
def _add(distance: Any, term: Any, weight: Any, lower: float, upper: float) -> tuple[float, float, float]:
    count = lengths = terms = 0.0
    for pair in range(len(distance)):
        length, times, value = distance[pair], weight[pair], term[pair]
        inside = (lower < length) & (length <= upper)
        count += times if inside else 0.0
        lengths += times * length if inside else 0.0
        terms += value if inside else 0.0
    return count, lengths, terms


@kernel
def _sum_bins(
    points: Any, boxes: Any, own: Any, near: Any, edges: Any, a: Any, b: Any, kind: int, scratch: Any,
    totals: Any, cones: Any,
) -> None:  # fmt: skip
    """Add the pairs' counts, distances and terms to `totals[:, direction, bin]`."""
    distance, term, weight = scratch[0], scratch[1], scratch[2]
    aimed = scratch[3] if len(cones) else distance
    for place in range(len(own)):
        for two in near[place:]:
            one = own[place]
            start, stop = _bins_touched(boxes, one, two, edges)
            if start == stop:
                continue
            _measure(points, a, one, two, distance, term)
            if kind != SQUARES:
                _compare(a, b, one, two, kind, term, weight)
            for direction in range(totals.shape[1]):
                if len(cones):
                    _aim(points, one, two, cones[direction], distance, aimed)
                for k in range(start, stop):
                    count, lengths, terms = _add(aimed, term, weight, edges[k], edges[k + 1])
                    totals[0, direction, k] += count
                    totals[1, direction, k] += lengths
                    totals[2, direction, k] += terms


@kernel
def _sum_cells(
    points: Any, boxes: Any, own: Any, near: Any, edges: Any, a: Any, b: Any, kind: int, scratch: Any,
    totals: Any, width: float,
) -> None:  # fmt: skip
    """Add the pairs' counts and terms to `totals[:, z, y, x]`, whose middle cell is the lag 0."""
    distance, term, weight = scratch[0], scratch[1], scratch[2]
    layers, rows, columns = totals.shape[1:]
    for place in range(len(own)):
        for two in near[place:]:
            one = own[place]
            start, stop = _bins_touched(boxes, one, two, edges)
            if start == stop:
                continue
            _measure(points, a, one, two, distance, term)
            if kind != SQUARES:
                _compare(a, b, one, two, kind, term, weight)
            for pair in range(TILE):
                if distance[pair] <= edges[-1]:
                    i, j = pair // LEAF, pair % LEAF
                    x = _cell(points[two, 0, j] - points[one, 0, i], width, columns)
                    y = _cell(points[two, 1, j] - points[one, 1, i], width, rows)
                    z = _cell(points[two, 2, j] - points[one, 2, i], width, layers) if layers > 1 else 0
                    if 0 <= x < columns and 0 <= y < rows and 0 <= z < layers:
                        totals[0, z, y, x] += weight[pair]
                        totals[1, z, y, x] += term[pair]


@step
def _cell(lag: float, width: float, cells: int) -> int:
    steps = int(abs(lag) / width + HALF_A_CELL)
    return cells // 2 + (steps if lag > 0 else -steps)


@kernel
def _list_pairs(
    points: Any, boxes: Any, one: int, near: Any, edges: Any, cones: Any, scratch: Any, found: Any
) -> int:
    """Write the two points, the direction and the bin of each pair of one leaf; return their number."""
    distance = scratch[0]
    aimed = scratch[3] if len(cones) else distance
    count = 0
    for two in near:
        start, stop = _bins_touched(boxes, one, two, edges)
        if start == stop:
            continue
        _measure(points, points, one, two, distance, scratch[1])
        for direction in range(max(len(cones), 1)):
            if len(cones):
                _aim(points, one, two, cones[direction], distance, aimed)
            for pair in range(TILE):
                if edges[0] < aimed[pair] <= edges[-1]:
                    k = start
                    while aimed[pair] > edges[k + 1]:
                        k += 1
                    found[0, count], found[1, count] = one * LEAF + pair // LEAF, two * LEAF + pair % LEAF
                    found[2, count], found[3, count] = direction, k
                    count += 1
    return count


_SLOWER = "Variograms are estimated with NumPy, which is much slower for many samples."
sum_bins = with_fallback(_sum_bins, pair_arrays.sum_bins, _SLOWER)
sum_cells = with_fallback(_sum_cells, pair_arrays.sum_cells, _SLOWER)
list_pairs = with_fallback(_list_pairs, pair_arrays.list_pairs, _SLOWER)
