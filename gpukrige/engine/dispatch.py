"""The engine's entry points. What to do about a difficult target is decided here, for every device."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.all_samples.held_out import hold_out_all
from gpukrige.engine.all_samples.solve import factor, solve_all
from gpukrige.engine.batched import solve_weights
from gpukrige.engine.devices import Device
from gpukrige.engine.reference import ReferenceSolver, find_neighbors
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import CROWDED, UNSTABLE, Query, Solution, Status, System


def prepare(system: System, device: Device) -> None:
    """Do the work that all chunks share: the index, or the factor."""
    solver = device.solver()
    if system.search is not None:
        solver.prepare(system)
        return
    with solver.preparation():
        if factor(solver, system).status == UNSTABLE:
            factor(solver, system.regularised())


def solve(
    system: System, query: Query, device: Device, *, variance: bool = True, lagrange: bool = False
) -> Solution:
    """Krige the targets. Those that cannot be solved are NaN, and their status says why."""
    solver = device.solver()
    solution = Solution.empty(system.values.shape[1], len(query), variance=variance, lagrange=lagrange)
    with solver.task():
        _settle(system, query, solution, lambda system, pending: _pass(solver, system, pending, solution))
    if solution.status.max(initial=0) > Status.SOLVED:
        failed = np.flatnonzero((solution.status != Status.SOLVED) & (solution.status != Status.REGULARISED))
        solution.assign(failed, np.nan, np.nan, np.nan, solution.status[failed])
    if solution.variance is not None:
        np.add(solution.variance, _own_variance(system, query), out=solution.variance)
        np.maximum(solution.variance, 0.0, out=solution.variance)
    return solution


def hold_out(system: System, folds: Integers, device: Device, *, lagrange: bool = False) -> Solution:
    """Krige each sample of variable 0 without the samples of its fold."""
    count = system.counts[0]
    query = Query(system.coords[:count].T, external=system.external[:count].T, folds=folds[:count])
    return solve(system.variant(folds=folds), query, device, lagrange=lagrange)


def with_columns(system: System, columns: Integers) -> System:
    """The system for some of its value columns, sharing whatever has been prepared."""
    other = system.variant(values=system.values[:, columns], mean=system.mean[columns])
    if whole := system.derived.peek("factor"):
        kept = np.r_[columns, system.values.shape[1] : whole.dual.shape[1]]
        other.derived.keep("factor", whole._replace(dual=whole.dual[:, kept], beta=whole.beta[:, columns]))
    if steadier := system.derived.peek("regularised"):
        other.derived.keep("regularised", with_columns(steadier, columns))
    return other


def weights_at(system: System, target: Query) -> tuple[Integers, Floats, Status]:
    """The samples that one target uses, their weights and its status."""
    solution = Solution.empty(0, 1, variance=False, lagrange=False)
    found = []

    def attempt(system: System, pending: Query) -> None:
        neighbors = find_neighbors(system, pending)
        weights, _, _, solution.status[:] = solve_weights(ReferenceSolver(), system, pending, neighbors)
        found.append((neighbors[neighbors >= 0], weights[neighbors >= 0]))

    _settle(system, target, solution, attempt)
    return *found[-1], Status(solution.status[0])


def _pass(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    if system.search is not None:
        solver.nearby(system, query, solution)
    elif query.folds is None:
        solve_all(solver, system, query, solution)
    else:
        hold_out_all(solver, system, query, solution)


def _settle(
    system: System, query: Query, solution: Solution, attempt: Callable[[System, Query], None]
) -> None:
    """Solve crowded targets again with more room, and unstable ones again with a small nugget."""
    status = solution.status
    attempt(system, query)
    while status.max(initial=0) >= UNSTABLE:
        crowded, unstable = status == CROWDED, status == UNSTABLE
        if unstable.any():
            steadier = system.regularised()
            attempt(steadier, replace(query, active=unstable))
            status[unstable & (status == Status.SOLVED)] = Status.REGULARISED
            status[status == UNSTABLE] = Status.SINGULAR
            if solution.variance is not None and query.nodes is None:
                added = steadier.covariance.nugget[0, 0] - system.covariance.nugget[0, 0]
                solution.variance[status * unstable == Status.REGULARISED] += added
        if crowded.any():
            system = system.widened()
            attempt(system, replace(query, active=crowded))


def _own_variance(system: System, query: Query) -> Floats:
    """The part of c₀ that solvers leave out: the nugget at a point, less the mean γ within a block."""
    model, nodes = system.covariance, query.nodes
    if nodes is None:
        return model.nugget[0, 0]
    # Blocks on the sphere differ from each other by latitude alone, so there are few kinds to average.
    kinds = np.zeros(len(nodes), dtype=np.int64) if query.kinds is None else query.kinds
    _, first, kind = np.unique(kinds, return_index=True, return_inverse=True)
    within = np.zeros(len(first))
    for node in range(nodes.shape[1]):
        lags = nodes[first] - nodes[first, node : node + 1]
        for s, sills in enumerate(model.sills):
            within += sills[0, 0] * model.unit_semivariance(s, lags).mean(axis=1) / nodes.shape[1]
    return -within[kind]
