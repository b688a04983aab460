import shutil
from pathlib import Path

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
import zarr
import zarr_cm
from hypothesis import example, given, settings
from hypothesis import strategies as st
from zarr.storage import MemoryStore

import gpukrige as gk
from gpukrige.io.zarr.verification import verify
from tests.io.jobs import (
    Slope,
    assert_holds,
    assert_levels_are_means,
    contents,
    days,
    events,
    on_points,
    surface,
)

pytestmark = pytest.mark.usefixtures("small_overviews")


def noise(rows, columns):
    random = np.random.default_rng(0)
    values = random.uniform(1, 2, (rows, columns))
    values[random.random(values.shape) < 0.4] = np.nan
    values[: rows // 2, : columns // 3] = np.nan
    variables = {"values": values, "classes": random.integers(0, 9, values.shape, dtype="int16")}
    coords = {"y": -np.arange(rows) - 0.5, "x": np.arange(columns) + 0.5}
    return xr.Dataset({name: (("y", "x"), array) for name, array in variables.items()}, coords)


@settings(max_examples=12)
@given(st.integers(2, 45), st.integers(2, 45), st.integers(5, 50), st.integers(5, 50), st.booleans())
@example(45, 37, 8, 16, False)
@example(33, 40, 7, 12, False)
@example(40, 40, 6, 6, True)
def test_a_level_is_the_coarsened_raster_for_any_size_chunks_and_gaps(rows, columns, down, across, sharded):
    store = MemoryStore()
    raster = noise(rows, columns).chunk(y=down, x=across)
    gk.to_zarr(raster, store, overviews=True, shards=(2 * down, 2 * across) if sharded else None)
    assert assert_levels_are_means(store) == max(np.ceil(np.log2(max(rows, columns) / 4)), 1)
    assert gk.store_info(store).complete


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_raster_stays_where_it_is_and_is_solved_once(store, log, zarr_format):
    gk.to_zarr(surface(log), store, overviews=True, zarr_format=zarr_format)
    assert len(events(log, "solve")) == 8
    assert_holds(store, surface())
    assert assert_levels_are_means(store) == gk.store_info(store).overviews == 4


def test_the_pyramid_follows_the_conventions_and_each_level_lies_on_the_raster(store):
    gk.to_zarr(days(0, 2), store, overviews=True)
    attrs = dict(zarr.open_group(store, mode="r").attrs)
    zarr_cm.validate_all(attrs)
    assert None not in (zarr_cm.detect_revisions(attrs)[name] for name in ("multiscales", "proj", "spatial"))
    first, *levels = attrs["multiscales"]["layout"]
    assert (first["asset"], first["spatial:shape"]) == ("prediction", [30, 50])
    for entry, factor in zip(levels, (2, 4, 8, 16), strict=True):
        level = xr.open_zarr(store, group=entry["asset"], decode_coords="all")
        transform = [10 * factor, 0, 180_000, 0, -20 * factor, 330_600]
        assert entry["transform"]["scale"] == [1, factor, factor]
        assert entry["spatial:transform"] == list(level.rio.transform())[:6] == transform
        assert (level.x[0], level.y[0]) == (180_000 + 5 * factor, 330_600 - 10 * factor)
        assert level.rio.crs.to_epsg() == 28992
        assert level.indexes["time"].equals(days(0, 2).indexes["time"])
        assert "mean of point variances" in level.variance.attrs["comment"]
        zarr_cm.validate_all(dict(zarr.open_array(store / entry["asset"] / "prediction", mode="r").attrs))


def test_a_store_with_overviews_converts_without_them(store, tmp_path):
    gk.to_zarr(surface(), store, overviews=True)
    gk.to_zarr(xr.open_zarr(store).isel(x=slice(9)), tmp_path / "window.zarr")
    assert "multiscales" not in xr.open_zarr(tmp_path / "window.zarr").attrs
    gk.to_file(xr.open_zarr(store), tmp_path / "copy.nc")


@pytest.fixture
def whole(tmp_path):
    gk.to_zarr(surface(), tmp_path / "whole.zarr", overviews=True)
    return tmp_path / "whole.zarr"


def test_parts_in_any_order_give_the_same_store_and_levels_fill_as_they_go(store, whole):
    gk.to_zarr(surface(), store, overviews=True, part="3/3")
    level, expected = (xr.open_zarr(each, group="overview_2").prediction for each in (store, whole))
    assert level.count() == xr.open_zarr(store).prediction.coarsen(x=2, y=2).mean().count() > 0
    xr.testing.assert_equal(level, expected.where(level.notnull()))
    assert not gk.to_zarr(surface(), store, overviews=True, part="1/3").complete
    assert gk.to_zarr(surface(), store, overviews=True, part="2/3").complete
    assert contents(store) == contents(whole)


def test_coarse_levels_are_built_between_rounds_of_chunks(store, monkeypatch):
    monkeypatch.setattr("gpukrige.io.zarr.writing._FEWEST_IN_ROUND", 6)
    monkeypatch.setattr("gpukrige.io.zarr.writing._SLABS_A_THREAD", 0)
    built = {}
    gk.to_zarr(
        surface(),
        store,
        overviews=True,
        progress=lambda done, _: built.update({done: (store / "overview_8/prediction/c/0/0").exists()}),
    )
    assert (built[6], built[7]) == (False, True)


@pytest.mark.slow
def test_a_kill_at_any_point_leaves_a_store_that_resumes_to_the_same(store, whole, killed):
    changes = len(contents(whole)) + 8 + 3  # with the marks of the slabs and the tiles
    for nth in [*range(1, changes - 18, 23), *range(changes - 18, changes, 2)]:
        assert killed(lambda: gk.to_zarr(surface(), store, overviews=True), nth)
        info = gk.store_info(store)
        assert not info.complete or assert_levels_are_means(store)
        summary = gk.to_zarr(surface(), store, overviews=True, resume=True)
        assert summary.chunks_written == 8 - info.chunks_done
        assert contents(store) == contents(whole)
        shutil.rmtree(store)


DERIVED = [
    "overview_2/variance/c/1/2",
    "overview_4/status/c/0/0",
    "gpukrige/counts/2_0_3",
    "overview_8/prediction/c/0/1",
    "overview_16/variance/c/0/0",
    "overview_2/zarr.json",
    "overview_4/x/c/0",
    "overview_8/prediction/zarr.json",
]
HARMS = {"cut": lambda path: path.write_bytes(path.read_bytes()[:-3]), "missing": Path.unlink}


@pytest.mark.parametrize("key", DERIVED)
@pytest.mark.parametrize("harm", HARMS)
def test_a_repair_rebuilds_whatever_can_be_derived(store, whole, key, harm):
    HARMS[harm](shutil.copytree(whole, store) / key)
    assert not verify(store, repair=False).whole
    verdict = verify(store, repair=True)
    assert (verdict.damaged, verdict.whole) == (True, True)
    assert contents(store) == contents(whole)


@pytest.mark.parametrize("key", DERIVED[::2])
def test_a_resume_rebuilds_it_without_solving(store, whole, log, key):
    (shutil.copytree(whole, store) / key).unlink()
    with pytest.warns(gk.KrigingWarning, match="missing or damaged"):
        gk.to_zarr(surface(log), store, overviews=True, resume=True)
    assert not events(log, "solve")
    assert contents(store) == contents(whole)


def test_an_overview_that_reads_but_is_anothers_is_rebuilt(store, whole):
    shutil.copytree(whole, store)
    shutil.copyfile(store / "overview_2/variance/c/1/1", store / "overview_2/variance/c/1/2")
    assert verify(store, repair=True).damaged
    assert contents(store) == contents(whole)


@pytest.mark.parametrize("is_swapped", [False, True])
@pytest.mark.parametrize("level", [-1, 9])
def test_a_missing_overview_hides_no_damage_under_any_zstd(store, whole, monkeypatch, level, is_swapped):
    (shutil.copytree(whole, store) / "overview_2/status/c/1/2").unlink()
    if is_swapped:
        shutil.copyfile(store / "variance/c/1/1", store / "variance/c/1/2")
    monkeypatch.setattr("gpukrige.io.zarr.format.plan.FAST", level)
    assert verify(store, repair=True).whole != is_swapped
    assert verify(store, repair=False).whole != is_swapped
    xr.testing.assert_equal(xr.open_zarr(store).prediction.load(), surface().prediction.compute())


@pytest.mark.slow
def test_a_kill_at_any_point_of_a_repair_loses_nothing(store, whole, killed):
    def repair():
        shutil.copytree(whole, store)
        for key in DERIVED[::3]:
            (store / key).unlink()
        verify(store, repair=True)

    nth = 0
    while killed(repair, nth):
        assert_holds(store, surface())
        assert verify(store, repair=True).whole
        assert_levels_are_means(store)
        shutil.rmtree(store)
        nth += 2
    assert nth > 20


def test_a_fill_value_is_no_part_of_a_mean(store):
    raster = noise(12, 12)[["values"]].fillna(-9999)
    raster["values"].attrs["_FillValue"] = -9999.0
    gk.to_zarr(raster.chunk(4), store, overviews=True)
    assert_levels_are_means(store)


def test_what_cannot_have_overviews_is_refused(store, whole, tmp_path):
    with pytest.raises(gk.KrigingError, match="regular raster"):
        gk.to_zarr(on_points(Slope(), np.ones((3, 2)), None, 2), store, overviews=True)
    with pytest.raises(gk.KrigingError, match="overview_2 is the name"):
        gk.to_zarr(surface().rename(variance="overview_2"), store, overviews=True)
    assert not store.exists()
    with pytest.raises(gk.KrigingError, match="overviews was on and is now off"):
        gk.to_zarr(surface(), whole, resume=True)
