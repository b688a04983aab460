"""Inputs that break other tools, for polygons, transformed blocks, and disjunctive and regression kriging."""

import pickle

import numpy as np
import pytest
import shapely
import shapely.affinity
from sklearn.linear_model import LinearRegression

import gpukrige as gk
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.polygons.layers import read_layer
from tests.truth import MODEL, pair, scattered

COORDS, SCORES = scattered(60)
VALUES = np.exp(SCORES)
SQUARE = shapely.box(20, 30, 31, 44)
NEIGHBORHOODS = [gk.Neighborhood(), gk.Neighborhood(12), gk.Neighborhood(32, seamless=True)]


def every_result(coords, values, model, square=SQUARE, **options):
    """The prediction, the variance and the status of each, for a square or its centre."""
    samples = gk.Samples(coords, values)
    centre, size = square.centroid.coords, square.bounds[2] - square.bounds[0]
    plain, lognormal = (gk.Kriging(samples, model, transform=each, **options) for each in (None, "log"))
    results = [plain.predict(square), lognormal.predict(square), lognormal.predict(centre, block=size)]
    if "trend" not in options:
        results.append(gk.DisjunctiveKriging(samples, model, **options).predict(centre))
    return np.array(
        [[np.ravel(each[name])[0] for name in ("prediction", "variance", "status")] for each in results]
    )


@pytest.mark.parametrize("neighborhood", NEIGHBORHOODS, ids=repr)
def test_an_unstable_system_is_regularised_and_flagged(neighborhood):
    coords = np.c_[np.arange(50.0), np.full(50, 35)]
    found = every_result(coords, 2 + np.sin(coords[:, 0] / 20), "1 Gau(100)", neighborhood=neighborhood)
    assert (found[:, 2] == 4).all()
    np.testing.assert_allclose(found[:3, 0], 2.95, atol=0.05)
    assert (found[:, 1] >= 0).all()


@pytest.mark.parametrize("neighborhood", NEIGHBORHOODS, ids=repr)
def test_a_trend_on_samples_in_a_line_is_flagged(neighborhood):
    found = every_result(COORDS[:, [0, 0]], VALUES, MODEL, trend=1, neighborhood=neighborhood)
    assert (found[:, 2] == 5).all()
    assert np.isnan(found[:, :2]).all()


@pytest.mark.parametrize("count", [1, 60])
def test_equal_values_and_one_sample_give_a_constant(count):
    found = every_result(COORDS[:count], np.full(count, 3.0), "1e-9 Sph(40)")
    np.testing.assert_allclose(found[:, 0], 3, rtol=1e-6)


def test_a_far_origin_and_other_units_change_nothing():
    expected = every_result(COORDS, VALUES, MODEL)
    far = shapely.affinity.affine_transform(SQUARE, [0.01, 0, 0, 0.01, 5e5, 5.75e6])
    moved = every_result(COORDS / 100 + [5e5, 5.75e6], VALUES, "0.1 Nug(0) + 0.9 Sph(0.4)", far)
    np.testing.assert_allclose(moved, expected, rtol=1e-5)
    small = every_result(COORDS, 1e-6 * VALUES, MODEL)
    np.testing.assert_allclose(small[1:] / [1e-6, 1e-12, 1], expected[1:], rtol=1e-6)


def test_a_pure_nugget_leaves_only_the_error_of_the_mean():
    found = every_result(COORDS, VALUES, "1 Nug(0)")
    np.testing.assert_allclose(found[0, :2], [VALUES.mean(), 1 / 60])
    np.testing.assert_allclose(found[1], found[2], rtol=1e-3)


def test_samples_without_a_covariate_are_dropped_before_the_regressor_sees_them():
    height = np.where(np.arange(60) == 7, np.nan, SCORES)
    samples = gk.Samples(COORDS, 2 * SCORES, covariates={"height": height})
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 60"):
        method = gk.RegressionKriging(samples, LinearRegression(), variogram=MODEL, folds=np.arange(60) % 3)
    result = method.predict([[5, 5], [9, 9]], covariates={"height": [1.5, np.nan]})
    np.testing.assert_allclose(pair(result)[0], [3, np.nan], atol=1e-6)


def test_their_jobs_can_travel_to_a_worker():
    samples = gk.Samples(COORDS, VALUES, covariates={"height": SCORES})
    learned = gk.RegressionKriging(samples, LinearRegression(), variogram=MODEL, transform="log")
    lazy = [
        learned.predict(Areas.of(read_layer(SQUARE)[0]), covariates={"height": [1]}),
        gk.DisjunctiveKriging(samples, MODEL).predict([[5, 5]]),
    ]
    for result in lazy:
        (job,) = Slabs(result).jobs.values()
        expected = result.prediction.values
        copy = pickle.loads(pickle.dumps(job))
        np.testing.assert_allclose(
            copy.compute(job.target.locations((slice(0, 1),)), slice(None))["prediction"][0], expected
        )
