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
from gpukrige.io.zarr.format.manifest import JobRecord, Tally, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection import damage
from gpukrige.io.zarr.inspection.damage import Findings, Mapper
from gpukrige.io.zarr.job.agreement import AnotherJobError, other_cells_text, solved_from_other_cells
from gpukrige.io.zarr.job.labels import is_metadata
from gpukrige.io.zarr.parts.shares import Part, numbers_in_part
from gpukrige.io.zarr.pieces import StoredPieces
from gpukrige.io.zarr.pyramid.objects import slab_objects, with_overviews
from gpukrige.lazy.runner import Runner, map_on_threads
from gpukrige.lazy.slabs import Slab

_COMPARED = 64  # of the other parts' finished slabs, whose large rasters a part compares as it starts

# The coarser overviews are brought up to date after each round of slabs, while the threads wait.
_FEWEST_IN_ROUND = 256
_SLABS_A_THREAD = 64

Completion = Callable[[Slab], Slab]
"""Adds to a solved slab whatever else its objects must hold."""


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
        self._stored = StoredPieces(guard, self._plan, manifest.cube_version(recorded))
        self._runner = runner
        self.map: Mapper = runner.map if guard.location.is_shared else map_on_threads
        """Calls functions that use the store: where the slabs are solved, if it can be reached there."""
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

    @property
    def missing(self) -> Integers:
        """The slabs that this run has to write."""
        return self._own[~self._before.done[self._own]]

    def mend(self, labels: Mapping[str, bytes]) -> None:
        """Write the labels unless they are there and sound, and mend this run's damaged pieces."""
        guard, recorded, before = self._guard, self._recorded, self._before
        if not before.closed:
            manifest.check_can_finish(recorded, guard.location)
        if not before.done[self._slabs].any():
            write_labels(guard, labels)
            return
        tiles = [tile for tile in self._own_tiles if tile not in before.carried]
        findings = damage.inspect(self._stored, before, [*self._own, *tiles], self.map)
        keys = damage.damaged_labels(guard.location, recorded)
        if keys or findings.lost:
            manifest.check_can_finish(recorded, guard.location)
        if keys:
            warn(f"{keys[0]} in {guard.location} is missing or damaged, so the labels are written again.")
            write_labels(guard, labels)
        if findings.damaged:
            warn_of(findings, guard.location)
            damage.mend(self._stored, recorded, before, findings, self.map)
            self._before = self._tally()

    def finish(self, counter: ProgressCounter, completion: Completion | None = None) -> Summary:
        location, own, missing = self._guard.location, self._own, self.missing
        writer = partial(_write_slab, self._stored, completion)
        derives = completion is None and (self._plan.errors or self._plan.in_slabs)
        derivation = partial(with_overviews, self._plan) if derives else None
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
                stored += self._build_tiles(self._tally())
            numbers = missing[start : start + step]
            if location.is_shared or self._runner.local:
                self._runner.run(numbers, writer, receive, derivation)
            else:
                self._runner.run(numbers, None, lambda slab: receive(writer(slab)), derivation)

        tally = self._tally()
        self._guard.check()
        if not tally.done[own].all():
            raise KrigingError(
                f"Chunks vanished from {location} while it was written. Let one job write it, and resume."
            )
        lacking = int((~tally.done[: self._recorded["blocks"]]).sum())
        if not lacking and not self._before.closed:
            self._compare_the_rest(tally, np.setdiff1d(self._slabs, self._compared))
        if built := self._build_tiles(tally):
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

    def _build_tiles(self, tally: Tally) -> int:
        """Build this run's share of those that are ready, or all once the raster is whole."""
        is_last = tally.done[: self._recorded["blocks"]].all()
        return damage.build_tiles(self._stored, tally, self.map, None if is_last else self._own_tiles)

    def _compare_the_rest(self, tally: Tally, numbers: Integers) -> None:
        """Parts that ran at once could not see each other's rasters, so the last to finish compares them."""
        if differing := solved_from_other_cells(self._runner, tally, numbers):
            manifest.reopen(self._guard, self._recorded, tally, set(differing))
            raise AnotherJobError(
                f"{other_cells_text(self._guard.location, differing)} They are now marked as unfinished. "
                "Give all parts the same rasters, and resume or overwrite the store."
            )


def write_labels(guard: WriteGuard, labels: Mapping[str, bytes]) -> None:
    """Metadata and coordinates keep their order, and the root's keys come last, one by one."""
    roots = {key for keys in manifest.ROOT_KEYS.values() for key in keys}
    for _, keys in groupby((key for key in labels if key not in roots), is_metadata):
        guard.write_together({key: labels[key] for key in keys})
    guard.write({key: labels[key] for key in labels if key in roots})


def warn_of(findings: Findings, location: Location) -> None:
    if findings.lost:
        count = counted(len(findings.lost), "finished chunk")
        warn(f"Found {count} missing or damaged in {location}, to be solved again.")
    if findings.overviews:
        count = counted(len(findings.overviews), "chunk")
        warn(f"The overviews of {count} in {location} are missing or damaged, so they are built again.")


def _write_slab(
    stored: StoredPieces, completion: Completion | None, slab: Slab
) -> tuple[int, frozenset[str]]:
    """Store it where it was solved. Returns its bytes, and the devices that solved it."""
    if slab.derived is None:
        slab = stored.plan.rounding(slab)
    if completion is not None:
        slab = completion(slab)
    objects = slab_objects(stored.plan, slab.number, slab.arrays, slab.derived)
    return stored.write(slab.number, objects, slab.arrays.get("status"), slab.read), slab.devices
