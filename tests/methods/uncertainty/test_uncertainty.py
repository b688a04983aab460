"""Transforms, the maps derived from a result, and indicator kriging."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import gpukrige as gk
from tests.truth import MODEL, bordered, centres, gamma, krige, nearest, pair, scattered

COORDS, VALUES = scattered(50)
SKEWED = gk.Samples(COORDS, np.exp(VALUES))
GRID = gk.Grid((0, 0, 100, 100), 20)
TRANSFORMS = ["log", "box-cox", "box-cox(0.5)", "normal-score", "rank"]
BOTH = pytest.mark.parametrize("most", [None, 8], ids=["all", "nearest"])


def lognormal(used, target):
    """The textbook's ordinary lognormal kriging, exp(ŷ + σ²/2 − m), with m from the variogram system."""
    near, model = COORDS[used] - target, gamma()
    weights, variance = bordered(model(near[:, None] - near), np.ones((len(used), 1)), model(near), [1])
    return np.exp(weights @ VALUES[used] + variance / 2 - (variance - weights @ model(near)))


@BOTH
def test_ordinary_lognormal_kriging_has_its_lagrange_term(device, most):
    method = gk.Kriging(
        SKEWED, MODEL, transform="log", neighborhood=gk.Neighborhood(max_samples=most), device=device
    )
    expected = [lognormal(nearest(COORDS, target, most), target) for target in centres(GRID)]
    np.testing.assert_allclose(pair(method.predict(GRID))[0].ravel(), expected, rtol=1e-9)
    held = [
        lognormal(nearest(COORDS, COORDS[i], most, allowed=np.arange(50) != i), COORDS[i]) for i in range(50)
    ]
    np.testing.assert_allclose(method.cross_validate().prediction, held, rtol=1e-9)


def test_simple_lognormal_kriging_and_its_maps_are_a_lognormal_distribution(tmp_path):
    result = gk.Kriging(SKEWED, MODEL, mean=1, transform="log", neighborhood=gk.Neighborhood()).predict(
        GRID, chunks=3
    )
    mean, variance = np.reshape(krige(COORDS, VALUES, centres(GRID), mean=1, sill=1), (2, 5, 5))
    truth = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
    gk.to_zarr(result, tmp_path / "a.zarr")
    for each in (result, xr.open_zarr(tmp_path / "a.zarr", consolidated=False)):
        assert gk.exceedance(each, 3).chunks
        np.testing.assert_allclose(each.prediction, truth.mean())
        np.testing.assert_allclose(gk.standard_error(each), truth.std())
        np.testing.assert_allclose(gk.quantile(each, [0.5, 0.9]), [truth.median(), truth.ppf(0.9)])
        np.testing.assert_allclose(gk.confidence_interval(each, 0.8).to_array(), truth.interval(0.8))
        np.testing.assert_allclose(gk.exceedance(each, [-1, 3]), [np.ones((5, 5)), truth.sf(3)])


def test_lognormal_kriging_is_unbiased_and_its_intervals_cover():
    """2,000 independent fields, so the mean ratio has a standard error of 0.015 and the coverage of 0.003."""
    coords = scattered(16, seed=3)[0]
    covariance = 1 - gamma()(coords[:, None] - coords)
    fields = np.exp(1 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=(16, 2000)))
    result = (
        gk.Kriging(gk.Samples(coords[:6], fields[:6]), MODEL, transform="log").predict(coords[6:]).compute()
    )
    interval = gk.confidence_interval(result, 0.9)
    assert result.prediction.mean() / fields[6:].mean() == pytest.approx(1, abs=0.045)
    assert ((interval.lower < fields[6:].T) & (interval.upper > fields[6:].T)).mean() == pytest.approx(
        0.9, abs=0.01
    )
    assert np.exp(result.gaussian_mean + result.gaussian_variance / 2).mean() / fields[6:].mean() > 1.1


def test_box_cox_moments():
    result = gk.Kriging(SKEWED, MODEL, mean=6, transform="box-cox(0.5)").predict([[500, 500]]).compute()
    assert float(result.prediction[0]) == pytest.approx(4**2 + 0.25)  # the square of N(4, 1/4)
    assert float(result["variance"][0]) == pytest.approx(4 * 4**2 * 0.25 + 2 * 0.25**2)


def test_the_box_cox_power_is_the_likeliest():
    samples = gk.Samples(scattered(2000)[0], np.random.default_rng(0).normal(4, 1, 2000) ** 2)
    power = stats.boxcox_normmax(samples.values, method="mle")
    attrs = gk.Kriging(samples, MODEL, transform="box-cox").predict([[0, 0]]).attrs
    assert attrs["transform"] == f"box-cox({round(power * 20) / 20})"


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_transforms_honour_the_data_and_keep_their_maps_consistent(transform):
    method = gk.Kriging(SKEWED, "0.01 Nug(0) + 0.07 Sph(40)", transform=transform)
    prediction, variance = pair(method.predict(COORDS))
    np.testing.assert_allclose(prediction, SKEWED.values, rtol=1e-6)
    np.testing.assert_allclose(variance, 0, atol=1e-9)
    result = method.predict([[52, 47]]).compute()
    assert gk.exceedance(result, float(gk.quantile(result, 0.3)[0])) == pytest.approx(0.7)
    assert list(method.predict(GRID, variance=False).compute().data_vars) == ["prediction", "status"]


