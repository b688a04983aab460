"""On fine grids the CPU expands each patch over tiles. It must stay within 1e-5 of the plain blend."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from tests.engine.layouts import survey
from tests.truth import MODEL, SHAPES, centres, pair, scattered

TOLERANCE = 1e-5  # standard deviations
PLANE = gk.Grid((-5, 30, 45, 70), 0.25)


def assert_expansion_holds(build, grid, deviation=1.0, names=("prediction", "variance"), **options):
    """Compare all cells with the CPU's plain blend, a few with NumPy's, and two ways of chunking."""

    def found(method, target, some=slice(None), **more):
        given = dict(options)
        if "covariates" in given and not isinstance(target, gk.Grid):
            given["covariates"] = {name: cells.ravel()[some] for name, cells in given["covariates"].items()}
        result = method.predict(target, **given, **more).compute()
        values = np.array([result[name].values.reshape(-1, len(points[some])) for name in names])
        values[1] **= 0.5
        return values

    points, method = centres(grid), build("cpu")
    expanded = found(method, grid, chunks=-1)
    errors = np.abs(expanded - found(method, points))
    assert errors.max() < TOLERANCE * deviation
    assert np.mean(errors[0] > 0) > 0.5, "The grid was not expanded, so this has tested nothing."
    some = np.random.default_rng(0).choice(len(points), 12)
    assert (
        np.abs(expanded[..., some] - found(build("numpy"), points[some], some)).max() < TOLERANCE * deviation
    )
    np.testing.assert_allclose(found(method, grid, chunks=71), expanded, rtol=0, atol=1e-10 * deviation)


def kriging(samples, model=MODEL, **options):
    return lambda device: gk.Kriging(samples, model, device=device, **options)


@pytest.mark.parametrize("nugget", [0.1, 0.002])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape(shape, nugget):
    model = gk.Variogram.parse(f"1 {shape}")
    model = model * (1 / float(model(40))) + gk.Nugget(psill=nugget)
    samples = gk.Samples(*scattered(400))
    assert_expansion_holds(kriging(samples, model), PLANE, samples.values.std())


@pytest.mark.parametrize(
    "model",
    [
        "1 Exp(15)",
        "0.1 Nug(0) + 0.9 Exp(0.5)",
        "0.1 Nug(0) + 0.5 Sph(40, 30, 0.1) + 0.4 Exp(9, 100, 0.4)",
        gk.Variogram.parse("0.1 Nug(0) + 0.5 Exp(20)")
        + gk.Spherical(psill=0.4, range=60, azimuth=20, zonal=True),
    ],
    ids=["no nugget", "short range", "two anisotropies", "zonal"],
)
def test_awkward_models(model):
    assert_expansion_holds(kriging(survey("clusters")[0], model), PLANE)


@pytest.mark.parametrize("options", [{"trend": 1}, {"trend": 2}, {"mean": 0.0}])
def test_trends_and_a_known_mean(options):
    assert_expansion_holds(kriging(*survey("lines"), **options), PLANE)


def test_external_drift_blocks_and_layers():
    random, coords = np.random.default_rng(0), scattered(400)[0]
    samples = gk.Samples(coords, random.normal(size=(400, 5)), covariates={"slope": random.normal(size=400)})
    slopes = {"slope": random.normal(size=PLANE.shape)}
    assert_expansion_holds(
        kriging(samples, drift="slope"), PLANE, covariates=slopes, block=(2, 1), block_nodes=2
    )


def test_the_lagrange_term_of_a_transform():
    samples, model = survey("clusters")
    skewed = gk.Samples(samples.coords, np.exp(samples.values))
    assert_expansion_holds(kriging(skewed, model, transform="log", trend=1), PLANE, skewed.values.std())


def test_cokriging():
    variables = {"a": gk.Samples(*scattered(150)), "b": gk.Samples(*scattered(400, seed=1))}
    models = {("a", "a"): MODEL, ("a", "b"): "0.6 Sph(40)", ("b", "b"): MODEL}
    assert_expansion_holds(lambda device: gk.Cokriging(variables, models, device=device), PLANE)


@pytest.mark.parametrize(
    "model", ["0.1 Nug(0) + 0.9 Exp(25)", "0.1 Nug(0) + 0.9 Exp(25, 30, 20, 10, 0.5, 0.3)"]
)
def test_levels_through_drill_holes(model):
    grid = gk.Grid((20, 20, 10, 60, 60, 14), (0.4, 0.4, 2))
    assert_expansion_holds(kriging(survey("drill holes")[0], model), grid)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("scale", [400_000, 3_000_000])
def test_the_globe(west, scale):
    random = np.random.default_rng(0)
    coords = np.column_stack(
        [random.uniform(-180, 180, 400), np.degrees(np.arcsin(random.uniform(-1, 1, 400)))]
    )
    samples = gk.Samples(coords, random.normal(size=400), crs="EPSG:4326")
    grid = gk.Grid((west, -90, west + 360, 90), 0.8)
    assert_expansion_holds(kriging(samples, f"0.1 Nug(0) + 0.9 Exp({scale})"), grid)


def test_a_region_in_lon_lat():
    assert_expansion_holds(kriging(*survey("network")), gk.Grid((-15, 40, 5, 56), 0.1))


def test_a_template_with_x_first_and_y_ascending():
    axes = {"x": np.arange(10, 50, 0.25), "y": np.arange(20, 50, 0.25)}
    template = xr.DataArray(np.zeros((160, 120)), axes, ("x", "y"))
    assert_expansion_holds(kriging(*survey("clusters")), gk.Grid.like(template))


def test_cells_on_samples_are_exact_and_masked_cells_change_no_others():
    cells = np.random.default_rng(0).choice(PLANE.size, 400, replace=False)
    values = scattered(400)[1]
    method = gk.Kriging(gk.Samples(centres(PLANE)[cells], values), MODEL, device="cpu")
    whole = np.reshape(pair(method.predict(PLANE)), (2, -1))
    np.testing.assert_allclose(whole[:, cells], [values, 0 * values], rtol=0, atol=1e-12)
    mask = np.hypot(*(centres(PLANE) - [10, 60]).T) < 12
    masked = np.reshape(pair(method.predict(PLANE, mask=mask.reshape(PLANE.shape))), (2, -1))
    np.testing.assert_array_equal(masked, np.where(mask, whole, np.nan))
    alone = method.predict(PLANE, variance=False).prediction.values.ravel()
    np.testing.assert_allclose(alone, whole[0], rtol=0, atol=TOLERANCE * values.std())
