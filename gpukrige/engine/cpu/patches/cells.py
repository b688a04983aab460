"""From a tile's expansion to the sums at its cells.

The cells of a tile are laid out by rows, each padded to whole vectors.
"""

from gpukrige.engine.cpu.patches.plain import enqueue
from gpukrige.engine.cpu.patches.records import GAUGE_SIZE, SAMPLES, SHIFT, STAGED, Batch
from gpukrige.engine.cpu.patches.series import (
    ACROSS,
    CELL_PITCH,
    DOWN,
    EXPLAINED,
    LEVEL,
    NODES,
    PREDICTIONS,
    SIDE_PITCH,
    SURFACE,
    Series,
)
from gpukrige.engine.cpu.patches.sides import bump_at, fill_sides, own_variance, ramp
from gpukrige.engine.cpu.samples import EXTERNAL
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
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors, as_doubles
from gpukrige.engine.cpu.simd.products import PANEL, REPLACE, Panel, add_product, empty_panel, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

ERROR_LIMIT = 4e-6
"""The most, in standard deviations, by which the estimated error of a variance may move its square root."""

LEAST_VARIANCE = 0.02  # of a cell that may use slack, over the usual one among the patch's samples

_AHEAD = 2  # rows of the sums that are brought to the first cache
_LINE = 8  # doubles in a line of the cache


@step
def _extent(cells: Longs, dimension: int) -> int:
    return cells[2 * dimension + 1] - cells[2 * dimension]


@step
def _pitch(cells: Longs) -> int:
    return (_extent(cells, ACROSS) + LANES - 1) // LANES * LANES


@step
def fits(series: Series, depth: int) -> bool:
    """Say whether there is room to evaluate a tile. Only a template with uneven cells could lack it."""
    cells = series.cells + 6 * depth
    height = _extent(cells, DOWN)
    return height * _pitch(cells) < STAGED + LANES and max(height, _pitch(cells)) < SIDE_PITCH - LANES


@step
def _target(series: Series, cells: Longs, row: int, column: int) -> int:
    """Return the number in the query of a cell of the tile."""
    row += cells[2 * LEVEL] * series.sizes[DOWN] + cells[2 * DOWN]
    return row * series.sizes[ACROSS] + cells[2 * ACROSS] + column


@step
def _stage(batch: Batch, series: Series, cells: Longs, row: int, column: int, place: Vectors) -> None:
    """Put the coordinates of a vector of cells in a place."""
    across = series.across + (cells[2 * ACROSS] + column)
    down = series.down + 4 * (cells[2 * LEVEL] * series.sizes[DOWN] + cells[2 * DOWN] + row)
    for axis in range(batch.ndim):
        place[axis] = load(across + axis * series.longest) * down[3] + down[axis]


@step
def add_plainly(batch: Batch, series: Series, patch: int, depth: int) -> None:
    """Queue the active cells of a tile at which the bump is above zero."""
    cells = series.cells + 6 * depth
    width = _extent(cells, ACROSS)
    for row in range(_extent(cells, DOWN)):
        for left in range(0, width, LANES):
            _stage(batch, series, cells, row, left, batch.staged)
            lanes = bits_of((bump_at(batch, patch, batch.staged) > 0.0) & (counting(left) < width))
            while lanes:
                target = _target(series, cells, row, left + lowest_bit(lanes))
                lanes &= lanes - 1
                if not series.masked or series.active[target]:
                    enqueue(batch, patch, target)


