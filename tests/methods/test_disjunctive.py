"""Disjunctive kriging, against its equations written out for a lognormal field, and against simulation."""

import math

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.polynomial import hermite_e
from scipy import stats

import gpukrige as gk
from tests.truth import MODEL, block_nodes, gamma, nearest, pair, scattered

COORDS = scattered(120)[0]
FIELD = np.linalg.cholesky(1 - gamma()(COORDS[:, None] - COORDS)) @ np.random.default_rng(2).normal(size=120)
SCORES = stats.norm.ppf((stats.rankdata(FIELD) - 0.5) / 120)
VALUES = np.exp(0.7 * SCORES)
SAMPLES = gk.Samples(COORDS, VALUES)
TARGETS = np.array([[30.0, 40], [71, 55], [95, 4], [12, 83], [160, 160]])


TABLE = gk.DisjunctiveKriging(SAMPLES, MODEL, device="numpy").predict(TARGETS).attrs
KNOTS = TABLE["anamorphosis_scores"], TABLE["anamorphosis_values"]


def hermite(order, scores):
    return hermite_e.hermeval(scores, np.eye(order + 1)[order]) / math.sqrt(math.factorial(order))


def direct(target, most=None, nodes=None):
    """The prediction, the variance and the kriged polynomials, from 40 of them, under the result's table."""
    levels = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)
    histogram = np.interp(levels, *KNOTS)
    used = nearest(COORDS, target, most)
    places = target + (np.zeros((1, 2)) if nodes is None else nodes)
    lags = (COORDS[used, None] - COORDS[used], COORDS[used, None] - places, places[:, None] - places)
    between, right, own = (1 - gamma()(each, nodes is not None and k > 0) for k, each in enumerate(lags))
    scores = np.linspace(-9, 9, 9001)
    weighted = np.interp(scores, *KNOTS) * stats.norm.pdf(scores) * 0.002
    prediction, variance, factors = histogram.mean(), 0, []
    for order in range(1, 41):
        coefficient = weighted @ hermite(order, scores)
        weights = np.linalg.solve(between**order, (right**order).mean(axis=1))
        factors.append(weights @ hermite(order, np.interp(VALUES[used], *KNOTS[::-1])))
        prediction += coefficient * factors[-1]
        variance += coefficient**2 * ((own**order).mean() - weights @ (right**order).mean(axis=1))
    return prediction, variance, factors


@pytest.mark.parametrize("most", [None, 12])
@pytest.mark.parametrize("block", [None, (6, 4)])
def test_against_the_equations(device, most, block):
    method = gk.DisjunctiveKriging(SAMPLES, MODEL, neighborhood=gk.Neighborhood(most), device=device)
    result = method.predict(TARGETS, block=block).compute()
    expected = [direct(target, most, block and block_nodes(block)) for target in TARGETS]
    np.testing.assert_allclose(pair(result), np.transpose([each[:2] for each in expected]), rtol=2e-3)
    if block is None:
        np.testing.assert_allclose(result.hermite_7, [each[2][6] for each in expected], atol=1e-9)


def test_probabilities_follow_the_series_and_keep_their_order():
    result = gk.DisjunctiveKriging(SAMPLES, MODEL).predict(TARGETS)
    cut = 0.3
    terms = np.array([hermite(order - 1, cut) / np.sqrt(order) for order in range(1, 41)])
    expected = [stats.norm.sf(cut) + stats.norm.pdf(cut) * terms @ direct(each)[2] for each in TARGETS]
    np.testing.assert_allclose(
        gk.exceedance(result, np.interp(cut, *KNOTS)), np.clip(expected, 0, 1), atol=2e-3
    )
    chances = gk.exceedance(result, np.linspace(0, 8, 200)).values
    assert (chances[0] == 1).all()
    assert (chances[-1] == 0).all()
    assert (np.diff(chances, axis=0) <= 0).all()
    medians = gk.quantile(result, 0.5).values
    np.testing.assert_allclose(
        [gk.exceedance(result, each)[k] for k, each in enumerate(medians)], 0.5, atol=1e-6
    )


