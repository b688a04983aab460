"""On fine grids the kernels expand each patch over tiles. It must stay within 1e-5 of the plain blend."""

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from tests.engine.layouts import survey
from tests.truth import MODEL, SHAPES, centres, pair, scattered

TOLERANCE = 1e-5  # standard deviations


def fine(device, bounds=(-5, 30, 45, 70), resolution=0.25):
    """A GPU's tiles have at least 32 cells a side, so it gets a window with smaller cells."""
    if device != "cuda":
        return gk.Grid(bounds, resolution)
    ndim = len(bounds) // 2
    low, high = np.reshape(bounds, (2, ndim)).astype(float)
    steps = np.broadcast_to(resolution, ndim) / np.array([4, 4, 1])[:ndim]
    low[:2] = (low + high)[:2] / 2 - steps[:2] * [40, 45]
    high[:2] = low[:2] + steps[:2] * [80, 90]
    return gk.Grid((*low, *high), tuple(steps))


@pytest.fixture
def tuned(device):
    if device == "numpy":
        pytest.skip("It computes the plain blend.")
    return device


def assert_expansion_holds(
    device, build, grid, deviation=1.0, names=("prediction", "variance"), expanding=("cpu", "cuda"), **options
):
    """Compare all cells with the device's plain blend, a few with NumPy's, and two ways of chunking."""

    def found(method, target, some=slice(None), **more):
        given = dict(options)
        if "covariates" in given and not isinstance(target, gk.Grid):
            given["covariates"] = {name: cells.ravel()[some] for name, cells in given["covariates"].items()}
        result = method.predict(target, **given, **more).compute()
        values = np.array([result[name].values.reshape(-1, len(points[some])) for name in names])
        values[1] **= 0.5
        return values

    points, method = centres(grid), build(device)
    expanded = found(method, grid, chunks=-1)
    errors = np.abs(expanded - found(method, points))
    assert errors.max() < TOLERANCE * deviation
    if device in expanding:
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
def test_each_shape(tuned, shape, nugget):
    model = gk.Variogram.parse(f"1 {shape}")
    model = model * (1 / float(model(40))) + gk.Nugget(psill=nugget)
    samples = gk.Samples(*scattered(400))
    assert_expansion_holds(tuned, kriging(samples, model), fine(tuned), samples.values.std())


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
def test_awkward_models(tuned, model):
    assert_expansion_holds(tuned, kriging(survey("clusters")[0], model), fine(tuned))


@pytest.mark.parametrize("options", [{"trend": 1}, {"trend": 2}, {"mean": 0.0}])
def test_trends_and_a_known_mean(tuned, options):
    assert_expansion_holds(tuned, kriging(*survey("lines"), **options), fine(tuned))


def test_external_drift_blocks_and_layers(tuned):
    random, coords = np.random.default_rng(0), scattered(400)[0]
    samples = gk.Samples(coords, random.normal(size=(400, 5)), covariates={"slope": random.normal(size=400)})
    slopes = {"slope": random.normal(size=fine(tuned).shape)}
    assert_expansion_holds(
        tuned, kriging(samples, drift="slope"), fine(tuned), covariates=slopes, block=(2, 1), block_nodes=2
    )


def test_the_lagrange_term_of_a_transform(tuned):
    samples, model = survey("clusters")
    skewed = gk.Samples(samples.coords, np.exp(samples.values))
    assert_expansion_holds(
        tuned, kriging(skewed, model, transform="log", trend=1), fine(tuned), skewed.values.std()
    )


def test_cokriging(tuned):
    variables = {"a": gk.Samples(*scattered(150)), "b": gk.Samples(*scattered(400, seed=1))}
    models = {("a", "a"): MODEL, ("a", "b"): "0.6 Sph(40)", ("b", "b"): MODEL}
    assert_expansion_holds(tuned, lambda device: gk.Cokriging(variables, models, device=device), fine(tuned))


@pytest.mark.parametrize(
    "model", ["0.1 Nug(0) + 0.9 Exp(25)", "0.1 Nug(0) + 0.9 Exp(25, 30, 20, 10, 0.5, 0.3)"]
)
def test_levels_through_drill_holes(tuned, model):
    grid = fine(tuned, (20, 20, 10, 60, 60, 14), (0.4, 0.4, 2))
    assert_expansion_holds(tuned, kriging(survey("drill holes")[0], model), grid)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("scale", [400_000, 3_000_000])
