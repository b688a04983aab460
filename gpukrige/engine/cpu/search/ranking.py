"""Which candidates have the least keys, for one target in each lane."""

import numpy as np

from gpukrige.engine.cpu.records import Workspace
from gpukrige.engine.cpu.simd.lanes import (
    ALL_LANES,
    NONE,
    Lanes,
    bits_of,
    filled,
    greater,
    lesser,
    mask_of,
    tallied,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Vectors
from gpukrige.jit import step

_BISECTIONS = 12  # a rule of thumb: the lanes that are left are settled exactly, but more slowly
_BELOW_ALL_KEYS = -1.0


@step
def _bisected(keys: Vectors, count: int, rank: int) -> Lanes:
    """Return for each lane a bound that exactly `rank` keys meet, or the least that more do if keys are tied.

    Bisection between the least and the greatest key settles most lanes, and the rest step up key by key.
    """
    low = filled(np.inf)
    high = filled(0.0)
    for j in range(count):
        low = lesser(low, keys[j])
        high = greater(high, where(keys[j] < np.inf, keys[j], 0.0))
    goal = filled(rank + NONE)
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
def _break_ties(work: Workspace, ids: Doubles, count: int, last: Lanes, excess: Lanes, masks: Longs) -> None:
    """In each lane, let go of the `excess` last samples among those whose keys are tied at `last`."""
    keys = work.ranks
    tied = work.fringe  # which is free until the members are arranged
    ties = 0
    for j in range(count):
        tied[ties] = j
        ties += bits_of((keys[j] == last) & (excess > 0.0)) != 0
    for i in range(ties):
        later = filled(0.0)
        for k in range(ties):
            if ids[tied[k]] > ids[tied[i]]:
                later += where(keys[tied[k]] == last, 1.0, 0.0)
        masks[tied[i]] &= ~bits_of((keys[tied[i]] == last) & (later < excess))


@step
def _selected(keys: Vectors, count: int, rank: int, rest: Vectors) -> Lanes:
    """Return each lane's key of this rank, counting from 1. Each pass takes out the least that is left."""
    least = filled(_BELOW_ALL_KEYS)
    source = keys
    for taken in range(rank):
        least = source[taken]
        for j in range(taken + 1, count):
            key = source[j]
            rest[j] = greater(key, least)
            least = lesser(key, least)
        source = rest
    return least


@step
def take_least(work: Workspace, ids: Doubles, count: int, wanted: int, limit: float, masks: Longs) -> Lanes:
    """Set in `masks` which lanes take each candidate, and return how many each lane takes.

    A lane takes the `wanted` whose keys in `work.ranks` are least, but none whose key is over the limit.
    """
    keys = work.ranks
    last = filled(limit)
    if count > wanted:
        if wanted <= _BISECTIONS:
            last = lesser(_selected(keys, count, wanted, work.unsorted), last)
        else:
            last = lesser(_bisected(keys, count, wanted), last)
    found = filled(NONE)
    for j in range(count):
        taken = keys[j] <= last
        masks[j] = bits_of(taken)
        found = tallied(found, taken)
    found -= NONE
    if bits_of(found > wanted):
        _break_ties(work, ids, count, last, found - wanted, masks)
        found = lesser(found, wanted)
    return found
