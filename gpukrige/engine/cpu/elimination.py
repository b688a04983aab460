"""The steps that end every solve, with one target in each lane.

A lane's system is [[C, F], [Fᵀ, 0]], or what is left of it once the core is eliminated, with the target's
[c, f] as a last row. Its lower triangle is packed by rows. It is factored as LDLᵀ without pivoting: the
pivots of the samples are positive, and those of the drift are minus the pivots of G.
"""

from gpukrige.engine.cpu.covariances import VARIABLE, covariances
from gpukrige.engine.cpu.records import STAGE, Problem, Work
from gpukrige.engine.cpu.simd.lanes import (
    ALL_LANES,
    Lanes,
    bits_of,
    filled,
    load,
    lowest_bit,
    store_in_fours,
    where,
)
from gpukrige.engine.cpu.simd.memory import Doubles, Vectors, as_doubles
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step


@step
def packed(row: int) -> int:
    return row * (row + 1) >> 1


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
    point = work.target
    for field in range(problem.fields):
        point[field] = load(work.staged_fields + (field * STAGE + first))
    if not problem.block:
        covariances(problem.model, point, others, problem.fields, wide, count, True, out)
        drift_row(problem, point, work.anchor, work.drift)
        return

    node_drift, share = work.drift + problem.drifts, 1 / problem.block
    for node in range(problem.block):
        for field in range(problem.fields):
            work.point[field] = point[field]
        for lane in range(LANES):
            offsets = problem.nodes + (work.targets[first + lane] * problem.node_step + node * problem.ndim)
            for axis in range(problem.ndim):
                as_doubles(work.point + axis)[lane] += offsets[axis]
        covariances(problem.model, work.point, others, problem.fields, wide, count, False, work.scratch)
        drift_row(problem, work.point, work.anchor, node_drift)
        for j in range(count):
            out[j] = (out[j] if node else filled(0.0)) + share * work.scratch[j]
        for j in range(problem.drifts):
            work.drift[j] = (work.drift[j] if node else filled(0.0)) + share * node_drift[j]


@step
def _update_two(system: Vectors, inverses: Vectors, products: Vectors, column: int, size: int) -> None:
    """Take the earlier columns off this one and the next, three rows at a time from the bottom, so that
    each entry that is loaded serves twice."""
    for k in range(column):
        products[2 * k] = system[packed(column) + k] * inverses[k]
        products[2 * k + 1] = system[packed(column + 1) + k] * inverses[k]
    row = size + 1
    while row - 3 > column:
        row -= 3
        a = system + packed(row)
        b, c = a + (row + 1), a + (2 * row + 3)
        a0, a1, b0, b1, c0, c1 = a[column], a[column + 1], b[column], b[column + 1], c[column], c[column + 1]
        for k in range(column):
            p, q = products[2 * k], products[2 * k + 1]
            a0, a1, b0, b1 = a0 - a[k] * p, a1 - a[k] * q, b0 - b[k] * p, b1 - b[k] * q
            c0, c1 = c0 - c[k] * p, c1 - c[k] * q
        a[column], a[column + 1], b[column], b[column + 1], c[column], c[column + 1] = a0, a1, b0, b1, c0, c1
    for rest in range(column, row):
        a = system + packed(rest)
        a0, a1 = a[column], a[column + 1]
        for k in range(column):
            a0, a1 = a0 - a[k] * products[2 * k], a1 - a[k] * products[2 * k + 1]
        a[column] = a0
        if rest > column:
            a[column + 1] = a1


@step
def _eliminate(work: Work, column: int, size: int) -> None:
    """Finish a column, from its diagonal down. An even one also does most of the work of the next."""
    system = work.system
    if column & 1:
        product = system[packed(column) + column - 1] * work.inverses[column - 1]
        for row in range(column, size + 1):
            system[packed(row) + column] -= system[packed(row) + column - 1] * product
    elif column:
        _update_two(system, work.inverses, work.products, column, size)


@step
def solve_lanes(
    problem: Problem, work: Work, batch: int, samples: int, least_drift: float
) -> tuple[Lanes, int, int]:
    """Solve `work.system` into `work.weights`, which holds the least pivot of each sample on entry.

    Return the variance that is explained, the lanes that are unstable, and those that are singular.
    """
    system, inverses, weights = work.system, work.inverses, work.weights
    size, unstable, singular = samples + problem.drifts, 0, 0
    for column in range(size):
        row = system + packed(column)
        if column >= samples:
            owner = problem.terms[3 * (column - samples)]
            row[column] -= where(work.found[batch * problem.model.variables + owner] == 0.0, 1.0, 0.0)
        _eliminate(work, column, size)
        pivot = row[column]
        inverses[column] = 1.0 / pivot
        if column < samples:
            unstable |= bits_of(~(pivot > weights[column]))
        else:
            whole = pivot
            for k in range(samples, column):
                whole += row[k] * row[k] * inverses[k]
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
def in_fours(work: Work, first: int, live: int) -> bool:
    """Whether the batch is all live, and made of runs of four consecutive targets, as on a grid."""
    breaks = live ^ ALL_LANES
    for lane in range(LANES):
        breaks |= work.targets[first + lane] - work.targets[first + (lane & ~3)] - (lane & 3)
    return breaks == 0


@step
def write(work: Work, out: Doubles, first: int, live: int, runs: bool, results: Lanes) -> None:
    if runs:
        store_in_fours(out, work.targets + first, results)
        return
    work.lanes[0] = results
    while live:
        lane = lowest_bit(live)
        out[work.targets[first + lane]] = as_doubles(work.lanes)[lane]
        live &= live - 1


@step
def report(
    problem: Problem, work: Work, first: int, live: int, runs: bool, samples: int, explained: Lanes
) -> None:
    """Write the variance and the Lagrange term of a batch."""
    model = problem.model
    if problem.wants_variance:
        variance = -explained
        for s in range(model.structures):
            variance += model.sills[s * model.variables * model.variables] * model.levels[s]
        write(work, problem.variance, first, live, runs, variance)
    if problem.wants_lagrange:
        lagrange = filled(0.0)
        for column in range(problem.drifts):
            lagrange -= work.drift[column] * work.weights[samples + column]
        write(work, problem.lagrange, first, live, runs, lagrange)


@step
def mark(problem: Problem, work: Work, first: int, lanes: int, status: int) -> None:
    statuses, targets = problem.status, work.targets + first
    while lanes:
        statuses[targets[lowest_bit(lanes)]] = status
        lanes &= lanes - 1
