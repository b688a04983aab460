"""The engine's entry point. Which code solves a query, and what becomes of a difficult target, is decided
here for every device."""

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.all_samples.held_out import hold_out_all
from gpukrige.engine.all_samples.solve import factor, for_other_values, solve_all
from gpukrige.engine.batched import solve_nearby, solve_weights
from gpukrige.engine.devices import Device
from gpukrige.engine.ingredients import ingredients_of
from gpukrige.engine.memory import HOST
from gpukrige.engine.patches.blend import blend_in_batches, patch_weights, prepare_patches
from gpukrige.engine.patches.fine_grid import is_fine
from gpukrige.engine.patches.held_out import rounds
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.reference import ReferenceSolver, seconds_for
from gpukrige.engine.regions.correlations import Correlated, block_correlations, region_correlations
from gpukrige.engine.regions.in_time import error_correlations
from gpukrige.engine.regions.means import solve_regions
from gpukrige.engine.regions.members import heaviest_patches, nearest_in_full
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import CROWDED, TOO_LARGE, UNSTABLE, Query, Solution, Status, System
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import notice
from gpukrige.startup import numpy_suffices

USUAL_NEIGHBORS = 32  # the unit of `cost` is one target with this many
MOST_IN_ONE_PATCH = 400  # samples; each chunk factors them again

job_cells = ContextVar("job cells", default=0)
"""The targets of the whole job, of which this thread solves a chunk."""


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

    def _solver(self, system: System, targets: int) -> Solver:
        module = "brute_force" if system.needs_brute_force else "nearby"
        if system.search is None:
            module = "matrix" if system.takes_all else "patches.cover"
        seconds = (seconds_for(system, count) for count in (targets, job_cells.get()))
        return self.device.solver(lambda: numpy_suffices(f"gpukrige.engine.cpu.{module}", *seconds))

    def _host_solver(self, query: Query) -> Solver:
        """Regions and the nodes of blocks are many small, unlike problems, which do not suit a GPU."""
        if self.device.name == "cuda":
            message = "The means of polygons, and the correlations within a block, are solved on the CPU."
            self.system.derived.get(message, lambda: notice(message))
        nodes = len(query) if query.regions is None else len(query.regions.nodes)
        return replace(self, device=self.device.on_host())._solver(self.system, nodes)

    def prepare(self) -> None:
        """Do the work that all chunks share: the index, or the factor."""
        solver = self._solver(self.system, 0)
        if self.system.patches is not None:
            prepare_patches(solver.picker, self.system)
        elif self.system.takes_all:
            if _factor_status(solver, self.system) == UNSTABLE:
                _factor_status(solver, self.system.regularised())
        elif not self.system.needs_brute_force:
            solver.prepare(self.system)

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """Krige some value columns, or all. Targets that cannot be solved are NaN; their status says why."""
        system = self.system if layers is None else _with_columns(self.system, layers)
        if query.regions is not None:
            with serial_blas():
                return solve_regions(self._host_solver(query), system, query)
        solver = self._solver(system, len(query))
        if query.memory is not HOST:
            return _solve_in_memory(solver, system, query)
        if system.takes_all and query.slack and solver.expands:
            system = _as_one_patch(solver, system, query) or system
        if _finishes_alone(solver, system, query):
            solution = Solution.empty(system.values.shape[1], query, query.dtype, solver.empty_results)
        else:
            solution = Solution.empty(system.values.shape[1], query)
        with serial_blas():
            _settle(system, query, solution, partial(_attempt, solver, solution))
        worst = np.max(solution.status, initial=0)
        if worst == TOO_LARGE:
            return self.solve(replace(query, dtype="float64"), layers)
        if worst > Status.SOLVED:
            failed = ~solution.solved
            for array in solution.arrays:
                np.copyto(array, np.nan, where=failed)
        return solution

    def block_correlations(self, query: Query) -> Floats:
        """(m, nodes, nodes) Those of the errors within each block."""
        with serial_blas():
            return block_correlations(self._host_solver(query), self.system, query)

    def region_correlations(self, query: Query) -> Iterator[Correlated]:
        """Groups of the regions' nodes, with the correlations of their errors."""
        with serial_blas():
            yield from region_correlations(self._host_solver(query), self.system, query)

    def correlations_in_time(self, lags: Floats, nodes: Floats | None) -> Floats:
        """Those of the errors at one place or block, at each lag from 0 along the last axis."""
        solver, weights = self.device.on_host().solver(lambda: self.system.patches is None), self.weights
        if self.system.patches is not None:
            weights = partial(patch_weights, solver, solver.picker, self.system)
        with serial_blas():
            return error_correlations(solver, self.system, weights, lags, nodes)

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

    def neighbors(self, places: Floats) -> tuple[Integers, Integers]:
        """Sets of samples, padded with -1, and the set of each place. Among patches it is the heaviest."""
        system, query = self.system, Query(places)
        if system.takes_all:
            return np.arange(len(system.coords))[None], np.zeros(len(query), dtype=np.int64)
        if system.patches is None:
            return nearest_in_full(system, places)[0], np.arange(len(query))
        solver = replace(self, device=self.device.on_host())._solver(system, len(query))
        return heaviest_patches(solver.picker, system, query)[:2]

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


