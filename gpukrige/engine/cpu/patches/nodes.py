"""The Chebyshev nodes of a tile, and what they say of it: which patches it meets, and what is smooth."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.patches.group import fetch_sample, forget_rows
from gpukrige.engine.cpu.patches.records import Batch
from gpukrige.engine.cpu.patches.series import ACROSS, DOWN, LEVEL, NODES, SERIAL, SURFACE, Series
from gpukrige.engine.cpu.samples import EXTERNAL, TERM_SIZE
from gpukrige.engine.cpu.simd.lanes import (
    Lanes,
    filled,
    greater,
    largest,
    lesser,
    magnitude,
    smallest,
    store,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step
from gpukrige.space.crs import EARTH_RADIUS

MARGIN = 0.8  # half sides, the longer ones, within which of a tile a sample is not even tried
UNRESOLVED = 100  # how far the error of a narrow peak can exceed its last coefficients
KINKED = 20.0  # the same for a range that ends in the tile, which is tried only with slack
SMALL_BESIDE_RANGE = 0.5  # the radius of a tile in which that is tried
BULGE = 0.1  # the share of its size by which a tile may reach beyond its nodes, for each radian of its arc
NODE_VECTORS = SURFACE // LANES
_MIDDLES = (NODES // 2, NODES // 2 * NODES)  # of the top and the left side
_OPPOSITE = (SURFACE - NODES, NODES - 1)  # from those to the middles of the other sides


@step
def _node(batch: Batch, node: int) -> Doubles:
    """Point at the x of a staged node. Its y and z each follow a vector later."""
    return as_doubles(batch.staged + node // LANES * batch.attributes) + node % LANES


@step
def _along(series: Series, bounds: Doubles, dimension: int, node: int) -> float:
    """Return the grid's own coordinate at a node."""
    low, high = bounds[2 * dimension], bounds[2 * dimension + 1]
    return series.signs[dimension] * ((low + high) / 2 + (high - low) / 2 * series.points[node])


@step
def _place_on_plane(batch: Batch, series: Series, bounds: Doubles) -> None:
    down, across, level = series.axes[DOWN], series.axes[ACROSS], series.axes[LEVEL]
    for k in range(NODES):
        series.trigonometry[k] = _along(series, bounds, ACROSS, k) - series.origin[across]
    for i in range(NODES):
        coordinate = _along(series, bounds, DOWN, i) - series.origin[down]
        for k in range(NODES):
            node = _node(batch, i * NODES + k)
            node[down * LANES] = coordinate
            node[across * LANES] = series.trigonometry[k]
    for v in range(NODE_VECTORS):
        batch.staged[v * batch.attributes + level] = filled(
            _along(series, bounds, LEVEL, 0) - series.origin[level]
        )


@step
def _place_on_sphere(batch: Batch, series: Series, bounds: Doubles) -> None:
    for dimension in range(DOWN, ACROSS + 1):
        table = series.trigonometry + series.axes[dimension] * 2 * NODES
        for k in range(NODES):
            angle = _along(series, bounds, dimension, k) * (np.pi / 180)
            table[k] = np.cos(angle)
            table[NODES + k] = np.sin(angle)
    for node in range(SURFACE):
        lon, lat = node % NODES, node // NODES
        ring = EARTH_RADIUS * series.trigonometry[2 * NODES + lat]
        x = ring * series.trigonometry[lon] - series.origin[X]
        y = ring * series.trigonometry[NODES + lon] - series.origin[Y]
        z = EARTH_RADIUS * series.trigonometry[3 * NODES + lat] - series.origin[Z]
        for axis in range(3):
            turn = series.rotation + 3 * axis
            _node(batch, node)[axis * LANES] = turn[X] * x + turn[Y] * y + turn[Z] * z


@step
def unit_coordinate(series: Series, axis: int, place: Vectors) -> Lanes:
    row = series.mapping + 3 * axis
    return row[X] * place[X] + row[Y] * place[Y] + row[Z] * place[Z] + series.shift[axis]


