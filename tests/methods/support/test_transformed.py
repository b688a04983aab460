"""Blocks and polygons under a transform, against the lognormal's closed form and against simulation."""

import geopandas
import numpy as np
import pytest
import shapely
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, block_nodes, gamma, nearest, pair, scattered

COORDS, SCORES = scattered(40)
GRADES = gk.Samples(COORDS, np.exp(SCORES))
CENTRES = np.array([[30.0, 40], [71, 55], [95, 4], COORDS[0] + [1.5, -1]])
SIZE = (12, 8)


def lognormal(nodes, used=slice(None), mean=None, coords=COORDS, scores=SCORES):
    """The unbiased prediction of the nodes' mean, its mean squared error, and the distribution's mean."""
    near, model = coords[used], gamma()
    matrix, right = 1 - model(near[:, None] - near), 1 - model(near[:, None] - nodes, True)
    weights = np.linalg.solve(matrix, right)
    if mean is None:
        level = np.linalg.solve(matrix, np.ones(len(near)))
        weights += np.outer(level, 1 - weights.sum(axis=0)) / level.sum()
    kriged = (mean or 0) + (scores[used] - (mean or 0)) @ weights
    spread = weights.T @ matrix @ weights
    errors = 1 - model(nodes[:, None] - nodes, True) - weights.T @ right - right.T @ weights + spread
    expected = np.exp(kriged + (np.diag(errors) + 0.1) / 2)
    unbiased = np.exp(kriged + (1 - np.diag(spread)) / 2).mean()
    variance = expected @ np.expm1(errors) @ expected / len(nodes) ** 2
    return unbiased, variance + (expected.mean() - unbiased) ** 2, expected.mean()


@pytest.mark.parametrize("mean", [None, 0.8], ids=["ordinary", "simple"])
def test_a_lognormal_block_is_the_closed_form(device, mean):
    result = gk.Kriging(GRADES, MODEL, mean=mean, transform="log", device=device).predict(CENTRES, block=SIZE)
    expected = np.transpose([lognormal(centre + block_nodes(SIZE), mean=mean) for centre in CENTRES])
    np.testing.assert_allclose(pair(result), expected[:2], rtol=1e-6)
    # Its quantiles are those of the lognormal that has its mean and variance.
    log_variance = np.log1p((expected[1] - (expected[2] - expected[0]) ** 2) / expected[2] ** 2)
    np.testing.assert_allclose(gk.quantile(result, 0.5), expected[2] * np.exp(-log_variance / 2), rtol=1e-5)


@pytest.mark.parametrize("rules", [{"max_samples": 20}, {"radius": 15}, {"seamless": True}], ids=str)
def test_in_a_neighbourhood_a_block_is_the_mean_of_the_map(device, rules):
    coords, scores = scattered(400)
    search = gk.Neighborhood(**rules)
    kriging = gk.Kriging(
        gk.Samples(coords, np.exp(scores)), MODEL, transform="log", neighborhood=search, device=device
    )
    nodes = CENTRES[:2, None] + block_nodes((3, 2))
    prediction, variance = pair(kriging.predict(CENTRES[:2], block=(3, 2)))
    np.testing.assert_allclose(
        prediction, pair(kriging.predict(nodes.reshape(-1, 2)))[0].reshape(2, -1).mean(1), rtol=1e-6
    )
    most, radius = rules.get("max_samples"), rules.get("radius", np.inf)
    own = [
        lognormal(each, nearest(coords, each.mean(0), most, radius), None, coords, scores) for each in nodes
    ]
    np.testing.assert_allclose(variance / prediction**2, [each[1] / each[0] ** 2 for each in own], rtol=0.02)


def test_a_node_on_a_sample_stands_for_its_cell():
    centre = COORDS[0] - block_nodes(SIZE)[5]
    kriging = gk.Kriging(GRADES, MODEL, transform="log")
    np.testing.assert_allclose(
        np.ravel(pair(kriging.predict([centre], block=SIZE))),
        lognormal(centre + block_nodes(SIZE))[:2],
        rtol=1e-6,
    )
    draws = [
        kriging.simulate([each], block=SIZE, seed=1).simulation.values for each in (centre, centre + 1e-5)
    ]
    np.testing.assert_allclose(*draws, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["log", "box-cox(0.4)", "normal-score"])
