"""Which samples can be neighbours of a tile of targets.

A sample is sure if it is a neighbour of every place in the tile's box, and open if it may be one of some.
Each half of a tile starts from the whole's lists and sharpens them, so the tree is seldom walked. Each
variable has a list for each sector, and a sample near the border of two sectors is open in both.

For a target at δ from the box's centre c, the squared distance to sample s is |s − c|² − 2(s − m)·δ plus
terms that are the same for all samples, for any m. With m at the centroid of the candidates, that bounds
each sample's rank tightly, even for a tile far outside the data.
"""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.records import CANDIDATE_ROWS, STAGE, SURE, Problem, Workspace
from gpukrige.engine.cpu.search.sectors import lie_in_sector
from gpukrige.engine.cpu.search.walk import TOO_MANY, collect, last_distance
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
from gpukrige.engine.search.tree import UPPER
from gpukrige.jit import step

ROUNDING = 1e-12
"""The relative margin on every bound."""

_CENTRE_MARGINS = 1000  # a box's centre is off by an ulp or so, which is under ROUNDING / 1000 of its size
_TINY = 1e-300  # makes a margin where all bounds are 0
_BISECTIONS = 9  # a rule of thumb: fewer leave more candidates open, but never lose one


@step
def candidates_at(work: Workspace, level: int) -> Doubles:
    """Return a list of candidates. Its level is depth·lists + variable·sectors + sector."""
    return work.candidates + CANDIDATE_ROWS * work.capacity * level


@step
def measure_box(work: Workspace, start: int, stop: int) -> None:
    """Set `work.box` to the bounds of these staged targets."""
    for axis in range(3):
        places = work.staged + axis * STAGE
        low = high = filled(places[start])
        for first in range(start, stop, LANES):
            some = where(counting(first) < stop, load(places + first), places[start])
            low = lesser(low, some)
            high = greater(high, some)
        work.box[axis] = smallest(low)
        work.box[UPPER + axis] = largest(high)


@step
def seed_candidates(problem: Problem, work: Workspace, depth: int) -> bool:
    """List the candidates of a tile from the tree. Return False if there are too many."""
    low = work.box
    high = work.box + UPPER
    x = (low[X] + high[X]) / 2
    y = (low[Y] + high[Y]) / 2
    z = (low[Z] + high[Z]) / 2
    half_diagonal = np.sqrt((high[X] - x) ** 2 + (high[Y] - y) ** 2 + (high[Z] - z) ** 2)
    half_diagonal += ROUNDING * (abs(x) + abs(y) + abs(z)) / _CENTRE_MARGINS
    for which in range(problem.lists):
        variable = which // problem.sectors
        sector = which % problem.sectors
        # The sector of every place in the box holds that of the apex, which without sectors is the centre. So
        # no place has its last neighbour further off than that of the apex, plus its distance from the apex.
        apex = problem.apexes + 3 * sector
        dx = half_diagonal * apex[X]
        dy = half_diagonal * apex[Y]
        dz = half_diagonal * apex[Z]
        last = last_distance(problem, work, variable, sector, x + dx, y + dy, z + dz)
        detour = half_diagonal + np.sqrt(dx * dx + dy * dy + dz * dz)
        # Give up early if evenly spread samples in a plane would overflow the list.
        if (last + detour + half_diagonal) ** 2 * problem.most > last * last * work.capacity:
            return False
        reach = min((last + detour) ** 2, problem.reach) * (1 + ROUNDING)
        level = depth * problem.lists + which
        count = collect(problem, work, variable, sector, reach, candidates_at(work, level))
        if count == TOO_MANY:
            return False
        work.open_counts[level] = count
        work.sure_counts[level] = 0
    return True


