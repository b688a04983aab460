"""The kernel for fine grids. It halves each patch's span into tiles until halving no longer pays.

The tiles follow the patch and the size of the cells. They do not depend on the chunk or the window, so
neither does any result.
"""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE
from gpukrige.engine.cpu.patches.cells import add_expanded, add_plainly, fits
from gpukrige.engine.cpu.patches.factor import SOLVED
from gpukrige.engine.cpu.patches.halving import MOST_STAYING, TOLERANCE, expand, measure_lengths, stage_nodes
from gpukrige.engine.cpu.patches.plain import flush, takes_part
from gpukrige.engine.cpu.patches.records import ROWS, SAMPLES, STAGED, Batch
from gpukrige.engine.cpu.patches.series import ACROSS, DOWN, LEVEL, MAX_DEPTH, WIDEST, Series, invert
from gpukrige.engine.cpu.patches.sides import own_variance
from gpukrige.engine.cpu.simd.lanes import largest
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import kernel, step

USUAL_DUAL = 3.0  # standard deviations, under the model, that a dual weight is taken to have at least
ALLOWED_ERROR = 3e-6  # in a variance, over the model's deviation times the least standard error at a sample
ROUNDING = 1e-15  # of bᵀQb, as a share of its largest term
MOST_ROUNDING = 1e-7  # as a share of the model's variance; a stiffer patch is left to the plain blend

# With slack: the shares of it that one row and the variance of a tile may use.
ROW_SLACK = 0.2
VARIANCE_SLACK = 0.4

# These figures choose between ways to the same answer within the tolerance. They come from timing.
FEWEST_CELLS = 2000  # of a span that repays an expansion
FEWEST_ON_SPHERE = 12_000  # where a span is far larger than the share of it that its box cuts
HALVING_COST = 6000  # a tile is halved if its cells times its near rows exceed this
SMALLEST_HALVED = 300  # cells
NARROWEST_HALVED = 16  # cells along the side that is cut
MOST_NEAR = 0.6  # the share of a patch's rows beyond which the plain blend is cheaper
WIDE_TILES = 1.5  # rows of cells are contiguous in memory, so tiles are kept about this much wider than high

_NO_CUT = -1


@step
def _cell_at(series: Series, dimension: int, coordinate: float) -> int:
    """Return the first cell along a dimension that is not below a coordinate."""
    centres = series.centres + dimension * series.longest
    start, stop = 0, series.sizes[dimension]
    while start < stop:
        middle = (start + stop) // 2
        if centres[middle] < coordinate:
            start = middle + 1
        else:
            stop = middle
    return start


@step
def _set_side(series: Series, depth: int, dimension: int, low: float, high: float) -> bool:
    """Set a tile's bounds along one dimension, and say whether the chunk has cells between them."""
    at = 6 * depth + 2 * dimension
    series.bounds[at] = low
    series.bounds[at + 1] = high
    series.cells[at] = _cell_at(series, dimension, low)
    series.cells[at + 1] = _cell_at(series, dimension, high)
    return series.cells[at] < series.cells[at + 1]


@step
def _cells_along(series: Series, bounds: Doubles, dimension: int) -> float:
    """Return the cells that an endless grid would have along a side."""
    return (bounds[2 * dimension + 1] - bounds[2 * dimension]) / series.steps[dimension]


@step
def _choose_cut(series: Series, depth: int, near: float) -> int:
    """Return the dimension along which a tile with so many near rows is best halved, if any."""
    down = _cells_along(series, series.bounds + 6 * depth, DOWN)
    across = _cells_along(series, series.bounds + 6 * depth, ACROSS)
    cells = down * across
    if cells * near > HALVING_COST and cells > SMALLEST_HALVED:
        cut = ACROSS if series.lengths[ACROSS] > WIDE_TILES * series.lengths[DOWN] else DOWN
        if (across if cut == ACROSS else down) < NARROWEST_HALVED:
            return DOWN if down > across else ACROSS
        return cut
    if max(down, across) > WIDEST or (down + 2) * (across + 2 + LANES) > STAGED:
        return DOWN if down > across else ACROSS
    return _NO_CUT


@step
def _enter_half(series: Series, depth: int) -> bool:
    """Make the next half of a tile the tile at the next depth, and say whether the chunk has cells in it."""
    for at in range(6 * depth, 6 * depth + 6):
        series.bounds[at + 6] = series.bounds[at]
        series.cells[at + 6] = series.cells[at]
    series.errors[depth + 1] = series.errors[depth]
    series.visits[depth + 1] = 0
    series.visits[depth] += 1
    dimension = series.cuts[depth]
    low = series.bounds[6 * depth + 2 * dimension]
    high = series.bounds[6 * depth + 2 * dimension + 1]
    if series.visits[depth] == 1:
        return _set_side(series, depth + 1, dimension, low, (low + high) / 2)
    return _set_side(series, depth + 1, dimension, (low + high) / 2, high)


