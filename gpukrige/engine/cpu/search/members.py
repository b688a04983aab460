"""Each target's neighbours, as a list of the tile's members and a mask of lanes for each batch."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z
from gpukrige.engine.cpu.elimination import mark
from gpukrige.engine.cpu.records import CANDIDATE_ROWS, ID, STAGE, SURE, Problem, Workspace
from gpukrige.engine.cpu.search.candidates import candidates_at
from gpukrige.engine.cpu.search.ranking import take_least
from gpukrige.engine.cpu.search.sectors import sectors_of
from gpukrige.engine.cpu.search.walk import find_nearest
from gpukrige.engine.cpu.simd.lanes import (
    ALL_LANES,
    bits_of,
    counting,
    filled,
    load,
    mask_of,
    ranking_distance,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import CROWDED, Status
from gpukrige.jit import step

TOO_FEW = int(Status.TOO_FEW_SAMPLES)

_ANY_SECTOR = -1
_HASH_FACTOR = 2654435761  # a prime near 2³² over the golden ratio, as in Knuth's multiplicative hash
_HASH_SHIFT = 12  # drops the low bits of the product, which are the least mixed
_EMPTY = 0  # a slot of the hash table


@step
def _set_keys(problem: Problem, work: Workspace, member: int, count: int, sector: int, first: int) -> None:
    """Put the squared distances from a batch to some members in `work.ranks`, or ∞ outside the sector."""
    places = work.staged + first
    x = load(places + X * STAGE)
    y = load(places + Y * STAGE)
    z = load(places + Z * STAGE)
    listed = work.member_rows + member
    for j in range(count):
        dx = listed[X * work.most_members + j] - x
        dy = listed[Y * work.most_members + j] - y
        dz = listed[Z * work.most_members + j] - z
        key = ranking_distance(dx, dy, dz)
        if sector != _ANY_SECTOR:
            key = where(sectors_of(problem, dx, dy, dz) == sector, key, np.inf)
        work.ranks[j] = key


@step
def _enlist(work: Workspace, listed: Doubles, count: int, members: int) -> int:
    """Make some candidates members, and return the new number of members."""
    for j in range(count):
        for row in range(CANDIDATE_ROWS):
            work.member_rows[row * work.most_members + members + j] = listed[row * work.capacity + j]
        work.members[members + j] = np.int64(listed[ID * work.capacity + j])
    return members + count


@step
def _choose_in_sector(
    problem: Problem, work: Workspace, which: int, depth: int, start: int, stop: int, members: int
) -> int:
    """Make members of one list's candidates, settle the open ones, and return the new number of members."""
    level = depth * problem.lists + which
    sure = work.sure_counts[level]
    count = work.open_counts[level]
    opened = _enlist(work, candidates_at(work, SURE * problem.lists + which), sure, members)
    _enlist(work, candidates_at(work, level), count, opened)

    sector = which % problem.sectors if problem.sectors > 1 else _ANY_SECTOR
    variable = which // problem.sectors
    ids = work.member_rows + (ID * work.most_members + opened)
    for batch, first in enumerate(range(start, stop, LANES)):
        masks = work.masks + batch * work.most_members
        for j in range(members, opened):
            masks[j] = ALL_LANES
        _set_keys(problem, work, opened, count, sector, first)
        found = take_least(work, ids, count, problem.per_sector - sure, problem.reach, masks + opened)
        work.found[batch * problem.model.variables + variable] += found + sure
    return opened + count


@step
def _keep_nearest(
    problem: Problem, work: Workspace, member: int, count: int, first: int, masks: Longs
) -> None:
    """Of what a batch has taken from all sectors of one variable, keep the nearest `most`."""
    _set_keys(problem, work, member, count, _ANY_SECTOR, first)
    for j in range(count):
        work.ranks[j] = where(mask_of(masks[j]), work.ranks[j], np.inf)
    take_least(
        work, work.member_rows + (ID * work.most_members + member), count, problem.most, problem.reach, masks
    )


@step
def choose_members(problem: Problem, work: Workspace, depth: int, start: int, stop: int) -> int:
    """Settle the open candidates for each target of the tile, and return the number of members."""
    variables = problem.model.variables
    batches = (stop - start + LANES - 1) // LANES
    for i in range(batches * variables):
        work.found[i] = filled(0.0)
    members = 0
    for variable in range(variables):
        own = members
        for sector in range(problem.sectors):
            which = variable * problem.sectors + sector
            members = _choose_in_sector(problem, work, which, depth, start, stop, members)
        for batch in range(batches):
            found = work.found + (batch * variables + variable)
            too_many = found[0] > problem.most
            if bits_of(too_many):
                masks = work.masks + (batch * work.most_members + own)
                _keep_nearest(problem, work, own, members - own, start + batch * LANES, masks)
                found[0] = where(too_many, problem.most, found[0])
    return members


@step
def _slot_of(work: Workspace, sample: int) -> int:
    """Return the slot of the hash table that holds a sample, or the empty one where it belongs."""
    slot = (sample * _HASH_FACTOR >> _HASH_SHIFT) & work.seen_mask
    while work.seen[slot] != _EMPTY and work.members[work.seen[slot] - 1] != sample:
        slot = (slot + 1) & work.seen_mask
    return slot


@step
def search_members(problem: Problem, work: Workspace, start: int, stop: int) -> int:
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
def screen(problem: Problem, work: Workspace, start: int, stop: int) -> bool:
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
def arrange(work: Workspace, members: int, batches: int) -> tuple[int, int]:
    """List in `work.arranged` the core, which all live targets use, then the fringe, which only some do.

    Return the size of the core, and the size of both together.
    """
    core = 0
    fringe = 0
    for j in range(members):
        used = 0
        unused = 0
        for batch in range(batches):
            lanes = work.masks[batch * work.most_members + j]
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