def test_it_is_as_close_to_the_averages_of_conditional_simulations_as_theory_says():
    """Those are the best of all functions of the samples. Of the polynomial of order k they explain the k-th
    power of what simple kriging explains, and the mean squared gap is what they explain beyond ours."""
    targets, count, cut = scattered(150, seed=5)[0], 400, 0.3
    result = gk.DisjunctiveKriging(SAMPLES, MODEL).predict(targets).compute()
    kriging = gk.Kriging(SAMPLES, MODEL, mean=0, transform="normal-score")
    draws = kriging.simulate(targets, realizations=count, seed=1).simulation.values
    between, right = (1 - gamma()(COORDS[:, None] - places) for places in (COORDS, targets))
    orders = np.arange(1, 41)
    explained = np.array([(right**k * np.linalg.solve(between**k, right**k)).sum(axis=0) for k in orders])
    beyond = (explained[0] ** orders[:, None] - explained).mean(axis=1)

    of_value = [np.exp(0.49) * 0.49**k / math.factorial(k) for k in orders]
    of_indicator = [(stats.norm.pdf(cut) * hermite(k - 1, cut)) ** 2 / k for k in orders]
    limit = np.exp(0.7 * cut)
    cases = [
        (result.prediction, draws, of_value),
        (gk.exceedance(result, limit), draws > limit, of_indicator),
    ]
    for found, each, squares in cases:
        expected = squares @ beyond + each.var(axis=0).mean() / count
        assert np.mean((found.values - each.mean(axis=0)) ** 2) < 1.5 * expected < 0.05 * each.var()


def test_it_honours_the_samples_and_far_away_gives_the_histogram():
    method = gk.DisjunctiveKriging(SAMPLES, MODEL, terms=5)
    result = method.predict(COORDS).compute()
    np.testing.assert_allclose(pair(result), [VALUES, 0 * VALUES], atol=1e-9)
    np.testing.assert_array_equal(gk.exceedance(result, 1.1), VALUES > 1.1)
    far = method.predict([[300, 300]])
    np.testing.assert_allclose(np.ravel(pair(far)), [VALUES.mean(), VALUES.var()], rtol=0.03)
    assert gk.exceedance(far, np.median(VALUES)).values == pytest.approx(0.5, abs=0.005)


def test_patches_polygons_and_validation(device):
    whole = gk.DisjunctiveKriging(SAMPLES, MODEL, terms=6, device=device)
    search = gk.Neighborhood(max_samples=64, seamless=True)
    patches = gk.DisjunctiveKriging(SAMPLES, MODEL, terms=6, neighborhood=search, device=device)
    (blend, bound), (prediction, variance) = (pair(each.predict(TARGETS)) for each in (patches, whole))
    assert (np.abs(blend - prediction) < 0.1 * np.sqrt(variance)).all()
    assert ((variance <= bound + 1e-12) & (bound < 1.01 * variance)).all()
    square = whole.predict(shapely.box(27, 38, 33, 42), block_nodes=4)
    block = pair(whole.predict(TARGETS[:1], block=(6, 4)))
    np.testing.assert_allclose([square.prediction, square["variance"]], block, rtol=1e-9)
    for method in (whole, patches):
        scores = method.cross_validate()
        assert 0.6 < scores.msse < 1.5
    limits = np.linspace(0, 7, 701)
    steps = limits[:, None] < VALUES
    assert scores.crps == pytest.approx(
        7 * float(((gk.exceedance(scores, limits) - steps) ** 2).mean()), rel=0.02
    )


def test_the_fitted_model_has_a_sill_of_one_and_zeros_keep_their_share(tmp_path):
    method = gk.DisjunctiveKriging(gk.Samples(COORDS, np.maximum(FIELD, 0)), decluster=True)
    assert method.variogram.sill == pytest.approx(1)
    gk.to_zarr(method.predict(gk.Grid((0, 0, 100, 100), 10), dtype="float32"), tmp_path / "map.zarr")
    wet = gk.exceedance(xr.open_zarr(tmp_path / "map.zarr"), 0)
    assert float(wet.mean()) == pytest.approx((FIELD > 0).mean(), abs=0.08)
    assert wet.min() < 0.1 < 0.9 < wet.max()
    assert gk.DisjunctiveKriging(SAMPLES, "1 Nug(0) + 3 Exp(9)").variogram == gk.Variogram.parse(
        "0.25 Nug(0) + 0.75 Exp(9)"
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.DisjunctiveKriging(SAMPLES, "1 Lin(0)"), "bounded model"),
        (lambda: gk.DisjunctiveKriging(SAMPLES, MODEL, terms=0), "terms"),
        (lambda: gk.DisjunctiveKriging(gk.Samples(COORDS)), "one layer of values"),
        (
            lambda: gk.exceedance(gk.DisjunctiveKriging(SAMPLES, MODEL).predict(TARGETS, block=2), 1),
            "no distribution",
        ),
        (
            lambda: gk.quantile(gk.DisjunctiveKriging(SAMPLES, MODEL).predict(TARGETS).drop_attrs(), 0.5),
            "attrs",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gk.KrigingError, match=message):
        call()


def test_a_test_sample_at_the_place_of_a_sample_is_covered():
    coords, values = scattered(60)
    samples = gk.Samples(coords, np.exp(values))
    kriging = gk.DisjunctiveKriging(samples, "0.1 Nug(0) + 0.9 Sph(40)", terms=4)
    assert kriging.cross_validate(test=samples[::2]).coverage == 1
