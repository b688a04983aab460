"""The steps that end every solve, with one target in each lane.

A lane's system is [[C, F], [Fᵀ, 0]], or what is left of it once the core is eliminated, with the target's
[c, f] as a last row. Its lower triangle is packed by rows. It is factored as LDLᵀ without pivoting: the
pivots of the samples are positive, and those of the drift are minus the pivots of G.
"""

from gpukrige.engine.cpu.covariances import VARIABLE, covariances
from gpukrige.engine.cpu.records import STAGE, Problem, Workspace
from gpukrige.engine.cpu.samples import ONE, TERM_SIZE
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
from gpukrige.engine.system import Status
from gpukrige.jit import step

SOLVED = int(Status.SOLVED)
SINGULAR = int(Status.SINGULAR)


@step
def packed(row: int) -> int:
    """Return where a row of a packed lower triangle starts."""
    return row * (row + 1) >> 1


@step
def drift_row(problem: Problem, point: Vectors, anchor: Vectors, out: Vectors) -> None:
    """Evaluate the drift terms at a point, centred on the anchor."""
    for column in range(problem.drifts):
        term = problem.terms + TERM_SIZE * column
        variable = term[0]
        value = where(point[VARIABLE] == variable, 1.0, 0.0)
        for factor in range(1, TERM_SIZE):
            attribute = term[factor]
            if attribute != ONE:
                value *= point[attribute] - anchor[attribute]
        out[column] = value


@step
def _place_node(problem: Problem, work: Workspace, first: int, node: int) -> None:
    """Put one node of each target's block in `work.point`."""
    for attribute in range(problem.attributes):
        work.point[attribute] = work.target[attribute]
    for lane in range(LANES):
        nodes = problem.nodes + work.targets[first + lane] * problem.node_step
        offsets = nodes + node * problem.ndim
        for axis in range(problem.ndim):
            as_doubles(work.point + axis)[lane] += offsets[axis]


@step
def target_side(
    problem: Problem, work: Workspace, first: int, others: Doubles, wide: bool, count: int, out: Vectors
) -> None:
    """Write the batch's c to `out`, and its f to `work.drift`. For blocks, both are means over the nodes."""
    attributes = problem.attributes
    for attribute in range(attributes):
        work.target[attribute] = load(work.staged_attributes + (attribute * STAGE + first))
    if not problem.block_nodes:
        covariances(problem.model, work.target, others, attributes, wide, count, True, out)
        drift_row(problem, work.target, work.anchor, work.drift)
        return

    share = 1 / problem.block_nodes
    for node in range(problem.block_nodes):
        _place_node(problem, work, first, node)
        covariances(problem.model, work.point, others, attributes, wide, count, False, work.scratch)
        drift_row(problem, work.point, work.anchor, work.node_drift)
        for j in range(count):
            so_far = out[j] if node else filled(0.0)
            out[j] = so_far + share * work.scratch[j]
        for j in range(problem.drifts):
            so_far = work.drift[j] if node else filled(0.0)
            work.drift[j] = so_far + share * work.node_drift[j]


@step
def _update_two(system: Vectors, inverses: Vectors, products: Vectors, column: int, size: int) -> None:
    """Subtract the earlier columns from this one and the next.

    It takes three rows at a time from the bottom, so that each entry that is loaded serves twice and six
    sums stay in registers.
    """
    for k in range(column):
        products[2 * k] = system[packed(column) + k] * inverses[k]
        products[2 * k + 1] = system[packed(column + 1) + k] * inverses[k]

    row = size + 1
    while row - 3 > column:
        row -= 3
        a = system + packed(row)
        b = a + (row + 1)
        c = a + (2 * row + 3)
        a0, a1 = a[column], a[column + 1]
        b0, b1 = b[column], b[column + 1]
        c0, c1 = c[column], c[column + 1]
        for k in range(column):
            p, q = products[2 * k], products[2 * k + 1]
            a0 -= a[k] * p
            a1 -= a[k] * q
            b0 -= b[k] * p
            b1 -= b[k] * q
            c0 -= c[k] * p
            c1 -= c[k] * q
        a[column], a[column + 1] = a0, a1
        b[column], b[column + 1] = b0, b1
        c[column], c[column + 1] = c0, c1

    for rest in range(column, row):
        a = system + packed(rest)
        a0, a1 = a[column], a[column + 1]
        for k in range(column):
            a0 -= a[k] * products[2 * k]
            a1 -= a[k] * products[2 * k + 1]
        a[column] = a0
        if rest > column:  # the row of the diagonal has no entry in the next column
            a[column + 1] = a1


