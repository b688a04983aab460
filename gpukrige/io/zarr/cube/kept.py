"""The stored layers that a revision keeps in chunks that it rewrites.

A slab of the base is checked against its marker and set aside before anything is written over it. So its
layers have a checksum at every moment, and a step that a kill has cut short can be done again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.io.zarr.cube.revision import Revision
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.bundle import bundled, unbundled
from gpukrige.io.zarr.format.manifest import WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection.damage import Mapper
from gpukrige.io.zarr.pieces import Marked, StoredPieces
from gpukrige.lazy.runner import map_on_threads
from gpukrige.lazy.slabs import Slab


@dataclass(frozen=True)
class KeptLayers:
    guard: WriteGuard
    plan: Plan
    dim: str
    revision: Revision

    @cached_property
    def _base(self) -> Plan:
        return self.plan.resized(self.dim, self.revision.size - len(self.revision.added))

    def _sources(self, number: int) -> Iterator[tuple[int, Integers, Integers]]:
        """Each slab of the base from which a slab takes layers, with their positions here and there."""
        spans, length = self.plan.slabs.spans(number), self.plan.slabs.lengths[self.dim]
        sources = self.revision.sources[spans[self.dim]]
        for chunk in np.unique(sources[sources >= 0] // length).tolist():
            here = np.flatnonzero(sources // length == chunk)
            (source,) = self._base.slabs.meeting(
                spans | {self.dim: slice(chunk * length, chunk * length + 1)}
            )
            yield source, here, sources[here] % length

    def lost(
        self, slabs: Iterable[int], mapper: Mapper = map_on_threads, *, set_aside: bool
    ) -> dict[int, list[int]]:
        """Those of some slabs whose kept layers are damaged, with the places of these."""
        record = manifest.record_in(self.guard.location.read(self.revision.marks_key), "marks")
        markers = manifest.markers_named(record["marks"] if record else (), self._base.pieces)
        needs = [(int(number), *each) for number in slabs for each in self._sources(int(number))]
        marked = [(source, markers.get(source, [])) for source in sorted({need[1] for need in needs})]
        is_sound = mapper(partial(self._is_sound, set_aside=set_aside), marked)
        damaged = {source for (source, _), sound in zip(marked, is_sound, strict=True) if not sound}
        lost: dict[int, list[int]] = {}
        for number, source, here, _ in needs:
            if source in damaged:
                first = self.plan.slabs.spans(number)[self.dim].start
                lost.setdefault(number, []).extend((first + here).tolist())
        return lost

    def _is_sound(self, marked: Marked, *, set_aside: bool) -> bool:
        source, markers = marked
        if self._aside(source) is not None:
            return True
        piece = StoredPieces(self.guard, self._base, self.revision.base).read(marked) if markers else None
        if piece is None:  # Another part may just have set it aside, and written over it.
            return self._aside(source) is not None
        if set_aside:
            objects = {key: piece.objects[key] for key in self._base.levels[0].keys(source).values()}
            self.guard.write({self._key(source): bundled(objects)})
        return True

    def _key(self, source: int) -> str:
        return f"{self.revision.aside}/{source}.zip"

    def _aside(self, source: int) -> dict[str, bytes] | None:
        objects = unbundled(self.guard.location.read(self._key(source))) or {}
        return objects if objects.keys() == set(self._base.levels[0].keys(source).values()) else None

    def __call__(self, slab: Slab) -> Slab:
        """The slab with the kept layers at their places."""
        raster, arrays = self._base.levels[0], dict(slab.arrays)
        for source, here, there in self._sources(slab.number):
            objects = self._aside(source)
            if objects is None:
                raise KrigingError(
                    f"{self._key(source)} has vanished from {self.guard.location}. Run the same append again."
                )
            for name, window in raster.windows(source).items():
                encoder = raster.encoders[name]
                cells = encoder.decode(objects[encoder.key(window)], window)
                assert cells is not None
                axis = raster.dims[name].index(self.dim)
                arrays[name] = arrays[name].copy()
                np.moveaxis(arrays[name], axis, 0)[here] = np.moveaxis(cells, axis, 0)[there]
        return replace(slab, arrays=arrays)

    def clear(self, number: int) -> None:
        """Make the places in a piece that get another layer read as not computed, at every level."""
        for level in self.plan.levels_in(number):
            stays = self.revision.stays[level.tiling.spans(number)[self.dim]]
            for name, window in level.windows(number).items():
                encoder = level.encoders[name]
                key = encoder.key(window)
                cells = encoder.decode(self.guard.location.read(key), window) if stays.any() else None
                if cells is None:
                    self.guard.remove([key])
                    continue
                cells = cells.copy()
                np.moveaxis(cells, level.dims[name].index(self.dim), 0)[~stays] = encoder.fill
                self.guard.write({key: encoder.encode(cells)})
