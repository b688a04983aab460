"""How a store's record grows by an append, each of which makes a new version of the cube.

    gpukrige/carried_K_N.json   the markers that version K, with N layers, takes over under their new numbers
    gpukrige/editions/K.json    the job of version K; the first to write it has claimed that version
    gpukrige/job.json           a copy of the latest of those
    gpukrige/doneK/MARKER       the pieces that version K has finished

They are written in this order. After the claim, the store is unfinished as after the start of any job, and
whoever comes next completes the step. The layers that were there can be read throughout.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpukrige.errors import KrigingError
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import RECORD_FOLDER
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import COMPLETE, JOB, DoneMarker, JobRecord, WriteGuard
from gpukrige.io.zarr.format.plan import Plan


def _key(version: int) -> str:
    return f"{RECORD_FOLDER}/editions/{version}.json"


def latest(location: Location) -> tuple[JobRecord, WriteGuard]:
    """The store's job, after any version that has been claimed has taken its place."""
    while True:
        job, guard = manifest.guarded_job(location)
        claim = location.read(_key(manifest.cube_version(job) + 1))
        if claim is None:
            break
        try:
            guard.write({JOB: claim})
        except KrigingError:
            if guard.holds():  # Otherwise another part has done it.
                raise
    if "cube" in job:
        totals = manifest.record_in(location.read(COMPLETE), "cells")
        if totals is not None and totals.get("edition", 0) < manifest.cube_version(job):
            guard.remove([COMPLETE])
    return job, guard


def carry_markers(
    location: Location, job: JobRecord, markers: Iterable[DoneMarker], dim: str, size: int
) -> str:
    """List the markers that still hold when `dim` has grown to a size, and return the list's key."""
    before = Plan(job)
    after = before.resized(dim, size)
    whole_chunks = before.slabs.sizes[dim] // before.slabs.lengths[dim]
    kept = (slice(None),) * list(before.slabs.sizes).index(dim) + (slice(whole_chunks),)
    numbers: dict[int, int] = {}
    for levels in zip(before.levels, after.levels, strict=True):
        old, new = (np.reshape(level.tiling.numbers, level.tiling.counts)[kept] for level in levels)
        numbers.update(zip(old.ravel().tolist(), new.ravel().tolist(), strict=True))
    holding = [marker for marker in markers if marker.number in numbers]
    names = [marker._replace(number=numbers[marker.number]).name for marker in holding]
    key = f"{manifest.CARRIED}_{manifest.cube_version(job) + 1}_{size}.json"
    location.write({key: json.dumps({"marks": names}).encode()})
    return key


def claim(
    location: Location,
    job: JobRecord,
    fingerprint: Mapping[str, Any],
    cube: Mapping[str, Any],
    labels: list[str],
) -> None:
    """Begin the version after that of `job`, unless another run was quicker."""
    version = manifest.cube_version(job)
    if not version:
        location.write_once(_key(0), json.dumps(job, indent=1).encode())
    record = {**fingerprint, "cube": {**cube, "edition": version + 1}}
    location.write_once(_key(version + 1), manifest.job_content(record, labels))
