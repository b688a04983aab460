"""The scale that each sample stands for.

Halve the unit cube along each axis in turn, and list the samples in the order of those cells. A sample stands
for the largest cell in which it comes first. So one sample stands for a whole cluster, a few more for its
halves and quarters, and most for little but themselves.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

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
    def of(cls, places: Floats, first_id: int) -> "Scales":
        ndim = places.shape[1]
        bits = KEY_BITS // ndim
        keys = np.zeros(len(places), dtype=np.int64)
        for axis in range(ndim):
            keys |= _spread((places[:, axis] * 2.0**bits).astype(np.int64), ndim) << (ndim - 1 - axis)
        order = np.argsort(keys)
        keys = keys[order]
        if (keys[1:] == keys[:-1]).any():  # the quick sort leaves ties in an order that varies by machine
            order = order[np.lexsort((order, keys))]
        differing_bits = np.frexp(keys[1:] ^ keys[:-1])[1]
        depths = np.zeros(len(keys), dtype=np.uint8)
        depths[1:] = bits * ndim + 1 - differing_bits
        return cls(places.take(order, axis=0), order + first_id, depths)

    def __len__(self) -> int:
        return len(self.ids)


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
