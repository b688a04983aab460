"""A raster's values at any places, read a window at a time."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError
from gpukrige.space.crs import crs_wkt, is_geographic, wrapped_longitudes
from gpukrige.space.grids.grid import Axis, geometry_of
from gpukrige.space.locations import Locations
from gpukrige.space.rasters.files import files_of, release_blocks, warn_if_unfinished
from gpukrige.space.rasters.identity import HASHED_BYTES, is_cheap_to_read, name_of_copy, note_read
from gpukrige.space.rasters.opening import open_raster
from gpukrige.space.sources import RasterSource

WINDOW_CELLS = 2**22  # read at once
CACHED_BYTES = 2**27  # GDAL would keep what was read until it fills a twentieth of the machine's memory
_TURNED = 48  # lines of cells that are put in order at once, so that they stay in the cache
SNAP = 1e-6  # of a cell: nearer than this to a centre is on it


class Raster:
    """Values are interpolated linearly between cell centres, and classes come from the containing cell.

    A place is NaN outside the raster or in a no-data cell. Beside such a cell it uses the valid ones.
    """

    def __init__(self, source: RasterSource, *, classes: bool) -> None:
        array = open_raster(source)
        self.axes, _, self.crs = geometry_of(array)
        self.array = array  # in its own order, since a lazy transpose makes each read tens of times slower
        self.classes = classes
        if array.dtype.kind not in "biuf":
            raise KrigingError(f"The raster holds {array.dtype} values. Give one of numbers.")
        self.files = files_of(array)
        self.by_window = not is_cheap_to_read(array)
        self._cached = 0
        warn_if_unfinished(array)

    @property
    def digest(self) -> str:
        """Of the geometry and the content; of the geometry alone if the content is known `by_window`."""
        return f"by window {self._digest_of([])}" if self.by_window else self._digest_of(self._strips())

    @property
    def copy_name(self) -> str | None:
        """What a Dask key needs besides the digest."""
        return name_of_copy(self.array) if self.by_window else None

    def _digest_of(self, pieces: Iterable[bytes]) -> str:
        digest = hashlib.sha256(repr((self.axes, crs_wkt(self.crs))).encode())
        for piece in pieces:
            digest.update(piece)
        return digest.hexdigest()[:32]

    def _strips(self) -> Iterator[bytes]:
        """All cells, with x as the slowest axis."""
        first, *others = (axis.size for axis in self.axes)
        width = max(HASHED_BYTES * first // self.array.nbytes, 1)
        for start in range(0, first, width):
            cells = self._read([slice(start, start + width), *(slice(0, size) for size in others)])
            for left in range(0, len(cells), _TURNED):
                yield np.ascontiguousarray(cells[left : left + _TURNED].copy(order="K")).tobytes()

    def at(self, locations: Locations) -> Floats:
        if len(locations.axes) < len(self.axes):
            raise KrigingError(
                f"A {len(self.axes)}-D raster cannot be read at {len(locations.axes)}-D places."
            )
        places = list(locations.axes_in(self.crs))
        if is_geographic(self.crs):
            west = self.axes[0].span[0] - SNAP * abs(self.axes[0].step)
            places[0] = wrapped_longitudes(places[0], west)
        positions = [_position(axis, place) for axis, place in zip(self.axes, places, strict=False)]
        if np.prod([np.ptp(np.nan_to_num(position)) + 2 for position in positions]) <= WINDOW_CELLS:
            return np.broadcast_to(self._interpolate(positions), locations.shape).ravel()

        flat = locations.flattened(positions)
        side = WINDOW_CELLS ** (1 / len(flat))
        # Places are grouped by the square of cells that they lie in, with 20 bits for its index on each axis.
        square = sum((np.nan_to_num(row) // side).astype(np.int64) << 20 * n for n, row in enumerate(flat))
        order = np.argsort(square, kind="stable")
        values = np.empty(len(locations))
        for members in np.split(order, np.flatnonzero(np.diff(np.asarray(square)[order])) + 1):
            values[members] = self._interpolate(list(flat[:, members]))
        return values

    def _read(self, window: list[slice]) -> NDArray[Any]:
        """A window and its cells have their axes in the order x, y, z."""
        names = [axis.name for axis in self.axes]
        lazy = self.array.variable.isel(dict(zip(names, window, strict=True)))
        if lazy.chunks:
            lazy = lazy.compute(scheduler="synchronous")
        cells = lazy.to_numpy()
        self._cached += cells.nbytes
        if self._cached > CACHED_BYTES:
            self._cached = 0
            release_blocks(self.array)
        return cells.transpose(lazy.get_axis_num(names))

    def _interpolate(self, positions: list[Floats]) -> Floats:
        """Values at fractional cell numbers, which are NaN outside the raster."""
        if any(np.isnan(position).all() for position in positions):
            return np.full(np.broadcast_shapes(*(position.shape for position in positions)), np.nan)
        window, choices = zip(*(self._sides(position) for position in positions), strict=True)
        cells = self._read(list(window))
        if self.by_window:
            note_read(list(window), cells.T)
        if all(len(sides) == 1 for sides in choices):  # Every place takes one cell.
            indices, weights = zip(*(sides[0] for sides in choices), strict=True)
            value = _taken(cells, indices).astype(np.float64)
            for gaps in (np.isinf(value), *map(np.isnan, weights)):
                if gaps.any():
                    np.copyto(value, np.nan, where=gaps)
            return value
        total, coverage, heaviest_known, heaviest_gap = np.zeros(4)
        for corner in itertools.product(*choices):
            indices, weights = zip(*corner, strict=True)
            value = _taken(cells, indices).astype(np.float64)
            weight = np.prod(np.broadcast_arrays(*weights), axis=0)
            known = np.isfinite(value)
            total = total + weight * np.where(known, value, 0.0)
            coverage = coverage + weight * known
            heaviest_known = np.maximum(heaviest_known, weight * known)
            heaviest_gap = np.maximum(heaviest_gap, weight * ~known)
        with np.errstate(invalid="ignore"):
            return np.where(heaviest_known > heaviest_gap + SNAP, total / coverage, np.nan)

    def _sides(self, position: Floats) -> tuple[slice, list[tuple[Integers, Floats]]]:
        """Along one axis: the cells to read, and the one or two that count for each place, with weights."""
        outside = np.isnan(position)
        position = np.where(outside, np.nanmin(position), position)
        if self.classes:
            position = np.floor(position + 0.5 + SNAP)
        below, above = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
        first = below.min()
        share = np.where(outside, np.nan, position - below)
        sides = [(below - first, 1 - share)]
        if (above > below).any():
            sides.append((above - first, share))
        return slice(first, above.max() + 1), sides


def _taken(cells: NDArray[Any], indices: tuple[Integers, ...]) -> NDArray[Any]:
    """`cells[indices]`. It is far quicker along one axis at a time, where the places are a lattice."""
    dims = [int(np.argmax(index.shape)) for index in indices]
    if len(set(dims)) < len(dims) or any(index.size != max(index.shape) for index in indices):
        return cells[indices]
    order = np.argsort(dims)
    taken = cells.transpose(order)
    for axis, index in enumerate(indices[each].ravel() for each in order):
        if not np.array_equal(index, np.arange(taken.shape[axis])):
            taken = taken.take(index, axis)
    return taken.reshape(np.broadcast_shapes(*(index.shape for index in indices)))


def _position(axis: Axis, place: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        position = (place - axis.edge) / axis.step - 0.5
        position = np.where(np.abs(position - np.round(position)) < SNAP, np.round(position), position)
    inside = np.abs(position - (axis.size - 1) / 2) <= axis.size / 2 + SNAP
    return np.where(inside, np.clip(position, 0, axis.size - 1), np.nan)
