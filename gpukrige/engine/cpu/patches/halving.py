"""From a tile's expansion to that of one of its halves."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.patches.records import GAUGE_SIZE, ROWS, SAMPLES, Batch
from gpukrige.engine.cpu.patches.series import (
    ACROSS,
    DOWN,
    EXPLAINED,
    LEVEL,
    NODES,
    PREDICTIONS,
    SURFACE,
    Series,
)
from gpukrige.engine.cpu.patches.sides import fill_sides, offset_along
from gpukrige.engine.cpu.samples import EXTERNAL, TERM_SIZE
from gpukrige.engine.cpu.simd.lanes import (
    filled,
    greater,
    largest,
    lesser,
    load,
    magnitude,
    smallest,
    store,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, as_doubles
from gpukrige.engine.cpu.simd.products import ADD, PANEL, multiply
from gpukrige.engine.cpu.simd.strips import WIDEST_STRIP, strip_product
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step
from gpukrige.space.crs import EARTH_RADIUS

TOLERANCE = 2e-6
"""A row is absorbed if its last Chebyshev coefficients move a result by fewer standard deviations."""

MARGIN = 1.15  # radii of a tile within which a sample is not even tried
MOST_STAYING = 0.4  # the share of near rows above which a first expansion costs more than it saves
UNRESOLVED = 100  # how far the error of a narrow peak can exceed its last coefficients
BULGE = 0.1  # the share of its size by which a tile on the sphere may reach beyond its nodes
KINKED = 20  # the same for a range that ends in the tile, which is tried only with slack
SMALL_BESIDE_RANGE = 0.5  # the radius of a tile in which that is tried
LEAST_BUMPS = 0.3  # about the least sum of all patches' bumps at a place
LEAST_SHARE = 0.02  # with which a patch is taken to weigh in a tile
FLATTEST = 0.01  # the area of a tile over its squared diagonal, to a zonal structure
_VECTORS = SURFACE // LANES
_MIDDLE = NODES // 2 * (NODES + 1)  # a node next to the centre

_multiply_surfaces = strip_product(NODES, NODES, adding=False)
_add_to_surfaces = strip_product(WIDEST_STRIP, SURFACE, adding=True)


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
    for v in range(_VECTORS):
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
def stage_nodes(batch: Batch, series: Series, patch: int, depth: int) -> bool:
    """Stage the nodes of a tile, and say whether the patch's bump can be above zero anywhere in it."""
    if series.spherical:
        _place_on_sphere(batch, series, series.bounds + 6 * depth)
    else:
        _place_on_plane(batch, series, series.bounds + 6 * depth)
    bump = 1.0
    for axis in range(batch.ndim):
        gauge = batch.gauges + (patch * batch.ndim + axis) * GAUGE_SIZE
        low, high = filled(np.inf), filled(-np.inf)
        for v in range(_VECTORS):
            offset = offset_along(gauge, batch.staged + v * batch.attributes)
            low, high = lesser(low, offset), greater(high, offset)
        first, last = smallest(low), largest(high)
        reach = 1 + BULGE * (last - first) * series.spherical
        if first >= reach or last <= -reach:
            return False
        nearest = max(max(first, -last) - (reach - 1), 0.0)
        bump *= (1 - nearest * nearest) ** 2
    series.share[0] = min(max(bump / LEAST_BUMPS, LEAST_SHARE), 1.0) if series.slack else 1.0
    return True


@step
def _squared_length(metric: Doubles, dx: float, dy: float, dz: float) -> float:
    """Return the squared length of a lag in the metric of a structure."""
    squared = 0.0
    for row in range(0, 9, 3):
        squared += (metric[row] * dx + metric[row + 1] * dy + metric[row + 2] * dz) ** 2
    return squared


