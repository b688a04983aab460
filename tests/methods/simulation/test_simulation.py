"""Statistical tolerances are four standard errors of the quantity tested."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL, SHAPES, centres, gamma, pair, scattered

COORDS, VALUES = scattered(20)
SAMPLES = gk.Samples(COORDS, VALUES)
GRID = gk.Grid((30, 30, 54, 46), 2)
BOUNDED = [shape for shape in SHAPES if shape[:3] not in ("Lin", "Pow", "Log")]


def assert_variogram(model, lags, expected, count=30):
    """Half the squared increments, at 25 far-apart origins in each of `count` independent fields."""
    origins = np.random.default_rng(0).uniform(0, 5000, (25, 1, lags.shape[1]))
    points = (origins + np.vstack([0 * lags[:1], lags])).reshape(-1, lags.shape[1])
    fields = gk.simulate(model, points, realizations=count, seed=1).simulation.values.reshape(count, 25, -1)
    halves = ((fields[..., 1:] - fields[..., :1]) ** 2 / 2).reshape(-1, len(lags))
    np.testing.assert_allclose(halves.mean(axis=0), expected, rtol=4 * np.sqrt(2 / len(halves)))


@pytest.mark.parametrize("shape", BOUNDED)
def test_fields_have_their_models_variogram(shape):
    lags = np.array([0.02, 2, 12, 30, 90])[:, None] * [0.6, 0.8]
    assert_variogram(f"1e-5 Nug(0) + 2 {shape}", lags, gamma(shape, 1e-5, 2)(lags))


def test_nested_anisotropic_and_zonal_fields_in_3d():
    model = gk.Variogram.parse("0.2 Nug(0) + 1 Sph(40, 30, 20, 10, 0.5, 0.1) + 0.5 Lin(9, 120, inf)")
    directions = [(30, 20), (120, 0), (0, 90)]
    lags = 6 * np.array(
        [[np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)] for a, d in np.radians(directions)]
    )
    assert_variogram(model, lags, [model(6, azimuth=a, dip=d) for a, d in directions])


@pytest.mark.parametrize("options", [{}, {"trend": 1}, {"mean": 3}])
def test_realizations_average_to_the_map_and_vary_as_its_variance(options):
    samples = gk.Samples(COORDS, VALUES, error_variance=np.tile([0, 0.5], 10))
    method = gk.Kriging(samples, MODEL, neighborhood=gk.Neighborhood(max_samples=8), **options)
    targets = np.vstack([[[50, 50], [120, 3]], COORDS[1:2], COORDS[2:3] + 0.5])
    draws, (prediction, variance) = (
        method.simulate(targets, realizations=400).simulation.values,
        pair(method.predict(targets)),
    )
    assert (np.abs(draws.mean(axis=0) - prediction) < 4 * np.sqrt(variance / 400)).all()
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=4 * np.sqrt(2 / 400))


@pytest.mark.parametrize("transform", [None, "log", "normal-score"])
def test_realizations_honour_the_data(device, transform):
    values = np.exp(VALUES[:12])
    samples = gk.Samples(centres(GRID)[::8], values)
    method = gk.Kriging(
        samples, MODEL, transform=transform, neighborhood=gk.Neighborhood(max_samples=6), device=device
    )
    draws = method.simulate(GRID, realizations=2).simulation.values.reshape(2, -1)
    np.testing.assert_allclose(draws[:, ::8], [values, values], rtol=1e-8)
    assert (draws[0, 1::8] != draws[1, 1::8]).all()


def test_a_realization_depends_on_its_seed_and_number_alone(device):
    def method(name):
        return gk.Kriging(SAMPLES, MODEL, neighborhood=gk.Neighborhood(max_samples=8), device=name)

    whole = method("numpy").simulate(GRID, realizations=3, seed=5).simulation.compute()
    assert whole.dims == ("realization", "y", "x")
    one = method(device).simulate(GRID, realizations=1, seed=5, chunks=5).simulation
    xr.testing.assert_allclose(one, whole[:1], atol=1e-8)
    points = method(device).simulate(centres(GRID)[::-1], realizations=3, seed=5, chunks=(2, 50)).simulation
    np.testing.assert_allclose(points.values[:, ::-1], whole.values.reshape(3, -1), atol=1e-8)
    assert abs(method(device).simulate(GRID, seed=6).simulation - whole[:1]).mean() > 0.2


def test_a_window_of_a_huge_field():
    huge = gk.simulate(MODEL, gk.Grid((0, 0, 1e5, 1e5), 1), mean=10, chunks=100).simulation
    window = huge.sel(x=slice(70_095, 70_105), y=slice(20_005, 20_000)).compute()
    np.testing.assert_allclose(gk.simulate(MODEL, window[0], mean=10).simulation, window, atol=1e-8)
    assert 6 < window.mean() < 14


@pytest.mark.parametrize(
    "grid",
    [
        gk.Grid((0, 50), 5),
        gk.Grid((0, 0, 0, 20, 15, 10), 5),
        gk.Grid((0, 0, 0.001, 0.001), 0.00025, crs=4326),
    ],
)
def test_other_kinds_of_grid_agree_with_their_points(grid):
    points = gk.Samples(centres(grid), crs=grid.crs)
    np.testing.assert_allclose(
        gk.simulate(MODEL, grid).simulation.values.ravel(),
        gk.simulate(MODEL, points).simulation[0],
        atol=1e-8,
    )


def test_unconditional_realizations_vary_about_the_trend():
    method = gk.Kriging(gk.Samples(COORDS, 3 * COORDS[:, 0]), MODEL, trend=1)
    draws = method.simulate(COORDS[:2], realizations=200, conditional=False).simulation.values
    np.testing.assert_allclose(draws.mean(axis=0), 3 * COORDS[:2, 0], atol=4 / np.sqrt(200))
    np.testing.assert_allclose(draws.var(axis=0), 1, rtol=4 * np.sqrt(2 / 200))
    about = (
        gk.Kriging(SAMPLES, MODEL, mean=50).simulate(GRID, conditional=False, mask=np.eye(8, 12)).simulation
    )
    assert about.count() == 8
    assert 46 < about.mean() < 54


@pytest.mark.parametrize(
    ("model", "name"), [("1 Lin(0)", "Linear"), ("1 Pow(1.5)", "Power"), ("1 Log(1)", "Logarithmic")]
)
def test_a_model_without_a_sill_is_refused_by_name(model, name):
    with pytest.raises(gk.KrigingError, match=f"{name} .* cannot be simulated"):
        gk.Kriging(SAMPLES, f"0.1 Nug(0) + {model}").simulate(GRID)


def test_each_stratum_is_simulated_from_its_own_samples_and_model():
    west = COORDS[:, 0] < 50
    samples = gk.Samples(COORDS, VALUES + 10 * west, strata=np.where(west, "sand", "clay"))
    kriging = gk.Kriging(samples, {"sand": MODEL, "clay": "0.4 Nug(0) + 3.6 Sph(40)"})
    places = [[49.9, 50], [50.1, 50], COORDS[0], [70, 70]]
    strata = ["sand", "clay", samples.strata[0], "peat"]
    count = 400
    draws = kriging.simulate(places, strata=strata, realizations=count, seed=1).compute()
    assert draws.status[0].values.tolist() == [1, 1, 1, 3]
    np.testing.assert_allclose(draws.simulation[:, 2], samples.values[0])
    prediction, variance = (each[:2] for each in pair(kriging.predict(places, strata=strata)))
    errors = (draws.simulation.values[:, :2] - prediction) / np.sqrt(variance)
    np.testing.assert_allclose(errors.mean(axis=0), 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(errors.T @ errors / count, np.eye(2), atol=4 * np.sqrt(2 / count))


def test_strata_of_a_stack_do_not_depend_on_chunks():
    zones = xr.DataArray([[1, 2], [1, 3]], {"y": [20, 80], "x": [10, 80]}, ("y", "x"))
    kriging = gk.Kriging(gk.Samples(COORDS, np.outer(VALUES, [1, 2]), times=[1, 2]), MODEL, strata=zones)
    whole, pieces = (kriging.simulate(GRID, realizations=2, chunks=chunks).simulation for chunks in (None, 3))
    assert whole.notnull().all()
    np.testing.assert_allclose(whole, pieces, atol=1e-9)


@pytest.mark.parametrize(
    ("grid", "model"),
    [
        (gk.Grid((500_000, 5e6, 500_300, 5_000_280), 1), "1 Exp(40, 30, 0.3) + 0.5 Sph(8)"),
        (gk.Grid((170, 60, 200, 88), 0.1, crs=4326), "1 Mat(300000, 1.5)"),
        (gk.Grid((-180, -90, 180, 90), 1, crs=4326), "1 Exp(5000000)"),
        (gk.Grid((0, 0, 0, 150, 100, 3), 1), "1 Gau(50)"),
    ],
)
def test_the_slow_waves_of_a_large_window_are_interpolated_without_a_trace(device, grid, model):
    whole = gk.simulate(
        model, grid, chunks=-1, device="cpu" if device == "numpy" else device
    ).simulation.values
    points = gk.Samples(centres(grid)[::197], crs=grid.crs)
    expected = gk.simulate(model, points, device=device).simulation.values[0]
    np.testing.assert_allclose(whole.ravel()[::197], expected, atol=1e-7)


def test_fields_on_four_axes_have_their_models_variogram():
    random = np.random.default_rng(0)
    places = np.column_stack([random.uniform(0, 40, (40, 2)), np.zeros(40)])
    steps = [[0, 0, 0], [0, 0, 700], [0, 700 / 111_195, 0]]
    points = gk.Samples((places[:, None] + steps).reshape(-1, 3), crs=4326)
    fields = gk.simulate("1 Exp(1000)", points, realizations=30).simulation.values.reshape(-1, 3)
    halves = (fields[:, 1:] - fields[:, :1]) ** 2 / 2
    np.testing.assert_allclose(halves.mean(axis=0), 1 - np.exp(-0.7), rtol=4 * np.sqrt(2 / len(halves)))


def test_each_realization_of_a_nugget_has_its_variance_and_is_gaussian():
    cells = gk.simulate("2 Nug(0)", gk.Grid((0, 0, 300, 300), 1), realizations=3).simulation.values.reshape(
        3, -1
    )
    np.testing.assert_allclose(cells.var(axis=1), 2, rtol=4 * np.sqrt(2 / cells.shape[1]))
    np.testing.assert_allclose((cells > 2 * np.sqrt(2)).mean(), 0.02275, atol=4 * np.sqrt(0.023 / cells.size))
