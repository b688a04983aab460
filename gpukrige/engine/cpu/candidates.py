"""Which samples can be neighbours of a tile of targets.

A sample is sure if it is a neighbour of every place in the tile's box, and open if it may be one of some.
Each half of a tile starts from the whole's lists and sharpens them, so the tree is seldom walked.

For a target at δ from the box's centre c, the squared distance to sample s is |s − c|² − 2(s − m)·δ plus
terms that are the same for all samples, for any m. With m at the middle of the candidates, that bounds
each sample's rank tightly, even for a tile far outside the data.
"""

import numpy as np

from gpukrige.engine.cpu.lanes import (
    count_of,
    counting,
    filled,
    greater,
    largest,
    lesser,
    load,
    magnitude,
    smallest,
    store,
    total,
    where,
)
from gpukrige.engine.cpu.memory import Doubles
from gpukrige.engine.cpu.records import STAGE, Problem, Work
from gpukrige.engine.cpu.traced import LANES
from gpukrige.engine.cpu.walk import collect, find_nearest
from gpukrige.jit import step

ROUNDING = 1e-12  # the margin on every bound
BISECTIONS = 9


@step
def measure_box(work: Work, start: int, stop: int) -> None:
    for axis in range(3):
        places = work.staged + axis * STAGE
        low = high = filled(places[start])
        for first in range(start, stop, LANES):
            some = where(counting(first) < stop, load(places + first), places[start])
            low, high = lesser(low, some), greater(high, some)
        work.box[axis], work.box[3 + axis] = smallest(low), largest(high)


@step
def seed_candidates(problem: Problem, work: Work, depth: int) -> bool:
    """List the candidates of a tile from the tree; False if there are too many."""
    box, variables = work.box, problem.model.variables
    x, y, z = (box[0] + box[3]) / 2, (box[1] + box[4]) / 2, (box[2] + box[5]) / 2
    half = np.sqrt((box[3] - x) ** 2 + (box[4] - y) ** 2 + (box[5] - z) ** 2)
    for variable in range(variables):
        # No place in the box has its last neighbour further off than the centre's, plus the half diagonal.
        find_nearest(problem, work, variable, x, y, z, 0)
        last = np.sqrt(work.sector_reach[0])
        if (last + 2 * half) ** 2 * problem.most > last * last * work.capacity:
            return False
        reach = min((last + half) ** 2, problem.reach) * (1 + ROUNDING)
        level = depth * variables + variable
        count = collect(problem, work, variable, reach, work.candidates + 4 * work.capacity * level)
        if count < 0:
            return False
        work.open_counts[level], work.sure_counts[level] = count, 0
    return True


@step
def _bracket(values: Doubles, count: int, rank: int, low: float, high: float) -> tuple[float, float]:
    """Narrow (low, high], which holds the value of this rank, counting from 1."""
    for _ in range(BISECTIONS):
        middle, below = (low + high) / 2, 0
        for first in range(0, count, LANES):
            below += count_of(load(values + first) <= middle)
        low, high = (middle, high) if below < rank else (low, middle)
    return low, high


@step
def sharpen(problem: Problem, work: Work, variable: int, source: int, depth: int) -> int:
    """Make the lists at `depth` for `work.box` from those at `source`, and return how many stay open."""
    capacity, box = work.capacity, work.box
    before, level = source * problem.model.variables + variable, depth * problem.model.variables + variable
    old, new = work.candidates + 4 * capacity * before, work.candidates + 4 * capacity * level
    count, sure = work.open_counts[before], work.sure_counts[before]
    wanted = problem.most - sure
    count = count if wanted else 0
    lower, upper, spare = work.bounds, work.bounds + capacity, work.bounds + 2 * capacity

    for first in range(0, count, LANES):
        for bound in (lower, upper, spare):
            store(bound + first, filled(0.0))
    for axis in range(3):
        centre, half = (box[axis] + box[3 + axis]) / 2, (box[3 + axis] - box[axis]) / 2
        half += ROUNDING * (half + abs(centre) / 1000)
        places, middle = old + axis * capacity, filled(0.0)
        for first in range(0, count, LANES):
            middle += where(counting(first) < count, load(places + first), 0.0)
        mean = total(middle) / max(count, 1)
        for first in range(0, count, LANES):
            lag = magnitude(load(places + first) - centre)
            slack = 2 * half * magnitude(load(places + first) - mean) + ROUNDING * (lag * lag + half * half)
            nearest = greater(lag - half, 0.0)
            # A sample that is beyond the radius of the whole box is out; `spare` tells that later.
            store(lower + first, load(lower + first) + (lag * lag - slack))
            store(upper + first, load(upper + first) + (lag * lag + slack))
            store(spare + first, load(spare + first) + nearest * nearest)

    low, high = filled(np.inf), filled(-np.inf)
    possible = 0
    for first in range(0, count, LANES):
        real = (counting(first) < count) & (load(spare + first) * (1 - ROUNDING) <= problem.reach)
        least, most = where(real, load(lower + first), np.inf), where(real, load(upper + first), np.inf)
        store(lower + first, least)
        store(upper + first, most)
        low, high = lesser(low, least), greater(high, where(real, most, -np.inf))
        possible += count_of(real)
    certain = cutoff = largest(high)
    if possible > wanted:
        floor = smallest(low) - (cutoff - smallest(low)) * ROUNDING - abs(smallest(low)) * ROUNDING - 1e-300
        cutoff = _bracket(upper, count, wanted, floor, cutoff)[1]
        certain = _bracket(lower, count, wanted + 1, floor, cutoff)[0]

    kept, ids = 0, work.sure + variable * (problem.most + 1)
    for i in range(count):
        x, y, z, sample = old[i], old[capacity + i], old[2 * capacity + i], old[3 * capacity + i]
        dx, dy, dz = max(x - box[0], box[3] - x), max(y - box[1], box[4] - y), max(z - box[2], box[5] - z)
        is_sure = (upper[i] <= certain) & (dx * dx + dy * dy + dz * dz <= problem.reach)
        ids[sure] = np.int64(sample)
        new[kept], new[capacity + kept], new[2 * capacity + kept], new[3 * capacity + kept] = x, y, z, sample
        sure += is_sure
        kept += (lower[i] <= cutoff) & (not is_sure)
    work.open_counts[level], work.sure_counts[level] = kept if sure < problem.most else 0, sure
    return work.open_counts[level]
