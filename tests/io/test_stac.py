import json
from datetime import UTC, datetime

import numpy as np
import obstore.store
import pystac
import pytest
import rasterio
import shapely.geometry
from pyproj import Transformer
from pystac.validation import JsonSchemaSTACValidator
from zarr.storage import FsspecStore, LocalStore, ObjectStore, WrapperStore

import gpukrige as gk
from tests.io.jobs import Slope, days, on_points, surface


def valid_item(path):
    """pystac carries the schema of items, but would download those of extensions."""
    JsonSchemaSTACValidator().validate_core(json.loads(path.read_text()), pystac.STACObjectType.ITEM, "1.1.0")
    return pystac.Item.from_file(path)


@pytest.mark.parametrize(("name", "kind"), [("map.zarr", "zarr"), ("map.tif", "tiff"), ("map.nc", "netcdf")])
def test_an_item_finds_the_raster_in_space_and_time(tmp_path, name, kind):
    gk.to_file(days(0, 3), tmp_path / "maps" / name, stac=tmp_path / "items" / "map.json")
    item = valid_item(tmp_path / "items" / "map.json")
    assert item.assets["data"].get_absolute_href() == str(tmp_path / "maps" / name)
    assert kind in item.assets["data"].media_type
    corners = Transformer.from_crs(28992, 4326, always_xy=True).transform(
        [180_000, 180_500] * 2, [330_000] * 2 + [330_600] * 2
    )
    assert item.bbox == pytest.approx([*np.min(corners, axis=1), *np.max(corners, axis=1)], abs=1e-7)
    assert (item.ext.proj.code, item.ext.proj.shape) == ("EPSG:28992", [30, 50])
    assert item.ext.proj.transform == [10, 0, 180_000, 0, -20, 330_600]
    assert item.common_metadata.start_datetime == datetime(2026, 1, 1, tzinfo=UTC)
    assert item.common_metadata.end_datetime == datetime(2026, 1, 3, tzinfo=UTC)


def test_the_item_of_a_cube_waits_for_all_parts_and_covers_all_days(store, tmp_path):
    path = tmp_path / "map.json"
    gk.to_zarr(days(0, 1), store, append=True, stac=path, part="1/2")
    assert not path.exists()
    gk.to_zarr(days(0, 1), store, append=True, stac=path, part="2/2")
    assert valid_item(path).datetime == datetime(2026, 1, 1, tzinfo=UTC)
    gk.to_zarr(days(1, 2), store, append=True, stac=path)
    times = valid_item(path).common_metadata
    assert (times.start_datetime.day, times.end_datetime.day) == (1, 2)


@pytest.mark.parametrize(
    ("bounds", "bbox"), [((170, 0, 190, 10), [170, 0, -170, 10]), ((0, -90, 360, 90), [-180, -90, 180, 90])]
)
def test_a_footprint_keeps_to_the_longitudes_of_geojson(store, tmp_path, bounds, bbox):
    gk.to_zarr(surface(grid=gk.Grid(bounds, 5, crs=4326), chunks=99), store, stac=tmp_path / "map.json")
    item = valid_item(tmp_path / "map.json")
    assert item.bbox == bbox
    assert shapely.geometry.shape(item.geometry).area == (bounds[2] - bounds[0]) * (bounds[3] - bounds[1])


def test_points_without_a_crs_have_no_footprint(tmp_path):
    points = on_points(Slope(), np.array([[1.0, 2], [3, 4]]), None, 2)
    with pytest.warns(gk.KrigingWarning, match="no footprint"):
        gk.to_file(points, tmp_path / "points.csv", stac=tmp_path / "points.json")
    assert valid_item(tmp_path / "points.json").geometry is None


def test_an_item_that_cannot_be_written_stops_the_job_before_it_starts(store, tmp_path):
    (tmp_path / "mine.json").write_text("{}")
    for stac, message in ((True, "path of the item"), (tmp_path / "mine.json", "exists")):
        with pytest.raises(gk.KrigingError, match=message):
            gk.to_zarr(surface(), store, stac=stac)
    assert not store.exists()


@pytest.mark.parametrize("flipped", ["x", "y"])
def test_the_item_of_a_geotiff_has_the_files_own_transform(tmp_path, flipped):
    gk.to_file(surface().isel({flipped: slice(None, None, -1)}), tmp_path / "a.tif", stac=tmp_path / "a.json")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert valid_item(tmp_path / "a.json").ext.proj.transform == list(file.transform)[:6]