def test_the_globe(tuned, west, scale):
    random = np.random.default_rng(0)
    coords = np.column_stack(
        [random.uniform(-180, 180, 400), np.degrees(np.arcsin(random.uniform(-1, 1, 400)))]
    )
    samples = gk.Samples(coords, random.normal(size=400), crs="EPSG:4326")
    grid = fine(tuned, (west, -90, west + 360, 90), 0.8)
    build = kriging(samples, f"0.1 Nug(0) + 0.9 Exp({scale})")
    assert_expansion_holds(tuned, build, grid)
    assert_expansion_holds(tuned, build, gk.Grid((west, 74, west + 20, 90), 0.2))


def test_a_region_in_lon_lat(tuned):
    assert_expansion_holds(tuned, kriging(*survey("network")), fine(tuned, (-15, 40, 5, 56), 0.1))


def test_a_template_with_x_first_and_y_ascending(tuned):
    step = 0.0625 if tuned == "cuda" else 0.25
    axes = {"x": 10 + step * np.arange(160), "y": 20 + step * np.arange(120)}
    template = xr.DataArray(np.zeros((160, 120)), axes, ("x", "y"))
    assert_expansion_holds(tuned, kriging(*survey("clusters")), gk.Grid.like(template))


def test_cells_on_samples_are_exact_and_masked_cells_change_no_others(tuned):
    grid = gk.Grid((-5, 30, 45, 70), 0.25)
    cells = np.random.default_rng(0).choice(grid.size, 400, replace=False)
    values = scattered(400)[1]
    method = gk.Kriging(gk.Samples(centres(grid)[cells], values), MODEL, device=tuned)
    whole = np.reshape(pair(method.predict(grid)), (2, -1))
    np.testing.assert_allclose(whole[:, cells], [values, 0 * values], rtol=0, atol=1e-12)
    mask = np.hypot(*(centres(grid) - [10, 60]).T) < 12
    masked = np.reshape(pair(method.predict(grid, mask=mask.reshape(grid.shape))), (2, -1))
    np.testing.assert_array_equal(masked, np.where(mask, whole, np.nan))
    alone = method.predict(grid, variance=False).prediction.values.ravel()
    np.testing.assert_allclose(alone, whole[0], rtol=0, atol=TOLERANCE * values.std())


def test_clusters_that_are_too_dense_to_expand_among_samples_that_are_not(tuned):
    coords, values = scattered(400)
    crowd = np.random.default_rng(1).normal([20, 50], 1.0, (600, 2))
    samples = gk.Samples(np.vstack([coords, crowd]), np.r_[values, np.sin(crowd[:, 0])])
    # A GPU's window lies within the cluster.
    assert_expansion_holds(tuned, kriging(samples), fine(tuned), expanding=["cpu"])


def test_a_thin_ellipse_along_lines_beside_one_across_them(tuned):
    model = "1 Mat(15, 1.5, 45, 0.4) + 0.05 Exp(40, 90, 0.02)"
    # It leaves more rows near than a GPU expands.
    assert_expansion_holds(tuned, kriging(survey("lines")[0], model), fine(tuned), expanding=["cpu"])


def test_the_lagrange_term_under_a_model_without_a_sill(tuned):
    coords, values = scattered(400)
    skewed = gk.Samples(coords, np.exp(values / 4))
    build = kriging(skewed, "0.01 Nug(0) + 0.002 Pow(1.2)", transform="log")
    assert_expansion_holds(tuned, build, fine(tuned), skewed.values.std())


@pytest.mark.parametrize("variance", [True, False])
def test_no_bit_depends_on_the_chunks_or_on_the_groups_of_patches(monkeypatch, variance):
    series = pytest.importorskip("gpukrige.engine.cpu.patches.series")
    method, grid = gk.Kriging(*survey("clusters"), device="cpu"), gk.Grid((-5, 0, 100, 70), 0.2)
    whole = method.predict(grid, chunks=-1, variance=variance).compute()
    monkeypatch.setattr(series, "GROUP_BYTES", 2**19 if variance else 2**16)
    xr.testing.assert_equal(method.predict(grid, chunks=(101, 93), variance=variance).compute(), whole)
