"""A job becomes a Dataset with one task for each chunk."""

import hashlib
import json
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from contextvars import Context, copy_context
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from gpukrige.checks import Integers
from gpukrige.engine.auto_device import AutoDevice, has_cupy, work_of
from gpukrige.engine.devices import noting_devices
from gpukrige.engine.dispatch import job_cells
from gpukrige.engine.solver import Finishing, results_are_dropped
from gpukrige.errors import KrigingError
from gpukrige.lazy.chunks import Chunks, chunk_sizes
from gpukrige.lazy.columns import with_columns
from gpukrige.lazy.gather import Gatherer
from gpukrige.lazy.job import MODEL, Arrays, Job
from gpukrige.lazy.labels import GRID_MAPPING, target_coords
from gpukrige.lazy.regrouping import FEWEST_POINTS, Regrouping
from gpukrige.lazy.sharing import share_on_node
from gpukrige.space.locations import Locations
from gpukrige.space.rasters.identity import noting_reads
from gpukrige.version import __version__

# How the names of the prepared job and of the solves begin in a graph.
JOB_KEY = "gpukrige-job-"
SOLVE_KEY = "gpukrige-solve-"

INFORMATIVE = ("Conventions", "source", "history", "choice", "extrapolated", MODEL)  # they are not compared
REPORT = "gpukrige-report"  # among the arrays of a solve
PRODUCT = "gpukrige-product"  # annotates the layers of a graph that derive a map, with how they do
_WINDOW = "gpukrige-window"
_DIGEST_LENGTH = 16

_auto_devices: WeakKeyDictionary[Job, AutoDevice] = WeakKeyDictionary()
_regroupings: WeakValueDictionary[Job, Regrouping] = WeakValueDictionary()


class SolveReport(NamedTuple):
    """What a solve gives beside the job's outputs."""

    read: int
    """The digest of what it read."""
    devices: list[str]
    further: Arrays
    """What a finishing added."""


def lazy_dataset(job: Job, chunks: Chunks = None) -> xr.Dataset:
    target = job.target
    lengths = chunk_sizes(job, target.sizes, chunks)
    extent = job.leading | target.sizes
    settings = settings_digest(job)
    identity = (settings, repr(job.outputs), job.device, target.identity, *job.copy_names)
    token = settings + tokenize(identity, lengths)[:_DIGEST_LENGTH]
    job.chunks = normalize_chunks(tuple(map(lengths.get, extent)), tuple(extent.values()))
    solved = _solved(job, job.chunks, token)
    index = tuple(range(solved.ndim))
    arrays = {}
    for name, output in job.outputs.items():
        meta = np.empty((0,) * len(index), dtype=output.dtype)
        gatherer = Gatherer()
        arguments = (solved, index, name, None, gatherer, None)
        picked = da.blockwise(_pick, index, *arguments, name=f"{name}-{token}", meta=meta)
        arrays[name] = gatherer.watch(picked, partial(_regrouping_for, job))
    return with_columns(labelled(job, arrays, list(target.sizes), target_coords(target)), target)


def labelled(
    job: Job, arrays: Mapping[str, Any], dims: list[str], coords: dict[str, xr.Variable]
) -> xr.Dataset:
    """The job's outputs, with their layers ahead of `dims`, as a CF Dataset."""
    dims = [*job.labels, *dims]
    coords = {name: xr.Variable(name, labels) for name, labels in job.labels.items()} | coords
    mapping = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in coords else {}
    variables = {
        name: (dims, arrays[name], {**output.attrs, **output.quantity, **mapping})
        for name, output in job.outputs.items()
    }
    attrs = {"Conventions": "CF-1.11", "source": f"gpukrige {__version__}", **job.attrs}
    return xr.Dataset(variables, coords, attrs)


def settings_digest(job: Job) -> str:
    """The part of a job's key that follows from its settings alone, and is the same with any libraries."""
    settings = {key: value for key, value in job.attrs.items() if key not in INFORMATIVE}
    text = json.dumps(settings, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def as_product(*description: object) -> AbstractContextManager[None]:
    """Say all that decides the steps that are added to a graph meanwhile, apart from its job."""
    return dask.annotate(**{PRODUCT: repr(description)})


def preparation(key: str, job: Job) -> Task:
    return Task(key, _prepared, job)


def jobs_in(graph: HighLevelGraph) -> dict[str, Job]:
    """By the key of the task that prepares each."""
    return {name: layer[name].args[0] for name, layer in graph.layers.items() if name.startswith(JOB_KEY)}


def _solved(job: Job, chunks: tuple[tuple[int, ...], ...], token: str) -> da.Array:
    """One task for each chunk. Each depends on the prepared job alone, and is made only when it is needed."""
    prepared, name = f"{JOB_KEY}{token}", f"{SOLVE_KEY}{token}"
    index = tuple(range(len(chunks)))
    layers = {
        prepared: {prepared: preparation(prepared, job)},
        name: blockwise(
            _solve_chunk, name, index, TaskRef(prepared), None, ArraySliceDep(chunks), index, numblocks={}
        ),
    }
    graph = HighLevelGraph(layers, {prepared: set(), name: {prepared}})
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype=object))


