"""One run's share of a store that holds its job."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import groupby

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, warn
from gpukrige.io.keys.location import Location
from gpukrige.io.summary import ProgressCounter, Summary, cells_by_status, counted
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import DoneMarker, JobRecord, Tally, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection import damage
from gpukrige.io.zarr.inspection.damage import Mapper, StoredPieces
from gpukrige.io.zarr.job.agreement import AnotherJobError, other_cells_text, solved_from_other_cells
from gpukrige.io.zarr.job.labels import is_metadata
from gpukrige.io.zarr.parts.shares import Part, numbers_in_part
from gpukrige.io.zarr.pyramid.objects import slab_objects, tile_objects
from gpukrige.lazy.runner import Runner, map_on_threads
from gpukrige.lazy.slabs import Slab
from gpukrige.resources import usable_cores

_COMPARED = 64  # of the other parts' finished slabs, whose large rasters a part compares as it starts

# The coarser overviews are brought up to date after each round of slabs, while the threads wait.
_FEWEST_IN_ROUND = 256
_SLABS_A_THREAD = 64

Completion = Callable[[Slab], Slab]
"""Adds to a solved slab whatever else its objects must hold."""


def mapper_for(location: Location, runner: Runner | None = None) -> Mapper:
    """Calls functions that use the store: where the slabs are solved, if the store can be reached there."""
    if runner is not None and location.is_shared:
        return runner.map
    return partial(map_on_threads, threads=usable_cores())


class StoreRun:
    def __init__(
        self,
        guard: WriteGuard,
        recorded: JobRecord,
        runner: Runner,
        part: Part,
        slabs: Integers | None = None,
    ) -> None:
        """Refuse a store that was solved from other rasters. `slabs` are the job's, if it has not all."""
        self._guard = guard
        self._recorded = recorded
        self._plan = Plan(recorded)
        self._runner = runner
        self._map = mapper_for(guard.location, runner)
        self._alone = part is None
        self._slabs = np.arange(recorded["blocks"]) if slabs is None else slabs
        share = numbers_in_part(part, self._plan.pieces)
        self._own = self._slabs[share.start :: share.step]
        self._own_tiles = np.arange(recorded["blocks"], self._plan.pieces)[share.start :: share.step]
        self._before = self._tally()

        others = np.setdiff1d(self._slabs[self._before.done[self._slabs]], self._own)
        some = np.random.default_rng(share.start).permutation(others)[:_COMPARED]
        self._compared = np.union1d(self._own, some).astype(np.int64)
        if differing := solved_from_other_cells(runner, self._before, self._compared):
            raise AnotherJobError(
                f"{other_cells_text(guard.location, differing)} Resume with the first job's data, or "
                "overwrite the store."
            )

    def _tally(self) -> Tally:
        return manifest.tally(self._guard.location, self._recorded)

    def mend(self, labels: Mapping[str, bytes]) -> None:
        """Write the labels unless they are there and sound, and discard this run's damaged pieces."""
        guard, recorded, before = self._guard, self._recorded, self._before
        if not before.closed:
            manifest.check_can_finish(recorded, guard.location)
        if not before.done[self._slabs].any():
            self._write_labels(labels)
            return
        tiles = [tile for tile in self._own_tiles if tile not in before.carried]
        findings = damage.inspect(StoredPieces(guard, self._plan), before, [*self._own, *tiles], self._map)
        keys = damage.damaged_labels(guard.location, recorded)
        if keys or findings.damaged:
            manifest.check_can_finish(recorded, guard.location)
        if keys:
            warn(f"{keys[0]} in {guard.location} is missing or damaged, so the labels are written again.")
            self._write_labels(labels)
        if findings.damaged:
            count = counted(len(findings.damaged), "finished chunk")
            warn(f"Found {count} missing or damaged in {guard.location}, to be solved again.")
            damage.discard(guard, recorded, before, findings.damaged)
            self._before = self._tally()

    def _write_labels(self, labels: Mapping[str, bytes]) -> None:
        """Metadata and coordinates keep their order, and the root's keys come last, one by one."""
        roots = manifest.ROOT_KEYS[self._plan.zarr_format]
        for _, keys in groupby((key for key in labels if key not in roots), is_metadata):
            self._guard.write_together({key: labels[key] for key in keys})
        self._guard.write({key: labels[key] for key in labels if key in roots})

    def finish(self, counter: ProgressCounter, completion: Completion | None = None) -> Summary:
        location, own = self._guard.location, self._own
        missing = own[~self._before.done[own]]
        writer = _Writer(self._guard, self._recorded, self._plan, completion)
        stored = 0
        devices: set[str] = set()

        def receive(written: tuple[int, frozenset[str]]) -> None:
            nonlocal stored
            size, solved_on = written
            devices.update(solved_on)
            stored += size
            counter.advance()

        counter.start(len(own) - len(missing), len(own))
        step = len(missing)
        if len(self._own_tiles):
            step = max(_FEWEST_IN_ROUND, _SLABS_A_THREAD * self._runner.threads)
        for start in range(0, len(missing), step or 1):
            if start:
                stored += self._build_tiles(writer, self._tally())
            if location.is_shared or self._runner.local:
                self._runner.run(missing[start : start + step], writer, receive)
            else:
                self._runner.run(missing[start : start + step], None, lambda slab: receive(writer(slab)))

        tally = self._tally()
        self._guard.check()
        if not tally.done[own].all():
            raise KrigingError(
                f"Chunks vanished from {location} while it was written. Let one job write it, and resume."
            )
        lacking = int((~tally.done[: self._recorded["blocks"]]).sum())
        if not lacking and not self._before.closed:
            self._compare_the_rest(tally, np.setdiff1d(self._slabs, self._compared))
        if built := self._build_tiles(writer, tally):
            stored += built
            tally = self._tally()
        if tally.done.all():
            manifest.close(self._guard, tally, self._recorded, alone=self._alone)
        return Summary(
            path=location.name,
            chunks_written=len(missing),
            chunks_skipped=len(own) - len(missing),
            bytes=stored,
            cells=cells_by_status(tally.cells),
            chunks_missing=lacking,
            devices=tuple(sorted(devices)),
        )

    def _build_tiles(self, writer: "_Writer", tally: Tally) -> int:
        """Build this run's share of those that are ready, or all once the raster is whole."""
        done = tally.done.copy()
        is_last = done[: self._recorded["blocks"]].all()
        stored = 0
        for level in self._plan.levels[self._plan.in_slabs + 1 :]:
            tiles = self._plan.ready_tiles(level, done)
            tiles = tiles if is_last else np.intersect1d(tiles, self._own_tiles)
            stored += sum(self._map(writer.build, tiles.tolist()))
            done[tiles] = True
        return stored

    def _compare_the_rest(self, tally: Tally, numbers: Integers) -> None:
        """Parts that ran at once could not see each other's rasters, so the last to finish compares them."""
        if differing := solved_from_other_cells(self._runner, tally, numbers):
            manifest.reopen(self._guard, self._recorded, tally, set(differing))
            raise AnotherJobError(
                f"{other_cells_text(self._guard.location, differing)} They are now marked as unfinished. "
                "Give all parts the same rasters, and resume or overwrite the store."
            )


