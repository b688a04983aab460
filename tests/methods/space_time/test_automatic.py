"""What space-time kriging chooses when it is told nothing."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpukrige as gk

COORDS = np.random.default_rng(0).uniform(0, 100, (36, 2))


def weather(days, memory=0.6, ratio=1.0, places=COORDS):
    root = np.linalg.cholesky(np.exp(-cdist(*[places / [1, ratio]] * 2) / 40) + 0.02 * np.eye(len(places)))
    values = root @ np.random.default_rng(1).standard_normal((len(places), days))
    for day in range(1, days):
        values[:, day] = memory * values[:, day - 1] + np.sqrt(1 - memory**2) * values[:, day]
    return values


@pytest.fixture(scope="module")
def storms():
    sizes = np.where(np.arange(30) % 10 < 3, 4.0, 1.0)
    return gk.SpaceTimeKriging(
        gk.Samples(COORDS, sizes * weather(30), bounds=(None, None)), "separable"
    ), sizes > 1


def test_calm_and_stormy_days_each_get_their_own_sill(storms):
    kriging, stormy = storms
    held = kriging.cross_validate(by="stations")
    squares = ((held.prediction - held.observed) ** 2 / held.variance).values
    assert 0.6 < squares[stormy].mean() < 1.6
    assert 0.6 < squares[~stormy].mean() < 1.6
    calm, between, storm, later = kriging.predict([[50, 50]], [9, 9.5, 10, 200]).variance.values[:, 0]
    assert storm > 4 * calm
    assert min(between, later) > calm


def test_realizations_follow_those_sills(storms):
    kriging, _ = storms
    drawn = kriging.simulate([[50, 50]], [9, 10], realizations=128).simulation.values[..., 0]
    np.testing.assert_allclose(
        drawn.var(axis=1), kriging.predict([[50, 50]], [9, 10]).variance[:, 0], rtol=4 * np.sqrt(2 / 128)
    )


def test_the_map_of_many_records_has_no_steps(storms):
    kriging, _ = storms
    result = kriging.predict(np.column_stack([np.linspace(5, 95, 2001), np.full(2001, 50.3)]), [15]).compute()
    steps, errors = np.diff(result.prediction.values[0]), np.sqrt(result.variance.values[0, 2:-1])
    assert (np.abs(steps[1:-1] - (steps[2:] + steps[:-2]) / 2) / errors).max() < 0.02


def test_stored_choices_give_the_same_cube(storms):
    first = storms[0].predict([[20, 30]], [4.5, 11])
    again = gk.SpaceTimeKriging(storms[0].samples, choices=first.attrs).predict([[20, 30]], [4.5, 11])
    np.testing.assert_array_equal(again.variance, first.variance)


def test_rain_is_never_negative_unless_that_is_asked_for():
    rain, grid = gk.Samples(COORDS[:15], np.maximum(weather(12)[:15], 0) ** 2), gk.Grid((0, 0, 100, 100), 5)
    kriging = gk.SpaceTimeKriging(rain)
    assert gk.quantile(kriging.predict(grid), 0.01).min() == 0
    assert kriging.simulate(grid, [3]).simulation.min() == 0
    assert gk.SpaceTimeKriging(rain, "metric").predict(grid).prediction.min() < 0
    assert "transform" not in gk.SpaceTimeKriging(rain[:8], transform=None).predict(grid).attrs


def test_a_direction_in_space_is_found():
    model = gk.fit_space_time(gk.Samples(COORDS, weather(20, ratio=0.2)), "separable")
    assert model(15, 0, azimuth=0) > 2 * model(15, 0, azimuth=90)


def test_a_local_model_tells_rough_ground_from_calm():
    places = np.random.default_rng(2).uniform(0, 100, (90, 2))
    values = weather(6, places=places) * np.where(places[:, :1] < 50, 1, 4)
    model = "space: 0.02 Nug(0) + 0.98 Exp(40); time: 1 Exp(2); sill: 8"
    plain, local = (
        gk.SpaceTimeKriging(gk.Samples(places, values), model, local=each) for each in (False, True)
    )
    west, east = (
        local.predict([[15, 50], [85, 50]], [2]).variance / plain.predict([[15, 50], [85, 50]], [2]).variance
    )[0]
    assert west < 0.5 < 1 < east