def try_one_cell(job: Job) -> None:
    """Raise what every chunk of a prepared job would raise here, such as that its device is unusable."""
    dimensions = len(job.leading) + len(job.target.sizes)
    _solve_chunk(job, (slice(0, 1),) * dimensions)


def _in_job(job: Job) -> Context:
    context = copy_context()
    context.run(job_cells.set, math.prod(job.target.sizes.values()))
    return context


def _prepared(job: Job) -> Job:
    _in_job(job).run(job.prepare)
    return job


def _regrouping_for(job: Job) -> Regrouping | None:
    """It serves the job's tasks in this process for as long as the caller keeps it."""
    *layers, points = job.chunks
    if not job.target.is_point_list or sum(points) < FEWEST_POINTS or len(points) == 1:
        return None
    if layers and len(layers[0]) > 1:
        return None
    return _regroupings.setdefault(job, Regrouping(job.target.points, len(points)))


def _split(job: Job, window: tuple[slice, ...]) -> tuple[slice, tuple[slice, ...]]:
    """A chunk's layers, and its window in space."""
    return slice(0, 1) if job.layers is None else window[0], window[len(job.leading) :]


def solve_to_store(job: Job, index: tuple[int, ...], finishing: Finishing) -> dict[str, Any]:
    """In place of the solve of one chunk."""
    return _solve_chunk(job, ArraySliceDep(job.chunks)[index], finishing)


def _solve_chunk(job: Job, window: tuple[slice, ...], finishing: Finishing | None = None) -> dict[str, Any]:
    share_on_node(job)
    layers, spatial = _split(job, window)
    regrouping = None if results_are_dropped.get() else _regroupings.get(job)

    def solve_rows(rows: Integers) -> Arrays:
        arrays = _on_a_device(job, job.target.locations_at(rows), layers)
        return {name: arrays[name] for name in job.outputs}

    if regrouping is not None and regrouping.pays():
        return {**regrouping.chunk(spatial[0], solve_rows), REPORT: SolveReport(0, [], {}), _WINDOW: window}
    return {**_on_a_device(job, job.target.locations(spatial), layers, finishing), _WINDOW: window}


def _on_a_device(job: Job, locations: Locations, layers: slice, finishing: Finishing | None = None) -> Arrays:
    solve = partial(_arrays_of, job, locations, layers, finishing)
    if job.device != "auto" or not has_cupy():
        return solve()
    if job not in _auto_devices:
        cells, layer_count = (math.prod(sizes.values()) for sizes in (job.target.sizes, job.leading))
        work = work_of(cells, job.cost, layer_count, gridded=job.target.grid is not None)
        _auto_devices.setdefault(job, AutoDevice(work))  # another thread may have been first
    return _auto_devices[job].run(solve)


def _arrays_of(job: Job, locations: Locations, layers: slice, finishing: Finishing | None) -> Arrays:
    compute = job.compute if finishing is None else partial(job.compute_to_store, finishing=finishing)
    with noting_reads() as readings, noting_devices() as devices:
        computed = _in_job(job).run(compute, locations, layers)
    further = {name: array for name, array in computed.items() if finishing and name not in job.outputs}
    leading = list(job.leading.values())
    if leading:
        leading[0] = layers.stop - layers.start
    flat = (math.prod(leading), len(locations))
    arrays: dict[str, Any] = {REPORT: SolveReport(readings.digest, sorted(devices), further)}
    for name, output in job.outputs.items():
        array = _cast(computed[name], output.dtype, name)
        if array.size != np.prod(flat):
            array = np.broadcast_to(array, flat)
        arrays[name] = array.reshape(*leading, *locations.shape)
    return arrays


def _cast(array: NDArray[Any], dtype: str, name: str) -> NDArray[Any]:
    try:
        with np.errstate(over="raise"):
            return array.astype(dtype, copy=False)
    except FloatingPointError:
        raise KrigingError(
            f"The {name} reaches {np.nanmax(np.abs(array)):.3g}, which {dtype} cannot hold. If a huge value "
            "among the samples means no data, give it as nodata; otherwise set dtype to float64."
        ) from None


def read_again(job: Job, index: tuple[int, ...]) -> int:
    """The digest of the windows that one chunk reads, without solving it."""
    layers, spatial = _split(job, ArraySliceDep(job.chunks)[index])
    with noting_reads() as readings:
        job.reread(job.target.locations(spatial), layers)
    return readings.digest


def _pick(arrays: dict[str, Any], name: str, gatherer: Gatherer) -> NDArray[Any]:
    return gatherer.place(arrays[name], arrays[_WINDOW])
