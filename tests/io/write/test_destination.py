import io
import re
import shutil
import signal
import sys

import pytest

import gpukrige as gk
from gpukrige.cli.output.destination import Destination
from gpukrige.cli.output.progress import LogLines
from tests.io.jobs import contents, events, surface


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("map.zarr", {"workers": 0}, "--workers must be"),
        ("map.zarr", {"threads": -1}, "--threads must be"),
        ("map.zarr", {"scheduler": "tcp://127.0.0.1:8786", "workers": 2}, "Leave out --workers"),
        ("map.zarr", {"scheduler": "tcp://127.0.0.1:8786", "threads": 2}, "Leave out --threads"),
        ("map.zarr", {"part": "3"}, "like '2/8'"),
        ("map.tif", {"resume": True}, "resume is for Zarr"),
        ("map.nc", {"zarr_format": 2}, "zarr_format is for Zarr"),
        ("map", {}, "names no format"),
    ],
)
def test_early_refusals(tmp_path, name, options, message):
    with pytest.raises(gk.KrigingError, match=message):
        Destination(tmp_path / name, **options).check()


def test_a_check_makes_nothing(tmp_path):
    for name in ("a/b/map.zarr", "a/b/map.tif"):
        Destination(tmp_path / name).check()
    assert not list(tmp_path.iterdir())


def test_a_missing_scheduler_file_is_a_plain_error(store, tmp_path):
    with pytest.raises(gk.KrigingError, match="Cannot reach the scheduler"):
        Destination(store, scheduler=str(tmp_path / "scheduler.json")).write(surface())


def test_a_log_gets_plain_lines_and_the_signal_handlers_are_put_back(store, capsys, undisturbed):
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    Destination(store).write(surface())
    output, lines = capsys.readouterr()
    assert not output
    assert [line.split(" after")[0] for line in lines.splitlines()] == [
        f"{done} of 8 chunks ({100 * done // 8}%)" for done in range(9)
    ]
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before
    assert contents(store) == undisturbed


def test_log_lines_come_at_each_tenth_and_each_minute(capsys):
    log = LogLines(iter([0, 10, 70, 80, 90]).__next__)
    for done in (500, 501, 507, 599, 600):
        log(done, 1000)
    assert capsys.readouterr().err.splitlines() == [
        "500 of 1,000 chunks (50%)",
        "507 of 1,000 chunks (50%) after 70 s, about 82.2 min left",
        "600 of 1,000 chunks (60%) after 90 s, about 6.0 min left",
    ]


def test_the_time_left_does_not_count_the_compiler(capsys, monkeypatch):
    monkeypatch.setattr("gpukrige.cli.output.progress.building_seconds", iter([2, 37]).__next__)
    log = LogLines(iter([0, 36]).__next__)
    for done in (0, 1):
        log(done, 8)
    assert capsys.readouterr().err.endswith("after 36 s, about 7 s left\n")


@pytest.mark.parametrize("quiet", [False, True])
def test_a_terminal_gets_a_bar(store, monkeypatch, quiet):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    Destination(store, quiet=quiet).write(surface())
    assert ("8/8" in terminal.getvalue()) != quiet


def test_a_dry_run_solves_one_chunk_and_foresees_the_size(store, log, capsys):
    grid = gk.Grid((180_100, 330_000, 180_356, 330_256), 1)
    Destination(store, dry_run=True, part="1/2", threads=3).write(surface(log, grid=grid, chunks=64))
    report = capsys.readouterr().out
    assert not store.exists()
    assert [window for _, window in events(log, "solve")] == [
        "0:[0,0]",
        "0:[64,64]",
    ]  # a cell, then the chunk
    for text in ("65,536 (256 y × 256 x)", "16 of 64 y × 64 x; this part has 8", "memory", "on 3 threads"):
        assert text in report
    size = float(re.search(r"about ([\d.]+) kB of", report)[1])
    assert 1000 * size == pytest.approx(
        gk.to_zarr(surface(grid=grid, chunks=64), store, part="1/2").bytes, rel=0.2
    )


def test_a_job_that_cannot_fit_is_refused_before_it_starts(store, monkeypatch):
    usage = shutil.disk_usage(store.parent)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(
        gk.KrigingError, match=r"needs at least 12.1 kB, and its disk has 1 kB free.*--no-room"
    ):
        Destination(store).write(surface())
    with pytest.raises(gk.KrigingError, match="needs at least"):
        Destination(store, dry_run=True).write(surface())
    assert not store.exists()
    assert Destination(store, room_check=False).write(surface()).complete


@pytest.mark.parametrize("name", ["map.zarr", "map.nc"])
@pytest.mark.parametrize("chunks", [4, 50])
def test_a_job_that_fits_because_it_is_mostly_gaps_is_begun(tmp_path, monkeypatch, name, chunks):
    usage = shutil.disk_usage(tmp_path)._replace(free=12_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    island = surface(chunks=chunks).prediction.astype(float).where(lambda heights: heights < 9000)
    assert island.nbytes >= usage.free
    assert Destination(tmp_path / name).write(island.to_dataset()).complete


def test_the_room_for_a_geotiff_can_be_left_unchecked(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(gk.KrigingError, match="room_check=False"):
        gk.to_file(surface(), tmp_path / "map.tif")
    assert gk.to_file(surface(), tmp_path / "map.tif", room_check=False).complete
