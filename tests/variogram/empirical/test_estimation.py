from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gpukrige as gk
from gpukrige.variogram.empirical import medians, pairs
from tests.variogram.fields import all_pairs, scattered

ESTIMATORS = {
    "matheron": lambda d: np.mean(d**2) / 2,
    "cressie": lambda d: np.mean(np.abs(d) ** 0.5) ** 4 / (0.457 + 0.494 / len(d)) / 2,
    "dowd": lambda d: 2.198 * np.median(np.abs(d)) ** 2 / 2,
}
EDGES = np.array([2, 10, 13, 30, 60.0])


def noisy(count, ndim=2, layers=None):
    shape = (count,) if layers is None else (count, layers)
    return scattered(count, ndim), np.random.default_rng(1).normal(size=shape)


def bins_of(lags, edges=EDGES):
    distance = np.linalg.norm(lags, axis=1)
    return [(lower < distance) & (distance <= upper) for lower, upper in pairwise(edges)]


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimators_equal_a_direct_sum(estimator, ndim):
    coords, values = noisy(601, ndim)
    first, second, lags = all_pairs(coords)
    result = gk.empirical_variogram(gk.Samples(coords, values), bins=EDGES, estimator=estimator)
    bins = bins_of(lags)
    assert_array_equal(result.pairs, [inside.sum() for inside in bins])
    assert_allclose(
        result.distance, [np.linalg.norm(lags[inside], axis=1).mean() for inside in bins], rtol=1e-12
    )
    expected = [ESTIMATORS[estimator]((values[first] - values[second])[inside]) for inside in bins]
    assert_allclose(result.semivariance, expected, rtol=1e-11)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_stack_is_pooled_around_its_gaps(estimator):
    coords, values = noisy(90, layers=5)
    values += [0, 100, -50, 0, 0]
    values[np.random.default_rng(2).random(values.shape) < 0.3] = np.nan
    values[:, 3], values[:, 4] = 0.0, np.nan
    first, second, lags = all_pairs(coords)
    differences = [(values[first] - values[second])[inside] for inside in bins_of(lags)]
    known = [each[~np.isnan(each)] for each in differences]
    result = gk.empirical_variogram(gk.Samples(coords, values), bins=EDGES, estimator=estimator)
    assert_array_equal(result.pairs, [len(each) for each in known])
    assert_allclose(result.semivariance, [ESTIMATORS[estimator](each) for each in known], rtol=1e-10)


@pytest.mark.parametrize("estimator", ["matheron", "dowd"])
@pytest.mark.parametrize(("ndim", "dips"), [(2, [0, 0]), (3, [20, -70])])
def test_overlapping_directions_with_a_bandwidth(ndim, dips, estimator):
    coords, values = noisy(400, ndim)
    first, second, lags = all_pairs(coords)
    options = {"azimuth": [30, 70], "dip": dips, "tolerance": 35, "bandwidth": 12, "estimator": estimator}
    result = gk.empirical_variogram(gk.Samples(coords, values), bins=EDGES, **options)
    for azimuth, dip in zip(np.radians([30, 70]), np.radians(dips), strict=True):
        axis = np.array([np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)])[:ndim]
        length, along = np.linalg.norm(lags, axis=1), np.abs(lags @ axis)
        cone = (along >= length * np.cos(np.radians(35))) & (length**2 - along**2 <= 12**2)
        expected = [ESTIMATORS[estimator]((values[first] - values[second])[cone & b]) for b in bins_of(lags)]
        assert_allclose(result.semivariance.sel(azimuth=round(np.degrees(azimuth))), expected, rtol=1e-11)


def test_defaults_are_fifteen_bins_to_a_third_of_the_diagonal():
    coords, values = noisy(300)
    result = gk.empirical_variogram(gk.Samples(coords, values))
    assert_allclose(result.upper, 0.33333 * np.hypot(*np.ptp(coords, axis=0)) * np.arange(1, 16) / 15)


