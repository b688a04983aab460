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


def seconds_for(system: System, targets: int) -> float:
    """Roughly how long it takes on one core. Only the choice of a device depends on this."""
    samples, columns = system.values.shape
    if system.patches is not None:
        size = system.patches.size * len(system.patches.variables)
        return 2e-4 * samples + 1e-7 * targets * size * (4 + columns / 20)
    if system.search is None:
        return 3e-8 * samples * (samples + targets)
    size = min(system.search.most * len(system.counts), samples)
    effort = 3 if system.needs_brute_force else 1
    return 5e-7 * samples + effort * 3e-8 * targets * size * (size + 8 + columns / 8)
