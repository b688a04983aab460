"""Two worker processes. The last test kills one of them."""

import logging
import os
from collections import Counter

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import gpukrige as gk
from gpukrige.cli.output.destination import Destination
from gpukrige.lazy import runner
from tests.io.jobs import GRID, assert_holds, contents, die_once, events, fail, surface


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
        memory_limit=None,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster, undisturbed):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def test_the_job_reaches_each_worker_once_and_no_chunk_moves(client, store, log, monkeypatch):
    monkeypatch.setattr(runner, "BATCH", 1)  # so that batches hold four chunks for each thread
    client.amm.stop()  # Between batches so small, the scheduler may take the job for unneeded.
    graphs, get = [], client.get
    monkeypatch.setattr(
        client, "get", lambda graph, *a, **k: graphs.append(len(graph)) or get(graph, *a, **k)
    )
    gk.to_zarr(surface(log, chunks=4, scale=3), store)
    assert graphs == [1] + [1 + 8] * 13
    workers = {str(pid) for pid in client.run(os.getpid).values()}
    assert len(events(log, "solve")) == 104
    assert {pid for pid, _ in events(log, "solve")} <= workers
    assert Counter(pid for pid, _ in events(log, "prepare") + events(log, "arrive")) <= Counter(workers)
    assert_holds(store, surface(scale=3))


def test_derived_and_persisted_datasets(client, store, log):
    gk.to_zarr(surface(log, scale=4).isel(x=slice(5, None)), store)
    assert len(events(log, "solve")) == 8
    assert_holds(store, surface(scale=4).isel(x=slice(5, None)))
    persisted = surface(scale=5).persist()
    gk.to_zarr(persisted.assign(error=persisted.variance * 2), store, overwrite=True)
    assert_holds(store, surface(scale=5).assign(error=lambda result: result.variance * 2))


def test_a_lazy_result_computes_on_the_cluster(client):
    xr.testing.assert_equal(surface().compute(), surface().compute(scheduler="synchronous"))


def test_a_file_is_fed_by_the_cluster(client, tmp_path, log):
    gk.to_file(surface(log, scale=6), tmp_path / "map.nc")
    assert len(events(log, "solve")) == 8
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "map.nc"), surface(scale=6))


def test_an_error_on_a_worker_spares_the_old_store(client, store, log, undisturbed):
    gk.to_zarr(surface(), store)
    with pytest.raises(gk.KrigingError, match="unusable"):
        gk.to_zarr(surface(log, scale=7, fault=("solve", 0, fail)), store, overwrite=True)
    assert contents(store) == undisturbed


def test_a_store_that_workers_cannot_see_is_refused(client):
    with pytest.raises(gk.KrigingError, match="worker cannot see"):
        gk.to_zarr(surface(), "memory://only-here.zarr")


def test_the_command_joins_a_scheduler(cluster, store, log, caplog):
    with caplog.at_level(logging.INFO, "gpukrige"):
        Destination(store, scheduler=cluster.scheduler_address).write(surface(log, scale=8))
    assert "Cluster: 2 workers and 2 threads." in caplog.messages
    assert str(os.getpid()) not in {pid for pid, _ in events(log, "solve")}
    assert_holds(store, surface(scale=8))


def test_a_worker_killed_in_mid_job(client, store, log):
    summary = gk.to_zarr(surface(log, scale=9, fault=("solve", 3, die_once)), store)
    assert log.with_suffix(".died").exists()
    assert summary.chunks_written == 8
    with dask.config.set(scheduler="threads"):
        gk.to_zarr(surface(scale=9), store.with_name("alone.zarr"))
    assert contents(store) == contents(store.with_name("alone.zarr"))


@pytest.mark.parametrize("setting", [lambda client: client, lambda client: client.get])
def test_a_client_that_is_set_through_the_configuration_does_the_work(client, store, log, setting):
    with dask.config.set(scheduler=setting(client)):
        gk.to_zarr(surface(log, scale=7), store)
    assert {pid for pid, _ in events(log, "solve")} <= {str(pid) for pid in client.run(os.getpid).values()}


def test_workers_check_the_finished_chunks_and_their_rasters(client, store):
    def masked(threshold):
        kriging = gk.Kriging(gk.Samples([[180_100, 330_100], [180_400, 330_500]], [1, 2]), "1 Exp(90)")
        heights = surface().prediction.chunk(30)  # a Dask graph is known by window
        return kriging.predict(GRID, mask=heights > threshold, chunks=16).isel(x=slice(5, None))

    gk.to_zarr(masked(9000), store)
    (store / "status/c/0/0").unlink()
    with pytest.raises(gk.KrigingError, match="other values"):
        gk.to_zarr(masked(12_000), store, resume=True)
    with pytest.warns(gk.KrigingWarning, match="damaged"):
        assert gk.to_zarr(masked(9000), store, resume=True).chunks_written == 1
