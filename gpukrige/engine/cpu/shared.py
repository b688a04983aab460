"""A tile whose targets share the factorisation of their common neighbours.

The rows of the matrix are the core, the fringe, one row of zeros for padding, and the drift; the value
columns follow the square. Eliminating the core leaves L and w in the core's rows, and in the others the
Schur complement. Each target substitutes its [c, f] through L, picks its own fringe and the drift out of
the complement, and solves that small system. Its prediction is y·w, plus those weights on reduced values.

The matrix is stored by its upper triangle: matrix[k·stride + i] is L[i, k].
"""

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
from gpukrige.engine.cpu.lanes import (
    Lanes,
    counting,
    filled,
    gather,
    lesser,
    load,
    mask_of,
    scatter,
    store,
    where,
)
from gpukrige.engine.cpu.memory import as_doubles
from gpukrige.engine.cpu.records import DIAGONAL, STAGE, Problem, Work
from gpukrige.engine.cpu.separate import SOLVED
from gpukrige.engine.cpu.traced import LANES
from gpukrige.engine.system import DOUBTFUL
from gpukrige.jit import step


@step
def stride_for(problem: Problem, used: int) -> int:
    """An odd number of vectors, so that a column does not fall in one set of the cache."""
    return ((used + 4 + problem.drifts + problem.columns + LANES - 1) // LANES | 1) * LANES


@step
def fill_tile(problem: Problem, work: Work, used: int, stride: int) -> None:
    matrix, records, fields, size = work.matrix, work.records, problem.fields, used + 1 + problem.drifts
    radius = 0.0
    for j in range(used):
        sample, record = problem.samples + work.members[work.arranged[j]] * fields, records + j * fields
        for field in range(fields):
            record[field] = sample[field]
        radius = max(
            radius,
            (record[X] - records[X]) ** 2 + (record[Y] - records[Y]) ** 2 + (record[Z] - records[Z]) ** 2,
        )
    set_levels(problem.model, filled(radius))
    for field in range(fields):
        work.anchor[field] = filled(records[field])
    for j in range(size):
        for left in range(used // LANES * LANES, stride, LANES):
            store(matrix + (j * stride + left), filled(0.0))

    for left in range(0, used, LANES):
        real, rows = counting(left) < used, min(left + LANES, used)
        for field in range(fields):
            work.point[field] = gather(records + field, lesser(counting(left), used - 1) * fields)
        covariances(problem.model, work.point, records, fields, False, rows, True, work.scratch)
        for j in range(rows):
            store(matrix + (j * stride + left), where(real, work.scratch[j], 0.0))
        drift_row(problem, work.point, work.anchor, work.scratch)
        for column in range(problem.drifts):
            store(work.design + (column * stride + left), work.scratch[column])

    for j in range(used):
        row, values = matrix + j * stride, problem.values + work.members[work.arranged[j]] * problem.columns
        row[j] += records[j * fields + DIAGONAL]
        work.floors[j] = DOUBTFUL * row[j]
        for column in range(problem.drifts):
            row[used + 1 + column] = work.design[column * stride + j]
        for column in range(problem.columns):
            row[size + column] = values[column]
    work.floors[used] = 0.0


@step
def factor_core(problem: Problem, work: Work, core: int, used: int, stride: int) -> bool:
    """Eliminate the core, row by row; False if a pivot is doubtful."""
    matrix, size = work.matrix, used + 1 + problem.drifts
    for j in range(size):
        row, scale = matrix + j * stride, 1.0
        for left in range(j // LANES * LANES, size + problem.columns, LANES):
            even, odd, above = load(row + left), filled(0.0), matrix
            for _ in range(min(j, core) >> 1):
                even -= above[j] * load(above + left)
                odd -= above[stride + j] * load(above + (stride + left))
                above = above + 2 * stride
            if min(j, core) & 1:
                even -= above[j] * load(above + left)
            if j < core and left <= j:
                store(row + left, even + odd)
                if not row[j] > work.floors[j]:
                    return False
                scale = work.pivots[j] = 1 / np.sqrt(row[j])
            store(row + left, (even + odd) * scale)
    return True


@step
def _substitute(work: Work, core: int, size: int, stride: int) -> Lanes:
    """Take `work.panel` through the core, four rows at a time, and return y·y."""
    panel, matrix, scales, explained = work.panel, work.matrix, work.pivots, filled(0.0)
    for j in range(0, size, 4):
        a, b, c, d, row = panel[j], panel[j + 1], panel[j + 2], panel[j + 3], matrix + j
        for k in range(min(j, core)):
            y = panel[k]
            a, b, c, d = a - row[0] * y, b - row[1] * y, c - row[2] * y, d - row[3] * y
            row = row + stride
        if j < core:
            a *= scales[j]
            b, c, d, explained = b - row[1] * a, c - row[2] * a, d - row[3] * a, explained + a * a
        if j + 1 < core:
            b *= scales[j + 1]
            c, d, explained = c - row[stride + 2] * b, d - row[stride + 3] * b, explained + b * b
        if j + 2 < core:
            c *= scales[j + 2]
            d, explained = d - row[2 * stride + 3] * c, explained + c * c
        if j + 3 < core:
            d *= scales[j + 3]
            explained += d * d
        panel[j], panel[j + 1], panel[j + 2], panel[j + 3] = a, b, c, d
    return explained


@step
def _pick_complement(problem: Problem, work: Work, batch: int, core: int, used: int, stride: int) -> int:
    """Gather each lane's own rows of the complement and the panel, and return how many are samples."""
    slots, system, masks = work.slots, work.system, work.masks + batch * work.room
    for j in range(core, used):
        deal(work, masks[work.arranged[j]] & work.live[batch], np.float64(j))
    count = pad_slots(work, np.float64(used))
    size = count + problem.drifts
    last = system + packed(size)
    for row in range(size):
        entries = system + packed(row)
        if row < count:
            last[row] = gather(as_doubles(work.panel), slots[row] * LANES + counting(0))
            work.weights[row] = gather(work.floors, slots[row])
            for k in range(row + 1):
                entries[k] = gather(work.matrix, slots[k] * stride + slots[row])
            entries[row] = where(slots[row] == used, 1.0, entries[row])
        else:
            column = work.matrix + (used + 1 + row - count)
            last[row] = work.panel[used + 1 + row - count]
            for k in range(count):
                entries[k] = gather(column, slots[k] * stride)
            for k in range(count, row + 1):
                entries[k] = filled(column[(used + 1 + k - count) * stride])
    return count


@step
def _predict(problem: Problem, work: Work, first: int, live: int, size: int, stride: int) -> None:
    """Apply the weights in `work.panel` to the reduced values, four columns at a time."""
    panel, targets, mask = work.panel, load(work.staged + (3 * STAGE + first)), mask_of(live)
    for column in range(0, problem.columns & ~3, 4):
        row, mean, out = (
            work.matrix + (size + column),
            problem.mean + column,
            problem.prediction + column * problem.size,
        )
        a, b, c, d = filled(mean[0]), filled(mean[1]), filled(mean[2]), filled(mean[3])
        for k in range(size):
            weight = panel[k]
            a, b, c, d = a + row[0] * weight, b + row[1] * weight, c + row[2] * weight, d + row[3] * weight
            row = row + stride
        scatter(out, targets, a, mask)
        scatter(out + problem.size, targets, b, mask)
        scatter(out + 2 * problem.size, targets, c, mask)
        scatter(out + 3 * problem.size, targets, d, mask)
    for column in range(problem.columns & ~3, problem.columns):
        a = filled(0.0)
        for k in range(size):
            a += work.matrix[k * stride + size + column] * panel[k]
        scatter(problem.prediction + column * problem.size, targets, a + problem.mean[column], mask)


@step
def solve_shared(
    problem: Problem, work: Work, batch: int, first: int, core: int, used: int, stride: int
) -> bool:
    """Solve one batch of the tile; False if a pivot is doubtful."""
    panel, live, size = work.panel, work.live[batch], used + 1 + problem.drifts
    target_side(problem, work, first, work.records, False, used, panel)
    for j in range(used, size + 3):
        panel[j] = work.drift[j - used - 1] if used < j < size else filled(0.0)
    explained = _substitute(work, core, size, stride)

    count = _pick_complement(problem, work, batch, core, used, stride)
    rest, unstable, singular = solve_lanes(problem, work, batch, count, DOUBTFUL)
    if live & (unstable | singular):
        return False
    for j in range(core, size):
        panel[j] = work.weights[count + j - used - 1] if j > used else filled(0.0)
    for row in range(count):
        scatter(as_doubles(panel), work.slots[row] * LANES + counting(0), work.weights[row], mask_of(live))
    _predict(problem, work, first, live, size, stride)
    report(problem, work, first, mask_of(live), count, explained + rest)
    mark(problem, work, first, live, SOLVED)
    return True
