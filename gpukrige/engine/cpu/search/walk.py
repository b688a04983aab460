"""Walks through the tree: for the neighbours of one target, and for all samples near a box."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.records import ID, Problem, Work
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.search.tree import BOX_SIZE, CHILD, LINK_SIZE, NO_CHILD, START, STOP, UPPER
from gpukrige.jit import step

TOO_MANY = -1
"""What `collect` returns if the candidates do not fit in their list."""

EAST, NORTH, THIRD = 1, 2, 4
"""The bits of a sector's number. The third is set for dz ≥ 0 with octants, and else for |dx| > |dy|."""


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
def _extent(box: Doubles, axis: int, place: float, forwards: int) -> tuple[float, float]:
    """Return the interval of a box along an axis, as seen from a place, and mirrored unless `forwards`."""
    if forwards:
        return box[axis] - place, box[UPPER + axis] - place
    return place - box[UPPER + axis], place - box[axis]


@step
def _may_help_a_sector(problem: Problem, reach: Doubles, box: Doubles, x: float, y: float, z: float) -> bool:
    """Say whether a box reaches into some sector, within the distance that can still enter that sector."""
    for sector in range(problem.sectors):
        x_low, x_high = _extent(box, X, x, sector & EAST)
        y_low, y_high = _extent(box, Y, y, sector & NORTH)
        z_low, z_high = _extent(box, Z, z, sector & THIRD)
        dx = _gap(x_low, x_high)
        dy = _gap(y_low, y_high)
        dz = _gap(z_low, z_high)
        inside = x_high >= 0 and (problem.sectors == 2 or y_high >= 0)
        if inside and problem.sectors == 8:
            if problem.octants:
                inside = z_high >= 0
            elif sector & THIRD:
                inside = x_high > dy
            else:
                inside = y_high >= dx
        if inside and dx * dx + dy * dy + dz * dz <= reach[sector]:
            return True
    return False


@step
def _is_further(squared: float, sample: int, other_squared: float, other_sample: int) -> bool:
    """Say whether a sample ranks after another. A tie in distance is broken by the index."""
    return squared > other_squared or (squared == other_squared and sample > other_sample)


@step
def _scan_leaf(
    problem: Problem, work: Work, start: int, stop: int, x: float, y: float, z: float, fold: int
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
        third = dz >= 0 if problem.octants else abs(dx) > abs(dy)
        sector = (EAST * (dx >= 0) + NORTH * (dy >= 0) + THIRD * third) & (problem.sectors - 1)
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
def find_nearest(problem: Problem, work: Work, variable: int, x: float, y: float, z: float, fold: int) -> int:
    """Put one target's neighbours in `work.nearest`, and return their number.

    Each sector keeps a sorted list, and `work.sector_reach` is the squared distance that can still enter it.
    """
    reach = work.sector_reach
    for sector in range(problem.sectors):
        work.sector_counts[sector] = 0
        reach[sector] = problem.reach
    pending = work.pending
    pending[0] = variable
    waiting = 1
    while waiting:
        waiting -= 1
        node = pending[waiting]
        box = problem.boxes + BOX_SIZE * node
        gap = _box_distance(box, x, y, z)
        in_reach = 0
        for sector in range(problem.sectors):
            in_reach += gap <= reach[sector]
        if not in_reach:
            continue
        if in_reach < problem.sectors and not _may_help_a_sector(problem, reach, box, x, y, z):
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
    return _merge_sectors(problem, work)


@step
def _drop_furthest(problem: Problem, work: Work) -> None:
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
def _merge_sectors(problem: Problem, work: Work) -> int:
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
def collect(problem: Problem, work: Work, variable: int, reach: float, out: Doubles) -> int:
    """List the samples within a squared distance of `work.box`, and return their number or TOO_MANY."""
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
        if squared > reach:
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
