"""The record that a store keeps of its job and of the slabs that are finished.

    gpukrige/job.json        the fingerprint, written once and before all else
    gpukrige/done/MARK       empty, written after a slab's last variable; its name is the slab's `Mark`
    gpukrige/complete.json   the totals and the marks, which replace done/ when every slab is finished

In job.json, the key "blocks" holds the number of slabs.

No key is ever updated, so writers need no lock, and one listing tells what is left to do. A store of version
1 stays one: its marks have no digests, and its complete.json has no marks.
"""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import Booleans, Integers
from gpukrige.durable import DRAFT_SUFFIX
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.io.zarr.keys.location import Location
from gpukrige.io.zarr.layout import ROOT_KEYS
from gpukrige.space.sources import COMPLETE_KEY as COMPLETE
from gpukrige.space.sources import JOB_RECORD_KEY as JOB

FORMAT_VERSION = 2

FOLDER = "gpukrige"
DONE = f"{FOLDER}/done"
_GROUP = {
    3: {f"{FOLDER}/zarr.json": b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'},
    2: {f"{FOLDER}/.zgroup": b'{"zarr_format": 2}'},
}
_MARK = re.compile(rf"\d+(_\d+){{{len(Status) + 1}}}(_\d+_\d+)?")

JobRecord = dict[str, Any]


class Mark(NamedTuple):
    """That a slab is finished. Two runs that both solve it may leave two, if their last digits differ."""

    number: int
    size: int
    cells: tuple[int, ...]
    """By status."""
    checksum: int | None = None
    """The CRC-32 of its objects, in the order of their keys."""
    read: int | None = None
    """As `Slab.read`."""

    @classmethod
    def parse(cls, name: str) -> "Mark":
        number, size, *rest = map(int, name.split("_"))
        return cls(number, size, tuple(rest[: len(Status)]), *rest[len(Status) :])

    @property
    def name(self) -> str:
        digests = () if self.checksum is None else (self.checksum, self.read)
        return "_".join(map(str, (self.number, self.size, *self.cells, *digests)))

    @property
    def key(self) -> str:
        return f"{DONE}/{self.name}"

    def in_version(self, version: int) -> "Mark":
        return self._replace(checksum=None, read=None) if version == 1 else self


@dataclass(frozen=True)
class Tally:
    done: Booleans
    bytes: int
    cells: Integers
    marks: Mapping[int, list[Mark]]
    closed: bool
    """Whether complete.json is there."""


@dataclass(frozen=True)
class Seal:
    """Writes to a store for as long as it holds the job that it held when the seal was taken."""

    location: Location
    digest: bytes | None

    @classmethod
    def of(cls, location: Location) -> "Seal":
        content = location.read(JOB)
        return cls(location, None if content is None else hashlib.sha256(content).digest())

    def check(self) -> None:
        digest = Seal.of(self.location).digest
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

    def remove(self, keys: Iterable[str]) -> None:
        for key in keys:
            self.check()
            self.location.remove(key)


def read_job(location: Location) -> JobRecord | None:
    if (content := location.read(JOB)) is None:
        return None
    job = _record_in(content, "format_version")
    if job is None:
        raise KrigingError(f"{JOB} in {location} is damaged. Overwrite the store, or write to another place.")
    if job["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise KrigingError(
            f"{location} has format version {job['format_version']}, and this gpukrige knows version "
            f"{FORMAT_VERSION}. Upgrade gpukrige."
        )
    return job


def required_job(location: Location) -> JobRecord:
    job = read_job(location)
    if job is None:
        raise KrigingError(f"There is no gpukrige store at {location}. Check the path.")
    return job


def _record_in(content: bytes | None, required: str) -> dict[str, Any] | None:
    with suppress(ValueError):
        if isinstance(record := json.loads(content or b""), dict) and required in record:
            return record
    return None


def claim(location: Location, fingerprint: Mapping[str, Any], slabs: int, labels: Iterable[str]) -> None:
    """Record a job, unless another was quicker."""
    job = {"format_version": FORMAT_VERSION, "blocks": slabs, **fingerprint, "labels": list(labels)}
    location.write_once(JOB, json.dumps(job, indent=1).encode())


def group(zarr_format: int) -> dict[str, bytes]:
    """Metadata that makes the record an empty group, which readers of Zarr pass over in silence."""
    return _GROUP[zarr_format]


def tally(location: Location, slabs: int) -> Tally:
    # In this order, because complete.json is written before done/ is removed.
    names = location.names(DONE)
    totals = _record_in(location.read(COMPLETE), "cells")  # a damaged one claims nothing
    marks: dict[int, list[Mark]] = {}
    for name in sorted({*names, *(totals or {}).get("marks", ())}):
        if _MARK.fullmatch(name) and (mark := Mark.parse(name)).number < slabs:
            marks.setdefault(mark.number, []).append(mark)
    if totals is not None:
        return Tally(np.ones(slabs, bool), totals["bytes"], np.array(totals["cells"], np.int64), marks, True)
    done = np.zeros(slabs, bool)
    done[list(marks)] = True
    firsts = [each[0] for each in marks.values()]
    cells = np.array([mark.cells for mark in firsts], np.int64).reshape(-1, len(Status)).sum(axis=0)
    return Tally(done, sum(mark.size for mark in firsts), cells, marks, False)


def close(seal: Seal, finished: Tally, version: int, *, alone: bool) -> None:
    """Record that the store is complete, and remove the marks and what killed writers left half written."""
    location = seal.location
    names = [mark.name for number in sorted(finished.marks) for mark in finished.marks[number]]
    totals: dict[str, Any] = {"bytes": finished.bytes, "cells": finished.cells.tolist()}
    if version > 1:
        totals["marks"] = names
    content = json.dumps(totals).encode()
    if location.read(COMPLETE) != content:
        seal.write({COMPLETE: content})
    with suppress(KrigingError, OSError):  # Another part may be tidying up at the same time.
        seal.remove([DONE])
        if location.path is not None:
            for leftover in location.path.rglob(f"{'' if alone else '[0-9]'}*{DRAFT_SUFFIX}"):
                seal.remove([str(leftover.relative_to(location.path))])


def reopen(seal: Seal, before: Tally, numbers: Collection[int], found: Sequence[Mark] = ()) -> None:
    """Take back the marks of some slabs. `found` stands in for those that version 1 did not keep."""
    if before.closed:
        kept = [mark for each in before.marks.values() for mark in each] or found
        seal.write({mark.key: b"" for mark in kept if mark.number not in numbers})
    seal.remove(mark.key for number in numbers for mark in before.marks.get(number, ()))
    seal.remove([COMPLETE])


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
            location.write({JOB: content + b"\n"})  # This breaks the seal of any job that still writes.
    for key in (DONE, COMPLETE, *ROOT_KEYS[3], *ROOT_KEYS[2]):
        location.remove(key)
    for name in set(location.names()) - {FOLDER}:
        location.remove(name)
    for name in location.names(FOLDER):
        key = f"{FOLDER}/{name}"
        if key != JOB:
            location.remove(key)
    location.remove(JOB)


def withdraw(seal: Seal) -> None:
    """Remove a new store that has no finished slab, so that it does not stand in the corrected job's way."""
    location = seal.location
    with suppress(KrigingError, OSError):
        seal.check()
        if not location.names(DONE) and location.read(COMPLETE) is None:
            erase(location)
            location.remove(FOLDER)
            if location.path is not None:
                location.path.rmdir()
