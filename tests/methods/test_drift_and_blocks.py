"""External drift, mean rasters, measurement error and blocks."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, assert_matches, centres, gamma, krige, pair, scattered, statuses

GRID = gk.Grid((40, 40, 52, 48), 2)
BOTH = pytest.mark.parametrize("most", [None, 14], ids=["all", "nearest"])


def kriging(samples, device="auto", most=None, model=MODEL, **options):
    return gk.Kriging(
        samples, model, neighborhood=gk.Neighborhood(max_samples=most), device=device, **options
    )


def terrain(x, y):
    return 300 + 4 * x + 0.05 * x * y  # bilinear, so interpolation between cells is exact


def raster(step=1.0):
    axis = np.arange(-2 + step / 2, 102, step)
    return xr.DataArray(terrain(axis, axis[:, None]), {"y": axis, "x": axis}, ("y", "x"))


@BOTH
def test_two_drifts_a_trend_noise_and_a_block_together(device, most):
    (coords, values), random = scattered(60), np.random.default_rng(3)
    at_samples, at_targets, noise = (
        random.normal(size=(60, 2)),
        random.normal(size=(24, 2)),
        random.uniform(size=60),
    )
    samples = gk.Samples(
        coords, values, covariates=dict(zip("ab", at_samples.T + 1e4, strict=True)), error_variance=noise
    )
    covariates = dict(zip("ab", at_targets.T.reshape(2, 4, 6) + 1e4, strict=True))
    result = kriging(samples, device, most, drift=["a", "b"], trend=1).predict(
        GRID, covariates=covariates, block=(5, 3)
    )
    options = {"drift": (at_samples, at_targets), "noise": noise, "block": (5, 3)}
    assert_matches(result, krige(coords, values, centres(GRID), most=most, trend=1, **options))


@BOTH
@pytest.mark.parametrize("shape", ["Sph(40)", "Pow(1.7)"])
def test_the_cell_as_the_block_under_a_quadratic_trend(device, most, shape):
    coords, values = scattered(60)
    method = kriging(gk.Samples(coords, values), device, most, f"0.1 Nug(0) + 0.9 {shape}", trend=2)
    expected = krige(coords, values, centres(GRID), gamma(shape), most=most, trend=2, block=(2, 2))
    assert_matches(method.predict(GRID, block="cell"), expected)


def test_a_noisy_sample_counts_for_little(device):
    samples = gk.Samples([[-1, 0], [1, 0]], [0, 10], error_variance=[0, 1e6])
    assert pair(kriging(samples, device).predict([[0, 0]]))[0] == pytest.approx(0, abs=1e-4)
    assert pair(kriging(samples, device).predict([[1, 0]]))[1] > 0.1


def test_a_finer_raster_with_y_ascending_and_a_gap():
    coords, _ = scattered(40)
    elevation = raster()
    elevation.loc[44.5, 48.5] = np.nan
    samples = gk.Samples(coords, 20 - 0.006 * terrain(*coords.T))
    result = kriging(samples, most=12, drift={"elevation": elevation}).predict(GRID, chunks=3).compute()
    expected = 20 - 0.006 * terrain(result.x, result.y).T.where((result.x != 49) | (result.y != 45))
    np.testing.assert_allclose(result.prediction, expected, atol=1e-10)
    assert statuses(result.sel(x=49, y=45)) == "masked"


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
def test_raster_files_in_another_crs(tmp_path, suffix):
    import rioxarray  # noqa: F401
    from pyproj import Transformer

    lon, lat = np.arange(8.9, 9.1, 0.001), np.arange(50.1, 49.9, -0.001)
    array = xr.DataArray(terrain(lon, lat[:, None]), {"y": lat, "x": lon}, ("y", "x"), "dem").rio.write_crs(
        4326
    )
    path = tmp_path / f"dem{suffix}"
    if suffix == ".zarr":
        array.to_zarr(path, consolidated=False)
    else:
        (array.rio.to_raster if suffix == ".tif" else array.to_netcdf)(path)
    to_degrees = Transformer.from_crs(32632, 4326, always_xy=True).transform
    coords = scattered(30)[0] * 50 + [497_000, 5_536_000]
    samples = gk.Samples(coords, 3 * terrain(*to_degrees(*coords.T)), crs=32632)
    grid = gk.Grid.around(samples, 500)
    result = kriging(samples, drift={"dem": str(path)}).predict(grid)
    np.testing.assert_allclose(pair(result)[0].ravel(), 3 * terrain(*to_degrees(*centres(grid).T)), rtol=1e-9)


def test_a_dask_raster_is_not_read_until_the_result_is():
    def refuse(*arguments, **options):
        raise AssertionError("computed early")

    coords, values = scattered(40)
    reads = []

    def counted(block):
        reads.append(block.size)
        return block

    lazy = raster().chunk(13)
    lazy = lazy.copy(data=lazy.data.map_blocks(counted, meta=lazy.data._meta))
    method = kriging(gk.Samples(coords, values, covariates={"a": terrain(*coords.T)}), drift=["a"])
    with dask.config.set(scheduler=refuse):
        result = method.predict(GRID, covariates={"a": lazy})
    assert not reads
    assert_matches(
        result, krige(coords, values, centres(GRID), drift=(terrain(*coords.T), terrain(*centres(GRID).T)))
    )
    assert 0 < len(reads) <= 4


def test_a_huge_raster_is_read_in_windows():
    axis = np.arange(0.01, 100, 0.02)
    huge = xr.DataArray(np.broadcast_to(axis, (5000, 5000)), {"y": axis, "x": axis}, ("y", "x")).chunk(1000)
    coords, values = scattered(30)
    np.testing.assert_allclose(
        kriging(gk.Samples(coords, values), drift={"a": huge}).samples.covariates["a"], coords[:, 0]
    )


@BOTH
def test_a_mean_that_is_a_raster(device, most):
    coords, values = scattered(40)
    result = kriging(gk.Samples(coords, values + terrain(*coords.T)), device, most, mean=raster()).predict(
        GRID
    )
    prediction, variance = krige(coords, values, centres(GRID), most=most, mean=0, sill=1)
    assert_matches(result, (prediction + terrain(*centres(GRID).T), variance))


def test_a_table_brings_its_own_drift_and_keeps_its_bad_rows():
    coords, values = scattered(40)
    method = kriging(gk.Samples(coords, values, covariates={"a": terrain(*coords.T)}), drift="a")
    table = pd.DataFrame({"Easting": [50, np.nan, 20], "Northing": [50, 3, 20], "A": [600, 600, np.nan]})
    result = method.predict(table)
    assert statuses(result).tolist() == ["solved", "masked", "masked"]
    assert_matches(
        result.isel(point=[0]), krige(coords, values, [[50, 50]], drift=(terrain(*coords.T), [600]))
    )


def test_samples_without_a_drift_are_dropped_and_counted():
    coords, values = scattered(40)
    with pytest.warns(gk.KrigingWarning, match=f"Dropped {(coords[:, 0] > 60).sum()} of 40"):
        kriging(gk.Samples(coords, values), drift={"a": raster().sel(x=slice(60))})


def test_an_automatic_fit_uses_the_residuals():
    coords = scattered(250)[0]
    field = gk.simulate("0.1 Nug(0) + 0.9 Sph(15)", coords, seed=2).simulation.values[0]
    assert 0.6 < gk.Kriging(gk.Samples(coords, 3 * coords[:, 0] + field), trend=1).variogram.sill < 1.6


def test_a_planned_layout_has_a_variance_alone(device):
    coords, values = scattered(30)
    result = kriging(gk.Samples(coords), device, 8).predict(GRID)
    assert list(result.data_vars) == ["variance", "status"]
    np.testing.assert_allclose(
        result["variance"].values.ravel(), krige(coords, values, centres(GRID), most=8)[1]
    )


@pytest.mark.parametrize(
    ("making", "predicting", "message"),
    [
        ({"mean": 1, "trend": 1}, {}, "known mean"),
        ({"mean": np.nan}, {}, "finite"),
        ({"mean": 1, "model": "1 Lin(0)"}, {}, "needs a sill"),
        ({"trend": 3}, {}, "trend cannot be 3"),
        ({"drift": ["height"]}, {}, "no covariate 'height'"),
        ({"drift": ["a"]}, {}, "not known at the targets"),
        ({"drift": ["a"]}, {"covariates": {"a": [1, 2]}}, "shape"),
        ({}, {"covariates": {"a": np.ones(GRID.shape)}}, "not one that the method uses"),
        ({}, {"block": (1, 2, 3)}, "3 sizes for 2 axes"),
        ({}, {"block": -1}, "positive"),
        ({}, {"block_nodes": 6}, "without a block"),
        ({}, {"strata": np.ones(GRID.shape)}, "no strata"),
        ({}, {"dtype": "int8"}, "float32"),
        ({}, {"chunks": {"row": 3}}, "not a dimension"),
        ({"model": "0 Nug(0)"}, {}, "no variance"),
        ({"model": "1 Nug(0) - 0.5 Sph(3)"}, {}, "negative psill"),
        ({"model": [MODEL, MODEL]}, {}, "2 models for 1 layers"),
    ],
)
def test_what_makes_no_sense_is_refused(making, predicting, message):
    coords, values = scattered(20)
    samples = gk.Samples(coords, values, covariates={"a": values**2})
    with pytest.raises(gk.KrigingError, match=message):
        kriging(samples, **making).predict(GRID, **predicting)
