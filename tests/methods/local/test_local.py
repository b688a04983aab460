import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.predictors.local.hold_out import spacing_of
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
COORDS = scattered(900)
WEST = COORDS[:, 0] < 50
RESTLESS = drawn(COORDS, 10, 0) * np.where(WEST, 1, 6)
GRAINED = np.where(WEST, drawn(COORDS, (30, 4), 1, smooth=True), drawn(COORDS, (4, 30), 2, smooth=True))
MODEL = "0.01 Nug(0) + 1 Mat(10, 1.5)"


def split(values, count=500):
    return gk.Samples(COORDS[:count], values[:count]), gk.Samples(COORDS[count:], values[count:])


@pytest.fixture(scope="module")
def grained():
    return gk.Kriging(split(GRAINED)[0], MODEL, local=True)


@pytest.mark.parametrize("model", [None, "1 Exp(10)", "1 Nug(0)"])
def test_the_variance_is_honest_in_a_calm_and_in_a_restless_half(model):
    squares = []
    for seed in range(3):
        train, test = split(drawn(COORDS, 10, seed) * np.where(WEST, 1, 6))
        held = gk.Kriging(train, model, local=True).cross_validate(test=test)
        squares.append((held.prediction - held.observed) ** 2 / held["variance"])
    x = test.coords[:, 0]
    assert 0.7 < np.mean(squares, axis=0)[x < 40].mean() < 1.4
    assert 0.7 < np.mean(squares, axis=0)[x > 60].mean() < 1.4


def test_the_direction_follows_the_grain_of_each_half(grained):
    train, test = split(GRAINED)
    assert "drawn out" in grained.explain()
    assert (
        grained.cross_validate(test=test).rmse
        < 0.95 * gk.Kriging(train, MODEL).cross_validate(test=test).rmse
    )


def test_a_stationary_field_loses_next_to_nothing():
    train, test = split(drawn(COORDS, 10, 3))
    plain, local = (gk.Kriging(train, local=local).cross_validate(test=test) for local in (False, True))
    assert local.crps < 1.015 * plain.crps


def test_the_map_honours_the_samples_and_its_weights_make_it(grained):
    samples = grained.samples
    at_samples = grained.predict(samples.coords[:20])
    assert_allclose(at_samples.prediction, samples.values[:20], atol=1e-8)
    assert_allclose(at_samples["variance"], 0, atol=1e-8)
    weights = grained.weights([33, 44])
    assert_allclose(weights.sum(), 1)
    assert_allclose(weights.values @ samples.values, grained.predict([[33, 44]]).prediction[0], atol=1e-6)


def test_the_map_has_no_steps(grained):
    """A step stays as large when the spacing of a transect shrinks, and a slope does not."""
    coarse, fine = (
        grained.predict(np.column_stack([np.linspace(1, 99, count), np.full(count, 41.3)])).compute()
        for count in (2000, 8000)
    )
    for name in ("prediction", "variance"):
        assert np.abs(np.diff(fine[name])).max() < 0.3 * np.abs(np.diff(coarse[name])).max()


def test_the_map_is_the_same_for_any_chunks_and_device(grained, device):
    grid = gk.Grid((30, 30, 70, 70), 4)
    expected = grained.predict(grid).compute()
    found = gk.Kriging(grained.samples, MODEL, local=True, device=device).predict(grid, chunks=6).compute()
    assert_allclose(found.prediction, expected.prediction, atol=1e-4)
    assert_allclose(found["variance"], expected["variance"], rtol=1e-3)


def test_realizations_have_the_local_mean_and_variance():
    kriging = gk.Kriging(split(RESTLESS, 150)[0], "0.1 Nug(0) + 10 Exp(10)", local=True)
    places = [[10, 50], [90, 50]]
    draws = kriging.simulate(places, realizations=300).simulation.values
    result = kriging.predict(places).compute()
    assert result["variance"][1] > 5 * result["variance"][0]
    assert_allclose(draws.var(axis=0), result["variance"], rtol=0.25)
    assert (np.abs(draws.mean(axis=0) - result.prediction) < 0.25 * result["variance"] ** 0.5).all()


def test_lines_are_held_out_in_pieces_and_scattered_samples_alone():
    along, across = np.meshgrid(np.arange(0, 200.0), np.arange(0, 200.0, 20))
    assert 15 < spacing_of(np.column_stack([along.ravel(), across.ravel()])).piece < 30
    assert spacing_of(COORDS).piece == 0
    assert spacing_of(np.mgrid[:30, :30].reshape(2, -1).T * 1.0).piece == 0


def test_a_large_survey_is_judged_by_a_part_of_it():
    coords = scattered(60_000)
    noise = np.random.default_rng(1).normal(size=len(coords)) * np.where(coords[:, 0] < 50, 1, 4)
    kriging = gk.Kriging(gk.Samples(coords, noise), "8 Nug(0) + 0.1 Exp(20)", local=True)
    variance = kriging.predict(scattered(200, seed=5, side=30) + np.repeat([[5, 30], [65, 30]], 100, 0))[
        "variance"
    ]
    assert_allclose([variance[:100].mean(), variance[100:].mean()], [1, 16], rtol=0.3)


def test_what_has_no_errors_is_refused():
    with pytest.raises(gk.KrigingError, match="Leave out local"):
        gk.Kriging(gk.Samples(COORDS), MODEL, local=True)
    with pytest.raises(gk.KrigingError, match="True or False"):
        gk.Kriging(split(GRAINED)[0], MODEL, local="yes")


def test_a_void_is_not_given_the_small_errors_of_the_calm_region_beside_it():
    train, _ = split(RESTLESS)
    places = [[10, 50], [90, 50], [-3000, 50], [3000, 50]]
    local, plain = (gk.Kriging(train, "1 Exp(10)", local=each).predict(places) for each in (True, False))
    calm, restless, west, east = np.sqrt(local["variance"] / plain["variance"]).values
    assert restless > 3 * calm
    assert west > 2 * calm
    assert_allclose(west, east, rtol=0.15)
