"""Every method on seamless patches, and when they are the default."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpukrige as gk
from tests.engine.layouts import among, survey
from tests.truth import MODEL, pair, scattered, statuses

ALL = gk.Neighborhood()
SEAMLESS = gk.Neighborhood(seamless=True)
SMALL = gk.Neighborhood(max_samples=32, seamless=True)
TARGETS = scattered(30, seed=1)[0]


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def pair_models(cross):
    return {("a", "a"): MODEL, ("a", "b"): cross, ("b", "b"): MODEL}


def test_the_default_follows_the_size_of_the_largest_system():
    def chosen(count, **options):
        return gk.Kriging(gk.Samples(*scattered(count), **options), MODEL).neighborhood

    assert (chosen(256), chosen(400)) == (ALL, SEAMLESS)
    assert chosen(400, strata=np.arange(400) % 2) == ALL
    variables = {"a": gk.Samples(*scattered(250)), "b": gk.Samples(*scattered(250, seed=1))}
    assert gk.Cokriging(variables, pair_models("0.5 Sph(40)")).neighborhood == SEAMLESS


def test_few_samples_give_the_answer_of_all_samples(device):
    samples = gk.Samples(*scattered(90))
    found, exact = (gk.Kriging(samples, MODEL, neighborhood=each, device=device) for each in (SEAMLESS, ALL))
    assert_allclose(pair(found.predict(TARGETS)), pair(exact.predict(TARGETS)), atol=1e-12)


def test_each_layer_is_kriged_as_if_alone(device):
    coords, values = scattered(200)
    layers = np.column_stack(
        [values, 0 * values, values * np.nan, np.where(coords[:, 0] < 30, np.nan, -values)]
    )
    stack = pair(
        gk.Kriging(gk.Samples(coords, layers), MODEL, neighborhood=SMALL, device=device).predict(TARGETS)
    )
    assert np.isnan(stack[0][2]).all()
    for layer in (0, 1, 3):
        known = ~np.isnan(layers[:, layer])
        alone = gk.Kriging(
            gk.Samples(coords[known], layers[known, layer]), MODEL, neighborhood=SMALL, device=device
        )
        assert_allclose([stack[0][layer], stack[1][layer]], pair(alone.predict(TARGETS)), atol=1e-9)


def test_each_stratum_is_searched_in_its_own_metric(device):
    coords, values = scattered(300)
    strata, at_targets = 1 + (coords[:, 0] > 50), 1 + (TARGETS[:, 0] > 50)
    models = {1: "0.1 Nug(0) + 1 Exp(40, 0, 0.1)", 2: "0.1 Nug(0) + 1 Exp(40, 90, 0.1)"}
    both = gk.Kriging(gk.Samples(coords, values, strata=strata), models, neighborhood=SMALL, device=device)
    found = np.array(pair(both.predict(TARGETS, strata=at_targets)))
    for stratum, model in models.items():
        own = gk.Samples(coords[strata == stratum], values[strata == stratum])
        alone = gk.Kriging(own, model, neighborhood=SMALL, device=device)
        assert_allclose(
            found[:, at_targets == stratum], pair(alone.predict(TARGETS[at_targets == stratum])), atol=1e-9
        )


def test_the_search_turns_with_the_model(device):
    """Stretching the samples as the model does, and kriging without anisotropy, gives the same map."""
    coords, values = scattered(250)
    along, across = np.array([[0.5, np.sqrt(0.75)], [-np.sqrt(0.75), 0.5]])
    stretch = np.array([along, across / 0.25]).T
    turned = gk.Kriging(
        gk.Samples(coords, values), "0.1 Nug(0) + 1 Exp(30, 30, 0.25)", neighborhood=SMALL, device=device
    )
    plain = gk.Kriging(
        gk.Samples(coords @ stretch, values), "0.1 Nug(0) + 1 Exp(30)", neighborhood=SMALL, device=device
    )
    assert_allclose(pair(turned.predict(TARGETS)), pair(plain.predict(TARGETS @ stretch)), atol=1e-9)


@pytest.mark.parametrize("trend", [0, 1])
def test_cokriging_follows_all_samples_with_a_sparse_variable(device, trend):
    variables = {"a": gk.Samples(*scattered(300)), "b": gk.Samples(*scattered(20, seed=2))}
    variables["c"] = gk.Samples(*scattered(200, seed=3))
    models = pair_models("0.6 Sph(40)") | {
        ("a", "c"): "0.6 Sph(40)",
        ("b", "c"): "0.3 Sph(40)",
        ("c", "c"): MODEL,
    }
    blend = gk.Cokriging(variables, models, trend=trend, neighborhood=SEAMLESS, device=device)
    found, exact = (
        pair(blend.predict(TARGETS)),
        pair(gk.Cokriging(variables, models, trend=trend, neighborhood=ALL).predict(TARGETS)),
    )
    assert rms((found[0] - exact[0]) / np.sqrt(exact[1])) < 0.15
    assert (found[1] >= exact[1] - 1e-9).all()
    weights = blend.weights(TARGETS[0])
    assert_allclose([weights[name].sum() for name in variables], [1, 0, 0], atol=1e-9)
    assert_allclose(
        sum(weights[name].values @ variables[name].values for name in variables), found[0][0], atol=1e-9
    )


def test_cokriging_with_an_unrelated_variable_is_kriging_alone(device):
    variables = {"a": gk.Samples(*scattered(200)), "b": gk.Samples(*scattered(500, seed=2))}
    both = gk.Cokriging(variables, pair_models("0 Nug(0)"), neighborhood=SMALL, device=device)
    alone = gk.Kriging(variables["a"], MODEL, neighborhood=SMALL, device=device)
    assert_allclose(pair(both.predict(TARGETS)), pair(alone.predict(TARGETS)), atol=1e-9)


def test_collocated_cokriging_follows_all_samples(device):
    axis = np.arange(-0.5, 101)
    raster = xr.DataArray(np.sin(axis / 15) + axis[:, None] / 60, {"y": axis, "x": axis}, ("y", "x"))
    variables = {"a": gk.Samples(*scattered(200)), "b": raster}
    found, exact = (
        pair(
            gk.Cokriging(variables, pair_models("0.7 Sph(40)"), neighborhood=each, device=device).predict(
                TARGETS
            )
        )
        for each in (SEAMLESS, ALL)
    )
    assert rms((found[0] - exact[0]) / np.sqrt(exact[1])) < 0.15
    assert_allclose(found[1], exact[1], rtol=0.03)


def test_indicators_keep_their_order(device):
    samples = gk.Samples(*scattered(200))
    method = gk.IndicatorKriging(samples, [-9, 0.5, 0.55, 0.6], MODEL, neighborhood=SMALL, device=device)
    probability = method.predict(np.vstack([TARGETS, samples.coords[:5]])).probability.values
    assert_allclose(probability[0], 1)
    assert (np.diff(probability, axis=0) <= 0).all()
    assert probability.min() >= 0
    assert_allclose(probability[1, -5:], samples.values[:5] > 0.5, atol=1e-9)


def test_a_transform_follows_all_samples(device):
    gaussian, model = survey("clusters")
    samples, targets = gk.Samples(gaussian.coords, np.exp(gaussian.values)), among(gaussian, 30)
    found, exact = (
        gk.Kriging(samples, model, transform="log", neighborhood=each, device=device)
        .predict(targets)
        .prediction
        for each in (SEAMLESS, ALL)
    )
    assert rms(np.log(found / exact)) < 0.06


def test_realizations_honour_the_samples_and_have_no_steps(device):
    samples, _ = survey("lines")
    transect = np.linspace([0, 50.3], [100, 50.3], 2001)

    def steps(neighborhood):
        kriging = gk.Kriging(
            samples, "0.0001 Nug(0) + 1 Mat(15, 1.5)", neighborhood=neighborhood, device=device
        )
        drawn = kriging.simulate(np.vstack([transect, samples.coords[:5]]), realizations=2).simulation.values
        assert_allclose(drawn[:, -5:], [samples.values[:5]] * 2, atol=1e-6)
        return drawn[:, :-5]

    exact = steps(ALL)
    assert (
        np.abs(np.diff(steps(SEAMLESS) - exact)).max()
        < 0.05
        < np.abs(np.diff(steps(gk.Neighborhood(32)) - exact)).max()
    )


def test_a_large_fold_is_kriged_from_patches_of_the_other_samples(device):
    samples, model = survey("drill holes")
    holes = np.arange(len(samples)) // 150
    result = gk.Kriging(samples, model, neighborhood=SMALL, device=device).cross_validate(folds=holes)
    held = holes == 2
    others = gk.Kriging(
        gk.Samples(samples.coords[~held], samples.values[~held]), model, neighborhood=SMALL, device=device
    )
    assert_allclose(np.array(pair(result))[:, held], pair(others.predict(samples.coords[held])), atol=1e-9)


@pytest.mark.parametrize("folds", [None, np.arange(150) // 3], ids=["alone", "in threes"])
def test_small_folds_follow_all_samples_and_do_not_see_themselves(device, folds):
    coords, values = scattered(150)

    def held_out(values, neighborhood):
        kriging = gk.Kriging(gk.Samples(coords, values), MODEL, neighborhood=neighborhood, device=device)
        return pair(kriging.cross_validate(folds=folds))

    rules = gk.Neighborhood(max_samples=48, seamless=True)
    found, exact = held_out(values, rules), held_out(values, ALL)
    assert rms((found[0] - exact[0]) / np.sqrt(exact[1])) < 0.15
    assert (found[1] >= exact[1] - 1e-9).all()
    own = slice(1 if folds is None else 3)
    values[own] += 100
    assert_allclose(held_out(values, rules)[0][own], found[0][own], atol=1e-9)


@pytest.mark.filterwarnings("ignore::gpukrige.KrigingWarning")
@pytest.mark.parametrize("options", [{"mean": 0.5}, {"trend": 1, "transform": "log"}, {"drift": "rare"}])
def test_leaving_one_out_is_alike_on_every_device(device, options):
    """NumPy solves each patch again without the sample, and the CPU uses a closed form."""
    coords, values = scattered(150)
    extras = {"error_variance": np.linspace(0, 0.2, 150), "covariates": {"rare": 1.0 * (np.arange(150) == 9)}}
    samples = gk.Samples(coords, np.exp(np.column_stack([values, -values])), **extras)
    found, plain = (
        gk.Kriging(samples, MODEL, neighborhood=SMALL, device=where, **options).cross_validate()
        for where in (device, "numpy")
    )
    assert_allclose(pair(found), pair(plain), rtol=1e-9)
    assert np.flatnonzero(statuses(found)[0] == "singular").tolist() == ([9] if "drift" in options else [])


@pytest.mark.parametrize("folds", [None, 3])
def test_validation_with_a_radius_blanks_the_lonely_sample(device, folds):
    coords, values = scattered(120)
    coords[7] = (300, 300)
    rules = gk.Neighborhood(max_samples=32, radius=60, seamless=True)
    with pytest.warns(gk.KrigingWarning, match="1 samples could not be predicted"):
        result = gk.Kriging(
            gk.Samples(coords, values), MODEL, neighborhood=rules, device=device
        ).cross_validate(folds=folds)
    assert np.flatnonzero(statuses(result) == "too_few_samples").tolist() == [7]


def test_a_target_that_is_wholly_masked(device):
    grid = gk.Grid((0, 0, 20, 20), 0.25)
    kriging = gk.Kriging(gk.Samples(*scattered(400)), MODEL, device=device)
    assert set(statuses(kriging.predict(grid, mask=np.zeros(grid.shape))).ravel()) == {"masked"}
    assert set(statuses(kriging.predict(TARGETS, mask=np.zeros(30)))) == {"masked"}


def test_a_baseline_has_no_patches():
    with pytest.raises(gk.KrigingError, match="need a variogram"):
        gk.Baseline(gk.Samples(*scattered(20)), neighborhood=SEAMLESS)
