"""A store's manifest: the record of its job, and of the pieces that are finished.

    gpukrige/job.json        the fingerprint, written before all else
    gpukrige/done/MARKER     empty, written after a piece's last object; its name is a `DoneMarker`
    gpukrige/complete.json   the totals and the markers, which replace done/ when every piece is finished

In job.json, the key "blocks" holds the number of slabs. In complete.json, "marks" holds the markers.

No key is updated while a job runs, so writers need no lock, and one listing tells what is left to do. In
format version 1 the markers have no digests, and complete.json has none of them. Each append begins a new
version of the cube, which `cube/versions.py` describes, and which the stored keys call an edition.
"""

import hashlib
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import Booleans, Integers
from gpukrige.durable import DRAFT_SUFFIX
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError, MissingFileError
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import RECORD_FOLDER as FOLDER
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.lazy.job import MODEL
from gpukrige.space.sources import COMPLETE_KEY as COMPLETE
from gpukrige.space.sources import JOB_RECORD_KEY as JOB

FORMAT_VERSION = 3

DONE = f"{FOLDER}/done"
CARRIED = f"{FOLDER}/carried"
ASIDE = f"{FOLDER}/aside"
CATALOG = f"{FOLDER}/catalog"
ROOT_KEYS = {3: ("zarr.json",), 2: (".zattrs", ".zmetadata", ".zgroup")}
GROUP = {
    3: {f"{FOLDER}/zarr.json": b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'},
    2: {f"{FOLDER}/.zgroup": b'{"zarr_format": 2}'},
}
"""Metadata that makes the record an empty group, which readers of Zarr pass over in silence."""
_MARKER = re.compile(rf"\d+(_\d+){{{len(Status) + 1}}}(_\d+_\d+)?")
_OF_A_VERSION = re.compile(rf"({DONE}|{CARRIED}_|{ASIDE}_|{CATALOG}_)(\d*)")

JobRecord = dict[str, Any]


class DoneMarker(NamedTuple):
    """That a piece is finished. Two runs that both solve it may leave two, if their last digits differ."""

    number: int
    size: int
    cells: tuple[int, ...]
    """By status."""
    checksum: int | None = None
    """The CRC-32 of its objects, in the order of their keys."""
    read: int | None = None
    """As `Slab.read`."""

    @classmethod
    def parse(cls, name: str) -> "DoneMarker":
        number, size, *rest = map(int, name.split("_"))
        return cls(number, size, tuple(rest[: len(Status)]), *rest[len(Status) :])

    @property
    def name(self) -> str:
        digests = () if self.checksum is None else (self.checksum, self.read)
        return "_".join(map(str, (self.number, self.size, *self.cells, *digests)))

    def key(self, version: int) -> str:
        return f"{_done_folder(version)}/{self.name}"


def cube_version(job: JobRecord) -> int:
    """0 for a store's first job, and one more for each step by which its layers have changed."""
    return job.get("cube", {}).get("edition", 0)


def appends_of(job: JobRecord) -> int:
    """How many runs have changed its layers since the first."""
    return job.get("cube", {}).get("appends", cube_version(job))


def _done_folder(version: int) -> str:
    return f"{DONE}{version or ''}"


@dataclass(frozen=True)
class Tally:
    done: Booleans
    """For each piece."""
    bytes: int
    cells: Integers
    markers: Mapping[int, list[DoneMarker]]
    closed: bool
    """Whether complete.json is there."""
    carried: frozenset[int] = frozenset()
    """The pieces that an unfinished append has taken over from the version before."""
    appending: bool = False

    @property
    def marks(self) -> list[DoneMarker]:
        return [marker for _, each in sorted(self.markers.items()) for marker in each]


@dataclass(frozen=True)
class WriteGuard:
    """Writes to a store for as long as it holds the job that it held when the guard was taken."""

    location: Location
    digest: bytes | None

    @classmethod
    def of(cls, location: Location) -> "WriteGuard":
        return cls.on(location, location.read(JOB))

    @classmethod
    def on(cls, location: Location, content: bytes | None) -> "WriteGuard":
        return cls(location, None if content is None else hashlib.sha256(content).digest())

    def holds(self) -> bool:
        return WriteGuard.of(self.location).digest == self.digest

    def check(self) -> None:
        digest = WriteGuard.of(self.location).digest
        if digest is None:
            raise KrigingError(
                f"A worker cannot see {self.location}. Either it was removed, or it is not on a file system "
                "that the client and all workers share. Write to one that is, or to object storage."
            )
        if digest != self.digest:
            advice = "" if self.location.path else ", and check this one with `gpukrige verify`"
            raise KrigingError(
                f"Another job has replaced {self.location}. Give each job a store of its own{advice}."
            )

    def write(self, contents: Mapping[str, bytes]) -> None:
        self.location.write(contents, guard=self.check)

    def write_together(self, contents: Mapping[str, bytes]) -> None:
        self.location.write_together(contents, guard=self.check)

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.check()
            self.location.remove(key)


def read_job(location: Location) -> JobRecord | None:
    content = location.read(JOB)
    return None if content is None else _job_in(content, location)


def _job_in(content: bytes, location: Location) -> JobRecord:
    job = record_in(content, "format_version")
    if job is None:
        raise KrigingError(f"{JOB} in {location} is damaged. Overwrite the store, or write to another place.")
    if job["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise KrigingError(
            f"{location} has format version {job['format_version']}, and this gpukrige knows version "
            f"{FORMAT_VERSION}. Upgrade gpukrige."
        )
    return job


def guarded_job(location: Location) -> tuple[JobRecord, WriteGuard]:
    """The job of a store that must be there, and the guard on that very job."""
    content = location.read(JOB)
    if content is None:
        raise MissingFileError(f"There is no gpukrige store at {location}. Check the path.")
    return _job_in(content, location), WriteGuard.on(location, content)


def settings_of(job: JobRecord) -> dict[str, Any]:
    """What determines a store's values, with the model from which the job can be built again."""
    return job["settings"] | ({MODEL: job["model"]} if job.get("model") else {})


def check_can_finish(job: JobRecord, location: Location) -> None:
    """For a store that lacks chunks. Those of another release could differ from its own, and leave seams."""
    if job["format_version"] < FORMAT_VERSION:
        version = job["libraries"]["gpukrige"]
        raise KrigingError(
            f"{location} was begun by gpukrige {version} and is not whole, so finish it with that release, "
            "or write it anew with --overwrite (overwrite=True)."
        )


def record_in(content: bytes | None, required: str) -> dict[str, Any] | None:
    with suppress(ValueError):
        if isinstance(record := json.loads(content or b""), dict) and required in record:
            return record
    return None


def job_content(fingerprint: Mapping[str, Any], labels: Iterable[str]) -> bytes:
    slabs = len(Plan(fingerprint).slabs.numbers)
    job = {"format_version": FORMAT_VERSION, "blocks": slabs, **fingerprint, "labels": list(labels)}
    return json.dumps(job, indent=1).encode()


def tally(location: Location, job: JobRecord) -> Tally:
    pieces = Plan(job).pieces
    # In this order, because complete.json is written before the other two are removed.
    names = location.names(_done_folder(cube_version(job)))
    earlier = record_in(location.read(job["cube"]["carried"]), "marks") if "cube" in job else None
    totals = record_in(location.read(COMPLETE), "cells")  # a damaged one claims nothing
    if totals is not None and totals.get("edition", 0) == cube_version(job):
        markers = markers_named({*names, *totals.get("marks", ())}, pieces)
        cells = np.array(totals["cells"], np.int64)
        return Tally(np.ones(pieces, bool), totals["bytes"], cells, markers, True)

    carried = markers_named(earlier["marks"] if earlier else (), pieces)
    markers = carried | markers_named(names, pieces)
    done = np.zeros(pieces, bool)
    done[list(markers)] = True
    firsts = [each[0] for each in markers.values()]
    cells = np.array([marker.cells for marker in firsts], np.int64).reshape(-1, len(Status)).sum(axis=0)
    size = sum(marker.size for marker in firsts)
    return Tally(done, size, cells, markers, False, frozenset(carried), appending=earlier is not None)


def markers_named(names: Iterable[str], pieces: int) -> dict[int, list[DoneMarker]]:
    markers: dict[int, list[DoneMarker]] = {}
    for name in sorted(names):
        if _MARKER.fullmatch(name) and (marker := DoneMarker.parse(name)).number < pieces:
            markers.setdefault(marker.number, []).append(marker)
    return markers


def _keys_of_versions(location: Location, last: float) -> list[str]:
    """What the record keeps for single versions, up to one. A later one may be about to begin."""
    matches = (_OF_A_VERSION.match(f"{FOLDER}/{name}") for name in location.names(FOLDER))
    return [match.string for match in matches if match and int(match[2] or 0) <= last]


def close(guard: WriteGuard, finished: Tally, job: JobRecord, *, alone: bool) -> None:
    """Record that the store is complete, and remove the markers and what killed writers left half written."""
    location = guard.location
    totals: dict[str, Any] = {"bytes": finished.bytes, "cells": finished.cells.tolist()}
    if finished.markers:
        totals["marks"] = [marker.name for marker in finished.marks]
    if cube_version(job):
        totals["edition"] = cube_version(job)
    content = json.dumps(totals).encode()
    if location.read(COMPLETE) != content:
        guard.write({COMPLETE: content})
    with suppress(KrigingError, OSError):  # Another part may be tidying up at the same time.
        outdated = _keys_of_versions(location, cube_version(job))
        guard.remove(key for key in outdated if key != job.get("cube", {}).get("catalog"))
        if location.path is not None:
            for leftover in location.path.rglob(f"{'' if alone else '[0-9]'}*{DRAFT_SUFFIX}"):
                guard.remove([str(leftover.relative_to(location.path))])


def reopen(guard: WriteGuard, job: JobRecord, before: Tally, numbers: Collection[int]) -> None:
    """Take back the markers of some pieces, and of the tiles that depend on them."""
    plan = Plan(job)
    numbers = {*numbers, *(tile for number in numbers for tile in plan.above(number))}
    in_a_list = before.closed or not before.carried.isdisjoint(numbers)
    if in_a_list:
        kept = (marker for marker in before.marks if marker.number not in numbers)
        guard.write({marker.key(cube_version(job)): b"" for marker in kept})
    # Tiles have the highest numbers, and none may stay marked above a piece that is not.
    taken = (marker for number in sorted(numbers, reverse=True) for marker in before.markers.get(number, ()))
    guard.remove(marker.key(cube_version(job)) for marker in taken)
    if in_a_list and "cube" in job:
        guard.remove([job["cube"]["carried"]])
    guard.remove([COMPLETE])


def is_vacant(location: Location) -> bool:
    """Whether the place is empty, or holds only the half-written record of a job that was killed."""
    names = location.names()
    if names == [FOLDER]:
        return all(name.endswith(DRAFT_SUFFIX) for name in location.names(FOLDER))
    return not names


def erase(location: Location) -> None:
    """Remove a store so that, if killed meanwhile, it is still ours and claims nothing that it lacks."""
    with suppress(KrigingError):  # A full disk must not prevent what frees it.
        if content := location.read(JOB):
            location.write({JOB: content + b"\n"})  # This breaks the guard of any job that still writes.
    for key in (*_keys_of_versions(location, math.inf), COMPLETE, *ROOT_KEYS[3], *ROOT_KEYS[2]):
        location.remove(key)
    for name in set(location.names()) - {FOLDER}:
        location.remove(name)
    for name in location.names(FOLDER):
        key = f"{FOLDER}/{name}"
        if key != JOB:
            location.remove(key)
    location.remove(JOB)


def withdraw(guard: WriteGuard) -> None:
    """Remove a new store that has no finished slab, so that it does not stand in the corrected job's way."""
    location = guard.location
    with suppress(KrigingError, OSError):
        guard.check()
        if not location.names(DONE) and location.read(COMPLETE) is None:
            erase(location)
            location.remove(FOLDER)
            if location.path is not None:
                location.path.rmdir()
