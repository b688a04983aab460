"""Each target's neighbours, as a list of the tile's members and a mask of lanes for each batch."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.elimination import mark
from gpukrige.engine.cpu.records import ID, STAGE, Problem, Work
from gpukrige.engine.cpu.search.candidates import candidates_at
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
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import CROWDED, Status
from gpukrige.jit import step

TOO_FEW = int(Status.TOO_FEW_SAMPLES)

_BISECTIONS = 12  # a rule of thumb: the lanes that are left are settled exactly, but more slowly
_BELOW_ALL_KEYS = -1.0
_ID_LIMIT = 2.0**31  # sample indices are 32-bit integers
_HASH_FACTOR = 2654435761  # a prime near 2³² over the golden ratio, as in Knuth's multiplicative hash
_HASH_SHIFT = 12  # drops the low bits of the product, which are the least mixed
_EMPTY = 0  # a slot of the hash table


@step
def _ranked(keys: Vectors, count: int, rank: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Return for each lane a bound that exactly `rank` keys meet, or the least that more do if keys are tied.

    Bisection between the least and the greatest key settles most lanes, and the rest step up key by key.
    """
    goal = rank + NONE
    floor = filled(_BELOW_ALL_KEYS)
    settled = mask_of(0)
    for _ in range(_BISECTIONS):
        middle = (low + high) * 0.5
        below = filled(NONE)
        for j in range(count):
            below = tallied(below, keys[j] <= middle)
        not_too_many = below <= goal
        settled = below == goal
        floor = where(not_too_many, middle, floor)
        low = where(not_too_many, middle, low)
        high = where(below < goal, high, middle)
        if bits_of(settled) == ALL_LANES:
            break
    while bits_of(settled) != ALL_LANES:
        following = filled(np.inf)
        for j in range(count):
            following = where(keys[j] > floor, lesser(keys[j], following), following)
        floor = where(settled, floor, following)
        below = filled(NONE)
        for j in range(count):
            below = tallied(below, keys[j] <= floor)
        settled = below >= goal
    return floor


@step
def _break_ties(keys: Vectors, ids: Doubles, count: int, last: Lanes, found: Lanes, masks: Longs) -> None:
    """Choose `found` candidates again, giving the places that are tied at `last` to the first samples."""
    for j in range(count):
        if_not_nearer = where(keys[j] == last, ids[j] + 1, 2 * _ID_LIMIT)
        keys[j] = where(keys[j] < last, 0.0, if_not_nearer)
    last_id = _ranked(keys, count, found, filled(0.0), filled(_ID_LIMIT))
    for j in range(count):
        masks[j] = bits_of(keys[j] <= last_id)


@step
def _settle_batch(
    problem: Problem, work: Work, listed: Doubles, count: int, wanted: int, first: int, masks: Longs
) -> Lanes:
    """Set in `masks` which lanes take each open candidate, and return how many each lane takes."""
    capacity = work.capacity
    keys = work.ranks
    places = work.staged + first
    x = load(places + X * STAGE)
    y = load(places + Y * STAGE)
    z = load(places + Z * STAGE)
    low = filled(np.inf)
    high = filled(0.0)
    for j in range(count):
        dx = listed[X * capacity + j] - x
        dy = listed[Y * capacity + j] - y
        dz = listed[Z * capacity + j] - z
        key = ranking_distance(dx, dy, dz)
        keys[j] = key
        low = lesser(low, key)
        high = greater(high, key)

    last = filled(problem.reach)
    if count > wanted:
        last = lesser(_ranked(keys, count, filled(wanted), low, high), last)
    found = filled(NONE)
    for j in range(count):
        taken = keys[j] <= last
        masks[j] = bits_of(taken)
        found = tallied(found, taken)
    found -= NONE
    if bits_of(found > wanted):
        found = lesser(found, wanted)
        _break_ties(keys, listed + ID * capacity, count, last, found, masks)
    return found


