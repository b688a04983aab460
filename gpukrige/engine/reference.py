"""The reference solver: plain NumPy and SciPy, the oracle for the others."""

from gpukrige.engine.batched import solve_nearby
from gpukrige.engine.ingredients import NEAREST_IN_FULL
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, System


class ReferenceSolver(Solver):
    supports = NEAREST_IN_FULL

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        solve_nearby(self, system, query, solution)
