"""How a store's record grows by an append, each of which makes a new version of the cube.

    gpukrige/aside_K/marks.json   the markers of the base, by which the layers that are kept stay checked
    gpukrige/catalog_K_D.zip      the labels of version K, and the identity of each layer
    gpukrige/carried_K_D.json     the markers that it takes over under their new numbers
    gpukrige/editions/K.json      its job; the first to write it has claimed that version
    gpukrige/job.json             a copy of the latest of those
    gpukrige/aside_K/N.zip        slab N of the base, copied before it is written over
    gpukrige/doneK/MARKER         the pieces that it has finished

They are written in this order. After the claim, the store is unfinished as after the start of any job, and
whoever comes next completes the step.

To replace a layer or to put one between others takes two versions. The first only empties the places that
get another layer, so no reader ever sees a map that is half old and half new, or one under another's label.
The claim of the second stops any run that is still emptying.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from gpukrige.errors import KrigingError
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import RECORD_FOLDER
from gpukrige.io.zarr.cube.catalog import Catalog
from gpukrige.io.zarr.cube.revision import Revision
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


def marks_content(markers: Iterable[DoneMarker]) -> bytes:
    return json.dumps({"marks": [marker.name for marker in markers]}).encode()


def carried(plan: Plan, markers: Iterable[DoneMarker], dim: str, revision: Revision) -> list[DoneMarker]:
    """Those of a version's markers that still hold in a revision of it, under their new numbers."""
    axis = list(plan.slabs.sizes).index(dim)
    chunks = np.setdiff1d(np.arange(plan.slabs.counts[axis]), revision.rewritten(plan.slabs.lengths[dim]))
    numbers: dict[int, int] = {}
    for levels in zip(plan.levels, plan.resized(dim, revision.size).levels, strict=True):
        old, new = (np.reshape(each.tiling.numbers, each.tiling.counts).take(chunks, axis) for each in levels)
        numbers.update(zip(old.ravel().tolist(), new.ravel().tolist(), strict=True))
    return [marker._replace(number=numbers[marker.number]) for marker in markers if marker.number in numbers]


def claim(
    guard: WriteGuard,
    job: JobRecord,
    fingerprint: Mapping[str, Any],
    revision: Revision,
    catalog: Catalog,
    markers: Iterable[DoneMarker],
) -> None:
    """Begin the version after that of `job`, unless another run was quicker."""
    version = manifest.cube_version(job) + 1
    if version == 1:
        guard.location.write_once(_key(0), json.dumps(job, indent=1).encode())
    marks = marks_content(markers)
    key = f"{manifest.CARRIED}_{version}_{hashlib.sha256(marks).hexdigest()[:16]}.json"
    about = {"edition": version, "catalog": catalog.store(guard, version), "carried": key}
    appends = manifest.appends_of(job) + (revision.base == version - 1)
    about |= {"appends": appends, "revision": asdict(revision)}
    guard.write({key: marks})
    content = manifest.job_content({**fingerprint, "cube": {**fingerprint["cube"], **about}}, catalog.labels)
    guard.location.write_once(_key(version), content)
