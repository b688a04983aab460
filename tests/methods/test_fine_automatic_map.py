"""On a fine grid the automatic map takes shortcuts. It stays within 0.005 standard errors."""

import logging

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import CRS
from scipy.spatial.distance import cdist

import gpukrige as gk
from gpukrige.engine.cpu import broken_line
from gpukrige.model.transforms.curve import SCORINGS, Curve
from gpukrige.model.transforms.laws import LAWS
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.local.lattice import Refinement
from gpukrige.space.frame import Frame, GridWindow
from tests.truth import scattered

SIDE = 400
MODELS = {
    "spherical": "0.02 Nug(0) + 1 Sph(30)",
    "smooth": "1 Mat(10, 1.5) + 0.05 Exp(60)",
    "ridged": "1 Mat(8, 1.5, 40, 0.5) + 0.05 Exp(30, 0, 0.03)",
}


def kriging(model, count, crs, local=True, **options):
    """Each sample lies on a cell's centre. With a CRS, a unit of the model is about a kilometre."""
    places = np.unique(np.floor(scattered(count)[0] * 4) + 0.5, axis=0) / 4
    field = gk.simulate(MODELS[model], places, seed=1).simulation.values[0]
    variogram, unit = gk.Variogram.parse(MODELS[model]), 1 if crs is None else 0.01
    if crs is not None:
        variogram = gk.Variogram(
            [each.changed(scale=each.scale and 1000 * each.scale) for each in variogram.structures]
        )
    samples = gk.Samples(unit * places, np.exp(0.7 * field), crs=crs)
    grid = gk.Grid((0, 0, 100 * unit, 100 * unit), 100 * unit / SIDE, crs=crs)
    return gk.Kriging(samples, variogram, transform="auto", local=local, device="cpu", **options), grid


@pytest.mark.parametrize("crs", [None, 4326])
@pytest.mark.parametrize("count", [40, 900])
@pytest.mark.parametrize("model", MODELS)
def test_it_is_near_the_plain_map_honours_the_samples_and_ignores_the_chunks(model, count, crs):
    method, grid = kriging(model, count, crs)
    result = method.predict(grid).compute()
    some = result.stack(cell=("y", "x")).isel(cell=np.random.default_rng(0).choice(SIDE**2, 3000))
    plain = method.predict(np.column_stack([some.x, some.y])).compute()
    error = np.sqrt(plain.variance.values)
    allowed = 0.005 * error + 1e-6
    assert (np.abs(some.prediction.values - plain.prediction.values) <= allowed).all()
    assert (np.abs(np.sqrt(some.variance.values) - error) <= allowed).all()

    x, y = (xr.DataArray(axis) for axis in method.samples.coords.T)
    on_samples = result.sel(x=x, y=y, method="nearest")
    assert_allclose(on_samples.prediction, method.samples.values, rtol=1e-6)
    assert_allclose(on_samples.variance, 0, atol=1e-9)
    xr.testing.assert_allclose(
        method.predict(grid, chunks=(93, 150)).compute(), result, rtol=1e-9, atol=1e-11
    )


@pytest.mark.parametrize(
    ("neighborhood", "tolerance"), [(gk.Neighborhood(), 1e-9), (gk.Neighborhood(seamless=True), 1e-5)]
)
def test_a_named_neighbourhood_stays_exact(neighborhood, tolerance):
    method, grid = kriging("spherical", 300, None, local=False, neighborhood=neighborhood)
    some = (
        method.predict(grid)
        .compute()
        .isel(x=slice(None, None, 7), y=slice(None, None, 9))
        .stack(cell=("y", "x"))
    )
    plain = method.predict(np.column_stack([some.x, some.y]))
    assert_allclose(some.gaussian_mean, plain.gaussian_mean, rtol=0, atol=tolerance)
    assert_allclose(some.gaussian_variance, plain.gaussian_variance, rtol=0, atol=tolerance)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_a_lattice_finds_cusps_that_hide_between_its_nodes_and_solves_few_cells(crs):
    """Two close cusps of opposite signs cancel at a distance. In degrees they are given a turn away."""
    cusps = np.array([[180.403, 0.411], [180.407, 0.413], [180.1, 0.7]])
    frame, solved = Frame.around(cusps, crs and CRS(crs)), []
    size = np.linalg.norm(np.diff(frame.place(cusps[:2]), axis=0))

    def field(places):
        solved.append(places.shape[1])
        return np.array([[0.3, -0.3, 0.1]]) @ np.exp(
            -cdist(frame.place(cusps), places.T) / size / [[1], [1], [30]]
        )

    def refined(rows, columns):
        centres = (0.9995 - 0.001 * np.arange(1000)[rows], 180.0005 + 0.001 * np.arange(600)[columns])
        grid = GridWindow(frame, (1, 0), (-0.001, 0.001), centres)
        return grid, Refinement(
            field, grid, cusps - (360 * bool(crs), 0), lambda fields: 0.003
        ).fields().reshape(grid.shape)

    grid, whole = refined(slice(None), slice(None))
    assert sum(solved) < 0.02 * whole.size
    assert_allclose(whole.ravel(), field(grid.coords)[0], rtol=0, atol=0.0015)
    for window in (np.s_[585:591, 397:420], np.s_[1:2, 3:], np.s_[301:, :77]):
        assert_allclose(refined(*window)[1], whole[window], rtol=0, atol=1e-10)


@given(
    st.sampled_from(list(SCORINGS)),
    st.sampled_from(list(LAWS)),
    st.booleans(),
    st.integers(1, 300),
    st.floats(0.001, 3),
)
def test_the_kernel_of_the_way_back_is_the_quadrature(scoring, law, is_dry, count, roughness):
    random = np.random.default_rng(count)
    data = np.maximum(np.exp(random.normal(size=200)) - is_dry, 0)
    curve = Curve.of(data, {scoring: 1}, 0.0 if data.min() >= 0 else -np.inf, np.inf).with_errors(law)
    mean = roughness * random.normal(size=(2, count)).cumsum(axis=1)
    variance = np.maximum(roughness * random.normal(size=count).cumsum(), -1e-15)
    mean[1, ::5] = mean[0, 70:] = np.nan
    values, knots = curve._table
    found = broken_line.moments(mean, variance, (knots, values), curve._quadrature)
    assert_allclose(found, Transform.raw_moments(curve, mean, variance), rtol=1e-10, atol=1e-11)
    assert not (found[0] < 0).any()


def test_long_work_says_how_far_it_is(caplog, monkeypatch):
    places, values = scattered(60)
    with caplog.at_level(logging.INFO, "gpukrige"):
        monkeypatch.setattr("gpukrige.stages.SILENCE", np.inf)
        auto = gk.AutoKriging(gk.Samples(places, np.exp(values)))
        assert "After" not in caplog.text
        monkeypatch.setattr("gpukrige.stages.SILENCE", 0)
        auto.cross_validate(folds=2)
    for step in ("comparing transforms", "fitting its variogram", "fitting its local part"):
        assert f"s: validating, fold 2 of 2, choosing the model, {step}." in caplog.text
