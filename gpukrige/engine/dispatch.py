"""The engine's entry point. Which code solves a query, and what becomes of a difficult target, is decided
here for every device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.all_samples.held_out import hold_out_all
from gpukrige.engine.all_samples.solve import factor, solve_all
from gpukrige.engine.batched import solve_nearby, solve_weights
from gpukrige.engine.devices import Device
from gpukrige.engine.ingredients import ingredients_of
from gpukrige.engine.patches.blend import blend_in_batches, patch_weights, prepare_patches
from gpukrige.engine.patches.held_out import rounds
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import CROWDED, UNSTABLE, Query, Solution, Status, System

USUAL_NEIGHBORS = 32  # the unit of `cost` is one target with this many


@dataclass(frozen=True, eq=False)
class Kriger:
    """A system on a device."""

    system: System
    device: Device

    @property
    def cost(self) -> float:
        """The work for one target, in rough units of ordinary kriging from the usual neighbourhood."""
        search, patches = self.system.search, self.system.patches
        if patches is not None:
            return max((patches.size * len(patches.variables) / USUAL_NEIGHBORS) ** 2, 1.0)
        size = len(self.system.coords) if search is None else search.most * len(self.system.counts)
        return max((size / USUAL_NEIGHBORS) ** 2, 1.0)

    def prepare(self) -> None:
        """Do the work that all chunks share: the index, or the factor."""
        solver = self.device.solver()
        if self.system.patches is not None:
            prepare_patches(solver.picker, self.system)
        elif self.system.search is not None:
            solver.prepare(self.system)
        else:
            with solver.preparation():
                if factor(solver, self.system).status == UNSTABLE:
                    factor(solver, self.system.regularised())

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """Krige some value columns, or all. Targets that cannot be solved are NaN; their status says why."""
        system = self.system if layers is None else _with_columns(self.system, layers)
        solver = self.device.solver()
        solution = Solution.empty(system.values.shape[1], query)
        with solver.task():
            _settle(system, query, solution, partial(_attempt, solver, solution))
        if solution.status.max(initial=0) > Status.SOLVED:
            failed = np.flatnonzero(~solution.solved)
            solution.assign(failed, np.nan, np.nan, np.nan, solution.status[failed])
        if solution.variance is not None:
            np.add(solution.variance, _own_variance(system, query), out=solution.variance)
            np.maximum(solution.variance, 0.0, out=solution.variance)
        return solution

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        """Krige each sample of variable 0 without the samples of its fold.

        Without patches, a sample whose fold is negative is masked.
        """
        system = self.system
        own = slice(system.counts[0])
        query = Query(system.coords[own].T, system.external[own].T, folds=folds[own], lagrange=lagrange)
        if system.patches is None:
            query = replace(query, active=None if (folds[own] >= 0).all() else folds[own] >= 0)
            solution = replace(self, system=system.variant(folds=folds)).solve(query)
            solution.assign(folds[own] < 0, np.nan, np.nan, np.nan, Status.MASKED)
            return solution
        solution = Solution.empty(system.values.shape[1], query)
        solution.assign(slice(None), np.nan, np.nan, np.nan, Status.TOO_FEW_SAMPLES)
        for others, held, rows in rounds(system.variant(folds=folds), query):
            found = replace(self, system=others).solve(held)
            solution.assign(rows, found.prediction, found.variance, found.lagrange, found.status)
        return solution

    def weights(self, query: Query) -> Floats:
        """The weight of every sample at one target, or NaN where the target has no solution."""
        if self.system.patches is not None:
            return patch_weights(ReferenceSolver(), Picker(), self.system, query)
        solution = Solution.empty(0, replace(query, variance=False))
        weights = np.zeros(len(self.system.coords))

        def attempt(system: System, pending: Query) -> None:
            neighbors = find_neighbors(system, pending)
            found, _, _, solution.status[:] = solve_weights(ReferenceSolver(), system, pending, neighbors)
            weights[:] = 0.0
            weights[neighbors[neighbors >= 0]] = found[neighbors >= 0]

        _settle(self.system, query, solution, attempt)
        return np.where(solution.solved, weights, np.nan)


def _with_columns(system: System, columns: Integers) -> System:
    """The system for some of its value columns, sharing whatever has been prepared."""
    other = system.variant(values=system.values[:, columns], mean=system.mean[columns])
    if whole := system.derived.peek("factor"):
        kept = np.r_[columns, system.values.shape[1] : whole.dual.shape[1]]
        other.derived.keep("factor", whole._replace(dual=whole.dual[:, kept], beta=whole.beta[:, columns]))
    if steadier := system.derived.peek("regularised"):
        other.derived.keep("regularised", _with_columns(steadier, columns))
    return other


def _attempt(solver: Solver, solution: Solution, system: System, query: Query) -> None:
    """Solve the active targets once: in the solver's kernels if they can, and otherwise as array code."""
    if system.takes_all:
        solve = solve_all if query.folds is None else hold_out_all
        solve(solver, system, query, solution)
        return
    as_array_code = solve_nearby if system.patches is None else blend_in_batches
    missing = ingredients_of(system, query) - solver.supports
    if missing:
        solver.notice_array_code(system, " and ".join(sorted(each.value for each in missing)))
        as_array_code(solver, system, query, solution)
        return
    in_kernels = solver.nearby if system.patches is None else solver.blend
    in_kernels(system, query, solution)
    if system.has_secondary_trend:
        singular = solution.status == Status.SINGULAR
        singular &= True if query.active is None else query.active
        if singular.any():
            solver.notice_array_code(system, "a secondary with too few samples for its trend")
            as_array_code(solver, system, replace(query, active=singular), solution)


def _settle(
    system: System, query: Query, solution: Solution, attempt: Callable[[System, Query], None]
) -> None:
    """Solve crowded targets again with more room, and unstable ones again with a small nugget."""
    status = solution.status
    attempt(system, query)
    while status.max(initial=0) >= UNSTABLE:
        crowded = status == CROWDED
        unstable = status == UNSTABLE
        if unstable.any():
            steadier = system.regularised()
            attempt(steadier, replace(query, active=unstable))
            rescued = unstable & (status == Status.SOLVED)
            status[rescued] = Status.REGULARISED
            status[status == UNSTABLE] = Status.SINGULAR
            if solution.variance is not None and query.nodes is None:
                added = steadier.covariance.nugget[0, 0] - system.covariance.nugget[0, 0]
                solution.variance[rescued] += added
        if crowded.any():
            system = system.widened()
            attempt(system, replace(query, active=crowded))


def _own_variance(system: System, query: Query) -> Floats:
    """What solvers leave out of c₀: the nugget at a point, or minus the mean γ within a block."""
    model, nodes = system.covariance, query.nodes
    if nodes is None:
        return model.nugget[0, 0]
    # On the sphere, blocks at one latitude are alike to an isotropic model, so few need averaging.
    alike = query.latitudes if query.latitudes is not None and model.isotropic else np.arange(len(nodes))
    _, first, kind = np.unique(alike, return_index=True, return_inverse=True)
    within = np.zeros(len(first))
    for node in range(nodes.shape[1]):
        lags = nodes[first] - nodes[first, node : node + 1]
        for s, sills in enumerate(model.sills):
            within += sills[0, 0] * model.unit_semivariance(s, lags).mean(axis=1) / nodes.shape[1]
    return -within[kind]
