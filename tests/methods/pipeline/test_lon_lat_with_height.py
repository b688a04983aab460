"""Lon/lat with a height: the distance is the chord and the difference in height, at right angles."""

import numpy as np
import pytest

import gpukrige as gk
from tests.methods.space_time.networks import on_sphere
from tests.truth import assert_matches, centres, gamma, krige, pair

RATIO = 1e-4
MODEL = f"0.1 Nug(0) + 0.9 Exp(1500000, 0, 0, 0, 1, {RATIO})"
GRID = gk.Grid((170, -10, -400, 190, 10, 0), (5, 5, 100), crs=4326)


def floats(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform([150, -30, -500], [210, 30, 0], (count, 3)), random.normal(size=count)


def placed(coords):
    """In units of 100 km, in which the model is isotropic."""
    return np.column_stack([on_sphere(coords), coords[:, 2] / RATIO]) / 1e5


@pytest.mark.parametrize("most", [None, 12])
def test_it_equals_a_direct_solve(device, most):
    coords, values = floats(150)
    search = gk.Neighborhood(most, vertical_ratio=RATIO) if most else gk.Neighborhood()
    result = gk.Kriging(
        gk.Samples(coords, values, crs=4326), MODEL, neighborhood=search, device=device
    ).predict(GRID)
    assert result.prediction.dims == ("z", "y", "x")
    assert_matches(result, krige(placed(coords), values, placed(centres(GRID)), gamma("Exp(15)"), most=most))


@pytest.mark.parametrize(
    "search",
    [
        gk.Neighborhood(seamless=True),
        gk.Neighborhood(24, sectors=8, vertical_ratio=RATIO),
        gk.Neighborhood(24, radius=3e6),
    ],
    ids=str,
)
def test_every_neighbourhood_agrees_with_numpy_under_a_trend_and_blocks(device, search):
    samples = gk.Samples(*floats(400), crs=4326)
    found, expected = (
        gk.Kriging(samples, MODEL, trend=1, neighborhood=search, device=name).predict(
            GRID, block="cell", block_nodes=2
        )
        for name in (device, "numpy")
    )
    np.testing.assert_allclose(pair(found), pair(expected), atol=1e-8)


def test_the_automatic_map_finds_the_layers():
    coords, _ = floats(500)
    matrix = 1 - gamma("Exp(15)")(placed(coords)[:, None] - placed(coords))
    samples = gk.Samples(coords, np.linalg.cholesky(matrix) @ floats(500, 1)[1], crs=4326)
    true, automatic = gk.Kriging(samples, MODEL), gk.Kriging(samples)
    assert automatic.cross_validate().rmse < 1.05 * true.cross_validate().rmse
    result = gk.AutoKriging(samples).predict(gk.Grid.around(samples, (10, 10, 100), margin=2), mask="hull")
    assert 0.2 < result.prediction.notnull().mean() < 1
    assert gk.Grid.around(samples).resolution == (0.5, 0.5, 10)


def test_the_empirical_variogram_counts_the_chord_and_the_height():
    coords, values = floats(60)
    points = np.column_stack([on_sphere(coords), coords[:, 2]])
    first, second = np.triu_indices(60, 1)
    near = np.linalg.norm(points[first] - points[second], axis=1) <= 3e6
    found = gk.empirical_variogram(gk.Samples(coords, values, crs=4326), bins=[0, 3e6])
    assert found.semivariance.item() == pytest.approx(
        np.mean((values[first] - values[second])[near] ** 2) / 2
    )
    coords = floats(300)[0]
    wavy = gk.empirical_variogram(gk.Samples(coords, np.sin(coords[:, 1] / 4), crs=4326))
    assert gk.fit_variogram(wavy, shapes="spherical").variogram.sill == pytest.approx(0.5, rel=0.4)


def test_a_shape_of_finite_range_cannot_be_simulated():
    with pytest.raises(gk.KrigingError, match="cannot be simulated"):
        gk.simulate("1 Sph(1000)", GRID)
