"""The scale that each sample stands for.

Halve the unit cube along each axis in turn, and list the samples in the order of those cells. A sample stands
for the largest cell in which it comes first. So one sample stands for a whole cluster, a few more for its
halves and quarters, and most for little but themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gpukrige.arrays import blocks, in_blocks, stable_order
from gpukrige.checks import Floats, Integers
from gpukrige.engine.derived import Derived

KEY_BITS = 52  # at most, so that a key converts to a float exactly
SCALE_POWER = 0.3


@dataclass(frozen=True, eq=False)
class Scales:
    """The samples of one variable, in the order of the cells."""

    places: Floats
    """(n, d) in the unit cube."""
    ids: Integers
    """(n,) The index of each in the system."""
    depths: NDArray[np.uint8]
    """(n,) The number of halvings that made the cell that each stands for."""
    derived: Derived = field(default_factory=Derived, init=False, repr=False)

    @classmethod
    def of(cls, coords: Floats, place: Callable[[Floats], Floats], first_id: int) -> "Scales":
        """`place` is `Patches.place`. It is applied twice, so that no second copy of the places is held."""
        order, depths = _ordered(coords, place)
        places = np.empty(coords.shape)

        def fill(rows: slice) -> None:
            places[rows] = place(coords.take(order[rows], axis=0).T)

        in_blocks(fill, len(coords))
        order += first_id
        return cls(places, order, depths)

    def __len__(self) -> int:
        return len(self.ids)


def _ordered(coords: Floats, place: Callable[[Floats], Floats]) -> tuple[Integers, NDArray[np.uint8]]:
    """The samples in the order of the cells, and the depth of each."""
    count, ndim = coords.shape
    bits = KEY_BITS // ndim
    keys = np.zeros(count, dtype=np.int64)

    def fill(rows: slice) -> None:
        for axis, along in enumerate(place(coords[rows].T).T):
            keys[rows] |= _spread((along * 2.0**bits).astype(np.int64), ndim) << (ndim - 1 - axis)

    in_blocks(fill, count)
    order = stable_order(keys)
    depths = np.zeros(count, dtype=np.uint8)
    for rows in blocks(count - 1):
        ascending = keys[order[rows.start : rows.stop + 1]]
        differing_bits = np.frexp(ascending[1:] ^ ascending[:-1])[1]
        depths[1:][rows] = bits * ndim + 1 - differing_bits
    return order, depths


@cache
def handicaps(ndim: int, by_scale: bool) -> Floats:
    """For each depth, the factor on a sample's squared distance when samples are ranked for a patch.

    By scale, the rank is distance / ℓ^SCALE_POWER for a cell of size ℓ. At a power of 1 every octave of
    distance would get as many samples; below it, the nearer octaves get more. From 0.3 to 0.6, patches come
    about equally close to all samples.
    """
    power = SCALE_POWER if by_scale else 0.0
    return 2.0 ** (2 * power * np.arange(KEY_BITS + 2) / ndim)


def _spread(cells: Integers, ndim: int) -> Integers:
    """Move each bit from place i to place ndim·i."""
    if ndim == 1:
        return cells
    half = KEY_BITS // ndim // 2 + 1
    table = _spread_table(half, ndim)
    return table[cells & (2**half - 1)] | table[cells >> half] << (half * ndim)


@cache
def _spread_table(bits: int, ndim: int) -> Integers:
    numbers = np.arange(2**bits)
    return np.sum([(numbers >> bit & 1) << (bit * ndim) for bit in range(bits)], axis=0)
