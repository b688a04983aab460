"""From a patch's expansion over a tile to that over one of its halves."""

import numpy as np

from gpukrige.engine.cpu.patches.group import dual_of, inverse_of, know_rows
from gpukrige.engine.cpu.patches.nodes import NODE_VECTORS, estimate_errors, highest_bump, kink_of
from gpukrige.engine.cpu.patches.records import Batch
from gpukrige.engine.cpu.patches.schur import complement
from gpukrige.engine.cpu.patches.series import DOWN, FILLED, NODES, SURFACE, Series
from gpukrige.engine.cpu.simd.lanes import filled, load, store
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.cpu.simd.products import ADD, PANEL, add_product, empty_panel, multiply
from gpukrige.engine.cpu.simd.strips import strip_product
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

MOST_STAYING = 0.5  # the share of near rows above which a first expansion costs more than it saves
LEAST_BUMPS = 0.3  # about the least sum of all patches' bumps at a place
LEAST_SHARE = 0.02  # with which a patch is taken to weigh in a tile, if there is slack

_multiply_surfaces = strip_product(NODES)


@step
def surface_of(series: Series, entry: int, number: int) -> Doubles:
    return series.surfaces + (entry * series.surface_room + number * SURFACE)


@step
def _list_staying(batch: Batch, series: Series, entry: int, parent: int) -> int:
    """List the rows that must stay near, and return their number. The others go to `series.tried`."""
    rows, out = series.near + parent * series.height, series.near + entry * series.height
    patch, near = series.patches[entry], 0
    for i in range(series.near_counts[parent]):
        # Each row is written to both lists, and only one of them grows, which spares a branch.
        out[near] = series.tried[i - near] = rows[i]
        near += kink_of(batch, series, patch, rows[i]) == np.inf
    return near


@step
def _list_smooth(batch: Batch, series: Series, entry: int, near: int, tried: int, share: float) -> int:
    """Go on with the list: the tried rows that stay near, and then those that are absorbed.

    Returns the number of the latter, whose homes among the known rows are left in `series.absorbed`.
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
        series.absorbed[count] = home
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
    is_first = height == series.height  # Nothing is absorbed yet.
    with_an_h = series.near_counts[entry] if is_first else height
    count = first + with_an_h if batch.wants_variance else series.linear
    if is_first:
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
            _multiply_surfaces(out + top, left + top, right)


@step
def _absorb_square(series: Series, entry: int, near: int, count: int, left: int, is_first: bool) -> None:
    """Add W·r over the absorbed rows to H, and rᵀSr to V, at the vector of nodes whose b is in `sides`."""
    sides, pitch = series.sides, series.pitch
    explained = surface_of(series, entry, series.linear) + left
    kept = explained + SURFACE
    for j in range(0 if is_first else count):
        store(sides + j * LANES, load(sides + j * LANES) + load(kept + (near + j) * SURFACE))
    total = filled(0.0)
    for top in range(0, count, PANEL):
        triangle = series.upper + ((near + top) * pitch + near)
        panel = add_product(empty_panel(), triangle, pitch, 1, sides, LANES, min(top + PANEL, count))
        for k in range(min(PANEL, count - top)):
            total += panel[k] * load(sides + (top + k) * LANES)
    store(explained, load(explained) + 2 * total)
    whole = (near + PANEL - 1) // PANEL * PANEL  # It spills into the H that are spent.
    multiply(ADD, kept, SURFACE, series.scaled + near, pitch, 1, sides, LANES, whole, count, LANES)


@step
def _absorb(batch: Batch, series: Series, entry: int, near: int, count: int, is_first: bool) -> bool:
    """Absorb the last `count` of an entry's rows, a vector of nodes at a time; False if that fails."""
    patch, rows = series.patches[entry], series.near + entry * series.height
    if batch.wants_variance and not complement(series, inverse_of(series, patch), rows, near, count):
        return False
    for column in range(series.linear):
        dual = dual_of(series, patch, column)
        for j in range(count):
            series.weights[column * count + j] = dual[rows[near + j]]
    for left in range(0, SURFACE, LANES):
        for j in range(count):
            store(series.sides + j * LANES, load(series.known + (series.absorbed[j] * SURFACE + left)))
        surfaces = surface_of(series, entry, 0) + left
        multiply(
            ADD, surfaces, SURFACE, series.weights, count, 1, series.sides, LANES, series.linear, count, LANES
        )
        if batch.wants_variance:
            _absorb_square(series, entry, near, count, left, is_first)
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
    absorbed = _absorb(batch, series, entry, near, count, height == series.height)
    if batch.wants_variance and not (absorbed and _is_resolved(series, entry, near, share)):
        # V is a square, and can be rougher than its rows. They wait for the halves.
        series.near_counts[entry] = height
        _inherit(batch, series, entry, parent)
