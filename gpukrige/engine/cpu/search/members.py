"""Each target's neighbours, as a list of the tile's members and a mask of lanes for each batch."""

import numpy as np

from gpukrige.engine.cpu.records import STAGE, Problem, Work
from gpukrige.engine.cpu.search.walk import find_nearest
from gpukrige.engine.cpu.simd.lanes import (
    ALL_LANES,
    NONE,
    Lanes,
    bits_of,
    counting,
    filled,
    greater,
    lesser,
    load,
    mask_of,
    ranking_distance,
    tallied,
    where,
)
from gpukrige.engine.cpu.simd.memory import Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import CROWDED, Status
from gpukrige.jit import step

BISECTIONS = 12
TOO_FEW = int(Status.TOO_FEW_SAMPLES)


@step
def _ranked(keys: Vectors, count: int, rank: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """In each lane, a bound that exactly `rank` keys meet, or the least that more do where keys are tied.

    Bisection between the least and the greatest key settles most lanes, and the rest step up key by key.
    """
    goal, floor, settled = rank + NONE, filled(-1.0), mask_of(0)
    for _ in range(BISECTIONS):
        middle, below = (low + high) * 0.5, filled(NONE)
        for j in range(count):
            below = tallied(below, keys[j] <= middle)
        short, settled = below <= goal, below == goal
        floor, low, high = (
            where(short, middle, floor),
            where(short, middle, low),
            where(below < goal, high, middle),
        )
        if bits_of(settled) == ALL_LANES:
            break
    while bits_of(settled) != ALL_LANES:
        following, below = filled(np.inf), filled(NONE)
        for j in range(count):
            following = where(keys[j] > floor, lesser(keys[j], following), following)
        floor = where(settled, floor, following)
        for j in range(count):
            below = tallied(below, keys[j] <= floor)
        settled = below >= goal
    return floor


@step
def choose_members(problem: Problem, work: Work, depth: int, start: int, stop: int) -> int:
    """Settle the open candidates for each target of the tile, and return the number of members."""
    capacity, variables, keys, members = work.capacity, problem.model.variables, work.ranks, 0
    for variable in range(variables):
        level = depth * variables + variable
        sure, count, listed = (
            work.sure_counts[level],
            work.open_counts[level],
            work.candidates + 4 * capacity * level,
        )
        wanted, ids = problem.most - sure, listed + 3 * capacity
        for j in range(sure):
            work.members[members + j] = work.sure[variable * problem.most + j]
        for j in range(count):
            work.members[members + sure + j] = np.int64(ids[j])

        for batch, first in enumerate(range(start, stop, LANES)):
            masks = work.masks + (batch * work.room + members)
            for j in range(sure):
                masks[j] = ALL_LANES
            places = work.staged + first
            x, y, z = load(places), load(places + STAGE), load(places + 2 * STAGE)
            low, high = filled(np.inf), filled(0.0)
            for j in range(count):
                key = ranking_distance(listed[j] - x, listed[capacity + j] - y, listed[2 * capacity + j] - z)
                keys[j], low, high = key, lesser(low, key), greater(high, key)
            last, found = filled(problem.reach), filled(NONE)
            if count > wanted:
                last = lesser(_ranked(keys, count, filled(wanted), low, high), last)
            for j in range(count):
                masks[sure + j], found = bits_of(keys[j] <= last), tallied(found, keys[j] <= last)
            found -= NONE
            if bits_of(found > wanted):  # a tie for the last place goes to the first samples
                for j in range(count):
                    keys[j] = where(keys[j] < last, 0.0, where(keys[j] == last, ids[j] + 1, 2.0**32))
                found = lesser(found, wanted)
                last = _ranked(keys, count, found, filled(0.0), filled(2.0**31))
                for j in range(count):
                    masks[sure + j] = bits_of(keys[j] <= last)
            work.found[batch * variables + variable] = found + sure
        members += sure + count
    return members


@step
def search_members(problem: Problem, work: Work, start: int, stop: int) -> int:
    """Walk the tree for each target of one batch, and return the number of members."""
    members, seen = 0, work.seen
    for variable in range(problem.model.variables):
        work.found[variable] = filled(0.0)
        for lane in range(stop - start):
            place = work.staged + (start + lane)
            fold = problem.folds[work.targets[start + lane]] if problem.folded else 0
            count = find_nearest(problem, work, variable, place[0], place[STAGE], place[2 * STAGE], fold)
            as_doubles(work.found + variable)[lane] = count
            for j in range(count):
                sample = work.nearest[j]
                slot = (sample * 2654435761 >> 12) & work.seen_mask  # a hash table of members, counted from 1
                while seen[slot] and work.members[seen[slot] - 1] != sample:
                    slot = (slot + 1) & work.seen_mask
                if not seen[slot]:
                    work.members[members], work.masks[members], work.arranged[members] = sample, 0, slot
                    members += 1
                    seen[slot] = members
                work.masks[seen[slot] - 1] |= 1 << lane
    for j in range(members):
        seen[work.arranged[j]] = 0
    return members


@step
def screen(problem: Problem, work: Work, start: int, stop: int) -> bool:
    """Give their status to targets with too few or too many neighbours; False if no others are left."""
    anyone = 0
    for batch, first in enumerate(range(start, stop, LANES)):
        real, few, crowded = bits_of(counting(first) < stop), 0, 0
        for variable in range(problem.model.variables):
            found = work.found[batch * problem.model.variables + variable]
            few |= bits_of(found < problem.least[variable])
            crowded |= bits_of(found == problem.most) * problem.open_ended
        for lane in range(LANES if real & (few | crowded) else 0):
            if (real & (few | crowded)) >> lane & 1:
                problem.status[work.targets[first + lane]] = CROWDED if crowded >> lane & 1 else TOO_FEW
        work.live[batch] = real & ~(few | crowded)
        anyone |= work.live[batch]
    return anyone != 0


@step
def arrange(work: Work, members: int, batches: int) -> tuple[int, int]:
    """List in `work.arranged` the core, which all live targets use, then the fringe, which only some do.

    Return the size of the core, and of both.
    """
    core, fringe, later = 0, 0, work.arranged + work.room
    for j in range(members):
        used, unused = 0, 0
        for batch in range(batches):
            used |= work.masks[batch * work.room + j] & work.live[batch]
            unused |= ~work.masks[batch * work.room + j] & work.live[batch]
        work.arranged[core] = later[fringe] = j
        core += unused == 0
        fringe += (unused != 0) & (used != 0)
    for j in range(fringe):
        work.arranged[core + j] = later[j]
    return core, core + fringe