@step
def choose_members(problem: Problem, work: Work, depth: int, start: int, stop: int) -> int:
    """Settle the open candidates for each target of the tile, and return the number of members."""
    variables = problem.model.variables
    members = 0
    for variable in range(variables):
        level = depth * variables + variable
        sure = work.sure_counts[level]
        count = work.open_counts[level]
        listed = candidates_at(work, level)
        for j in range(sure):
            work.members[members + j] = work.sure[variable * problem.most + j]
        for j in range(count):
            work.members[members + sure + j] = np.int64(listed[ID * work.capacity + j])

        for batch, first in enumerate(range(start, stop, LANES)):
            masks = work.masks + (batch * work.room + members)
            for j in range(sure):
                masks[j] = ALL_LANES
            found = _settle_batch(problem, work, listed, count, problem.most - sure, first, masks + sure)
            work.found[batch * variables + variable] = found + sure
        members += sure + count
    return members


@step
def _slot_of(work: Work, sample: int) -> int:
    """Return the slot of the hash table that holds a sample, or the empty one where it belongs."""
    slot = (sample * _HASH_FACTOR >> _HASH_SHIFT) & work.seen_mask
    while work.seen[slot] != _EMPTY and work.members[work.seen[slot] - 1] != sample:
        slot = (slot + 1) & work.seen_mask
    return slot


@step
def search_members(problem: Problem, work: Work, start: int, stop: int) -> int:
    """Walk the tree for each target of one batch, and return the number of members."""
    seen = work.seen
    filled_slots = work.arranged  # which is free until the members are arranged
    members = 0
    for variable in range(problem.model.variables):
        work.found[variable] = filled(0.0)
        for lane in range(stop - start):
            place = work.staged + (start + lane)
            x, y, z = place[X * STAGE], place[Y * STAGE], place[Z * STAGE]
            fold = problem.folds[work.targets[start + lane]] if problem.folded else 0
            count = find_nearest(problem, work, variable, x, y, z, fold)
            as_doubles(work.found + variable)[lane] = count
            for j in range(count):
                sample = work.nearest[j]
                slot = _slot_of(work, sample)
                if seen[slot] == _EMPTY:
                    work.members[members] = sample
                    work.masks[members] = 0
                    filled_slots[members] = slot
                    members += 1
                    seen[slot] = members
                work.masks[seen[slot] - 1] |= 1 << lane
    for j in range(members):
        seen[filled_slots[j]] = _EMPTY
    return members


@step
def screen(problem: Problem, work: Work, start: int, stop: int) -> bool:
    """Give their status to targets with too few or too many neighbours, and say whether any are left."""
    anyone = 0
    for batch, first in enumerate(range(start, stop, LANES)):
        few = 0
        crowded = 0
        for variable in range(problem.model.variables):
            found = work.found[batch * problem.model.variables + variable]
            few |= bits_of(found < problem.least[variable])
            if problem.open_ended:
                crowded |= bits_of(found == problem.most)
        real = bits_of(counting(first) < stop)
        mark(problem, work, first, real & few, TOO_FEW)
        mark(problem, work, first, real & crowded, CROWDED)
        work.live[batch] = real & ~(few | crowded)
        anyone |= work.live[batch]
    return anyone != 0


@step
def arrange(work: Work, members: int, batches: int) -> tuple[int, int]:
    """List in `work.arranged` the core, which all live targets use, then the fringe, which only some do.

    Return the size of the core, and the size of both together.
    """
    core = 0
    fringe = 0
    for j in range(members):
        used = 0
        unused = 0
        for batch in range(batches):
            lanes = work.masks[batch * work.room + j]
            used |= lanes & work.live[batch]
            unused |= ~lanes & work.live[batch]
        # To save a branch, the member is written to both lists, and counted in the one where it belongs.
        work.arranged[core] = j
        work.fringe[fringe] = j
        core += unused == 0
        fringe += (unused != 0) & (used != 0)
    for j in range(fringe):
        work.arranged[core + j] = work.fringe[j]
    return core, core + fringe
