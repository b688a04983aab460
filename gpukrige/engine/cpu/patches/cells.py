"""From a tile's expansion to the sums at its cells, a strip of rows at a time."""

from gpukrige.engine.cpu.patches.plain import enqueue
from gpukrige.engine.cpu.patches.records import SAMPLES, Batch
from gpukrige.engine.cpu.patches.series import (
    ACROSS,
    DOWN,
    LEVEL,
    NODES,
    SIDE_PITCH,
    STRIP_PITCH,
    Series,
    absorb,
    cut_weights,
    surface_count,
)
from gpukrige.engine.cpu.patches.sides import bump_at, fill_sides, own_variance
from gpukrige.engine.cpu.records import EXTERNAL
from gpukrige.engine.cpu.simd.lanes import (
    Lanes,
    bits_of,
    counting,
    filled,
    load,
    lowest_bit,
    prefetch,
    store,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors
from gpukrige.engine.cpu.simd.products import PANEL, REPLACE, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

ERROR_LIMIT = 4e-6
"""The most, in standard deviations, by which the estimated error of a variance may move its square root."""


@step
def _read(batch: Batch, series: Series, array: Doubles, target: int) -> Lanes:
    """Load the entries from a target on, and zeros beyond the last."""
    if target + LANES <= batch.targets:
        return load(array + target)
    for lane in range(LANES):
        series.lanes[lane] = array[target + lane] if target + lane < batch.targets else 0.0
    return load(series.lanes)


@step
def _add(batch: Batch, series: Series, array: Doubles, target: int, terms: Lanes) -> None:
    if target + LANES <= batch.targets:
        store(array + target, load(array + target) + terms)
        return
    store(series.lanes, terms)
    for lane in range(batch.targets - target):
        array[target + lane] += series.lanes[lane]


@step
def _stage(batch: Batch, series: Series, target: int, place: Vectors) -> None:
    for axis in range(batch.ndim):
        place[axis] = _read(batch, series, batch.coords + axis * batch.targets, target)
    for attribute in range(EXTERNAL, batch.attributes):
        place[attribute] = _read(
            batch, series, batch.external + (attribute - EXTERNAL) * batch.targets, target
        )


@step
def _first_target(series: Series, cells: Longs, row: int) -> int:
    """Return the number of the tile's first cell in a row of the chunk."""
    return (cells[2 * LEVEL] * series.sizes[DOWN] + row) * series.sizes[ACROSS] + cells[2 * ACROSS]


@step
def add_plainly(batch: Batch, series: Series, patch: int, depth: int) -> None:
    """Queue the active cells of a tile at which the bump is above zero."""
    cells = series.cells + 6 * depth
    width = cells[2 * ACROSS + 1] - cells[2 * ACROSS]
    for row in range(cells[2 * DOWN], cells[2 * DOWN + 1]):
        for left in range(0, width, LANES):
            first = _first_target(series, cells, row) + left
            _stage(batch, series, first, batch.staged)
            lanes = bits_of((bump_at(batch, patch, batch.staged) > 0.0) & (counting(left) < width))
            while lanes:
                target = first + lowest_bit(lanes)
                lanes &= lanes - 1
                if not series.masked or series.active[target]:
                    enqueue(batch, patch, target)


@step
def _fill_basis(series: Series, depth: int, dimension: int) -> Doubles:
    """Evaluate each node's Lagrange polynomial at the cells along one side, as a product of two runs."""
    basis = series.bases + (dimension - DOWN) * NODES * SIDE_PITCH
    at = 6 * depth + 2 * dimension
    low, high = series.bounds[at], series.bounds[at + 1]
    centres = series.centres + (dimension * series.longest + series.cells[at])
    count = series.cells[at + 1] - series.cells[at]
    for left in range(0, count, LANES):
        t = where(counting(left) < count, (load(centres + left) - (low + high) / 2) * (2 / (high - low)), 0.0)
        product = filled(1.0)
        for k in range(NODES):
            store(basis + (k * SIDE_PITCH + left), product * series.denominators[k])
            product *= t - series.points[k]
        product = filled(1.0)
        for k in range(NODES - 1, -1, -1):
            entry = basis + (k * SIDE_PITCH + left)
            store(entry, load(entry) * product)
            product *= t - series.points[k]
    return basis


@step
def _least_variance(series: Series, depth: int) -> float:
    """Return the variance below which the tile's error could matter, and the plain blend takes a cell."""
    error = series.errors[depth]
    return (error / (2 * ERROR_LIMIT * series.deviation)) ** 2 + 4 * error


@step
def _lagrange(batch: Batch, series: Series, depth: int, at: int) -> Lanes:
    """Return −f·(Qb) over the rows of the drift, which are all near."""
    lagrange = filled(0.0)
    gradients = series.strip + (batch.columns + 1) * STRIP_PITCH
    for i in range(series.near_counts[depth]):
        if series.near[depth * series.height + i] >= batch.state[SAMPLES]:
            lagrange -= load(series.sides + (i * STRIP_PITCH + at)) * load(gradients + (i * STRIP_PITCH + at))
    return lagrange


@step
def _add_strip(
    batch: Batch, series: Series, patch: int, depth: int, top: int, height: int, pitch: int
) -> int:
    """Add a strip to the sums, and return the number of its cells that are deferred to the plain blend."""
    cells = series.cells + 6 * depth
    width = cells[2 * ACROSS + 1] - cells[2 * ACROSS]
    own = own_variance(batch)
    least = _least_variance(series, depth) - (0.0 if batch.block_nodes else batch.model.nugget[0])
    deferred = 0
    for row in range(height):
        for left in range(0, width, LANES):
            at = row * pitch + left
            target = _first_target(series, cells, top + row) + left
            bump = bump_at(batch, patch, batch.staged + at // LANES * batch.attributes)
            bump = where(counting(left) < width, bump, 0.0)
            if batch.wants_variance:
                variance = own - load(series.strip + (batch.columns * STRIP_PITCH + at))
                doubtful = (variance < least) & (bump > 0.0)
                lanes = bits_of(doubtful)
                while lanes:
                    series.deferred[deferred] = target + lowest_bit(lanes)
                    deferred += 1
                    lanes &= lanes - 1
                bump = where(doubtful, 0.0, bump)
                _add(batch, series, batch.variance, target, bump * variance)
            if batch.wants_lagrange:
                _add(batch, series, batch.lagrange, target, bump * _lagrange(batch, series, depth, at))
            _add(batch, series, batch.bumps, target, bump)
            store(series.strip_bumps + at, bump)
    for column in range(batch.columns):
        sums = batch.prediction + column * batch.prediction_pitch
        for row in range(height):
            target = _first_target(series, cells, top + row)
            for left in range(0, width, LANES):
                at = row * pitch + left
                terms = load(series.strip_bumps + at) * load(series.strip + (column * STRIP_PITCH + at))
                _add(batch, series, sums, target + left, terms)
    return deferred


@step
def _prefetch_strip(batch: Batch, series: Series, cells: Longs, top: int) -> None:
    """Start to fetch the next rows, which lie too far apart in memory for the hardware to foresee."""
    width = cells[2 * ACROSS + 1] - cells[2 * ACROSS]
    for row in range(top, min(top + PANEL, cells[2 * DOWN + 1])):
        first = _first_target(series, cells, row)
        for target in range(first, first + width + 7, 8):
            for axis in range(batch.ndim):
                prefetch(batch.coords + (axis * batch.targets + target))
            prefetch(batch.bumps + target)
            prefetch(batch.prediction + target)
            if batch.wants_variance:
                prefetch(batch.variance + target)


@step
def add_expanded(batch: Batch, series: Series, patch: int, depth: int) -> None:
    """Add the patch at the cells of a tile, from the tile's expansion."""
    cells = series.cells + 6 * depth
    first_row = cells[2 * DOWN]
    pitch = (cells[2 * ACROSS + 1] - cells[2 * ACROSS] + LANES - 1) // LANES * LANES
    near, count = series.near + depth * series.height, series.near_counts[depth]
    surfaces = surface_count(batch, count)
    _prefetch_strip(batch, series, cells, first_row)
    down = _fill_basis(series, depth, DOWN)
    across = _fill_basis(series, depth, ACROSS)
    nodes = series.surfaces + depth * series.surface_room
    multiply(
        REPLACE, series.lines, pitch, nodes, NODES, 1, across, SIDE_PITCH, surfaces * NODES, NODES, pitch
    )
    cut_weights(batch, series, near, count, near, count)

    for top in range(first_row, cells[2 * DOWN + 1], PANEL):
        height = min(PANEL, cells[2 * DOWN + 1] - top)
        for row in range(height):
            for left in range(0, pitch, LANES):
                place = batch.staged + (row * pitch + left) // LANES * batch.attributes
                _stage(batch, series, _first_target(series, cells, top + row) + left, place)
        _prefetch_strip(batch, series, cells, top + PANEL)
        basis = down + (top - first_row)
        for number in range(surfaces):
            out, lines = series.strip + number * STRIP_PITCH, series.lines + number * NODES * pitch
            multiply(REPLACE, out, pitch, basis, 1, SIDE_PITCH, lines, pitch, height, NODES, pitch)
        fill_sides(batch, near, count, height * pitch // LANES, series.sides, STRIP_PITCH)
        absorb(batch, series, series.strip, STRIP_PITCH, count, count, height * pitch)
        for i in range(_add_strip(batch, series, patch, depth, top, height, pitch)):
            enqueue(batch, patch, series.deferred[i])