@step
def _measure(batch: Batch, series: Series) -> None:
    """Find the box around the staged nodes, and how far they and their blocks reach from its centre."""
    corners = series.corners
    for axis in range(3):
        low, high = filled(np.inf), filled(-np.inf)
        for v in range(_VECTORS):
            place = batch.staged[v * batch.attributes + axis]
            low, high = lesser(low, place), greater(high, place)
        corners[axis] = smallest(low)
        corners[3 + axis] = largest(high)
    for s in range(batch.model.structures):
        metric = batch.model.metrics + 9 * s
        most = filled(0.0)
        for v in range(_VECTORS):
            place = batch.staged + v * batch.attributes
            dx = place[X] - (corners[X] + corners[3 + X]) / 2
            dy = place[Y] - (corners[Y] + corners[3 + Y]) / 2
            dz = place[Z] - (corners[Z] + corners[3 + Z]) / 2
            squared = filled(0.0)
            for row in range(0, 9, 3):
                along = metric[row] * dx + metric[row + 1] * dy + metric[row + 2] * dz
                squared += along * along
            most = greater(most, squared)
        halo = 0.0
        for node in range(batch.block_nodes):
            offset = batch.nodes + node * batch.ndim
            rise = offset[Z] if batch.ndim == 3 else 0.0
            halo = max(halo, _squared_length(metric, offset[X], offset[Y], rise))
        series.radii[s] = np.sqrt(largest(most)) * (1 + BULGE * series.spherical) + np.sqrt(halo)


@step
def _must_stay(batch: Batch, series: Series, row: int) -> bool:
    """Say whether a row has a feature in the tile that could lie between its nodes, or must stay anyway.

    Those are a sample in or beside the tile, a range that ends in it, and an external drift. The Lagrange
    term needs every row of the drift.
    """
    series.kinks[row] = 1.0
    if row >= batch.state[SAMPLES]:
        term = batch.terms + TERM_SIZE * (row - batch.state[SAMPLES])
        return batch.wants_lagrange != 0 or max(term[1], term[2]) >= EXTERNAL
    own, corners = batch.own + row * batch.attributes, series.corners
    dx = own[X] - (corners[X] + corners[3 + X]) / 2
    dy = own[Y] - (corners[Y] + corners[3 + Y]) / 2
    dz = own[Z] - (corners[Z] + corners[3 + Z]) / 2
    if batch.model.structures == 0:  # The nugget is a feature too.
        size = max(corners[3 + X] - corners[X], corners[3 + Y] - corners[Y], corners[3 + Z] - corners[Z])
        return dx * dx + dy * dy + dz * dz < size * size
    stays = False
    for s in range(batch.model.structures):
        squared = _squared_length(batch.model.metrics + 9 * s, dx, dy, dz)
        radius = series.radii[s]
        stays |= squared < (MARGIN * radius) ** 2
        if series.compact[s] and max(1 - radius, 0.0) ** 2 < squared < (1 + radius) ** 2:
            stays |= not series.slack or radius > SMALL_BESIDE_RANGE
            series.kinks[row] = KINKED
    return stays