def test_blocks_agree_with_averages_of_conditional_simulations(transform):
    """Within four standard errors. With a known mean, the prediction is the mean of the distribution."""
    count = 1000
    kriging = gk.Kriging(GRADES, "0.1 Nug(0) + 0.4 Sph(40)", mean=0.4, transform=transform)
    result = kriging.predict(CENTRES, block=SIZE).compute()
    draws = kriging.simulate(CENTRES, block=SIZE, realizations=count, seed=3).simulation.values
    squares = (draws - result.prediction.values) ** 2
    for found, each in ((result.prediction, draws), (result["variance"], squares)):
        assert (np.abs(each.mean(axis=0) - found) < 4 * each.std(axis=0) / np.sqrt(count)).all()
    shares = (draws > gk.quantile(result, 0.8).values).mean(axis=0)
    np.testing.assert_allclose(shares, 0.2, atol=4 * np.sqrt(0.16 / count))


def test_a_simulated_block_is_the_mean_of_simulated_points():
    grid, fine = gk.Grid((20, 20, 44, 36), 8), gk.Grid((20, 20, 44, 36), 2)
    kriging = gk.Kriging(GRADES, "0.9 Sph(40)", transform="log")
    for simulate in (kriging.simulate, lambda *given, **more: gk.simulate("0.9 Sph(40)", *given, **more)):
        blocks = simulate(grid, block="cell", realizations=2, seed=5, chunks=2).simulation
        points = simulate(fine, realizations=2, seed=5).simulation
        np.testing.assert_allclose(blocks, points.coarsen(x=4, y=4).mean(), atol=1e-5)
    assert not gk.simulate("1 Nug(0)", grid, block="cell").simulation.any()


@pytest.mark.parametrize("count", [40, 400], ids=["whole", "in groups"])
def test_a_lognormal_polygon(count):
    coords, scores = scattered(count)
    shape = shapely.box(20, 20, 70, 60).difference(shapely.box(30, 30, 45, 50))
    result = gk.Kriging(gk.Samples(coords, np.exp(scores)), MODEL, transform="log").predict(shape)
    x, y = np.meshgrid(np.arange(20.5, 70), np.arange(20.5, 60))
    nodes = np.c_[x.ravel(), y.ravel()][shapely.contains_xy(shape, x, y).ravel()]
    expected = lognormal(nodes, coords=coords, scores=scores)
    np.testing.assert_allclose([result.prediction[0], result["variance"][0]], expected[:2], rtol=0.02)
    assert gk.quantile(result, 0.05)[0] < expected[0] < gk.quantile(result, 0.95)[0]


def test_each_layer_and_stratum_comes_out_as_if_alone():
    values = np.exp(np.column_stack([SCORES, np.where(COORDS[:, 1] > 15, -SCORES, np.nan)]))
    west = COORDS[:, 0] < 50
    kriging = gk.Kriging(gk.Samples(COORDS, values, times=[1, 2], strata=west * 1), MODEL, transform="log")
    result = kriging.predict(CENTRES[:3], block=SIZE, strata=[1, 0, 7]).compute()
    assert result.status.values.tolist() == [[1, 1, 3]] * 2
    for layer, column in enumerate(np.log(values).T):
        for target, rows in enumerate((west, ~west)):
            expected = lognormal(CENTRES[target] + block_nodes(SIZE), rows & ~np.isnan(column), scores=column)
            np.testing.assert_allclose(pair(result.isel(time=layer, point=target)), expected[:2], rtol=1e-6)


