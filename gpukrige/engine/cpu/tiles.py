"""A tile whose targets share the factorisation of their common neighbours.

The rows of the matrix are the core, the fringe and the drift; the value columns follow the square.
Eliminating the core leaves L and w in the core's rows, and in the others the Schur complement. Each target
substitutes its [c, f] through L, and solves the part of the complement that its batch uses, with rows of
the identity for the samples that are not its own. Its prediction is y·w, plus those weights on the reduced
values.

The matrix is stored by its upper triangle: matrix[k·stride + i] is L[i, k].
"""

import numpy as np

from gpukrige.engine.cpu.alone import SOLVED
from gpukrige.engine.cpu.covariances import X, Y, Z, covariances, set_levels
from gpukrige.engine.cpu.elimination import (
    drift_row,
    in_fours,
    mark,
    packed,
    report,
    solve_lanes,
    target_side,
    write,
)
from gpukrige.engine.cpu.records import DIAGONAL, Problem, Work
from gpukrige.engine.cpu.simd.lanes import Lanes, counting, filled, load, mask_of, prefetch, store, where
from gpukrige.engine.cpu.simd.memory import as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import DOUBTFUL, UNSTABLE_PIVOT
from gpukrige.jit import step


@step
def stride_for(problem: Problem, used: int) -> int:
    """An odd number of vectors, so that a column does not fall in one set of the cache."""
    return ((used + 3 + problem.drifts + problem.columns + LANES - 1) // LANES | 1) * LANES


@step
def fill_tile(problem: Problem, work: Work, used: int, stride: int) -> None:
    matrix, records, fields, size = work.matrix, work.records, problem.fields, used + problem.drifts
    radius = 0.0
    for j in range(used):
        sample, record = problem.samples + work.members[work.arranged[j]] * fields, records + j * fields
        for field in range(fields):
            record[field] = sample[field]
        dx, dy, dz = record[X] - records[X], record[Y] - records[Y], record[Z] - records[Z]
        radius = max(radius, dx * dx + dy * dy + dz * dz)
    set_levels(problem.model, filled(radius))
    for field in range(fields):
        work.anchor[field] = filled(records[field])

    for left in range(0, stride, LANES):
        real, rows = counting(left) < used, min(left + LANES, used) if left < used else 0
        if rows:
            for lane in range(LANES):
                for field in range(fields):
                    as_doubles(work.point + field)[lane] = records[
                        min(left + lane, used - 1) * fields + field
                    ]
            covariances(problem.model, work.point, records, fields, False, rows, True, work.scratch)
            drift_row(problem, work.point, work.anchor, work.drift)
            for column in range(problem.drifts):
                store(work.design + (column * stride + left), work.drift[column])
        for j in range(min(left + LANES, size)):
            store(
                matrix + (j * stride + left), where(real, work.scratch[j], 0.0) if j < rows else filled(0.0)
            )

    for j in range(used):
        row, values = matrix + j * stride, problem.values + work.members[work.arranged[j]] * problem.columns
        row[j] += records[j * fields + DIAGONAL]
        # No pivot is below the nugget, in any order. If that is well above the limit there is no doubt.
        safe = problem.model.variables == 1 and problem.model.nugget[0] > 2 * UNSTABLE_PIVOT * row[j]
        work.floors[j] = (UNSTABLE_PIVOT if safe else DOUBTFUL) * row[j]
        for column in range(problem.drifts):
            row[used + column] = work.design[column * stride + j]
        for column in range(problem.columns):
            row[size + column] = values[column]


@step
def factor_core(problem: Problem, work: Work, core: int, used: int, stride: int) -> bool:
    """Eliminate the core, row by row; False if a pivot is doubtful."""
    matrix, size = work.matrix, used + problem.drifts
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
    """Build the batch's system from the rows of the complement that it uses, which `work.rows` then lists.
    Return how many of them are samples."""
    rows, owners, count = work.rows, work.owners, 0
    for j in range(core, used):
        rows[count], owners[count] = j, work.masks[batch * work.room + work.arranged[j]] & work.live[batch]
        count += owners[count] != 0
    for column in range(problem.drifts):
        rows[count + column], owners[count + column] = used + column, -1
    last = work.system + packed(count + problem.drifts)
    for i in range(count + problem.drifts):
        entries, column, own = work.system + packed(i), work.matrix + rows[i], mask_of(owners[i])
        for k in range(i):
            entries[k] = where(mask_of(owners[i] & owners[k]), column[rows[k] * stride], 0.0)
        entries[i], last[i] = filled(column[rows[i] * stride]), where(own, work.panel[rows[i]], 0.0)
        work.weights[i] = where(own, work.floors[rows[i]], -np.inf)
        if i < count:
            entries[i] = where(own, entries[i], 1.0)
    return count


@step
def _predict(problem: Problem, work: Work, first: int, live: int, runs: bool, size: int, stride: int) -> None:
    """Apply the weights in `work.panel` to the reduced values, four columns at a time."""
    panel, pitch = work.panel, problem.pitch
    for column in range(0, problem.columns & ~3, 4):
        row, mean, out = (
            work.matrix + (size + column),
            problem.mean + column,
            problem.prediction + column * pitch,
        )
        for ahead in range(8, 12):  # no hardware foresees hundreds of streams of stores
            for lane in range(3, LANES, 4):
                prefetch(out + (ahead * pitch + work.targets[first + lane]))
        a, b, c, d = filled(mean[0]), filled(mean[1]), filled(mean[2]), filled(mean[3])
        for k in range(size):
            weight = panel[k]
            a, b, c, d = a + row[0] * weight, b + row[1] * weight, c + row[2] * weight, d + row[3] * weight
            row = row + stride
        write(work, out, first, live, runs, a)
        write(work, out + pitch, first, live, runs, b)
        write(work, out + 2 * pitch, first, live, runs, c)
        write(work, out + 3 * pitch, first, live, runs, d)
    for column in range(problem.columns & ~3, problem.columns):
        a = filled(0.0)
        for k in range(size):
            a += work.matrix[k * stride + size + column] * panel[k]
        write(work, problem.prediction + column * pitch, first, live, runs, a + problem.mean[column])


@step
def solve_shared(
    problem: Problem, work: Work, batch: int, first: int, core: int, used: int, stride: int
) -> bool:
    """Solve one batch of the tile; False if a pivot is doubtful."""
    panel, live, size = work.panel, work.live[batch], used + problem.drifts
    target_side(problem, work, first, work.records, False, used, panel)
    for j in range(used, size + 3):
        panel[j] = work.drift[j - used] if j < size else filled(0.0)
    explained = _substitute(work, core, size, stride)

    count = _pick_complement(problem, work, batch, core, used, stride)
    rest, unstable, singular = solve_lanes(problem, work, batch, count, DOUBTFUL)
    if live & (unstable | singular):
        return False
    for j in range(core, used):
        panel[j] = filled(0.0)
    for i in range(count + problem.drifts):
        panel[work.rows[i]] = work.weights[i]
    runs = in_fours(work, first, live)
    _predict(problem, work, first, live, runs, size, stride)
    report(problem, work, first, live, runs, count, explained + rest)
    mark(problem, work, first, live, SOLVED)
    return True
