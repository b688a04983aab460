"""Short forms of arguments give what the long forms do."""

import numpy as np
import pytest
import xarray as xr
from sklearn.linear_model import LinearRegression

import gpukrige as gk

MODEL = "0.1 Nug(0) + 0.9 Sph(40)"
RANDOM = np.random.default_rng(0)
COORDS = RANDOM.uniform(0, 100, (40, 2))
VALUES = np.exp(np.sin(COORDS[:, 0] / 15) + 0.2 * RANDOM.normal(size=40))
HEIGHT = COORDS[:, 0] + 2 * COORDS[:, 1]
SAMPLES = gk.Samples(COORDS, VALUES, covariates={"height": HEIGHT})
STACK = gk.Samples(COORDS, np.column_stack([VALUES, VALUES[::-1]]))
AXIS = np.arange(-10.0, 120, 10)
DEM = xr.DataArray(AXIS + 2 * AXIS[:, None], {"y": AXIS, "x": AXIS})
MODELS = {("a", "a"): MODEL, ("b", "b"): MODEL, ("a", "b"): "0.3 Sph(40)"}
METHODS = {
    "kriging": lambda **more: gk.Kriging(SAMPLES, MODEL, **more),
    "auto": lambda **more: gk.AutoKriging(SAMPLES[:15], **more),
    "cokriging": lambda **more: gk.Cokriging({"a": SAMPLES, "b": SAMPLES[::2]}, MODELS, **more),
    "indicator": lambda **more: gk.IndicatorKriging(SAMPLES, [1.0], MODEL, **more),
    "disjunctive": lambda **more: gk.DisjunctiveKriging(SAMPLES, MODEL, **more),
    "regression": lambda **more: gk.RegressionKriging(SAMPLES, LinearRegression(), variogram=MODEL, **more),
    "regressor": lambda **more: gk.KrigingRegressor(MODEL, **more).fit(COORDS, VALUES).kriging_,
    "space-time": lambda **more: gk.SpaceTimeKriging(STACK, "joint: 1 Exp(40); speed: 10", **more),
    "baseline": lambda device, **more: gk.Baseline(SAMPLES, **more),
}


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("name", METHODS)
def test_a_number_is_a_neighborhood(name):
    short, long = (
        METHODS[name](neighborhood=each, device="numpy") for each in (np.int64(6), gk.Neighborhood(6))
    )
    assert short.neighborhood == gk.Neighborhood(6)
    xr.testing.assert_identical(short.predict(SAMPLES[-3:]), long.predict(SAMPLES[-3:]))


@pytest.mark.parametrize("neighborhood", [0, -1, True, 2.5, "32"])
def test_other_neighborhoods_are_refused(neighborhood):
    with pytest.raises(gk.KrigingError, match="neighborhood"):
        gk.Kriging(SAMPLES, MODEL, neighborhood=neighborhood)


def test_auto_chunks_are_the_default():
    kriging, grid = gk.Kriging(SAMPLES, MODEL), gk.Grid((0, 0, 100, 100), 0.1)
    usual = kriging.predict(grid).chunks
    assert kriging.predict(grid, chunks="auto").chunks == usual
    for chunks in ({"y": "auto", "x": 500}, ("auto", 500)):
        assert dict(kriging.predict(grid, chunks=chunks).chunks) == {"y": usual["y"], "x": (500, 500)}
    with pytest.raises(gk.KrigingError, match="chunks"):
        kriging.predict(grid, chunks="large")


def test_covariance():
    model = gk.Nugget(psill=0.3) + gk.Exponential(psill=2, scale=10, azimuth=30, ratio=0.5)
    np.testing.assert_allclose(model.covariance([0, 5]), [2.3, 2 * np.exp(-0.5)])
    np.testing.assert_allclose(model.covariance(5, azimuth=120), 2 * np.exp(-1))
    with pytest.raises(gk.KrigingError, match="no sill"):
        gk.Variogram.parse("1 Lin(0)").covariance(1)


@pytest.mark.parametrize("estimate", [gk.empirical_variogram, gk.variogram_map, gk.variogram_cloud])
def test_variograms_take_a_transform_and_rasters(estimate):
    by_hand = estimate(gk.Samples(COORDS, np.log(VALUES), covariates={"height": HEIGHT}), drift="height")
    found = estimate(gk.Samples(COORDS, VALUES), transform="log", drift={"height": DEM})
    xr.testing.assert_allclose(found, by_hand)
    assert (found.attrs["transform"], found.attrs["drift"]) == ("log", ["height"])


def test_so_do_those_of_two_variables_and_of_time():
    logs = gk.Samples(COORDS, np.log(STACK.values), covariates={"height": HEIGHT})
    options = {"transform": "log", "drift": {"height": DEM}}
    xr.testing.assert_allclose(
        gk.space_time_variogram(STACK, **options), gk.space_time_variogram(logs, drift="height")
    )
    xr.testing.assert_allclose(
        gk.empirical_variogram(STACK, other=STACK, **options), gk.empirical_variogram(logs, drift="height")
    )


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
def test_fits_take_them_too():
    bare = gk.Samples(COORDS, VALUES)
    logs = gk.Samples(COORDS, np.log(VALUES), covariates={"height": HEIGHT})
    options = {"transform": "log", "drift": {"height": DEM}}
    fit = gk.fit_variogram(bare, "Exp", **options)
    lags = [1, 10, 50]
    np.testing.assert_allclose(
        fit.variogram(lags), gk.fit_variogram(logs, "Exp", drift="height").variogram(lags), rtol=1e-3
    )
    assert fit.transform == fit.empirical.attrs["transform"] == "log"
    assert gk.Kriging(bare, fit, **options).variogram == fit.variogram
    with pytest.raises(gk.KrigingError, match="same transform"):
        gk.Kriging(bare, fit)

    binned = gk.fit_variogram(
        gk.empirical_variogram(bare, **options), "Exp", samples=bare, drift={"height": DEM}
    )
    by_hand = gk.fit_variogram(gk.empirical_variogram(logs, drift="height"), "Exp", samples=logs)
    np.testing.assert_allclose(binned.table()["bic"], by_hand.table()["bic"], rtol=1e-4)

    other = gk.Samples(COORDS, HEIGHT + 30 * RANDOM.normal(size=40))
    both = gk.fit_variogram({"a": bare, "b": other}, "Exp", anisotropy=False, transform={"a": "log"})
    assert both.variogram == gk.fit_variogram({"a": logs, "b": other}, "Exp", anisotropy=False).variogram


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.empirical_variogram(SAMPLES, transform="auto"), "chosen by kriging"),
        (lambda: gk.empirical_variogram(gk.Samples([0, 1], ["a", "b"]), transform="log"), "class names"),
        (lambda: gk.fit_variogram(gk.empirical_variogram(SAMPLES), transform="log"), "made already"),
        (lambda: gk.fit_variogram(SAMPLES, transform={"a": "log"}), "several variables"),
        (lambda: gk.fit_variogram({"a": SAMPLES}, transform={"b": "log"}), "not a variable"),
    ],
)
def test_transforms_that_cannot_serve_are_refused(call, message):
    with pytest.raises(gk.KrigingError, match=message):
        call()