@step
def _stage_cells(batch: Batch, series: Series, cells: Longs) -> None:
    height, pitch = _extent(cells, DOWN), _pitch(cells)
    attributes = batch.attributes
    row_step = pitch // LANES * attributes
    down = series.down + 4 * (cells[2 * LEVEL] * series.sizes[DOWN] + cells[2 * DOWN])
    for axis in range(batch.ndim):
        for left in range(0, pitch, LANES):
            across = load(series.across + (axis * series.longest + cells[2 * ACROSS] + left))
            place = batch.staged + (left // LANES * attributes + axis)
            for row in range(height):
                place[row * row_step] = across * down[4 * row + 3] + down[4 * row + axis]
    for attribute in range(EXTERNAL, attributes):
        for row in range(height):
            external = batch.external + (
                (attribute - EXTERNAL) * batch.targets + _target(series, cells, row, 0)
            )
            for column in range(pitch):
                entry = as_doubles(batch.staged + (row * row_step + column // LANES * attributes + attribute))
                entry[column % LANES] = external[min(column, _extent(cells, ACROSS) - 1)]


@step
def _ramp_along(batch: Batch, series: Series, patch: int, dimension: int, cell: int) -> Lanes:
    """Return the factor of a separable bump for a vector of cells along one dimension."""
    axis = series.axes[dimension]
    gauge = batch.gauges + (patch * batch.ndim + axis) * GAUGE_SIZE
    centres = series.signs[dimension] * load(series.centres + (dimension * series.longest + cell))
    return ramp(gauge[axis] * (centres - series.origin[axis]) + gauge[SHIFT])


@step
def _fill_bumps(batch: Batch, series: Series, patch: int, cells: Longs) -> None:
    """Compute the bumps of the staged cells, which are zero in the padding."""
    height, width, pitch = _extent(cells, DOWN), _extent(cells, ACROSS), _pitch(cells)
    if not series.separable:
        for left in range(0, pitch, LANES):
            for at in range(left, height * pitch, pitch):
                bump = bump_at(batch, patch, batch.staged + at // LANES * batch.attributes)
                store(series.bumps + at, where(counting(left) < width, bump, 0.0))
        return
    level = 1.0
    if batch.ndim == 3:
        store(series.lanes, _ramp_along(batch, series, patch, LEVEL, cells[2 * LEVEL]))
        level = series.lanes[0]
    for top in range(0, height, LANES):
        store(series.ramps + top, level * _ramp_along(batch, series, patch, DOWN, cells[2 * DOWN] + top))
    for left in range(0, pitch, LANES):
        across = _ramp_along(batch, series, patch, ACROSS, cells[2 * ACROSS] + left)
        across = where(counting(left) < width, across, 0.0)
        for row in range(height):
            store(series.bumps + (row * pitch + left), series.ramps[row] * across)


@step
def _fill_basis(series: Series, depth: int, dimension: int) -> None:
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


@step
def _interpolate_across(series: Series, depth: int, number: int) -> None:
    """Interpolate one of the tile's surfaces to its columns of cells, in `series.lines`."""
    pitch = _pitch(series.cells + 6 * depth)
    nodes = series.surfaces + (depth * series.surface_room + number * SURFACE)
    across = series.bases + NODES * SIDE_PITCH
    multiply(REPLACE, series.lines, pitch, nodes, NODES, 1, across, SIDE_PITCH, NODES, NODES, pitch)


@step
def _panel_at(series: Series, top: int, left: int, pitch: int, count: int) -> Panel:
    """Interpolate `series.lines` down, and add the first near rows, each times its entry of `series.weights`.

    What it gives for rows below the tile means nothing.
    """
    a, b, c, d = add_product(
        empty_panel(), series.bases + top, 1, SIDE_PITCH, series.lines + left, pitch, NODES
    )
    side = series.sides + (top * pitch + left)
    for j in range(count):
        weight = series.weights[j]
        a += weight * load(side)
        b += weight * load(side + pitch)
        c += weight * load(side + 2 * pitch)
        d += weight * load(side + 3 * pitch)
        side = side + CELL_PITCH
    return a, b, c, d


@step
def _fetch_panel(series: Series, sums: Doubles) -> None:
    """Start to fetch a panel of some sums, whose rows lie too far apart for the hardware to foresee."""
    for k in range(PANEL):
        for line in range(0, LANES, _LINE):
            prefetch(sums + (k * series.sizes[ACROSS] + line))


@step
def _fill_cells(series: Series, cells: Longs, count: int, out: Doubles, sums: Doubles) -> None:
    """Compute every panel of the tile, and meanwhile fetch the sums that they will be added to."""
    pitch = _pitch(cells)
    for top in range(0, _extent(cells, DOWN), PANEL):
        first = sums + _target(series, cells, top, 0)
        for left in range(0, pitch, LANES):
            _fetch_panel(series, first + left)
            panel = _panel_at(series, top, left, pitch, count)
            for k in range(PANEL):
                store(out + ((top + k) * pitch + left), panel[k])
        _fetch_panel(series, first + pitch)


@step
def _add_products(
    series: Series, cells: Longs, i: int, count: int, factor: float, out: Doubles, sums: Doubles
) -> None:
    """Add factor·bᵢ·(Gᵢ + Σ weightsⱼ·bⱼ), with Gᵢ in `series.lines` and the sum over `count` rows.

    Meanwhile it fetches some sums.
    """
    pitch = _pitch(cells)
    side = series.sides + i * CELL_PITCH
    for top in range(0, _extent(cells, DOWN), PANEL):
        first = sums + _target(series, cells, top, 0)
        for left in range(0, pitch, LANES):
            _fetch_panel(series, first + left)
            panel = _panel_at(series, top, left, pitch, count)
            for k in range(PANEL):
                at = (top + k) * pitch + left
                store(out + at, load(out + at) + factor * load(side + at) * panel[k])
        _fetch_panel(series, first + pitch)


@step
def _explain(batch: Batch, series: Series, depth: int, size: int) -> None:
    """Compute the variance that is explained at each cell, and the Lagrange term −f·(Qb)."""
    cells = series.cells + 6 * depth
    near, count = series.near + depth * series.height, series.near_counts[depth]
    _interpolate_across(series, depth, EXPLAINED)
    _fill_cells(series, cells, 0, series.explained, batch.variance)
    for at in range(0, size if batch.wants_lagrange else 0, LANES):
        store(series.lagrange + at, filled(0.0))
    for i in range(count):
        _interpolate_across(series, depth, PREDICTIONS + batch.columns + i)
        for j in range(count):
            series.weights[j] = series.inverse[near[i] * series.pitch + near[j]]
        if batch.wants_lagrange and near[i] >= batch.state[SAMPLES]:
            _add_products(series, cells, i, count, -1.0, series.lagrange, batch.lagrange)
        series.weights[i] /= 2  # the lower triangle of Q serves twice
        _add_products(series, cells, i, i + 1, 2.0, series.explained, batch.bumps)


@step
def _defer_doubtful(batch: Batch, series: Series, depth: int, size: int) -> int:
    """Turn what is explained into the variance, and return the number of cells that are left out.

    Where the variance is so small that the tile's error could matter, as on a sample, a cell loses its bump
    and is listed for the plain blend.
    """
    cells = series.cells + 6 * depth
    error = series.errors[depth]
    least = (error / (2 * ERROR_LIMIT * series.deviation)) ** 2 + 4 * error
    if series.slack:
        least = max(min(least, error / series.slack), LEAST_VARIANCE * series.usual_error[0] ** 2)
    if not batch.block_nodes:
        least -= batch.model.nugget[0]  # which the engine adds later
    own = own_variance(batch)
    count = 0
    for at in range(0, size, LANES):
        variance = own - load(series.explained + at)
        store(series.explained + at, variance)
        lanes = bits_of((variance < least) & (load(series.bumps + at) > 0.0))
        while lanes:
            cell = at + lowest_bit(lanes)
            lanes &= lanes - 1
            series.bumps[cell] = 0.0
            series.deferred[count] = _target(series, cells, cell // _pitch(cells), cell % _pitch(cells))
            count += 1
    return count


@step
def _add_to(batch: Batch, series: Series, cells: Longs, sums: Doubles, values: Doubles) -> None:
    """Add the bumps times some values."""
    pitch = _pitch(cells)
    first = _target(series, cells, 0, 0)
    stride = series.sizes[ACROSS]
    for row in range(_extent(cells, DOWN)):
        place = sums + (first + row * stride)
        bumps, terms = series.bumps + row * pitch, values + row * pitch
        if first + row * stride + pitch > batch.targets:  # its padding would lie beyond the sums
            for column in range(_extent(cells, ACROSS)):
                store(series.lanes, place[column] + filled(bumps[column]) * terms[column])
                place[column] = series.lanes[0]
            continue
        ahead = place + _AHEAD * stride
        for left in range(0, pitch, LANES):
            prefetch(ahead + left)
            store(place + left, load(place + left) + load(bumps + left) * load(terms + left))


@step
def _add_prediction(batch: Batch, series: Series, depth: int, column: int) -> None:
    """Add the bumps times P + Σ αᵢbᵢ."""
    cells = series.cells + 6 * depth
    near, count = series.near + depth * series.height, series.near_counts[depth]
    sums = batch.prediction + column * batch.prediction_pitch
    _interpolate_across(series, depth, PREDICTIONS + column)
    for j in range(count):
        series.weights[j] = batch.dual[column * batch.dual_pitch + near[j]]
    _fill_cells(series, cells, count, series.surface, sums)
    _add_to(batch, series, cells, sums, series.surface)


@step
def add_expanded(batch: Batch, series: Series, patch: int, depth: int) -> None:
    """Add the patch at the cells of a tile, from the tile's expansion."""
    cells = series.cells + 6 * depth
    size = _extent(cells, DOWN) * _pitch(cells)
    near, count = series.near + depth * series.height, series.near_counts[depth]
    _stage_cells(batch, series, cells)
    _fill_bumps(batch, series, patch, cells)
    fill_sides(batch, near, count, size // LANES, series.sides, CELL_PITCH)
    _fill_basis(series, depth, DOWN)
    _fill_basis(series, depth, ACROSS)

    deferred = 0
    if batch.wants_variance:
        _explain(batch, series, depth, size)
        deferred = _defer_doubtful(batch, series, depth, size)
        _add_to(batch, series, cells, batch.variance, series.explained)
    if batch.wants_lagrange:
        _add_to(batch, series, cells, batch.lagrange, series.lagrange)
    _add_to(batch, series, cells, batch.bumps, series.ones)
    for column in range(batch.columns):
        _add_prediction(batch, series, depth, column)
    for i in range(deferred):
        enqueue(batch, patch, series.deferred[i])
