"""The loops of `pair_kernels` in NumPy: for few samples, four axes, or a kernel that cannot be built."""

from collections.abc import Iterator

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers

LEAF = 32
TILE = LEAF * LEAF
HALF_A_CELL = 0.5 - 1e-9  # a lag on the border of two cells belongs to the inner one

SQUARES, DIFFERENCES, ROOTS, PRODUCTS = range(4)
"""What a pair adds: (aᵢ − aⱼ)² of one layer without gaps; or, for each layer that has them,
(aᵢ − aⱼ)(bᵢ − bⱼ); √|aᵢ − aⱼ|; or aᵢbⱼ and aⱼbᵢ, which count as two."""

_TILES_AT_ONCE = 64


def _pairs(
    points: Floats, one: int, near: Integers, edges: Floats
) -> Iterator[tuple[Integers, Integers, Floats, Floats]]:
    """Yield the first points, second points, lags and distances of one leaf's pairs up to the last edge."""
    for start in range(0, len(near), _TILES_AT_ONCE):
        some = near[start : start + _TILES_AT_ONCE]
        every = [points[some, axis, None, :] - points[one, axis, :, None] for axis in range(points.shape[1])]
        distance = np.sqrt(sum(lag * lag for lag in every))
        distance[some == one] += np.where(np.tri(LEAF, dtype=bool), np.nan, 0.0)
        kept = distance <= edges[-1]
        tile, i, j = np.nonzero(kept)
        lags = np.stack([lag[kept] for lag in every[:3]])
        yield one * LEAF + i, some[tile] * LEAF + j, lags, distance[kept]


def _terms(a: Floats, b: Floats, first: Integers, second: Integers, kind: int) -> tuple[Floats, Floats]:
    """Sum each pair's terms over the layers, and count those that are not gaps."""
    term = np.zeros(len(first))
    weight = np.zeros(len(first))
    one, i = np.divmod(first, LEAF)
    two, j = np.divmod(second, LEAF)
    for layer in range(a.shape[1]):
        ai, aj = a[one, layer, i], a[two, layer, j]
        bi, bj = b[one, layer, i], b[two, layer, j]
        if kind == PRODUCTS:
            values = [ai * bj, bi * aj]
        elif kind == ROOTS:
            values = [np.sqrt(np.abs(ai - aj))]
        else:
            values = [(ai - aj) * (bi - bj)]
        for value in values:
            known = ~np.isnan(value)
            term += np.where(known, value, 0.0)
            weight += known
    return term, weight


def _directions(lags: Floats, distance: Floats, edges: Floats, cones: Floats) -> Iterator[Booleans]:
    """Yield, for each direction, which pairs are in its cone and beyond the first edge."""
    binned = distance > edges[0]
    if not len(cones):
        yield binned
    for east, north, up, sine, band, upright in cones:
        dx, dy, dz = lags[0], lags[1], lags[2] * upright
        aside = (dy * up - dz * north) ** 2 + (dz * east - dx * up) ** 2 + (dx * north - dy * east) ** 2
        yield binned & (aside <= np.minimum(sine * (dx * dx + dy * dy + dz * dz), band))


def sum_bins(
    points: Floats, boxes: Floats, own: Integers, near: Integers, edges: Floats, a: Floats, b: Floats,
    kind: int, scratch: Floats, totals: Floats, cones: Floats,
) -> None:  # fmt: skip
    for place, one in enumerate(own):
        for first, second, lags, distance in _pairs(points, one, near[place:], edges):
            term, weight = _terms(a, b, first, second, kind)
            bins = np.searchsorted(edges, distance) - 1
            for direction, inside in enumerate(_directions(lags, distance, edges, cones)):
                for row, amounts in enumerate((weight, weight * distance, term)):
                    totals[row, direction] += np.bincount(bins[inside], amounts[inside], len(edges) - 1)


def sum_cells(
    points: Floats, boxes: Floats, own: Integers, near: Integers, edges: Floats, a: Floats, b: Floats,
    kind: int, scratch: Floats, totals: Floats, width: float,
) -> None:  # fmt: skip
    sides = np.array(totals.shape[1:])[:, None]
    for place, one in enumerate(own):
        for first, second, lags, _ in _pairs(points, one, near[place:], edges):
            term, weight = _terms(a, b, first, second, kind)
            steps = np.trunc(np.abs(lags) / width + HALF_A_CELL) * np.sign(lags)
            cells = sides // 2 + steps[::-1].astype(np.int64)
            if totals.shape[1] == 1:
                cells[0] = 0
            inside = ((cells >= 0) & (cells < sides)).all(axis=0)
            np.add.at(totals[0], tuple(cells[:, inside]), weight[inside])
            np.add.at(totals[1], tuple(cells[:, inside]), term[inside])


def list_pairs(
    points: Floats, boxes: Floats, one: int, near: Integers, edges: Floats, cones: Floats, scratch: Floats,
    found: Integers,
) -> int:  # fmt: skip
    count = 0
    for first, second, lags, distance in _pairs(points, one, near, edges):
        bins = np.searchsorted(edges, distance) - 1
        for direction, inside in enumerate(_directions(lags, distance, edges, cones)):
            rows = np.stack([first, second, np.full_like(bins, direction), bins])[:, inside]
            found[:, count : count + rows.shape[1]] = rows
            count += rows.shape[1]
    return count
