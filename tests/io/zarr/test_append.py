import json
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr.verification import verify
from tests.io.jobs import assert_holds, assert_levels_are_means, contents, days, events, surface

pytestmark = pytest.mark.usefixtures("small_overviews")


def append(store, start, stop, log=None, *, scale=1, **options):
    return gk.to_zarr(days(start, stop, log, scale=scale), store, append=True, **options)


def assert_cube(store, stop):
    assert_holds(store, days(0, stop))
    assert_holds(store, days(0, stop), consolidated=False)
    assert verify(store, repair=False).whole
    assert dict(gk.store_info(store).cells) == {"solved": 1410 * stop, "masked": 90 * stop}


@pytest.mark.parametrize(
    ("edges", "options"),
    [
        ([0, 1, 2, 3], {}),
        ([0, 3, 4, 8], {"overviews": True}),
        ([0, 2, 3, 4], {"zarr_format": 2}),
        ([0, 2, 5], {"shards": 32, "overviews": True}),
    ],
)
def test_a_cube_appended_in_steps_equals_one_written_at_once(store, edges, options):
    append(store, *edges[:2], **options)
    for start, stop in pairwise(edges[1:]):
        assert append(store, start, stop).complete
    assert_cube(store, edges[-1])
    assert gk.store_info(store).appends == len(edges) - 2
    if "overviews" in options:
        assert assert_levels_are_means(store) == 4


def test_a_store_that_was_not_begun_for_appending_takes_more(store, log):
    gk.to_zarr(days(0, 3), store)
    assert append(store, 3, 4, log).chunks_written == len(events(log, "solve")) == 8
    assert_cube(store, 4)


def test_the_same_day_twice_changes_nothing(store, log):
    for day in (0, 1, 2):
        append(store, day, day + 1)
        before = contents(store)
        summary = append(store, day, day + 1, log)
        assert (summary.chunks_written, summary.chunks_skipped, summary.complete) == (0, 8, True)
        assert contents(store) == before
    assert not events(log, "solve")
    for start, stop in ((0, 1), (0, 3), (1, 3)):
        assert append(store, start, stop).chunks_written == 0
    assert contents(store) == before


@pytest.mark.parametrize("day", [0, 1])
def test_other_values_for_a_finished_day_are_refused(store, day):
    append(store, 0, 1)
    append(store, 1, 2)
    before = contents(store)
    with pytest.raises(gk.KrigingError, match=f"other values at time 2026-01-0{day + 1}"):
        append(store, day, day + 1, scale=1.01)
    assert contents(store) == before


