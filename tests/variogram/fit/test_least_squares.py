import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import gpukrige as gk
from tests.variogram.fields import all_pairs, gaussian_field, lags_between, scattered, turn_between

TRUTH = gk.Variogram.parse("0.2 Nug(0) + 1 Sph(25)")
COORDS = scattered(150)
SAMPLES = gk.Samples(COORDS, gaussian_field(COORDS, TRUTH, 3))


def exact(text):
    distance = np.linspace(2, 100, 30)
    columns = {
        "distance": distance,
        "semivariance": gk.Variogram.parse(text)(distance),
        "pairs": 0 * distance + 500,
    }
    return xr.Dataset({name: ("lag", column) for name, column in columns.items()}, attrs={"ndim": 1})


def spherical(h, nugget, psill, reach):
    return nugget + psill * np.where(h < reach, 1.5 * h / reach - 0.5 * (h / reach) ** 3, 1)


def parameters(model):
    return model.nugget, model.structures[-1].psill, model.structures[-1].range


@pytest.mark.parametrize(
    ("text", "shapes"),
    [
        ("0.3 Nug(0) + 2 Sph(40)", None),
        ("2 Exp(15)", "exponential"),
        ("0.1 Nug(0) + 2 Gau(20)", gk.Gaussian),
        ("0.1 Nug(0) + 2 Mat(9, 2.2)", "Matérn"),
        ("0.1 Nug(0) + 2 Exc(20, 1.4)", "stable"),
        ("0.1 Nug(0) + 2 Hol(6)", "hole effect"),
        ("0.5 Nug(0) + 0.01 Pow(1.3)", "Pow"),
        ("0.5 Nug(0) + 0.01 Lin(0)", "Nug + Lin"),
        ("0.5 Nug(0) + 0.7 Log(1)", "Log"),
        ("0.1 Nug(0) + 1 Sph(15) + 2 Sph(70)", "Sph + Sph"),
        ("0.1 Nug(0) + 1 Sph(80) + 2 Gau(8)", "Sph + Gau"),
    ],
)
def test_an_exact_curve_gives_back_its_model(text, shapes):
    found, truth = gk.fit_variogram(exact(text), shapes).variogram, gk.Variogram.parse(text)
    assert sorted(part.code for part in found.structures) == sorted(part.code for part in truth.structures)
    assert_allclose(found(np.geomspace(0.1, 300)), truth(np.geomspace(0.1, 300)), rtol=1e-5)


@pytest.mark.parametrize("method", ["ols", "pairs", "wls", "cressie"])
@pytest.mark.parametrize("estimate", [gk.empirical_variogram, gk.variogram_cloud])
def test_no_other_start_finds_a_better_fit(method, estimate):
    empirical = estimate(SAMPLES)
    h, gamma, pairs = (empirical[name].values for name in ("distance", "semivariance", "pairs"))
    found = parameters(gk.fit_variogram(empirical, "Sph", method=method).variogram)
    weights = {"ols": 1, "pairs": pairs, "wls": pairs / h**2, "cressie": pairs / spherical(h, *found) ** 2}[
        method
    ]

    def residuals(p):
        return np.sqrt(weights) * (spherical(h, *p) - gamma)

    best = min(least_squares(residuals, [0.1, 1, reach], bounds=(0, np.inf)).cost for reach in (10, 25, 45))
    assert np.sum(residuals(found) ** 2) / 2 <= best * (1 + 1e-8)


def test_generalised_least_squares_uses_the_covariance_of_the_bins():
    samples = gk.Samples(COORDS[:70], SAMPLES.values[:70])
    empirical = gk.empirical_variogram(samples, cutoff=60, bins=8)
    model = gk.fit_variogram(empirical, "Sph", method="gls", samples=samples).variogram
    first, second, lags = all_pairs(samples.coords)
    increments = np.eye(70)[first] - np.eye(70)[second]
    between = 0.5 * (increments @ model.at_lags(lags_between(samples.coords)) @ increments.T) ** 2
    member = np.ceil(np.linalg.norm(lags, axis=1) / 7.5) == np.arange(1, 9)[:, None]
    means = member / member.sum(axis=1, keepdims=True)
    root = np.linalg.inv(np.linalg.cholesky(means @ between @ means.T))
    h, gamma = empirical.distance.values, empirical.semivariance.values
    best = least_squares(lambda p: root @ (spherical(h, *p) - gamma), parameters(model), bounds=(0, np.inf))
    assert_allclose(parameters(model), best.x, rtol=1e-3, atol=1e-4)


