"""From the patches' expansions to the sums at the cells of a tile, in strips that are a vector wide."""

import numpy as np

from gpukrige.engine.cpu.patches.group import dual_of, forget_rows, inverse_of, know_rows
from gpukrige.engine.cpu.patches.halving import surface_of
from gpukrige.engine.cpu.patches.nodes import unit_coordinate
from gpukrige.engine.cpu.patches.records import TALLEST, Batch
from gpukrige.engine.cpu.patches.series import (
    ACROSS,
    BUMPS,
    DOWN,
    LAGRANGE,
    LEVEL,
    NODES,
    PREDICTIONS,
    STRIP,
    VARIANCE,
    Series,
)
from gpukrige.engine.cpu.patches.sides import own_variance
from gpukrige.engine.cpu.samples import EXTERNAL
from gpukrige.engine.cpu.simd.lanes import bits_of, counting, filled, greater, load, prefetch, store, where
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors, as_doubles, as_vectors
from gpukrige.engine.cpu.simd.products import PANEL, REPLACE, Panel, add_product, empty_panel, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

ERROR_LIMIT = 4e-6
"""The most, in standard deviations, by which the estimated error of a variance may move its square root."""

LEAST_VARIANCE = 0.02  # of a cell that may use slack, over the usual one among the patch's samples

_BASIS_PITCH = TALLEST + LANES


@step
def _fill_basis(
    series: Series, depth: int, dimension: int, first: int, count: int, basis: Doubles, pitch: int
) -> None:
    """Evaluate each node's Lagrange polynomial at some cells along one side, as a product of two runs."""
    low, high = series.bounds[6 * depth + 2 * dimension], series.bounds[6 * depth + 2 * dimension + 1]
    centres = series.centres + (dimension * series.longest + first)
    for left in range(0, count, LANES):
        t = where(counting(left) < count, (load(centres + left) - (low + high) / 2) * (2 / (high - low)), 0.0)
        product = filled(1.0)
        for k in range(NODES):
            store(basis + (k * pitch + left), product * series.denominators[k])
            product *= t - series.points[k]
        product = filled(1.0)
        for k in range(NODES - 1, -1, -1):
            entry = basis + (k * pitch + left)
            store(entry, load(entry) * product)
            product *= t - series.points[k]


