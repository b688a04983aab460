"""The steps that end every solve, with one target in each lane.

A lane's system is [[C, F], [Fᵀ, 0]], or what is left of it once the core is eliminated, with the target's
[c, f] as a last row. Its lower triangle is packed by rows. It is factored as LDLᵀ without pivoting: the
pivots of the samples are positive, and those of the drift are minus the pivots of G.
"""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE, covariances
from gpukrige.engine.cpu.lanes import Lanes, Mask, bits_of, filled, gather, load, lowest_bit, scatter, where
from gpukrige.engine.cpu.memory import Doubles, Vectors, as_doubles
from gpukrige.engine.cpu.records import EXTERNAL, STAGE, Problem, Work
from gpukrige.engine.cpu.traced import LANES
from gpukrige.jit import step


@step
def packed(row: int) -> int:
    return row * (row + 1) >> 1


@step
def deal(work: Work, bits: int, entry: float) -> None:
    """Append an entry to the list in `work.slots` of each lane whose bit is set."""
    slots, counts = as_doubles(work.slots), work.slot_counts
    while bits:
        lane = lowest_bit(bits)
        slots[counts[lane] * LANES + lane] = entry
        counts[lane] += 1
        bits &= bits - 1


@step
def pad_slots(work: Work, padding: float) -> int:
    """Make the lanes' lists equally long, return that length, and ready the counts for the next batch."""
    slots, counts, longest = as_doubles(work.slots), work.slot_counts, 0
    for lane in range(LANES):
        longest = max(longest, counts[lane])
    for lane in range(LANES):
        for row in range(counts[lane], longest):
            slots[row * LANES + lane] = padding
        counts[lane] = 0
    return longest


@step
def drift_row(problem: Problem, point: Vectors, anchor: Vectors, out: Vectors) -> None:
    for column in range(problem.drifts):
        term = problem.terms + 3 * column
        value = where(point[VARIABLE] == term[0], 1.0, 0.0)
        for factor in range(1, 3):
            if term[factor] >= 0:
                value *= point[term[factor]] - anchor[term[factor]]
        out[column] = value


@step
def target_side(
    problem: Problem, work: Work, first: int, others: Doubles, wide: bool, count: int, out: Vectors
) -> None:
    """The batch's c, to `out`, and its f, to `work.drift`."""
    targets, point = load(work.staged + (3 * STAGE + first)), work.target
    for field in range(EXTERNAL):
        point[field] = (
            gather(problem.coords + field * problem.size, targets) if field < problem.ndim else filled(0.0)
        )
    for field in range(EXTERNAL, problem.fields):
        point[field] = gather(problem.external + (field - EXTERNAL) * problem.size, targets)
    if not problem.block:
        covariances(problem.model, point, others, problem.fields, wide, count, True, out)
        drift_row(problem, point, work.anchor, work.drift)
        return

    node_drift, share = work.drift + problem.drifts, 1 / problem.block
    for node in range(problem.block):
        for field in range(problem.fields):
            work.point[field] = point[field]
            if field < problem.ndim:
                work.point[field] += gather(
                    problem.nodes + (node * problem.ndim + field), targets * problem.node_step
                )
        covariances(problem.model, work.point, others, problem.fields, wide, count, False, work.scratch)
        drift_row(problem, work.point, work.anchor, node_drift)
        for j in range(count):
            out[j] = (out[j] if node else filled(0.0)) + share * work.scratch[j]
        for j in range(problem.drifts):
            work.drift[j] = (work.drift[j] if node else filled(0.0)) + share * node_drift[j]


@step
def _eliminate(system: Vectors, products: Vectors, column: int, size: int) -> None:
    """Finish one column, from its diagonal down, four rows at a time."""
    row = column
    while row + 3 <= size:
        a = system + packed(row)
        b, c, d = a + (row + 1), a + (2 * row + 3), a + (3 * row + 6)
        sa, sb, sc, sd = a[column], b[column], c[column], d[column]
        for k in range(column):
            product = products[k]
            sa, sb, sc, sd = (
                sa - a[k] * product,
                sb - b[k] * product,
                sc - c[k] * product,
                sd - d[k] * product,
            )
        a[column], b[column], c[column], d[column] = sa, sb, sc, sd
        row += 4
    for rest in range(row, size + 1):
        a = system + packed(rest)
        sa = a[column]
        for k in range(column):
            sa -= a[k] * products[k]
        a[column] = sa


@step
def solve_lanes(
    problem: Problem, work: Work, batch: int, samples: int, least_drift: float
) -> tuple[Lanes, int, int]:
    """Solve `work.system` into `work.weights`, which holds the least pivot of each sample on entry.

    Return the variance that is explained, the lanes that are unstable, and those that are singular.
    """
    system, inverses, products, weights = work.system, work.inverses, work.products, work.weights
    size, unstable, singular = samples + problem.drifts, 0, 0
    for column in range(size):
        row = system + packed(column)
        for k in range(column):
            products[k] = row[k] * inverses[k]
        if column >= samples:
            owner = problem.terms[3 * (column - samples)]
            row[column] -= where(work.found[batch * problem.model.variables + owner] == 0.0, 1.0, 0.0)
        _eliminate(system, products, column, size)
        pivot = row[column]
        inverses[column] = 1.0 / pivot
        if column < samples:
            unstable |= bits_of(~(pivot > weights[column]))
        else:
            whole = pivot
            for k in range(samples, column):
                whole += row[k] * products[k]
            singular |= bits_of(~(pivot < least_drift * whole))

    last, explained = system + packed(size), filled(0.0)
    for k in range(size):
        weights[k] = last[k]
        explained += last[k] * last[k] * inverses[k]
    for column in range(size - 1, -1, -1):
        row, weight = system + packed(column), weights[column] * inverses[column]
        weights[column] = weight
        for k in range(column):
            weights[k] -= row[k] * weight
    return explained, unstable, singular


@step
def report(problem: Problem, work: Work, first: int, live: Mask, samples: int, explained: Lanes) -> None:
    """Write the variance and the Lagrange term of a batch."""
    targets, model = load(work.staged + (3 * STAGE + first)), problem.model
    if problem.wants_variance:
        variance = -explained
        for s in range(model.structures):
            variance += model.sills[s * model.variables * model.variables] * model.levels[s]
        scatter(problem.variance, targets, variance, live)
    if problem.wants_lagrange:
        lagrange = filled(0.0)
        for column in range(problem.drifts):
            lagrange -= work.drift[column] * work.weights[samples + column]
        scatter(problem.lagrange, targets, lagrange, live)


@step
def mark(problem: Problem, work: Work, first: int, bits: int, status: int) -> None:
    while bits:
        problem.status[np.int64(work.staged[3 * STAGE + first + lowest_bit(bits)])] = status
        bits &= bits - 1
