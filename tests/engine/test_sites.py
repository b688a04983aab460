"""Covariates as further axes of the covariance, against a direct solve, on every way to choose samples."""

from dataclasses import replace

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.ingredients import Ingredient
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Regions
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.systems import build_system
from tests.truth import MODEL, block_nodes, bordered, gamma, nearest, scattered

COORDS, VALUES = scattered(60)
TARGETS = scattered(7, seed=1)[0]
NODES = block_nodes((8, 4))
NEIGHBORHOODS = {
    "all": gk.Neighborhood(),
    "nearest": gk.Neighborhood(12),
    "patches": gk.Neighborhood(60, seamless=True),
}


def height(places):
    return 25 * np.sin(places[..., 0] / 9) * np.cos(places[..., 1] / 13)


def kriger(neighborhood, device):
    """Ordinary kriging, whose model is round in x, y and the height. Also gives the frame."""
    samples = gk.Samples(COORDS, VALUES, covariates={"height": height(COORDS)})
    arrays = SampleArrays.of([samples], ("height",))
    model = [[gk.Variogram.parse(MODEL)]]
    system = build_system(arrays, Covariance.of(model, 2, arrays.frame.tolerance), neighborhood, 0, None)
    in_three_axes = Covariance.of(model, 3, arrays.frame.tolerance)
    return Kriger(
        replace(system, terms=system.terms[:1], covariance=in_three_axes), Device(device)
    ), arrays.frame


def direct(target, nodes, heights, most):
    """The prediction and variance of the mean over some nodes. Neighbours are those of the target's place."""
    used, smeared = nearest(COORDS, target, most), len(nodes) > 1
    samples, sites = np.c_[COORDS, height(COORDS)][used], np.c_[nodes, heights]
    right = -gamma()(samples[:, None] - sites, smeared).mean(axis=1)
    weights, explained = bordered(-gamma()(samples[:, None] - samples), np.ones((len(used), 1)), right, [1])
    return weights @ VALUES[used], -gamma()(sites[:, None] - sites, smeared).mean() - explained


@pytest.mark.parametrize("nodes", [np.zeros((1, 2)), NODES], ids=["points", "blocks"])
@pytest.mark.parametrize("name", NEIGHBORHOODS)
def test_points_and_blocks(device, name, nodes):
    """A block has the covariate of its centre."""
    solver, frame = kriger(NEIGHBORHOODS[name], device)
    support = None if len(nodes) == 1 else nodes[None]
    solution = solver.solve(Query(frame.place(TARGETS).T, height(TARGETS)[None], support))
    most = NEIGHBORHOODS[name].max_samples
    expected = [direct(each, each + nodes, np.full(len(nodes), height(each)), most) for each in TARGETS]
    np.testing.assert_allclose(np.c_[solution.prediction[0], solution.variance], expected, rtol=1e-8)


@pytest.mark.parametrize("name", ["all", "nearest"])
def test_polygons_have_the_covariate_of_each_node(device, name):
    solver, frame = kriger(gk.Neighborhood() if name == "all" else gk.Neighborhood(60), device)
    nodes = TARGETS[:, None] + NODES
    every = nodes.reshape(-1, 2)
    starts, weights = len(NODES) * np.arange(len(TARGETS) + 1), np.full(len(every), 1 / len(NODES))
    regions = Regions(starts, frame.place(every), weights, height(every)[:, None])
    solution = solver.solve(Query(frame.place(TARGETS).T, height(TARGETS)[None], regions=regions))
    expected = [direct(each, own, height(own), None)[0] for each, own in zip(TARGETS, nodes, strict=True)]
    np.testing.assert_allclose(solution.prediction[0], expected, rtol=1e-8)


def test_a_solver_claims_nothing_that_it_does_not_list(device):
    assert not Solver.supports
    solver = Device(device).solver()
    assert isinstance(solver, ReferenceSolver) or Ingredient.FURTHER_AXES not in solver.supports
