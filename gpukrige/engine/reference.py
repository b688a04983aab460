"""The reference solver: plain NumPy and SciPy, the oracle for the others."""

from gpukrige.engine.batched import solve_nearby
from gpukrige.engine.ingredients import Ingredient
from gpukrige.engine.patches.blend import blend_in_batches
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, System


class ReferenceSolver(Solver):
    name = "numpy"
    supports = frozenset(Ingredient)

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        solve_nearby(self, system, query, solution)

    def blend(self, system: System, query: Query, solution: Solution) -> None:
        blend_in_batches(self, system, query, solution)
