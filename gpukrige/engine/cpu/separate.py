"""A batch in which each lane builds and factors its own system, in the order that decides its status."""

import numpy as np

from gpukrige.engine.cpu.covariances import X, Y, Z, covariances, set_levels
from gpukrige.engine.cpu.finish import (
    deal,
    drift_row,
    mark,
    packed,
    pad_slots,
    report,
    solve_lanes,
    target_side,
)
from gpukrige.engine.cpu.lanes import filled, gather, greater, lesser, lowest_bit, mask_of, where
from gpukrige.engine.cpu.memory import as_doubles
from gpukrige.engine.cpu.records import DIAGONAL, STAGE, Problem, Work
from gpukrige.engine.cpu.traced import LANES
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE, UNSTABLE_PIVOT, Status
from gpukrige.jit import step

SOLVED, SINGULAR = int(Status.SOLVED), int(Status.SINGULAR)
NOBODY = np.inf  # pads a lane's list, and sorts last


@step
def _gather_neighbors(problem: Problem, work: Work, members: int, batch: int) -> int:
    """Sort each lane's indices into `work.slots`, fetch those samples, and return the most in a lane."""
    slots, fields = work.slots, problem.fields
    for j in range(members):
        deal(work, work.masks[batch * work.room + j] & work.live[batch], np.float64(work.members[j]))
    count = pad_slots(work, NOBODY)
    for row in range(1, count):
        carried = slots[row]
        for k in range(row):
            slots[k], carried = lesser(slots[k], carried), greater(slots[k], carried)
        slots[row] = carried

    first = where(slots[0] < NOBODY, slots[0], 0.0)
    radius = filled(0.0)
    for row in range(count):
        point, at = work.neighbors + row * fields, where(slots[row] < NOBODY, slots[row], first) * fields
        for field in range(fields):
            point[field] = gather(problem.samples + field, at)
            work.anchor[field] = work.neighbors[field]
        dx, dy, dz = point[X] - work.anchor[X], point[Y] - work.anchor[Y], point[Z] - work.anchor[Z]
        radius = greater(radius, dx * dx + dy * dy + dz * dz)
    set_levels(problem.model, radius)
    return count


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
        for k in range(row):
            entries[k] = where(real, entries[k], 0.0)
        entries[row] = where(real, entries[row] + point[DIAGONAL], 1.0)
        work.weights[row] = UNSTABLE_PIVOT * entries[row]
        last[row] = where(real, last[row], 0.0)
        drift_row(problem, point, work.anchor, work.scratch)
        for column in range(problem.drifts):
            system[packed(count + column) + row] = where(real, work.scratch[column], 0.0)


@step
def _predict(problem: Problem, work: Work, first: int, count: int, lanes: int) -> None:
    slots, weights, sums = as_doubles(work.slots), as_doubles(work.weights), work.row
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        for column in range(problem.columns):
            sums[column] = problem.mean[column]
        for at in range(lane, count * LANES, LANES):
            if slots[at] < NOBODY:
                values, weight = problem.values + np.int64(slots[at]) * problem.columns, weights[at]
                for column in range(problem.columns):
                    sums[column] += weight * values[column]
        out = problem.prediction + np.int64(work.staged[3 * STAGE + first + lane])
        for column in range(problem.columns):
            out[column * problem.size] = sums[column]


@step
def solve_separately(problem: Problem, work: Work, members: int, batch: int, first: int) -> None:
    live = work.live[batch]
    count = _gather_neighbors(problem, work, members, batch)
    _fill(problem, work, first, count)
    explained, unstable, singular = solve_lanes(problem, work, batch, count, SINGULAR_PIVOT)
    _predict(problem, work, first, count, live)
    report(problem, work, first, mask_of(live), count, explained)
    for lanes, status in ((live, SOLVED), (live & singular, SINGULAR), (live & unstable, UNSTABLE)):
        mark(problem, work, first, lanes, status)
