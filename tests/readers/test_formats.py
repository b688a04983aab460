"""Workbooks, Parquet, layers of points, DataFrames, station data and rasters."""

import datetime
import shutil
import sys

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr

import gpukrige as gk
from gpukrige.readers.formats import frames
from gpukrige.readers.points import read_points

FRAME = pd.DataFrame({"id": ["007", "008", "009"], "x": [181e3, 182e3, 183e3], "y": [333e3, 331e3, 332e3]})
FRAME["zinc"] = [1022, 1.125, 640]
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
RD = "EPSG:28992"


def assert_is_frame(samples, crs=None):
    np.testing.assert_array_equal(samples.coords, FRAME[["x", "y"]])
    np.testing.assert_array_equal(samples.values, FRAME["zinc"])
    assert (samples.name, samples.crs) == ("zinc", crs)


def layer(z=None):
    return gpd.GeoDataFrame(FRAME[["id", "zinc"]], geometry=gpd.points_from_xy(FRAME.x, FRAME.y, z), crs=RD)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_workbook_with_notes_a_title_and_units(tmp_path):
    rows = [["Survey", 2019], [], ROWS[0], [None, "m", "m", "ppm"], *ROWS[1:], [], ["Checked in May"]]
    path = workbook(tmp_path, Notes=[["Version", 2]], Data=[[None, *row] for row in rows])
    assert_is_frame(gk.read_samples(path))
    points = read_points(path, ndim=2)
    assert (list(points), points["id"].tolist()) == (list(FRAME), ["007", "008", "009"])


def test_several_sheets_are_asked_about(tmp_path):
    path = workbook(tmp_path, May=ROWS[:2], June=ROWS)
    with pytest.raises(gk.KrigingError, match="'May', 'June'"):
        gk.read_samples(path)
    with pytest.raises(gk.KrigingError, match="Did you mean 'June'"):
        gk.read_samples(path, sheet="Juni")
    assert_is_frame(gk.read_samples(path, sheet="june"))
    assert_is_frame(gk.read_samples(path, sheet=3))


def test_text_and_dates_in_a_workbook(tmp_path):
    rows = [["x", "y", "day", "v"], [0, 0, datetime.date(2005, 1, 2), 1.234], [0, 0, "31/01/2005", "<0,5"]]
    path = workbook(tmp_path, Data=rows)
    with pytest.raises(gk.KrigingError, match=r"sheet 'Data' .* '<0,5' in row 3"):
        gk.read_samples(path, decimal=".")
    with pytest.warns(gk.KrigingWarning, match="mixes dates with text"):
        samples = gk.read_samples(path, time="day", non_numeric="limit")
    assert samples.values.tolist() == [[1.234, 0.5]]
    np.testing.assert_array_equal(samples.times, pd.to_datetime(["2005-01-02", "2005-01-31"]))


def test_parquet_and_geoparquet(tmp_path):
    FRAME.to_parquet(tmp_path / "plain.parquet")
    layer().to_parquet(tmp_path / "geo.parquet")
    assert_is_frame(gk.read_samples(tmp_path / "plain.parquet"))
    assert_is_frame(gk.read_samples(tmp_path / "geo.parquet"), RD)


def test_of_a_long_parquet_table_only_useful_columns_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(frames, "_LONG_TABLE", 3)
    columns, from_frame = [], frames.from_frame
    monkeypatch.setattr(frames, "from_frame", lambda *given: columns.extend(given[0]) or from_frame(*given))
    table = pd.DataFrame(np.arange(20.0).reshape(4, 5) ** 2, columns=["E", "N", "Z", "Grade", "intensity"])
    table.to_parquet(tmp_path / "a.parquet")
    samples = gk.read_samples(tmp_path / "a.parquet", x="e", y="n", value="grade")
    assert columns == ["E", "N", "Z", "Grade"]
    np.testing.assert_array_equal(np.column_stack([samples.coords, samples.values]), table[columns])
    with pytest.raises(gk.KrigingError, match="intensity"):
        gk.read_samples(tmp_path / "a.parquet", x="e", y="n", value="intensety")


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb"])
def test_layers_bring_their_crs(suffix, tmp_path):
    path = tmp_path / f"points.{suffix}"
    layer().to_file(path, **({"SPATIAL_INDEX": "NO"} if suffix == "fgb" else {}))
    assert_is_frame(gk.read_samples(path), RD)
    assert read_points(path, ndim=2).attrs["crs"] == RD


def test_a_zipped_shapefile(tmp_path):
    (tmp_path / "parts").mkdir()
    layer().to_file(tmp_path / "parts" / "points.shp")
    assert_is_frame(gk.read_samples(shutil.make_archive(tmp_path / "points", "zip", tmp_path / "parts")), RD)


def test_several_layers_are_asked_about(tmp_path):
    path = tmp_path / "site.gpkg"
    layer().buffer(1).to_file(path, layer="plots")
    layer().to_file(path, layer="may")
    assert_is_frame(gk.read_samples(path), RD)
    layer()[:1].to_file(path, layer="june")
    with pytest.raises(gk.KrigingError, match="Name one as layer"):
        gk.read_samples(path)
    assert len(gk.read_samples(path, layer="june")) == 1
    with pytest.raises(gk.KrigingError, match="Polygon, not one point"):
        gk.read_samples(path, layer="plots")