@step
def _bulge(series: Series, depth: int) -> float:
    degrees = (
        series.spans[3 * depth + DOWN] * series.steps[DOWN]
        + series.spans[3 * depth + ACROSS] * series.steps[ACROSS]
    )
    return BULGE * min(degrees * (np.pi / 180), 1.0) * series.spherical


@step
def stage_nodes(batch: Batch, series: Series, depth: int) -> None:
    """Stage the nodes of a tile, and find its extent in unit coordinates."""
    forget_rows(series)
    if series.spherical:
        _place_on_sphere(batch, series, series.bounds + 6 * depth)
    else:
        _place_on_plane(batch, series, series.bounds + 6 * depth)
    for axis in range(batch.ndim):
        low, high = filled(np.inf), filled(-np.inf)
        for v in range(NODE_VECTORS):
            unit = unit_coordinate(series, axis, batch.staged + v * batch.attributes)
            low, high = lesser(low, unit), greater(high, unit)
        first, last = smallest(low), largest(high)
        bulge = _bulge(series, depth) * (last - first)
        series.extent[axis], series.extent[3 + axis] = first - bulge, last + bulge


@step
def highest_bump(batch: Batch, series: Series, patch: int) -> float:
    """Return the most that a patch's bump can be in the staged tile."""
    bump = 1.0
    for axis in range(batch.ndim):
        at = patch * batch.ndim + axis
        gap = max(series.extent[axis] - series.middles[at], series.middles[at] - series.extent[3 + axis], 0.0)
        bump *= max(1 - (gap * series.shrinks[at]) ** 2, 0.0) ** 2
    return bump


@step
def _stretch(metric: Doubles, dx: float, dy: float, dz: float, out: Doubles) -> float:
    """Put a lag in the metric of a structure, and return its squared length there."""
    for row in range(3):
        out[row] = metric[3 * row] * dx + metric[3 * row + 1] * dy + metric[3 * row + 2] * dz
    return _dot(out, out)


@step
def _dot(first: Doubles, second: Doubles) -> float:
    return first[X] * second[X] + first[Y] * second[Y] + first[Z] * second[Z]


@step
def _find_centre(batch: Batch, series: Series) -> None:
    for axis in range(3):
        low, high = filled(np.inf), filled(-np.inf)
        for v in range(NODE_VECTORS):
            place = batch.staged[v * batch.attributes + axis]
            low, high = lesser(low, place), greater(high, place)
        series.centre[axis] = (smallest(low) + largest(high)) / 2
        series.widths[axis] = largest(high) - smallest(low)


@step
def _radius(batch: Batch, series: Series, depth: int, metric: Doubles) -> float:
    """Return how far the staged tile and its blocks reach from its centre."""
    most = filled(0.0)
    for v in range(NODE_VECTORS):
        place = batch.staged + v * batch.attributes
        dx, dy, dz = place[X] - series.centre[X], place[Y] - series.centre[Y], place[Z] - series.centre[Z]
        squared = filled(0.0)
        for row in range(0, 9, 3):
            along = metric[row] * dx + metric[row + 1] * dy + metric[row + 2] * dz
            squared += along * along
        most = greater(most, squared)
    halo = 0.0
    for node in range(batch.block_nodes):
        offset = batch.nodes + node * batch.ndim
        rise = offset[Z] if batch.ndim == 3 else 0.0
        halo = max(halo, _stretch(metric, offset[X], offset[Y], rise, series.lag))
    return np.sqrt(largest(most)) * (1 + _bulge(series, depth)) + np.sqrt(halo)


@step
def _half_side(batch: Batch, metric: Doubles, which: int, out: Doubles) -> float:
    """As `_stretch`, for half of the way down the staged tile, or across it."""
    first, last = _node(batch, _MIDDLES[which]), _node(batch, _MIDDLES[which] + _OPPOSITE[which])
    dx, dy, dz = last[X] - first[X], last[Y * LANES] - first[Y * LANES], last[Z * LANES] - first[Z * LANES]
    return _stretch(metric, dx / 2, dy / 2, dz / 2, out)


