"""Damage is never read as values, `verify` finds it, and a resume mends it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.lazy.job import Layers
from tests.io.jobs import assert_holds, contents, events, surface

LAYOUTS = {"zarr3": {}, "zarr2": {"zarr_format": 2}, "sharded": {"shards": (16, 32)}}


def zero_tail(path):
    size = path.stat().st_size
    os.truncate(path, size // 2)
    os.truncate(path, size)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


UNREADABLE = {"zeroed tail": zero_tail, "flipped bit": flip_a_bit, "cut": lambda path: os.truncate(path, 40)}
DAMAGES = UNREADABLE | {
    "empty": lambda path: os.truncate(path, 0),
    "missing": Path.unlink,
    "its neighbour": lambda path: shutil.copyfile(path.with_name("1"), path),
}


def first_chunk(store, name="variance"):
    return next(path for path in (store / name / "c/0/0", store / name / "0/0") if path.exists())


def verify(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["verify", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("damage", UNREADABLE)
def test_xarray_fails_on_a_damaged_chunk(store, layout, damage):
    gk.to_zarr(surface(), store, **LAYOUTS[layout])
    UNREADABLE[damage](first_chunk(store))
    with pytest.raises((RuntimeError, ValueError)):
        xr.open_zarr(store).load()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("part", [None, "1/2"])
def test_a_resume_solves_a_damaged_chunk_again(store, tmp_path, layout, damage, part):
    gk.to_zarr(surface(), tmp_path / "whole.zarr", **LAYOUTS[layout])
    gk.to_zarr(surface(), store, **LAYOUTS[layout])
    DAMAGES[damage](first_chunk(store))
    assert verify(store) == 1
    with pytest.warns(gk.KrigingWarning, match="1 finished chunk missing or damaged"):
        summary = gk.to_zarr(surface(), store, resume=True, part=part, **LAYOUTS[layout])
    assert (summary.chunks_written, summary.complete) == (1, True)
    assert contents(store) == contents(tmp_path / "whole.zarr")
    assert verify(store) == 0


@pytest.mark.parametrize(
    "key", ["zarr.json", "status/zarr.json", "x/c/0", "gpukrige/zarr.json", "spatial_ref/zarr.json"]
)
@pytest.mark.parametrize("damage", ["zeroed tail", "empty", "missing"])
def test_a_resume_writes_damaged_labels_again(store, undisturbed, key, damage):
    gk.to_zarr(surface(), store)
    DAMAGES[damage](store / key)
    assert verify(store) == 1
    with pytest.warns(gk.KrigingWarning, match=f"{key} in"):
        assert gk.to_zarr(surface(), store, resume=True).chunks_written == 0
    assert contents(store) == undisturbed


def test_a_damaged_record_of_completion_claims_nothing(store, undisturbed):
    gk.to_zarr(surface(), store)
    zero_tail(store / "gpukrige/complete.json")
    assert not gk.store_info(store).complete
    gk.to_zarr(surface(), store, resume=True)
    assert contents(store) == undisturbed


def test_repair_leaves_an_unfinished_store_that_reads(store, log, undisturbed, capsys):
    gk.to_zarr(surface(), store)
    zero_tail(first_chunk(store))
    damaged = contents(store)
    assert verify(store) == 1
    assert "7 of 8 chunks" in capsys.readouterr().out
    assert contents(store) == damaged

    assert verify(store, "--repair") == 0
    assert (gk.store_info(store).chunks_done, verify(store)) == (7, 3)
    lost = xr.open_zarr(store).isel(x=slice(16), y=slice(16))
    assert np.isnan(lost.variance).all()
    xr.testing.assert_equal(lost.prediction.load(), surface().prediction[:16, :16].compute())
    gk.to_zarr(surface(log), store, resume=True)
    assert len(events(log, "solve")) == 1
    assert contents(store) == undisturbed


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_sound_store_of_any_shape_passes(store, layout):
    cube = surface(layers=Layers("time", np.arange(3), 2))
    dataset = cube.assign(mean=cube.prediction.mean("time") > 9, row=cube.x * 2, total=cube.variance.sum())
    gk.to_zarr(dataset.assign_coords(day=("time", ["a", "b", "c"])), store, **LAYOUTS[layout])
    assert verify(store) == 0


def test_a_chunk_is_on_the_disk_before_its_mark(store, monkeypatch):
    synced, renamed, replace = set(), [], os.replace

    def note_rename(draft, final):
        if "/done/" in str(final):
            assert all({file, folder} <= synced for file, folder in renamed)
        else:
            assert os.stat(draft).st_ino in synced
            renamed.append((os.stat(draft).st_ino, os.stat(Path(final).parent).st_ino))
            synced.discard(renamed[-1][1])
        replace(draft, final)

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", note_rename)
    gk.to_zarr(surface(chunks=50), store)
    assert len(renamed) > 3
    assert_holds(store, surface())


def test_a_new_folder_is_on_the_disk_before_the_mark_of_its_chunk(store, monkeypatch):
    made, unsynced, mkdir, replace = [], set(), os.mkdir, os.replace

    def note_folder(folder, *rest):
        mkdir(folder, *rest)
        made.append(folder)
        unsynced.add(os.stat(Path(folder).parent).st_ino)

    def note_rename(draft, final):
        if "/done/" in str(final):
            assert not unsynced
        replace(draft, final)

    monkeypatch.setattr(os, "fsync", lambda descriptor: unsynced.discard(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "mkdir", note_folder)
    monkeypatch.setattr(os, "replace", note_rename)
    gk.to_zarr(surface(chunks=50), store)
    assert len(made) > 3
    assert_holds(store, surface())


READERS = {
    "GeoTIFF": lambda store: gk.to_file(xr.open_zarr(store)[["prediction"]], store.with_name("a.tif")),
    "Zarr": lambda store: gk.to_zarr(xr.open_zarr(store, chunks=None).variance, store.with_name("b.zarr")),
    "derived": lambda store: gk.to_file(xr.open_zarr(store).variance * 2, store.with_name("a.nc")),
    "samples": lambda store: gk.read_samples(store, value="prediction"),
    "mask": lambda store: gk.simulate("1 Exp(9)", gk.Grid.like(store), mask=f"{store}:status"),
    "plot": lambda store: gk.plot.result(store),
}


@pytest.mark.parametrize("reader", READERS)
def test_reading_an_unfinished_store_warns(store, reader):
    gk.to_zarr(surface(), store, part="1/2")
    with pytest.warns(gk.KrigingWarning) as caught:
        READERS[reader](store)
    assert sum("is unfinished" in str(each.message) for each in caught) == 1


def test_writing_what_was_loaded_from_an_unfinished_store_warns(store):
    gk.to_zarr(surface(), store, part="1/2")
    with pytest.warns(gk.KrigingWarning, match="cells are not computed"):
        gk.to_file(xr.open_zarr(store).load(), store.with_name("a.csv"))