@step
def _eliminate(work: Workspace, column: int, size: int) -> None:
    """Finish a column, from its diagonal down. An even one also does most of the work of the next."""
    system = work.system
    if column & 1:
        product = system[packed(column) + column - 1] * work.inverses[column - 1]
        for row in range(column, size + 1):
            system[packed(row) + column] -= system[packed(row) + column - 1] * product
    elif column:
        _update_two(system, work.inverses, work.products, column, size)


@step
def _factor_lanes(
    problem: Problem, work: Workspace, batch: int, samples: int, least_drift: float
) -> tuple[int, int]:
    """Factor `work.system` in place, and return the lanes that are unstable and those that are singular."""
    inverses = work.inverses
    size = samples + problem.drifts
    unstable = 0
    singular = 0
    for column in range(size):
        row = work.system + packed(column)
        if column >= samples:
            # The drift of a variable without neighbours drops out, by a pivot of -1.
            variable = problem.terms[TERM_SIZE * (column - samples)]
            absent = work.found[batch * problem.model.variables + variable] == 0.0
            row[column] -= where(absent, 1.0, 0.0)
        _eliminate(work, column, size)
        pivot = row[column]
        inverses[column] = 1.0 / pivot
        # The comparisons are negated so that a NaN fails them.
        if column < samples:
            unstable |= bits_of(~(pivot > work.weights[column]))
        else:
            diagonal = pivot
            for k in range(samples, column):
                diagonal += row[k] * row[k] * inverses[k]
            singular |= bits_of(~(pivot < least_drift * diagonal))
    return unstable, singular


@step
def _substitute_back(work: Workspace, size: int) -> Lanes:
    """Turn the last row of the factored system into `work.weights`, and return the explained variance."""
    inverses = work.inverses
    weights = work.weights
    last = work.system + packed(size)
    explained = filled(0.0)
    for k in range(size):
        weights[k] = last[k]
        explained += last[k] * last[k] * inverses[k]
    for column in range(size - 1, -1, -1):
        row = work.system + packed(column)
        weight = weights[column] * inverses[column]
        weights[column] = weight
        for k in range(column):
            weights[k] -= row[k] * weight
    return explained


@step
def solve_lanes(
    problem: Problem, work: Workspace, batch: int, samples: int, least_drift: float
) -> tuple[Lanes, int, int]:
    """Solve `work.system` into `work.weights`, which holds the least pivot of each sample on entry.

    Return the variance that is explained, the lanes that are unstable, and those that are singular.
    """
    unstable, singular = _factor_lanes(problem, work, batch, samples, least_drift)
    explained = _substitute_back(work, samples + problem.drifts)
    return explained, unstable, singular


@step
def in_fours(work: Workspace, first: int, live: int) -> bool:
    """Say whether the batch is all live, and made of runs of four consecutive targets, as on a grid."""
    targets = work.targets + first
    breaks = live ^ ALL_LANES
    for lane in range(LANES):
        place = lane & 3
        breaks |= targets[lane] - targets[lane - place] - place
    return breaks == 0


@step
def write(work: Workspace, out: Doubles, first: int, live: int, fours: bool, results: Lanes) -> None:
    """Store each live lane's result at the index of its target. `fours` is the answer of `in_fours`."""
    if fours:
        store_in_fours(out, work.targets + first, results)
        return
    work.lanes[0] = results
    while live:
        lane = lowest_bit(live)
        out[work.targets[first + lane]] = as_doubles(work.lanes)[lane]
        live &= live - 1


@step
def report(
    problem: Problem, work: Workspace, first: int, live: int, fours: bool, samples: int, explained: Lanes
) -> None:
    """Write the variance and the Lagrange term of a batch."""
    model = problem.model
    if problem.wants_variance:
        variance = -explained
        for s in range(model.structures):
            variance += model.sills[s * model.variables * model.variables] * model.levels[s]
        write(work, problem.variance, first, live, fours, variance)
    if problem.wants_lagrange:
        lagrange = filled(0.0)
        for column in range(problem.drifts):
            lagrange -= work.drift[column] * work.weights[samples + column]
        write(work, problem.lagrange, first, live, fours, lagrange)


@step
def mark(problem: Problem, work: Workspace, first: int, lanes: int, status: int) -> None:
    """Give a status to the targets in these lanes."""
    statuses = problem.status
    targets = work.targets + first
    while lanes:
        statuses[targets[lowest_bit(lanes)]] = status
        lanes &= lanes - 1
