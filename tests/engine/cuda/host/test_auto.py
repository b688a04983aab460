"""Whole jobs on the pretended machine: the device `auto`, the summary, and `gpukrige info --benchmark`."""

import gc
import logging

import dask
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import gpukrige as gk
from gpukrige.cli.commands import benchmark
from gpukrige.cli.main import app
from gpukrige.engine import auto_device
from gpukrige.engine.cuda.runtime import pinned
from tests.truth import MODEL, scattered

GRID = gk.Grid((0, 0, 48, 32), 1)


def surface(device, near=None, **options):
    method = gk.Kriging(
        gk.Samples(*scattered(200)), MODEL, neighborhood=near or gk.Neighborhood(12), device=device
    )
    return method.predict(GRID, chunks=16, **options)


@pytest.fixture
def write(machine, monkeypatch, tmp_path):
    """Write a job of six chunks under `auto`, check its values, and return its devices."""
    monkeypatch.setattr(auto_device, "WORK_FOR_A_CORE", GRID.size / 3)
    monkeypatch.setattr(auto_device, "usable_cores", lambda: 2)

    def devices(**options):
        with dask.config.set(scheduler="synchronous"):
            summary = gk.to_zarr(surface("auto"), tmp_path / "map.zarr", **options)
        xr.testing.assert_allclose(
            xr.open_zarr(summary.path).prediction, surface("numpy").prediction, atol=1e-9
        )
        assert f"Solved on {' and '.join(summary.devices)}." in str(summary)
        return summary.devices

    return devices


@pytest.mark.parametrize(("cores", "devices"), [(2, ("cuda",)), (3, ("cpu",))])
def test_a_whole_map_goes_to_a_card_with_a_tenth_of_a_teraflop_for_each_core(
    write, monkeypatch, caplog, cores, devices
):
    monkeypatch.setattr(auto_device, "usable_cores", lambda: cores)
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        assert write() == devices
    assert ("The GPUs have 0.26 TFLOP/s" in caplog.text) == (devices == ("cpu",))


def test_a_smaller_job_makes_no_cuda_call(write, machine, monkeypatch):
    monkeypatch.setattr(auto_device, "WORK_FOR_A_CORE", GRID.size / 2 + 1)
    before = machine.calls
    assert write() == ("cpu",)
    assert machine.calls == before


@pytest.mark.parametrize(
    ("cells", "cost", "layers", "gridded", "repays"),
    [
        (12_000**2, 1, 1, True, True),
        (11_000**2, 1, 1, True, False),
        (6_000**2, 65, 1, True, True),
        (4_096**2, 65, 1, True, False),
        (1_500**2, 65, 1, False, True),
        (1_024**2, 1, 365, True, False),
    ],
)
def test_what_repays_a_card_beside_sixteen_cores(cells, cost, layers, gridded, repays):
    work = auto_device.work_of(cells, cost, layers, gridded=gridded)
    assert (work >= 16 * auto_device.WORK_FOR_A_CORE) == repays


def test_a_gpu_that_fails_its_check_is_a_warning(write, machine):
    machine.edit = lambda source: source.replace("variance += own_variance", "variance -= own_variance")
    with pytest.warns(gk.KrigingWarning, match="runs on the CPU.*variance differs"):
        assert write() == ("cpu",)


def test_a_gpu_that_fails_later_loses_no_chunk(write, machine):
    def fail(*launch):
        raise RuntimeError("the card has fallen off the bus")

    def break_after_a_chunk(done, total):
        if done:
            machine.on_launch = fail

    with pytest.warns(gk.KrigingWarning, match="fallen off") as caught:
        assert write(progress=break_after_a_chunk) == ("cpu", "cuda")
    assert len(caught) == 1


def test_no_gpu_at_all_is_only_a_notice(write, machine, caplog):
    machine.gpus = 0
    with caplog.at_level(logging.INFO, logger="gpukrige"):
        assert write() == ("cpu",)
    assert "no usable GPU" in caplog.text


@pytest.mark.parametrize("near", [gk.Neighborhood(12), gk.Neighborhood(24, seamless=True)], ids=str)
@pytest.mark.parametrize("ration", [2**28, 4 * pinned.GRAIN, 0])
def test_results_in_lent_memory_are_not_overwritten(machine, monkeypatch, tmp_path, near, ration):
    gc.collect()
    monkeypatch.setattr(pinned, "MOST_BYTES", ration)
    monkeypatch.setattr(pinned.lender, "_spare", [])
    summary = gk.to_zarr(surface("cuda", near, dtype="float32"), tmp_path / "map.zarr", shards=(32, 48))
    stored, kept = xr.open_zarr(summary.path), surface("cuda", near, dtype="float32")
    for name in kept:
        np.testing.assert_array_equal(stored[name], kept[name])
    assert bool(pinned.lender._spare) == bool(ration)


@pytest.fixture
def report(machine, monkeypatch):
    small = {
        name: job._replace(samples=200, side=24, layers=min(job.layers, 3))
        for name, job in benchmark.JOBS.items()
    }
    monkeypatch.setattr(benchmark, "JOBS", small)
    monkeypatch.setattr(benchmark, "SECONDS", 0)
    return lambda: CliRunner().invoke(app, ["info", "--benchmark", "--quiet"])


def test_the_report_has_every_check_and_every_job(report):
    done = report()
    assert done.exit_code == 0, done.output
    assert done.stdout.count("| agrees with the CPU |") == len(benchmark.EVERY_CHECK)
    rows = [line.strip("| ").split(" | ") for line in done.stdout.splitlines()[-len(benchmark.JOBS) :]]
    assert [row[0] for row in rows] == list(benchmark.JOBS)
    assert all(float(row[3]) > 0 and float(row[4]) < 1e-9 for row in rows)


def test_the_report_goes_on_after_a_fault_and_ends_with_an_error(report, machine):
    machine.edit = lambda source: source.replace("own.solve() - of_core", "own.solve() - of_core * 0.999")
    done = report()
    assert "Please report" in str(done.exception)
    assert "variance differs" in done.stdout
    assert "| stack |" in done.stdout
