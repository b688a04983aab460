"""The reference solver: plain NumPy and SciPy, the oracle for the others."""

from gpukrige.checks import Integers
from gpukrige.engine.batched import solve_nearby
from gpukrige.engine.ingredients import Ingredient
from gpukrige.engine.patches.batched import add_patches
from gpukrige.engine.patches.boxes import Cover
from gpukrige.engine.patches.sums import Sums
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, System


class ReferenceSolver(Solver):
    supports = frozenset(Ingredient)

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        solve_nearby(self, system, query, solution)

    def add_patches(
        self, system: System, query: Query, cover: Cover, members: Integers, sums: Sums, last_try: bool
    ) -> Integers:
        return add_patches(self, system, query, cover, members, sums, last_try)
