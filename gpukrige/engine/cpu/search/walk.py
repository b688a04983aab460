"""Walks through the tree: for the neighbours of one target, and for all samples near a box."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.records import ID, Problem, Workspace
from gpukrige.engine.cpu.search.sectors import meets_sector, sector_of
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.search.tree import BOX_SIZE, CHILD, LINK_SIZE, NO_CHILD, START, STOP, UPPER
from gpukrige.jit import step

_CLOSED = -1.0  # the reach of a sector that is not searched

TOO_MANY = -1
"""What `collect` returns if the candidates do not fit in their list."""


@step
def _gap(low: float, high: float) -> float:
    """Return the distance from 0 to an interval."""
    return max(low, -high, 0.0)


@step
def _box_distance(box: Doubles, x: float, y: float, z: float) -> float:
    """Return the squared distance from a place to a box."""
    dx = _gap(box[X] - x, box[UPPER + X] - x)
    dy = _gap(box[Y] - y, box[UPPER + Y] - y)
    dz = _gap(box[Z] - z, box[UPPER + Z] - z)
    return dx * dx + dy * dy + dz * dz


@step
def _may_help(problem: Problem, work: Workspace, box: Doubles) -> bool:
    """Say whether a box reaches into some sector, within the distance that can still enter that sector."""
    spot = work.spot
    gap = _box_distance(box, spot[X], spot[Y], spot[Z])
    in_reach = 0
    for sector in range(problem.sectors):
        in_reach += gap <= work.sector_reach[sector]
    if in_reach == problem.sectors:
        return True
    for sector in range(problem.sectors):
        if gap <= work.sector_reach[sector] and meets_sector(problem, sector, box, spot):
            return True
    return False


@step
def _is_further(squared: float, sample: int, other_squared: float, other_sample: int) -> bool:
    """Say whether a sample ranks after another. A tie in distance is broken by the index."""
    return squared > other_squared or (squared == other_squared and sample > other_sample)


@step
def _scan_leaf(
    problem: Problem, work: Workspace, start: int, stop: int, x: float, y: float, z: float, fold: int
) -> None:
    """Insert each point of a leaf into the sorted list of its sector, if it is near enough."""
    size = problem.per_sector
    counts = work.sector_counts
    reach = work.sector_reach
    for i in range(start, stop):
        point = problem.points + 3 * i
        dx = point[X] - x
        dy = point[Y] - y
        dz = point[Z] - z
        squared = dx * dx + dy * dy + dz * dz
        sector = sector_of(problem, dx, dy, dz)
        if squared > reach[sector]:
            continue
        sample = problem.ids[i]
        if problem.folded and problem.sample_folds[sample] == fold:
            continue

        best = work.best + sector * size
        ids = work.best_ids + sector * size
        place = counts[sector]
        if place == size:
            place -= 1
            if squared == best[place] and sample > ids[place]:
                continue
        counts[sector] = place + 1
        while place and _is_further(best[place - 1], ids[place - 1], squared, sample):
            best[place] = best[place - 1]
            ids[place] = ids[place - 1]
            place -= 1
        best[place] = squared
        ids[place] = sample
        if counts[sector] == size:
            reach[sector] = best[size - 1]


@step
def _walk(problem: Problem, work: Workspace, variable: int, x: float, y: float, z: float, fold: int) -> None:
    """Fill each sector's sorted list. `work.sector_reach` is the squared distance that can still enter it."""
    spot = work.spot
    spot[X] = spot[UPPER + X] = x
    spot[Y] = spot[UPPER + Y] = y
    spot[Z] = spot[UPPER + Z] = z
    for sector in range(problem.sectors):
        work.sector_counts[sector] = 0
    pending = work.pending
    pending[0] = variable
    waiting = 1
    while waiting:
        waiting -= 1
        node = pending[waiting]
        if not _may_help(problem, work, problem.boxes + BOX_SIZE * node):
            continue

        link = problem.links + LINK_SIZE * node
        child = link[CHILD]
        if child == NO_CHILD:
            _scan_leaf(problem, work, link[START], link[STOP], x, y, z, fold)
            continue
        # The nearer child goes on top, so that the reach shrinks early.
        boxes = problem.boxes + BOX_SIZE * child
        nearer = np.int64(_box_distance(boxes + BOX_SIZE, x, y, z) < _box_distance(boxes, x, y, z))
        pending[waiting] = child + 1 - nearer
        pending[waiting + 1] = child + nearer
        waiting += 2


