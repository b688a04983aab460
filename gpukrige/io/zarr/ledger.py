"""The record that a store keeps of its job and of the slabs that are finished.

    gpukrige/job.json        the fingerprint, written once and before all else
    gpukrige/done/NAME       empty, written after a slab's last variable; NAME holds the slab's counts
    gpukrige/complete.json   the totals, which take the place of done/ when every slab is finished

In job.json, the key "blocks" holds the number of slabs.

No key is ever updated, so writers need no lock, and one listing tells what is left to do.
"""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpukrige.checks import Booleans, Integers
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.io.zarr.layout import ROOT_KEYS
from gpukrige.io.zarr.location import Location

FORMAT_VERSION = 1

FOLDER = "gpukrige"
JOB = f"{FOLDER}/job.json"
DONE = f"{FOLDER}/done"
COMPLETE = f"{FOLDER}/complete.json"
_GROUP = {
    3: {f"{FOLDER}/zarr.json": b'{"zarr_format": 3, "node_type": "group", "attributes": {}}'},
    2: {f"{FOLDER}/.zgroup": b'{"zarr_format": 2}'},
}
_MARK = re.compile(rf"\d+(_\d+){{{len(Status) + 1}}}")


@dataclass(frozen=True)
class Tally:
    done: Booleans
    bytes: int
    cells: Integers


def done_mark(number: int, size: int, cells: Integers) -> dict[str, bytes]:
    """The key that says that a slab is finished."""
    return {f"{DONE}/{'_'.join(map(str, (number, size, *cells)))}": b""}


def read_job(location: Location) -> dict[str, Any] | None:
    job = _read(location, JOB, "format_version")
    if job is not None and job["format_version"] != FORMAT_VERSION:
        raise KrigingError(
            f"{location} has format version {job['format_version']}, and this gpukrige knows version "
            f"{FORMAT_VERSION}. Upgrade gpukrige."
        )
    return job


def _read(location: Location, key: str, required: str) -> dict[str, Any] | None:
    if (content := location.read(key)) is None:
        return None
    with suppress(ValueError):
        if isinstance(record := json.loads(content), dict) and required in record:
            return record
    raise KrigingError(f"{key} in {location} is damaged. Overwrite the store, or write to another place.")


def claim(location: Location, fingerprint: dict[str, Any], slabs: int) -> dict[str, Any]:
    """Record a job unless another was quicker, and return the one that is recorded."""
    job = {"format_version": FORMAT_VERSION, "blocks": slabs, **fingerprint}
    location.write_once(JOB, json.dumps(job, indent=1).encode())
    return read_job(location) or job


def seal(location: Location) -> bytes | None:
    """A digest of the recorded job, by which a writer knows that the store is still its own."""
    content = location.read(JOB)
    if not content:
        return content
    return hashlib.sha256(content).digest()


def group(zarr_format: int) -> dict[str, bytes]:
    """Metadata that makes the record an empty group, which readers of Zarr pass over in silence."""
    return _GROUP[zarr_format]


def tally(location: Location, slabs: int) -> Tally:
    # In this order, because complete.json is written before done/ is removed.
    names = location.names(DONE)
    if (totals := _read(location, COMPLETE, "cells")) is not None:
        return Tally(np.ones(slabs, bool), totals["bytes"], np.array(totals["cells"], np.int64))
    rows = np.fromiter(
        (int(word) for name in names if _MARK.fullmatch(name) for word in name.split("_")), np.int64
    ).reshape(-1, len(Status) + 2)
    rows = rows[rows[:, 0] < slabs]
    numbers, first = np.unique(rows[:, 0], return_index=True)
    done = np.zeros(slabs, bool)
    done[numbers] = True
    sums = rows[first, 1:].sum(axis=0)
    return Tally(done, int(sums[0]), sums[1:])


def close(location: Location, finished: Tally, *, alone: bool) -> None:
    """Record that the store is complete, and remove the marks and what killed writers left half written."""
    if location.read(COMPLETE) is None:
        totals = {"bytes": finished.bytes, "cells": finished.cells.tolist()}
        location.write_once(COMPLETE, json.dumps(totals).encode())
    with suppress(KrigingError, OSError):  # Another part may be tidying up at the same time.
        location.remove(DONE)
        if location.path is not None:
            for leftover in location.path.rglob("*.partial" if alone else "[0-9]*.partial"):
                leftover.unlink()


def is_vacant(location: Location) -> bool:
    """Whether the place is empty, or holds only the half-written record of a job that was killed."""
    names = location.names()
    if names == [FOLDER]:
        return all(name.endswith(".partial") for name in location.names(FOLDER))
    return not names


def erase(location: Location) -> None:
    """Remove a store so that, if killed meanwhile, it is still ours and claims nothing that it lacks."""
    for key in (DONE, COMPLETE, *ROOT_KEYS[3], *ROOT_KEYS[2]):
        location.remove(key)
    for name in set(location.names()) - {FOLDER}:
        location.remove(name)
    for name in location.names(FOLDER):
        key = f"{FOLDER}/{name}"
        if key != JOB:
            location.remove(key)
    location.remove(JOB)


def withdraw(location: Location, own_seal: bytes | None) -> None:
    """Remove a new store that has no finished slab, so that it does not stand in the corrected job's way."""
    with suppress(KrigingError, OSError):
        if seal(location) == own_seal and not location.names(DONE) and location.read(COMPLETE) is None:
            erase(location)
            location.remove(FOLDER)
            if location.path is not None:
                location.path.rmdir()
