"""A real kriging job on worker processes, to which the samples, the model and the solver must travel."""

import logging

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import gpukrige as gk
from tests import truth

GRID = gk.Grid((0, 0, 100, 80), 2.5)


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        memory_limit=None,
    )
    with cluster, Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.mark.parametrize("most", [16, None], ids=["nearest", "all"])
def test_a_job_is_computed_and_stored_by_worker_processes(client, device, most, tmp_path):
    coords, values = truth.scattered(60)
    search = gk.Neighborhood(max_samples=most)
    kriging = gk.Kriging(gk.Samples(coords, values), truth.MODEL, trend=1, neighborhood=search, device=device)
    result = kriging.predict(GRID, chunks=(16, 10))
    expected = truth.krige(coords, values, truth.centres(GRID), most=most, trend=1)

    with get_task_stream(client) as computing:
        computed = result.compute()
    truth.assert_matches(computed, expected)

    with get_task_stream(client) as writing:
        summary = gk.to_zarr(result, tmp_path / "result.zarr")
    stored = xr.open_zarr(tmp_path / "result.zarr", chunks=None, consolidated=False)
    truth.assert_matches(stored, expected)
    assert np.all(truth.statuses(stored) == "solved")
    assert summary.complete
    assert summary.chunks_written == 8

    # The workers ran at least a task for each chunk, so this process did not do the job itself.
    assert len(computing.data) >= 8
    assert len(writing.data) >= 8
