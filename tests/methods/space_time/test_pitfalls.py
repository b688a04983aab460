"""Inputs on which kriging often goes wrong, in space and time."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from tests.methods.space_time.networks import family, network
from tests.truth import statuses

MODEL = family("product-sum")[0]
EACH = pytest.mark.parametrize("most", [None, 10])


def method(samples, device, most, model=MODEL, **options):
    return gk.SpaceTimeKriging(samples, model, neighborhood=gk.Neighborhood(most), device=device, **options)


def test_records_are_merged_only_at_one_place_and_time():
    with pytest.warns(gk.KrigingWarning, match="2 samples are coincident"):
        samples = gk.Samples([0, 1e-12, 0, 1], [1, 3, 7, 5], times=[0, 0, 1, 0])
    assert samples.values.tolist() == [2, 7, 5]
    assert samples.sample_times.tolist() == [0, 1, 0]


def test_a_record_without_a_time_is_dropped():
    with pytest.warns(gk.KrigingWarning, match="Dropped 1 of 3"):
        samples = gk.Samples(
            [0, 1, 2], [1, 2, 3], times=np.array(["2005-01-01", "NaT", "2005-01-02"], "M8[D]")
        )
    assert samples.rows.tolist() == [0, 2]


@EACH
def test_records_are_honoured_also_far_from_the_origins(device, most):
    coords, values = network()
    near = method(gk.Samples(coords, values), device, most).predict(coords).compute()
    known = ~np.isnan(values.T)
    np.testing.assert_allclose(near.prediction.values[known], values.T[known], atol=1e-9)
    assert ((near.variance.values[known] >= 0) & (near.variance.values[known] < 1e-9)).all()
    moved = coords + np.array([500_000, 5_750_000])
    far = method(gk.Samples(moved, values, times=1e9 + np.arange(9)), device, most).predict(moved)
    np.testing.assert_allclose(far.prediction, near.prediction, atol=1e-7)


@EACH
def test_a_smooth_model_without_a_nugget_is_regularised(device, most):
    x, t = np.meshgrid(np.arange(12.0), np.arange(8.0), indexing="ij")
    model = gk.SpaceTime.separable("1 Gau(500)", "1 Gau(500)", 1)
    result = method(gk.Samples(x[:, 0], x + t), device, most, model).predict([5.5], [3.5])
    assert statuses(result) == "regularised"
    assert result.prediction.values.item() == pytest.approx(9, abs=0.3)


@EACH
def test_a_trend_on_stations_in_a_line_is_flagged(device, most):
    x = np.arange(6.0)
    samples = gk.Samples(np.column_stack([x, 0.3 * x]), network(6)[1])
    assert statuses(method(samples, device, most, trend=1).predict([[2, 3]], [1])) == "singular"


@EACH
def test_the_date_line_is_no_edge(device, most):
    samples = gk.Samples([[179.5, 0], [-179.5, 0]], [np.zeros(8), np.full(8, 10.0)], crs=4326)
    result = method(samples, device, most, family("separable", 5000)[0]).predict([[180, 0], [-180, 0]], [3])
    np.testing.assert_allclose(result.prediction, 5)


def test_a_lattice_gives_the_same_cube_in_any_chunks(device):
    coords = np.indices((5, 5)).reshape(2, -1).T * 8
    samples, grid = gk.Samples(coords, network(25)[1]), gk.Grid((7, 7, 21, 19), 2)
    expected = method(samples, "numpy", 8).predict(grid).compute()
    for chunks in (3, {"time": 2}):
        xr.testing.assert_allclose(
            method(samples, device, 8).predict(grid, chunks=chunks).compute(), expected
        )


def test_a_fit_scales_with_the_units_and_equal_values_have_none():
    coords, noise = network(12, 20)
    values = np.sin(coords[:, :1] / 30 + np.arange(20) / 3) + 0.2 * noise
    plain = gk.fit_space_time(gk.Samples(coords, values), "metric")
    scaled = gk.fit_space_time(gk.Samples(1e6 * coords, 1e-6 * values, times=24 * np.arange(20)), "metric")
    np.testing.assert_allclose(1e12 * scaled([2e7, 0], [0, 48]), plain([20, 0], [0, 2]), rtol=0.01)
    with pytest.raises(gk.KrigingError, match="do not vary"):
        gk.SpaceTimeKriging(gk.Samples(coords, np.ones((12, 20))))
