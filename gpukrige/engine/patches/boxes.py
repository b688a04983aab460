"""The boxes of the patch tree, and the bumps that blend their patches.

The root is halved along each axis in turn. Halving stops at a box that, once grown by half its width, holds
few enough samples. All lengths here are in the unit coordinates of `Patches.place`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpukrige.checks import Floats, Integers

GROWTH = 1.5  # the width of a grown box over that of the box
RAMP = 2 * (GROWTH - 1)  # the half widths over which a bump rises, as far inside the box as outside it

# The samples lie in the unit cube. The root is far larger, so that boxes grow with their distance from the
# samples and a map has no stripes beyond them. The odd numbers keep lattices of samples off the boxes' faces,
# where rounding would decide on which side they fall.
ROOT_HALF_WIDTH = 1024 * 0.8862269254
ROOT_CENTRE = np.array([0.5235987756, 0.4812118251, 0.5403023059])
HALVINGS = 56  # of each axis; distinct samples are separated well before


@cache
def half_widths(ndim: int) -> Floats:
    """(depths, ndim) for a box at each depth. The box at depth k is halved along axis k mod ndim."""
    depth = np.arange(HALVINGS * ndim + 1)[:, None]
    return ROOT_HALF_WIDTH / 2.0 ** ((depth + ndim - 1 - np.arange(ndim)) // ndim)


@dataclass(frozen=True, eq=False)
class Boxes:
    centres: Floats
    """(b, d)"""
    depths: Integers
    """(b,)"""

    def __len__(self) -> int:
        return len(self.depths)

    def __getitem__(self, chosen: Integers | slice) -> "Boxes":
        return Boxes(self.centres[chosen], self.depths[chosen])

    @property
    def halves(self) -> Floats:
        """(b, d) half widths."""
        return half_widths(self.centres.shape[1])[self.depths]

    def bumps(self, places: Floats) -> Floats:
        """(b, m) at places (b, m, d): 1 in the middle of a box, and 0 from the faces of the grown box on.

        The ramp has two continuous derivatives, so a shaded map shows no crease.
        """
        offsets = np.abs(places - self.centres[:, None]) / self.halves[:, None]
        t = np.clip((GROWTH - offsets) / RAMP, 0.0, 1.0)
        return (t * t * t * (10 + t * (6 * t - 15))).prod(axis=2)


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
        counts = self.counts
        box = np.repeat(np.arange(len(self)), counts)
        within = np.arange(len(box)) - (np.cumsum(counts) - counts)[box]
        return box, self.items[self.starts[box] + within]


def within_root(places: Floats) -> Floats:
    """Places (m, d), with those beyond the root moved onto it."""
    centre = ROOT_CENTRE[: places.shape[1]]
    return np.clip(places, centre - ROOT_HALF_WIDTH, centre + ROOT_HALF_WIDTH)
