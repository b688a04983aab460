"""The places of one chunk: a window of a grid, or a run of points."""

import math
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from gpukrige.checks import Floats, Integers
from gpukrige.space.crs import reproject, same_crs


@dataclass(frozen=True, eq=False)
class Locations:
    axes: tuple[Floats, ...]
    """x, y and z, in `crs`, as arrays that broadcast to `shape`."""
    crs: CRS | None
    window: tuple[slice, ...] | tuple[Integers]
    """Where the chunk lies in the whole grid or list of points. Points may be given by their rows."""
    steps: dict[int, float] | None = None
    """For a grid: the size of a cell by axis, with x as 0, in the order of the dimensions."""
    nodes: Floats | None = None
    """(1 or m, nodes, d) offsets that stand for the block around each site."""

    @classmethod
    def of_points(cls, coords: Floats, crs: CRS | None) -> "Locations":
        return cls(tuple(coords.T), crs, (slice(0, len(coords)),))

    @property
    def gridded(self) -> bool:
        return self.steps is not None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start if isinstance(span, slice) else len(span) for span in self.window)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def flattened(self, axes: tuple[Floats, ...] | list[Floats]) -> Floats:
        """(d, m) from arrays that broadcast to `shape`."""
        flat = np.array([np.broadcast_to(axis, self.shape) for axis in axes], dtype=np.float64)
        return flat.reshape(len(axes), -1)

    def axes_in(self, crs: CRS | None) -> tuple[Floats, ...]:
        if same_crs(self.crs, crs):
            return self.axes
        return tuple(axis.reshape(self.shape) for axis in reproject(self.points(), self.crs, crs).T)

    def points(self) -> Floats:
        """(m, d), in C order."""
        return self.flattened(self.axes).T
