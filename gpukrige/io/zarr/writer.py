"""Writing a Dataset to Zarr, so that a job that dies loses only the chunks that it was working on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, warn
from gpukrige.io.georeference import writable
from gpukrige.io.paths import check_not_an_input
from gpukrige.io.summary import Progress, ProgressCounter, Summary, announced, cells_by_status, counted
from gpukrige.io.zarr import ledger
from gpukrige.io.zarr.agreement import AnotherJobError, agreed, other_cells_text, solved_from_other_cells
from gpukrige.io.zarr.damage import StoredSlabs, damaged_labels, discard, inspect, mark_of
from gpukrige.io.zarr.encoder import Encoder
from gpukrige.io.zarr.fingerprint import fingerprint
from gpukrige.io.zarr.keys.location import Location
from gpukrige.io.zarr.layout import StoreLayout
from gpukrige.io.zarr.ledger import JobRecord, Seal, Tally
from gpukrige.io.zarr.parts import Part, numbers_in_part
from gpukrige.io.zarr.preconditions import check_store
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.runner import Runner, runner_for
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.rasters.files import warn_if_unfinished
from gpukrige.space.sources import PathLike

_COMPARED = 64  # of the other parts' finished slabs, whose large rasters a part compares as it starts


def to_zarr(
    dataset: xr.Dataset | xr.DataArray | pd.DataFrame,
    store: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    part: Part = None,
    zarr_format: Literal[2, 3] = 3,
    shards: Chunks = None,
    storage_options: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Compute a Dataset chunk by chunk into a georeferenced Zarr store, on the active Client if there is one.

    Args:
        dataset: A result, as it is or sliced, cast or added to.
        store: A path, or a URL such as "s3://bucket/map.zarr".
        resume: Compute only what is missing or damaged. A store of another job is refused with what differs.
        overwrite: Replace a gpukrige store, once the new job has proved that it runs.
        part: (i, n) or "i/n", with i from 1: write every nth chunk. Parts may run in any order or at
            once, and each resumes by itself.
        zarr_format: 3, or 2 for older readers.
        shards: The cells along each side of a shard, a multiple of the chunks: one number, one for each
            dimension, or a dict. A task then solves and writes a whole shard, which counts as one chunk.
        storage_options: For the URL's file system, such as `endpoint_url` or `profile`.
        progress: Called with (done, total) chunks, at the start and after each.

    Returns:
        A summary: `chunks_written`, `chunks_skipped`, `bytes`, `cells` by status, `complete` and `devices`.

    >>> import tempfile
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> grid = gk.Grid(bounds=(0, 0, 100, 100), resolution=5)
    >>> surface = gk.Kriging(samples, gk.Spherical(psill=1, range=80)).predict(grid, chunks=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     first = gk.to_zarr(surface, f"{folder}/map.zarr", part="1/4")
    ...     rest = gk.to_zarr(surface, f"{folder}/map.zarr", resume=True)
    >>> first.complete, rest.complete, rest.chunks_written, dict(rest.cells)
    (False, True, 3, {'solved': 400})
    """
    location = Location(store, storage_options)
    counter = ProgressCounter(progress)
    check_store(
        location, overwrite=overwrite, resume=resume, part=part, zarr_format=zarr_format, shards=shards
    )
    dataset = writable(dataset)
    unfinished = warn_if_unfinished(dataset)
    layout = StoreLayout(dataset, Slabs(dataset), zarr_format, shards)
    runner = runner_for(layout.slabs)
    vacant = ledger.is_vacant(location)
    labels = ledger.group(zarr_format) | layout.labels()

    if overwrite and not vacant:
        check_not_an_input(location.address, layout.slabs.files)
        runner.try_out()
        ledger.erase(location)
    if ledger.read_job(location) is None:
        ledger.claim(location, fingerprint(layout), len(layout.slabs), labels)
    seal = Seal.of(location)
    recorded = ledger.required_job(location)
    restated, doubt = agreed(layout, recorded, location)
    if restated is not layout:
        runner = runner_for(restated.slabs)
        labels = ledger.group(zarr_format) | restated.labels()

    writing = _Writing(seal, recorded, runner, part)
    if doubt is not None:
        warn(doubt)
    writing.mend(labels)
    del labels
    try:
        summary = writing.finish(restated.encoders(), counter)
    except Exception:
        if vacant and part is None and runner.local:
            ledger.withdraw(seal)
        raise
    return announced(summary, unfinished)