@step
def measure(batch: Batch, series: Series, depth: int) -> None:
    """Measure the staged tile as each structure sees it."""
    _find_centre(batch, series)
    for s in range(batch.model.structures):
        metric, halves = batch.model.metrics + 9 * s, series.halves + 6 * s
        down, across = _half_side(batch, metric, 0, halves), _half_side(batch, metric, 1, halves + 3)
        product = _dot(halves, halves + 3)
        series.radii[s] = _radius(batch, series, depth, metric)
        beyond_corners = max(series.radii[s] - np.sqrt(down + across + 2 * abs(product)), 0.0)
        series.margins[s] = MARGIN * np.sqrt(max(down, across)) + beyond_corners


@step
def aspect(batch: Batch, series: Series) -> float:
    """Return the staged tile's width over its height, in the space in which the patches are about square."""
    down = _half_side(batch, series.mapping, 0, series.lag)
    return np.sqrt(_half_side(batch, series.mapping, 1, series.lag) / down)


@step
def _judge(batch: Batch, series: Series, patch: int, row: int) -> float:
    if row >= batch.size:
        term = batch.terms + TERM_SIZE * (row - batch.size)
        return np.inf if max(term[1], term[2]) >= EXTERNAL else 1.0
    own, lag = fetch_sample(batch, patch, row), series.lag
    dx, dy, dz = own[X] - series.centre[X], own[Y] - series.centre[Y], own[Z] - series.centre[Z]
    if batch.model.structures == 0:  # The nugget is a feature too.
        return np.inf if dx * dx + dy * dy + dz * dz < _dot(series.widths, series.widths) else 1.0
    kink = 1.0
    for s in range(batch.model.structures):
        squared = _stretch(batch.model.metrics + 9 * s, dx, dy, dz, lag)
        # The gap to the tile, along the lag, is this over the length of the lag.
        gap = squared - abs(_dot(lag, series.halves + 6 * s)) - abs(_dot(lag, series.halves + 6 * s + 3))
        if gap * abs(gap) <= series.margins[s] ** 2 * squared:
            return np.inf
        radius = series.radii[s]
        if series.compact[s] and max(1 - radius, 0.0) ** 2 < squared < (1 + radius) ** 2:
            if not series.slack or radius > SMALL_BESIDE_RANGE:
                return np.inf
            kink = KINKED
    return kink


@step
def kink_of(batch: Batch, series: Series, patch: int, row: int) -> float:
    """Return how far the error of interpolating a row over the staged tile can exceed its estimate.

    That has no limit if a feature could lie between the nodes: a sample in or beside the tile, a range that
    ends in it, or an external drift.
    """
    number = series.numbers[patch * series.height + row]
    if series.judged[number] != series.state[SERIAL]:
        series.judged[number] = series.state[SERIAL]
        series.kinks[number] = _judge(batch, series, patch, row)
    return series.kinks[number]


@step
def estimate_errors(series: Series, surfaces: Doubles, count: int, estimates: Doubles) -> None:
    """Estimate the error of interpolating each surface.

    It follows from the last two Chebyshev coefficients of each edge. Where those are not small beside the
    edge's own relief, the series has not begun to converge, and the error is many times larger.
    """
    for first in range(0, count, LANES):
        # Every lane takes one surface. The spare lanes keep what they held, and are not looked at.
        for lane in range(min(LANES, count - first)):
            surface = surfaces + (first + lane) * SURFACE
            out = as_doubles(series.edges) + lane
            for k in range(NODES):
                out[k * LANES] = surface[k]
                out[(NODES + k) * LANES] = surface[SURFACE - NODES + k]
                out[(2 * NODES + k) * LANES] = surface[k * NODES]
                out[(3 * NODES + k) * LANES] = surface[k * NODES + NODES - 1]
        worst = filled(0.0)
        for edge in range(4):
            nodes = series.edges + edge * NODES
            before = last = relief = filled(0.0)
            for k in range(NODES):
                before += series.tails[k] * nodes[k]
                last += series.tails[NODES + k] * nodes[k]
                relief = greater(relief, magnitude(nodes[k] - nodes[0]))
            tail = magnitude(before) / 2 + magnitude(last)
            share = where(NODES * tail < relief, NODES * tail / relief, 1.0)
            worst = greater(worst, tail * (1 + UNRESOLVED * share))
        store(estimates + first, worst)
