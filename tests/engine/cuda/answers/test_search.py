"""The searches find the very samples that the reference does, ties included."""

import numpy as np
import pytest

from gpukrige.engine.cuda.bands import Band, Results, targets_struct
from gpukrige.engine.cuda.nearby import find_neighbors
from gpukrige.engine.search import nearest
from gpukrige.engine.system import Query, Solution
from tests.engine.cuda.problems import assert_agrees, grid_of, on_a_card, system_of, targets_for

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
    def search():
        results = Results(system, Band(targets, Solution.empty(0, targets)))
        return find_neighbors(system, targets_struct(targets), results.struct, 2**24)["ids"].get().T

    ours = on_a_card(search)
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


@pytest.mark.parametrize("rules", [rules for rules in RULES if "sectors" not in rules], ids=str)
@pytest.mark.parametrize("spacing", [5.0, 0.1], ids=["exact ties", "ties but for rounding"])
def test_the_search_of_a_whole_tile_breaks_ties_alike(rules, spacing):
    """The values are white noise, so one other neighbour would show in the prediction."""
    coords = spacing * np.random.default_rng(0).permutation(np.argwhere(np.ones((24, 24))))
    system = system_of(f"0.1 Nug(0) + 0.9 Exp({5 * spacing})", coords=coords, **rules)
    assert_agrees(system, grid_of(spacing / 8, (16, 32), corner=10 * spacing))
