"""Reading a store back, to find what is missing or damaged and to have it written again."""

import json
import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Zstd
from numpy.typing import NDArray

from gpukrige.io.summary import status_counts
from gpukrige.io.zarr import ledger
from gpukrige.io.zarr.encoder import Encoder, chunk_prefix
from gpukrige.io.zarr.keys.location import Location
from gpukrige.io.zarr.layout import ROOT_KEYS, is_metadata
from gpukrige.io.zarr.ledger import JobRecord, Mark, Seal, Tally
from gpukrige.lazy.slabs import Window

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def mark_of(number: int, objects: Mapping[str, bytes], status: NDArray[Any] | None, read: int) -> Mark:
    checksum = 0
    for key in sorted(objects):
        checksum = zlib.crc32(objects[key], checksum)
    size = sum(map(len, objects.values()))
    return Mark(number, size, tuple(status_counts(status).tolist()), checksum, read)


class StoredSlabs:
    """Where a store keeps each slab, by its own record."""

    def __init__(self, seal: Seal, job: JobRecord) -> None:
        self._seal = seal
        layout = job["layout"]
        self._sizes = layout["sizes"]
        self._lengths = layout["shards"] or layout["chunks"]
        self._variables = job["variables"]
        self._encoders = {}
        for name, about in self._variables.items():
            dims = about["dimensions"]
            inner = tuple(layout["chunks"][dim] for dim in dims) if layout["shards"] and dims else None
            prefix = chunk_prefix(name, len(dims), layout["zarr_format"])
            self._encoders[name] = Encoder(prefix, tuple(self._lengths[dim] for dim in dims), inner, 0)

    def _windows(self, number: int) -> dict[str, Window]:
        """As `Slab.windows`."""
        counts = [math.ceil(size / self._lengths[dim]) for dim, size in self._sizes.items()]
        spans = {}
        for (dim, size), index in zip(self._sizes.items(), np.unravel_index(number, counts), strict=True):
            length = self._lengths[dim]
            spans[dim] = slice(index * length, min((index + 1) * length, size))
        return {
            name: tuple(spans[dim] for dim in about["dimensions"])
            for name, about in self._variables.items()
            if not any(span.start for dim, span in spans.items() if dim not in about["dimensions"])
        }

    def keys(self, number: int) -> list[str]:
        return [self._encoders[name].key(window) for name, window in self._windows(number).items()]

    def read(self, number: int) -> Mark | None:
        """The mark that a slab's objects deserve, or None if one is missing or cannot be decoded."""
        objects, status = {}, None
        for name, window in self._windows(number).items():
            encoder = self._encoders[name]
            content = self._seal.location.read(encoder.key(window))
            array = encoder.decode(content, self._variables[name]["type"]) if content else None
            if content is None or array is None:
                self._seal.check()  # A worker that cannot see the store has found no damage.
                return None
            objects[encoder.key(window)] = content
            if name == "status":
                status = array[tuple(slice(span.stop - span.start) for span in window)]
        return mark_of(number, objects, status, 0)


@dataclass(frozen=True)
class Findings:
    damaged: list[int]
    sound: list[Mark]


def inspect(stored: StoredSlabs, tally: Tally, numbers: Iterable[int], mapper: Mapper) -> Findings:
    """Read back those of some slabs that are marked as finished."""
    finished = [int(number) for number in numbers if tally.done[number]]
    found = dict(zip(finished, mapper(stored.read, finished), strict=True))
    sound = {number: mark for number, mark in found.items() if _agrees(mark, tally.marks.get(number, []))}
    return Findings([number for number in finished if number not in sound], list(sound.values()))


def _agrees(found: Mark | None, marks: list[Mark]) -> bool:
    if found is None:
        return False
    if len(marks) != 1:  # The objects may be those of two runs, and only zstd's own checksum can judge them.
        return True
    return marks[0].size == found.size and marks[0].checksum in (None, found.checksum)


def discard(seal: Seal, job: JobRecord, tally: Tally, findings: Findings, mapper: Mapper) -> None:
    """Mark the damaged slabs as unfinished, and remove them, so that they read as not computed."""
    stored = StoredSlabs(seal, job)
    sound = findings.sound
    if tally.closed and not tally.marks and len(sound) + len(findings.damaged) < len(tally.done):
        sound = inspect(stored, tally, range(len(tally.done)), mapper).sound
    marks = [mark.in_version(job["format_version"]) for mark in sound]
    ledger.reopen(seal, tally, set(findings.damaged), marks)
    seal.remove(key for number in findings.damaged for key in stored.keys(number))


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
        if (name in ("x", "y") and job["layout"]["sizes"].get(name, 0) > 1) or location.read(
            first
        ) is not None:
            keys.append(first)
    return [*keys, *ROOT_KEYS[zarr_format]]


def _decodes(key: str, content: bytes | None) -> bool:
    if not content:
        return False
    try:
        if is_metadata(key):
            json.loads(content)
        else:
            Zstd().decode(content)
    except (ValueError, RuntimeError, MemoryError, OverflowError):
        return False
    return True