@pytest.mark.parametrize(("transform", "mean", "sill"), [("normal-score", 0, 1), ("rank", 0.5, 1 / 12)])
def test_far_from_the_samples_the_distribution_is_the_histogram(transform, mean, sill):
    samples = gk.Samples(scattered(3000)[0], np.random.default_rng(0).gamma(2, size=3000))
    model = gk.Nugget(psill=0.1 * sill) + gk.Spherical(psill=0.9 * sill, range=10)
    result = gk.Kriging(samples, model, mean=mean, transform=transform).predict([[200, 200]]).compute()
    assert float(result.prediction[0]) == pytest.approx(samples.values.mean(), rel=0.005)
    assert float(result["variance"][0]) == pytest.approx(samples.values.var(), rel=0.02)
    assert gk.exceedance(result, 4) == pytest.approx(np.mean(samples.values > 4), abs=0.002)


def test_scores_under_a_transform_are_in_the_datas_units():
    result = gk.Kriging(SKEWED, MODEL, transform="log").cross_validate()
    truth, observed = (
        stats.lognorm(np.sqrt(result.gaussian_variance), scale=np.exp(result.gaussian_mean)),
        SKEWED.values,
    )
    crps = integrate.quad_vec(
        lambda t: truth.cdf(observed - t) ** 2 + truth.sf(observed + t) ** 2, 0, np.inf, epsrel=1e-6
    )[0]
    np.testing.assert_array_equal(result.observed, observed)
    assert result.crps == pytest.approx(crps.mean(), rel=1e-4)


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("log", "the 2 values that are zero or negative"),
        ("box-cox(0.5)", "the 1 values"),
        ("sqrt", "cannot be"),
        ("box-cox(-1)", "infinite"),
    ],
)
def test_what_a_transform_cannot_take(transform, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Kriging(gk.Samples([0, 1, 2], [-1, 0, 2]), MODEL, transform=transform)


def test_probabilities_keep_their_order(device):
    thresholds, grid = [1.02, 0.98, -9, 1.0], gk.Grid((0, 0, 100, 100), 8)
    models = ["0.001 Nug(0) + 0.2 Gau(20)", "0.1 Nug(0) + 0.1 Sph(40)", MODEL, "0.01 Nug(0) + 0.2 Exp(15)"]
    search = gk.Neighborhood(max_samples=10)
    method = gk.IndicatorKriging(
        gk.Samples(COORDS, VALUES), thresholds, models, neighborhood=search, device=device
    )
    result = method.predict(grid, chunks=(3, 9, 9)).compute()
    assert result.threshold.values.tolist() == sorted(thresholds)
    assert (result.probability.sel(threshold=-9) == 1).all()
    assert (result.probability >= 0).all()
    assert (result.probability.diff("threshold") <= 0).all()
    assert abs(result.correction).max() > 0.05
    kriged = krige(COORDS, 1.0 * (VALUES > 1.02), centres(grid), gamma("Gau(20)", 0.001, 0.2), most=10)[0]
    np.testing.assert_allclose(
        (result.probability - result.correction).sel(threshold=1.02).values.ravel(), kriged, atol=1e-9
    )


def test_categories_with_automatic_models():
    coords = scattered(150)[0]
    soils = np.array(["sand", "clay", "peat"])[(coords[:, 0] // 34).astype(int)]
    with pytest.warns(gk.KrigingWarning, match="Indicator .*still rises"):
        method = gk.IndicatorKriging(gk.Samples(coords, soils))
    result = method.predict([[10, 50], [50, 50], [90, 50]]).compute()
    np.testing.assert_allclose(result.probability.sum("category"), 1)
    assert result.probability.idxmax("category").values.tolist() == ["sand", "clay", "peat"]
    assert method.cross_validate().crps < 0.05
    with pytest.raises(gk.KrigingError, match="Use IndicatorKriging"):
        gk.Kriging(method.samples)


def test_a_threshold_beyond_the_data_needs_no_fit():
    result = gk.IndicatorKriging(gk.Samples(COORDS, VALUES), [-9, 9]).predict([[5, 5]])
    np.testing.assert_array_equal(result.probability, [[1], [0]])
    with pytest.raises(gk.KrigingError, match="give thresholds"):
        gk.IndicatorKriging(gk.Samples(COORDS, VALUES))
