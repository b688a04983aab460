"""Any Dataset cut into equal slabs, with one task that computes a slab and acts on it.

A slab is the unit of writing: the same window of every variable, one chunk or one Zarr shard in size.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from graphlib import TopologicalSorter
from itertools import product
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from gpukrige.engine.memory import Array, Memory
from gpukrige.engine.solver import results_are_dropped
from gpukrige.errors import KrigingError
from gpukrige.lazy.chunks import MOST_CELLS
from gpukrige.lazy.dataset import JOB_KEY, REPORT, SOLVE_KEY, jobs_in, read_again, solve_to_store
from gpukrige.lazy.job import Job
from gpukrige.space.rasters.files import files_of

FEW_TASKS = 8

Graph = dict[Any, Any]
Window = tuple[slice, ...]
Spans = dict[str, slice]


@dataclass(frozen=True)
class Tiling:
    """Equal pieces, numbered in C order from `first`."""

    sizes: Mapping[Any, int]
    lengths: Mapping[Any, int]
    first: int = 0

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(size / self.lengths[dim]) for dim, size in self.sizes.items())

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + math.prod(self.counts))

    def spans(self, number: int) -> Spans:
        spans = {}
        for dim, index in zip(self.sizes, np.unravel_index(number - self.first, self.counts), strict=True):
            start = int(index) * self.lengths[dim]
            spans[dim] = slice(start, min(start + self.lengths[dim], self.sizes[dim]))
        return spans

    def windows(self, number: int, dims: Mapping[str, Sequence[Any]]) -> dict[str, Window]:
        """As `Slab.windows`, for variables that have these dimensions."""
        spans = self.spans(number)
        return {
            name: tuple(spans[dim] for dim in own)
            for name, own in dims.items()
            if not any(span.start for dim, span in spans.items() if dim not in own)
        }

    def meeting(self, spans: Spans) -> list[int]:
        """The pieces that hold some cell of the spans. A dimension without a span is taken whole."""
        indices = []
        for dim, size in self.sizes.items():
            start, stop, _ = spans.get(dim, slice(None)).indices(size)
            indices.append(range(start // self.lengths[dim], math.ceil(stop / self.lengths[dim])))
        return [self.first + int(np.ravel_multi_index(index, self.counts)) for index in product(*indices)]


@dataclass(frozen=True)
class Slab:
    number: int
    arrays: Mapping[str, NDArray[Any]]
    """A variable that lacks a dimension is in the first slab along it, and in no other."""
    windows: Mapping[str, Window]
    """Where each of `arrays` lies in its variable."""
    read: int = 0
    """A digest of the windows of large rasters that it was solved from."""
    devices: frozenset[str] = frozenset()
    """Those that solved it."""
    derived: Mapping[str, NDArray[Any]] | None = None
    """What a `Derivation` added, if the slab's device ran one. It has then changed `arrays` too."""


Action = Callable[[Slab], Any]
Derivation = Callable[[Slab, Any], Slab]
"""The first step of an action, which a GPU can take before a download. It is given the array module."""

_DERIVED = "gpukrige-derived"  # an empty array, which tells that a derivation has run