@pytest.mark.parametrize(("spacing", "origin"), [(1, 0), (0.1, 0), (0.2, 5_750_000)])
def test_a_pair_on_an_edge_belongs_to_the_bin_below(spacing, origin):
    samples = gk.Samples(origin + spacing * np.arange(50), np.arange(50) ** 2)
    assert_array_equal(
        gk.empirical_variogram(samples, width=spacing, cutoff=5 * spacing).pairs, [49, 48, 47, 46, 45]
    )


def test_covariogram_correlogram_and_cross_variogram():
    coords, values = noisy(150, layers=2)
    a, b = values[:, 0], values[:, 1] - values[:, 0]
    one, two = gk.Samples(coords, a), gk.Samples(coords[::-1], b[::-1])
    first, second, lags = all_pairs(coords)
    a, b = a - a.mean(), b - b.mean()

    def binned(terms):
        return np.array([terms[inside].mean() for inside in bins_of(lags)])

    def estimate(**options):
        return gk.empirical_variogram(one, bins=EDGES, **options)

    assert_allclose(estimate(estimator="covariogram").covariance, binned(a[first] * a[second]))
    assert_array_equal(estimate(estimator="covariogram").pairs, estimate().pairs)
    assert_allclose(estimate(estimator="correlogram").correlation, binned(a[first] * a[second]) / a.var())
    assert_allclose(
        estimate(other=two).semivariance, binned((a[first] - a[second]) * (b[first] - b[second])) / 2
    )


def test_variables_at_different_places_have_only_a_cross_covariogram():
    coords, values = noisy(120)
    one, two = gk.Samples(coords[:50], values[:50]), gk.Samples(coords[50:], values[50:])
    products = np.outer(values[:50] - values[:50].mean(), values[50:] - values[50:].mean()).ravel()
    bins = bins_of((coords[:50, None] - coords[50:]).reshape(-1, 2))
    result = gk.empirical_variogram(one, other=two, bins=EDGES, estimator="covariogram")
    assert_allclose(result.covariance, [products[inside].mean() for inside in bins])
    with pytest.raises(gk.KrigingError, match="covariogram"):
        gk.empirical_variogram(one, other=two)


def test_residuals_of_a_trend_and_a_drift_with_gaps():
    coords, values = noisy(100)
    height = np.random.default_rng(3).normal(size=100)
    height[:4] = np.nan
    (x, y), rest = coords[4:].T, values[4:]
    design = np.column_stack([x**0, x, y, x * x, x * y, y * y, height[4:]])
    expected = gk.Samples(coords[4:], rest - design @ np.linalg.lstsq(design, rest)[0])
    samples = gk.Samples(coords, values + 3 * coords[:, 0], covariates={"height": height})
    with pytest.warns(gk.KrigingWarning, match="Dropped 4 of 100"):
        result = gk.empirical_variogram(samples, bins=EDGES, trend=2, drift=["height"])
    assert_allclose(result.semivariance, gk.empirical_variogram(expected, bins=EDGES).semivariance)


def test_known_noise_is_subtracted():
    coords, values = noisy(80)
    noise = np.random.default_rng(4).uniform(0, 0.5, 80)
    first, second, lags = all_pairs(coords)
    halves = ((values[first] - values[second]) ** 2 - noise[first] - noise[second]) / 2
    samples = gk.Samples(coords, values, error_variance=noise)
    result = gk.empirical_variogram(samples, bins=EDGES)
    assert_allclose(result.semivariance, [halves[inside].mean() for inside in bins_of(lags)])
    assert_allclose(gk.variogram_cloud(samples, cutoff=200).semivariance, halves, atol=1e-12)
    assert_allclose(gk.variogram_map(samples, cutoff=300, width=300).semivariance[1, 1], halves.mean())


def test_lon_lat_is_in_metres_across_the_date_line():
    samples = gk.Samples([[179.5, 0], [-179.5, 0], [179.5, 1]], [0, 2, 10], crs="EPSG:4326")
    result = gk.empirical_variogram(samples, bins=[0, 120_000], azimuth=[90, 0])
    assert_allclose(result.distance, 2 * 6_371_008.8 * np.sin(np.radians(0.5)))
    assert_allclose(result.semivariance[:, 0], [2, 50])


