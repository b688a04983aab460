"""Every solver against a direct solve and against published examples."""

import numpy as np
import pytest

import gpukrige as gk
from gpukrige.engine.all_samples import solve as all_samples
from tests.truth import MODEL, SHAPES, assert_matches, centres, clustered, gamma, krige, pair, scattered

GRID = gk.Grid((40, 40, 51, 47), 1)
BOTH = pytest.mark.parametrize("most", [None, 12], ids=["all", "nearest"])


def kriging(coords, values, device, most, model=MODEL, **options):
    search = gk.Neighborhood(max_samples=most)
    return gk.Kriging(gk.Samples(coords, values), model, neighborhood=search, device=device, **options)


@BOTH
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape(device, most, shape):
    coords, values = scattered(60)
    result = kriging(coords, values, device, most, f"0.1 Nug(0) + 0.9 {shape}").predict(GRID)
    assert_matches(result, krige(coords, values, centres(GRID), gamma(shape), most=most))


@BOTH
@pytest.mark.parametrize("trend", [0, 1, 2])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_each_dimension_and_trend(device, most, ndim, trend):
    coords, values = scattered(70, ndim)
    grid = gk.Grid([45] * ndim + [54] * ndim, [0.2, 1, 2.25][ndim - 1])
    most = most and 24
    result = kriging(coords, values, device, most, trend=trend).predict(grid)
    assert_matches(result, krige(coords, values, centres(grid), most=most, trend=trend))


@BOTH
def test_simple_kriging(device, most):
    coords, values = scattered(60)
    result = kriging(coords, values, device, most, mean=2.5).predict(GRID)
    assert_matches(result, krige(coords, values, centres(GRID), most=most, mean=2.5, sill=1.0))


@BOTH
def test_nested_anisotropic_and_zonal_structures(device, most):
    def model(lags, smeared=False):
        def along(azimuth):
            return lags @ [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]

        first = gamma("Sph(40)", 0.1, 0.5)(np.stack([along(30), along(120) / 0.25], axis=-1))
        return first + gamma("Exp(15)", 0, 0.3)(lags) + gamma("Gau(20)", 0, 0.4)(along(100)[..., None])

    coords, values = scattered(60)
    text = gk.Variogram.parse("0.1 Nug(0) + 0.5 Sph(40, 30, 0.25) + 0.3 Exp(15)")
    zonal = gk.Gaussian(psill=0.4, scale=20, azimuth=100, zonal=True)
    result = kriging(coords, values, device, most, text + zonal).predict(GRID)
    assert_matches(result, krige(coords, values, centres(GRID), model, most=most))


@pytest.mark.parametrize("most", [1, 2, 3, 5, 31, 64, 130])
def test_sizes_of_neighbourhood(device, most):
    coords, values = scattered(300)
    assert_matches(
        kriging(coords, values, device, most).predict(GRID), krige(coords, values, centres(GRID), most=most)
    )


@pytest.mark.parametrize(
    "grid",
    [
        gk.Grid((0, 0, 100, 100), 7),
        gk.Grid((60, 30, 60.9, 30.7), 0.05),
        gk.Grid((-2000, 90, 100, 400), (100, 30)),
    ],
    ids=["coarse", "fine", "far outside"],
)
def test_clustered_samples(device, grid):
    coords, values = clustered(900)
    method = kriging(coords, values, device, 16)
    expected = krige(coords, values, centres(grid), most=16)
    assert_matches(method.predict(grid), expected)
    order = np.random.default_rng(0).permutation(grid.size)
    assert_matches(method.predict(centres(grid)[order]), [each[order] for each in expected])


def test_few_targets_among_many_samples(device):
    (coords, values), targets = scattered(30_000), scattered(40, seed=1)[0]
    assert_matches(
        kriging(coords, values, device, 20).predict(targets), krige(coords, values, targets, most=20)
    )


@pytest.mark.parametrize("block", [None, (6, 3)])
def test_all_samples_with_a_short_range(device, block):
    """Only the samples within range of a tile enter its variance."""
    coords, values = scattered(400)
    coords = coords * 5
    grid = gk.Grid((200, 200, 240, 230), 8)
    options = {} if block is None else {"block": block}
    result = kriging(coords, values, device, None, trend=1).predict(grid, **options)
    assert_matches(result, krige(coords, values, centres(grid), trend=1, **options))


@pytest.mark.parametrize(
    ("shape", "options"),
    [("Exp(15)", {}), ("Mat(10, 0.3)", {"block": (2, 1)}), ("Hol(5)", {"trend": 1}), ("Pow(0.4)", {})],
)
def test_all_samples_with_a_series_for_the_far_ones(monkeypatch, shape, options):
    series, far_field = [], all_samples.far_field
    monkeypatch.setattr(
        all_samples, "far_field", lambda *given: series.append(far_field(*given)) or series[-1]
    )
    (coords, values), grid = scattered(800), gk.Grid((40, 40, 48, 48), 0.125)
    coords[0] = centres(grid)[0]
    method = kriging(coords, values, "cpu", None, f"0.1 Nug(0) + 0.9 {shape}", trend=options.get("trend", 0))
    found = np.reshape(pair(method.predict(grid, block=options.get("block"))), (2, -1))
    assert len(series[0].near) < 200
    some = [0, 63, 1500, 4095]
    expected = krige(coords, values, centres(grid)[some], gamma(shape), **options)
    np.testing.assert_allclose(found[:, some], expected, rtol=0, atol=1e-10)
    alone = method.predict(grid, block=options.get("block"), variance=False)
    np.testing.assert_allclose(alone.prediction.values.ravel(), found[0], rtol=0, atol=1e-12)


@BOTH
def test_prediction_alone(device, most):
    method = kriging(*scattered(60), device, most)
    alone = method.predict(GRID, variance=False)
    assert list(alone.data_vars) == ["prediction", "status"]
    np.testing.assert_allclose(alone.prediction, pair(method.predict(GRID))[0], atol=1e-12)


def test_spaaks_2006(device):
    coords = [(1.9186, 1.0440), (1.3365, 7.1722), (7.3299, 2.9922), (7.4003, 5.8449)]
    method = kriging(coords, [4, 2, 6, 8], device, None, "2.1 Nug(0) + 6.3 Sph(7)")
    np.testing.assert_allclose(method.weights((5, 5)), [0.1559, 0.2286, 0.2538, 0.3616], atol=5e-5)
    np.testing.assert_allclose(np.ravel(pair(method.predict([(5, 5)]))), [5.4968, 7.0245], atol=5e-5)


def test_nielsen(device):
    method = kriging([-2, -1, 3], np.eye(3), device, None, "1 Sph(6)")
    prediction, variance = pair(method.predict([0]))
    np.testing.assert_allclose(prediction[:, 0], [-0.0407, 0.7955, 0.2452], atol=5e-5)
    np.testing.assert_allclose(variance, 0.3949, atol=5e-5)


def test_felgueiras(device):
    coords = [(0, 50), (50, 100), (150, 0), (-50, -50), (900, 900)]
    method = kriging(coords, np.eye(5), device, 4, "2 Nug(0) + 20 Sph(200)")
    published = [0.518, 0.022, 0.089, 0.371, 0]
    np.testing.assert_allclose(pair(method.predict([(0, 0)]))[0][:, 0], published, atol=5e-4)
    np.testing.assert_allclose(method.weights((0, 0))[0], published, atol=5e-4)
