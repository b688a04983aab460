"""Each layer of a stack has its own sill and its own table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpukrige as gk
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
COORDS = scattered(90)
FIELDS = drawn(COORDS, 15, 0, layers=4)
DAYS = pd.date_range("2020-01-01", periods=4)
GRID = gk.Grid((0, 0, 100, 100), 20)


@pytest.mark.parametrize("noise", [None, 1e-4])
def test_each_layer_has_an_honest_variance(noise):
    values = FIELDS * [0.1, 1, 1, 20]
    values[::7, 1] = np.nan
    kriging = gk.Kriging(gk.Samples(COORDS, values, error_variance=noise))
    held = kriging.cross_validate()
    assert_allclose(((held.prediction - held.observed) ** 2 / held["variance"]).mean("sample"), 1, atol=0.25)
    assert isinstance(kriging.variogram, gk.Variogram)
    whole, by_layer = (kriging.predict(GRID, chunks={"time": size}) for size in (4, 1))
    assert_allclose(by_layer["variance"], whole["variance"], rtol=1e-9)


def test_layers_that_are_alike_keep_one_sill():
    assert "sill_factors" not in gk.Kriging(gk.Samples(COORDS, FIELDS)).predict(GRID).attrs


@pytest.mark.parametrize("transform", ["box-cox(0.5)", "normal-score", "rank", "auto"])
def test_a_dry_day_stays_dry(transform):
    rain = np.maximum(FIELDS + 0.5, 0) ** 2 * [0, 1, 5, 20]
    result = gk.Kriging(gk.Samples(COORDS, rain), transform=transform).predict(GRID).compute()
    assert result.prediction[0].max() < 1e-4
    assert result.prediction[3].mean() > 5


@pytest.mark.parametrize("transform", ["normal-score", "rank"])
def test_each_layer_is_transformed_as_if_alone(transform, tmp_path):
    values = np.exp(FIELDS[:60]) + 10 * np.arange(4)
    model = "0.01 Nug(0) + 0.07 Exp(15)"
    stack = gk.Kriging(gk.Samples(COORDS[:60], values, times=DAYS), model, transform=transform)
    gk.to_zarr(stack.predict(GRID, chunks={"time": 3}), tmp_path / "stack.zarr")
    stored = xr.open_zarr(tmp_path / "stack.zarr", consolidated=False)
    alone = gk.Kriging(gk.Samples(COORDS[:60], values[:, 2]), model, transform=transform).predict(GRID)
    assert_allclose(stored.prediction[2], alone.prediction, rtol=1e-9)
    expected = gk.quantile(alone, [0.1, 0.9])
    assert_allclose(gk.quantile(stored, [0.1, 0.9]).isel(time=2), expected, rtol=1e-9)
    assert_allclose(gk.quantile(stored.isel(time=2), [0.1, 0.9]), expected, rtol=1e-9)
    assert_allclose(gk.exceedance(stored.isel(time=[3, 2]), 21)[1], gk.exceedance(alone, 21), atol=1e-9)
    relabelled = stored.assign_coords(time=range(4))
    assert_allclose(gk.quantile(relabelled, [0.1, 0.9]).isel(time=2), expected, rtol=1e-9)