class Slabs:
    """The numeric variables of a Dataset, in slabs that are numbered in C order.

    A slab is one chunk, or as many as `spans` says along each dimension.
    """

    def __init__(self, dataset: xr.Dataset, chunks: Mapping[str, int] | None = None) -> None:
        """`chunks` take the place of the Dataset's own."""
        self._dataset = dataset
        self.variables = {
            str(name): array.variable
            for name, array in dataset.data_vars.items()
            if array.dtype.kind in "biuf"
        }
        if not self.variables:
            raise KrigingError("The Dataset has no numeric variable to write. Pass the result of predict.")
        widest = sorted(self.variables.values(), key=lambda array: (-array.ndim, array.chunks is None))
        self.sizes = {dim: size for array in widest for dim, size in array.sizes.items()}
        for dim, size in self.sizes.items():
            if size == 0:
                raise KrigingError(
                    f"The Dataset is empty along {dim!r}. Check the slice: y usually descends."
                )
        self.chunks: dict[Hashable, int] = {}
        for array in widest:
            self.chunks = _chunk_lengths(array) | self.chunks
        self.chunks.update((chunks or {}).items())
        self._chunks_ahead: dict[Hashable, int] = {}
        self.spans = dict.fromkeys(self.sizes, 1)
        self._arrays = {name: self._regular(array) for name, array in self.variables.items()}
        self._graph = HighLevelGraph.merge(*(array.dask for array in self._arrays.values()))
        self.jobs = jobs_in(self._graph)
        """By the key of the task that prepares each. The graphs of `tasks` leave those tasks out."""

    def _regular(self, variable: xr.Variable) -> da.Array:
        lengths = {dim: self.chunks[dim] for dim in variable.dims}
        if variable.chunks is None:
            return variable.chunk(lengths).data
        return variable.data.rechunk(tuple(lengths.values()), method="tasks")

    def lie_within(self, sizes: Mapping[str, int], dim: str, start: int) -> None:
        """Number the slabs as those of a larger whole, in which the Dataset begins at a slab's edge."""
        self.sizes = dict(sizes.items())
        self._chunks_ahead = {dim: start // self.chunks[dim]}

    @property
    def lengths(self) -> dict[Hashable, int]:
        """The cells of a whole slab along each dimension."""
        return {dim: self.chunks[dim] * span for dim, span in self.spans.items()}

    @property
    def tiling(self) -> Tiling:
        return Tiling(self.sizes, self.lengths)

    def __len__(self) -> int:
        return len(self.tiling.numbers)

    @property
    def nbytes(self) -> int:
        """The size of a whole slab in memory."""
        lengths = self.lengths
        return sum(
            array.dtype.itemsize * math.prod(lengths[dim] for dim in array.dims)
            for array in self.variables.values()
        )

    @property
    def files(self) -> list[str]:
        """The paths and URLs that the Dataset is made from."""
        return [*files_of(self._dataset), *(file for job in self.jobs.values() for file in job.files)]

    @property
    def reads_by_window(self) -> bool:
        return any(job.copy_names for job in self.jobs.values())

    def reading_solves(self, numbers: Iterable[int]) -> list[list[Any]]:
        """For each slab, the keys of the solves under it that read a raster by window."""
        tasks = [self._task(number, id) for number in numbers]
        _, needs = self._culled(tasks)
        reading = [key for key, job in self.jobs.items() if job.copy_names]
        return [_solves_under(task, needs, reading) for task in tasks]

    def _culled(self, tasks: list["_SlabTask"]) -> tuple[Graph, dict[Any, Any]]:
        """The graph that some tasks need, and what each of its keys needs."""
        graph = dict(self._graph.cull({key for task in tasks for key in task.outputs}))
        return graph, dict(HighLevelGraph({"slabs": graph}, {"slabs": set()}).get_all_dependencies())

    def tasks(
        self, numbers: Iterable[int], action: Action, name: str, derivation: Derivation | None = None
    ) -> Graph:
        """A graph in which the key (name, number) computes that slab and returns what `action` makes of it.

        Whatever one slab alone needs runs inside its task, so no array moves between workers. Whatever
        several need, such as a solve under a slice that is out of step with the chunks, stays a task.
        """
        tasks = [self._task(number, action) for number in numbers]
        graph, needs = self._culled(tasks)
        for task in tasks:
            for solve in _solves_under(task, needs, self.jobs):
                report = (REPORT, *solve)
                graph[report], needs[report] = Task(report, getitem, TaskRef(solve), REPORT), {solve}
                task.reports.append(report)
        for key in self.jobs:
            graph.pop(key, None)
        owners = _owners(tasks, graph, needs)
        for key, owner in owners.items():
            if owner is not None:
                owner.graph[key] = graph[key]
        if derivation is not None:
            for task in tasks:
                task.offer(derivation)
        outer = {key: graph[key] for key, owner in owners.items() if owner is None}
        for task in tasks:
            needed = set(task.outputs).union(*(needs[key] for key in task.graph))
            task.inputs = list(needed - set(task.graph))
            outer[name, task.number] = Task((name, task.number), task, *map(TaskRef, task.inputs))
        return outer

    def _task(self, number: int, action: Action) -> "_SlabTask":
        windows = self.tiling.windows(number, {name: each.dims for name, each in self.variables.items()})
        task = _SlabTask(number, action, windows)
        for name, window in windows.items():
            variable = self.variables[name]
            indices = []
            for dim, span in zip(variable.dims, window, strict=True):
                chunk, ahead = self.chunks[dim], self._chunks_ahead.get(dim, 0)
                indices.append(range(span.start // chunk - ahead, math.ceil(span.stop / chunk) - ahead))
            keys = [(self._arrays[name].name, *index) for index in product(*indices)]
            task.pieces[name] = keys, tuple(map(len, indices)), variable.dtype.newbyteorder("=")
        return task


@dataclass(eq=False, repr=False)
class _SlabTask:
    number: int
    action: Action
    windows: dict[str, Window]
    pieces: dict[str, tuple[list[Any], tuple[int, ...], np.dtype[Any]]] = field(default_factory=dict)
    """For each variable: the keys of its chunks, how many lie along each dimension, and its type."""
    reports: list[Any] = field(default_factory=list)
    """The keys under which its solves report."""
    graph: Graph = field(default_factory=dict)
    inputs: list[Any] = field(default_factory=list)

    @property
    def outputs(self) -> list[Any]:
        return [key for keys, _, _ in self.pieces.values() for key in keys] + self.reports

    def offer(self, derivation: Derivation) -> None:
        """Hand it to the solve, if the slab is one chunk of a job as it was solved."""
        if len(self.reports) != 1 or (solve := self.reports[0][1:]) not in self.graph:
            return
        token, index = solve[0].removeprefix(SOLVE_KEY), solve[1:]
        if all(keys == [(f"{name}-{token}", *index)] for name, (keys, _, _) in self.pieces.items()):
            finishing = partial(_finished, derivation, self.number, self.windows)
            self.graph[solve] = Task(solve, solve_to_store, TaskRef(JOB_KEY + token), index, finishing)

    def __call__(self, *inputs: Any) -> Any:
        given = {key: DataNode(key, value) for key, value in zip(self.inputs, inputs, strict=True)}
        context = copy_context()
        context.run(results_are_dropped.set, True)
        computed = context.run(_computed, self.graph | given, self.outputs)
        chunks = dict(zip(self.outputs, computed, strict=True))
        arrays = {
            name: np.asarray(_joined([chunks[key] for key in keys], counts), dtype)
            for name, (keys, counts, dtype) in self.pieces.items()
        }
        reports = [chunks[key] for key in self.reports]
        read = _combined(report.read for report in reports)
        devices = frozenset(name for report in reports for name in report.devices)
        derived = dict(reports[0].further) if reports and _DERIVED in reports[0].further else None
        del computed, chunks
        return self.action(Slab(self.number, arrays, self.windows, read, devices, derived))


def _finished(
    derivation: Derivation,
    number: int,
    windows: Mapping[str, Window],
    outputs: Mapping[str, Array],
    memory: Memory,
) -> dict[str, Array]:
    """As a `Finishing`."""
    xp, arrays = memory.xp, {}
    for name, window in windows.items():
        shape, output = [span.stop - span.start for span in window], outputs[name]
        cells = output.shape[-1]
        arrays[name] = xp.broadcast_to(output, (math.prod(shape) // cells, cells)).reshape(shape)
    slab = derivation(Slab(number, arrays, windows), xp)
    return {**outputs, **slab.arrays, **(slab.derived or {}), _DERIVED: xp.empty(0, np.uint8)}


def _computed(graph: Graph, keys: list[Any]) -> Sequence[Any]:
    """On this thread. The few tasks of one chunk are run directly, since ordering them takes longer."""
    if len(graph) > FEW_TASKS or not all(isinstance(task, Task | DataNode) for task in graph.values()):
        # Callbacks, such as a progress bar, belong to the outer graph.
        return dask.get(graph, keys, callbacks=())
    values: dict[Any, Any] = {}
    for key in TopologicalSorter({key: task.dependencies for key, task in graph.items()}).static_order():
        values[key] = graph[key](values)
    return [values[key] for key in keys]


def _solves_under(task: _SlabTask, needs: Mapping[Any, Iterable[Any]], job_keys: Iterable[str]) -> list[Any]:
    names = set(map(_solve_name, job_keys))
    seen: set[Any] = set()
    pending = task.outputs if names else []
    while pending:
        key = pending.pop()
        if key not in seen:
            seen.add(key)
            pending.extend(needs.get(key, ()))
    return [key for key in seen if isinstance(key, tuple) and key[0] in names]


def _solve_name(job_key: str) -> str:
    return SOLVE_KEY + job_key.removeprefix(JOB_KEY)


def digest_of_reads(jobs: Mapping[str, Job], solves: list[Any]) -> int:
    """What `Slab.read` would be now, for a slab's `reading_solves`."""
    by_name = {_solve_name(key): job for key, job in jobs.items()}
    return _combined(read_again(by_name[key[0]], key[1:]) for key in solves)


def _combined(digests: Iterable[int]) -> int:
    return sum(digests) % 2**60


def _joined(chunks: list[Any], counts: tuple[int, ...]) -> Any:
    """One array from chunks in C order, of which `counts` lie along each dimension."""
    if len(chunks) == 1:
        return chunks[0]
    nested = np.fromiter(chunks, dtype=object, count=len(chunks))
    return np.block(nested.reshape(counts).tolist())


def _owners(
    tasks: list[_SlabTask], graph: Graph, needs: Mapping[Any, Iterable[Any]]
) -> dict[Any, _SlabTask | None]:
    """For each key that the tasks need: the one task that needs it, or None."""
    owners: dict[Any, _SlabTask | None] = {}
    for task in tasks:
        pending = task.outputs
        while pending:
            key = pending.pop()
            if key not in graph or (key in owners and owners[key] in (task, None)):
                continue
            held_by_a_cluster = isinstance(graph[key], TaskRef)
            owners[key] = None if key in owners or held_by_a_cluster else task
            pending.extend(needs[key])
    return owners


def _chunk_lengths(variable: xr.Variable) -> dict[Hashable, int]:
    if variable.chunks is not None:
        return {dim: max(lengths) for dim, lengths in variable.chunksizes.items()}
    lengths: dict[Hashable, int] = {}
    side = MOST_CELLS if variable.ndim == 1 else math.isqrt(MOST_CELLS)
    for dim in reversed(variable.dims):
        lengths[dim] = min(variable.sizes[dim], side, MOST_CELLS // math.prod(lengths.values()))
    return lengths