def check_dataset_for_store(layout: StoreLayout, location: Location, *, overwrite: bool, part: Part) -> None:
    """Raise what `to_zarr` would raise before it solves a chunk, and change nothing."""
    layout.labels()
    if overwrite:
        check_not_an_input(location.address, layout.slabs.files)
    elif (recorded := ledger.read_job(location)) is not None:
        slabs = agreed(layout, recorded, location).layout.slabs
        _Writing(Seal.of(location), recorded, runner_for(slabs), part)


class _Writing:
    """One run's share of a store that holds its job."""

    def __init__(self, seal: Seal, recorded: JobRecord, runner: Runner, part: Part) -> None:
        """Refuse a store that was solved from other rasters."""
        self._seal = seal
        self._recorded = recorded
        self._runner = runner
        self._alone = part is None
        numbers = numbers_in_part(part, recorded["blocks"])
        self._own = np.arange(numbers.start, numbers.stop, numbers.step)
        self._before = self._tally()

        others = np.setdiff1d(np.flatnonzero(self._before.done), self._own)
        some = np.random.default_rng(numbers.start).permutation(others)[:_COMPARED]
        self._compared = np.union1d(self._own, some).astype(np.int64)
        if differing := solved_from_other_cells(runner, self._before, self._compared):
            raise AnotherJobError(
                f"{other_cells_text(seal.location, differing)} Resume with the first job's data, or "
                "overwrite the store."
            )

    def _tally(self) -> Tally:
        return ledger.tally(self._seal.location, self._recorded["blocks"])

    def mend(self, labels: Mapping[str, bytes]) -> None:
        """Write the labels unless they are there and sound, and discard this run's damaged slabs."""
        seal, recorded, before = self._seal, self._recorded, self._before
        if not before.done.any():
            seal.write(labels)
            return
        if keys := damaged_labels(seal.location, recorded):
            warn(f"{keys[0]} in {seal.location} is missing or damaged, so the labels are written again.")
            seal.write(labels)
        findings = inspect(StoredSlabs(seal, recorded), before, self._own, self._runner.map)
        if findings.damaged:
            count = counted(len(findings.damaged), "finished chunk")
            warn(f"Found {count} missing or damaged in {seal.location}, to be solved again.")
            discard(seal, recorded, before, findings, self._runner.map)
            self._before = self._tally()

    def finish(self, encoders: Mapping[str, Encoder], counter: ProgressCounter) -> Summary:
        location, own, version = self._seal.location, self._own, self._recorded["format_version"]
        missing = own[~self._before.done[own]]
        stored = 0
        devices: set[str] = set()

        def receive(written: tuple[int, frozenset[str]]) -> None:
            nonlocal stored
            size, solved_on = written
            devices.update(solved_on)
            stored += size
            counter.advance()

        counter.start(len(own) - len(missing), len(own))
        self._runner.run(missing, _Writer(self._seal, encoders, version), receive)

        tally = self._tally()
        self._seal.check()
        if not tally.done[own].all():
            raise KrigingError(
                f"Chunks vanished from {location} while it was written. Let one job write it, and resume."
            )
        if tally.done.all():
            if not self._before.closed:
                self._compare_the_rest(tally, np.setdiff1d(np.arange(len(tally.done)), self._compared))
            ledger.close(self._seal, tally, version, alone=self._alone)
        return Summary(
            path=location.name,
            chunks_written=len(missing),
            chunks_skipped=len(own) - len(missing),
            bytes=stored,
            cells=cells_by_status(tally.cells),
            chunks_missing=int((~tally.done).sum()),
            devices=tuple(sorted(devices)),
        )

    def _compare_the_rest(self, tally: Tally, numbers: Integers) -> None:
        """Parts that ran at once could not see each other's rasters, so the last to finish compares them."""
        if differing := solved_from_other_cells(self._runner, tally, numbers):
            ledger.reopen(self._seal, tally, set(differing))
            raise AnotherJobError(
                f"{other_cells_text(self._seal.location, differing)} They are now marked as unfinished. "
                "Give all parts the same rasters, and resume or overwrite the store."
            )


@dataclass(frozen=True)
class _Writer:
    """Stores a slab where it was solved, and then marks it as finished."""

    seal: Seal
    encoders: Mapping[str, Encoder]
    version: int

    def __call__(self, slab: Slab) -> tuple[int, frozenset[str]]:
        """Returns the bytes that it stored, and the devices that solved the slab."""
        objects = {
            self.encoders[name].key(slab.windows[name]): self.encoders[name].encode(array)
            for name, array in slab.arrays.items()
        }
        mark = mark_of(slab.number, objects, slab.arrays.get("status"), slab.read).in_version(self.version)
        self.seal.write(objects | {mark.key: b""})
        return mark.size, slab.devices
