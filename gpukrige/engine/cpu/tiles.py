"""A tile whose targets share the factorisation of their common neighbours.

The rows of the matrix are the core, the fringe and the drift; the value columns follow the square.
Eliminating the core leaves L and w in the core's rows, and in the others the Schur complement. Each target
substitutes its [c, f] through L, and solves the rows of the complement that its batch uses, with rows of
the identity for the samples that are not its own. Its prediction is y·w, plus those weights on the reduced
values.

The matrix is stored by its upper triangle: matrix[k·stride + i] is L[i, k].
"""

import numpy as np

from gpukrige.engine.cpu.covariances import W, X, Y, Z, covariances, set_levels
from gpukrige.engine.cpu.elimination import (
    SOLVED,
    drift_row,
    in_fours,
    mark,
    packed,
    report,
    solve_lanes,
    target_side,
    write,
)
from gpukrige.engine.cpu.records import Problem, Workspace
from gpukrige.engine.cpu.samples import DIAGONAL, copy_sample
from gpukrige.engine.cpu.simd.lanes import (
    ALL_LANES,
    Lanes,
    bits_of,
    counting,
    filled,
    load,
    mask_of,
    prefetch,
    store,
    where,
)
from gpukrige.engine.cpu.simd.memory import as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import DOUBTFUL, UNSTABLE_PIVOT
from gpukrige.jit import step

_OVERHANG = 3  # the rows that `_substitute` may touch beyond the last, as it takes four at a time
_SURELY_UNSTABLE = UNSTABLE_PIVOT / 10  # which leaves room for rounding
_SURELY_STABLE = UNSTABLE_PIVOT * 2
_COLUMNS_AHEAD = 8  # how far the prefetch of the predictions runs ahead, by a rule of thumb


@step
def stride_for(problem: Problem, used: int) -> int:
    """Return the length of a row: an odd number of vectors, so that a column spreads over the cache."""
    entries = used + problem.drifts + problem.columns + _OVERHANG
    whole_vectors = (entries + LANES - 1) // LANES
    return (whole_vectors | 1) * LANES


@step
def _gather(problem: Problem, work: Workspace, used: int) -> None:
    """Copy the members into `work.tile_samples`, make the first the anchor, and set the levels."""
    attributes = problem.attributes
    anchor = work.tile_samples
    squared_radius = 0.0
    for j in range(used):
        copy = work.tile_samples + j * attributes
        copy_sample(problem.samples, work.members[work.arranged[j]], copy)
        dx = copy[X] - anchor[X]
        dy = copy[Y] - anchor[Y]
        dz = copy[Z] - anchor[Z]
        dw = copy[W] - anchor[W]
        squared_radius = max(squared_radius, dx * dx + dy * dy + dz * dz + dw * dw)
    set_levels(problem.model, filled(squared_radius))
    for attribute in range(attributes):
        work.anchor[attribute] = filled(anchor[attribute])


@step
def _fill_square(problem: Problem, work: Workspace, used: int, stride: int) -> None:
    """Fill the upper triangle with covariances, the rest of each row with 0, and `work.design` with F."""
    samples = work.tile_samples
    attributes = problem.attributes
    size = used + problem.drifts
    for left in range(0, stride, LANES):
        rows = 0
        if left < used:
            rows = min(left + LANES, used)
            for lane in range(LANES):
                sample = samples + min(left + lane, used - 1) * attributes
                for attribute in range(attributes):
                    as_doubles(work.point + attribute)[lane] = sample[attribute]
            covariances(problem.model, work.point, samples, attributes, False, rows, True, work.scratch)
            drift_row(problem, work.point, work.anchor, work.drift)
            for column in range(problem.drifts):
                store(work.design + (column * stride + left), work.drift[column])
        real = counting(left) < used
        for j in range(min(left + LANES, size)):
            entries = where(real, work.scratch[j], 0.0) if j < rows else filled(0.0)
            store(work.matrix + (j * stride + left), entries)


@step
def _finish_rows(problem: Problem, work: Workspace, used: int, stride: int) -> None:
    """Give each member's row its extra diagonal, its least pivot, its drift and its values."""
    size = used + problem.drifts
    for j in range(used):
        row = work.matrix + j * stride
        row[j] += work.tile_samples[j * problem.attributes + DIAGONAL]
        least_share = UNSTABLE_PIVOT if row[j] < problem.safe_diagonal else DOUBTFUL
        work.floors[j] = least_share * row[j]
        for column in range(problem.drifts):
            row[used + column] = work.design[column * stride + j]
        values = problem.samples.values + work.members[work.arranged[j]] * problem.columns
        for column in range(problem.columns):
            row[size + column] = values[column]


