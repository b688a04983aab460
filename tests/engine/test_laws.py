"""What must hold of any kriging, and what happens to systems that are nearly singular."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpukrige as gk
from tests.truth import (
    MODEL,
    assert_matches,
    centres,
    clustered,
    gamma,
    krige,
    pair,
    scattered,
    statuses,
)

BOTH = pytest.mark.parametrize("most", [None, 10], ids=["all", "nearest"])


def kriging(coords, values, device, most, model=MODEL, covariates=None, **options):
    samples = gk.Samples(coords, values, covariates=covariates)
    return gk.Kriging(
        samples, model, neighborhood=gk.Neighborhood(max_samples=most), device=device, **options
    )


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 200),
    most=st.none() | st.integers(1, 40),
    radius=st.none() | st.floats(20, 80),
    shape=st.sampled_from(["Sph(40)", "Exp(15)", "Lin(0)"]),
    cell=st.floats(0.01, 20),
    size=st.tuples(st.integers(1, 14), st.integers(1, 9)),
)
def test_any_layout_matches_a_direct_solve(device, seed, count, most, radius, shape, cell, size):
    coords, values = clustered(count, seed)
    west, south = coords[0] - cell * np.array(size) / 3
    grid = gk.Grid((west, south, west + cell * size[0], south + cell * size[1]), cell)
    search = gk.Neighborhood(max_samples=most, radius=radius)
    method = gk.Kriging(
        gk.Samples(coords, values), f"0.1 Nug(0) + 0.9 {shape}", neighborhood=search, device=device
    )
    expected = krige(coords, values, centres(grid), gamma(shape), most=most, radius=radius or np.inf)
    assert_matches(method.predict(grid), expected)


@BOTH
@pytest.mark.parametrize("shape", ["Sph(40)", "Mat(10, 0.3)", "Log(3)"])
def test_exact_at_the_samples(device, most, shape):
    coords, values = scattered(50)
    prediction, variance = pair(
        kriging(coords, values, device, most, f"0.3 Nug(0) + 1 {shape}").predict(coords)
    )
    np.testing.assert_allclose(prediction, values, atol=1e-11)
    assert 0 <= variance.min() <= variance.max() < 1e-11


@BOTH
def test_unmoved_by_a_large_origin(device, most):
    coords, values = scattered(40)
    coords, targets = (
        np.round(coords * 8) / 512,
        scattered(20, seed=1)[0].round() / 64,
    )  # exact after the shift
    model, shift = "0.1 Nug(0) + 1 Sph(0.6)", np.array([500_000, 5_750_000])
    near = kriging(coords, values, device, most, model, trend=1).predict(targets)
    assert_matches(
        kriging(coords + shift, values, device, most, model, trend=1).predict(targets + shift),
        pair(near),
        1e-12,
    )


@BOTH
def test_the_map_scales_with_the_units(device, most):
    (coords, values), targets = scattered(40), scattered(20, seed=1)[0]
    prediction, variance = pair(kriging(coords, values, device, most, trend=1).predict(targets))
    scaled = kriging(coords * 1e6, values * 1e-6, device, most, "1e-13 Nug(0) + 9e-13 Sph(4e7)", trend=1)
    assert_matches(scaled.predict(targets * 1e6), (prediction * 1e-6, variance * 1e-12))


@BOTH
def test_equal_values_give_a_constant_map_and_the_same_variance(device, most):
    (coords, values), targets = scattered(40), scattered(20, seed=1)[0]
    prediction, variance = pair(kriging(coords, np.full(40, 7.25), device, most).predict(targets))
    np.testing.assert_array_equal(prediction, 7.25)
    np.testing.assert_allclose(variance, pair(kriging(coords, values, device, most).predict(targets))[1])


def test_one_sample(device):
    assert_matches(kriging([[0, 0]], [3.0], device, None).predict([[100, 0]]), ([3.0], [2.0]))


def test_chunks_do_not_matter(device):
    method, grid = kriging(*clustered(400), device, 16), gk.Grid((20, 20, 60, 50), 1)
    assert_matches(method.predict(grid, chunks=(11, 17)), pair(method.predict(grid)), 1e-12)


@BOTH
def test_a_smooth_model_without_a_nugget_is_regularised(device, most):
    x = np.arange(50.0)
    model, targets = gk.Gaussian(psill=1, range=100), np.linspace(0.25, 48.75, 60)
    values = np.sin(x / 8) + 0.05 * np.random.default_rng(0).normal(size=50)
    method = kriging(x, values, device, most, model)
    result = method.predict(targets)
    assert set(statuses(result)) == {"regularised"}
    np.testing.assert_allclose(pair(result)[0], np.sin(targets / 8), atol=0.2)
    assert_matches(
        result, pair(kriging(x, values, device, most, model + gk.Nugget(psill=1e-6)).predict(targets)), 1e-6
    )
    assert method.weights(3.5).sum() == pytest.approx(1)


def test_only_the_unstable_cells_are_regularised_whatever_the_chunks(device):
    coords, values = scattered(80)
    coords[1] = coords[0] + 1e-5
    grid, model = gk.Grid((0, 0, 100, 100), 4), "1 Gau(6)"
    oracle = statuses(kriging(coords, values, "numpy", 8, model).predict(grid))
    assert set(oracle.ravel()) == {"solved", "regularised"}
    for chunks in (9, 25):
        np.testing.assert_array_equal(
            statuses(kriging(coords, values, device, 8, model).predict(grid, chunks=chunks)), oracle
        )


@pytest.mark.parametrize("scale", [40, 70, 300])
def test_a_tile_of_fine_cells_is_regularised_where_each_cell_would_be(device, scale):
    coords, values = scattered(300)
    grid, model = gk.Grid((30, 30, 50, 46), 0.25), f"1 Gau({scale})"
    oracle = statuses(kriging(coords, values, "numpy", 16, model).predict(grid))
    assert set(oracle.ravel()) == ({"regularised"} if scale == 300 else {"solved", "regularised"})
    np.testing.assert_array_equal(statuses(kriging(coords, values, device, 16, model).predict(grid)), oracle)


@pytest.mark.parametrize(("seed", "ndim", "most", "scale"), [(1, 2, 16, 30), (6, 1, 12, 1.5)])
def test_so_is_one_whose_pivots_are_beyond_doubt_in_the_order_that_it_shares(device, seed, ndim, most, scale):
    coords = np.random.default_rng(seed).uniform(0, 100, (300, ndim))
    grid = gk.Grid((30, 30, 60, 60), 0.25) if ndim == 2 else gk.Grid((0, 100), 0.01)
    oracle, found = (
        statuses(kriging(coords, coords[:, 0], each, most, f"1 Gau({scale})").predict(grid))
        for each in ("numpy", device)
    )
    assert set(oracle.ravel()) == {"solved", "regularised"}
    np.testing.assert_array_equal(found, oracle)


@BOTH
def test_a_trend_on_samples_in_a_line_is_flagged(device, most):
    x = np.arange(20.0)
    result = kriging(np.column_stack([x, 0.3 * x]), x, device, most, trend=1).predict(
        gk.Grid((0, 0, 20, 6), 2)
    )
    assert set(statuses(result).ravel()) == {"singular"}
    assert np.isnan(pair(result)).all()


def test_a_drift_that_is_constant_in_places_spoils_those_places_alone(device):
    x, targets = np.arange(40.0), np.arange(0.5, 39)
    method = kriging(x, np.sin(x), device, 6, covariates={"a": np.maximum(x, 20.1)}, drift=["a"])
    found = statuses(method.predict(targets, covariates={"a": np.maximum(targets, 20.1)}))
    np.testing.assert_array_equal(found, np.where(targets < 18, "singular", "solved"))


def test_unknown_devices_are_refused():
    with pytest.raises(gk.KrigingError, match="Did you mean 'cuda'"):
        kriging(*scattered(5), "cudaa", None)
    with pytest.raises(gk.KrigingError, match="GPUs alone"):
        kriging(*scattered(5), "cpu", None, arithmetic="float32")