def test_results_do_not_depend_on_the_threads(monkeypatch):
    samples, results = gk.Samples(*noisy(3000)), []
    for cores in (1, 5):
        monkeypatch.setattr(pairs, "usable_cores", lambda cores=cores: cores)
        results.append(gk.empirical_variogram(samples))
    xr.testing.assert_identical(*results)


def test_subsampling_is_announced_and_seeded():
    samples = gk.Samples(*noisy(1500))
    with pytest.warns(gk.KrigingWarning, match="of the 1,500 samples were drawn"):
        one, same, other = (
            gk.empirical_variogram(samples, max_pairs=50_000, seed=seed) for seed in (1, 1, 2)
        )
    assert one.identical(same)
    assert not one.equals(other)
    assert 40_000 < one.pairs.sum() < 60_000
    assert gk.empirical_variogram(samples, cutoff=5, max_pairs=50_000).attrs["samples"] == 1500


@pytest.mark.parametrize("held", [0, 40, 10**6])
def test_medians_are_exact_however_little_is_held(monkeypatch, held):
    monkeypatch.setattr(medians, "MAX_HELD", held)
    random = np.random.default_rng(0)
    groups = [
        random.lognormal(0, 9, 500),
        np.array([]),
        random.integers(0, 2, 31) * 1.0,
        np.array([1e-9, 7.0]),
    ]
    labels = np.repeat(np.arange(4), [len(group) for group in groups])
    batches = list(zip(np.array_split(labels, 3), np.array_split(np.concatenate(groups), 3), strict=True))
    found = medians.group_medians(lambda: batches, np.bincount(labels))
    assert_array_equal(found, [np.median(group) if len(group) else np.nan for group in groups])


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_map_equals_a_histogram_of_lags(ndim):
    coords, values = noisy(200, ndim)
    first, second, lags = all_pairs(coords)
    lags, halves = np.vstack([lags, -lags])[:, ::-1], np.tile((values[first] - values[second]) ** 2 / 2, 2)
    edges = [np.arange(-35, 36, 10)] * ndim
    count, total = (np.histogramdd(lags, edges, weights=weights)[0] for weights in (None, halves))
    result = gk.variogram_map(gk.Samples(coords, values), cutoff=30, width=10)
    assert_allclose(result.semivariance, total / count)
    assert_array_equal(result.pairs[0], count[0])


def test_the_cloud_names_input_rows():
    with pytest.warns(gk.KrigingWarning, match="Dropped"):
        samples = gk.Samples([[0, 0], [5, 5], [0, 3], [4, 0]], [1, np.nan, 5, 10])
    cloud = gk.variogram_cloud(samples, cutoff=9, azimuth=90)
    assert [cloud[name].item() for name in ("first", "second", "dx", "dy", "root_difference")] == [
        0,
        3,
        4,
        0,
        3,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoff": -1}, "cutoff"),
        ({"cutoff": 1e-9}, "Raise the cutoff"),
        ({"width": 1e-9}, "Widen"),
        ({"bins": [3, 2]}, "rising"),
        ({"bins": [0, 2], "cutoff": 2}, "Leave out"),
        ({"bins": 5, "width": 2}, "one of the two"),
        ({"tolerance": 10}, "Give an azimuth"),
        ({"azimuth": 0, "dip": 10}, "no dip"),
        ({"azimuth": 0, "tolerance": 91}, "at most 90"),
        ({"azimuth": np.nan}, "azimuths"),
        ({"estimator": "cresie"}, "Did you mean 'cressie'"),
        ({"trend": 3}, "trend"),
        ({"drift": ["height"]}, "no covariate"),
        ({"other": [1, 2]}, "Expected Samples"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.empirical_variogram(gk.Samples(*noisy(20)), **options)