@step
def _stage_strip(batch: Batch, series: Series, top: int, left: int, height: int, width: int) -> None:
    """`top` counts the rows through all levels. The last row also pads its panel."""
    forget_rows(series)
    for row in range((height + PANEL - 1) // PANEL * PANEL):
        line = top + min(row, height - 1)
        down, place = series.down + 4 * line, batch.staged + row * batch.attributes
        for axis in range(3):
            place[axis] = load(series.across + (axis * series.longest + left)) * down[3] + down[axis]
        for axis in range(3):
            series.units[3 * row + axis] = unit_coordinate(series, axis, place)
        for attribute in range(EXTERNAL, batch.attributes):
            first = (attribute - EXTERNAL) * batch.targets + line * series.sizes[ACROSS] + left
            for lane in range(LANES):
                as_doubles(place + attribute)[lane] = batch.external[first + min(lane, width - 1)]


@step
def _fill_bumps(batch: Batch, series: Series, patch: int, height: int) -> tuple[int, int]:
    """Compute the patch's bumps, and return the start and stop of the panels in which any is above zero."""
    middle, shrink = series.middles + patch * batch.ndim, series.shrinks + patch * batch.ndim
    x, y, z = middle[0], middle[1], middle[batch.ndim - 1]
    x_shrink, y_shrink, z_shrink = shrink[0], shrink[1], shrink[batch.ndim - 1]
    start, stop = height, 0
    for top in range(0, height, PANEL):
        total = filled(0.0)
        for row in range(top, top + PANEL):
            u = (series.units[3 * row] - x) * x_shrink
            v = (series.units[3 * row + 1] - y) * y_shrink
            arches = greater(1.0 - u * u, 0.0) * greater(1.0 - v * v, 0.0)
            if batch.ndim == 3:
                w = (series.units[3 * row + 2] - z) * z_shrink
                arches *= greater(1.0 - w * w, 0.0)
            series.bumps[row] = arches * arches
            total += arches
        if bits_of(total > 0.0):
            start, stop = min(start, top), top + PANEL
    return start, stop


@step
def _interpolate_across(series: Series, entry: int, number: int) -> Doubles:
    """Put one of an expansion's surfaces in `series.line`, and return the basis that takes that down."""
    depth = entry // series.group
    nodes, across = surface_of(series, entry, number), series.across_bases + depth * NODES * LANES
    multiply(REPLACE, series.line, LANES, nodes, NODES, 1, across, LANES, NODES, NODES, LANES)
    return series.down_bases + depth * NODES * _BASIS_PITCH


@step
def _interpolate_down(series: Series, basis: Doubles, top: int) -> Panel:
    return add_product(empty_panel(), basis + top, 1, _BASIS_PITCH, series.line, LANES, NODES)


@step
def _add_rows(panel: Panel, weights: Doubles, strips: Vectors, places: Longs, count: int) -> Panel:
    """Add a panel of each of the listed strips, times its weight."""
    a, b, c, d = panel
    for j in range(count):
        weight, strip = weights[j], strips + places[j] * STRIP
        a += weight * strip[0]
        b += weight * strip[1]
        c += weight * strip[2]
        d += weight * strip[3]
    return a, b, c, d


@step
def _add_linear(
    series: Series, entry: int, column: int, start: int, stop: int, factors: Vectors, totals: Vectors
) -> None:
    """Add some factors times P + Σ αᵢbᵢ."""
    near, count = series.near + entry * series.height, series.near_counts[entry]
    dual = dual_of(series, series.patches[entry], column)
    for j in range(count):
        series.weights[j] = dual[near[j]]
    basis = _interpolate_across(series, entry, column)
    for top in range(start, stop, PANEL):
        panel = _interpolate_down(series, basis, top)
        panel = _add_rows(panel, series.weights, as_vectors(series.known) + top, series.places, count)
        for k in range(PANEL):
            totals[top + k] += factors[top + k] * panel[k]


@step
def _explain(batch: Batch, series: Series, entry: int, start: int, stop: int) -> None:
    """Put V + Σ Qᵢⱼrᵢrⱼ in `series.values`. The lower triangle of Q serves twice."""
    near, count = series.near + entry * series.height, series.near_counts[entry]
    residuals = as_vectors(series.sides)
    for i in range(count):
        row = inverse_of(series, series.patches[entry]) + near[i] * series.pitch
        for j in range(i):
            series.weights[i * count + j] = 2 * row[near[j]]
        series.weights[i * count + i] = row[near[i]]
        basis = _interpolate_across(series, entry, series.linear + 1 + i)
        side = as_vectors(series.known) + series.places[i] * STRIP
        for top in range(start, stop, PANEL):
            panel = _interpolate_down(series, basis, top)
            for k in range(PANEL):
                residuals[i * STRIP + top + k] = side[top + k] + panel[k]
    basis = _interpolate_across(series, entry, series.linear)
    for top in range(start, stop, PANEL):
        explained, panel = series.values + top, _interpolate_down(series, basis, top)
        for k in range(PANEL):
            explained[k] = panel[k]
        for i in range(count):
            panel = _add_rows(
                empty_panel(), series.weights + i * count, residuals + top, batch.every_row, i + 1
            )
            for k in range(PANEL):
                explained[k] += residuals[i * STRIP + top + k] * panel[k]


@step
def _add_variance(batch: Batch, series: Series, entry: int, start: int, stop: int) -> None:
    """Where it is so small that the error could matter, as on a sample, a cell is left to the plain blend."""
    error, place = series.errors[entry], series.patches[entry] % series.group
    least = (error / (2 * ERROR_LIMIT * series.deviation)) ** 2 + 4 * error
    if series.slack:
        least = max(min(least, error / series.slack), LEAST_VARIANCE * series.usual_errors[place] ** 2)
    if not batch.block_nodes:
        least -= batch.model.nugget[0]  # which the engine adds later
    own = own_variance(batch) - series.lifts[place]
    _explain(batch, series, entry, start, stop)
    for row in range(start, stop):
        variance, bump = own - series.values[row], series.bumps[row]
        series.totals[VARIANCE * STRIP + row] += bump * variance
        series.bumps[row] = where((variance < least) & (bump > 0.0), np.nan, bump)


@step
def _add_lagrange(batch: Batch, series: Series, entry: int, count: int, start: int, stop: int) -> None:
    """Add −f·(Qb) over the drift rows."""
    patch, totals = series.patches[entry], series.totals + LAGRANGE * STRIP
    for row in range(start, stop):
        totals[row] -= series.lifts[patch % series.group] * series.bumps[row]
    for drift in range(batch.drifts):
        know_rows(batch, series, patch, batch.every_row + (batch.size + drift), 1, count, STRIP * LANES)
        term = as_vectors(series.known) + series.places[0] * STRIP
        for row in range(start, stop):
            series.values[row] = -series.bumps[row] * term[row]
        know_rows(
            batch,
            series,
            patch,
            series.near + entry * series.height,
            series.near_counts[entry],
            count,
            STRIP * LANES,
        )
        _add_linear(series, entry, batch.columns + drift, start, stop, series.values, totals)


@step
def _add_patch(batch: Batch, series: Series, entry: int, height: int) -> None:
    """Add a patch to the totals of the staged strip. A bump of NaN leaves a cell to the plain blend."""
    patch, count = series.patches[entry], (height + PANEL - 1) // PANEL * PANEL
    start, stop = _fill_bumps(batch, series, patch, height)
    if series.errors[entry] == np.inf:
        for row in range(start, stop):
            series.bumps[row] = where(series.bumps[row] > 0.0, np.nan, 0.0)
    elif start < stop:
        know_rows(
            batch,
            series,
            patch,
            series.near + entry * series.height,
            series.near_counts[entry],
            count,
            STRIP * LANES,
        )
        for column in range(batch.columns):
            totals = series.totals + (PREDICTIONS + column) * STRIP
            _add_linear(series, entry, column, start, stop, series.bumps, totals)
        if batch.wants_variance:
            _add_variance(batch, series, entry, start, stop)
        if batch.wants_lagrange:
            _add_lagrange(batch, series, entry, count, start, stop)
    for row in range(start, stop):
        series.totals[BUMPS * STRIP + row] += series.bumps[row]


@step
def _exchange(series: Series, number: int, sums: Doubles, height: int, width: int, taking: bool) -> None:
    """Copy one row of the totals from some sums, or back. The next strip's sums are fetched meanwhile."""
    totals = series.totals + number * STRIP
    for row in range(height):
        place = sums + row * series.sizes[ACROSS]
        if width < LANES:
            for lane in range(width):
                if taking:
                    as_doubles(totals + row)[lane] = place[lane]
                else:
                    place[lane] = as_doubles(totals + row)[lane]
        elif taking:
            prefetch(place + (2 * LANES - 1))
            totals[row] = load(place)
        else:
            store(place, totals[row])


@step
def _exchange_all(batch: Batch, series: Series, first: int, height: int, width: int, taking: bool) -> None:
    _exchange(series, BUMPS, batch.bumps + first, height, width, taking)
    if batch.wants_variance:
        _exchange(series, VARIANCE, batch.variance + first, height, width, taking)
    if batch.wants_lagrange:
        _exchange(series, LAGRANGE, batch.lagrange + first, height, width, taking)
    for column in range(batch.columns):
        sums = batch.prediction + (column * batch.prediction_pitch + first)
        _exchange(series, PREDICTIONS + column, sums, height, width, taking)


@step
def add_at_cells(batch: Batch, series: Series, depth: int) -> None:
    """Add the patches that meet a tile, in their order, so that no sum depends on the chunk."""
    cells, origins = series.cells + 6 * depth, series.origins + depth * series.group
    depths = 0  # a bit for each at which some patch has its expansion
    for i in range(series.meeting[depth]):
        depths |= 1 << origins[i] // series.group
    for top in range(cells[2 * DOWN], cells[2 * DOWN + 1], TALLEST):
        height = min(TALLEST, cells[2 * DOWN + 1] - top)
        line = cells[2 * LEVEL] * series.sizes[DOWN] + top
        for above in range(1, depth + 1):
            if depths >> above & 1:
                basis = series.down_bases + above * NODES * _BASIS_PITCH
                _fill_basis(series, above, DOWN, top, height, basis, _BASIS_PITCH)
        for left in range(cells[2 * ACROSS], cells[2 * ACROSS + 1], LANES):
            width = min(LANES, cells[2 * ACROSS + 1] - left)
            for above in range(1, depth + 1):
                if depths >> above & 1:
                    _fill_basis(
                        series, above, ACROSS, left, width, series.across_bases + above * NODES * LANES, LANES
                    )
            _stage_strip(batch, series, line, left, height, width)
            _exchange_all(batch, series, line * series.sizes[ACROSS] + left, height, width, True)
            for i in range(series.meeting[depth]):
                _add_patch(batch, series, origins[i], height)
            _exchange_all(batch, series, line * series.sizes[ACROSS] + left, height, width, False)