@step
def find_nearest(
    problem: Problem, work: Workspace, variable: int, x: float, y: float, z: float, fold: int
) -> int:
    """Put one target's neighbours in `work.nearest`, and return their number."""
    for sector in range(problem.sectors):
        work.sector_reach[sector] = problem.reach
    _walk(problem, work, variable, x, y, z, fold)
    return _merge_sectors(problem, work)


@step
def last_distance(
    problem: Problem, work: Workspace, variable: int, sector: int, x: float, y: float, z: float
) -> float:
    """Return the distance of the last neighbour in one sector, or the radius if the sector is not full."""
    for other in range(problem.sectors):
        work.sector_reach[other] = problem.reach if other == sector else _CLOSED
    _walk(problem, work, variable, x, y, z, 0)
    return np.sqrt(work.sector_reach[sector])


@step
def _drop_furthest(problem: Problem, work: Workspace) -> None:
    """Drop the one sample that ranks last among those of all sectors."""
    counts = work.sector_counts
    worst = 0
    squared = -1.0
    sample = 0
    for sector in range(problem.sectors):
        last = sector * problem.per_sector + counts[sector] - 1
        if counts[sector] and _is_further(work.best[last], work.best_ids[last], squared, sample):
            worst = sector
            squared = work.best[last]
            sample = work.best_ids[last]
    counts[worst] -= 1


@step
def _merge_sectors(problem: Problem, work: Workspace) -> int:
    """Drop the furthest of all sectors' samples until no more than `most` are left, and list those."""
    counts = work.sector_counts
    total = 0
    for sector in range(problem.sectors):
        total += counts[sector]
    for _ in range(total - problem.most):
        _drop_furthest(problem, work)

    listed = 0
    for sector in range(problem.sectors):
        ids = work.best_ids + sector * problem.per_sector
        for place in range(counts[sector]):
            work.nearest[listed] = ids[place]
            listed += 1
    return listed


@step
def collect(problem: Problem, work: Workspace, variable: int, sector: int, reach: float, out: Doubles) -> int:
    """List at least the samples in a sector of `work.box` within a squared distance.

    Return their number, or TOO_MANY.
    """
    tile = work.box
    capacity = work.capacity
    pending = work.pending
    pending[0] = variable
    waiting = 1
    count = 0
    while waiting:
        waiting -= 1
        node = pending[waiting]
        box = problem.boxes + BOX_SIZE * node
        squared = 0.0
        for axis in range(3):
            squared += _gap(box[axis] - tile[UPPER + axis], box[UPPER + axis] - tile[axis]) ** 2
        if squared > reach or not meets_sector(problem, sector, box, tile):
            continue

        link = problem.links + LINK_SIZE * node
        child = link[CHILD]
        if child != NO_CHILD:
            pending[waiting] = child + 1
            pending[waiting + 1] = child
            waiting += 2
            continue
        if count + link[STOP] - link[START] > capacity:
            return TOO_MANY
        for i in range(link[START], link[STOP]):
            point = problem.points + 3 * i
            x, y, z = point[X], point[Y], point[Z]
            out[X * capacity + count] = x
            out[Y * capacity + count] = y
            out[Z * capacity + count] = z
            out[ID * capacity + count] = problem.ids[i]
            # To save a branch, a point is always written, and the next overwrites it if it is too far.
            count += _box_distance(tile, x, y, z) <= reach
    return count