def test_geometry_comes_before_columns_and_its_crs_is_not_overruled():
    points = layer().assign(x=[5.0, 5.1, 5.2], y=52.0)
    assert_is_frame(gk.read_samples(points), RD)
    assert gk.read_samples(points, x="x", y="y").crs is None
    with pytest.raises(gk.KrigingError, match="says that it is in EPSG:28992"):
        gk.read_samples(points, crs=32631)
    assert_is_frame(gk.read_samples(points.set_crs(4326, allow_override=True), crs=RD), RD)


def test_heights_in_a_geometry_count_on_request():
    assert_is_frame(gk.read_samples(layer(z=[1, 2, 3])), RD)
    assert gk.read_samples(layer(z=[1, 2, 3]), z="z").coords[:, 2].tolist() == [1, 2, 3]
    assert gk.read_samples(layer(z=[1, 2, 3]).drop(columns="zinc")).values.tolist() == [1, 2, 3]


def test_empty_and_single_multipoints():
    shapes = [shapely.Point(), shapely.MultiPoint([(1, 2)]), None]
    points = read_points(layer().set_geometry(shapes), ndim=2)
    np.testing.assert_array_equal(points["y"], [np.nan, 2, np.nan])


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.set_index(["x", "y"]), FRAME.astype(str), FRAME.astype(object), FRAME.convert_dtypes()],
)
def test_dataframes_are_read_and_left_alone(frame):
    before = frame.copy()
    assert_is_frame(gk.read_samples(frame))
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "start", [b"PAR1", b"SQLite format 3", b"\xd0\xcf\x11\xe0", b"PK\x03\x04", b'{"a": 1}', b"LASF"]
)
def test_a_damaged_file_is_refused(start, saved):
    with pytest.raises(gk.KrigingError, match="Cannot read"):
        gk.read_samples(saved(start + b" " * 600, "damaged"))


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"PAR1", "pyarrow", "tables"),
        (b"\xd0\xcf\x11\xe0", "python_calamine", "tables"),
        (b'{"', "geopandas", "geo"),
        (b"LASF", "laspy", "lidar"),
    ],
)
def test_a_missing_extra_gives_its_command(start, module, extra, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gk.KrigingError, match=rf"pip install 'gpukrige\[{extra}\]'"):
        gk.read_samples(saved(start))


def test_station_data(tmp_path):
    days = pd.date_range("2005-01-01", periods=3)
    stations = xr.Dataset(
        {"pm10": (("time", "station"), [[1, 2], [3, np.nan], [5, 6]]), "height": ("station", [10, 20])},
        coords={"lon": ("station", [8, 9]), "lat": ("station", [50, 51]), "time": days},
    )
    stations.to_netcdf(tmp_path / "stations.nc")
    for source in (stations, tmp_path / "stations.nc"):
        samples = gk.read_samples(source, value="pm10", covariates=["height"])
        np.testing.assert_array_equal(samples.values, [[1, 3, 5], [2, np.nan, 6]])
        np.testing.assert_array_equal(samples.times, days)
        assert samples.covariates["height"].tolist() == [10, 20]
        assert (samples.coords.tolist(), samples.crs) == ([[8, 50], [9, 51]], "EPSG:4326")
    assert gk.read_samples(stations, value="height").values.tolist() == [10, 20]
    assert gk.read_samples(stations["pm10"].isel(time=0)).values.tolist() == [1, 2]


@pytest.fixture
def raster():
    cells = [[1, -9999, 3], [4, 5, -9999]]
    array = xr.DataArray(
        np.array(cells, "int16"), coords={"y": [15.0, 5.0], "x": [5.0, 15.0, 25.0]}, name="heat"
    )
    return array.rio.write_crs(RD).rio.write_nodata(-9999)


def test_the_valid_cells_of_a_raster(raster, tmp_path):
    raster.rio.to_raster(tmp_path / "heat.tif")
    raster.to_netcdf(tmp_path / "heat.nc")
    raster.to_zarr(tmp_path / "heat.zarr", consolidated=False)
    paths = [tmp_path / name for name in ("heat.tif", "heat.nc", "heat.nc:heat", "heat.zarr")]
    for source in (raster, raster.T, raster.to_dataset(), *paths):
        samples = gk.read_samples(source)
        found = sorted(zip(samples.values.tolist(), samples.coords.tolist(), strict=True))
        assert found == [(1, [5, 15]), (3, [25, 15]), (4, [5, 5]), (5, [15, 5])]
        assert samples.crs == RD


def test_bands_covariates_and_times_of_a_raster(raster, tmp_path):
    height = raster.copy(data=np.arange(6, dtype="int16").reshape(2, 3))
    both = xr.Dataset({"heat": raster, "height": height})
    both.rio.to_raster(tmp_path / "both.tif")
    for source in (both, tmp_path / "both.tif"):
        samples = gk.read_samples(source, value="heat", covariates=["height"])
        assert dict(zip(samples.values, samples.covariates["height"], strict=True)) == {
            1: 0,
            3: 2,
            4: 3,
            5: 4,
        }
    assert gk.read_samples(both, covariates=["height"]).name == "heat"
    stack = gk.read_samples(xr.concat([raster, height], pd.Index([2001, 2002], name="time")))
    assert (stack.times.tolist(), np.isfinite(stack.values).sum(axis=0).tolist()) == ([2001, 2002], [4, 6])
