"""Finding what a store has lost, and mending it. What can be derived is, and nothing readable is deleted."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpukrige.checks import Integers
from gpukrige.io.keys.location import Location
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.encoder import chunk_prefix, decompressed
from gpukrige.io.zarr.format.manifest import ROOT_KEYS, DoneMarker, JobRecord, Tally
from gpukrige.io.zarr.job.labels import is_metadata
from gpukrige.io.zarr.pieces import Marked, StoredPieces
from gpukrige.lazy.runner import map_on_threads

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


@dataclass(frozen=True)
class Findings:
    lost: list[int]
    """The slabs that must be solved again."""
    overviews: list[int]
    """The pieces in which nothing but overviews is damaged."""
    markers: list[DoneMarker]
    """Those that the sound pieces deserve."""

    @property
    def damaged(self) -> list[int]:
        return sorted([*self.lost, *self.overviews])


def inspect(
    stored: StoredPieces, tally: Tally, numbers: Iterable[int], mapper: Mapper = map_on_threads
) -> Findings:
    """Read back those of some pieces that are marked as finished."""
    marked = [(int(number), tally.markers.get(int(number), [])) for number in numbers if tally.done[number]]
    findings = Findings([], [], [])
    for (number, _), found in zip(marked, mapper(partial(_state, stored), marked), strict=True):
        if isinstance(found, DoneMarker):
            findings.markers.append(found)
        else:
            is_derived = found or number not in stored.plan.slabs.numbers
            (findings.overviews if is_derived else findings.lost).append(number)
    return findings


def _state(stored: StoredPieces, marked: Marked) -> DoneMarker | bool:
    """The marker of a sound piece, or else whether the piece can be restored from its own cells."""
    piece = stored.read(marked)
    return piece.marker if piece is not None and piece.is_stored else piece is not None


def mend(stored: StoredPieces, job: JobRecord, tally: Tally, findings: Findings, mapper: Mapper) -> None:
    """Restore the overviews that slabs hold, and mark the other damaged pieces as unfinished."""
    slabs = [number for number in findings.overviews if number in stored.plan.slabs.numbers]
    mapper(stored.restore, [(number, tally.markers.get(number, [])) for number in slabs])
    if others := sorted(set(findings.damaged) - set(slabs)):
        manifest.reopen(stored.guard, job, manifest.tally(stored.guard.location, job), others)
        mapper(stored.remove_unreadable, others)


def build_tiles(stored: StoredPieces, tally: Tally, mapper: Mapper, own: Integers | None = None) -> int:
    """Build those that are missing and ready, or the `own` among them. Returns their bytes."""
    plan, done, size = stored.plan, tally.done.copy(), 0
    for level in plan.levels[plan.in_slabs + 1 :]:
        tiles = plan.ready_tiles(level, done)
        tiles = tiles if own is None else np.intersect1d(tiles, own)
        size += sum(mapper(stored.build, tiles.tolist()))
        done[tiles] = True
    return size


def complete(stored: StoredPieces, job: JobRecord) -> None:
    """Do all that needs no samples: build the tiles that are ready, and close a store that is then whole."""
    location = stored.guard.location
    build_tiles(stored, manifest.tally(location, job), map_on_threads)
    if (tally := manifest.tally(location, job)).done.all():
        manifest.close(stored.guard, tally, job, alone=False)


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
