"""From a patch's expansion over a tile to that over one of its halves."""

import numpy as np

from gpukrige.engine.cpu.patches.group import dual_of, inverse_of, know_rows
from gpukrige.engine.cpu.patches.nodes import NODE_VECTORS, estimate_errors, highest_bump, kink_of
from gpukrige.engine.cpu.patches.records import Batch
from gpukrige.engine.cpu.patches.series import DOWN, FILLED, NODES, SURFACE, Series
from gpukrige.engine.cpu.simd.lanes import filled, load, store
from gpukrige.engine.cpu.simd.memory import Doubles, Longs
from gpukrige.engine.cpu.simd.products import ADD, PANEL, SUBTRACT, multiply
from gpukrige.engine.cpu.simd.strips import WIDEST_STRIP, strip_product
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

MOST_STAYING = 0.5  # the share of near rows above which a first expansion costs more than it saves
LEAST_BUMPS = 0.3  # about the least sum of all patches' bumps at a place
LEAST_SHARE = 0.02  # with which a patch is taken to weigh in a tile, if there is slack
LEAST_PIVOT = 1e-8  # over its entry of Q; below it, the absorbed samples do not determine the drift

_multiply_surfaces = strip_product(NODES, NODES, adding=False)
_add_to_surfaces = strip_product(WIDEST_STRIP, SURFACE, adding=True)


@step
def surface_of(series: Series, entry: int, number: int) -> Doubles:
    return series.surfaces + (entry * series.surface_room + number * SURFACE)


@step
def _list_staying(batch: Batch, series: Series, entry: int, parent: int) -> int:
    """List the rows that must stay near, and return their number. The others go to `series.tried`."""
    rows, out = series.near + parent * series.height, series.near + entry * series.height
    near = 0
    for i in range(series.near_counts[parent]):
        # Each row is written to both lists, and only one of them grows, which spares a branch.
        out[near] = series.tried[i - near] = rows[i]
        near += kink_of(batch, series, series.patches[entry], rows[i]) == np.inf
    return near


@step
def _list_smooth(batch: Batch, series: Series, entry: int, near: int, tried: int, share: float) -> int:
    """Go on with the list: the tried rows that stay near, and then those that are absorbed.

    Returns the number of the latter, whose values at the nodes are left in `series.sides`.
    """
    patch, out = series.patches[entry], series.near + entry * series.height
    first = series.state[FILLED]
    know_rows(batch, series, patch, series.tried, tried, NODE_VECTORS, SURFACE)
    estimate_errors(
        series, series.known + first * SURFACE, series.state[FILLED] - first, series.estimates + first
    )
    leverages = series.leverages + patch % series.group * series.pitch
    count = 0
    for j in range(tried):
        row, home = series.tried[j], series.places[j]
        if series.estimates[home] * kink_of(batch, series, patch, row) * leverages[row] * share > 1:
            out[near] = row
            near += 1
            continue
        for left in range(0, SURFACE, LANES):
            store(series.sides + (count * SURFACE + left), load(series.known + (home * SURFACE + left)))
        series.tried[count] = row
        count += 1
    for j in range(count):
        out[near + j] = series.tried[j]
    return count


@step
def _inherit(batch: Batch, series: Series, entry: int, parent: int) -> None:
    """Interpolate the whole tile's surfaces to this half, in the order of its own rows."""
    height, depth = series.near_counts[parent], entry // series.group
    first = series.linear + 1
    count = first + height if batch.wants_variance else series.linear
    if height == series.height:  # Nothing is absorbed yet.
        for at in range(0, count * SURFACE, LANES):
            store(surface_of(series, entry, 0) + at, filled(0.0))
        return
    for i in range(height):
        series.places[series.near[parent * series.height + i]] = first + i
    rows = series.near + entry * series.height
    cut = series.cuts[depth - 1]
    halving = series.halving + (2 * (cut - DOWN) + series.visits[depth - 1] - 1) * SURFACE
    for number in range(count):
        source = surface_of(series, parent, number if number < first else series.places[rows[number - first]])
        out = surface_of(series, entry, number)
        left, right = (halving, source) if cut == DOWN else (source, halving)
        for top in range(0, SURFACE, PANEL * NODES):
            _multiply_surfaces(out + top, left + top, NODES, right, NODES)


