"""A job and a target become a Dataset with one task for each chunk."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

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
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.lazy.chunks import Chunks, chunk_sizes
from gpukrige.lazy.job import Job
from gpukrige.lazy.labels import GRID_MAPPING, grid_coords, point_coords
from gpukrige.space.grid import Grid
from gpukrige.space.sites import Sites
from gpukrige.version import __version__

Arrays = Mapping[str, NDArray[Any]]

# How the names of the prepared job and of the solves begin in a graph.
JOB_KEY = "gpukrige-job-"
SOLVE_KEY = "gpukrige-solve-"

INFORMATIVE = ("Conventions", "source", "history", "choice")  # attributes that do not determine a result
_DIGEST_LENGTH = 16


def on_grid(job: Job, grid: Grid, chunks: Chunks = None) -> xr.Dataset:
    sizes = dict(zip(grid.dims, grid.shape, strict=True))
    return _dataset(_GridWork(job, grid), sizes, grid_coords(grid), chunks)


def on_points(job: Job, coords: Floats, crs: CRS | None, chunks: Chunks = None) -> xr.Dataset:
    labels = point_coords("point", coords, crs)
    return _dataset(_PointWork(job, coords, crs), {"point": len(coords)}, labels, chunks)


def labelled(
    job: Job, arrays: Mapping[str, Any], dims: list[str], coords: dict[str, xr.Variable]
) -> xr.Dataset:
    """The job's outputs, with their layers ahead of `dims`, as a CF Dataset."""
    if job.layers is not None:
        dims = [job.layers.name, *dims]
        coords = {job.layers.name: xr.Variable(job.layers.name, job.layers.labels)} | coords
    mapping = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in coords else {}
    variables = {
        name: (dims, arrays[name], {**output.attrs, **mapping}) for name, output in job.outputs.items()
    }
    attrs = {"Conventions": "CF-1.11", "source": f"gpukrige {__version__}", **job.attrs}
    return xr.Dataset(variables, coords, attrs)


class _Work:
    """A job with its target, from which each task takes the sites of its own window."""

    job: Job
    ndim: int
    identity: object

    def sites(self, window: tuple[slice, ...]) -> Sites:
        raise NotImplementedError

    def __dask_tokenize__(self) -> object:
        return _settings_digest(self.job), repr(self.job.outputs), self.job.device, self.identity


class _GridWork(_Work):
    def __init__(self, job: Job, grid: Grid) -> None:
        self.job, self.grid, self.centers, self.ndim = job, grid, grid.coords, grid.ndim
        self.identity = (repr(grid._axes), grid.dims, grid.crs and grid.crs.to_wkt())

    def sites(self, window: tuple[slice, ...]) -> Sites:
        dims = self.grid.dims
        spread = np.ix_(*(self.centers[name][part] for name, part in zip(dims, window, strict=True)))
        return Sites(
            tuple(spread[dims.index(name)] for name in self.centers), self.grid.crs, window, gridded=True
        )


class _PointWork(_Work):
    def __init__(self, job: Job, coords: Floats, crs: CRS | None) -> None:
        self.job, self.coords, self.crs, self.ndim = job, coords, crs, 1
        self.identity = (coords, crs and crs.to_wkt())

    def sites(self, window: tuple[slice, ...]) -> Sites:
        return Sites.of_points(self.coords[window[0]], self.crs, window[0].start)


def _dataset(
    work: _Work, sizes: dict[str, int], coords: dict[str, xr.Variable], chunks: Chunks
) -> xr.Dataset:
    job = work.job
    lengths = chunk_sizes(job, sizes, chunks)
    extent = sizes if job.layers is None else {job.layers.name: len(job.layers.labels)} | sizes
    token = _settings_digest(job) + tokenize(work, lengths)[:_DIGEST_LENGTH]
    solved = _solved(work, normalize_chunks(tuple(map(lengths.get, extent)), tuple(extent.values())), token)
    index = tuple(range(solved.ndim))
    arrays = {}
    for name, output in job.outputs.items():
        meta = np.empty((0,) * len(index), dtype=output.dtype)
        arrays[name] = da.blockwise(
            _pick, index, solved, index, name, None, name=f"{name}-{token}", meta=meta
        )
    return labelled(job, arrays, list(sizes), coords)


def _settings_digest(job: Job) -> str:
    settings = {key: value for key, value in job.attrs.items() if key not in INFORMATIVE}
    text = json.dumps(settings, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]


def digest_in(key: str) -> str:
    """The part of a job's key that follows from its settings alone, and is the same with any libraries."""
    return key.removeprefix(JOB_KEY)[:_DIGEST_LENGTH]


def _solved(work: _Work, chunks: tuple[tuple[int, ...], ...], token: str) -> da.Array:
    """One task for each chunk. Each depends on the prepared job alone, and is made only when it is needed."""
    job, name = f"{JOB_KEY}{token}", f"{SOLVE_KEY}{token}"
    index = tuple(range(len(chunks)))
    layers = {
        job: {job: Task(job, _prepared, work)},
        name: blockwise(
            _solve_chunk, name, index, TaskRef(job), None, ArraySliceDep(chunks), index, numblocks={}
        ),
    }
    graph = HighLevelGraph(layers, {job: set(), name: {job}})
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype=object))


def try_one_cell(work: _Work) -> None:
    """Raise what every chunk of a prepared job would raise here, such as that its device is unusable."""
    _solve_chunk(work, (slice(0, 1),) * (work.ndim + (work.job.layers is not None)))


def _prepared(work: _Work) -> _Work:
    work.job.prepare()
    return work


def _solve_chunk(work: _Work, window: tuple[slice, ...]) -> Arrays:
    job = work.job
    layers, spatial = (slice(0, 1), window) if job.layers is None else (window[0], window[1:])
    sites = work.sites(spatial)
    computed = job.compute(sites, layers)
    flat, shape = (layers.stop - layers.start, len(sites)), [part.stop - part.start for part in window]
    arrays = {name: computed[name].astype(output.dtype, copy=False) for name, output in job.outputs.items()}
    return {
        name: (array if array.size == np.prod(flat) else np.broadcast_to(array, flat)).reshape(shape)
        for name, array in arrays.items()
    }


def _pick(arrays: Arrays, name: str) -> NDArray[Any]:
    return arrays[name]