def test_the_automatic_map_of_dry_days_has_blocks_and_polygons():
    coords, scores = scattered(150)
    automatic = gk.AutoKriging(gk.Samples(coords, np.maximum(scores - 0.8, 0) ** 2))
    grid = gk.Grid((0, 0, 96, 96), 12)
    blocks = automatic.predict(grid, block="cell").compute()
    points = automatic.predict(gk.Grid((0, 0, 96, 96), 3)).compute().coarsen(x=4, y=4).mean()
    np.testing.assert_allclose(blocks.prediction, points.prediction, atol=1e-4)
    assert (blocks["variance"] <= points["variance"] + 1e-9).all()
    quantiles = gk.quantile(blocks, (np.arange(400) + 0.5) / 400)
    np.testing.assert_allclose(quantiles.mean("quantile"), blocks.prediction, atol=0.01)

    wettest = blocks.isel(blocks.prediction.argmax(...))
    x, y = float(wettest.x), float(wettest.y)
    square = automatic.predict(shapely.box(x - 6, y - 6, x + 6, y + 6), block_nodes=4)
    np.testing.assert_allclose([square.prediction[0], square["variance"][0]], pair(wettest), rtol=1e-3)


def test_on_lon_lat_and_in_three_dimensions_a_tiny_block_lacks_only_the_nugget():
    solid, values = scattered(40, 3)
    cases = [
        (gk.Samples(COORDS / 2, GRADES.values, crs=4326), "0.9 Exp(2e6)"),
        (gk.Samples(solid, np.exp(values)), "0.9 Sph(60)"),
    ]
    for samples, model in cases:
        kriging = gk.Kriging(samples, model, trend=1, transform="log")
        places = samples.coords[:3] + 2
        np.testing.assert_allclose(
            pair(kriging.predict(places, block=1e-4)), pair(kriging.predict(places)), rtol=1e-3
        )


def test_a_mask_and_no_variance():
    grid = gk.Grid((0, 0, 40, 20), 10)
    mask = xr.DataArray([[1, 0, 1, 1], [0, 0, 0, 0]], grid.coords, grid.dims)
    kriging = gk.Kriging(GRADES, MODEL, transform="log")
    result = kriging.predict(grid, block="cell", mask=mask, variance=False, chunks=1)
    assert list(result) == ["prediction", "status"]
    np.testing.assert_allclose(result.prediction, kriging.predict(grid, block="cell").prediction.where(mask))
    with pytest.raises(gk.KrigingError, match="its own weights"):
        kriging.weights((5, 5), block=3)
    solid = gk.Kriging(gk.Samples(scattered(40, 3)[0], GRADES.values), MODEL, transform="log")
    with pytest.raises(gk.KrigingError, match="Lower block_nodes"):
        solid.predict([[5, 5, 5]], block=3, block_nodes=17)


@pytest.mark.parametrize("count", [300, 2000], ids=["one system", "several"])
def test_a_large_lognormal_polygon_counts_the_correlations_of_far_nodes(count):
    random = np.random.default_rng(3)
    places = random.uniform(0, 1, (count, 2)) * [100, 25]  # The survey covers only one side.
    nodes = np.stack(np.meshgrid(*[(np.arange(40) + 0.5) * 2.5] * 2), -1).reshape(-1, 2)
    both = np.vstack([places, nodes])
    matrix = 2.5 * np.exp(-np.linalg.norm(both[:, None] - both, axis=2) / 60)
    logs = np.linalg.cholesky(matrix[:count, :count]) @ random.normal(size=count)
    weights = np.linalg.solve(matrix[:count, :count], matrix[:count, count:])
    errors = matrix[count:, count:] - matrix[count:, :count] @ weights
    means = np.exp(weights.T @ logs + np.diag(errors) / 2)
    kriging = gk.Kriging(gk.Samples(places, np.exp(logs)), "2.5 Exp(60)", mean=0, transform="log")
    found = kriging.predict(geopandas.GeoSeries([shapely.box(0, 0, 100, 100)]))["variance"].iloc[0]
    assert found == pytest.approx(means @ np.expm1(errors) @ means / len(nodes) ** 2, rel=0.05)
