"""The objects of a store's pieces: writing them with their marker, and reading them back against it."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from gpukrige.io.summary import status_counts
from gpukrige.io.zarr.format.encoder import decompressed
from gpukrige.io.zarr.format.manifest import DoneMarker, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.pyramid.objects import slab_objects, tile_objects

Objects = Mapping[str, bytes]
Marked = tuple[int, Sequence[DoneMarker]]
"""A piece with the markers that it has."""


class SoundPiece(NamedTuple):
    objects: Objects
    """All of them, as they should be."""
    marker: DoneMarker
    is_stored: bool
    """False if overviews had to be derived from its cells again."""


@dataclass(frozen=True)
class StoredPieces:
    guard: WriteGuard
    plan: Plan
    version: int

    def write(self, number: int, objects: Objects, status: NDArray[Any] | None, read: int) -> int:
        """Store a piece, and then mark it as finished. Returns its bytes."""
        marker = marker_of(number, objects, status, read)
        if self.plan.plane:  # Overviews add many small objects.
            self.guard.write_together(objects)
        else:
            self.guard.write(objects)
        self.guard.write({marker.key(self.version): b""})
        return marker.size

    def build(self, tile: int) -> int:
        return self.write(tile, tile_objects(self.plan, tile, self.guard), None, 0)

    def read(self, marked: Marked) -> SoundPiece | None:
        """None if a slab has lost some of its own cells, or a tile anything."""
        number, markers = marked
        stored, cells = self._readable(number)

        def piece(objects: Objects, *, is_stored: bool) -> SoundPiece:
            read = (markers[0].read or 0) if markers else 0
            return SoundPiece(objects, marker_of(number, objects, cells.get("status"), read), is_stored)

        if len(stored) == len(self.plan.keys(number)):
            found = piece(stored, is_stored=True)
            if _agrees(found.marker, markers):
                return found
        self.guard.check()  # A worker that cannot see the store has found no damage.
        raster, *overviews = self.plan.levels_in(number)
        if not overviews or cells.keys() != raster.keys(number).keys():
            return None
        rebuilt = slab_objects(self.plan, number, cells)
        own = {key: stored[key] for key in raster.keys(number).values()}
        found = piece(rebuilt | own, is_stored=False)
        if _agrees(found.marker, markers):
            return found
        # Another version of zstd cannot give the checksum again. The overviews that are left then vouch.
        left = stored.keys() - own.keys()
        agree = all(decompressed(stored[key]) == decompressed(rebuilt[key]) for key in left)
        has_other_zstd = any(stored[key] != rebuilt[key] for key in stored)
        return piece(rebuilt | stored, is_stored=False) if left and agree and has_other_zstd else None

    def restore(self, marked: Marked) -> None:
        """Write the overviews of a slab again. It stays finished throughout."""
        number, markers = marked
        if (piece := self.read(marked)) is not None:
            own = self.plan.levels[0].keys(number).values()
            self.guard.write_together({key: each for key, each in piece.objects.items() if key not in own})
            if piece.marker not in markers:
                self.guard.write({piece.marker.key(self.version): b""})

    def remove_unreadable(self, number: int) -> None:
        """Its cells then read as not computed, where they would fail any reader."""
        readable, _ = self._readable(number)
        self.guard.remove(key for key in self.plan.keys(number) if key not in readable)

    def _readable(self, number: int) -> tuple[dict[str, bytes], dict[str, NDArray[Any]]]:
        """The objects that can be decoded, and the cells of those that belong to the full raster."""
        objects, raster = {}, {}
        for level in self.plan.levels_in(number):
            for name, window in level.windows(number).items():
                key = level.encoders[name].key(window)
                content = self.guard.location.read(key)
                cells = level.encoders[name].decode(content, window)
                if content is not None and cells is not None:
                    objects[key] = content
                    if not level.depth:
                        raster[name] = cells
            if self.plan.keeps_counts(level):
                content = self.guard.location.read(level.counts_key(number))
                if content is not None and decompressed(content) is not None:
                    objects[level.counts_key(number)] = content
        return objects, raster


def marker_of(number: int, objects: Objects, status: NDArray[Any] | None, read: int) -> DoneMarker:
    checksum = 0
    for key in sorted(objects):
        checksum = zlib.crc32(objects[key], checksum)
    size = sum(map(len, objects.values()))
    return DoneMarker(number, size, tuple(status_counts(status).tolist()), checksum, read)


def _agrees(found: DoneMarker, markers: Sequence[DoneMarker]) -> bool:
    # The objects may be those of two runs, and only zstd's own checksum can judge them.
    if len(markers) != 1:
        return True
    return markers[0].size == found.size and markers[0].checksum in (None, found.checksum)