def with_values(system: System, values: Floats, mean: Floats) -> System:
    """The system for other columns, which are minus their `mean`. It shares whatever has been prepared."""
    other = system.variant(values=values, mean=mean)
    if whole := system.derived.peek("factor"):
        other.derived.keep("factor", for_other_values(whole, values))
    if steadier := system.derived.peek("regularised"):
        other.derived.keep("regularised", with_values(steadier, values, mean))
    return other


def _as_one_patch(solver: Solver, system: System, query: Query) -> System | None:
    """All samples as a patch, where a kernel can expand that over the query's grid."""
    if query.grid is None or len(system.coords) > MOST_IN_ONE_PATCH:
        return None
    ndim = len(query.grid.axes)
    whole = Patches.whole(system.coords, system.counts, ndim, system.covariance)
    patched = system.derived.get("one patch", lambda: system.variant(patches=whole))
    is_supported = ingredients_of(patched, query) <= solver.supports
    return patched if is_supported and is_fine(patched, query) else None


def _factor_status(solver: Solver, system: System) -> int:
    return solver.run(lambda: factor(solver, system).status, system)


def _finishes_alone(solver: Solver, system: System, query: Query) -> bool:
    """Whether the solver's kernels give every target its final numbers."""
    return solver.finishes and not system.has_secondary_trend and solver.has_kernels_for(system, query)


def _solve_in_memory(solver: Solver, system: System, query: Query) -> Solution:
    """On a GPU, in one pass and without a download. Whoever downloads the end sees to the doubts."""
    memory = query.memory
    solution = Solution.empty(system.values.shape[1], query)
    _attempt(solver, solution, system, query)
    memory.doubt(solution.status >= (int(Status.SINGULAR) if system.has_secondary_trend else UNSTABLE))
    failed = ~solution.solved
    for array in solution.arrays:
        memory.xp.copyto(array, np.nan, where=failed)
    return solution


def _attempt(solver: Solver, solution: Solution, system: System, query: Query) -> None:
    """Solve the active targets once: in the solver's kernels if they can, and otherwise as array code."""

    def as_array_code(query: Query) -> None:
        if system.takes_all:
            solve = solve_all if query.folds is None else hold_out_all
        else:
            solve = solve_nearby if system.patches is None else blend_in_batches
        solver.run(lambda: solve(solver, system, query, solution), system)
        solution.finish(system, query)

    if system.takes_all:
        as_array_code(query)
        return
    missing = ingredients_of(system, query) - solver.supports
    if missing:
        solver.notice_array_code(system, " and ".join(sorted(each.value for each in missing)))
        as_array_code(query)
        return
    in_kernels = solver.nearby if system.patches is None else solver.blend
    in_kernels(system, query, solution)
    if not solver.finishes:
        solution.finish(system, query)
    if system.has_secondary_trend and solution.memory is HOST:
        singular = solution.status == Status.SINGULAR
        singular &= True if query.active is None else query.active
        if singular.any():
            solver.notice_array_code(system, "a secondary with too few samples for its trend")
            as_array_code(replace(query, active=singular))


def _settle(
    system: System, query: Query, solution: Solution, attempt: Callable[[System, Query], None]
) -> None:
    """Solve crowded targets again with more room, and unstable ones again with a small nugget."""
    status = solution.status
    attempt(system, query)
    while np.max(status, initial=0) >= UNSTABLE:
        crowded = status == CROWDED
        unstable = status == UNSTABLE
        if unstable.any():
            attempt(system.regularised(), replace(query, active=unstable))
            status[unstable & (status == Status.SOLVED)] = Status.REGULARISED
            status[status == UNSTABLE] = Status.SINGULAR
        if not crowded.any():
            return
        system = system.widened()
        attempt(system, replace(query, active=crowded))
