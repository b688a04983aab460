"""The check on first use. A small problem runs a job's kernels, and must give the CPU's answers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpukrige.engine.all_samples.solve import solve_all
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.libraries import LARGEST_FOR_A_BLOCK
from gpukrige.engine.cuda.nearby import width_of
from gpukrige.engine.cuda.runtime.card import Card
from gpukrige.engine.cuda.runtime.workspaces import padded
from gpukrige.engine.cuda.solver import CudaSolver
from gpukrige.engine.cuda.whole import CardMemory
from gpukrige.engine.memory import HOST
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.search.rules import Search
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, System, drift_terms
from gpukrige.space.frame import Frame, GridWindow
from gpukrige.space.trend import monomials
from gpukrige.variogram.model.model import Structure
from gpukrige.variogram.model.shapes import Spherical

NEIGHBORS, PATCHES, ARRAYS = "a moving neighbourhood", "seamless patches", "array code"
TRANSFORMS = "transforms and random fields"

# The values and the sill are about 1.
TOLERANCE = {"float64": 1e-9, "float32": 1e-3}
EXPANSION_TOLERANCE = 1e-5

SMALL, LARGEST = 32, 256  # neighbours. No card holds the largest in shared memory.
COMPARED = 48  # targets


class Check(NamedTuple):
    """What decides the kernels that a job runs."""

    path: str
    structures: tuple[Structure, ...] = (Spherical(psill=1, range=1),)
    size: int = SMALL
    """The samples of a target or a patch."""
    gridded: bool = False
    """Whether the targets need no sorting; with patches, whether they are a fine grid."""
    arithmetic: str = "float64"
    columns: int = 1
    """Of values. A moving neighbourhood solves one otherwise than several."""

    @classmethod
    def of(cls, system: System | None, gridded: bool | None, arithmetic: str) -> "Check":
        """For the kernels on a grid or on points, or for neither, for array code."""
        if system is None:
            return cls(ARRAYS)
        structures, patches = system.covariance.structures, system.patches
        if gridded is None:
            return cls(ARRAYS, structures)
        if patches is None:
            columns = 1 if system.values.shape[1] == 1 else 2
            return cls(NEIGHBORS, structures, _size(width_of(system)), gridded, arithmetic, columns)
        return cls(PATCHES, structures, _size(patches.size * len(patches.variables)), gridded)

    def __str__(self) -> str:
        if self.path in (ARRAYS, TRANSFORMS):
            return self.path
        return f"{self.path} of {self.size}, {'a grid' if self.gridded else 'points'}, {self.arithmetic}"

    @property
    def key(self) -> tuple[object, ...]:
        """The same for all models of these shapes."""
        return (self.path, *map(type, self.structures), *self[2:])


EVERY_CHECK = (
    Check(NEIGHBORS, gridded=True),
    Check(NEIGHBORS, columns=2),
    Check(NEIGHBORS, size=LARGEST, gridded=True),
    Check(NEIGHBORS, gridded=True, arithmetic="float32"),
    Check(PATCHES, gridded=True),
    Check(PATCHES),
    Check(PATCHES, size=LARGEST),
    Check(ARRAYS),
    Check(TRANSFORMS),
)
"""Together they run every program, with its matrices in shared and in global memory."""


def _size(samples: int) -> int:
    return min(max(padded(samples), SMALL), LARGEST)


def disagreement(card: Card, check: Check) -> str | None:
    """How a card's answers differ from the reference solver's, if they do."""
    if check.path == TRANSFORMS:
        return card.submit(lambda: _disagreement_on_moments() or _disagreement_on_waves()).result()
    system, query = _system(check), _query(check)
    ours = _answer(CudaSolver([card], check.arithmetic), system, query)
    some = np.linspace(0, len(query) - 1, COMPARED).astype(np.int64)
    theirs = _answer(ReferenceSolver(), system.variant(), query.subset(some))
    if not np.array_equal(ours.status[some], theirs.status):
        return "its status codes differ from the CPU's"
    expanded = check.path == PATCHES and check.gridded
    for name in ("prediction", "variance"):
        error = np.abs(getattr(ours, name)[..., some] - getattr(theirs, name)).max()
        if not error <= (EXPANSION_TOLERANCE if expanded else TOLERANCE[check.arithmetic]):
            return f"its {name} differs from the CPU's by {error:.1e}"
    return None


def _disagreement_on_moments() -> str | None:
    memory, random = CardMemory(), np.random.default_rng(0)
    mean, variance = random.normal(size=COMPARED), random.random(COMPARED)
    line, quadrature = np.sort(random.normal(size=(2, 9))), (np.linspace(-2, 2, 5), np.full(5, 0.2))
    found = memory.line_moments(memory.put(mean), memory.put(variance), (line[0], line[1]), quadrature)
    heights = np.interp(mean + np.sqrt(variance) * quadrature[0][:, None], line[0], line[1])
    error = np.abs(np.array([memory.get(each) for each in found]) - [heights.mean(0), heights.var(0)]).max()
    return None if error <= TOLERANCE["float64"] else f"its moments differ from the CPU's by {error:.1e}"


def _disagreement_on_waves() -> str | None:
    memory, random = CardMemory(), np.random.default_rng(0)
    places, table = random.normal(size=(3, COMPARED)), random.normal(size=(2, 9, 5))
    found = memory.get(memory.wave_sums(memory.put(places), table))
    error = np.abs(found - HOST.wave_sums(places, table)).max()
    return None if error <= TOLERANCE["float64"] else f"its waves differ from the CPU's by {error:.1e}"


def _answer(solver: Solver, system: System, query: Query) -> Solution:
    solution = Solution.empty(system.values.shape[1], query)
    if system.takes_all:
        solver.run(lambda: solve_all(solver, system, query, solution))
    else:
        (solver.nearby if system.patches is None else solver.blend)(system, query, solution)
    if system.takes_all or not solver.finishes:
        solution.finish(system, query)
    return solution


def _system(check: Check) -> System:
    """Samples in the square of side 2 about the origin."""
    count = LARGEST_FOR_A_BLOCK + SMALL if check.path == ARRAYS else 5 * check.size
    random, counts = np.random.default_rng(0), np.array([count])
    coords, noise = random.uniform(-1, 1, (count, 2)), np.zeros(count)
    # A shape that is valid only on a line is given only the first axis.
    metrics = [np.eye(3, 2) * [1, structure.max_ndim > 1] for structure in check.structures]
    sills = np.full((len(metrics), 1, 1), 0.9 / max(len(metrics), 1))
    model = Covariance(np.array([[0.1]]), check.structures, sills, np.reshape(metrics, (-1, 3, 2)), 1e-12)
    system = System(
        coords=coords,
        variable=np.zeros(count, dtype=np.int64),
        values=random.normal(size=(count, check.columns)),
        mean=np.zeros(check.columns),
        covariance=model,
        terms=drift_terms(monomials(1, 2), 2),
        external=np.empty((count, 0)),
        diagonal=noise,
        search=None,
    )
    rules = Neighborhood(max_samples=check.size, seamless=check.path == PATCHES)
    if check.path == PATCHES:
        return replace(system, patches=Patches.of(rules, coords, counts, 2, model, noise))
    return replace(system, search=Search.of(rules, counts, 2)) if check.path == NEIGHBORS else system


def _query(check: Check) -> Query:
    """Targets that are close enough to share their work, and some that are not."""
    if not check.gridded:
        random = np.random.default_rng(1)
        return Query(np.hstack([random.uniform(-0.9, -0.88, (2, 192)), random.uniform(-0.7, 1, (2, 16))]))
    step = 0.004 * (SMALL / check.size) ** 0.5
    down, across = step * np.arange(8), step * np.arange(32)
    if check.path == NEIGHBORS:
        down, across = down[:4], np.r_[across[:16], 4 * across[:8], np.linspace(-1, 1, 4)]
    grid = GridWindow(Frame(np.zeros(2), None, 1e-12), (1, 0), (step, step), (down, across))
    return Query(grid, lattice=grid.shape, grid=grid)
