"""The layers that a run offers to a cube: as its slabs, and beside what it holds at their places."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpukrige.io.zarr.cube.identity import LayerIdentity
from gpukrige.io.zarr.cube.stored import Cube
from gpukrige.io.zarr.format.manifest import WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.pyramid.objects import stored_cells
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.names.layers import label_texts

_SAME_VALUE = 1e-4  # of a layer's range in a slab: devices and expansions differ by less
_LAST_DIGITS = 1e-9  # of its size, for where it is flat


class Offer:
    """The layers of a Dataset, by their labels."""

    def __init__(self, dataset: xr.Dataset, dim: str, identities: Sequence[LayerIdentity]) -> None:
        self.dataset = dataset
        self.dim = dim
        labels = label_texts(dataset[dim].to_numpy())
        self._positions = {label: at for at, label in enumerate(labels)}
        self.identities = dict(zip(labels, identities, strict=True))

    def has(self, labels: Iterable[str]) -> bool:
        return self._positions.keys() >= set(labels)

    def layers(self, labels: Iterable[str]) -> xr.Dataset:
        positions = [self._positions[label] for label in labels]
        if positions == list(range(len(self._positions))):
            return self.dataset
        is_run = positions == list(range(positions[0], positions[-1] + 1))
        return self.dataset.isel({self.dim: slice(positions[0], positions[-1] + 1) if is_run else positions})


def slabs_at(cube: Cube, layers: xr.Dataset, places: Sequence[int], stop: int = 0) -> Slabs:
    """The cube's slabs from the first of some places to the last, or to `stop`. Other layers hold zeros."""
    tiling, dim = cube.plan.slabs, cube.dim
    length = tiling.lengths[dim]
    stop = max(stop, places[-1] + 1)
    span = range(places[0] - places[0] % length, min(stop + -stop % length, tiling.sizes[dim]))
    variables = {}
    for name, array in layers.data_vars.items():
        cells = array.variable.chunk().data if array.chunks is None else array.data
        axis = array.get_axis_num(dim)
        variables[name] = array.dims, da.concatenate(list(_spread(cells, axis, places, span, length)), axis)
    slabs = Slabs(xr.Dataset(variables), cube.plan.layout["chunks"])
    slabs.spans |= {name: tiling.lengths[name] // slabs.chunks[name] for name in tiling.sizes}
    slabs.lie_within(tiling.sizes, dim, span.start)
    return slabs


def _spread(
    cells: da.Array, axis: int, places: Sequence[int], span: range, length: int
) -> Iterator[da.Array]:
    """The stretches of `span` in turn: layers of `cells`, and zeros between them."""
    taken, own = 0, set(places)
    for is_own, stretch in groupby(span, own.__contains__):
        count = len(list(stretch))
        if is_own:
            yield cells[*(slice(None),) * axis, taken : taken + count]
            taken += count
        else:
            shape = (*cells.shape[:axis], count, *cells.shape[axis + 1 :])
            chunks = (*cells.chunks[:axis], length, *cells.chunks[axis + 1 :])
            yield da.zeros(shape, dtype=cells.dtype, chunks=chunks)


def with_other_values(cube: Cube, layers: xr.Dataset, places: Sequence[int], *, exact: bool) -> list[int]:
    """Solve the layers of some places, and return those at which a finished slab holds something else."""
    numbers = cube.slabs_under(places)
    comparison = partial(_differing, cube.guard, cube.plan, cube.dim, set(places), exact=exact)
    runner = runner_for(slabs_at(cube, layers, places))
    differing: set[int] = set()
    if cube.location.is_shared:
        runner.run(numbers[cube.tally.done[numbers]], comparison, differing.update)
    else:
        runner.run(numbers[cube.tally.done[numbers]], None, lambda slab: differing.update(comparison(slab)))
    return sorted(differing)


def _differing(
    guard: WriteGuard, plan: Plan, dim: str, places: set[int], slab: Slab, *, exact: bool
) -> set[int]:
    raster = plan.levels[0]
    span = raster.tiling.spans(slab.number)[dim]
    differing = set()
    for name, array in (plan.rounding(slab) if exact else slab).arrays.items():
        stored = stored_cells(raster, name, slab.number, guard)
        ahead = (slice(None),) * raster.dims[name].index(dim)
        for place in places.intersection(range(span.start, span.stop)):
            layer = (*ahead, place - span.start, ...)
            allowed = 0 if exact else plan.errors.get(name, 0) + _noise(array[layer])
            if stored is None or not np.allclose(stored[layer], array[layer], 0, allowed, equal_nan=True):
                differing.add(place)
    return differing


def _noise(cells: NDArray[Any]) -> float:
    """By how much two runs with the same inputs can differ."""
    finite = cells[np.isfinite(cells)].astype(np.float64)
    if cells.dtype.kind != "f" or not finite.size:
        return 0.0
    rounding = max(float(np.finfo(cells.dtype).eps), _LAST_DIGITS)
    return float(_SAME_VALUE * np.ptp(finite) + rounding * np.abs(finite).max())
