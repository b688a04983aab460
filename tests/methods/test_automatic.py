import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.fitting import variogram as automatic
from gpukrige.model.mean import Mean
from gpukrige.model.model import KRIGING, Model
from tests.variogram.fields import gaussian_field, scattered, turn_between

parse = gk.Variogram.parse
LATTICE = np.mgrid[:22, :22].reshape(2, -1).T * 1.0


def field(text, count=200, ndim=2, seed=0):
    coords = scattered(count, ndim, seed)
    return coords, gaussian_field(coords, parse(text), seed + 100)


def choice_for(samples, trend=0):
    return automatic.choose_variograms(samples, Model(KRIGING, Mean(trend)))


def chosen(samples, trend=0):
    return choice_for(samples, trend).model.variograms.each[0]


def test_anisotropy_is_chosen_only_when_it_is_there():
    turned = choice_for(gk.Samples(*field("0.05 Nug(0) + 1 Exp(25, 30, 0.25)", 300)))
    part = turned.model.variograms.each[0].structures[-1]
    assert turn_between(part.azimuth, 30) < 10
    assert 0.15 < part.ratio < 0.4
    assert "anisotropic" in turned.explanation.splitlines()[2]
    assert chosen(gk.Samples(*field("0.05 Nug(0) + 1 Exp(12)"))).structures[-1].ratio == 1


def test_a_smooth_field_gets_a_smooth_shape_that_can_be_solved():
    coords, targets = scattered(150), scattered(50, seed=1, side=80) + 10
    with pytest.warns(gk.KrigingWarning, match="still rises"):
        kriging = gk.Kriging(
            gk.Samples(coords, np.sin(coords[:, 0] / 40) * coords[:, 1] / 100), device="numpy"
        )
    result = kriging.predict(targets).compute()
    assert kriging.variogram.structures[-1].smoothness == 2.5
    assert (result.status == 1).all()
    assert_allclose(result.prediction, np.sin(targets[:, 0] / 40) * targets[:, 1] / 100, atol=2e-3)


@pytest.mark.parametrize("coords", [scattered(120), LATTICE], ids=["exact", "vecchia on a lattice"])
def test_the_choice_is_the_same_in_any_units(coords):
    values = gaussian_field(coords, parse(f"0.1 Nug(0) + 1 Exp({coords.max() / 5}, 30, 0.3)"), 1)
    lags = coords[1:40] - coords[0]
    expected = chosen(gk.Samples(coords, values)).at_lags(lags)
    for length, origin, unit in ((1e6, 0, 1e-6), (0.2, 5_750_000, 1e3)):
        model = chosen(gk.Samples(coords * length + origin, (values + 40) * unit))
        assert_allclose(model.at_lags(lags * length), expected * unit**2, rtol=1e-6)


def test_fit_variogram_without_options_is_the_automatic_choice():
    samples = gk.Samples(*field("0.1 Nug(0) + 1 Sph(30)", 100))
    assert gk.fit_variogram(samples).variogram == chosen(samples)


def test_a_trend_is_kept_out_of_the_sill():
    coords, values = field("0.1 Nug(0) + 0.9 Sph(20)", 300)
    model = chosen(gk.Samples(coords, values + 3 * coords[:, 0]), trend=1)
    assert_allclose(model.sill, 1, atol=0.3)


def test_white_noise_is_called_so():
    samples = gk.Samples(scattered(200), np.random.default_rng(1).normal(size=200))
    with pytest.warns(gk.KrigingWarning, match="no spatial structure"):
        model = gk.Kriging(samples).variogram
    assert_allclose(model.nugget, samples.values.var(ddof=1), rtol=1e-2)


@pytest.mark.parametrize("level", [0.0, 0.1, 7e12])
def test_equal_values_give_a_constant_map(level):
    result = gk.Kriging(gk.Samples(scattered(30), np.full(30, level)), device="numpy").predict(
        [[3, 4], [500, 0]]
    )
    assert_allclose(result.prediction, level, rtol=1e-12)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_handful_of_samples_is_interpolated(count):
    kriging = gk.Kriging(gk.Samples(np.arange(count), np.arange(count) ** 2), device="numpy")
    assert 0.3 < kriging.predict([0.5]).prediction.values[0] < 1
    assert "too few" in kriging.explain()


def test_too_few_samples_are_a_plain_error():
    with pytest.raises(gk.KrigingError, match="give a model"):
        chosen(gk.Samples([[0, 0]], [1]))
    with pytest.raises(gk.KrigingError, match="Lower the trend"):
        chosen(gk.Samples(scattered(3), [1, 5, 2]), trend=1)


@pytest.mark.parametrize("kind", ["1-D", "3-D", "lon/lat", "indicator", "known mean", "on a line"])
def test_the_chosen_model_beats_the_mean_and_knows_its_error(kind):
    ndim = {"1-D": 1, "3-D": 3, "on a line": 1}.get(kind, 2)
    coords, values = field("0.05 Nug(0) + 1 Sph(60)", 140, ndim)
    if kind in ("lon/lat", "on a line"):
        coords = coords / 20 + [178, 50] if kind == "lon/lat" else coords * [1, 2]
    samples = gk.Samples(
        coords,
        values > np.median(values) if kind == "indicator" else values,
        crs=4326 if kind == "lon/lat" else None,
    )
    scores = gk.Kriging(samples, mean=0 if kind == "known mean" else None, device="numpy").cross_validate()
    assert scores.rmse < 0.85 * samples.values.std()
    assert 0.8 < scores.msse < 1.25


def test_many_samples_get_nested_structures():
    random, x = np.random.default_rng(0), np.arange(6000.0)
    short, long = np.zeros((2, len(x)))
    for series, scale in ((short, 3), (long, 400)):
        kept, shocks = np.exp(-1 / scale), random.normal(size=len(x))
        for k in range(1, len(x)):
            series[k] = kept * series[k - 1] + np.sqrt(1 - kept**2) * shocks[k]
    model = chosen(gk.Samples(x, short + 2 * long))
    assert sum(part.continuous for part in model.structures) == 2
    assert_allclose(model([1, 5, 20, 80]), parse("1 Exp(3) + 4 Exp(400)")([1, 5, 20, 80]), rtol=0.15)


def test_a_coregionalization_with_a_copy_and_a_constant():
    coords, values = field("0.1 Nug(0) + 1 Exp(15)", 50)
    columns = {"a": values, "level": 0 * values + 3, "b": -2 * values}
    variables = {name: gk.Samples(coords, column) for name, column in columns.items()}
    models = gk.Cokriging(variables).variogram
    assert models["a", "level"].sill == 0
    assert models["a", "b"].sill < -0.99 * np.sqrt(models["a", "a"].sill * models["b", "b"].sill)
    assert gk.Cokriging(variables, models, device="numpy").predict([[50, 50]]).status.values[0] == 1


def test_the_model_of_very_many_samples_comes_from_an_excerpt(monkeypatch):
    monkeypatch.setattr(automatic, "EXCERPT", 3000)
    monkeypatch.setattr(automatic, "_SQUARE", 100)
    truth = gk.Variogram.parse("0.2 Nug(0) + 1 Exp(3)")
    coords = np.random.default_rng(0).uniform(0, 100, (30_000, 2))
    samples = gk.Samples(coords, gk.simulate(truth, coords, seed=1).simulation.values[0])
    assert 2000 < len(automatic.excerpt(samples)) < 4000
    lags = np.array([0.3, 1, 3])
    np.testing.assert_allclose(gk.Kriging(samples).variogram(lags), truth(lags), rtol=0.2)
