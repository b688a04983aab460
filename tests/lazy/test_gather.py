"""`.compute()` fills one array as chunks finish, and nothing else about Dask changes."""

import pickle
import tracemalloc

import dask
import numpy as np
import pytest

import gpukrige as gk
from gpukrige.lazy import dataset, gather
from tests.truth import MODEL, centres, scattered

GRID = gk.Grid((0, 0, 100, 70), 2)


@pytest.fixture(scope="module")
def method():
    return gk.Kriging(gk.Samples(*scattered(30)), MODEL, neighborhood=gk.Neighborhood(4))


@pytest.fixture(scope="module")
def expected(method):
    return method.predict(centres(GRID), chunks=-1).prediction.values.reshape(GRID.shape)


WAYS = {
    "dataset": lambda lazy: lazy.compute().prediction.values,
    "values": lambda lazy: lazy.prediction.values,
    "persisted": lambda lazy: lazy.persist().prediction.values,
    "pickled": lambda lazy: pickle.loads(pickle.dumps(lazy)).prediction.values,
    "twice at once": lambda lazy: dask.compute(lazy.prediction.data, lazy.prediction.data)[0],
    "delayed": lambda lazy: dask.delayed(np.asarray)(lazy.prediction.data).compute(),
    "optimised": lambda lazy: dask.optimize(lazy.prediction.data)[0].compute(),
}


@pytest.mark.parametrize("way", WAYS)
def test_each_result_is_right_and_its_own(method, expected, way):
    lazy = method.predict(GRID, chunks=16)
    first = WAYS[way](lazy)
    np.testing.assert_allclose(first, expected, atol=1e-10)
    first[...] = 7
    np.testing.assert_allclose(lazy.prediction.mean(), expected.mean())
    np.testing.assert_allclose(WAYS[way](lazy), expected, atol=1e-10)
    assert (first == 7).all()


def test_a_derived_variable_shares_the_solves(method, monkeypatch):
    solves, arrays_of = [], dataset._arrays_of
    monkeypatch.setattr(dataset, "_arrays_of", lambda *given: solves.append(1) or arrays_of(*given))
    lazy = method.predict(GRID, chunks=(35, 25))
    lazy.assign(error=lazy.variance**0.5).compute()
    assert len(solves) == 2


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_result_is_in_memory_once_and_a_reduction_never_holds_it(method):
    lazy = method.predict(gk.Grid((0, 0, 100, 100), 100 / 1536), chunks=256)
    lazy.isel(x=0, y=0).compute()
    with dask.config.set(scheduler="synchronous"):
        assert peak_of(lazy.compute) < 1.3 * lazy.nbytes
        assert peak_of(lazy.prediction.max().compute) < 0.3 * lazy.nbytes


def test_a_computation_that_never_ends_costs_later_ones_no_memory(method, tmp_path):
    lazy = method.predict(gk.Grid((0, 0, 100, 100), 100 / 1536), chunks=128)
    begun = dask.delayed(np.asarray)(lazy.prediction.data)
    with dask.config.set(scheduler="synchronous"):
        gk.to_zarr(lazy.isel(x=slice(9), y=slice(9)), tmp_path / "first.zarr")
        assert peak_of(lambda: gk.to_zarr(lazy, tmp_path / "map.zarr")) < 0.3 * lazy.nbytes
    assert begun.compute().shape == (1536, 1536)


def test_a_result_that_is_large_for_the_machine_is_left_to_dask(method, expected, monkeypatch):
    monkeypatch.setattr(gather, "usable_memory", lambda: expected.nbytes)
    monkeypatch.setattr(gather._Whole, "place", None)
    np.testing.assert_allclose(method.predict(GRID, chunks=16).prediction.values, expected, atol=1e-10)
