"""A file means what the Dataset meant, to other programs and to the conventions' own checkers."""

import json
import os

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
import zarr
import zarr_cm
from compliance_checker.runner import CheckSuite
from numpy.testing import assert_allclose
from pyproj import CRS, Proj

import gpukrige as gk
from gpukrige.lazy.job import Layers
from tests.io.jobs import surface

KILOMETRES = "+proj=utm +zone=32 +datum=WGS84 +units=km"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
PLANE = {"y": [1.5, 0.5], "x": [0.5, 1.5]}


def kriged(crs, bounds=(200, 200, 500, 500), times=None):
    coords = np.random.default_rng(0).uniform(*np.reshape(bounds, (2, -1)), (9, len(bounds) // 2))
    values = coords[:, 0] if times is None else coords[:, :2]
    grid = gk.Grid(bounds, (bounds[len(bounds) // 2] - bounds[0]) / 6, crs=crs)
    return gk.Kriging(gk.Samples(coords, values, crs=crs, times=times), "0.1 Nug(0) + 1 Exp(90)").predict(
        grid
    )


def raster(**variables):
    return xr.Dataset({name: (("y", "x"), *pair) for name, pair in variables.items()}, PLANE)


@pytest.mark.parametrize("crs", [ROTATED, "+proj=eqearth +lon_0=10 +datum=WGS84"])
def test_a_crs_that_geotiff_cannot_spell_goes_beside_the_file(tmp_path, crs):
    path = tmp_path / "map.tif"
    with pytest.warns(gk.KrigingWarning, match=r"map\.tif\.aux\.xml"):
        gk.to_file(kriged(crs, (0, 0, 6, 6)), path)
    with rasterio.open(path) as file:
        assert CRS(file.crs.to_wkt(version="WKT2_2019")).equals(crs, ignore_axis_order=True)
        assert tuple(file.bounds) == (0, 0, 6, 6)
    gk.to_file(kriged(32632), path, overwrite=True)
    assert os.listdir(tmp_path) == ["map.tif"]


@pytest.mark.parametrize("crs", [None, 4326, 4269, 3857, 28992, 2263, 3035, 27700, "OGC:CRS84", KILOMETRES])
def test_a_common_crs_is_in_the_geotiff_itself(tmp_path, crs):
    gk.to_file(kriged(crs, (0, 0, 6, 6)), tmp_path / "map.tif")
    assert os.listdir(tmp_path) == ["map.tif"]


PACKED = (
    np.int16([[6257, -9], [0, 1]]),
    {"scale_factor": 0.01, "add_offset": 5.0, "_FillValue": np.int16(-9)},
)


@pytest.mark.parametrize(
    "dataset",
    [
        raster(a=PACKED),
        raster(a=PACKED, b=(np.float32([[1, -9], [np.nan, 4]]), {"units": "mm"})),
        raster(a=PACKED, b=(np.uint8([[255, 2], [3, 4]]), {"_FillValue": np.uint8(255)})),
        raster(a=(np.int16([[1, -9], [3, 4]]), {}), b=PACKED),
        raster(a=(np.float32([[1, -9999], [3, 4]]), {"missing_value": np.float32(-9999)})),
    ],
)
def test_packed_values_and_no_data_mean_the_same_in_every_format(tmp_path, dataset):
    meant = xr.decode_cf(dataset).to_dataarray().to_numpy()
    for suffix in ("tif", "csv"):
        gk.to_file(dataset, tmp_path / f"map.{suffix}")
    with rasterio.open(tmp_path / "map.tif") as file:
        stored = file.read(masked=True).astype(float).filled(np.nan)
        assert_allclose((stored.T * file.scales + file.offsets).T, meant, rtol=1e-6)
        assert list(file.units) == [array.attrs.get("units") for array in dataset.values()]
    table = pd.read_csv(tmp_path / "map.csv")[list(dataset)]
    assert_allclose(table.to_numpy().T.reshape(meant.shape), meant, rtol=1e-6)


def test_whole_numbers_that_a_float_band_would_round_are_refused(tmp_path):
    dataset = raster(a=(np.full((2, 2), 2**60 + 1), {}), b=(np.ones((2, 2)), {}))
    with pytest.raises(gk.KrigingError, match="a holds whole numbers"):
        gk.to_file(dataset, tmp_path / "map.tif")
    assert not os.listdir(tmp_path)


def test_a_geotiff_keeps_the_labels_of_its_layers(tmp_path):
    cube = surface(layers=Layers("time", np.arange(2)))[["prediction"]]
    gk.to_file(cube.assign_coords(storm=("time", ["Ada", "Bo"]), depth=5), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.tags()["depth"], file.tags(2)["storm"]) == ("5", "Bo")


@pytest.mark.parametrize("crs", [None, 3857, 32632, 2263, KILOMETRES])
def test_gdal_does_not_take_a_netcdfs_x_for_longitude(tmp_path, crs):
    gk.to_file(kriged(crs), tmp_path / "map.nc")
    with rasterio.open(f'NETCDF:"{tmp_path / "map.nc"}":prediction') as file:
        assert tuple(file.bounds) == (200, 200, 500, 500)
        assert bool(file.crs) == (crs is not None)


MEUSE = (178_600, 329_700, 181_600, 332_700)
FOR_THE_CHECKER = {
    "no CRS": lambda: kriged(None),
    "UTM": lambda: kriged(32632),
    "kilometres": lambda: kriged(KILOMETRES),
    "Dutch grid": lambda: kriged(28992, MEUSE),
    "lon/lat": lambda: kriged(4326, (0, 0, 6, 6)),
    "3-D": lambda: kriged(None, (0, 0, 0, 6, 6, 6)),
    "days": lambda: kriged(32632, times=pd.date_range("2005-01-01", periods=2)),
    "quantiles": lambda: (result := kriged(32632)).assign(levels=gk.quantile(result, [0.1, 0.9])),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", FOR_THE_CHECKER)
def test_the_cf_checker_has_no_complaint(tmp_path, case):
    gk.to_file(FOR_THE_CHECKER[case](), tmp_path / "map.nc")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        results, errors = suite.run_all(file, ["cf:1.11"], skip_checks=[])["cf:1.11"]
    assert len(results) > 10
    assert not errors
    assert [each.msgs for each in results if each.value[0] != each.value[1]] == []


@pytest.mark.parametrize(
    ("crs", "bounds", "metres"), [(3857, (1e6, 6e6, 2e6, 7e6), 1e-6), (28992, MEUSE, 10)]
)
def test_a_projection_that_cf_spells_otherwise_is_in_the_same_place(crs, bounds, metres):
    attrs = kriged(crs, bounds).spatial_ref.attrs
    assert CRS(attrs["crs_wkt"]) == CRS(crs)
    by_name = CRS.from_cf(
        {key: value for key, value in attrs.items() if key not in ("crs_wkt", "spatial_ref")}
    )
    assert_allclose(Proj(by_name)(*Proj(crs)(*bounds[:2], inverse=True)), bounds[:2], atol=metres, rtol=0)


@pytest.mark.parametrize(("crs", "bounds"), [(8857, (0, 0, 6, 6)), (28992, (0, 300_000, 6, 300_006))])
def test_a_file_whose_projection_cf_lacks_keeps_it_and_does_not_claim_cf(tmp_path, crs, bounds):
    gk.to_file(kriged(crs, bounds), tmp_path / "map.nc")
    with rioxarray.open_rasterio(tmp_path / "map.nc") as stored:
        assert stored.rio.crs.to_epsg() == crs
        assert "Conventions" not in stored.attrs


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_geozarr_attributes_are_declared_wherever_they_stand(store, zarr_format):
    gk.to_zarr(surface(), store, zarr_format=zarr_format)
    group, own = zarr.open_group(store, mode="r"), zarr.open_array(store / "prediction", mode="r")
    assert None not in (zarr_cm.detect_revisions(dict(own.attrs))[name] for name in ("proj", "spatial"))
    for node in (group, group["prediction"], own):
        zarr_cm.validate_all(dict(node.attrs))
        used = any(key.startswith(("proj:", "spatial:")) for key in node.attrs)
        assert used == ("zarr_conventions" in node.attrs)


def test_the_grid_mapping_is_listed_first_for_gdal(store):
    gk.to_zarr(surface(), store)
    listed = json.loads((store / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    assert next(iter(listed)) == "spatial_ref"


@pytest.mark.parametrize("share", [0.3, 0.99])
def test_a_geotiff_that_does_not_read_back_leaves_the_old_one(tmp_path, monkeypatch, share):
    path, copy = tmp_path / "map.tif", rasterio.shutil.copy
    gk.to_file(surface(), path)
    before = path.read_bytes()

    def lose_the_tail(source, draft, **options):
        copy(source, draft, **options)
        os.truncate(draft, int(share * os.path.getsize(draft)))

    monkeypatch.setattr(rasterio.shutil, "copy", lose_the_tail)
    with pytest.raises(gk.KrigingError, match="does not read back"):
        gk.to_file(surface(scale=2), path, overwrite=True)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["map.tif"], before)


def test_a_netcdf_that_lost_a_write_is_refused(tmp_path, monkeypatch):
    close = xr.backends.NetCDF4DataStore.close

    def lose_a_cell(store, **options):
        if store._mode == "a":
            store.ds["variance"][5, 20] = 0
        close(store, **options)

    monkeypatch.setattr(xr.backends.NetCDF4DataStore, "close", lose_a_cell)
    with pytest.raises(gk.KrigingError, match="does not read back"):
        gk.to_file(surface(), tmp_path / "map.nc")
    assert not os.listdir(tmp_path)


def test_a_model_file_that_cannot_be_written_leaves_the_old_one(tmp_path, monkeypatch):
    path = tmp_path / "model.json"
    gk.Nugget(psill=1).save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(gk.KrigingError, match="No space"):
        gk.Nugget(psill=2).save(path)
    assert (os.listdir(tmp_path), gk.Variogram.load(path).sill) == (["model.json"], 1)
