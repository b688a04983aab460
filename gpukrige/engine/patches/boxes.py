"""The boxes of the patch tree, and the bumps that blend their patches.

The root is halved along each axis in turn. Halving stops at a box that, once grown so that it overlaps its
neighbours, holds few enough samples. Lengths are in the unit coordinates of `Patches.place`.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gpukrige.arrays import counted_out
from gpukrige.checks import Floats, Integers

# The samples lie in the unit cube. The root is far larger, so that boxes grow with their distance from the
# samples and a map has no stripes beyond them. The odd numbers keep lattices of samples off the boxes' faces,
# where rounding would decide on which side they fall.
ROOT_HALF_WIDTH = 1024 * 0.8862269254
ROOT_CENTRE = np.array([0.5235987756, 0.4812118251, 0.5403023059, 0.4636476090])
HALVINGS = 56  # of each axis; distinct samples are separated well before


@cache
def half_widths(ndim: int) -> Floats:
    """(depths, ndim) for a box at each depth. The box at depth k is halved along axis k mod ndim."""
    depth = np.arange(HALVINGS * ndim + 1)[:, None]
    return ROOT_HALF_WIDTH / 2.0 ** ((depth + ndim - 1 - np.arange(ndim)) // ndim)


@dataclass(frozen=True, eq=False)
class Overlap:
    """How far the boxes of a tree are grown, where its halving stops, and how large its patches are."""

    growth: Floats
    """(d,) The width of a grown box over that of the box."""
    limit: int
    """The most samples of one variable that a grown box may hold."""
    size: int
    """The samples of each variable in a patch."""


@dataclass(frozen=True, eq=False)
class Boxes:
    centres: Floats
    """(b, d)"""
    depths: Integers
    """(b,)"""
    overlap: Overlap

    def __len__(self) -> int:
        return len(self.depths)

    def __getitem__(self, chosen: Integers | slice) -> "Boxes":
        return Boxes(self.centres[chosen], self.depths[chosen], self.overlap)

    @property
    def halves(self) -> Floats:
        """(b, d) half widths."""
        return half_widths(self.centres.shape[1])[self.depths]

    @cached_property
    def reaches(self) -> Floats:
        """(b, d) half widths of the grown boxes."""
        return self.overlap.growth * self.halves

    def bumps(self, places: Floats) -> Floats:
        """(b, m) at places (b, m, d): the product of (1 − u²)² along the axes, with u = ±1 at the faces.

        A bump leaves zero without a slope, so a shaded map shows no crease. It has no flat top either, which
        would show as a terrace.
        """
        offsets = (places - self.centres[:, None]) / self.reaches[:, None]
        return np.maximum(1 - offsets * offsets, 0.0).prod(axis=2) ** 2


@dataclass(frozen=True, eq=False)
class Cover:
    """The leaves of the tree whose grown boxes meet some items, such as targets, and those items."""

    boxes: Boxes
    starts: Integers
    stops: Integers
    items: Integers
    """items[starts[i]:stops[i]] meet box i."""

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, chosen: Integers | slice) -> "Cover":
        return Cover(self.boxes[chosen], self.starts[chosen], self.stops[chosen], self.items)

    @property
    def counts(self) -> Integers:
        return self.stops - self.starts

    def pairs(self) -> tuple[Integers, Integers]:
        """The box and the item of every meeting."""
        box, within = counted_out(self.counts)
        return box, self.items[self.starts[box] + within]


def within_root(places: Floats) -> Floats:
    """Places (m, d), with those beyond the root moved onto it."""
    centre = ROOT_CENTRE[: places.shape[1]]
    return np.clip(places, centre - ROOT_HALF_WIDTH, centre + ROOT_HALF_WIDTH)
