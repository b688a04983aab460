"""Where and how a command writes its result: the cluster, the dry run, progress, and stopping cleanly."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, fields
from typing import Any

import dask
import xarray as xr

from gpukrige.checks import whole
from gpukrige.cli.output import json_lines
from gpukrige.cli.output.progress import reporter
from gpukrige.errors import KrigingError, notice, require, warn
from gpukrige.io.georeference import raster_axes, writable
from gpukrige.io.keys.location import Location
from gpukrige.io.paths import check_room, free_bytes
from gpukrige.io.precision import Precision
from gpukrige.io.stac import Item
from gpukrige.io.summary import Progress, Summary, counted
from gpukrige.io.write.destination import check_destination, format_of
from gpukrige.io.write.export import check_dataset_for_file, to_file
from gpukrige.io.write.rehearsal import dry_run
from gpukrige.io.zarr.cube.catalog import Catalog
from gpukrige.io.zarr.cube.stored import is_labelled, open_labels
from gpukrige.io.zarr.forecast import least_bytes
from gpukrige.io.zarr.format.manifest import JobRecord, read_job, settings_of
from gpukrige.io.zarr.inspection.info import store_info
from gpukrige.io.zarr.job.agreement import AnotherJobError
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import Part
from gpukrige.io.zarr.writer import to_zarr
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.slabs import Slabs
from gpukrige.methods.arguments import Settings
from gpukrige.resources import usable_cores
from gpukrige.space.grids.grid import Grid
from gpukrige.space.sources import PathLike, shown

_DEFLATE_GAIN = 4  # about the most by which NetCDF's shuffle and deflate beat a store's fast zstd on a map
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class Destination:
    output: PathLike
    resume: bool = False
    overwrite: bool = False
    append: bool = False
    replace: bool = False
    overviews: bool = False
    precision: Precision = None
    stac: str | None = None
    part: Part = None
    scheduler: str | None = None
    """An address, or the path of a scheduler file."""
    workers: int | None = None
    threads: int | None = None
    """In this process, or in each of `workers`."""
    zarr_format: int | None = None
    shards: Chunks = None
    storage_options: dict[str, Any] = field(default_factory=dict, repr=False)
    dry_run: bool = False
    room_check: bool = True
    quiet: bool = False

    def check(self) -> None:
        """Refuse, before any work, whatever would fail with any result."""
        for name in ("workers", "threads"):
            if getattr(self, name) is not None:
                whole(getattr(self, name), f"--{name}")
                if self.scheduler is not None:
                    raise KrigingError(
                        f"--scheduler joins a cluster that has its own {name}. Leave out --{name}."
                    )
        if self.scheduler is not None or self.workers is not None:
            require("distributed", "distributed", "A cluster")
        kind = check_destination(self.output, **self._store_options)
        if self.stac is not None:
            item = Item(self.stac, self.output, kind, self.storage_options)
            item.check([], overwrite=self.overwrite, goes_on=self.goes_on)

    @property
    def goes_on(self) -> bool:
        """Whether a store that is there is kept."""
        return self.resume or self.append or self.part is not None

    def begun(self) -> Settings | None:
        """The settings of the store that this job goes on with, if there is one."""
        job = self._recorded()
        return None if job is None else settings_of(job)

    def begun_sizes(self) -> Mapping[str, int] | None:
        job = self._recorded()
        return None if job is None else job["layout"]["sizes"]

    def _recorded(self) -> JobRecord | None:
        """New layers make their own choices."""
        if self.append or (not self.resume and self.part is None):
            return None
        return read_job(self._location)

    def grid_to_join(self) -> Grid | None:
        """That of the store to which layers are appended, if it is there and is a raster."""
        job = read_job(self._location) if self.append else None
        if job is None:
            return None
        if (catalog := Catalog.of(self._location, job)) is not None:
            stored = catalog.opened()
        elif is_labelled(self._location, job):
            stored = open_labels(self._location)
        else:  # Its first job has yet to write the labels.
            return None
        return None if raster_axes(stored) is None else Grid.like(stored)

    @property
    def _location(self) -> Location:
        return Location(self.output, self.storage_options)

    @property
    def _store_options(self) -> dict[str, Any]:
        names = [*(each.name for each in fields(StoreOptions)), "storage_options"]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def write(self, dataset: xr.Dataset) -> Summary | None:
        """Write the result, or with `dry_run` print what that would take. A signal ends the process."""
        self.check()
        with self._stopping(), self._compute():
            if self.dry_run:
                self._rehearse(dataset)
                return None
            self._check_room(dataset)
            with reporter(quiet=self.quiet) as progress:
                summary = self._write(dataset, progress)
        json_lines.emit("result", json_lines.fields_of(summary) | {"complete": summary.complete})
        return summary

    def _write(self, dataset: xr.Dataset, progress: Progress | None) -> Summary:
        if format_of(self.output) == "Zarr":
            return to_zarr(dataset, self.output, **self._store_options, progress=progress, stac=self.stac)
        names = ("overwrite", "room_check", "precision", "storage_options", "stac")
        options = {name: getattr(self, name) for name in names}
        return to_file(dataset, self.output, **options, progress=progress)

    def write_as_begun(self, result_for: Callable[[Settings | None], xr.Dataset]) -> Summary | None:
        """Write the result for the settings of the store that the job goes on with, if there is one.

        Parts that start together each make their own choices, and all but the first then take the store's.
        """
        begun = self.begun()
        try:
            return self.write(result_for(begun))
        except AnotherJobError:
            if begun is not None or (begun := self.begun()) is None:
                raise
        return self.write(result_for(begun))

    def _rehearse(self, dataset: xr.Dataset) -> None:
        """Refuse what the real run would, and print the forecast."""
        forecast = dry_run(dataset, self.output, **self._store_options)
        fields = {"path": shown(self.output), **json_lines.fields_of(forecast), "seconds": forecast.seconds}
        json_lines.report(
            "forecast", fields, f"Dry run: nothing is written to {shown(self.output)}.\n{forecast}"
        )
        self._check_room(dataset)
        if format_of(self.output) != "Zarr":
            dataset = writable(dataset)
            check_dataset_for_file(dataset, Slabs(dataset), self.output, room_check=self.room_check)

    def _check_room(self, dataset: xr.Dataset) -> None:
        """Chunks are sampled only if the values would not fit as they are. A GeoTIFF has its own check."""
        path, kind = self._location.path, format_of(self.output)
        if path is None or not self.room_check or kind == "GeoTIFF" or dataset.nbytes < free_bytes(path):
            return
        options = StoreOptions(shards=self.shards, overviews=self.overviews, precision=self.precision)
        needed = least_bytes(StoreLayout(writable(dataset), options))
        if kind == "NetCDF":
            needed /= _DEFLATE_GAIN
        if not self.append:
            with suppress(KrigingError):  # A store that is there already has taken its share.
                needed -= store_info(path).bytes
        check_room(path, needed)

    @contextmanager
    def _compute(self) -> Iterator[None]:
        """Make the threads or the cluster that was asked for the one that the writers use."""
        if self.scheduler is None and self.threads is None:
            _warn_of_idle_cores()
        if self.scheduler is None and self.workers is None:
            with dask.config.set({"num_workers": self.threads} if self.threads else {}):
                yield
            return
        with ExitStack() as stack:
            client = self._start(stack) if self.scheduler is None else self._join(stack, self.scheduler)
            threads = client.nthreads()
            size = f"{counted(len(threads), 'worker')} and {counted(sum(threads.values()), 'thread')}"
            notice(
                f"Cluster: {size}." if threads else "The cluster has no workers yet; the job waits for them."
            )
            yield

    def _start(self, stack: ExitStack) -> Any:
        from distributed import Client, LocalCluster

        assert self.workers is not None
        cluster = LocalCluster(
            n_workers=self.workers,
            threads_per_worker=self.threads or max(usable_cores() // self.workers, 1),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        client = stack.enter_context(Client(stack.enter_context(cluster)))
        client.run(_ignore_ctrl_c)
        return client

    def _join(self, stack: ExitStack, scheduler: str) -> Any:
        from distributed import Client

        is_file = scheduler.endswith(".json")
        try:
            if is_file:
                open(scheduler).close()  # The Client would wait for it for ever.
            return stack.enter_context(Client(**{"scheduler_file" if is_file else "address": scheduler}))
        except (OSError, ValueError) as error:
            raise KrigingError(
                f"Cannot reach the scheduler at {scheduler} ({error}). Give the address that it prints, such "
                "as tcp://host:8786, or its scheduler file."
            ) from error

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """The first signal lets the running chunks finish; a second one kills the process."""
        received: list[int] = []

        def stop(number: int, frame: object) -> None:
            for each in before:
                signal.signal(each, signal.SIG_DFL)
            received.append(number)
            raise KeyboardInterrupt

        in_main_thread = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, stop) for number in _SIGNALS if in_main_thread}
        try:
            yield
        except BaseException:  # A cluster that got the same signal fails in its own ways.
            if not received:
                raise
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
        if received:
            print(f"Stopped. {self._how_to_resume()}", file=sys.stderr)
            json_lines.emit("stopped", {"path": shown(self.output), "signal": received[0]})
            raise SystemExit(128 + received[0])

    def _how_to_resume(self) -> str:
        if self.dry_run or format_of(self.output) != "Zarr":
            return f"{shown(self.output)} was not written. Only a job to .zarr can be resumed."
        if self.append:
            return f"{shown(self.output)} keeps its finished chunks. To go on, run the same command again."
        flag = "--resume in place of --overwrite" if self.overwrite else "--resume"
        return f"{shown(self.output)} keeps its finished chunks. To go on, run the same command with {flag}."


def _warn_of_idle_cores() -> None:
    """From Slurm 22.05 to 23.11, `srun` does not inherit the job's --cpus-per-task."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if granted.isdecimal() and usable_cores() < int(granted):
        warn(
            f"Slurm granted {granted} cores to a task, and this process may use {usable_cores()}. Start it "
            'with: srun --cpus-per-task="$SLURM_CPUS_PER_TASK"'
        )


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the workers too, and the client is the one to stop them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
