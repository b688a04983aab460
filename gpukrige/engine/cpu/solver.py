"""The CPU solver."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cpu.covariances import BLOCK, VARIABLE, Matrix, Model, fill_matrix
from gpukrige.engine.cpu.nearby import solve_tiles
from gpukrige.engine.cpu.records import Problem, Work
from gpukrige.engine.cpu.simd.memory import vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Query, Solution, System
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
    """Solves with compiled kernels. `fallback` gives the solver that stands in for one that fails to build."""

    def __init__(self, fallback: Callable[[KernelError], Solver] | None = None) -> None:
        self.fallback = fallback

    def prepare(self, system: System) -> None:
        tree_of(system)

    @falls_back
    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        assert system.search is not None
        variables = len(system.counts)
        # With more members than this, a tile's matrix costs more than a system for each target.
        shared_limit = 2 * system.search.most * variables + LANES
        problem = Problem.of(system, query, solution, shared_limit)
        work = Work.of(problem, variables, shared_limit)
        solve_tiles(problem.address, work.address)

    @falls_back
    def covariances(
        self,
        model: Covariance,
        first: tuple[Array, Array],
        second: tuple[Array, Array],
        levels: Array,
        nugget: bool,
    ) -> Array:
        (count, height, ndim), width = first[0].shape, second[1].shape[1]
        if count > 1:
            return super().covariances(model, first, second, levels, nugget)
        rows, columns = np.zeros((height, 4)), np.zeros((4, -(-width // LANES) * LANES))
        rows[:, :ndim], rows[:, VARIABLE] = first[0][0], first[1][0]
        columns[:ndim, :width], columns[VARIABLE, :width] = second[0][0].T, second[1][0]
        evaluator, out = Model.of(model, BLOCK), np.empty((1, height, columns.shape[1] + 8))
        evaluator.levels[:] = np.repeat(levels[0], LANES)
        matrix = Matrix(
            model=evaluator,
            rows=rows,
            height=height,
            columns=columns,
            width=columns.shape[1],
            pitch=out.shape[2],
            nugget=nugget,
            point=vectors(4),
            block=vectors(BLOCK),
            out=out,
        )
        fill_matrix(matrix.address)
        return out[:, :, :width]
