import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import gpukrige as gk
from gpukrige.engine.dispatch import Kriger
from tests.truth import MODEL, assert_matches, centres, gamma, krige, pair, scattered, statuses

GRID = gk.Grid((40, 40, 60, 48), 2)
BOTH = pytest.mark.parametrize("most", [None, 8], ids=["all", "nearest"])
COORDS, VALUES = scattered(50)


def kriging(samples, device="auto", most=None, model=MODEL, **options):
    return gk.Kriging(
        samples, model, neighborhood=gk.Neighborhood(max_samples=most), device=device, **options
    )


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], Kriger.solve
    monkeypatch.setattr(Kriger, "solve", lambda *given, **more: calls.append(1) or solve(*given, **more))
    return calls


@BOTH
@pytest.mark.parametrize("chunks", [None, {"time": 2, "x": 4}])
def test_each_layer_is_as_if_kriged_alone(device, most, chunks):
    stack = np.random.default_rng(0).normal(size=(50, 9))
    stack[:, 1], stack[:, 2], stack[::3, 3], stack[5:20, 7] = 0, np.nan, np.nan, np.nan
    times = pd.date_range("2005-01-01", periods=9)
    result = (
        kriging(gk.Samples(COORDS, stack, times=times), device, most).predict(GRID, chunks=chunks).compute()
    )
    assert result.prediction.dims == result["variance"].dims == ("time", "y", "x")
    assert set(statuses(result.sel(time="2005-01-03")).ravel()) == {"too_few_samples"}
    for time, layer in zip(times.delete(2), np.delete(stack, 2, axis=1).T, strict=True):
        known = ~np.isnan(layer)
        assert_matches(result.sel(time=time), krige(COORDS[known], layer[known], centres(GRID), most=most))


def test_layers_with_the_same_stations_share_one_solve(solves):
    kriging(gk.Samples(COORDS, np.outer(VALUES, np.arange(40))), most=8).predict(GRID).compute()
    assert len(solves) == 1


def test_a_model_and_a_mean_for_each_layer(device):
    samples = gk.Samples(COORDS, np.column_stack([VALUES, VALUES]))
    result = kriging(samples, device, 8, [MODEL, "0.1 Nug(0) + 0.9 Exp(15)"], mean=[0, 3]).predict(GRID)
    assert_matches(result.isel(time=0), krige(COORDS, VALUES, centres(GRID), most=8, mean=0, sill=1))
    assert_matches(
        result.isel(time=1), krige(COORDS, VALUES, centres(GRID), gamma("Exp(15)"), most=8, mean=3, sill=1)
    )


def zones_as_raster():
    axis = np.arange(5.0, 100, 10)
    return xr.DataArray(
        np.tile(np.where(axis < 50, 1, 2), (10, 1)).astype("uint8"), {"y": axis, "x": axis}, ("y", "x")
    )


def zones_as_polygons():
    return geopandas.GeoDataFrame(
        {"zone": ["1", "2"]}, geometry=[shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]
    )


@BOTH
@pytest.mark.parametrize("zones", [zones_as_raster, zones_as_polygons])
def test_each_stratum_has_its_own_samples_and_model(device, most, zones):
    models = {1: MODEL, 2: "0.1 Nug(0) + 0.9 Exp(15)"}
    result = kriging(gk.Samples(COORDS, VALUES), device, most, models, strata=zones()).predict(GRID, chunks=4)
    west, targets = COORDS[:, 0] < 50, centres(GRID)
    expected = np.where(
        targets[:, 0] < 50,
        krige(COORDS[west], VALUES[west], targets, most=most),
        krige(COORDS[~west], VALUES[~west], targets, gamma("Exp(15)"), most=most),
    )
    assert_matches(result, expected)


def test_strata_as_columns():
    samples = gk.Samples(
        COORDS, np.where(COORDS[:, 0] < 50, 1.0, 9.0), strata=np.where(COORDS[:, 0] < 50, "sand", "clay")
    )
    table = pd.DataFrame({"x": [90, 10, 5, 5], "y": 50, "soil": ["sand", "clay", "peat", None]})
    method = kriging(samples)
    result = method.predict(table, strata="soil")
    np.testing.assert_allclose(pair(result)[0], [1, 9, np.nan, np.nan])
    assert statuses(result).tolist() == ["solved", "solved", "too_few_samples", "masked"]
    assert method.cross_validate().rmse == pytest.approx(0)
    assert method.weights((90, 50), strata="sand")[COORDS[:, 0] < 50].sum() == pytest.approx(1)
    with pytest.raises(gk.KrigingError, match="targets need them too"):
        method.predict(GRID)
    with pytest.raises(gk.KrigingError, match="no entry for the stratum 'clay'"):
        kriging(samples, model={"sand": MODEL})


def test_strata_get_their_own_automatic_models():
    coords = scattered(160)[0]
    field = gk.simulate("0.1 Nug(0) + 1 Sph(25)", coords, seed=1).simulation.values[0]
    models = gk.Kriging(
        gk.Samples(coords, field * np.where(coords[:, 0] < 50, 1, 30)), strata=zones_as_raster()
    ).variogram
    assert models[2](10) > 100 * models[1](10)


def test_a_polygon_mask_with_a_hole(device, solves):
    ring = shapely.box(40, 40, 50, 48).difference(shapely.box(44, 42, 46, 46))
    result = kriging(gk.Samples(COORDS, VALUES), device, 8).predict(GRID, mask=ring, chunks=5).compute()
    x, y = centres(GRID).T
    inside = (x < 50) & ~((x == 45) & (y > 42) & (y < 46))
    assert_matches(result, np.where(inside, krige(COORDS, VALUES, centres(GRID), most=8), np.nan))
    np.testing.assert_array_equal(statuses(result).ravel(), np.where(inside, "solved", "masked"))
    assert len(solves) == 1


def test_masks_from_files_in_another_crs(tmp_path):
    import rioxarray  # noqa: F401

    shift = np.array([500_000, 5_500_000])
    samples, grid = gk.Samples(COORDS + shift, VALUES, crs=32632), gk.Grid((*(shift + 40), *(shift + 60)), 2)
    geopandas.GeoSeries([shapely.box(*shift, *(shift + np.array([50, 100])))], crs=32632).to_crs(
        4326
    ).to_file(tmp_path / "m.gpkg")
    raster = zones_as_raster()
    raster = raster.assign_coords(x=raster.x + shift[0], y=raster.y + shift[1])
    raster.rio.write_crs(32632).rio.write_nodata(2).rio.to_raster(tmp_path / "m.tif")
    for name in ("m.gpkg", "m.tif"):
        result = kriging(samples).predict(grid, mask=tmp_path / name)
        np.testing.assert_array_equal(np.isfinite(pair(result)[0]), np.tile(np.arange(10) < 5, (10, 1)))
