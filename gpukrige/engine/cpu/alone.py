"""A batch in which each lane builds and factors its own system, in the order that decides its status."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z, covariances, set_levels
from gpukrige.engine.cpu.elimination import drift_row, mark, packed, report, solve_lanes, target_side
from gpukrige.engine.cpu.records import DIAGONAL, EXTERNAL, Problem, Work
from gpukrige.engine.cpu.simd.lanes import bits_of, filled, greater, lesser, lowest_bit, prefetch, where
from gpukrige.engine.cpu.simd.memory import as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE, UNSTABLE_PIVOT, Status
from gpukrige.jit import step

SOLVED, SINGULAR = int(Status.SOLVED), int(Status.SINGULAR)
NOBODY = np.inf  # pads a lane's list, and sorts last


@step
def _list_neighbors(problem: Problem, work: Work, members: int, batch: int) -> int:
    """Sort each lane's sample indices into `work.slots`, and return the most in a lane."""
    slots, entries, counts, longest = work.slots, as_doubles(work.slots), work.slot_counts, 0
    for lane in range(LANES):
        counts[lane] = 0
    for j in range(members):
        lanes, sample = work.masks[batch * work.room + j] & work.live[batch], np.float64(work.members[j])
        if lanes:
            prefetch(problem.samples + work.members[j] * problem.fields)
            prefetch(problem.samples + (work.members[j] * problem.fields + DIAGONAL))
            prefetch(problem.values + work.members[j] * problem.columns)
        while lanes:
            lane = lowest_bit(lanes)
            entries[counts[lane] * LANES + lane] = sample
            counts[lane], lanes = counts[lane] + 1, lanes & (lanes - 1)
    for lane in range(LANES):
        longest = max(longest, counts[lane])
    for lane in range(LANES):
        for row in range(counts[lane], longest):
            entries[row * LANES + lane] = NOBODY
    # An odd-even transposition sort, whose steps do not wait for each other.
    for turn in range(longest if problem.order_matters else 0):
        for k in range(turn & 1, longest - 1, 2):
            slots[k], slots[k + 1] = lesser(slots[k], slots[k + 1]), greater(slots[k], slots[k + 1])
    return longest


@step
def _fetch_neighbors(problem: Problem, work: Work, count: int) -> None:
    """Copy each lane's samples into `work.neighbors`. Its first is its anchor, and stands in for padding."""
    fields, radius = problem.fields, filled(0.0)
    first = where(work.slots[0] < NOBODY, work.slots[0], 0.0)
    for row in range(count):
        work.lanes[0] = where(work.slots[row] < NOBODY, work.slots[row], first)
        point = work.neighbors + row * fields
        for lane in range(LANES):
            sample, out = (
                problem.samples + np.int64(as_doubles(work.lanes)[lane]) * fields,
                as_doubles(point) + lane,
            )
            for field in range(EXTERNAL):
                out[field * LANES] = sample[field]
            for field in range(EXTERNAL, fields):
                out[field * LANES] = sample[field]
    for field in range(fields):
        work.anchor[field] = work.neighbors[field]
    for row in range(count):
        point = work.neighbors + row * fields
        dx, dy, dz = point[X] - work.anchor[X], point[Y] - work.anchor[Y], point[Z] - work.anchor[Z]
        radius = greater(radius, dx * dx + dy * dy + dz * dz)
    set_levels(problem.model, radius)


@step
def _fill(problem: Problem, work: Work, first: int, count: int) -> None:
    """Build each lane's system. A padding row is a row of the identity."""
    system, others, size = work.system, as_doubles(work.neighbors), count + problem.drifts
    last = system + packed(size)
    target_side(problem, work, first, others, True, count, last)
    for column in range(problem.drifts):
        last[count + column] = work.drift[column]
        for k in range(column + 1):
            system[packed(count + column) + count + k] = filled(0.0)
    for row in range(count):
        point, entries, real = (
            work.neighbors + row * problem.fields,
            system + packed(row),
            work.slots[row] < NOBODY,
        )
        covariances(problem.model, point, others, problem.fields, True, row + 1, True, entries)
        for k in range(row if bits_of(~real) else 0):
            entries[k] = where(real, entries[k], 0.0)
        entries[row] = where(real, entries[row] + point[DIAGONAL], 1.0)
        work.weights[row] = UNSTABLE_PIVOT * entries[row]
        last[row] = where(real, last[row], 0.0)
        drift_row(problem, point, work.anchor, work.scratch)
        for column in range(problem.drifts):
            system[packed(count + column) + row] = where(real, work.scratch[column], 0.0)


@step
def _predict(problem: Problem, work: Work, first: int, lanes: int) -> None:
    slots, weights, columns = as_doubles(work.slots), as_doubles(work.weights), problem.columns
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        for column in range(columns):
            prediction = 0.0
            for at in range(lane, work.slot_counts[lane] * LANES, LANES):
                prediction += weights[at] * problem.values[np.int64(slots[at]) * columns + column]
            problem.prediction[column * problem.pitch + work.targets[first + lane]] = (
                prediction + problem.mean[column]
            )


@step
def solve_separately(problem: Problem, work: Work, members: int, batch: int, first: int) -> None:
    live, count = work.live[batch], _list_neighbors(problem, work, members, batch)
    _fetch_neighbors(problem, work, count)
    _fill(problem, work, first, count)
    explained, unstable, singular = solve_lanes(problem, work, batch, count, SINGULAR_PIVOT)
    _predict(problem, work, first, live)
    report(problem, work, first, live, False, count, explained)
    mark(problem, work, first, live, SOLVED)
    mark(problem, work, first, live & singular, SINGULAR)
    mark(problem, work, first, live & unstable, UNSTABLE)
