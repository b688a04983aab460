"""The CPU solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar, cast

from gpukrige.engine.batched import solve_nearby
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.brute_force import BruteForce, search_and_solve
from gpukrige.engine.cpu.matrix import covariance_matrix
from gpukrige.engine.cpu.nearby import solve_tiles
from gpukrige.engine.cpu.patches.blend import blend
from gpukrige.engine.cpu.patches.picker import CpuPicker
from gpukrige.engine.cpu.records import Problem, Workspace, most_shared
from gpukrige.engine.cpu.simd.memory import MOST_AXES
from gpukrige.engine.cpu.waves import wave_sums
from gpukrige.engine.ingredients import Ingredient
from gpukrige.engine.memory import Array
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Points, Solver
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.jit import KernelError

Method = TypeVar("Method", bound=Callable[..., Any])


def falls_back(method: Method) -> Method:
    """Hand a call to the same method of the fallback solver if a kernel that it needs cannot be built."""

    @wraps(method)
    def call(self: "CpuSolver", *arguments: Any, **options: Any) -> Any:
        try:
            return method(self, *arguments, **options)
        except KernelError as error:
            if self.fallback is None:
                raise
            substitute = self.fallback(error)
        return getattr(substitute, method.__name__)(*arguments, **options)

    return cast(Method, call)


class CpuSolver(Solver):
    """The solver whose kernels are compiled by Numba, each when it is first needed.

    If a kernel cannot be built, `fallback` is given the error, and returns the solver that does its work.
    """

    name = "cpu"
    expands = True
    supports = frozenset(
        {
            Ingredient.NEAREST,
            Ingredient.PATCHES,
            Ingredient.SECTORS,
            Ingredient.FOLDS,
            Ingredient.BLOCKS,
            Ingredient.DRIFT,
            Ingredient.VARIABLES,
            Ingredient.UNBOUNDED,
            Ingredient.PATCH_FOLDS,
            Ingredient.TIME,
            Ingredient.FOURTH_AXIS,
        }
    )

    def __init__(self, fallback: Callable[[KernelError], Solver] | None = None) -> None:
        self.fallback = fallback
        self.picker = CpuPicker(fallback)

    def prepare(self, system: System) -> None:
        tree_of(system)

    @falls_back
    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        assert system.search is not None
        variables = len(system.counts)
        shared_limit = most_shared(system.search.most * variables)
        problem = Problem.of(system, query, solution, shared_limit)
        work = Workspace.of(problem, variables, shared_limit)
        if not system.needs_brute_force:
            solve_tiles(problem.address, work.address)
            return
        search = BruteForce.of(system, problem, work.most_members)
        solution.status[problem.order] = Status.NOT_COMPUTED
        search_and_solve(problem.address, work.address, search.address)
        tied = solution.status == Status.NOT_COMPUTED
        if tied.any():
            self.notice_array_code(system, "thousands of samples at one distance")
            solve_nearby(self, system, replace(query, active=tied), solution)

    @falls_back
    def blend(self, system: System, query: Query, solution: Solution) -> None:
        blend(self.picker, system, query, solution)

    @falls_back
    def wave_sums(self, places: Array, table: Any) -> Array:
        return wave_sums(places, table)

    @falls_back
    def covariances(
        self, model: Covariance, first: Points, second: Points, levels: Array, nugget: bool
    ) -> Array:
        # The kernel fills one matrix, not a batch of small ones.
        if len(first[0]) > 1 or model.axes > MOST_AXES:
            return super().covariances(model, first, second, levels, nugget)
        rows = (first[0][0], first[1][0])
        columns = (second[0][0], second[1][0])
        return covariance_matrix(model, rows, columns, levels[0], nugget)[None]
