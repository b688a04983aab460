"""Walks through the tree: the neighbours of one target, and all samples near a box."""

import numpy as np

from gpukrige.engine.cpu.records import Problem, Work
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.jit import step


@step
def _gap(low: float, high: float) -> float:
    """The distance from 0 to an interval."""
    return max(low, -high, 0.0)


@step
def _box_distance(box: Doubles, x: float, y: float, z: float) -> float:
    dx, dy, dz = _gap(box[0] - x, box[3] - x), _gap(box[1] - y, box[4] - y), _gap(box[2] - z, box[5] - z)
    return dx * dx + dy * dy + dz * dz


@step
def _may_help_a_sector(problem: Problem, reach: Doubles, box: Doubles, x: float, y: float, z: float) -> bool:
    """Whether the part of a box in some sector is within that sector's reach."""
    for sector in range(problem.sectors):
        # The box's extent on each axis, mirrored so that the sector is on the positive side.
        x0, x1 = (box[0] - x, box[3] - x) if sector & 1 else (x - box[3], x - box[0])
        y0, y1 = (box[1] - y, box[4] - y) if sector & 2 else (y - box[4], y - box[1])
        z0, z1 = (box[2] - z, box[5] - z) if sector & 4 else (z - box[5], z - box[2])
        dx, dy, dz = _gap(x0, x1), _gap(y0, y1), _gap(z0, z1)
        inside = x1 >= 0 and (problem.sectors == 2 or y1 >= 0)
        if problem.sectors == 8:
            inside = inside and (z1 >= 0 if problem.octants else x1 > dy if sector & 4 else y1 >= dx)
        if inside and dx * dx + dy * dy + dz * dz <= reach[sector]:
            return True
    return False


@step
def find_nearest(problem: Problem, work: Work, variable: int, x: float, y: float, z: float, fold: int) -> int:
    """Put one target's neighbours in `work.nearest`, and return their number.

    Each sector keeps a sorted list, and `work.sector_reach` is the squared distance that can still enter it.
    """
    size, counts, reach, pending = problem.per_sector, work.sector_counts, work.sector_reach, work.pending
    for sector in range(problem.sectors):
        counts[sector], reach[sector] = 0, problem.reach
    pending[0], depth = variable, 1
    while depth:
        depth -= 1
        link, box = problem.links + 3 * pending[depth], problem.boxes + 6 * pending[depth]
        gap, helps = _box_distance(box, x, y, z), 0
        for sector in range(problem.sectors):
            helps += gap <= reach[sector]
        if not helps or (helps < problem.sectors and not _may_help_a_sector(problem, reach, box, x, y, z)):
            continue
        child = link[2]
        if child >= 0:
            boxes = problem.boxes + 6 * child
            nearer = np.int64(_box_distance(boxes + 6, x, y, z) < _box_distance(boxes, x, y, z))
            pending[depth], pending[depth + 1] = child + 1 - nearer, child + nearer
            depth += 2
            continue
        for i in range(link[0], link[1]):
            dx, dy, dz = (
                problem.points[3 * i] - x,
                problem.points[3 * i + 1] - y,
                problem.points[3 * i + 2] - z,
            )
            squared = dx * dx + dy * dy + dz * dz
            third = dz >= 0 if problem.octants else abs(dx) > abs(dy)
            sector = ((dx >= 0) + 2 * (dy >= 0) + 4 * third) & (problem.sectors - 1)
            sample = problem.ids[i]
            if squared > reach[sector] or (problem.folded and problem.sample_folds[sample] == fold):
                continue
            best, ids, place = work.best + sector * size, work.best_ids + sector * size, counts[sector]
            if place == size:
                place -= 1
                if squared == best[place] and sample > ids[place]:
                    continue
            counts[sector] = place + 1
            while place and (
                best[place - 1] > squared or (best[place - 1] == squared and ids[place - 1] > sample)
            ):
                best[place], ids[place] = best[place - 1], ids[place - 1]
                place -= 1
            best[place], ids[place] = squared, sample
            if counts[sector] == size:
                reach[sector] = best[size - 1]
    return _merge_sectors(problem, work)


@step
def _merge_sectors(problem: Problem, work: Work) -> int:
    """Drop the furthest of all sectors' samples until no more than `most` are left, and list those."""
    size, counts, total = problem.per_sector, work.sector_counts, 0
    for sector in range(problem.sectors):
        total += counts[sector]
    for _ in range(total - problem.most):
        worst, squared, sample = 0, -1.0, 0
        for sector in range(problem.sectors):
            last = sector * size + counts[sector] - 1
            if counts[sector] and (
                work.best[last] > squared or (work.best[last] == squared and work.best_ids[last] > sample)
            ):
                worst, squared, sample = sector, work.best[last], work.best_ids[last]
        counts[worst] -= 1
    total = 0
    for sector in range(problem.sectors):
        for place in range(counts[sector]):
            work.nearest[total] = work.best_ids[sector * size + place]
            total += 1
    return total


@step
def collect(problem: Problem, work: Work, variable: int, reach: float, out: Doubles) -> int:
    """List as candidates the samples within a squared distance of `work.box`; -1 if they are too many."""
    tile, pending, capacity = work.box, work.pending, work.capacity
    pending[0], depth, count = variable, 1, 0
    while depth:
        depth -= 1
        link, box = problem.links + 3 * pending[depth], problem.boxes + 6 * pending[depth]
        squared = 0.0
        for axis in range(3):
            squared += _gap(box[axis] - tile[3 + axis], box[3 + axis] - tile[axis]) ** 2
        if squared > reach:
            continue
        if link[2] >= 0:
            pending[depth], pending[depth + 1] = link[2] + 1, link[2]
            depth += 2
            continue
        if count + link[1] - link[0] > capacity:
            return -1
        for i in range(link[0], link[1]):
            x, y, z = problem.points[3 * i], problem.points[3 * i + 1], problem.points[3 * i + 2]
            out[count], out[capacity + count], out[2 * capacity + count] = x, y, z
            out[3 * capacity + count] = problem.ids[i]
            count += _box_distance(tile, x, y, z) <= reach
    return count
