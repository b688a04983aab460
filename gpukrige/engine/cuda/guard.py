"""The check on first use: a small problem that runs every kernel and library, compared with the CPU."""

import numpy as np

from gpukrige.engine.all_samples.solve import solve_all
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.source import ROWS
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.search.rules import Search
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, System, drift_terms
from gpukrige.variogram.model.shapes import Nugget, Spherical

SAMPLES = 160
TOLERANCE = {"float64": 1e-9, "float32": 1e-3}  # the values and the sill are about 1


def disagreement(solver: Solver, arithmetic: str) -> str | None:
    """How the solver's answers differ from the reference solver's, if they do."""
    for most in (16, ROWS[-1], None):  # the fused kernels, batches in the libraries, one large factor
        ours, theirs = _answer(solver, most), _answer(ReferenceSolver(), most)
        where = f"with {most or 'all'} samples to a target"
        if not np.array_equal(ours.status, theirs.status):
            return f"its status codes differ from the CPU's {where}"
        for name in ("prediction", "variance"):
            error = np.abs(getattr(ours, name) - getattr(theirs, name)).max()
            if not error <= TOLERANCE[arithmetic]:
                return f"its {name} differs from the CPU's by {error:.1e} {where}"
    return None


def _answer(solver: Solver, most: int | None) -> Solution:
    system, query = _problem(most)
    solution = Solution.empty(1, query)
    with solver.task():
        if most is None:
            solve_all(solver, system, query, solution)
        else:
            solver.nearby(system, query, solution)
    return solution


def _problem(most: int | None) -> tuple[System, Query]:
    """A patch of targets close enough to share their factorisation, and scattered ones that cannot."""
    random = np.random.default_rng(0)
    system = System(
        coords=random.uniform(-1, 1, (SAMPLES, 2)),
        variable=np.zeros(SAMPLES, dtype=np.int64),
        values=random.normal(size=(SAMPLES, 1)),
        mean=np.zeros(1),
        covariance=Covariance.of([[Nugget(psill=0.1) + Spherical(psill=0.9, range=1)]], 2, 1e-12),
        terms=drift_terms(1, 2, 2),
        external=np.empty((SAMPLES, 0)),
        diagonal=np.zeros(SAMPLES),
        search=Search.of(Neighborhood(max_samples=most), np.array([SAMPLES]), 2),
    )
    patch, scattered = random.uniform(-0.9, -0.8, (2, 32)), random.uniform(-0.7, 1, (2, 16))
    return system, Query(np.hstack([patch, scattered]))
