"""How the realizations of different layers and variables are tied to each other."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import gpukrige as gk
from tests.truth import MODEL, centres, gamma, scattered

GRID = gk.Grid((0, 0, 100, 100), 5)
COORDS = scattered(300)[0]
ROOT = np.linalg.cholesky(1 - gamma()(COORDS[:, None] - COORDS))


def layers(correlation, count=2, seed=0):
    normals = np.random.default_rng(seed).standard_normal((len(COORDS), count + 1))
    return ROOT @ (correlation**0.5 * normals[:, :1] + (1 - correlation) ** 0.5 * normals[:, 1:])


def noise(samples, count=5):
    kriging = gk.Kriging(samples, MODEL, neighborhood=12)
    errors = kriging.simulate(GRID, realizations=count).simulation - kriging.predict(GRID).prediction
    return errors.values.reshape(samples.layer_count, -1)


@pytest.mark.parametrize(
    "labels", [np.array(["2026-03-01", "2026-03-02"], "M8[D]"), ["zinc", "lead"], [7, 3]]
)
def test_a_layer_has_the_same_realizations_alone_and_in_a_stack(labels):
    values = layers(0.5)
    values[::3, 1] = np.nan
    together = noise(gk.Samples(COORDS, values, times=labels))[1]
    kept = ~np.isnan(values[:, 1])
    alone = noise(gk.Samples(COORDS[kept], values[kept, 1:], times=labels[1:]))[0]
    np.testing.assert_allclose(alone, together, atol=1e-7)


def test_a_day_of_lon_lat_stations_does_not_depend_on_the_others_centre():
    coords, values = COORDS / 10, layers(0.5)
    values[coords[:, 0] < 2, 1] = np.nan
    kept, places = coords[:, 0] >= 2, centres(GRID)[::9] / 10
    stacks = [
        gk.Samples(coords, values, times=[1, 2], crs=4326),
        gk.Samples(coords[kept], values[kept, 1:], times=[2], crs=4326),
    ]
    together, alone = (
        gk.Kriging(each, "0.1 Nug(0) + 1 Exp(200000)", neighborhood=12).simulate(places).simulation[-1]
        for each in stacks
    )
    np.testing.assert_allclose(alone, together, atol=1e-6)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_layers_are_correlated_as_the_data_are(correlation):
    found = np.corrcoef(noise(gk.Samples(COORDS, layers(correlation))))[0, 1]
    assert found == pytest.approx(correlation, abs=4 * (1 - correlation**2) / np.sqrt(len(COORDS)))


def test_two_metals_that_are_simulated_one_by_one_are_too():
    zinc, lead = (noise(gk.Samples(COORDS, column))[0] for column in layers(0.6).T * [[1], [-1]])
    assert np.corrcoef(zinc, lead)[0, 1] == pytest.approx(-0.6, abs=4 * 0.64 / np.sqrt(len(COORDS)))


def test_where_the_data_say_nothing_the_label_decides():
    dry = gk.Samples(COORDS[:20], np.zeros((20, 2)), times=pd.date_range("2026-01-01", periods=2))
    assert abs(np.corrcoef(noise(dry, 10))[0, 1]) < 0.15


def test_the_intervals_of_monthly_means_hold():
    values = layers(0.5, 30)
    stack = gk.Samples(COORDS[:100], values[:100], times=pd.date_range("2005-04-01", periods=30))
    means = gk.Kriging(stack, MODEL).simulate(COORDS[100:], realizations=19).simulation.mean("time").values
    truth = values[100:].mean(axis=1)
    assert 0.8 < np.mean((means.min(axis=0) < truth) & (truth < means.max(axis=0))) < 0.97


NUGGET, SILLS = np.array([[0.1, 0.1], [0.1, 0.4]]), np.array([[1, -1.2], [-1.2, 3]])
PAIRS = {
    (a, b): gk.Nugget(psill=NUGGET[i, j]) + gk.Exponential(psill=1, scale=15) * SILLS[i, j]
    for i, a in enumerate("ab")
    for j, b in enumerate("ab")
    if i <= j
}


def test_variables_drawn_together_have_the_distribution_of_a_direct_solve(device):
    places, kind = np.vstack([COORDS[:14], [[50, 50]] * 2]), np.r_[[0] * 6, [1] * 8, 0, 1]
    values, distances = np.random.default_rng(1).normal(size=14), cdist(places, places)
    whole = SILLS[np.ix_(kind, kind)] * np.exp(-distances / 15) + NUGGET[np.ix_(kind, kind)] * (
        distances == 0
    )
    drift = np.eye(2)[kind]
    system = np.block([[whole[:14, :14], drift[:14]], [drift[:14].T, np.zeros((2, 2))]])
    sides = np.vstack([whole[:14, 14:], drift[14:].T])
    weights = np.linalg.solve(system, sides)
    mean, covariance = weights[:14].T @ values, whole[14:, 14:] - weights.T @ sides

    variables = {"a": gk.Samples(places[:6], values[:6]), "b": gk.Samples(places[6:14], values[6:])}
    count = 500
    drawn = (
        gk.Cokriging(variables, PAIRS, device=device)
        .simulate(places[[0, 6, 14]], realizations=count)
        .simulation
    )
    assert drawn.dims == ("variable", "realization", "point")
    assert drawn["variable"].values.tolist() == ["a", "b"]
    drawn, sizes = drawn.values, np.sqrt(np.diag(covariance))
    np.testing.assert_allclose([drawn[0, :, 0] - values[0], drawn[1, :, 1] - values[6]], 0, atol=1e-8)
    np.testing.assert_allclose((drawn[..., 2].mean(axis=1) - mean) / sizes, 0, atol=4 / np.sqrt(count))
    misses = (np.cov(drawn[..., 2]) - covariance) / np.outer(sizes, sizes)
    np.testing.assert_allclose(misses, 0, atol=4 * np.sqrt(2 / count))


def test_a_stack_of_variables_with_transforms_and_drift_is_stored_and_honours_its_samples(tmp_path):
    values, cells = np.exp(layers(0.5, 3)), centres(GRID)
    first = gk.Samples(cells[::20], values[:20, :2], times=[1, 2], covariates={"height": cells[::20, 1] ** 2})
    second = gk.Samples(cells[5::13], values[:31, 2])
    kriging = gk.Cokriging({"a": first, "b": second}, PAIRS, transform="log", drift="height")
    drawn = kriging.simulate(
        GRID, realizations=2, covariates={"height": cells[:, 1].reshape(20, 20) ** 2}, chunks=7
    )
    gk.to_zarr(drawn, tmp_path / "drawn.zarr")
    found = xr.open_zarr(tmp_path / "drawn.zarr", consolidated=False).simulation
    assert found.dims == ("time", "variable", "realization", "y", "x")
    flat = found.values.reshape(2, 2, 2, -1)
    np.testing.assert_allclose(flat[:, 0, 1, ::20], first.values.T, rtol=1e-7)
    np.testing.assert_allclose(flat[:, 1, 1, 5::13], [second.values] * 2, rtol=1e-7)
