"""A stack whose drift, mean or error variance differs by layer equals its layers one by one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.space.rasters import identity
from tests.truth import MODEL, scattered

DAYS = pd.date_range("2021-06-01", periods=3)
AXIS = np.arange(-2.5, 105, 5)
RANDOM = np.random.default_rng(0)
RADAR = xr.DataArray(RANDOM.gamma(2, 2, (3, 22, 22)), {"time": DAYS, "y": AXIS, "x": AXIS}, name="radar")
COORDS = scattered(40)[0]
VALUES = np.where(RANDOM.random((40, 3)) < 0.1, np.nan, RANDOM.gamma(2, 2, (40, 3)))
NOISE = RANDOM.uniform(0, 0.5, (40, 3))
GRID = gk.Grid((10, 10, 90, 70), 10)

CASES = {
    "drift": ({}, lambda radar: {"drift": {"radar": radar}, "trend": 1}),
    "mean": ({}, lambda radar: {"mean": radar}),
    "noise": ({"error_variance": NOISE}, lambda radar: {}),
    "noise by layer": ({"error_variance": NOISE[:1]}, lambda radar: {"drift": {"radar": radar}}),
}


def one_layer(layer, error_variance=None):
    known = ~np.isnan(VALUES[:, layer])
    noise = None if error_variance is None else np.broadcast_to(error_variance, VALUES.shape)[known, layer]
    return gk.Samples(COORDS[known], VALUES[known, layer], error_variance=noise), known


@pytest.mark.parametrize(
    "search", [gk.Neighborhood(), gk.Neighborhood(12), gk.Neighborhood(24, seamless=True)], ids=str
)
@pytest.mark.parametrize("case", CASES)
def test_maps_validation_and_weights(device, case, search):
    columns, options = CASES[case]
    shared = {"neighborhood": search, "device": device}
    stack = gk.Kriging(
        gk.Samples(COORDS, VALUES, times=DAYS, **columns), MODEL, **options(RADAR[::-1]), **shared
    )
    result, held, weights = (
        stack.predict(GRID, chunks=(2, 4, 8)),
        stack.cross_validate(),
        stack.weights([50, 50]),
    )
    for layer in range(3):
        samples, known = one_layer(layer, **columns)
        alone = gk.Kriging(samples, MODEL, **options(RADAR[layer].drop_vars("time")), **shared)
        for name in ("prediction", "variance"):
            np.testing.assert_allclose(result[name][layer], alone.predict(GRID)[name], atol=1e-8)
            np.testing.assert_allclose(held[name][layer, known], alone.cross_validate()[name], atol=1e-8)
        np.testing.assert_allclose(weights[layer, known], alone.weights([50, 50]), atol=1e-8)


def test_a_dry_day_is_kriged_without_its_radar():
    radar = RADAR.where(RADAR.time != DAYS[1], 0.0)
    result = gk.Kriging(gk.Samples(COORDS, VALUES, times=DAYS), MODEL, drift={"radar": radar}).predict(GRID)
    np.testing.assert_allclose(
        result.prediction[1], gk.Kriging(one_layer(1)[0], MODEL).predict(GRID).prediction
    )


@pytest.mark.filterwarnings("ignore:.*poorly known")
def test_a_long_table_brings_its_daily_columns_and_the_automatic_map_uses_them():
    at_gauges = RADAR.interp(x=("n", COORDS[:, 0]), y=("n", COORDS[:, 1]))
    table = at_gauges.to_dataframe().reset_index().drop(columns="n")
    table["rain"] = (
        2 * table.radar + 0.1 * np.sin(table.x / 9) * np.cos(table.y / 11) + RANDOM.normal(0, 0.03, 120)
    )
    samples = gk.read_samples(table, value="rain", time="time", covariates="radar")
    assert samples.covariates["radar"].shape == (40, 3)
    kriging = gk.Kriging(samples, drift="radar", local=True)
    assert kriging.variogram(20) < 0.05
    expected = 2 * RADAR.interp(x=GRID.coords["x"], y=GRID.coords["y"])
    for radar in (RADAR, expected.values / 2):
        np.testing.assert_allclose(
            kriging.predict(GRID, covariates={"radar": radar}).prediction, expected, atol=0.4
        )
    assert kriging.cross_validate(test=samples).rmse < 0.1


def test_a_missing_day_is_refused_and_a_gap_in_the_radar_is_a_gap():
    stack = gk.Samples(COORDS, VALUES, times=DAYS)
    with pytest.raises(gk.KrigingError, match="no layer for 2021-06-03"):
        gk.Kriging(stack, MODEL, drift={"radar": RADAR[:2]})
    with pytest.warns(gk.KrigingWarning, match="values of the stack"):
        kriging = gk.Kriging(
            stack, MODEL, drift={"radar": RADAR.where((RADAR.x > 50) | (RADAR.time != DAYS[0]))}
        )
    blank = kriging.predict(GRID).prediction.isnull()
    assert (blank == ((blank.x < 50) & (blank.time == DAYS[0]))).all()


def test_a_store_finds_that_one_day_of_a_large_radar_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "HASHED_BYTES", 100)
    samples = gk.Samples(COORDS, VALUES, times=DAYS, covariates={"radar": NOISE})

    def write(radar, **options):
        lazy = gk.Kriging(samples, MODEL, drift="radar").predict(
            GRID, covariates={"radar": radar}, chunks=(2, 6, 8)
        )
        return gk.to_zarr(lazy, tmp_path / "a.zarr", **options)

    write(RADAR)
    assert write(RADAR.copy(), resume=True).chunks_written == 0
    with pytest.raises(gk.KrigingError):
        write(RADAR + (RADAR.time == DAYS[2]), resume=True)


def test_repeats_are_merged_by_their_precision_in_each_layer():
    with pytest.warns(gk.KrigingWarning, match="coincident"):
        samples = gk.Samples(
            [0, 0, 1], [[1, np.nan], [4, 5], [0, 0]], error_variance=[[1, 1], [2, 3], [0, 0]]
        )
    np.testing.assert_allclose([samples.values[0], samples.error_variance[0]], [[2, 5], [2 / 3, 3]])


@pytest.mark.parametrize("drift", [False, True])
def test_indicators_of_a_stack(device, drift, tmp_path):
    models = ["0.05 Nug(0) + 0.2 Exp(20)", "0.1 Nug(0) + 0.1 Sph(50)"]

    def method(samples, radar):
        return gk.IndicatorKriging(
            samples, [2, 5], models, drift={"radar": radar} if drift else (), device=device
        )

    stack = method(gk.Samples(COORDS, VALUES, times=DAYS), RADAR)
    result, held = stack.predict(GRID, chunks={"time": 2}), stack.cross_validate()
    assert result.probability.dims == ("time", "threshold", "y", "x")
    assert gk.to_zarr(result, tmp_path / "a.zarr").complete
    for layer in range(3):
        samples, known = one_layer(layer)
        alone = method(samples, RADAR[layer].drop_vars("time"))
        np.testing.assert_allclose(result.probability[layer], alone.predict(GRID).probability, atol=1e-9)
        np.testing.assert_allclose(
            held.probability[layer][:, known], alone.cross_validate().probability, atol=1e-9
        )


def test_each_indicator_of_a_stack_gets_one_fitted_model():
    fields = gk.simulate("0.1 Nug(0) + 1 Sph(40)", COORDS, realizations=12).simulation.values.T
    assert len(gk.IndicatorKriging(gk.Samples(COORDS, fields), [-0.5, 0.5]).variogram) == 2


def test_realizations_of_a_stack_honour_each_layer():
    values = np.column_stack([VALUES, np.full(40, np.nan)])
    radar = xr.concat([RADAR, RADAR[:1]], "time").drop_vars("time")
    kriging = gk.Kriging(gk.Samples(COORDS, values), MODEL, drift={"radar": radar})
    targets = np.vstack([COORDS[:5], [[33, 44], [80, 15]]])
    drawn = kriging.simulate(targets, realizations=300, chunks={"time": 3}).simulation.compute()
    assert drawn.dims == ("time", "realization", "point")
    assert drawn[3].isnull().all()
    result = kriging.predict(targets)
    np.testing.assert_allclose(drawn.mean("realization")[:3], result.prediction[:3], atol=0.2)
    np.testing.assert_allclose(drawn.var("realization")[:3], result.variance[:3], rtol=0.3, atol=1e-9)
    again = kriging.simulate(targets, realizations=2).simulation
    np.testing.assert_allclose(again, drawn[:, :2], atol=1e-9)
