"""Reading a store back, to find what is missing or damaged and to have it written again."""

import json
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gpukrige.io.keys.location import Location
from gpukrige.io.summary import status_counts
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.encoder import chunk_prefix, decompressed
from gpukrige.io.zarr.format.manifest import ROOT_KEYS, DoneMarker, JobRecord, Tally, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.job.labels import is_metadata

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def marker_of(
    number: int, objects: Mapping[str, bytes], status: NDArray[Any] | None, read: int
) -> DoneMarker:
    checksum = 0
    for key in sorted(objects):
        checksum = zlib.crc32(objects[key], checksum)
    size = sum(map(len, objects.values()))
    return DoneMarker(number, size, tuple(status_counts(status).tolist()), checksum, read)


@dataclass(frozen=True)
class StoredPieces:
    guard: WriteGuard
    plan: Plan

    def read(self, number: int) -> DoneMarker | None:
        """The marker that a piece's objects deserve, or None if one is missing or cannot be decoded."""
        objects, status = self._sound_objects(number)
        if len(objects) < len(self.plan.keys(number)):
            self.guard.check()  # A worker that cannot see the store has found no damage.
            return None
        return marker_of(number, objects, status, 0)

    def unsound_keys(self, number: int) -> list[str]:
        objects, _ = self._sound_objects(number)
        return [key for key in self.plan.keys(number) if key not in objects]

    def _sound_objects(self, number: int) -> tuple[dict[str, bytes], NDArray[Any] | None]:
        """Those that can be decoded, and the raster's status if it is among them."""
        objects, status = {}, None
        for level in self.plan.levels_in(number):
            for name, window in level.windows(number).items():
                key = level.encoders[name].key(window)
                content = self.guard.location.read(key)
                cells = level.encoders[name].decode(content, window)
                if content is not None and cells is not None:
                    objects[key] = content
                if name == "status" and not level.depth:
                    status = cells
            if self.plan.keeps_counts(level):
                content = self.guard.location.read(level.counts_key(number))
                if content is not None and decompressed(content) is not None:
                    objects[level.counts_key(number)] = content
        return objects, status


@dataclass(frozen=True)
class Findings:
    damaged: list[int]
    sound: list[DoneMarker]


def inspect(stored: StoredPieces, tally: Tally, numbers: Iterable[int], mapper: Mapper) -> Findings:
    """Read back those of some pieces that are marked as finished."""
    finished = [int(number) for number in numbers if tally.done[number]]
    found = dict(zip(finished, mapper(stored.read, finished), strict=True))
    sound = {n: marker for n, marker in found.items() if _agrees(marker, tally.markers.get(n, []))}
    return Findings([number for number in finished if number not in sound], list(sound.values()))


def _agrees(found: DoneMarker | None, markers: list[DoneMarker]) -> bool:
    if found is None:
        return False
    # The objects may be those of two runs, and only zstd's own checksum can judge them.
    if len(markers) != 1:
        return True
    return markers[0].size == found.size and markers[0].checksum in (None, found.checksum)


def discard(guard: WriteGuard, job: JobRecord, tally: Tally, damaged: Sequence[int]) -> None:
    """Mark the damaged pieces as unfinished, and remove them, so that they read as not computed.

    A piece of a cube may hold the layers of several jobs, so it keeps the objects that can still be read.
    """
    stored = StoredPieces(guard, Plan(job))
    manifest.reopen(guard, job, tally, damaged)
    keys_of = stored.unsound_keys if "cube" in job else stored.plan.keys
    guard.remove(key for number in damaged for key in keys_of(number))


def damaged_labels(location: Location, job: JobRecord) -> list[str]:
    """The keys of metadata and coordinates that are missing or cannot be decoded."""
    keys = job.get("labels") or _version1_labels(location, job)
    return [key for key in keys if not _decodes(key, location.read(key))]


def _version1_labels(location: Location, job: JobRecord) -> list[str]:
    """It does not list them. A coordinate whose first chunk is all fill value has none stored."""
    zarr_format = job["layout"]["zarr_format"]
    own = ("zarr.json",) if zarr_format == 3 else (".zarray", ".zattrs")
    keys = [f"{name}/{key}" for name in (*job["variables"], *job["coordinates"]) for key in own]
    for name in job["coordinates"]:
        first = f"{chunk_prefix(name, 1, zarr_format)}/0"
        must_be_there = name in ("x", "y") and job["layout"]["sizes"].get(name, 0) > 1
        if must_be_there or location.read(first) is not None:
            keys.append(first)
    return [*keys, *ROOT_KEYS[zarr_format]]


def _decodes(key: str, content: bytes | None) -> bool:
    if not is_metadata(key):
        return decompressed(content) is not None
    try:
        json.loads(content or b"")
    except ValueError:
        return False
    return True
