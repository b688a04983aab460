"""Layers at their place in a cube: as its slabs, and beside what it holds there."""

from dataclasses import dataclass, replace

import dask.array as da
import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.format.manifest import WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.pyramid.objects import stored_cells
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab, Slabs

_SAME_VALUE = 1e-4  # of a variable's size in a slab: devices and expansions differ by less


def slabs_at(cube: Cube, layers: xr.Dataset, start: int, stop: int) -> Slabs:
    """The cube's slabs that meet its layers from `start` to `stop`. Their other layers hold zeros."""
    tiling, dim = cube.plan.slabs, cube.dim
    length = tiling.lengths[dim]
    ahead = start % length
    behind = min(stop + -stop % length, tiling.sizes[dim]) - stop
    variables = {}
    for name, array in layers.data_vars.items():
        cells = array.variable.chunk().data if array.chunks is None else array.data
        axis = array.get_axis_num(dim)
        pieces = [_blank(cells, axis, ahead), cells, _blank(cells, axis, behind)]
        variables[name] = array.dims, da.concatenate([each for each in pieces if each.size], axis)
    slabs = Slabs(xr.Dataset(variables), cube.plan.layout["chunks"])
    slabs.spans |= {name: tiling.lengths[name] // slabs.chunks[name] for name in tiling.sizes}
    slabs.lie_within(tiling.sizes, dim, start - ahead)
    return slabs


def _blank(like: da.Array, axis: int, count: int) -> da.Array:
    chunks = (*like.chunks[:axis], (count,), *like.chunks[axis + 1 :])
    return da.zeros(tuple(map(sum, chunks)), dtype=like.dtype, chunks=chunks)


@dataclass(frozen=True)
class EarlierLayers:
    """Puts the stored layers before `start` back into a slab that begins with some."""

    guard: WriteGuard
    plan: Plan
    dim: str
    start: int

    def __call__(self, slab: Slab) -> Slab:
        raster = self.plan.levels[0]
        count = self.start - raster.tiling.spans(slab.number)[self.dim].start
        if count <= 0:
            return slab
        arrays = {}
        for name, array in slab.arrays.items():
            stored = stored_cells(raster, name, slab.number, self.guard)
            if stored is None:
                raise KrigingError(
                    f"{raster.keys(slab.number)[name]} in {self.guard.location} holds earlier layers, and is "
                    "missing or damaged. Restore it from a copy, or write the cube anew."
                )
            earlier = (slice(None),) * raster.dims[name].index(self.dim) + (slice(count),)
            arrays[name] = array.copy()
            arrays[name][earlier] = stored[earlier]
        return replace(slab, arrays=arrays)


def holds_other_values(cube: Cube, layers: xr.Dataset, start: int, stop: int) -> bool:
    """Solve some layers that the cube has, and compare them with its finished slabs."""
    numbers = cube.slabs_under(start, stop)
    comparison = _Comparison(cube.guard, cube.plan, cube.dim, start, stop)
    runner = runner_for(slabs_at(cube, layers, start, stop))
    differs: list[bool] = []
    if cube.location.is_shared:
        runner.run(numbers[cube.tally.done[numbers]], comparison, differs.append)
    else:
        runner.run(numbers[cube.tally.done[numbers]], None, lambda slab: differs.append(comparison(slab)))
    return any(differs)


@dataclass(frozen=True)
class _Comparison:
    guard: WriteGuard
    plan: Plan
    dim: str
    start: int
    stop: int

    def __call__(self, slab: Slab) -> bool:
        raster = self.plan.levels[0]
        first = raster.tiling.spans(slab.number)[self.dim].start
        own = slice(max(self.start - first, 0), self.stop - first)
        for name, array in slab.arrays.items():
            stored = stored_cells(raster, name, slab.number, self.guard)
            layers = (slice(None),) * raster.dims[name].index(self.dim) + (own,)
            cells = array[layers].astype(np.float64)
            size = np.abs(cells[np.isfinite(cells)]).max(initial=0) if array.dtype.kind == "f" else 0
            allowed = self.plan.errors.get(name, 0) + _SAME_VALUE * size
            if stored is None or not np.allclose(stored[layers], cells, 0, allowed, equal_nan=True):
                return True
        return False
