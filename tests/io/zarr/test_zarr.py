import dataclasses
import json
import logging
import pickle
import re
import threading

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.lazy import runner
from gpukrige.lazy.job import Layers
from tests.io.jobs import Slope, assert_holds, contents, events, fail, on_points, surface

LAYOUTS = [{}, {"zarr_format": 2}, {"shards": 32}]
LAYERS = [
    Layers("time", pd.date_range("2005-01-01", periods=3).to_numpy(), 2),
    Layers("category", np.array(["sand", "clay", "löss"]), 2),
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_chunk_is_solved_once_and_the_job_prepared_once_across_batches(store, log, layout, monkeypatch):
    monkeypatch.setattr(runner, "BATCH", 1)
    with dask.config.set(num_workers=1):
        summary = gk.to_zarr(surface(log, chunks=8), store, **layout)
    solves = events(log, "solve")
    assert len(solves) == len(set(solves)) == 28
    assert len(events(log, "prepare")) == 1
    assert_holds(store, surface())
    assert summary.cells == {"solved": 1410, "masked": 90}
    chunks = [data for key, data in contents(store).items() if re.fullmatch(r".*/\d+/\d+", key)]
    assert summary.bytes == sum(map(len, chunks))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("layers", LAYERS, ids=lambda layers: layers.name)
def test_layers_keep_their_labels(store, layers, layout):
    gk.to_zarr(surface(layers=layers), store, **layout)
    assert_holds(store, surface(layers=layers))


@pytest.mark.parametrize("bounds", [(180_000, 180_500), (180_000, 330_000, 0, 180_100, 330_100, 50)])
def test_lines_and_volumes(store, bounds):
    result = surface(grid=gk.Grid(bounds, 10), chunks=4)
    gk.to_zarr(result, store)
    assert_holds(store, result)


def test_points_keep_their_names(store):
    coords = np.column_stack([180_000 + 20.0 * np.arange(5), np.full(5, 330_000)])
    result = on_points(Slope(), coords, None, 2).assign_coords(station=("point", list("abcde")))
    gk.to_zarr(result, store)
    assert_holds(store, result)


DERIVED = {
    "slice": lambda ds: ds.isel(x=slice(5, 45), y=slice(3, None)),
    "stride": lambda ds: ds.isel(x=slice(None, None, 3), y=slice(None, None, -1)),
    "irregular": lambda ds: ds.isel(x=[3, 4, 30, 49]),
    "cell": lambda ds: ds.isel(x=7, y=7),
    "cast": lambda ds: ds.astype("float64"),
    "added": lambda ds: ds.assign(high=ds.prediction > 40_000, error=ds.variance**0.5),
    "fewer dimensions": lambda ds: ds.assign(row=ds.status.max("x"), top=ds.status.max()),
    "window": lambda ds: ds.rolling(x=3).max(),
    "transposed": lambda ds: ds.assign(turned=ds.prediction.T),
    "mixed with memory": lambda ds: ds.assign(ones=(("y", "x"), np.ones((30, 50), "int16"))),
    "in memory": lambda ds: ds.compute(),
    "persisted": lambda ds: ds.persist(),
}


@pytest.mark.parametrize("derive", DERIVED.values(), ids=DERIVED)
def test_a_derived_dataset_solves_no_chunk_twice(store, log, derive):
    gk.to_zarr(derive(surface(log)), store)
    solves = events(log, "solve")
    assert len(solves) == len(set(solves))
    assert_holds(store, derive(surface()))


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_every_layout_holds_flags_and_scalars(store, layout):
    result = DERIVED["fewer dimensions"](DERIVED["added"](surface()))
    gk.to_zarr(result, store, **layout)
    assert_holds(store, result)


def test_a_window_of_a_huge_grid_solves_only_its_chunks(store, log):
    huge = surface(log, grid=gk.Grid((180_000, 330_000, 280_000, 430_000), 1), chunks=256)
    gk.to_zarr(huge.isel(x=slice(250, 260), y=slice(0, 10)), store)
    assert len(events(log, "solve")) == 2


def test_a_part_of_a_million_chunks_builds_no_more_than_its_own_graph(store, log):
    huge = surface(log, grid=gk.Grid((180_000, 330_000, 196_000, 346_000), 1))
    assert gk.to_zarr(huge, store, part=(1, 250_000)).chunks_missing == 10**6 - 4
    assert len(events(log, "solve")) == 4
    layers = huge.prediction.data.dask.layers
    assert [name[:12] for name, layer in layers.items() if layer.is_materialized()] == ["gpukrige-job"]


def test_a_data_array_and_a_reopened_store(store, tmp_path):
    gk.to_zarr(surface().prediction, store, zarr_format=2)
    for chunks in (None, {}):
        gk.to_zarr(xr.open_zarr(store, chunks=chunks), tmp_path / "copy.zarr", overwrite=True)
        assert_holds(tmp_path / "copy.zarr", surface()[["prediction"]])


def test_the_dataset_is_left_as_it_was(store):
    window = surface().isel(x=slice(16, None))
    gk.to_zarr(window, store)
    xr.testing.assert_identical(window, surface().isel(x=slice(16, None)))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_unwritten_cells_read_as_not_computed(store, layout):
    gk.to_zarr(surface(), store, part="1/2", **layout)
    corner = xr.open_zarr(store).isel(x=-1, y=0).compute()
    assert np.isnan(corner.prediction)
    assert corner.status == 0


def test_threads_follow_the_usable_cores(store, monkeypatch):
    monkeypatch.setattr(runner, "usable_cores", lambda: 3)
    meeting, threads = threading.Barrier(3, timeout=600), set()

    def meet(chunk):
        threads.add(threading.get_ident())
        meeting.wait()
        return chunk

    array = surface(chunks=10).status
    gk.to_zarr(array.copy(data=array.data.map_blocks(meet, meta=array.data._meta)), store)
    assert len(threads) == 3


def test_progress_and_the_one_summary(store, caplog):
    gk.to_zarr(surface(), store, part="1/4")
    seen = []
    with caplog.at_level(logging.INFO, "gpukrige"):
        summary = gk.to_zarr(surface(), store, resume=True, progress=lambda *counts: seen.append(counts))
    assert seen == [(done, 8) for done in range(2, 9)]
    assert caplog.messages == [str(summary)]
    assert "6 chunks" in str(summary)
    assert "1,410 solved, 90 masked" in str(summary)
    assert pickle.loads(pickle.dumps(summary)) == summary
    with pytest.raises(dataclasses.FrozenInstanceError):
        summary.bytes = 0


@pytest.mark.parametrize(("status", "word"), [(4, "regularised"), (5, "singular")])
def test_doubtful_cells_give_one_warning(store, status, word):
    with pytest.warns(gk.KrigingWarning, match=f"1,410 cells are {word}") as caught:
        gk.to_zarr(surface(status=status), store)
    assert len(caught) == 1


def test_too_few_samples_give_no_warning(store):
    assert gk.to_zarr(surface(status=3), store).cells["too_few_samples"] == 1410


def test_store_info(store):
    gk.to_zarr(surface(), store, part="2/4")
    info = gk.store_info(store)
    assert (info.complete, info.chunks_done, info.chunks_total) == (False, 2, 8)
    assert info.cells == {"solved": 30 * 16}
    assert info.settings["samples_digest"] == "scale 1"
    for text in ("unfinished", "--resume", "2 of 8", "EPSG:28992", "30 y × 50 x", "scale 1"):
        assert text in str(info)
    gk.to_zarr(surface(), store, resume=True)
    assert gk.store_info(store).complete
    assert "unfinished" not in str(gk.store_info(store))


def test_store_info_makes_nothing(store):
    with pytest.raises(gk.KrigingError, match="no gpukrige store"):
        gk.store_info(store)
    assert not store.exists()


def test_a_later_format_and_a_damaged_record_are_refused_but_can_be_replaced(store):
    gk.to_zarr(surface(), store)
    record = store / "gpukrige/job.json"
    later = json.dumps(json.loads(record.read_text()) | {"format_version": 99})
    for text, message in ((later, "Upgrade"), ("{", "damaged")):
        record.write_text(text)
        with pytest.raises(gk.KrigingError, match=message):
            gk.to_zarr(surface(), store, resume=True)
    assert gk.to_zarr(surface(), store, overwrite=True).complete


class TestOverwrite:
    def test_is_needed(self, store):
        gk.to_zarr(surface(), store)
        with pytest.raises(gk.KrigingError, match=r"exists.*--resume.*--overwrite"):
            gk.to_zarr(surface(), store)

    def test_leaves_nothing_of_the_old_store(self, store, tmp_path):
        gk.to_zarr(surface(chunks=8).rename(variance="old"), store, zarr_format=2, part="1/2")
        gk.to_zarr(surface(scale=2), store, overwrite=True)
        gk.to_zarr(surface(scale=2), tmp_path / "fresh.zarr")
        assert contents(store) == contents(tmp_path / "fresh.zarr")

    @pytest.mark.parametrize("option", [{"overwrite": True}, {"resume": True}, {"part": "1/2"}])
    @pytest.mark.parametrize("name", ["thesis.txt", "zarr.json", "gpukrige/__init__.py"])
    def test_spares_other_folders(self, store, name, option):
        (store / name).parent.mkdir(parents=True)
        (store / name).write_text("mine")
        with pytest.raises(gk.KrigingError, match="not a gpukrige store"):
            gk.to_zarr(surface(), store, **option)
        assert contents(store) == {name: b"mine"}

    def test_follows_no_link_out_of_the_store(self, store, tmp_path):
        gk.to_zarr(surface(), store)
        (tmp_path / "mine").mkdir()
        (tmp_path / "mine/thesis.txt").write_text("mine")
        (store / "link").symlink_to(tmp_path / "mine")
        gk.to_zarr(surface(), store, overwrite=True)
        assert contents(tmp_path / "mine") == {"thesis.txt": b"mine"}

    def test_ends_the_job_that_was_still_writing(self, store, log, undisturbed):
        def replace(job):
            gk.to_zarr(surface(), store, overwrite=True)

        with dask.config.set(num_workers=1), pytest.raises(gk.KrigingError, match="Another job has replaced"):
            gk.to_zarr(surface(log, scale=2, fault=("solve", 3, replace)), store)
        assert contents(store) == undisturbed

    @pytest.mark.parametrize("event", ["prepare", "solve"])
    def test_waits_until_the_new_job_runs(self, store, log, event):
        gk.to_zarr(surface(), store)
        before = contents(store)
        with pytest.raises(gk.KrigingError, match="unusable"):
            gk.to_zarr(surface(log, fault=(event, 0, fail)), store, overwrite=True)
        assert contents(store) == before

    @pytest.mark.parametrize(
        "derive", [lambda p: xr.open_zarr(p) * 2, lambda p: xr.open_zarr(p, chunks=None)]
    )
    def test_spares_the_store_that_the_dataset_is_read_from(self, store, derive):
        gk.to_zarr(surface(), store)
        with pytest.raises(gk.KrigingError, match="is read from"):
            gk.to_zarr(derive(store), store, overwrite=True)
        assert_holds(store, surface())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"part": "0/3"}, "at least 1"),
        ({"part": "4/3"}, "no part 4 of 3"),
        ({"part": "1-3"}, "like '2/8'"),
        ({"part": (1.5, 3)}, "whole number"),
        ({"part": "1/3", "overwrite": True}, "erase the others"),
        ({"resume": True, "overwrite": True}, "Choose one"),
        ({"overwrite": "no"}, "True or False"),
        ({"zarr_format": 4}, "zarr_format"),
        ({"zarr_format": 2, "shards": 32}, "no shards"),
        ({"shards": 24}, "multiple"),
        ({"shards": {"z": 32}}, "not a dimension"),
        ({"shards": (32, 32, 32)}, "one for each"),
        ({"storage_options": {"anon": True}}, "for URLs"),
        ({"progress": True}, "function"),
    ],
)
def test_bad_options_are_refused_before_anything_is_made(store, options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.to_zarr(surface(), store, **options)
    assert not store.exists()


@pytest.mark.parametrize(
    ("derive", "message"),
    [
        (lambda ds: ds.prediction.data, "Only a Dataset"),
        (lambda ds: ds[[]], "no numeric variable"),
        (lambda ds: ds.sel(y=slice(330_000, 330_600)), "empty along 'y'"),
        (lambda ds: ds.rename(status="../status"), "Rename"),
        (lambda ds: ds.stack(cell=("y", "x")), "cannot hold"),
    ],
)
def test_bad_datasets_are_refused_before_anything_is_made(store, derive, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.to_zarr(derive(surface()), store)
    assert not store.exists()


def test_a_shard_too_large_for_memory_is_refused(store):
    with pytest.raises(gk.KrigingError, match="too much for this machine"):
        gk.to_zarr(surface(grid=gk.Grid((0, 0, 1e6, 1e6), 1), chunks=2**14), store, shards=2**20)
    assert not store.exists()


def test_bad_places_are_refused(store):
    store.write_text("a file")
    for place, message in (
        (store, "is a file"),
        ({}, "path or a URL"),
        ("nosuch://a/b.zarr", "Check the URL"),
    ):
        with pytest.raises(gk.KrigingError, match=message):
            gk.to_zarr(surface(), place, overwrite=True)
