"""The search kernel finds the very samples that the reference does, ties included."""

import numpy as np
import pytest

from gpukrige.engine.cuda.gpus import cuda_solver
from gpukrige.engine.cuda.nearby import find_neighbors
from gpukrige.engine.search import nearest
from gpukrige.engine.system import Query
from tests.engine.cuda.problems import system_of, targets_for

RULES = [
    {"max_samples": 1},
    {"max_samples": 8},
    {"max_samples": 150},
    {"max_samples": 20, "radius": 10},
    {"max_samples": 9, "sectors": 2},
    {"max_samples": 10, "sectors": 4, "max_per_sector": 5},
    {"max_per_sector": 2, "sectors": 8},
    {"max_samples": 16, "sectors": 8, "radius": 25},
    {"max_samples": 12, "sectors": 4, "azimuth": 30, "ratio": 0.25},
    {"max_samples": 8, "folds": 3},
]


def assert_same_neighbors(system, targets):
    solver = cuda_solver("float64")
    with solver.task():
        ours = solver.get(find_neighbors(solver, system, targets, solver.put(targets.coords))["ids"])
    theirs = nearest.find_neighbors(system, targets)
    padding = ((0, 0), (0, ours.shape[1] - theirs.shape[1]))
    np.testing.assert_array_equal(ours, np.pad(theirs, padding, constant_values=-1))


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("ndim", [2, 3])
def test_scattered_samples_of_two_variables(rules, ndim):
    system = system_of(counts=(900, 40), ndim=ndim, **rules)
    assert_same_neighbors(system, targets_for(system, side=3, scattered=300))


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("shape", [(24, 24), (8, 8, 8)], ids=str)
@pytest.mark.parametrize("spacing", [5.0, 0.1], ids=["exact ties", "ties but for rounding"])
def test_samples_on_a_lattice(rules, shape, spacing):
    random = np.random.default_rng(0)
    system = system_of(coords=spacing * random.permutation(np.argwhere(np.ones(shape))), **rules)
    halves = random.integers(-4, 2 * shape[0] + 4, (len(shape), 300))
    folds = None if system.folds is None else random.choice(system.folds, 300)
    assert_same_neighbors(system, Query(spacing / 2 * halves, folds=folds))


def test_samples_on_a_line():
    system = system_of(ndim=1, max_samples=7, sectors=2)
    assert_same_neighbors(system, targets_for(system))