@step
def _estimate_errors(series: Series, surfaces: Doubles, count: int) -> None:
    """Estimate the error of interpolating each surface, into `series.estimates`.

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
        store(series.estimates + first, worst)


@step
def _list_staying(batch: Batch, series: Series, rows: Longs, height: int, out: Longs) -> int:
    """List the rows that must stay near, and return their number. The others go to `series.tried`."""
    near = 0
    for i in range(height):
        series.slots[rows[i]] = i
        # Each row is written to both lists, and only one of them grows, which spares a branch.
        out[near] = series.tried[i - near] = rows[i]
        near += _must_stay(batch, series, rows[i])
    return near


@step
def _list_smooth(batch: Batch, series: Series, near: int, tried: int, out: Longs) -> int:
    """Go on with the list: the tried rows that stay near, and then those that are absorbed.

    Returns the number of the latter, whose values at the nodes are left in `series.sides`.
    """
    fill_sides(batch, series.tried, tried, _VECTORS, series.sides, SURFACE)
    _estimate_errors(series, series.sides, tried)
    count = 0
    for j in range(tried):
        row = series.tried[j]
        side = series.sides + j * SURFACE
        if series.estimates[j] * series.leverage[row] * series.kinks[row] * series.share[0] > 1:
            out[near] = row
            near += 1
            continue
        for left in range(0, SURFACE if count < j else 0, LANES):
            store(series.sides + (count * SURFACE + left), load(side + left))
        series.tried[count] = row
        count += 1
    for j in range(count):
        out[near + j] = series.tried[j]
    return count


@step
def _inherit(batch: Batch, series: Series, depth: int, height: int) -> None:
    """Interpolate the whole tile's surfaces to this half, in the order of its own rows."""
    surfaces = series.surfaces + depth * series.surface_room
    first = PREDICTIONS + batch.columns
    start, stop = (EXPLAINED, first + height) if batch.wants_variance else (PREDICTIONS, first)
    if depth == 0 or series.near_counts[depth - 1] == batch.state[ROWS]:  # Nothing is absorbed yet.
        for at in range(start * SURFACE, stop * SURFACE, LANES):
            store(surfaces + at, filled(0.0))
        return
    cut = series.cuts[depth - 1]
    halving = series.halving + (2 * (cut - DOWN) + series.visits[depth - 1] - 1) * SURFACE
    whole = series.surfaces + (depth - 1) * series.surface_room
    for number in range(start, stop):
        slot = (
            number
            if number < first
            else first + series.slots[series.near[depth * series.height + number - first]]
        )
        source, out = whole + slot * SURFACE, surfaces + number * SURFACE
        left, right = (halving, source) if cut == DOWN else (source, halving)
        for top in range(0, SURFACE, PANEL * NODES):
            _multiply_surfaces(out + top, left + top, NODES, right, NODES)


@step
def _absorb(batch: Batch, series: Series, depth: int, height: int, count: int) -> None:
    """Absorb the last `count` of the tile's rows, whose values b are in `series.sides`.

    P gains α·b, and the G of each near row gains Qb. V gains 2·b·(G + Qb/2) over the absorbed rows, where
    the lower triangle of Q with half its diagonal stands for Q/2.
    """
    rows = series.near + depth * series.height
    near = height - count
    absorbed = rows + near
    explained = series.surfaces + (depth * series.surface_room + EXPLAINED * SURFACE)
    surfaces = series.surfaces + (depth * series.surface_room + PREDICTIONS * SURFACE)
    weights, sides = series.weights, series.sides
    for column in range(batch.columns):
        for j in range(count):
            weights[column * count + j] = batch.dual[column * batch.dual_pitch + absorbed[j]]
    if not batch.wants_variance:
        multiply(ADD, surfaces, SURFACE, weights, count, 1, sides, SURFACE, batch.columns, count, SURFACE)
        return

    for i in range(height):
        row = series.inverse + rows[i] * series.pitch
        out = weights + (batch.columns + i) * count
        used = count if i < near else i - near + 1
        for j in range(used):
            out[j] = row[absorbed[j]]
        for j in range(used, count):
            out[j] = 0.0
        if i >= near:
            out[used - 1] /= 2
    kept = batch.columns + near
    # One strip of nodes at a time, so that b stays in the first cache. The last panel may spill.
    for left in range(0, SURFACE, WIDEST_STRIP):
        for top in range(0, kept + count, PANEL):
            used = count if top < kept else min(top + PANEL - kept, count)
            _add_to_surfaces(
                surfaces + (top * SURFACE + left), weights + top * count, count, sides + left, used
            )
    gradients = surfaces + kept * SURFACE
    for left in range(0, SURFACE, LANES):
        total = filled(0.0)
        for at in range(left, count * SURFACE, SURFACE):
            total += load(sides + at) * load(gradients + at)
        store(explained + left, load(explained + left) + 2 * total)


