"""When the device `auto` tries a GPU, and which it keeps. The clock and both devices are pretended."""

import threading
from types import SimpleNamespace

import pytest

import gpukrige as gk
from gpukrige.engine import race
from gpukrige.engine.devices import Device
from tests.truth import MODEL, scattered


@pytest.fixture
def devices_of(monkeypatch):
    """Run a job whose chunks take so many seconds, and return the device of each run of a chunk."""
    clock = SimpleNamespace(wall=0.0, host=0.0)
    monkeypatch.setattr(
        race, "time", SimpleNamespace(perf_counter=lambda: clock.wall, thread_time=lambda: clock.host)
    )

    def run(chunks, cpu, card=0.0, host=0.0, threads=1, first=0.0, solves=True):
        contest, used = race.Race(chunks), []
        contest._threads = threads

        def chunk():
            on_gpu = Device().is_gpu
            if solves and not on_gpu:
                Device().arrays()
            clock.wall += (card + host if on_gpu else cpu) + (0 if used else first)
            clock.host += host if on_gpu else cpu
            used.append("gpu" if on_gpu else "cpu")

        for _ in range(chunks):
            contest.run(chunk)
            if contest.trial:
                contest.trial.join()
        return used

    return run


@pytest.mark.parametrize(
    "job",
    [
        {"chunks": 16, "cpu": 0.1},
        {"chunks": 16, "cpu": 0.1, "first": 60},
        {"chunks": 1, "cpu": 100},
        {"chunks": 6, "cpu": 1},
        {"chunks": 100, "cpu": 1, "threads": 32},
        {"chunks": 100, "cpu": 1, "solves": False},
    ],
    ids=["short", "compiling at first", "one chunk", "nearly done", "many threads", "no use for a device"],
)
def test_the_gpu_is_left_asleep(devices_of, job):
    assert "gpu" not in devices_of(**job)


@pytest.mark.parametrize(
    ("gpu", "wins"),
    [
        ({"card": 0.5}, True),
        ({"card": 1.5}, False),
        ({"card": 0.5, "threads": 4}, False),
        ({"card": 0.1, "host": 0.5, "threads": 4}, True),
        ({"card": 0.1, "host": 1.0, "threads": 4}, False),
    ],
    ids=str,
)
def test_a_long_job_keeps_whichever_finishes_chunks_faster(devices_of, gpu, wins):
    assert devices_of(chunks=100, cpu=1, **gpu) == ["cpu"] * 3 + ["gpu"] * 2 + ["gpu" if wins else "cpu"] * 97


def test_the_job_does_not_wait_for_the_gpu(monkeypatch):
    monkeypatch.setattr(race, "SHORTEST_RUN", 0)
    monkeypatch.setattr(race, "SHORTEST_REST", 0)
    contest, compiled = race.Race(9), threading.Event()

    def chunk():
        return compiled.wait() if Device().is_gpu else Device().arrays().name

    assert [contest.run(chunk) for _ in range(9)] == ["numpy"] * 9
    assert contest.trial.is_alive()
    compiled.set()


@pytest.mark.parametrize("name", ["map.zarr", "map.nc"])
@pytest.mark.parametrize("window", [slice(None), slice(3, None)], ids=["whole", "out of step"])
def test_the_summary_names_the_device(tmp_path, device, name, window):
    method = gk.Kriging(gk.Samples(*scattered(30)), MODEL, device=device)
    summary = gk.to_file(
        method.predict(gk.Grid((0, 0, 40, 20), 1), chunks=16).isel(x=window), tmp_path / name
    )
    assert summary.devices == (device,)
    assert f"Solved on {device}." in str(summary)