def test_anisotropy_is_recovered_from_directions():
    coords = scattered(400)
    values = gaussian_field(coords, gk.Variogram.parse("0.1 Nug(0) + 1 Sph(40, 30, 0.25)"), 0, layers=60)
    empirical = gk.empirical_variogram(
        gk.Samples(coords, values), azimuth=[0, 45, 90, 135], cutoff=50, bins=20
    )
    part = gk.fit_variogram(empirical, "Sph").variogram.structures[-1]
    assert turn_between(part.azimuth, 30) < 3
    assert_allclose([part.ratio, part.range], [0.25, 40], rtol=0.12)


def test_fixed_and_bounded_parameters():
    curve = exact("0.1 Nug(0) + 1 Sph(15) + 2 Sph(70)")
    model = gk.fit_variogram(curve, "Sph + Sph", fixed={"nugget": 0.3, "range_2": 66}).variogram
    assert (model.nugget, model.structures[2].range) == (0.3, 66)
    assert gk.fit_variogram(curve, "Exp", fixed={"scale": 20}).variogram.structures[-1].scale == 20
    assert gk.fit_variogram(curve, "Pow", fixed={"psill": 0.25}).variogram.structures[-1].psill == 0.25
    with pytest.warns(gk.KrigingWarning, match="range of Spherical ended at its bound, 20"):
        assert (
            gk.fit_variogram(curve, "Sph", bounds={"range": (None, 20)}).variogram.structures[-1].range == 20
        )


@pytest.mark.parametrize("method", ["wls", "cressie"])
def test_a_fit_scales_with_the_units(method):
    moved = gk.Samples(COORDS * 1e6 + 5e9, SAMPLES.values * 1e-6)
    one, two = (
        parameters(gk.fit_variogram(each, "Sph", method=method).variogram) for each in (SAMPLES, moved)
    )
    assert_allclose(two, np.multiply(one, [1e-12, 1e-12, 1e6]), rtol=1e-6)


def test_warnings_for_noise_and_for_a_range_beyond_the_data():
    with pytest.warns(gk.KrigingWarning, match="no spatial structure"):
        gk.fit_variogram(gk.Samples(COORDS, np.random.default_rng(5).normal(size=150)), method="wls")
    with pytest.warns(gk.KrigingWarning, match="beyond the data"):
        gk.fit_variogram(exact("1 Sph(400)"), "Sph")


@pytest.mark.parametrize("method", ["wls", "reml"])
def test_a_poor_request_is_not_blamed_on_the_data(method):
    assert gk.fit_variogram(SAMPLES, "Nug", method=method).warnings == ()


def test_the_table_ranks_and_scores():
    empirical = gk.empirical_variogram(SAMPLES)
    fit = gk.fit_variogram(empirical, ["Lin", "Sph"], samples=SAMPLES)
    table = fit.table(cross_validate=True)
    assert table["shape"].tolist() == ["Spherical", "Linear"]
    errors = fit.variogram(empirical.distance) - empirical.semivariance.values
    assert_allclose(table["rms"][1], np.sqrt(np.mean(errors**2)))
    assert_allclose(table["r2"][1], 1 - np.mean(errors**2) / empirical.semivariance.values.var())
    assert table["cv_rmse"][1] == float(gk.Kriging(SAMPLES, fit.variogram).cross_validate().rmse)
    assert table["log_likelihood"][1] > table["log_likelihood"][2]
    assert "log_likelihood" not in gk.fit_variogram(empirical, "Sph").table()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": "sperical"}, "Did you mean 'Spherical'"),
        ({"shapes": TRUTH}, "no starting values"),
        ({"shapes": "Sph(3)"}, "no shape parameter"),
        ({"shapes": "BoundedLinear"}, "valid in at most 1-D"),
        ({"method": "reml"}, "samples"),
        ({"method": "gls"}, "samples="),
        ({"anisotropy": True}, "too few directions"),
        ({"anisotropy": False, "fixed": {"ratio": 0.5}}, "isotropic"),
        ({"fixed": {"dip": 10}}, "no dip"),
        ({"fixed": {"sill": 1}}, "Did you mean 'psill'"),
        ({"fixed": {"range_2": 1}}, "None of the shapes"),
        ({"fixed": {"range": -1}}, "above 0"),
        ({"bounds": {"range": (2, 1)}}, "lowest, highest"),
        ({"fixed": {"range": 1}, "bounds": {"range": (1, 2)}}, "both"),
        ({"trend": 1}, "empirical_variogram"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.fit_variogram(gk.empirical_variogram(SAMPLES), **options)