@step
def _eliminate(series: Series, inverse: Doubles, rows: Longs, near: int, height: int) -> bool:
    """Eliminate the near rows of Q from each other, into `upper` and `scaled`; False at a failed pivot."""
    upper, scaled, pitch = series.upper, series.scaled, series.pitch
    for top in range(0, near, PANEL):
        stop, left = min(top + PANEL, near), top // LANES * LANES
        for i in range(top, stop):
            source = inverse + rows[i] * pitch
            for j in range(left, height):
                upper[i * pitch + j] = source[rows[j]]
            store(upper + (i * pitch + height), filled(0.0))
        panel = upper + (top * pitch + left)
        multiply(
            SUBTRACT,
            panel,
            pitch,
            scaled + top,
            1,
            pitch,
            upper + left,
            pitch,
            stop - top,
            top,
            height - left,
        )
        for i in range(top, stop):
            row = upper + i * pitch
            for j in range(left, height, LANES):
                entries = load(row + j)
                for k in range(top, i):
                    entries -= scaled[k * pitch + i] * load(upper + (k * pitch + j))
                store(row + j, entries)
            if not row[i] / inverse[rows[i] * (pitch + 1)] > LEAST_PIVOT:
                return False
            scale = 1 / row[i]
            for j in range(left, height, LANES):
                store(scaled + (i * pitch + j), scale * load(row + j))
    return True


@step
def _complement(series: Series, inverse: Doubles, absorbed: Longs, near: int, count: int) -> None:
    """Below the eliminated rows, put the lower triangle of their Schur complement, with half its diagonal."""
    pitch = series.pitch
    for top in range(0, count, PANEL):
        stop = min(top + PANEL, count)
        for i in range(top, stop):
            source, out = inverse + absorbed[i] * pitch, series.upper + ((near + i) * pitch + near)
            for j in range(i + 1):
                out[j] = source[absorbed[j]]
            store(out + (i + 1), filled(0.0))
        panel, factors = series.upper + ((near + top) * pitch + near), series.scaled + (near + top)
        multiply(
            SUBTRACT, panel, pitch, factors, 1, pitch, series.upper + near, pitch, stop - top, near, stop
        )
        for i in range(top, stop):
            diagonal = panel + ((i - top) * pitch + i)
            diagonal[0] /= 2
            store(diagonal + 1, filled(0.0))