@step
def _variance_error(batch: Batch, series: Series, depth: int, near: int) -> float:
    """Estimate the error of interpolating the variance, with the near rows held at their central values."""
    explained = series.surfaces + (depth * series.surface_room + EXPLAINED * SURFACE)
    gradients = series.surfaces + (depth * series.surface_room + (PREDICTIONS + batch.columns) * SURFACE)
    central = batch.staged + _MIDDLE // LANES * batch.attributes
    for attribute in range(batch.attributes):
        batch.staged[attribute] = central[attribute] if attribute < EXTERNAL else filled(batch.own[attribute])
    fill_sides(batch, series.near + depth * series.height, near, 1, series.sides, LANES)
    for left in range(0, SURFACE, LANES):
        total = load(explained + left)
        for i in range(near):
            total += 2 * series.sides[i * LANES + _MIDDLE % LANES] * load(gradients + (i * SURFACE + left))
        store(series.surface + left, total)
    _estimate_errors(series, series.surface, 1)
    return series.estimates[0]


@step
def measure_lengths(batch: Batch, series: Series) -> None:
    """Measure the staged tile down and across, as the structures see it.

    Each structure's metric is scaled to keep areas, so halving the longer side leaves the fewest rows near.
    """
    middle, top, left = _node(batch, _MIDDLE), _node(batch, NODES // 2), _node(batch, NODES // 2 * NODES)
    dx, dy, dz = top[X] - middle[X], top[Y * LANES] - middle[Y * LANES], top[Z * LANES] - middle[Z * LANES]
    ax, ay, az = left[X] - middle[X], left[Y * LANES] - middle[Y * LANES], left[Z * LANES] - middle[Z * LANES]
    # A model without structures has only these, which beside any structure's are nothing.
    down, across = dx * dx + dy * dy + dz * dz, ax * ax + ay * ay + az * az
    down, across = 1e-6 * down / (down + across), 1e-6 * across / (down + across)
    for s in range(batch.model.structures):
        metric = batch.model.metrics + 9 * s
        first, second = _squared_length(metric, dx, dy, dz), _squared_length(metric, ax, ay, az)
        product = (_squared_length(metric, dx + ax, dy + ay, dz + az) - first - second) / 2
        area = max(np.sqrt(max(first * second - product * product, 0.0)), FLATTEST * (first + second))
        if area > 0:
            down += first / area
            across += second / area
    series.lengths[DOWN], series.lengths[ACROSS] = np.sqrt(down), np.sqrt(across)


@step
def expand(batch: Batch, series: Series, depth: int, may_wait: bool) -> None:
    """Make the expansion of the tile whose nodes are staged, from that of the whole.

    With `may_wait`, the first rows are absorbed only once most can be. Until then, halves inherit nothing.
    """
    rows, height = batch.every_row, batch.state[ROWS]
    if depth:
        rows, height = series.near + (depth - 1) * series.height, series.near_counts[depth - 1]
    own = series.near + depth * series.height
    _measure(batch, series)
    staying = _list_staying(batch, series, rows, height, own)
    if may_wait and height == batch.state[ROWS] and staying > MOST_STAYING * height:
        for i in range(height):
            own[i] = rows[i]
        series.near_counts[depth] = height
        return
    count = _list_smooth(batch, series, staying, height - staying, own)
    near = height - count
    series.near_counts[depth] = near
    _inherit(batch, series, depth, height)
    if not count:
        return
    _absorb(batch, series, depth, height, count)
    if not batch.wants_variance:
        return
    error = series.share[0] * _variance_error(batch, series, depth, near)
    if error <= series.allowed_error[0]:
        series.errors[depth] = max(series.errors[depth], error)
        return
    # V is a square, and under a smooth model it can be far rougher than its rows. They wait for the halves.
    series.near_counts[depth] = height
    _inherit(batch, series, depth, height)