@pytest.mark.parametrize(
    ("crs", "bounds", "bbox"),
    [
        ("ESRI:54009", (-18.1e6, -9.1e6, 18.1e6, 9.1e6), [-180, -90, 180, 90]),
        ("ESRI:54008", (-20.1e6, -10.1e6, 20.1e6, 10.1e6), [-180, -90, 180, 90]),
        ("ESRI:54030", (0, 0, 18e6, 9e6), [0, 0, 180, 90]),
        ("EPSG:8857", (-17.3e6, -8.4e6, 17.3e6, 8.4e6), [-180, -90, 180, 90]),
        ("EPSG:3832", (-20_037_508, -1e6, 20_037_508, 1e6), [-180, -9, 180, 9]),
        ("EPSG:3031", (-1e6, -1e6, 1e6, 1e6), [-180, -90, 180, -77]),
        ("+proj=ortho +lon_0=180 +ellps=WGS84", (-7e6, -7e6, 7e6, 7e6), [90, -90, -90, 90]),
    ],
)
def test_a_world_map_has_its_footprint(store, tmp_path, crs, bounds, bbox):
    grid = gk.Grid(bounds, np.ptp(np.reshape(bounds, (2, 2)), axis=0) / 4, crs=crs)
    gk.to_zarr(surface(grid=grid), store, stac=tmp_path / "map.json")
    found = valid_item(tmp_path / "map.json").bbox
    assert np.abs((np.subtract(found, bbox) + 180) % 360 - 180).max() <= 1.01
    assert (found[0], found[2]) == (-180, 180) or bbox[0] != -180


def test_a_map_of_another_planet_has_an_item_without_one(store, tmp_path):
    with pytest.warns(gk.KrigingWarning, match="no place on the Earth"):
        gk.to_zarr(
            surface(grid=gk.Grid((0, 0, 9, 9), 3, crs="IAU_2015:49910")), store, stac=tmp_path / "map.json"
        )
    assert valid_item(tmp_path / "map.json").geometry is None


@pytest.mark.parametrize("version", [2, 3])
def test_the_media_type_has_the_stores_version(store, tmp_path, version):
    gk.to_zarr(days(0, 1), store, append=True, zarr_format=version)
    gk.to_zarr(days(1, 2), store, append=True, stac=tmp_path / "map.json")
    assert (
        valid_item(tmp_path / "map.json").assets["data"].media_type
        == f"application/vnd.zarr; version={version}"
    )


@pytest.mark.parametrize(
    "given",
    [
        lambda path: ObjectStore(obstore.store.LocalStore(path, mkdir=True)),
        lambda path: WrapperStore(LocalStore(path)),
        lambda path: FsspecStore.from_url(f"file://{path}", {"auto_mkdir": True}),
    ],
    ids=["obstore", "wrapper", "fsspec"],
)
def test_a_given_store_is_named_by_its_place(store, tmp_path, given):
    gk.to_zarr(surface(), given(store), stac=tmp_path / "map.json")
    item = valid_item(tmp_path / "map.json")
    assert (item.id, item.assets["data"].href) == ("map", "map.zarr")


@pytest.mark.parametrize("options", [{"resume": True}, {"append": True}, {"part": "1/1"}], ids=str)
def test_a_job_that_goes_on_replaces_its_own_item_and_no_other_file(store, tmp_path, options):
    gk.to_zarr(surface(), tmp_path / "other.zarr", stac=tmp_path / "other.json")
    (tmp_path / "catalog.json").write_text('{"type": "Catalog", "links": []}')
    (tmp_path / "list.json").write_text("[1]")
    for name in ("other.json", "catalog.json", "list.json"):
        with pytest.raises(gk.KrigingError, match="exists"):
            gk.to_zarr(days(0, 1), store, stac=tmp_path / name, **options)

    gk.to_zarr(days(0, 1), store, stac=tmp_path / "map.json", **options)
    item = json.loads((tmp_path / "map.json").read_text())
    item["links"].append({"rel": "license", "href": "licence.html"})
    item["properties"]["title"] = "Rain"
    (tmp_path / "map.json").write_text(json.dumps(item))
    gk.to_zarr(days(0, 1), store, stac=tmp_path / "map.json", **options)
    assert json.loads((tmp_path / "map.json").read_text()) == item
