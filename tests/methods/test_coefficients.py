"""The coefficients of a trend, against generalised least squares written out directly."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import gpukrige as gk
from gpukrige.predictors import coefficients

MODEL = "0.2 Nug(0) + 1.5 Exp(20)"
RANDOM = np.random.default_rng(0)
COORDS = RANDOM.uniform(0, 100, (60, 2)) + np.array([300, -200])
X, Y = COORDS.T
HEIGHT = RANDOM.normal(50, 5, 60)
VALUES = 20 + 0.02 * X + 0.1 * HEIGHT + RANDOM.normal(size=60)
ONE = np.ones(60)


def covariances(points):
    return 1.5 * np.exp(-cdist(points, points) / 20) + 0.2 * np.eye(len(points))


def direct(matrix, columns, values):
    design = np.column_stack(columns)
    sizes = np.abs(design).max(axis=0)
    weighted = np.linalg.solve(matrix, design / sizes)
    inverse = np.linalg.inv(weighted.T @ (design / sizes))
    return (
        np.column_stack([inverse @ weighted.T @ values, np.sqrt(np.abs(np.diag(inverse)))]) / sizes[:, None]
    )


def estimate(samples, model=MODEL, **options):
    return gk.Kriging(samples, model, device="numpy", **options).trend_coefficients()


@pytest.mark.parametrize(
    ("trend", "terms"),
    [
        (0, {"intercept": ONE}),
        (1, {"intercept": ONE, "x": X, "y": Y}),
        (2, {"intercept": ONE, "x": X, "y": Y, "x^2": X * X, "x*y": X * Y, "y^2": Y * Y}),
    ],
)
@pytest.mark.parametrize("neighborhood", [None, 12])
def test_they_are_in_the_datas_own_coordinates(trend, terms, neighborhood):
    noise = np.linspace(0, 0.5, 60)
    samples = gk.Samples(COORDS, VALUES, covariates={"height": HEIGHT}, error_variance=noise)
    table = estimate(samples, trend=trend, drift="height", neighborhood=neighborhood)
    assert table.index.tolist() == [*terms, "height"]
    assert table.attrs["exact"]
    truth = direct(covariances(COORDS) + np.diag(noise), [*terms.values(), HEIGHT], VALUES)
    np.testing.assert_allclose(table, truth, rtol=1e-7)


def test_each_layer_and_stratum_has_its_own():
    stack = np.column_stack([VALUES, np.where(Y > -120, np.nan, -VALUES)])
    table = estimate(
        gk.Samples(COORDS, stack, times=[2001, 2002], strata=np.where(X < 350, "w", "e")), trend=1
    )
    rows = (X < 350) & (Y <= -120)
    truth = direct(covariances(COORDS[rows]), [ONE[rows], X[rows], Y[rows]], -VALUES[rows])
    assert len(table) == 12
    np.testing.assert_allclose(table.xs((2002, "w"), level=("time", "stratum")), truth, rtol=1e-8)


@pytest.mark.parametrize(("transform", "size"), [("log", 1), ("box-cox(0.5)", 1e-6)])
def test_they_are_on_the_scale_of_the_transform(transform, size):
    values = VALUES * size
    scaled = np.log(values) if transform == "log" else 2 * (np.sqrt(values) - 1)
    table = estimate(gk.Samples(COORDS, values), trend=1, transform=transform)
    np.testing.assert_allclose(table, direct(covariances(COORDS), [ONE, X, Y], scaled), rtol=1e-7)


def test_without_a_sill_the_intercept_is_unbounded():
    table = estimate(gk.Samples(COORDS, VALUES), "0.2 Nug(0) + 0.01 Lin(0)", trend=1)
    truth = direct(50 - 0.01 * cdist(COORDS, COORDS) + 0.2 * np.eye(60), [ONE, X, Y], VALUES)
    truth[0, 1] = np.inf
    np.testing.assert_allclose(table, truth, rtol=1e-8)


def test_lon_lat_are_in_metres_from_the_centre():
    degrees = (COORDS - [300, -200]) * 1e-5 + [10, 50]
    table = estimate(gk.Samples(degrees, VALUES, crs=4326), trend=1)
    lon, lat = np.radians(degrees.T)
    lon0, lat0 = np.radians(table.attrs["center"])
    radius = 6_371_008.8
    east = radius * np.cos(lat) * np.sin(lon - lon0)
    north = radius * (np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0))
    truth = direct(covariances(np.column_stack([east, north])), [ONE, east, north], VALUES)
    assert table.index.tolist() == ["intercept", "east", "north"]
    np.testing.assert_allclose(table, truth, rtol=1e-6)


def test_many_samples_are_approximated_closely(monkeypatch):
    random = np.random.default_rng(1)
    points = random.uniform(0, 300, (1200, 2))
    matrix = covariances(points)
    values = 0.01 * points[:, 0] + np.linalg.cholesky(matrix) @ random.normal(size=1200)
    monkeypatch.setattr(coefficients, "MOST_EXACT", 100)
    table = estimate(gk.Samples(points, values), trend=1, neighborhood=16)
    truth = direct(matrix, [np.ones(1200), *points.T], values)
    assert not table.attrs["exact"]
    assert (np.abs(table["coefficient"] - truth[:, 0]) < 0.25 * truth[:, 1]).all()
    np.testing.assert_allclose(table["standard_error"], truth[:, 1], rtol=0.05)


def test_what_cannot_be_estimated_says_so():
    with pytest.warns(gk.KrigingWarning, match="do not determine"):
        assert estimate(gk.Samples(np.column_stack([X, 2 * X]), VALUES), trend=1).isna().all(axis=None)
    with pytest.warns(gk.KrigingWarning, match="nearly singular"):
        assert estimate(gk.Samples(COORDS, VALUES), "1 Gau(500)").notna().all(axis=None)
    with pytest.raises(gk.KrigingError, match="known mean"):
        estimate(gk.Samples(COORDS, VALUES), mean=3)
    with pytest.raises(gk.KrigingError, match="without values"):
        estimate(gk.Samples(COORDS))


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
def test_a_layers_own_sill_scales_its_errors():
    stack = gk.Samples(COORDS, np.outer(VALUES, [1, 10]))
    kriging = gk.Kriging(stack, trend=1, device="numpy")
    table = kriging.trend_coefficients()
    for layer, factor in enumerate(kriging.fitted.model.sills):
        matrix = factor * kriging.variogram.covariance(cdist(COORDS, COORDS))
        truth = direct(matrix, [ONE, X, Y], stack.values[:, layer])
        np.testing.assert_allclose(table.loc[layer], truth, rtol=1e-7)