@step
def fill_tile(problem: Problem, work: Workspace, used: int, stride: int) -> None:
    """Build the matrix of the first `used` members in `work.arranged`."""
    _gather(problem, work, used)
    _fill_square(problem, work, used, stride)
    _finish_rows(problem, work, used, stride)


@step
def factor_core(problem: Problem, work: Workspace, core: int, used: int, stride: int) -> bool:
    """Eliminate the core, row by row. Return False if a pivot is doubtful."""
    matrix = work.matrix
    size = used + problem.drifts
    for j in range(size):
        row = matrix + j * stride
        earlier = min(j, core)
        scale = 1.0
        for left in range(j // LANES * LANES, size + problem.columns, LANES):
            # The even and the odd rows above have a sum each, so that neither waits for the other.
            even = load(row + left)
            odd = filled(0.0)
            above = matrix
            for _ in range(earlier >> 1):
                even -= above[j] * load(above + left)
                odd -= above[stride + j] * load(above + (stride + left))
                above = above + 2 * stride
            if earlier & 1:
                even -= above[j] * load(above + left)
            if j < core and left <= j:  # this vector holds the pivot
                store(row + left, even + odd)
                if not row[j] > work.floors[j]:
                    return False
                scale = 1 / np.sqrt(row[j])
                work.scales[j] = scale
            store(row + left, (even + odd) * scale)
    return True


@step
def is_unstable(problem: Problem, work: Workspace, core: int) -> bool:
    """Say whether the core alone shows that the system of every target is unstable. It overwrites the matrix.

    In the order of the samples, which decides the status, a target's further rows only lower the core's
    pivots. That does not hold for a model without a sill, whose level depends on the target's samples.
    """
    for s in range(problem.model.structures):
        if problem.model.headrooms[s] > 0:
            return False
    arranged = work.arranged
    for j in range(1, core):
        place = j
        while place and work.members[arranged[place - 1]] > work.members[arranged[place]]:
            arranged[place - 1], arranged[place] = arranged[place], arranged[place - 1]
            place -= 1
    stride = stride_for(problem, core)
    fill_tile(problem, work, core, stride)
    for j in range(core):
        work.floors[j] = _SURELY_UNSTABLE * work.matrix[j * stride + j]
    return not factor_core(problem, work, core, core, stride)


@step
def _substitute(work: Workspace, core: int, size: int, stride: int) -> Lanes:
    """Substitute `work.panel` forward through the core, four rows at a time, and return y·y."""
    panel = work.panel
    scales = work.scales
    explained = filled(0.0)
    for j in range(0, size, 4):
        a, b, c, d = panel[j], panel[j + 1], panel[j + 2], panel[j + 3]
        row = work.matrix + j
        for k in range(min(j, core)):
            y = panel[k]
            a -= row[0] * y
            b -= row[1] * y
            c -= row[2] * y
            d -= row[3] * y
            row = row + stride
        # Those of the four that are in the core form a small triangle of their own.
        if j < core:
            a *= scales[j]
            b -= row[1] * a
            c -= row[2] * a
            d -= row[3] * a
            explained += a * a
        if j + 1 < core:
            b *= scales[j + 1]
            c -= row[stride + 2] * b
            d -= row[stride + 3] * b
            explained += b * b
        if j + 2 < core:
            c *= scales[j + 2]
            d -= row[2 * stride + 3] * c
            explained += c * c
        if j + 3 < core:
            d *= scales[j + 3]
            explained += d * d
        panel[j], panel[j + 1], panel[j + 2], panel[j + 3] = a, b, c, d
    return explained


@step
def is_surely_stable(problem: Problem, work: Workspace, used: int, stride: int) -> bool:
    """Make the test of `System.may_hide_instability` on the tile's members. It overwrites the matrix."""
    fill_tile(problem, work, used, stride)
    least = 0.0
    for j in range(used):
        work.floors[j] = _SURELY_STABLE * work.matrix[j * stride + j]
        least = max(least, work.floors[j])
    if not factor_core(problem, work, used, used, stride):
        return False
    for left in range(0, used, LANES):
        for j in range(used + _OVERHANG):
            work.panel[j] = where(counting(left) == j, 1.0, 0.0)
        if bits_of(~(least * _substitute(work, used, used, stride) < 1.0)):
            return False
    return True


@step
def _list_rows(problem: Problem, work: Workspace, batch: int, core: int, used: int) -> int:
    """List the rows of the complement that a batch uses, and their lanes, in `work.rows` and `work.owners`.

    Return how many of them are samples. The rows of the drift follow those.
    """
    masks = work.masks + batch * work.most_members
    count = 0
    for j in range(core, used):
        lanes = masks[work.arranged[j]] & work.live[batch]
        work.rows[count] = j
        work.owners[count] = lanes
        count += lanes != 0  # without a branch: the next row overwrites one that no lane uses
    for column in range(problem.drifts):
        work.rows[count + column] = used + column
        work.owners[count + column] = ALL_LANES
    return count


@step
def _pick_complement(problem: Problem, work: Workspace, count: int, stride: int) -> None:
    """Build each lane's system from the listed rows, with rows of the identity for those of other lanes."""
    rows = work.rows
    owners = work.owners
    size = count + problem.drifts
    last = work.system + packed(size)
    for i in range(size):
        entries = work.system + packed(i)
        column = work.matrix + rows[i]
        own = mask_of(owners[i])
        for k in range(i):
            entries[k] = where(mask_of(owners[i] & owners[k]), column[rows[k] * stride], 0.0)
        entries[i] = filled(column[rows[i] * stride])
        last[i] = where(own, work.panel[rows[i]], 0.0)
        if i < count:
            entries[i] = where(own, entries[i], 1.0)
            work.weights[i] = where(own, work.floors[rows[i]], -np.inf)


@step
def _predict(
    problem: Problem, work: Workspace, first: int, live: int, fours: bool, size: int, stride: int
) -> None:
    """Apply the weights in `work.panel` to the reduced values, four columns at a time and then the rest."""
    panel = work.panel
    pitch = problem.pitch
    grouped = problem.columns & ~3
    for column in range(0, grouped, 4):
        row = work.matrix + (size + column)
        mean = problem.mean + column
        out = problem.prediction + column * pitch
        # No hardware foresees hundreds of streams of stores.
        for ahead in range(_COLUMNS_AHEAD, _COLUMNS_AHEAD + 4):
            for lane in range(3, LANES, 4):
                prefetch(out + (ahead * pitch + work.targets[first + lane]))
        a, b, c, d = filled(mean[0]), filled(mean[1]), filled(mean[2]), filled(mean[3])
        for k in range(size):
            weight = panel[k]
            a += row[0] * weight
            b += row[1] * weight
            c += row[2] * weight
            d += row[3] * weight
            row = row + stride
        write(work, out, first, live, fours, a)
        write(work, out + pitch, first, live, fours, b)
        write(work, out + 2 * pitch, first, live, fours, c)
        write(work, out + 3 * pitch, first, live, fours, d)

    for column in range(grouped, problem.columns):
        total = filled(0.0)
        for k in range(size):
            total += work.matrix[k * stride + size + column] * panel[k]
        write(work, problem.prediction + column * pitch, first, live, fours, total + problem.mean[column])


@step
def solve_shared(
    problem: Problem, work: Workspace, batch: int, first: int, core: int, used: int, stride: int
) -> bool:
    """Solve one batch of the tile. Return False, with nothing written, if a pivot is doubtful."""
    panel = work.panel
    live = work.live[batch]
    size = used + problem.drifts
    target_side(problem, work, first, work.tile_samples, False, used, panel)
    for j in range(used, size + _OVERHANG):
        panel[j] = work.drift[j - used] if j < size else filled(0.0)
    by_core = _substitute(work, core, size, stride)

    count = _list_rows(problem, work, batch, core, used)
    _pick_complement(problem, work, count, stride)
    by_rest, unstable, singular = solve_lanes(problem, work, batch, count, DOUBTFUL)
    if live & (unstable | singular):
        return False

    for j in range(core, used):
        panel[j] = filled(0.0)
    for i in range(count + problem.drifts):
        panel[work.rows[i]] = work.weights[i]
    fours = in_fours(work, first, live)
    _predict(problem, work, first, live, fours, size, stride)
    report(problem, work, first, live, fours, count, by_core + by_rest)
    mark(problem, work, first, live, SOLVED)
    return True
