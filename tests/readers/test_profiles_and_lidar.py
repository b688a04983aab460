"""CF's layouts of profiles and time series, and the ground points of lidar."""

import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gpukrige as gk
from gpukrige.readers.formats import lidar

LON, LAT = np.array([-30.5, -30.1, -30.9]), np.array([40.2, 40.8, 40.5])
DEPTH = np.array([[5, 10, 20], [5, 10, np.nan], [5, 10, 20]])
HEAT = 20 - DEPTH / 4 + LAT[:, None]
KNOWN = np.isfinite(DEPTH)
OWNER = np.nonzero(KNOWN)[0]
PLACES = {
    "lon": ("profile", LON),
    "lat": ("profile", LAT),
    "time": ("profile", pd.date_range("2020", periods=3)),
}
LEVELS = ("profile", "level")
ROWS = {"temp": ("obs", HEAT[KNOWN]), "z": ("obs", DEPTH[KNOWN], {"positive": "down"})}
PROFILES = {"featureType": "profile"}
LAYOUTS = {
    "padded": xr.Dataset({**PLACES, "temp": (LEVELS, HEAT), "pres": (LEVELS, DEPTH)}),
    "padded, levels first": xr.Dataset(
        {**PLACES, "temp": (LEVELS, HEAT), "h": (LEVELS, DEPTH, {"axis": "Z"})}
    ).transpose(),
    "shared levels": xr.Dataset({**PLACES, "temp": (("profile", "depth"), HEAT)}, {"depth": DEPTH[0]}),
    "contiguous": xr.Dataset(
        {**PLACES, **ROWS, "n": ("profile", KNOWN.sum(axis=1), {"sample_dimension": "obs"})}, attrs=PROFILES
    ),
    "indexed": xr.Dataset(
        {**PLACES, **ROWS, "i": ("obs", OWNER, {"instance_dimension": "profile"})}, attrs=PROFILES
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_profiles_are_samples_in_3d(layout, tmp_path):
    LAYOUTS[layout].to_netcdf(tmp_path / "casts.nc")
    for source in (LAYOUTS[layout], tmp_path / "casts.nc"):
        samples = gk.read_samples(source)
        assert_array_equal(samples.coords, np.column_stack([LON[OWNER], LAT[OWNER], DEPTH[KNOWN]]))
        assert_array_equal(samples.values, HEAT[KNOWN])
        assert samples.crs == "EPSG:4326"


def test_an_adjusted_value_takes_the_adjusted_pressure():
    argo = xr.Dataset(
        {
            "LONGITUDE": ("profile", LON),
            "LATITUDE": ("profile", LAT),
            "HISTORY": (("step", "profile"), np.ones((2, 3))),
        }
        | {f"PRES{end}": (LEVELS, DEPTH + shift, {"axis": "Z"}) for end, shift in (("", 0), ("_ADJUSTED", 1))}
        | {f"TEMP{end}": (LEVELS, HEAT) for end in ("", "_ADJUSTED")}
    )
    for options, top in [
        ({"value": "TEMP"}, 5),
        ({"value": "TEMP_ADJUSTED"}, 6),
        ({"value": "TEMP", "z": "PRES_ADJUSTED"}, 6),
    ]:
        assert gk.read_samples(argo, **options).coords[:, 2].min() == top
    with pytest.raises(gk.KrigingError, match="as value"):
        gk.read_samples(argo)


def test_shared_levels_are_layers_on_request():
    samples = gk.read_samples(LAYOUTS["shared levels"], time="depth")
    assert (samples.ndim, samples.times.tolist()) == (2, [5, 10, 20])


@pytest.mark.parametrize("labels", [{"year": [1999, 2000, 2001]}, {"time": ("year", [1, 2, 3])}], ids=str)
def test_a_pressure_that_was_measured_in_each_layer_is_no_coordinate(labels):
    weather = LAYOUTS["padded"].drop_vars("time").rename(level="year").assign_coords(labels)
    assert gk.read_samples(weather, value="temp").values.shape == (3, 3)


def test_moorings_are_a_stack_in_3d():
    heat = np.arange(24.0).reshape(3, 4, 2)
    coords = {
        "lon": ("station", LON),
        "lat": ("station", LAT),
        "depth": [5, 9],
        "time": pd.date_range("2020", periods=4),
    }
    samples = gk.read_samples(xr.DataArray(heat, coords, ["station", "time", "depth"]))
    assert_array_equal(samples.values, heat.transpose(0, 2, 1).reshape(6, 4))
    assert samples.coords[:, 2].tolist() == [5, 9] * 3


def test_ragged_time_series_are_a_stack_without_the_stations_heights():
    days = pd.to_datetime(["2020-01-01", "2020-01-02"])
    stations = xr.Dataset(
        {"rain": ("obs", [1.0, 2, 3, 4]), "n": ("station", [2, 1, 1], {"sample_dimension": "obs"})},
        {"lon": ("station", LON), "lat": ("station", LAT), "alt": ("station", [1, 2, 3], {"axis": "Z"})},
        {"featureType": "timeSeries"},
    )
    samples = gk.read_samples(stations.assign_coords(time=("obs", days[[0, 1, 1, 0]])), value="rain")
    assert_array_equal(samples.values, [[1, 2], [np.nan, 3], [4, np.nan]])
    assert samples.ndim == 2


POINTS = (np.random.default_rng(0).uniform(0, 100, (500, 3)) + np.array([181_000, 333_000, 0])).round(3)
CLASSES = np.resize([2, 5, 2, 9, 6], 500)
WITHHELD = np.arange(500) < 10


def cloud(path, version="1.4", classes=CLASSES):
    header = laspy.LasHeader(point_format=6 if version == "1.4" else 1, version=version)
    header.offsets, header.scales = POINTS.min(axis=0), np.full(3, 0.001)
    header.add_crs(pyproj.CRS("EPSG:7415" if version == "1.4" else "EPSG:28992"))
    points = laspy.LasData(header)
    points.x, points.y, points.z = POINTS.T
    points.classification, points.withheld, points.intensity = classes, WITHHELD, np.arange(500)
    points.write(path)
    return path


@pytest.mark.parametrize("version", ["1.2", "1.4"])
@pytest.mark.parametrize("suffix", ["las", "laz"])
def test_the_ground_points_of_lidar(tmp_path, monkeypatch, suffix, version):
    monkeypatch.setattr(lidar, "_AT_ONCE", 64)
    samples = gk.read_samples(cloud(tmp_path / f"tile.{suffix}", version))
    assert_allclose(
        np.column_stack([samples.coords, samples.values]),
        POINTS[(CLASSES == 2) & ~WITHHELD],
        rtol=0,
        atol=1e-9,
    )
    assert samples.crs == "EPSG:28992"


def test_other_classes_and_attributes_of_lidar(tmp_path):
    samples = gk.read_samples(
        cloud(tmp_path / "tile.laz"), value="Intensity", where={"classification": [6, 9]}
    )
    assert_array_equal(samples.values, np.flatnonzero(np.isin(CLASSES, [6, 9]) & ~WITHHELD))


def test_lidar_without_ground_names_a_class_that_it_has(tmp_path):
    path = cloud(tmp_path / "raw.las", classes=np.ones(500, int))
    with pytest.raises(gk.KrigingError, match="--where classification=1"):
        gk.read_samples(path)
    assert len(gk.read_samples(path, where="classification=1")) == 490


@pytest.mark.parametrize("suffix", ["las", "laz"])
@pytest.mark.parametrize("lost", [300, 301, 5000])
def test_lidar_that_was_cut_short_is_refused(tmp_path, suffix, lost):
    path = cloud(tmp_path / f"tile.{suffix}")
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(gk.FileError, match="Download it again"):
        gk.read_samples(path)
