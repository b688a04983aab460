"""The stored objects of a slab with its overviews, and of a tile."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.engine.memory import Array
from gpukrige.errors import KrigingError
from gpukrige.io.georeference import fill_values
from gpukrige.io.zarr.format.encoder import compressed, decompressed
from gpukrige.io.zarr.format.manifest import WriteGuard
from gpukrige.io.zarr.format.plan import Level, Plan
from gpukrige.io.zarr.pyramid.means import CellSums, count_type, first_cells
from gpukrige.lazy.slabs import Slab

Arrays = Mapping[str, NDArray[Any]]
Cells = dict[str, CellSums | NDArray[Any]]
"""The variables of one piece: sums for floats, and the values themselves for whole numbers."""


def with_overviews(plan: Plan, slab: Slab, xp: Any = np) -> Slab:
    """The slab rounded, with the cells of its overviews as its `derived`."""
    slab = plan.rounding(slab, xp)
    return replace(slab, derived=_overviews(plan, slab.number, slab.arrays, xp))


def slab_objects(plan: Plan, number: int, arrays: Arrays, derived: Arrays | None = None) -> dict[str, bytes]:
    raster, *overviews = plan.levels_in(number)
    objects = {key: raster.encoders[name].encode(arrays[name]) for name, key in raster.keys(number).items()}
    derived = _overviews(plan, number, arrays, np) if derived is None else derived
    for level in overviews:
        objects |= _encoded(plan, level, number, derived)
    return objects


def _overviews(plan: Plan, number: int, arrays: Arrays, xp: Any) -> dict[str, Array]:
    _, *levels = plan.levels_in(number)
    derived: dict[str, Array] = {}
    if levels:
        cells = _raster_cells(plan, {name: arrays[name] for name in levels[0].windows(number)}, xp)
        for level in levels:
            cells = _halved(plan, level, cells)
            derived |= _stored_arrays(plan, level, number, cells, xp)
    return derived


def tile_objects(plan: Plan, tile: int, guard: WriteGuard) -> dict[str, bytes]:
    """They are made from what the store holds, so that nothing is solved again."""
    (level,) = plan.levels_in(tile)
    finer = plan.levels[level.depth - 1]
    below = plan.below(tile)
    names = list(level.windows(tile))
    values: dict[str, NDArray[Any]] = {}
    counts: dict[str, NDArray[Any]] = {}
    first, last = finer.windows(below[0]), finer.windows(below[-1])
    for name in names:
        shape = [end.stop - start.start for start, end in zip(first[name], last[name], strict=True)]
        values[name] = np.empty(shape, level.encoders[name].dtype)
        if finer.depth and values[name].dtype.kind == "f":
            counts[name] = np.empty(shape, count_type(finer.depth))

    for number in below:
        windows = finer.windows(number)
        counted = _stored_counts(finer, number, guard) if finer.depth else np.zeros(0)
        for name in names:
            pairs = zip(windows[name], first[name], strict=True)
            place = tuple(
                slice(span.start - corner.start, span.stop - corner.start) for span, corner in pairs
            )
            cells = stored_cells(finer, name, number, guard)
            if cells is None or counted is None:
                raise KrigingError(
                    f"A finished chunk of {guard.location} is missing or damaged, so its overviews cannot be "
                    "built. Run the same job with --resume (resume=True), and without a part."
                )
            values[name][place] = cells
            if name in counts:
                counts[name][place] = counted[: cells.size].reshape(cells.shape)
                counted = counted[cells.size :]

    sums = {name: CellSums.of_means(values[name], counts[name], finer.depth) for name in counts}
    finest: Cells = {**values, **sums} if finer.depth else _raster_cells(plan, values, np)
    return _encoded(plan, level, tile, _stored_arrays(plan, level, tile, _halved(plan, level, finest), np))


def stored_cells(level: Level, name: str, number: int, guard: WriteGuard) -> NDArray[Any] | None:
    """One variable of a piece, or None if its object is missing or damaged."""
    window = level.windows(number)[name]
    encoder = level.encoders[name]
    cells = encoder.decode(guard.location.read(encoder.key(window)), window)
    if cells is None:
        guard.check()  # A worker that cannot see the store has found no damage.
    return cells


def _stored_counts(level: Level, number: int, guard: WriteGuard) -> NDArray[Any] | None:
    content = decompressed(guard.location.read(level.counts_key(number)))
    return None if content is None else np.frombuffer(content, count_type(level.depth))


def _raster_cells(plan: Plan, arrays: Arrays, xp: Any) -> Cells:
    cells: Cells = dict(arrays)
    for name, values in arrays.items():
        if values.dtype.kind == "f":
            cells[name] = CellSums.of_cells(values, fill_values(plan.variables[name]["attributes"]), xp)
    return cells


def _halved(plan: Plan, level: Level, cells: Cells) -> Cells:
    halved: Cells = {}
    for name, each in cells.items():
        axes = [level.dims[name].index(dim) for dim in plan.plane]
        halved[name] = each.halved(axes) if isinstance(each, CellSums) else first_cells(each, axes)
    return halved


def _stored_arrays(plan: Plan, level: Level, number: int, cells: Cells, xp: Any) -> dict[str, Array]:
    """By the keys of their objects."""
    arrays = {}
    for name, key in level.keys(number).items():
        encoder, each = level.encoders[name], cells[name]
        arrays[key] = each.means(encoder.fill, encoder.dtype) if isinstance(each, CellSums) else each
    if plan.keeps_counts(level):
        counts = [each.each_count.reshape(-1) for each in cells.values() if isinstance(each, CellSums)]
        arrays[level.counts_key(number)] = xp.concatenate(counts) if counts else xp.empty(0, np.uint8)
    return arrays


def _encoded(plan: Plan, level: Level, number: int, arrays: Arrays) -> dict[str, bytes]:
    objects = {key: level.encoders[name].encode(arrays[key]) for name, key in level.keys(number).items()}
    if plan.keeps_counts(level):
        objects[level.counts_key(number)] = compressed(arrays[level.counts_key(number)].tobytes())
    return objects