def test_a_table_that_grows_adds_only_its_new_days(store, caplog):
    append(store, 0, 2)
    with caplog.at_level("INFO"):
        append(store, 0, 3)
    assert "has 2 layers of these already" in caplog.text
    assert_cube(store, 3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The store .* is unfinished")
@pytest.mark.parametrize(("first", "options"), [(1, {}), (3, {"overviews": True})])
def test_a_kill_at_any_point_spares_the_old_layers_and_a_rerun_finishes(
    store, tmp_path, killed, first, options
):
    """Four layers in chunks of three leave one beside the new."""
    begun = tmp_path / "begun.zarr"
    append(begun, 0, first, **options)
    append(begun, first, 4)
    nth = 0
    while killed(lambda: append(shutil.copytree(begun, store), 4, 5), nth):
        stored = xr.open_zarr(store, chunks=None)
        xr.testing.assert_equal(stored.isel(time=slice(4)).load(), days(0, 4).compute())
        if gk.store_info(store).complete:
            assert_holds(store, days(0, stored.sizes["time"]))
        append(store, 4, 5)
        assert_holds(store, days(0, 5))
        assert verify(store, repair=False).whole
        shutil.rmtree(store)
        nth += 1 if nth < 4 else 5 if first == 1 else 21
    assert nth > 40
    assert not options or assert_levels_are_means(store)


def test_an_unfinished_day_stops_the_next_and_can_be_replaced(store):
    append(store, 0, 2)
    assert not append(store, 2, 3, scale=5, part="1/2").complete
    assert "run the same append again" in str(gk.store_info(store))
    with pytest.warns(gk.KrigingWarning, match="is unfinished"):
        gk.to_zarr(xr.open_zarr(store), store.with_name("copy.zarr"))
    with pytest.raises(gk.KrigingError, match="unfinished at time 2026-01-03"):
        append(store, 3, 4)
    with pytest.raises(gk.KrigingError, match="samples_digest was scale 5"):
        append(store, 2, 3, part="2/2")
    with pytest.warns(gk.KrigingWarning, match="replaces another"):
        assert append(store, 2, 3).chunks_written == 8
    assert_cube(store, 3)


def test_parts_that_start_together_append_one_day(store, log):
    append(store, 0, 3)
    append(store, 3, 4)
    job = {"output": str(store), "log": str(log), "append": True, "layers": [4, 5], "company": 2}
    command = [sys.executable, "-m", "tests.io.program"]
    root = Path(__file__).parents[3]
    parts = [subprocess.Popen([*command, json.dumps(job | {"part": f"{n}/2"})], cwd=root) for n in (1, 2)]
    assert [part.wait() for part in parts] == [0, 0]
    assert len(events(log, "solve")) == 8
    assert_cube(store, 5)


def test_a_damaged_day_is_mended_by_appending_it_again(store):
    for day in range(3):
        append(store, day, day + 1, overviews=True)
    before = contents(store)
    (store / "prediction/c/1/0/2").write_bytes(b"rot")
    assert verify(store, repair=True).damaged
    with pytest.raises(gk.KrigingError, match="unfinished at time 2026-01-02"):
        append(store, 3, 4)
    with pytest.raises(gk.KrigingError, match="other values"):
        append(store, 1, 2, scale=2)
    assert append(store, 1, 2).chunks_written == 1
    assert contents(store) == before


def test_damage_beside_a_new_layer_is_not_passed_on(store):
    append(store, 0, 3)
    append(store, 3, 4)
    (store / "variance/c/1/1/1").unlink()
    with (
        pytest.warns(gk.KrigingWarning, match="damaged"),
        pytest.raises(gk.KrigingError, match="unfinished at time 2026-01-04"),
    ):
        append(store, 4, 5)
    assert (store / "prediction/c/1/1/1").exists()
    append(store, 3, 5)
    assert_cube(store, 5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda day: day.isel(x=slice(1, None)), {}, "coordinate x was"),
        (lambda day: day.drop_vars("variance"), {}, "the variables were"),
        (lambda day: day.astype("float64"), {}, "type was float32"),
        (lambda day: day.assign_attrs(method="other"), {}, "method was slope"),
        (lambda day: day.rio.write_crs(32631), {}, "the CRS was"),
        (lambda day: day.assign_coords(time=[7]), {}, "cannot hold 7"),
        (lambda day: day.assign(height=day.x * day.y), {}, "height has no numbers for each time"),
        (lambda day: xr.concat([day, day], "time"), {}, "same time"),
        (lambda day: surface(), {}, "no labelled layers"),
        (lambda day: day, {"overviews": True}, "no overviews"),
        (lambda day: day, {"precision": 0.1}, "another precision"),
        (lambda day: day, {"zarr_format": 2}, "format 3"),
        (lambda day: day, {"shards": 32}, "other shards"),
        (lambda day: day, {"overwrite": True}, "Choose one"),
    ],
)
def test_layers_that_do_not_fit_change_nothing(store, change, options, message):
    append(store, 0, 1)
    before = contents(store)
    for write in (gk.dry_run, gk.to_zarr):
        with pytest.raises(gk.KrigingError, match=message):
            write(change(days(1, 2)), store, append=True, **options)
    assert contents(store) == before


def test_a_cube_is_not_resumed_as_one_job(store):
    append(store, 0, 1)
    append(store, 1, 2)
    with pytest.raises(gk.KrigingError, match="--append"):
        gk.to_zarr(days(0, 2), store, resume=True)
    gk.to_zarr(surface(), store, overwrite=True)
    assert_holds(store, surface())


@pytest.mark.parametrize(
    "labels",
    [pd.to_datetime(["2026-01-01 00:00", "2026-01-01 06:30"]), [1, 2], [0.5, 2], ["dry", "a wetter one"]],
)
def test_single_maps_join_by_any_label(store, labels):
    for label in labels:
        gk.to_zarr(surface().assign_coords(time=label), store, append=True)
    assert_holds(store, surface().expand_dims(time=labels))


def test_a_time_that_the_stored_units_cannot_hold_is_refused(store):
    gk.to_zarr(days(0, 2), store)
    with pytest.raises(gk.KrigingError, match="whole days"):
        gk.to_zarr(surface().assign_coords(time=pd.Timestamp("2026-01-02 12:00")), store, append=True)
    assert_cube(store, 2)


def test_each_day_keeps_its_own_transform_and_no_attribute_is_untrue(store):
    random = np.random.default_rng(0)
    grid, results = gk.Grid((0, 0, 10, 10), 1), []
    for day, size in zip(pd.date_range("2026-01-01", periods=3), (1, 10, 100), strict=True):
        samples = gk.Samples(random.uniform(0, 10, (30, 2)), size * random.gamma(2, size=30))
        kriging = gk.Kriging(samples, "0.1 Nug(0) + 0.9 Exp(3)", transform="normal-score")
        results.append(kriging.predict(grid).assign_coords(time=day))
        gk.to_zarr(results[-1], store, append=True)
    cube = xr.open_zarr(store)
    expected = [gk.quantile(result, 0.9).values for result in results]
    np.testing.assert_allclose(gk.quantile(cube, 0.9), expected, rtol=1e-12)
    assert cube.attrs["variogram"] == results[0].attrs["variogram"]
    assert "samples_digest" not in cube.attrs
