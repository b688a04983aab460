import json
import logging
import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer

import gpukrige as gk
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
COORDS = scattered(700)
FIELD = drawn(COORDS, 15, 0) + np.random.default_rng(1).normal(0, 0.2, 700)
GRID = gk.Grid((0, 0, 100, 100), 10)
SHAPES = {
    "right tail": np.exp(1.3 * FIELD),
    "left tail": 100 - np.exp(1.3 * FIELD),
    "zeros": np.maximum(FIELD - np.quantile(FIELD, 0.6), 0) ** 2,
}


def split(values, count=200):
    return gk.Samples(COORDS[:count], values[:count]), gk.Samples(COORDS[count:], values[count:])


@pytest.fixture(scope="module")
def skewed():
    return gk.AutoKriging(split(SHAPES["right tail"])[0])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("local", [False, True])
def test_the_automatic_transform_beats_plain_kriging(shape, local):
    train, test = split(SHAPES[shape])
    kriging = gk.Kriging(train, transform="auto", local=local)
    held, plain = (each.cross_validate(test=test) for each in (kriging, gk.Kriging(train)))
    assert held.crps < 0.93 * plain.crps
    assert held.rmse < 1.05 * plain.rmse
    assert 0.9 < held.coverage < 0.99
    assert gk.quantile(held, 0.001).min() >= 0
    assert_allclose(kriging.predict(train.coords).prediction, train.values, atol=1e-6 * np.ptp(train.values))


def test_dry_places_have_their_probability():
    train, test = split(SHAPES["zeros"])
    wet = gk.exceedance(gk.AutoKriging(train).predict(test.coords), 0)
    assert_allclose(wet.mean(), np.mean(test.values > 0), atol=0.06)
    assert np.mean(test.values[wet < 0.1] > 0) < 0.1


def test_gaussian_data_are_kriged_as_they_are():
    train, test = split(FIELD)
    auto = gk.AutoKriging(train)
    assert "nearly Gaussian" in auto.explain()
    result = auto.predict(test.coords).compute()
    assert_allclose(
        result.prediction, gk.Kriging(train, auto.variogram).predict(test.coords).prediction, atol=1e-9
    )
    assert_allclose(result["variance"], result.gaussian_variance, rtol=1e-6)


def test_the_prediction_and_variance_are_the_moments_of_the_quantiles(skewed):
    result = skewed.predict(GRID).compute()
    quantiles = gk.quantile(result, (np.arange(4000) + 0.5) / 4000)
    assert_allclose(quantiles.mean("quantile"), result.prediction, rtol=0.02)
    assert_allclose(quantiles.var("quantile"), result["variance"], rtol=0.12)
    level = gk.exceedance(result.isel(x=3, y=4), float(gk.quantile(result, 0.8)[4, 3]))
    assert_allclose(level, 0.2)


def test_the_choice_is_the_same_every_time_and_in_any_units(skewed):
    samples = skewed.samples
    expected = skewed.predict(COORDS[-30:]).compute()
    xr.testing.assert_identical(gk.AutoKriging(samples).predict(COORDS[-30:]).compute(), expected)
    other = gk.AutoKriging(gk.Samples(samples.coords * 1000 + 5e6, samples.values * 1e-9))
    assert_allclose(other.predict(COORDS[-30:] * 1000 + 5e6).prediction * 1e9, expected.prediction, rtol=1e-3)


def test_validation_never_sees_the_held_out_value():
    values = SHAPES["right tail"][:60].copy()
    before = gk.AutoKriging(gk.Samples(COORDS[:60], values)).cross_validate(folds=3)
    values[11] *= 30
    after = gk.AutoKriging(gk.Samples(COORDS[:60], values)).cross_validate(folds=3)
    assert_array_equal(after.observed, values)
    assert after.prediction[11] == before.prediction[11]
    assert after["variance"][11] == before["variance"][11]
    assert after.crps > before.crps
    assert len(gk.plot.validation(after)) == 3


def test_saved_choices_give_the_same_map_without_choosing(skewed, tmp_path, caplog):
    skewed.save(tmp_path / "choices.json")
    with caplog.at_level(logging.INFO, "gpukrige"):
        again = gk.AutoKriging(skewed.samples, choices=tmp_path / "choices.json")
    assert "Chose" not in caplog.text
    assert again.explain() == skewed.explain()
    xr.testing.assert_identical(again.predict(GRID).compute(), skewed.predict(GRID).compute())
    xr.testing.assert_identical(pickle.loads(pickle.dumps(again)).predict(GRID), skewed.predict(GRID))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"trend": 1}, "made with trend 0"),
        ({"format_version": 3}, {}, "Upgrade"),
        ({"format": "other"}, {}, "not a file of choices"),
        ({"model": {}}, {}, "not a file of choices"),
    ],
)
def test_choices_that_do_not_fit_are_refused(skewed, tmp_path, change, options, message):
    path = tmp_path / "choices.json"
    skewed.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(gk.KrigingError, match=message):
        gk.AutoKriging(skewed.samples, choices=path, **options)


