"""Points in random order are solved in compact groups when all are wanted, with the same results."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.lazy import dataset
from tests.truth import MODEL, scattered

POINTS = scattered(1600, seed=3)[0]


@pytest.fixture
def spans(monkeypatch):
    """The area of the box around the points of each solve."""
    monkeypatch.setattr(dataset, "FEWEST_POINTS", 1000)
    areas, arrays_of = [], dataset._arrays_of

    def recorded(job, sites, layers, *more):
        areas.append(np.prod([np.nanmax(axis) - np.nanmin(axis) for axis in sites.axes]))
        return arrays_of(job, sites, layers, *more)

    monkeypatch.setattr(dataset, "_arrays_of", recorded)
    return areas


def method(layers=()):
    coords, _ = scattered(200)
    values = np.random.default_rng(0).normal(size=(200, *layers))
    samples = gk.Samples(coords, values, covariates={"height": coords[:, 0] ** 2})
    return gk.Kriging(samples, MODEL, drift="height", neighborhood=gk.Neighborhood(8))


def table(points):
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "height": points[:, 0] ** 2})


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
@pytest.mark.parametrize("layers", [(), (3,)])
def test_each_point_keeps_its_row_its_drift_and_its_mask(spans, layers, scheduler):
    targets = table(POINTS)
    targets.loc[5, "x"] = np.nan
    options = {"mask": np.arange(1600) % 7 > 0}
    result = method(layers).predict(targets, chunks=100, **options).compute(scheduler=scheduler)
    assert np.median(spans) < 100**2 / 5
    expected = method(layers).predict(targets, chunks=-1, **options).compute()
    xr.testing.assert_allclose(result, expected, atol=1e-10)


def test_a_reduction_in_the_same_computation_sees_finished_chunks(spans):
    lazy = method().predict(table(POINTS), chunks=100).prediction
    whole, total = dask.compute(lazy, lazy.sum())
    assert total == pytest.approx(whole.values.sum())


def test_a_slice_stays_lazy_and_sorted_points_stay_as_they_are(spans):
    method().predict(table(POINTS), chunks=100).isel(point=slice(100)).compute()
    assert len(spans) == 1
    strips = POINTS[np.argsort(POINTS[:, 0])]
    method().predict(table(strips), chunks=100).compute()
    assert sorted(spans[1:]) == sorted(np.ptp(strips.reshape(16, 100, 2), axis=1).prod(axis=1))


def test_a_failure_is_raised_and_the_next_computation_is_whole(spans, monkeypatch):
    lazy, arrays_of = method().predict(table(POINTS), chunks=100), dataset._arrays_of
    with monkeypatch.context() as patch:
        patch.setattr(dataset, "_arrays_of", lambda *given: 1 / 0 if len(spans) > 3 else arrays_of(*given))
        with pytest.raises(ZeroDivisionError) as kept_alive:
            lazy.compute()
    xr.testing.assert_allclose(lazy.compute(), method().predict(table(POINTS), chunks=-1).compute())
    assert kept_alive.traceback
