"""A raster too large to digest at once is known by the windows that chunks read."""

import shutil
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import rioxarray
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr import writing
from gpukrige.space.grids import raster
from gpukrige.space.rasters import identity
from tests.io.jobs import contents

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
RANDOM = np.random.default_rng(0)
SAMPLES = gk.Samples(RANDOM.uniform(0, 20, (12, 2)), RANDOM.normal(size=12))
GRID = gk.Grid((0, 0, 100, 100), 5)
CENTRES = np.arange(100) + 0.5
MODEL = "0.1 Nug(0) + 1 Exp(30)"


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch, tmp_path):
    for module in (identity, raster):
        monkeypatch.setattr(module, "HASHED_BYTES", 1000)
    monkeypatch.chdir(tmp_path)


def two_days():
    """They differ in a few cells, far from the corners and from the samples."""
    values = np.tile(np.float32(1 + np.sin(CENTRES / 9) ** 2 + CENTRES[:, None] / 50), (2, 1, 1))
    values[1, 60:64, 70:74] = np.nan
    coords = {"time": pd.date_range("2005-01-01", periods=2), "y": CENTRES[::-1], "x": CENTRES}
    return xr.DataArray(values, coords, name="rain")


def vrt(band):
    """Its own text is the same for both."""
    folder = Path(f"v{band}")
    folder.mkdir()
    two_days()[band].rio.to_raster(folder / "a.tif")
    rasterio.shutil.copy(folder / "a.tif", folder / "a.vrt", driver="VRT")
    return str(folder / "a.vrt")


def on_url(day):
    url = f"memory://{RANDOM.integers(2**60)}/rain.zarr"
    two_days()[day].drop_vars("time").to_zarr(url)
    return url


WAYS = {
    "band": lambda day: f"rain.tif:{day + 1}",
    "open band": lambda day: rioxarray.open_rasterio("rain.tif").isel(band=day, drop=True),
    "day": lambda day: xr.open_dataset("rain.nc").rain.isel(time=day, drop=True),
    "chunked day": lambda day: xr.open_zarr("rain.zarr").rain.isel(time=day, drop=True),
    "Dataset": lambda day: xr.open_zarr("rain.zarr", chunks=None).isel(time=day),
    "memory": lambda day: two_days()[day],
    "VRT": vrt,
    "URL": on_url,
}


@pytest.fixture
def files():
    two_days().rio.to_raster("rain.tif")
    two_days().to_netcdf("rain.nc")
    two_days().to_zarr("rain.zarr")


def result(source, role="mask"):
    if role == "mask":
        return gk.Kriging(SAMPLES, MODEL).predict(GRID, mask=source, chunks=5)
    if role == "simulation":
        return gk.Kriging(SAMPLES, MODEL, mean=source).simulate(GRID, chunks=5)
    options = {"drift": {"rain": source}} if role == "drift" else {role: source}
    return gk.Kriging(SAMPLES, MODEL, **options).predict(GRID, chunks=5)


@pytest.mark.parametrize("way", WAYS)
def test_two_layers_are_two_jobs(files, store, way):
    first, second = (result(WAYS[way](day)) for day in (0, 1))
    both = xr.Dataset({"first": first.status, "second": second.status}).compute()
    assert int((both["first"] != both["second"]).sum()) == 1
    gk.to_zarr(first, store, part="1/2")
    before = contents(store)
    for options in ({"resume": True}, {"part": "2/2"}):
        with pytest.raises(gk.KrigingError, match="other values under 1 finished chunk"):
            gk.to_zarr(second, store, **options)
    assert contents(store) == before


@pytest.mark.parametrize("role", ["mean", "drift", "simulation"])
@pytest.mark.parametrize("derive", [lambda ds: ds, lambda ds: ds.isel(x=slice(3, None), y=slice(1, None))])
def test_a_changed_raster_is_found_in_any_role_even_in_a_complete_store(store, role, derive):
    gk.to_zarr(derive(result(two_days()[0], role)), store)
    assert gk.to_zarr(derive(result(two_days()[0], role)), store, resume=True).chunks_written == 0
    with pytest.raises(gk.KrigingError, match="other values"):
        gk.to_zarr(derive(result(two_days()[1], role)), store, resume=True)


def test_the_same_content_is_one_job_however_it_is_given(files, store):
    for number, way in enumerate(WAYS, 1):
        summary = gk.to_zarr(result(WAYS[way](1), "drift"), store, part=(number, len(WAYS)))
    assert summary.complete
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), result(two_days()[1], "drift").compute())


def test_the_arguments_of_derived_steps_are_compared_for_the_same_copy(files, store):
    gk.to_zarr(result("rain.tif:1").prediction * 2, store, part="1/2")
    with pytest.raises(gk.KrigingError, match="other inputs"):
        gk.to_zarr(result("rain.tif:1").prediction * 3, store, resume=True)
    shutil.copyfile("rain.tif", "copy.tif")
    with pytest.warns(gk.KrigingWarning, match="another copy"):
        assert gk.to_zarr(result("copy.tif:1").prediction * 2, store, resume=True).complete


def test_the_last_part_finds_what_parts_that_ran_at_once_could_not(store, monkeypatch):
    monkeypatch.setattr(writing, "_COMPARED", 0)
    gk.to_zarr(result(two_days()[0]), store, part="1/2")
    with pytest.raises(gk.KrigingError, match="marked as unfinished"):
        gk.to_zarr(result(two_days()[1]), store, part="2/2")
    assert not gk.store_info(store).complete
    assert gk.to_zarr(result(two_days()[1]), store, resume=True).chunks_written == 1
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), result(two_days()[1]).compute())


def test_the_lazy_call_reads_nothing_of_a_huge_mask(store):
    side = 20_000
    centres = np.arange(side) + 0.5
    land = xr.Dataset({"land": (("y", "x"), da.ones((side, side), chunks=500, dtype="f4"))})
    encoding = {"land": {"fill_value": 1.0, "_FillValue": None}}
    land.assign_coords(y=centres, x=centres).to_zarr("land.zarr", compute=False, encoding=encoding)
    result(two_days()[0]).compute()
    tracemalloc.start()
    gk.to_zarr(result("land.zarr"), store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < land.nbytes / 50


def test_a_file_is_read_on_after_gdals_cache_is_emptied(files, monkeypatch):
    monkeypatch.setattr(raster, "CACHED_BYTES", 100)
    xr.testing.assert_equal(result("rain.tif:2", "drift").compute(), result(two_days()[1], "drift").compute())
