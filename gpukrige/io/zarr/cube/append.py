"""Appending. A layer that a cube holds is never changed, unless it is unfinished or damaged."""

import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError, notice, warn
from gpukrige.io.summary import ProgressCounter, Summary, cells_by_status, counted
from gpukrige.io.zarr.cube import versions
from gpukrige.io.zarr.cube.grown import grown_labels
from gpukrige.io.zarr.cube.layers import EarlierLayers, holds_other_values, slabs_at
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.inspection.damage import StoredPieces, discard, inspect
from gpukrige.io.zarr.job.agreement import AnotherJobError, agreed
from gpukrige.io.zarr.job.fingerprint import differences, fingerprint
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import numbers_in_part
from gpukrige.io.zarr.writing import StoreRun, mapper_for
from gpukrige.lazy.runner import runner_for
from gpukrige.space.names.layers import label_texts


class Appending:
    """One run that offers a Dataset's layers to a cube whose first job is finished."""

    def __init__(
        self, cube: Cube, dataset: xr.Dataset, options: StoreOptions, counter: ProgressCounter
    ) -> None:
        """Refuse layers that cannot join the cube."""
        self._cube = cube
        self._dataset = dataset
        self._part = options.part
        self._counter = counter
        self._written: list[Summary] = []
        cube.check(dataset, options)
        self._places = {label: at for at, label in enumerate(label_texts(dataset[cube.dim].to_numpy()))}
        held = set(cube.labels)
        self._new = [label for label in self._places if label not in held]
        if cube.tally.appending and self._layers(cube.start, len(cube.labels)) is None:
            raise self._unfinished()
        if self._new and not cube.tally.appending:
            self._grown_labels(self._with_labels(self._new), len(cube.labels))

    def run(self) -> Summary:
        if self._cube.tally.appending:
            self._finish_latest()
        elif self._new:
            self._check_open_chunks()
        else:
            self._check_held_layers()
        if not self._cube.tally.closed and not self._cube.tally.appending:
            self._mend()
        if self._new:
            self._add_new_layers()
        return self._summary()

    def _reopen(self) -> None:
        self._cube = Cube.at(self._cube.location, self._cube.dim)

    def _with_labels(self, labels: list[str] | tuple[str, ...]) -> xr.Dataset:
        places = [self._places[label] for label in labels]
        if places == list(range(len(self._places))):
            return self._dataset
        is_run = places == list(range(places[0], places[-1] + 1))
        return self._dataset.isel({self._cube.dim: slice(places[0], places[-1] + 1) if is_run else places})

    def _layers(self, start: int, stop: int) -> xr.Dataset | None:
        """The Dataset's own for some layers of the cube, if it has them all."""
        labels = self._cube.labels[start:stop]
        return self._with_labels(labels) if self._places.keys() >= set(labels) else None

    def _held_runs(self) -> list[tuple[int, int]]:
        """The stretches of the cube's layers that the Dataset has too."""
        held = np.array([label in self._places for label in self._cube.labels])
        edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).tolist()
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _check_open_chunks(self) -> None:
        """The last layers may share their chunks with the new ones, which must not pass damage on."""
        cube = self._cube
        size = len(cube.labels)
        try:
            self._discard_damage(size - size % cube.plan.slabs.lengths[cube.dim], size)
        except KrigingError:
            if cube.guard.holds():  # Otherwise another part has begun to write them.
                raise

    def _unfinished(self) -> KrigingError:
        cube = self._cube
        missing = np.flatnonzero(~cube.tally.done)
        span = slice(cube.start, len(cube.labels))
        if not cube.tally.appending and len(missing):
            span = cube.plan.levels_in(missing[0])[0].tiling.spans(missing[0])[cube.dim]
        return KrigingError(
            f"{cube.location} is unfinished at {cube.text(span.start, span.stop)}. Append that again first, "
            "in one run or in all its parts."
        )

    def _grown_labels(self, layers: xr.Dataset, start: int) -> dict[str, bytes]:
        cube = self._cube
        labels = grown_labels(cube, layers, start)
        earlier = cube.stored.get_index(cube.dim)[:start]
        if earlier.dtype.kind in "iufMm" and earlier.is_monotonic_increasing:
            every = earlier.append(layers.get_index(cube.dim))
            if not every.is_monotonic_increasing:
                raise KrigingError(
                    f"{cube.location} ends at {cube.text(start - 1, start)}, and a layer can only follow "
                    "those before it. Append in order, or write the cube anew."
                )
        return labels

    def _begin(self, layers: xr.Dataset, start: int, carried: str) -> None:
        cube = self._cube
        plan = cube.plan.resized(cube.dim, start + layers.sizes[cube.dim])
        job = fingerprint(StoreLayout(layers, StoreOptions())) | {"layout": plan.layout}
        job["variables"] = {name: job["variables"][name] for name in plan.variables}  # in the store's order
        about = {"dimension": cube.dim, "start": start, "carried": carried}
        about["layers"] = label_texts(layers[cube.dim].to_numpy())
        versions.claim(cube.location, cube.job, job, about, list(self._grown_labels(layers, start)))
        self._reopen()

    def _add_new_layers(self) -> None:
        cube = self._cube
        if not cube.tally.closed:
            raise self._unfinished()
        if kept := len(self._places) - len(self._new):
            notice(f"{cube.location} has {counted(kept, 'layer')} of these already, and keeps its own.")
        markers = [marker for each in cube.tally.markers.values() for marker in each]
        if not markers:  # Version 1 kept none.
            stored = StoredPieces(cube.guard, cube.plan)
            markers = inspect(stored, cube.tally, range(cube.plan.pieces), mapper_for(cube.location)).sound
        size = len(cube.labels) + len(self._new)
        carried = versions.carry_markers(cube.location, cube.job, markers, cube.dim, size)
        self._begin(self._with_labels(self._new), len(cube.labels), carried)
        if self._cube.labels[self._cube.start :] != tuple(self._new):
            raise KrigingError(
                f"Another run has just begun to append to {cube.location}. Run this one again when that "
                "has finished."
            )
        self._finish_latest(may_restart=False)

    def _finish_latest(self, *, may_restart: bool = True) -> None:
        cube = self._cube
        start, stop = cube.start, len(cube.labels)
        layers = self._layers(start, stop)
        assert layers is not None
        try:
            layout, doubt = agreed(StoreLayout(layers, StoreOptions()), cube.job, cube.location)
            slabs = slabs_at(cube, layers, start, stop)
            slabs.jobs |= layout.slabs.jobs
            numbers = cube.slabs_under(start, stop)
            writing = StoreRun(cube.guard, cube.job, runner_for(slabs), self._part, numbers)
        except AnotherJobError:
            if self._part is not None or not may_restart:  # Each part would undo the others.
                raise
            warn(
                f"This job replaces another that left {cube.text(start, stop)} unfinished in {cube.location}."
            )
            self._begin(layers, start, cube.job["cube"]["carried"])
            self._finish_latest(may_restart=False)
            return
        if doubt is not None:
            warn(doubt)
        writing.mend(self._grown_labels(layout.dataset, start))
        earlier = EarlierLayers(cube.guard, cube.plan, cube.dim, start)
        self._written.append(writing.finish(self._counter, earlier))
        self._reopen()

    def _discard_damage(self, start: int, stop: int) -> None:
        """Read back the pieces under some layers. A part reads only its share."""
        cube = self._cube
        if start == stop:
            return
        levels = [cube.plan.levels[0], *cube.plan.levels[cube.plan.in_slabs + 1 :]]
        window = {cube.dim: slice(start, stop)}
        pieces = [number for level in levels for number in level.tiling.meeting(window)]
        share = numbers_in_part(self._part, len(pieces))
        mapper = mapper_for(cube.location)
        stored = StoredPieces(cube.guard, cube.plan)
        findings = inspect(stored, cube.tally, [pieces[at] for at in share], mapper)
        if findings.damaged:
            cube.guard.check()
            warn(f"Found {counted(len(findings.damaged), 'finished chunk')} damaged in {cube.location}.")
            discard(cube.guard, cube.job, cube.tally, findings.damaged)
            self._reopen()

    def _check_held_layers(self) -> None:
        """Nothing is new. That is right if the cube holds these very values."""
        for start, stop in self._held_runs():
            self._discard_damage(start, stop)
            if not self._is_latest_job(start, stop):
                self._refuse_other_values(start, stop)
        notice(f"{self._cube.location} has these layers already.")

    def _is_latest_job(self, start: int, stop: int) -> bool:
        cube, layers = self._cube, self._layers(start, stop)
        assert layers is not None
        layout = StoreLayout(layers, StoreOptions())
        job = fingerprint(layout) | {"layout": cube.job["layout"]}
        # A large raster is known only by the values that it leads to.
        return not layout.slabs.reads_by_window and not differences(cube.job, job)

    def _refuse_other_values(self, start: int, stop: int) -> None:
        cube, layers = self._cube, self._layers(start, stop)
        assert layers is not None
        if holds_other_values(cube, layers, start, stop):
            raise KrigingError(
                f"{cube.location} holds other values at {cube.text(start, stop)}, and appending never "
                "changes a finished layer. To replace it, write the cube anew."
            )

    def _mend(self) -> None:
        """Solve the missing slabs whose layers the Dataset has."""
        cube = self._cube
        length, size = cube.plan.slabs.lengths[cube.dim], len(cube.labels)
        lacks_slabs = not cube.tally.done[: cube.job["blocks"]].all()
        for start in range(0, size, length):
            stop = min(start + length, size)
            layers, numbers = self._layers(start, stop), cube.slabs_under(start, stop)
            if layers is None or (lacks_slabs and cube.tally.done[numbers].all()):
                continue
            if self._new:  # Otherwise they have been compared.
                self._refuse_other_values(start, stop)
            runner = runner_for(slabs_at(cube, layers, start, stop))
            missing = numbers[~cube.tally.done[numbers]]
            self._written.append(StoreRun(cube.guard, cube.job, runner, None, missing).finish(self._counter))
            if not lacks_slabs:
                break
        self._reopen()
        if not self._cube.tally.closed:
            raise self._unfinished()

    def _summary(self) -> Summary:
        cube, written = self._cube, self._written
        lacking = int((~cube.tally.done[: cube.job["blocks"]]).sum())
        under = {int(number) for run in self._held_runs() for number in cube.slabs_under(*run)}
        return Summary(
            path=cube.location.name,
            chunks_written=sum(each.chunks_written for each in written),
            chunks_skipped=sum(each.chunks_skipped for each in written) if written else len(under),
            bytes=sum(each.bytes for each in written),
            cells=cells_by_status(cube.tally.cells),
            chunks_missing=lacking,
            devices=tuple(sorted({device for each in written for device in each.devices})),
        )
