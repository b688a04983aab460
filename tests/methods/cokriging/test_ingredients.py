"""Cokriging with a drift, under a transform, and with several rasters, against one system written out."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr

import gpukrige as gk
from tests.truth import assert_matches, gamma, nearest, pair, scattered

NUGGETS = np.diag([0.1, 0.2, 3.0])
SILLS = np.array([[0.9, -0.6, 10.0], [-0.6, 0.8, -5.0], [10.0, -5.0, 400.0]])
MODELS = {
    ("abc"[i], "abc"[j]): f"{NUGGETS[i, j]} Nug(0) + {SILLS[i, j]} Sph(40)"
    for j in range(3)
    for i in range(j + 1)
}
PAIR = {names: model for names, model in MODELS.items() if "c" not in names}
FIRST, SECOND = scattered(30), scattered(50, seed=1)
TARGETS = scattered(6, seed=2)[0]
AXIS = np.arange(-1.0, 102)
BOTH = pytest.mark.parametrize("most", [None, 9], ids=["all", "nearest"])


def twisted(places):
    return 0.001 * places[..., 0] * places[..., 1]


def sloping(places):
    return places[..., 0] - 0.5 * places[..., 1]


def raster(function):
    return xr.DataArray(function(np.stack(np.meshgrid(AXIS, AXIS), -1)), {"y": AXIS, "x": AXIS}, ("y", "x"))


def solved(places, values, target, drifts=()):
    """The prediction, the variance, and the variance of the prediction itself. `drifts` is by variable."""

    def covariance(v, w, lags):
        return NUGGETS[v, w] + SILLS[v, w] - gamma("Sph(40)", NUGGETS[v, w], SILLS[v, w])(lags)

    def design(v, at):
        return np.column_stack([np.ones(len(at)), *([twisted(at)] if v in drifts else [])])

    every = list(enumerate(places))
    matrix = np.block([[covariance(v, w, a[:, None] - b) for w, b in every] for v, a in every])
    columns = scipy.linalg.block_diag(*(design(v, at) for v, at in every))
    wanted = np.zeros(columns.shape[1])
    wanted[: 1 + (0 in drifts)] = design(0, target[None])
    right = np.concatenate([*(covariance(v, 0, at - target) for v, at in every), wanted])
    solution = np.linalg.solve(
        np.block([[matrix, columns], [columns.T, np.zeros((len(wanted),) * 2)]]), right
    )
    weights = solution[: len(matrix)]
    return weights @ np.concatenate(values), 1 - solution @ right, weights @ matrix @ weights


def sampled(target, most, drifts=()):
    rows = [nearest(coords, target, most) for coords, _ in (FIRST, SECOND)]
    places, values = (
        [data[k][used] for data, used in zip((FIRST, SECOND), rows, strict=True)] for k in (0, 1)
    )
    return solved(places, values, target, drifts)


@BOTH
def test_each_variable_that_has_the_covariate_has_its_own_drift(device, most):
    options = {"neighborhood": gk.Neighborhood(most), "device": device}
    variables = {"a": gk.Samples(*FIRST), "b": gk.Samples(*SECOND)}
    both = gk.Cokriging(variables, PAIR, drift={"twist": raster(twisted)}, **options)
    assert_matches(both.predict(TARGETS), np.transpose([sampled(each, most, (0, 1))[:2] for each in TARGETS]))

    variables["a"] = gk.Samples(*FIRST, covariates={"twist": twisted(FIRST[0])})
    first = gk.Cokriging(variables, PAIR, drift="twist", **options)
    result = first.predict(TARGETS, covariates={"twist": twisted(TARGETS)})
    assert_matches(result, np.transpose([sampled(each, most, (0,))[:2] for each in TARGETS]))
    assert first.weights(TARGETS[0], covariates={"twist": 2})["a"] @ xr.DataArray(
        twisted(FIRST[0]), dims="sample"
    ) == pytest.approx(2)


def test_a_stack_with_a_drift_for_each_day_and_a_secondary_of_one_layer():
    days = xr.concat([raster(twisted), raster(sloping)], "time").assign_coords(time=[1, 2])
    stack = gk.Samples(FIRST[0], np.outer(FIRST[1], [1, 2]), times=[1, 2])
    result = gk.Cokriging({"a": stack, "b": gk.Samples(*SECOND)}, PAIR, drift={"daily": days}).predict(
        TARGETS
    )
    assert_matches(result.isel(time=0), np.transpose([sampled(each, None, (0, 1))[:2] for each in TARGETS]))


@BOTH
@pytest.mark.parametrize("transform", ["log", {"a": "log"}], ids=["all", "one"])
def test_lognormal_cokriging_is_unbiased(device, most, transform):
    secondary = np.exp(SECOND[1]) if transform == "log" else SECOND[1]
    variables = {"a": gk.Samples(FIRST[0], np.exp(FIRST[1])), "b": gk.Samples(SECOND[0], secondary)}
    method = gk.Cokriging(
        variables, PAIR, transform=transform, neighborhood=gk.Neighborhood(most), device=device
    )
    mean, variance, spread = np.transpose([sampled(each, most) for each in TARGETS])
    result = method.predict(TARGETS).compute()
    np.testing.assert_allclose(result.prediction, np.exp(mean + (1 - spread) / 2), rtol=1e-9)
    np.testing.assert_allclose(
        gk.quantile(result, 0.975), np.exp(mean + 1.959964 * np.sqrt(variance)), rtol=1e-6
    )


@BOTH
@pytest.mark.parametrize("drifts", [(), (0, 1, 2)], ids=["plain", "drift"])
def test_each_raster_is_one_more_row_in_the_system(device, most, drifts):
    def tilted(places):
        return np.abs(places[..., 1] - 50) / 30

    def collocated(coords, values, target):
        used = nearest(coords, target, most)
        more = np.vstack([coords[used], target])
        return solved([coords[used], more, more], [values[used], tilted(more), sloping(more)], target, drifts)

    variables = {"a": gk.Samples(*FIRST), "b": raster(tilted), "c": raster(sloping)}
    options = {"drift": {"twist": raster(twisted)} if drifts else (), "neighborhood": gk.Neighborhood(most)}
    method = gk.Cokriging(variables, MODELS, device=device, **options)
    assert_matches(method.predict(TARGETS), np.transpose([collocated(*FIRST, each)[:2] for each in TARGETS]))
    assert_matches(
        method.cross_validate().isel(sample=[0]), collocated(FIRST[0][1:], FIRST[1][1:], FIRST[0][0])[:2]
    )
    np.testing.assert_allclose(pair(method.predict(FIRST[0]))[0], FIRST[1], atol=1e-9)

    variables["a"] = gk.Samples(FIRST[0], np.exp(FIRST[1]))
    lognormal = gk.Cokriging(variables, MODELS, transform="log", device=device, **options).predict(TARGETS)
    mean, _, spread = np.transpose([collocated(*FIRST, each) for each in TARGETS])
    np.testing.assert_allclose(lognormal.prediction, np.exp(mean + (1 - spread) / 2), rtol=0.01)


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@pytest.mark.parametrize("transform", ["log", "auto"])
def test_models_are_fitted_to_the_residuals_of_the_transformed_values(transform):
    coords, field = scattered(200)
    noise = np.random.default_rng(1).normal(scale=0.1, size=200)
    height = np.random.default_rng(2).normal(size=200)
    first = gk.Samples(coords[:50], np.exp(field + height)[:50], covariates={"height": height[:50]})
    variables = {"a": first, "b": gk.Samples(coords, np.exp(field + noise))}
    test = gk.Samples(coords[50:], np.exp(field + height)[50:], covariates={"height": height[50:]})
    together = gk.Cokriging(variables, drift="height", transform=transform).cross_validate(test=test)
    assert (
        together.crps
        < 0.8 * gk.Kriging(first, drift="height", transform=transform).cross_validate(test=test).crps
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, "a: The transform 'log' cannot take"),
        ({"transform": {"z": "rank"}}, "not a variable"),
        ({"transform": {"b": "rank"}}, "used as it is"),
        ({"drift": {"b": raster(sloping)}}, "both a variable and a drift"),
        ({"drift": {"c": raster(sloping)}, "mean": {"a": 0, "b": 0}}, "A known mean"),
        ({"primary": "b"}, "cannot be a raster"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Cokriging({"a": gk.Samples(*FIRST), "b": raster(twisted)}, PAIR, **options)