class _Writer:
    """Stores a piece where it was made, and then marks it as finished."""

    def __init__(self, guard: WriteGuard, job: JobRecord, plan: Plan, completion: Completion | None) -> None:
        self._guard = guard
        # This goes with each task, so it keeps only what names a marker.
        self._job: JobRecord = {key: job[key] for key in job.keys() & {"cube"}}
        self._plan = plan
        self._completion = completion

    def __call__(self, slab: Slab) -> tuple[int, frozenset[str]]:
        """Returns the bytes that it stored, and the devices that solved the slab."""
        slab = self._plan.rounding(slab)
        if self._completion is not None:
            slab = self._completion(slab)
        objects = slab_objects(self._plan, slab.number, slab.arrays)
        marker = damage.marker_of(slab.number, objects, slab.arrays.get("status"), slab.read)
        self._store(objects, marker)
        return marker.size, slab.devices

    def build(self, tile: int) -> int:
        objects = tile_objects(self._plan, tile, self._guard)
        marker = damage.marker_of(tile, objects, None, 0)
        self._store(objects, marker)
        return marker.size

    def _store(self, objects: Mapping[str, bytes], marker: DoneMarker) -> None:
        if self._plan.plane:  # Overviews add many small objects.
            self._guard.write_together(objects)
        else:
            self._guard.write(objects)
        self._guard.write({marker.key(self._job): b""})
