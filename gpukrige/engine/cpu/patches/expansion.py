"""The kernel for fine grids. It halves tiles until halving pays for none of the patches that meet them.

The tiles are counted from the origin of the coordinates, and each patch settles on its own. So no result
depends on the chunk, the window or the other patches of a group.
"""

import numpy as np

from gpukrige.engine.cpu.patches.cells import add_at_cells
from gpukrige.engine.cpu.patches.group import open_group
from gpukrige.engine.cpu.patches.halving import expand
from gpukrige.engine.cpu.patches.nodes import aspect, highest_bump, measure, stage_nodes
from gpukrige.engine.cpu.patches.records import TALLEST, Batch
from gpukrige.engine.cpu.patches.series import ACROSS, DOWN, LEVEL, SMALLEST, Series
from gpukrige.jit import kernel, step

# These figures choose between ways to the same answer within the tolerance. They come from timing.
HALVING_COST = 6000  # a tile is halved if its cells times its near rows exceed this
SMALL = 512  # cells; such a tile is halved only if it is crowded
CROWDED = 50  # near rows
NARROWEST = 16  # cells along a side
TALL_TILES = 0.75  # Strips run down a tile, so its width is kept under this share of its height.

_ODD = 0.3183098862  # of a cell; it keeps rounding from deciding which tile a cell is in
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
def _enter_half(series: Series, depth: int) -> bool:
    """Make the next half of a tile the tile at the next depth, and say whether the chunk has cells in it."""
    for at in range(6 * depth, 6 * depth + 6):
        series.bounds[at + 6] = series.bounds[at]
        series.cells[at + 6] = series.cells[at]
    dimension = series.cuts[depth]
    for at in range(3 * depth, 3 * depth + 3):
        series.spans[at + 3] = series.spans[at]
    series.spans[3 * depth + 3 + dimension] //= 2
    series.visits[depth + 1] = 0
    series.visits[depth] += 1
    low = series.bounds[6 * depth + 2 * dimension]
    high = series.bounds[6 * depth + 2 * dimension + 1]
    if series.visits[depth] == 1:
        return _set_side(series, depth + 1, dimension, low, (low + high) / 2)
    return _set_side(series, depth + 1, dimension, (low + high) / 2, high)


@step
def _list_meeting(batch: Batch, series: Series, depth: int) -> bool:
    """Keep those of the whole's patches that meet the staged tile, and say whether any has not settled."""
    entry, whole = depth * series.group, (depth - 1) * series.group
    unsettled = False
    for parent in range(whole, whole + series.meeting[depth - 1]):
        if highest_bump(batch, series, series.patches[parent]) > 0:
            series.patches[entry] = series.patches[parent]
            series.origins[entry] = series.origins[parent]
            series.settled[entry] = series.settled[parent]
            unsettled |= not series.settled[entry]
            entry += 1
    series.meeting[depth] = entry - depth * series.group
    return unsettled


@step
def _halving_pays(cells: int, near: int) -> bool:
    return cells * near > HALVING_COST if cells > SMALL else cells > SMALLEST and near > CROWDED


@step
def _is_given_up(batch: Batch, series: Series, depth: int) -> bool:
    """Say whether every cell of a tile is masked, or left to the plain blend already."""
    cells = series.cells + 6 * depth
    for row in range(cells[2 * DOWN], cells[2 * DOWN + 1]):
        bumps = batch.bumps + (cells[2 * LEVEL] * series.sizes[DOWN] + row) * series.sizes[ACROSS]
        for column in range(cells[2 * ACROSS], cells[2 * ACROSS + 1]):
            if not np.isnan(bumps[column]):
                return False
    return True


@step
def _expand_all(batch: Batch, series: Series, depth: int, cells: int) -> bool:
    """Expand the patches that have not settled, and say whether any still has not."""
    measure(batch, series, depth)
    unsettled = False
    for entry in range(depth * series.group, depth * series.group + series.meeting[depth]):
        if series.settled[entry]:
            continue
        expand(batch, series, entry, batch.wants_variance != 0 and _halving_pays(cells, series.height))
        if series.origins[entry] == entry:
            series.settled[entry] = not _halving_pays(cells, series.near_counts[entry])
        unsettled |= not series.settled[entry]
    return unsettled


@step
def _visit(batch: Batch, series: Series, depth: int) -> int:
    """Add a tile's patches to the sums, or return the dimension along which it is to be halved."""
    down, across = series.spans[3 * depth + DOWN], series.spans[3 * depth + ACROSS]
    if _is_given_up(batch, series, depth):
        return _NO_CUT
    stage_nodes(batch, series, depth)
    if _list_meeting(batch, series, depth) and _expand_all(batch, series, depth, down * across):
        is_wide = aspect(batch, series) > TALL_TILES if min(down, across) > NARROWEST else across >= down
        return ACROSS if is_wide else DOWN
    if series.meeting[depth] > 1 and max(down, across) > TALLEST:  # Each half meets fewer.
        return DOWN if down > across else ACROSS
    if series.meeting[depth]:
        add_at_cells(batch, series, depth)
    return _NO_CUT


@step
def _descend(batch: Batch, series: Series) -> None:
    depth = 1
    series.visits[depth] = 0
    while depth:
        if series.visits[depth] == 0:
            series.cuts[depth] = _visit(batch, series, depth)
        if series.cuts[depth] == _NO_CUT or series.visits[depth] == 2:
            depth -= 1
        elif _enter_half(series, depth):
            depth += 1


@step
def _largest_at(series: Series, dimension: int, cell: int) -> int:
    """Return the number, along one dimension, of the largest tile that holds a cell."""
    centre = series.centres[dimension * series.longest + cell]
    return int(np.floor((centre / series.steps[dimension] - _ODD) / series.spans[dimension]))


@step
def _enter_largest(series: Series, dimension: int, number: int) -> bool:
    span, size = series.spans[dimension], series.steps[dimension]
    return _set_side(series, 1, dimension, (number * span + _ODD) * size, ((number + 1) * span + _ODD) * size)


@step
def _add_on_level(batch: Batch, series: Series, level: int) -> None:
    series.cells[6 + 2 * LEVEL] = level
    series.bounds[6 + 2 * LEVEL] = series.bounds[6 + 2 * LEVEL + 1] = series.centres[level]
    # One more tile is tried at each end, in case of rounding.
    last_row, last_column = series.sizes[DOWN] - 1, series.sizes[ACROSS] - 1
    for down in range(_largest_at(series, DOWN, 0) - 1, _largest_at(series, DOWN, last_row) + 2):
        for across in range(_largest_at(series, ACROSS, 0) - 1, _largest_at(series, ACROSS, last_column) + 2):
            if _enter_largest(series, DOWN, down) and _enter_largest(series, ACROSS, across):
                _descend(batch, series)


_open_batch = Batch.opener()
_open_series = Series.opener()


@kernel
def add_on_grid(batch_address: int, series_address: int) -> None:
    batch = _open_batch(batch_address)
    series = _open_series(series_address)
    for first in range(0, batch.patches, series.group):
        open_group(batch, series, first)
        for level in range(series.sizes[LEVEL]):
            _add_on_level(batch, series, level)