def test_the_means_of_blocks_keep_the_transform(skewed):
    blocks = skewed.predict(GRID, block="cell").compute()
    assert blocks.attrs["transform_scores"] == skewed.predict(GRID).attrs["transform_scores"]
    assert_allclose(blocks.prediction.mean(), SHAPES["right tail"].mean(), rtol=0.2)


def test_realizations_honour_the_samples_and_are_never_negative(skewed):
    draws = skewed.simulate(COORDS[190:260], realizations=5).simulation.values
    assert_allclose(draws[:, :10], np.tile(skewed.samples.values[190:], (5, 1)), rtol=1e-5)
    assert draws.min() >= 0


def samples_of(kind):
    coords, values = COORDS[:120], SHAPES["right tail"][:120]
    if kind == "stack":
        layers = np.exp(drawn(coords, 15, 5, layers=4)) * [1, 0, 30, np.nan]
        layers[::5, 0] = np.nan
        return gk.Samples(coords, layers), {}
    return {
        "1-D": (gk.Samples(coords[:, 0], values), {}),
        "3-D": (gk.Samples(np.c_[coords, coords[::-1, 0] / 50], values), {}),
        "lon/lat": (gk.Samples(coords * [3.5, 1.6] - [175, 80], values, crs=4326), {}),
        "on a line": (gk.Samples(coords[:, [0, 0]], values), {}),
        "trend": (gk.Samples(coords, values), {"trend": 2}),
        "drift": (gk.Samples(coords, values, covariates={"a": FIELD[:120] ** 3}), {"drift": "a"}),
        "strata": (gk.Samples(coords, values, strata=(coords[:, 0] // 45).astype(int)), {}),
        "error variance": (gk.Samples(coords, values, error_variance=1e-9), {}),
        "nearest": (gk.Samples(coords, values), {"neighborhood": gk.Neighborhood(max_samples=12)}),
        "constant": (gk.Samples(coords, 0 * values), {}),
        "two values": (gk.Samples(coords, values > 1), {}),
        "one wet": (gk.Samples(coords, np.arange(120) == 7), {}),
        "three": (gk.Samples(coords[:3], values[:3]), {}),
    }[kind]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "kind",
    [
        *("1-D", "3-D", "lon/lat", "on a line", "trend", "drift", "strata", "stack", "error variance"),
        *("nearest", "constant", "two values", "one wet", "three"),
    ],
)
def test_every_kind_of_samples_is_honoured(kind):
    samples, options = samples_of(kind)
    held = gk.AutoKriging(samples, **options).cross_validate(test=samples)
    known = ~np.isnan(held.observed.values)
    assert_allclose(held.prediction.values[known], held.observed.values[known], atol=2e-3)


@pytest.mark.parametrize("kind", ["trend", "stack"])
def test_a_chunk_may_be_masked_whole(kind):
    samples, options = samples_of(kind)
    auto = gk.AutoKriging(samples, **options)
    north = np.broadcast_to(np.arange(10)[:, None] < 3, (10, 10))
    masked = auto.predict(GRID, mask=north, chunks=5)
    assert_allclose(masked.prediction, np.where(north, auto.predict(GRID).prediction, np.nan), atol=1e-4)


@pytest.mark.parametrize("method", [gk.Kriging, gk.AutoKriging])
def test_a_model_is_fitted_once_and_goes_along_to_another_crs(method, caplog):
    coords = COORDS[:150] * 100 + [250_000, 5_700_000]
    values = drawn(COORDS[:150], (40, 8), 1)
    moved = np.column_stack(Transformer.from_crs(32632, 3857, always_xy=True).transform(*(coords + 77).T))
    with caplog.at_level(logging.INFO, "gpukrige"):
        kriging = method(gk.Samples(coords, values, crs=32632))
        results = [kriging.predict(gk.Samples(moved, crs=3857)) for _ in range(2)]
    assert caplog.text.count("Chose the variogram") == 1
    assert_allclose(results[1].prediction, kriging.predict(coords + 77).prediction, atol=0.02)
    used = gk.Variogram.parse(results[0].attrs["variogram"]).structures[-1]
    assert_allclose(used.scale / kriging.variogram.structures[-1].scale, 1.6, rtol=0.02)
    assert "EPSG:3857 the variogram is" in kriging.explain()


@pytest.mark.parametrize(
    ("method", "options"),
    [(gk.AutoKriging, {}), (gk.Kriging, {"local": True}), (gk.Kriging, {"transform": "auto"})],
)
def test_a_store_begun_with_other_choices_goes_on_with_its_own(tmp_path, method, options):
    store = tmp_path / "map.zarr"
    samples = split(SHAPES["right tail"])[0]
    elsewhere = method(split(SHAPES["right tail"], 150)[0], **options).predict(GRID).attrs
    begun = method(samples, **options, choices=elsewhere).predict(GRID, chunks=5)
    gk.to_zarr(begun, store, part="1/2")

    with pytest.raises(gk.KrigingError, match=r"choices=gpukrige\.store_info\(store\)\.settings"):
        gk.to_zarr(method(samples, **options).predict(GRID, chunks=5), store, resume=True)
    again = method(samples, **options, choices=gk.store_info(store).settings)
    summary = gk.to_zarr(again.predict(GRID, chunks=5), store, resume=True)
    assert (summary.chunks_skipped, summary.complete) == (2, True)
    xr.testing.assert_allclose(xr.open_zarr(store, consolidated=False).compute(), begun.compute())


def test_a_store_s_choices_are_read_in_the_crs_of_the_target():
    samples = gk.Samples(COORDS[:100] / 100 + [9, 50], SHAPES["right tail"][:100], crs=4326)
    grid = gk.Grid((500e3, 5540e3, 570e3, 5640e3), 10e3, crs=32632)
    first = gk.AutoKriging(samples).predict(grid).compute()
    xr.testing.assert_identical(gk.AutoKriging(samples, choices=first.attrs).predict(grid).compute(), first)


@pytest.mark.parametrize("choices", ["choices.json", {}, {"variogram": "1 Exp(2)"}])
def test_what_is_not_the_settings_of_a_store_is_refused(choices):
    with pytest.raises(gk.KrigingError, match="settings of a store"):
        gk.Kriging(split(FIELD)[0], choices=choices)


def test_a_login_node_without_a_gpu_can_make_the_choices_for_one(skewed):
    assert gk.AutoKriging(skewed.samples, device="cuda").explain() == skewed.explain()
    stack = gk.Kriging(samples_of("stack")[0], device="cuda")
    assert "own sill" in stack.explain()


@pytest.mark.parametrize("method", [gk.Kriging, gk.AutoKriging])
@pytest.mark.parametrize("count", [12, 19, 21])
@pytest.mark.parametrize("factor", [0.02, 50])
def test_a_small_stratum_has_its_own_level_and_sill(method, count, factor):
    strata, scores = np.where(np.arange(700) < 100, "common", "rare"), []
    for seed in range(5):
        values = (5 + drawn(COORDS, 15, seed)) * np.where(strata == "rare", factor, 1)
        train = gk.Samples(COORDS[: 100 + count], values[: 100 + count], strata=strata[: 100 + count])
        result, truth = method(train).predict(COORDS[200:], strata=strata[200:]).compute(), values[200:]
        lower, upper = gk.confidence_interval(result).values()
        inside = (lower < truth) & (truth < upper)
        scores.append(
            [inside.mean(), (upper - lower).mean() / truth.std(), result.prediction.mean() / truth.mean()]
        )
    coverage, width, level = np.mean(scores, axis=0)
    assert coverage > 0.85
    assert width < 8
    assert_allclose(level, 1, rtol=0.06)


def test_nearly_dry_days_keep_their_rain():
    random = np.random.default_rng(3)
    fields = np.column_stack([drawn(COORDS[:200], 20, seed) for seed in range(80)])
    rain = 5 * np.maximum(fields - random.uniform(0, 2.2, 80), 0) ** 1.5
    days = np.isin((rain[:70] > 0).sum(axis=0), (1, 2, 3, 4, 5))
    result = gk.AutoKriging(gk.Samples(COORDS[:70], rain[:70])).predict(COORDS[70:200]).compute()
    assert_allclose(result.prediction[days].mean(), rain[:70, days].mean(), rtol=0.4)
    assert_allclose(gk.exceedance(result, 0)[days].mean(), np.mean(rain[70:, days] > 0), rtol=0.4)


def test_the_tail_reaches_beyond_the_largest_sample():
    train, _ = split(SHAPES["right tail"], 28)
    far = gk.AutoKriging(train).predict([[900, 900]])
    assert gk.quantile(far, 0.999) > 2 * train.values.max()


def test_a_few_hundred_samples_get_a_blend_of_shapes_and_a_smooth_field_does_not():
    assert "blend of a rough and a smooth shape" in gk.AutoKriging(split(FIELD)[0]).explain()
    waves = np.sin(COORDS[:, 0] / 15) + np.cos(COORDS[:, 1] / 20)
    train, test = split(waves)
    auto = gk.AutoKriging(train)
    assert "blend of a rough" not in auto.explain()
    assert np.abs(auto.predict(test.coords).prediction - test.values).mean() < 0.01


def test_a_few_large_errors_among_small_ones_get_heavier_tails(tmp_path):
    train, test = split(COORDS[:, 0] / 3 + 0.3 * np.random.default_rng(2).standard_t(2, 700), 500)
    auto = gk.AutoKriging(train, keep_suspects=True)
    auto.save(tmp_path / "choices.json")
    result = gk.AutoKriging(train, choices=tmp_path / "choices.json").predict(test.coords).compute()
    assert result.attrs["transform_errors"] == "student-3"
    for level in (0.1, 0.5, 0.975):
        limit = float(gk.quantile(result, level)[0])
        assert_allclose(gk.exceedance(result, limit)[0], 1 - level, atol=1e-9)
