"""Which samples can be neighbours of a tile of targets.

A sample is sure if it is a neighbour of every place in the tile's box, and open if it may be one of some.
Each half of a tile starts from the whole's lists and sharpens them, so the tree is seldom walked.

For a target at δ from the box's centre c, the squared distance to sample s is |s − c|² − 2(s − m)·δ plus
terms that are the same for all samples, for any m. With m at the middle of the candidates, that bounds
each sample's rank tightly, even for a tile far outside the data.
"""

import numpy as np

from gpukrige.engine.cpu.records import STAGE, Problem, Work
from gpukrige.engine.cpu.search.walk import collect, find_nearest
from gpukrige.engine.cpu.simd.lanes import (
    bits_of,
    count_of,
    counting,
    filled,
    greater,
    largest,
    lesser,
    load,
    lowest_bit,
    magnitude,
    smallest,
    store,
    total,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.cpu.simd.traced import LANES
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
def _bound(problem: Problem, work: Work, listed: Doubles, count: int) -> tuple[int, float, float]:
    """Bound each candidate's rank key in `work.bounds`: below, above, and above if it is within the radius
    of the whole box. Return how many can be within the radius at all, and the range of their bounds."""
    capacity, box, terms = work.capacity, work.box, work.terms
    for axis in range(3):
        centre, half, middle = (box[axis] + box[3 + axis]) / 2, (box[3 + axis] - box[axis]) / 2, filled(0.0)
        for first in range(0, count, LANES):
            middle += where(counting(first) < count, load(listed + (axis * capacity + first)), 0.0)
        terms[axis], terms[3 + axis] = centre, half + ROUNDING * (half + abs(centre) / 1000)
        terms[6 + axis] = total(middle) / max(count, 1)

    low, high, possible = filled(np.inf), filled(-np.inf), 0
    for first in range(0, count, LANES):
        key = slack = nearest = furthest = filled(0.0)
        for axis in range(problem.ndim):
            place, half = load(listed + (axis * capacity + first)), terms[3 + axis]
            lag = magnitude(place - terms[axis])
            gap = greater(lag - half, 0.0)
            key, slack = key + lag * lag, slack + (2 * half) * magnitude(place - terms[6 + axis])
            nearest, furthest = nearest + gap * gap, furthest + (lag + half) * (lag + half)
        slack += ROUNDING * furthest
        real = (counting(first) < count) & (nearest * (1 - ROUNDING) <= problem.reach)
        lower, upper = where(real, key - slack, np.inf), where(real, key + slack, np.inf)
        store(work.bounds + first, lower)
        store(work.bounds + (capacity + first), upper)
        store(
            work.bounds + (2 * capacity + first),
            where(furthest * (1 + ROUNDING) <= problem.reach, upper, np.inf),
        )
        low, high = lesser(low, lower), greater(high, where(real, upper, -np.inf))
        possible += count_of(real)
    return possible, smallest(low), largest(high)


@step
def sharpen(problem: Problem, work: Work, variable: int, source: int, depth: int) -> int:
    """Make the lists at `depth` for `work.box` from those at `source`, and return how many stay open."""
    capacity, variables = work.capacity, problem.model.variables
    before, level = source * variables + variable, depth * variables + variable
    old, new = work.candidates + 4 * capacity * before, work.candidates + 4 * capacity * level
    count, sure = work.open_counts[before], work.sure_counts[before]
    lower, upper, within = work.bounds, work.bounds + capacity, work.bounds + 2 * capacity

    possible, low, high = _bound(problem, work, old, count)
    certain = cutoff = high
    if possible > problem.most - sure:
        floor = low - (high - low + abs(low)) * ROUNDING - 1e-300
        cutoff = _bracket(upper, count, problem.most - sure, floor, high)[1]
        certain = _bracket(lower, count, problem.most - sure + 1, floor, cutoff)[0]

    kept, ids = 0, work.sure + variable * problem.most
    for first in range(0, count, LANES):
        taken = bits_of(load(within + first) <= certain)
        still_open = bits_of(load(lower + first) <= cutoff) & ~taken
        while taken:
            ids[sure] = np.int64(old[3 * capacity + first + lowest_bit(taken)])
            sure, taken = sure + 1, taken & (taken - 1)
        while still_open:
            i = first + lowest_bit(still_open)
            for field in range(4):
                new[field * capacity + kept] = old[field * capacity + i]
            kept, still_open = kept + 1, still_open & (still_open - 1)
    work.open_counts[level], work.sure_counts[level] = kept if sure < problem.most else 0, sure
    return work.open_counts[level]
