"""Targets in Z-order, so that any run of them lies close together."""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

import numpy as np

from gpukrige.arrays import stable_order
from gpukrige.checks import Integers
from gpukrige.engine.system import Query


def z_order(query: Query) -> tuple[Integers, Integers]:
    """The indices of the active targets along the curve, and their ascending keys.

    Targets whose keys share their leading bits fill a box: on a grid, an aligned tile.
    """
    if query.lattice is not None:
        order, keys = lattice_order(query.lattice)
        if query.active is None:
            return order, keys
        kept = query.active[order]
        return order[kept], keys[kept]
    order = query.active_indices
    points = query.coords if query.active is None else query.coords[:, order]
    points = points - points.min(axis=1, keepdims=True, initial=np.inf)
    points = points[:3]  # the fourth axis, where there is one, is left to the solver
    cells = points * ((2**19 - 1) / (points.max(initial=0.0) or 1.0))
    keys = _interleaved(cells.astype(np.int64))
    along = stable_order(keys)
    return order[along], keys[along]


def tiles_of(query: Query, most: int) -> Iterator[Integers]:
    """The active targets in compact tiles of at most `most`."""
    order, keys = z_order(query)
    pending = [(0, len(order))] if len(order) else []
    while pending:
        start, stop = pending.pop()
        if stop - start <= most:
            yield order[start:stop]
            continue
        bit = int(keys[start] ^ keys[stop - 1]).bit_length() - 1
        middle = (start + stop) // 2 if bit < 0 else int(np.searchsorted(keys, keys[stop - 1] >> bit << bit))
        pending += [(middle, stop), (start, middle)]


@lru_cache(maxsize=4)
def lattice_order(shape: tuple[int, ...]) -> tuple[Integers, Integers]:
    """The flat indices of a grid's cells along the curve, and their keys."""
    # Within a tile of four cells a side the order is by rows, so that results are stored four at a time.
    indices = np.indices(shape, sparse=True)[::-1]
    within = sum(index % 4 << 2 * axis for axis, index in enumerate(indices))
    keys = (_interleaved(index // 4 for index in indices) << 6 | within).ravel()
    order = np.argsort(keys)
    return order, keys[order]


def _interleaved(indices: Iterable[Integers]) -> Integers:
    return np.asarray(sum(_spread(index) << shift for shift, index in enumerate(indices)))


def _spread(index: Integers) -> Integers:
    """Move each of the low 19 bits from place i to place 3i."""
    table = _spread_table()
    return table[index & 1023] | table[index >> 10 & 511] << 30


@cache
def _spread_table() -> Integers:
    index = np.arange(1024)
    for width in (16, 8, 4, 2, 1):
        mask = sum(1 << (3 * width * (bit // width) + bit % width) for bit in range(19))
        index = (index | index << 2 * width) & mask
    return index
