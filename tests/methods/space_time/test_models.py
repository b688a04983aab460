"""Space-time models: their forms, their empirical variogram and their fit."""

from pathlib import Path

import numpy as np
import pytest

import gpukrige as gk
from tests.methods.space_time.networks import FAMILIES, covariances, cube, family, listed, network


@pytest.mark.parametrize("name", FAMILIES)
def test_semivariance_text_and_file(name, tmp_path):
    model, covariance = family(name)
    h, u = np.meshgrid([0, 10.0, 90], [0, 2.0, -7])
    np.testing.assert_allclose(model(h, u), covariance(0 * h, 0 * u) - covariance(h, u), atol=1e-14)
    assert model.sill == pytest.approx(covariance(h, u)[0, 0])
    model.save(tmp_path / "model.json")
    assert gk.SpaceTime.load(tmp_path / "model.json") == gk.SpaceTime.parse(str(model)) == model


def test_a_file_of_version_1_opens():
    path = Path(__file__).parents[2] / "stored" / "space_time_version1.json"
    assert gk.SpaceTime.load(path) == family("separable")[0]


def test_the_parts_of_a_separable_model_are_correlations():
    assert gk.SpaceTime.separable("4 Exp(9)", "2 Sph(3)", 5) == gk.SpaceTime.separable(
        "1 Exp(9)", "1 Sph(3)", 5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("speed: 3", "needs a part"),
        ("joint: 1 Exp(5)", "Give both"),
        ("space: 1 Exp(5); product: 2", "needs a space and a time"),
        ("space: 1 Lin(0); time: 1 Exp(5); sill: 2", "both have a sill"),
        ("space: 1 Exp(5); time: 1 Exp(5); product: -1", "0 or more"),
        ("space: 1 Exp(5); sill: 2", "a space, a time and a sill"),
        ("time: 1 Exp(5, 30, 0.5)", "more axes"),
        ("spase: 1 Exp(5)", "'space'"),
        ("space: 1 Exp(5); space: 1 Exp(6)", "Cannot read"),
        ("joint: 1 Exp(5); speed: fast", "must be a number"),
    ],
)
def test_bad_models(text, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.SpaceTime.parse(text)


def test_the_empirical_variogram_is_the_mean_over_its_pairs():
    coords, values = network()
    found = gk.space_time_variogram(gk.Samples(coords, values), time_lags=2, bins=[0, 30, 70])
    places, days, known = listed(coords, values)
    first, second = np.triu_indices(len(days), 1)
    h, u = np.linalg.norm(places[first] - places[second], axis=1), days[second] - days[first]
    halves = (known[first] - known[second]) ** 2 / 2
    for lag in (0, 1, 2):
        for column, inside in enumerate([h == 0, (h > 0) & (h <= 30), (h > 30) & (h <= 70)]):
            pairs = inside & (u == lag)
            cell = found.sel(time_lag=lag).isel(lag=column)
            assert cell.pairs == pairs.sum()
            assert not pairs.any() or cell.semivariance == pytest.approx(halves[pairs].mean())
    assert len(gk.plot.variogram(found, family("metric")[0]).lines) == 3


def test_a_drawn_model_is_averaged_over_the_directions_as_its_pairs_are():
    found = gk.space_time_variogram(gk.Samples(*network()), time_lags=1, bins=[0, 30, 70])
    line = gk.plot.variogram(found, "space: 1 Exp(90, 20, 0.3); time: 1 Exp(2)").lines[0]
    angles = np.linspace(0, np.pi, 1000, endpoint=False)
    lags = line.get_xdata()[:, None] * np.hypot(np.cos(angles), np.sin(angles) / 0.3)
    np.testing.assert_allclose(line.get_ydata(), np.mean(1 - np.exp(-lags / 90), axis=1), atol=1e-4)


def drawn(name, places, days, seed=0):
    matrix = covariances(family(name)[1], places, days, places, days)
    return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(days))


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_fit_finds_the_short_lags_of_its_own_family(name):
    coords = network(30)[0]
    stack = gk.Samples(coords, drawn(name, *cube(coords, range(50))).reshape(50, 30).T)
    h, u = [0, 15, 15], [1, 0, 1]
    np.testing.assert_allclose(gk.fit_space_time(stack, name)(h, u), family(name)[0](h, u), rtol=0.25)


@pytest.mark.slow
def test_the_automatic_model_fills_gaps_nearly_as_well_as_the_true_one():
    coords = network(30)[0]
    values = drawn("product-sum", *cube(coords, range(50))).reshape(50, 30).T
    hidden = np.random.default_rng(1).random(values.shape) < 0.1
    stack = gk.Samples(coords, np.where(hidden, np.nan, values))

    def rmse(method):
        return np.sqrt(np.mean((method.predict(coords).prediction.values.T - values)[hidden] ** 2))

    automatic = gk.SpaceTimeKriging(stack)
    assert rmse(automatic) < 1.05 * rmse(gk.SpaceTimeKriging(stack, family("product-sum")[0]))
    assert rmse(automatic) < 0.8 * rmse(gk.Kriging(stack, "0.32 Nug(0) + 1.28 Exp(40)"))
    assert all(name in automatic.explain() for name in FAMILIES)


@pytest.mark.slow
def test_a_track_is_fitted():
    days = np.linspace(0, 30, 900)
    places = np.column_stack([50 + 50 * np.sin(7 * days), 50 + 50 * np.cos(4.3 * days)])
    track = gk.Samples(places, drawn("metric", places, days), times=days)
    automatic, true = (gk.SpaceTimeKriging(track, model) for model in (None, family("metric")[0]))
    assert automatic.cross_validate(span=0.5).rmse < 1.05 * true.cross_validate(span=0.5).rmse
