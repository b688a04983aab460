"""A batch in which each lane builds and factors its own system, in the order that decides its status."""

import numpy as np

from gpukrige.engine.cpu.covariances import W, X, Y, Z, covariances, set_levels
from gpukrige.engine.cpu.elimination import (
    SINGULAR,
    SOLVED,
    drift_row,
    mark,
    packed,
    report,
    solve_lanes,
    target_side,
)
from gpukrige.engine.cpu.records import Problem, Workspace
from gpukrige.engine.cpu.samples import DIAGONAL, copy_to_lanes, expect
from gpukrige.engine.cpu.simd.lanes import bits_of, filled, greater, lesser, lowest_bit, where
from gpukrige.engine.cpu.simd.memory import Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE, UNSTABLE_PIVOT
from gpukrige.jit import step

NOBODY = np.inf
"""Pads a lane's list of sample indices, and sorts last."""


@step
def _list_neighbors(problem: Problem, work: Workspace, members: int, batch: int) -> int:
    """List each lane's sample indices in `work.slots`, and return the length of the longest list."""
    entries = as_doubles(work.slots)
    counts = work.slot_counts
    masks = work.masks + batch * work.most_members
    used = 0
    for j in range(members):
        work.fringe[used] = j  # which is free once the members are arranged
        used += (masks[j] & work.live[batch]) != 0
    for j in range(used):
        expect(problem.samples, work.members[work.fringe[j]])

    # To save a branch, a member is written to every lane, and the next overwrites it where it is not taken.
    for lane in range(LANES):
        counts[lane] = 0
    for j in range(used):
        lanes = masks[work.fringe[j]] & work.live[batch]
        sample = np.float64(work.members[work.fringe[j]])
        for lane in range(LANES):
            entries[counts[lane] * LANES + lane] = sample
            counts[lane] += (lanes >> lane) & 1

    longest = 0
    for lane in range(LANES):
        longest = max(longest, counts[lane])
    for lane in range(LANES):
        for row in range(counts[lane], longest):
            entries[row * LANES + lane] = NOBODY
    return longest


@step
def _sort_lanes(slots: Vectors, count: int) -> None:
    """Sort each lane by odd-even transposition, whose steps do not wait for each other."""
    for turn in range(count):
        for k in range(turn & 1, count - 1, 2):
            this = slots[k]
            following = slots[k + 1]
            slots[k] = lesser(this, following)
            slots[k + 1] = greater(this, following)


@step
def _fetch_neighbors(problem: Problem, work: Workspace, count: int) -> None:
    """Copy each lane's samples into `work.neighbors`. The first of a lane stands in for its padding."""
    attributes = problem.attributes
    first = where(work.slots[0] < NOBODY, work.slots[0], 0.0)
    indices = as_doubles(work.lanes)
    for row in range(count):
        work.lanes[0] = where(work.slots[row] < NOBODY, work.slots[row], first)
        copy_to_lanes(problem.samples, indices, work.neighbors + row * attributes)


@step
def _set_anchors(problem: Problem, work: Workspace, count: int) -> None:
    """Make each lane's first sample its anchor, and set the levels for the samples around it."""
    for attribute in range(problem.attributes):
        work.anchor[attribute] = work.neighbors[attribute]
    squared_radius = filled(0.0)
    for row in range(count):
        point = work.neighbors + row * problem.attributes
        dx = point[X] - work.anchor[X]
        dy = point[Y] - work.anchor[Y]
        dz = point[Z] - work.anchor[Z]
        dw = point[W] - work.anchor[W]
        squared_radius = greater(squared_radius, dx * dx + dy * dy + dz * dz + dw * dw)
    set_levels(problem.model, squared_radius)


@step
def _fill(problem: Problem, work: Workspace, first: int, count: int) -> None:
    """Build each lane's system. A padding row is a row of the identity."""
    system = work.system
    others = as_doubles(work.neighbors)
    last = system + packed(count + problem.drifts)
    target_side(problem, work, first, others, True, count, last)
    for column in range(problem.drifts):
        last[count + column] = work.drift[column]
        for k in range(column + 1):
            system[packed(count + column) + count + k] = filled(0.0)

    for row in range(count):
        point = work.neighbors + row * problem.attributes
        entries = system + packed(row)
        real = work.slots[row] < NOBODY
        covariances(problem.model, point, others, problem.attributes, True, row + 1, True, entries)
        if bits_of(~real):
            for k in range(row):
                entries[k] = where(real, entries[k], 0.0)
        entries[row] = where(real, entries[row] + point[DIAGONAL], 1.0)
        work.weights[row] = UNSTABLE_PIVOT * entries[row]
        last[row] = where(real, last[row], 0.0)
        drift_row(problem, point, work.anchor, work.scratch)
        for column in range(problem.drifts):
            system[packed(count + column) + row] = where(real, work.scratch[column], 0.0)


@step
def _predict(problem: Problem, work: Workspace, first: int, lanes: int) -> None:
    """Apply the weights of each of these lanes to the values of its samples."""
    slots = as_doubles(work.slots)
    weights = as_doubles(work.weights)
    values = problem.samples.values
    columns = problem.columns
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        target = work.targets[first + lane]
        for column in range(columns):
            prediction = 0.0
            for at in range(lane, work.slot_counts[lane] * LANES, LANES):
                prediction += weights[at] * values[np.int64(slots[at]) * columns + column]
            problem.prediction[column * problem.pitch + target] = prediction + problem.mean[column]


@step
def solve_separately(problem: Problem, work: Workspace, members: int, batch: int, first: int) -> None:
    """Solve one batch of a tile, and give each of its live targets its results and its status."""
    live = work.live[batch]
    count = _list_neighbors(problem, work, members, batch)
    if problem.order_matters:
        _sort_lanes(work.slots, count)
    _fetch_neighbors(problem, work, count)
    _set_anchors(problem, work, count)
    _fill(problem, work, first, count)
    explained, unstable, singular = solve_lanes(problem, work, batch, count, SINGULAR_PIVOT)
    _predict(problem, work, first, live)
    report(problem, work, first, live, False, count, explained)
    mark(problem, work, first, live, SOLVED)
    mark(problem, work, first, live & singular, SINGULAR)
    mark(problem, work, first, live & unstable, UNSTABLE)
