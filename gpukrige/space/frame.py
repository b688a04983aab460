"""The Cartesian frame, about a local origin, in which all distances are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from pyproj import CRS

from gpukrige.arrays import in_blocks
from gpukrige.checks import Floats
from gpukrige.space.crs import is_geographic, on_sphere

_COINCIDENT = 1e-10  # of the extent


def bounding_box(coords: Floats) -> tuple[Floats, Floats]:
    """The lower and upper corner of (n, d) coordinates."""
    return np.array([axis.min() for axis in coords.T]), np.array([axis.max() for axis in coords.T])


def transformed(matrix: Floats, columns: Sequence[Floats]) -> list[Floats]:
    """`matrix` times coordinates, one array for each axis.

    BLAS rounds by the size of the batch. This does not, so tied distances are the same in every chunk.
    """
    return [np.asarray(sum(row[j] * column for j, column in enumerate(columns))) for row in matrix]


class Surface(Protocol):
    """A height over x and y, such as the relief of barriers."""

    @property
    def digest(self) -> str: ...

    def at(self, x: Floats, y: Floats) -> Floats: ...

    def shore_within(self, low: Floats, high: Floats, spacing: float) -> Floats:
        """(m, 2) Places along its cliffs that may meet a window, no further apart than this."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Planar coordinates are shifted. Lon/lat go onto the sphere, in metres, where the three axes
    point east, north and up at the centre of the samples, so plain distance is chord distance.
    A height on lon/lat is an axis of its own, and comes third: the axes are east, north, height and up."""

    origin: Floats
    """On the sphere it is Earth-centred, and is followed by that of any height."""
    rotation: Floats | None
    tolerance: float
    """Points no further apart than this are at the same place."""
    relief: Surface | None = None
    """That of barriers. It is added to the axis that points up, which a plane gains for it."""

    @classmethod
    def around(cls, coords: Floats, crs: CRS | None) -> "Frame":
        rotation = None
        if is_geographic(crs):
            coords = np.column_stack([*on_sphere(coords[:, 0], coords[:, 1]), coords[:, 2:]])
            x, y, z = coords.mean(axis=0)[:3]
            lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
            east = np.array([-np.sin(lon), np.cos(lon), 0.0])
            up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
            rotation = np.array([east, np.cross(up, east), up])
        low, high = bounding_box(coords)
        extent = float((high - low).max())
        tolerance = max(_COINCIDENT * extent, 4 * float(np.spacing(np.abs([low, high]).max())), 1e-150)
        # A short binary fraction as the origin keeps lattices, and so their ties, exact.
        unit = 2.0 ** np.floor(np.log2(extent)) / 2 if extent else 1.0
        return cls(np.round((low + high) / 2 / unit) * unit, rotation, tolerance)

    @property
    def reach(self) -> float:
        """No frame coordinate of the points that it was made around is larger."""
        return 2 * self.tolerance / _COINCIDENT

    @property
    def spherical(self) -> bool:
        return self.rotation is not None

    @property
    def is_curved(self) -> bool:
        """Whether places lie on a surface, and so have one axis more than their coordinates."""
        return self.spherical or self.relief is not None

    @property
    def axes(self) -> int:
        return len(self.origin) + (self.is_curved and not self.spherical)

    @property
    def level(self) -> "Frame":
        """Without barriers."""
        return replace(self, relief=None)

    def anchoring(self, axes: int) -> tuple[Floats | None, Floats]:
        """The turn T, if any, and the shift s under which Tᵀ(place + s) does not depend on the samples."""
        shift = np.pad(self.origin, (0, axes - len(self.origin)))
        if self.rotation is None:
            return None, shift
        turn, round_ = np.eye(axes), [0, 1, len(self.origin) - 1]
        turn[np.ix_(round_, round_)] = self.rotation
        shift[[*range(2, len(self.origin) - 1), *round_]] = *self.origin[3:], *self.rotation @ self.origin[:3]
        return turn, shift

    def place_axes(self, axes: Sequence[Floats]) -> list[Floats]:
        """Frame coordinates of x, y and z arrays that broadcast against each other."""
        if self.relief is not None:
            placed, heights = self.level.place_axes(axes), self.relief.at(axes[0], axes[1])
            return [*placed[:-1], placed[-1] + heights] if self.spherical else [*placed, heights]
        if self.rotation is not None:
            axes = [*on_sphere(axes[0], axes[1]), *axes[2:]]
        shifted = [axis - origin for axis, origin in zip(axes, self.origin, strict=True)]
        if self.rotation is None:
            return shifted
        east, north, up = transformed(self.rotation, shifted[:3])
        return [east, north, *shifted[3:], up]

    def place(self, coords: Floats) -> Floats:
        """Frame coordinates of (n, d) points; one column more if it is curved."""
        placed = np.empty((len(coords), self.axes))

        def fill(rows: slice) -> None:
            for column, axis in zip(placed[rows].T, self.place_axes(list(coords[rows].T)), strict=True):
                column[:] = axis

        in_blocks(fill, len(coords))
        return placed

    def box_around(self, coords: Floats) -> tuple[Floats, Floats]:
        """The lower and upper corner, in the level frame, of (n, d) points."""
        return bounding_box(self.level.place(coords if self.spherical else np.array(bounding_box(coords))))


@dataclass(frozen=True, eq=False)
class GridWindow:
    """A window of a grid by its dimensions, slowest first."""

    frame: Frame
    axes: tuple[int, ...]
    """Whether each dimension is x, y or z, from 0."""
    steps: tuple[float, ...]
    centres: tuple[Floats, ...]
    """Of the cells along each dimension, in the grid's own coordinates."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.centres))

    @cached_property
    def coords(self) -> Floats:
        """(d, cells) in the frame, in C order."""
        return self.placed(self.centres)

    @cached_property
    def corners(self) -> Floats:
        """(d, corners) in the frame: the cells at the ends of every dimension."""
        return self.placed([centres[[0, -1]] for centres in self.centres])

    def placed(self, centres: Sequence[Floats]) -> Floats:
        """(d, cells) in the frame, for the cells at some centres along each dimension."""
        placed = self.placed_axes(centres)
        return np.array(np.broadcast_arrays(*placed), dtype=np.float64).reshape(len(placed), -1)

    def placed_axes(self, centres: Sequence[Floats]) -> list[Floats]:
        """The frame coordinates of the same, as arrays that broadcast against each other."""
        spread = np.ix_(*centres)
        return self.frame.place_axes([spread[self.axes.index(axis)] for axis in sorted(self.axes)])

    def with_levels(self) -> "GridWindow":
        """In three dimensions. A grid of two is one level at a z of 0."""
        if len(self.axes) == 3:
            return self
        return GridWindow(self.frame, (2, *self.axes), (1.0, *self.steps), (np.zeros(1), *self.centres))