@step
def _visit(batch: Batch, series: Series, patch: int, depth: int) -> bool:
    """Expand a tile, and either add it to the sums or say that it is to be halved."""
    if not stage_nodes(batch, series, patch, depth):
        return False
    measure_lengths(batch, series)
    deepest = depth + 1 == MAX_DEPTH
    may_wait = not deepest and _choose_cut(series, depth, MOST_STAYING * batch.state[ROWS]) != _NO_CUT
    expand(batch, series, depth, may_wait)
    series.cuts[depth] = _choose_cut(series, depth, float(series.near_counts[depth]))
    if series.cuts[depth] != _NO_CUT and not deepest:
        return True
    if fits(series, depth) and series.near_counts[depth] <= MOST_NEAR * batch.state[ROWS]:
        add_expanded(batch, series, patch, depth)
    else:
        add_plainly(batch, series, patch, depth)
    return False


@step
def _add_by_tiles(batch: Batch, series: Series, patch: int) -> None:
    depth = 0
    series.visits[0] = 0
    while depth >= 0:
        visits = series.visits[depth]
        if visits == 2 or (visits == 0 and not _visit(batch, series, patch, depth)):
            depth -= 1
        elif _enter_half(series, depth):
            depth += 1


@step
def _weigh_rows(batch: Batch, series: Series) -> float:
    """Set each row's leverage and the allowed error, and return the error that rounding gives the variance.

    A dual weight has the variance Qⱼⱼ under the model. That bounds the row's effect on the standard error
    too, and makes the tiles much the same whatever the values are. Slack is a share of the error with which
    the patch's samples predict each other.
    """
    stiffness = total = 0.0
    count = 0
    for j in range(batch.state[SAMPLES]):
        if batch.own[j * batch.attributes + VARIABLE] == 0:
            diagonal = abs(series.inverse[j * series.pitch + j])
            stiffness = max(stiffness, diagonal)
            total += diagonal
            count += 1
    usual = np.sqrt(count / total)
    series.usual_error[0] = usual
    allowed = ROW_SLACK * series.slack * usual
    for j in range(batch.state[ROWS]):
        dual = USUAL_DUAL * np.sqrt(abs(series.inverse[j * series.pitch + j]))
        leverage = dual / series.deviation
        for column in range(batch.columns):
            own = abs(batch.dual[column * batch.dual_pitch + j])
            dual, leverage = max(dual, own), max(leverage, own * series.spreads[column])
        series.leverage[j] = leverage / max(TOLERANCE, allowed * leverage / dual)
    exact = ALLOWED_ERROR * series.deviation / np.sqrt(stiffness)
    series.allowed_error[0] = max(exact, VARIANCE_SLACK * series.slack * usual * usual)
    return ROUNDING * stiffness * largest(own_variance(batch)) ** 2


@step
def _add_patch(batch: Batch, series: Series, patch: int) -> None:
    spans = series.spans + 6 * patch * series.turns
    cells = _cells_along(series, spans, DOWN) * _cells_along(series, spans, ACROSS)
    fewest = FEWEST_ON_SPHERE if series.spherical else FEWEST_CELLS
    expanding = batch.status[patch] == SOLVED and cells >= fewest
    rounding = 0.0
    if expanding:
        invert(batch, series)
        rounding = _weigh_rows(batch, series)
        expanding = rounding <= MOST_ROUNDING * series.deviation**2
    for turn in range(series.turns):
        span = spans + 6 * turn
        met = True
        for dimension in range(3):
            met &= _set_side(series, 0, dimension, span[2 * dimension], span[2 * dimension + 1])
        if not met:
            continue
        for level in range(series.cells[2 * LEVEL], series.cells[2 * LEVEL + 1]):
            series.cells[2 * LEVEL] = level
            series.bounds[2 * LEVEL] = series.bounds[2 * LEVEL + 1] = series.centres[level]
            series.errors[0] = rounding
            if expanding:
                _add_by_tiles(batch, series, patch)
            else:
                add_plainly(batch, series, patch, 0)
    flush(batch, patch)


_open_batch = Batch.opener()
_open_series = Series.opener()


@kernel
def add_on_grid(batch_address: int, series_address: int) -> None:
    batch = _open_batch(batch_address)
    series = _open_series(series_address)
    for patch in range(batch.patches):
        if takes_part(batch, patch):
            _add_patch(batch, series, patch)