@step
def _substitute_back(series: Series, near: int, count: int) -> None:
    """Turn the absorbed columns of `scaled` into W = Qₙₙ⁻¹Qₙₐ."""
    scaled, pitch = series.scaled, series.pitch
    for top in range((near - 1) // PANEL * PANEL, -1, -PANEL):
        stop = min(top + PANEL, near)
        panel, below = scaled + top * pitch, scaled + (stop * pitch + near)
        multiply(
            SUBTRACT,
            panel + near,
            pitch,
            panel + stop,
            pitch,
            1,
            below,
            pitch,
            stop - top,
            near - stop,
            count,
        )
        for i in range(stop - 2, top - 1, -1):
            for j in range(near, near + count, LANES):
                entries = load(scaled + (i * pitch + j))
                for k in range(i + 1, stop):
                    entries -= scaled[i * pitch + k] * load(scaled + (k * pitch + j))
                store(scaled + (i * pitch + j), entries)


@step
def _absorb_linear(series: Series, entry: int, near: int, count: int) -> None:
    """Add α·b over the absorbed rows to each P."""
    absorbed = series.near + (entry * series.height + near)
    for column in range(series.linear):
        dual = dual_of(series, series.patches[entry], column)
        for j in range(count):
            series.weights[column * count + j] = dual[absorbed[j]]
    surfaces = surface_of(series, entry, 0)
    multiply(
        ADD, surfaces, SURFACE, series.weights, count, 1, series.sides, SURFACE, series.linear, count, SURFACE
    )


@step
def _absorb_square(series: Series, entry: int, near: int, count: int) -> bool:
    """Add W·r over the absorbed rows to H, and rᵀSr to V, where S is the Schur complement; False if none."""
    rows, inverse = series.near + entry * series.height, inverse_of(series, series.patches[entry])
    if not _eliminate(series, inverse, rows, near, near + count):
        return False
    _complement(series, inverse, rows + near, near, count)
    _substitute_back(series, near, count)

    explained, sides, pitch = surface_of(series, entry, series.linear), series.sides, series.pitch
    kept = explained + SURFACE
    spent = kept + near * SURFACE
    for at in range(0, count * SURFACE, LANES):
        store(sides + at, load(sides + at) + load(spent + at))
        store(spent + at, filled(0.0))
    # One strip of nodes at a time, so that r stays in the first cache. The last panels spill.
    for left in range(0, SURFACE, WIDEST_STRIP):
        for top in range(0, count, PANEL):
            triangle = series.upper + ((near + top) * pitch + near)
            _add_to_surfaces(
                spent + (top * SURFACE + left), triangle, pitch, sides + left, min(top + PANEL, count)
            )
    for left in range(0, SURFACE, LANES):
        total = filled(0.0)
        for at in range(left, count * SURFACE, SURFACE):
            total += load(sides + at) * load(spent + at)
        store(explained + left, load(explained + left) + 2 * total)
    for left in range(0, SURFACE, WIDEST_STRIP):
        for top in range(0, near, PANEL):
            weights = series.scaled + (top * pitch + near)
            _add_to_surfaces(kept + (top * SURFACE + left), weights, pitch, sides + left, count)
    return True


@step
def _is_resolved(series: Series, entry: int, near: int, share: float) -> bool:
    """Say whether V is smooth enough, and if so note the error of the variance.

    An error in H moves the variance by twice as much, times a kriging weight.
    """
    estimate_errors(series, surface_of(series, entry, series.linear), 1 + near, series.roughness)
    if not share * series.roughness[0] <= series.allowed_errors[series.patches[entry] % series.group]:
        return False
    worst = 0.0
    for i in range(near):
        worst = max(worst, series.roughness[1 + i])
    series.errors[entry] = max(series.errors[entry], share * (series.roughness[0] + 2 * worst))
    return True


@step
def expand(batch: Batch, series: Series, entry: int, may_wait: bool) -> None:
    """Make a patch's expansion over the tile whose nodes are staged, from that over the whole.

    With `may_wait`, the first rows are absorbed only once most can be. Until then, halves inherit nothing.
    """
    parent = series.origins[entry]
    height = series.near_counts[parent]
    staying = _list_staying(batch, series, entry, parent)
    if may_wait and height == series.height and staying > MOST_STAYING * height:
        return
    share = 1.0
    if series.slack:
        share = min(max(highest_bump(batch, series, series.patches[entry]) / LEAST_BUMPS, LEAST_SHARE), 1.0)
    count = _list_smooth(batch, series, entry, staying, height - staying, share)
    near = height - count
    series.origins[entry] = entry
    series.errors[entry] = series.errors[parent]
    series.near_counts[entry] = near
    _inherit(batch, series, entry, parent)
    if not count:
        return
    _absorb_linear(series, entry, near, count)
    if not batch.wants_variance:
        return
    if not (_absorb_square(series, entry, near, count) and _is_resolved(series, entry, near, share)):
        # V is a square, and can be rougher than its rows. They wait for the halves.
        series.near_counts[entry] = height
        _inherit(batch, series, entry, parent)
