"""The automatic choice on data that mislead a likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.variogram.empirical.observations import observe
from gpukrige.variogram.fit.robust import tame
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")


def narrowest(model):
    return min(structure.ratio for structure in model.structures)


def spiked(seed, heights=(25, 18)):
    coords = scattered(50, seed=seed)
    values = drawn(coords, 30, seed, smooth=True) + np.random.default_rng(seed).normal(0, 0.2, 50)
    values[[7, 3]] = heights
    return gk.Samples(coords, values)


@pytest.mark.parametrize("sign", [1, -1])
def test_two_extreme_values_make_neither_a_streak_nor_a_flat_map(sign):
    for seed in range(6):
        model = gk.Kriging(spiked(seed, (25 * sign, 18 * sign))).variogram
        assert narrowest(model) > 0.3
        assert model.nugget < model.sill


def test_the_size_of_an_outlier_changes_the_sill_and_not_the_shape():
    small, large = (gk.Kriging(spiked(1, (height, 18))) for height in (25, 2500))
    lags = [5, 20, 60]
    assert_allclose(*(each.variogram(lags) / each.variogram.sill for each in (small, large)), rtol=1e-3)
    assert 0.5 < large.cross_validate().msse < 2


@pytest.mark.parametrize("fit", [gk.Kriging, gk.AutoKriging, gk.fit_variogram])
def test_outliers_are_named_by_their_input_row(fit):
    samples = spiked(2)
    with_a_gap = gk.Samples(np.vstack([[0, 0], samples.coords]), np.r_[np.nan, samples.values])
    with pytest.warns(gk.KrigingWarning, match=r"from 0: row 8 \(25 at .*row 4 \(18 at"):
        fit(with_a_gap)


def test_a_wide_peak_is_no_outlier():
    coords = scattered(600)
    data = observe(gk.Samples(coords, np.exp(-((coords - 50) ** 2).sum(axis=1) / 300)))
    assert not len(tame(data).outliers)
    assert_allclose(tame(data).data.residuals, data.residuals)


def test_rare_indicators_make_no_streaks():
    for seed in range(8):
        coords = scattered(120, seed=seed)
        values = drawn(coords, 8, seed)
        method = gk.IndicatorKriging(gk.Samples(coords, values), [np.sort(values)[-4]])
        assert narrowest(method.variogram[0]) > 0.3


@pytest.mark.parametrize("turn", [0, 30])
def test_a_section_in_metres_is_kriged_as_well_as_in_kilometres(turn):
    places = scattered(260, seed=4)
    values = drawn(places, (40, 15), 4, smooth=True)
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    stretched = places * [3000, 1] @ np.array([[cos, sin], [-sin, cos]])
    errors = [
        float(
            gk.Kriging(gk.Samples(x[:160], values[:160]))
            .cross_validate(test=gk.Samples(x[160:], values[160:]))
            .rmse
        )
        for x in (places, stretched)
    ]
    assert errors[1] < 1.15 * errors[0]


def test_shallow_profiles_far_apart_keep_their_layers():
    sites = np.repeat(scattered(50, side=50_000), 5, axis=0)
    coords = np.column_stack([sites, -np.tile([0.05, 0.15, 0.3, 0.6, 1.0], 50)])
    values = drawn(coords, (30_000, 30_000, 0.3), 1)
    held = gk.Kriging(gk.Samples(coords, values)).cross_validate(folds=np.arange(250) // 5)
    exact = gk.Kriging(gk.Samples(coords, values), "1 Exp(30000, 0, 0, 0, 1, 0.00001)")
    assert held.rmse < 1.05 * exact.cross_validate(folds=np.arange(250) // 5).rmse


def test_a_trend_draws_a_warning_and_its_map_comes_back_in_a_void():
    coords = scattered(120)
    samples = gk.Samples(coords, coords[:, 0] + drawn(coords, 4, 0))
    with pytest.warns(gk.KrigingWarning, match="Consider a trend"):
        kriging = gk.Kriging(samples)
    assert kriging.variogram.sill < 2.1 * samples.values.var()
    assert 0 < kriging.predict([[500, 50]]).prediction.values[0] < 100


@pytest.mark.parametrize("count", [5, 10, 15, 20])
def test_few_samples_get_honest_intervals_and_no_flat_map(count):
    coverage = []
    for seed in range(30):
        coords = scattered(count + 60, seed=seed)
        values = drawn(coords, 25, seed) + np.random.default_rng(seed).normal(0, 0.3, len(coords))
        kriging = gk.Kriging(gk.Samples(coords[:count], values[:count]), device="numpy")
        held = kriging.cross_validate(test=gk.Samples(coords[count:], values[count:]))
        coverage.append(float(held.coverage))
        assert held.prediction.std() > 0.1 * values[:count].std()
    assert 0.9 < np.mean(coverage) < 0.985