@step
def bracket(values: Doubles, count: int, rank: int, low: float, high: float) -> tuple[float, float]:
    """Narrow the interval (low, high], which holds the value of this rank, counting from 1."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = 0
        for first in range(0, count, LANES):
            below += count_of(load(values + first) <= middle)
        low = middle if below < rank else low
        high = high if below < rank else middle
    return low, high


@step
def _locate(work: Workspace, listed: Doubles, count: int) -> None:
    """Find the centre and the half sides of the box, and the centroid of the candidates."""
    for axis in range(3):
        low = work.box[axis]
        high = work.box[UPPER + axis]
        centre = (low + high) / 2
        half = (high - low) / 2
        work.centre[axis] = centre
        work.half_sides[axis] = half + ROUNDING * (half + abs(centre) / _CENTRE_MARGINS)

        places = listed + axis * work.capacity
        sums = filled(0.0)
        for first in range(0, count, LANES):
            sums += where(counting(first) < count, load(places + first), 0.0)
        work.centroid[axis] = total(sums) / max(count, 1)


@step
def _bound(
    problem: Problem, work: Workspace, sector: int, listed: Doubles, count: int
) -> tuple[int, float, float]:
    """Bound each candidate's rank key over the box, in the three arrays of bounds in `work`.

    Return how many candidates can be within the radius and the sector at all, and the range of their bounds.
    """
    low = filled(np.inf)
    high = filled(-np.inf)
    possible = 0
    for first in range(0, count, LANES):
        key = slack = nearest = furthest = filled(0.0)
        for axis in range(problem.ndim):
            place = load(listed + (axis * work.capacity + first))
            half = work.half_sides[axis]
            lag = magnitude(place - work.centre[axis])
            gap = greater(lag - half, 0.0)
            key += lag * lag
            slack += (2 * half) * magnitude(place - work.centroid[axis])
            nearest += gap * gap
            furthest += (lag + half) * (lag + half)
        slack += ROUNDING * furthest

        in_sector, always_in_sector = lie_in_sector(problem, sector, listed + first, work.capacity, work.box)
        reachable = (counting(first) < count) & (nearest * (1 - ROUNDING) <= problem.reach) & in_sector
        always_within = furthest * (1 + ROUNDING) <= problem.reach
        lower = where(reachable, key - slack, np.inf)
        upper = where(reachable & always_in_sector, key + slack, np.inf)
        store(work.lower_bounds + first, lower)
        store(work.upper_bounds + first, upper)
        store(work.bounds_within + first, where(always_within, upper, np.inf))
        low = lesser(low, lower)
        high = greater(high, where(reachable, key + slack, -np.inf))
        possible += count_of(reachable)
    return possible, smallest(low), largest(high)


@step
def _append(work: Workspace, some: Doubles, lanes: int, out: Doubles, count: int) -> int:
    """Add these lanes of a vector of candidates to a list of `count`, and return its new length."""
    while lanes:
        lane = lowest_bit(lanes)
        for row in range(CANDIDATE_ROWS):
            out[row * work.capacity + count] = some[row * work.capacity + lane]
        count += 1
        lanes &= lanes - 1
    return count


@step
def sharpen(problem: Problem, work: Workspace, which: int, source: int, depth: int) -> int:
    """Make one list at `depth` for `work.box` from that at `source`, and return how many stay open."""
    old_level = source * problem.lists + which
    new_level = depth * problem.lists + which
    old = candidates_at(work, old_level)
    new = candidates_at(work, new_level)
    count = work.open_counts[old_level]
    sure = work.sure_counts[old_level]

    # A candidate is sure if its upper bound is at most `certain`, and out if its lower is beyond `cutoff`.
    _locate(work, old, count)
    possible, low, high = _bound(problem, work, which % problem.sectors, old, count)
    certain = cutoff = high
    wanted = problem.per_sector - sure
    if possible > wanted:
        floor = low - (high - low + abs(low)) * ROUNDING - _TINY
        _, cutoff = bracket(work.upper_bounds, count, wanted, floor, high)
        certain, _ = bracket(work.lower_bounds, count, wanted + 1, floor, cutoff)

    kept = 0
    sure_list = candidates_at(work, SURE * problem.lists + which)
    for first in range(0, count, LANES):
        taken = bits_of(load(work.bounds_within + first) <= certain)
        still_open = bits_of(load(work.lower_bounds + first) <= cutoff) & ~taken
        sure = _append(work, old + first, taken, sure_list, sure)
        kept = _append(work, old + first, still_open, new, kept)
    if sure >= problem.per_sector:
        kept = 0
    work.open_counts[new_level] = kept
    work.sure_counts[new_level] = sure
    return kept
