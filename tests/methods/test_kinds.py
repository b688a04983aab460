"""Limits, counts, proportions and angles, against exact posteriors and the fields they were drawn from."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.spatial.distance import cdist

import gpukrige as gk
from gpukrige.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

MODEL = "1 Exp(20)"


def field(count, seed=0, layers=()):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2))
    covariances = 1 - gk.Variogram.parse(MODEL)(cdist(places, places))
    return places, np.linalg.cholesky(covariances) @ random.normal(size=(count, *layers)), covariances


def posterior(covariances, exact, known, log_likelihood):
    """Draws at all places given the `exact` values, and their weights under the other measurements."""
    gain = np.linalg.solve(covariances[np.ix_(exact, exact)], covariances[exact]).T
    prior = np.linalg.cholesky(covariances) @ np.random.default_rng(1).normal(
        size=(len(covariances), 400_000)
    )
    draws = prior + gain @ (known[:, None] - prior[exact])
    weights = special.softmax(log_likelihood(draws))
    assert 1 / (weights @ weights) > 10_000  # the draws that count
    return draws, weights


def moments(draws, weights):
    mean = draws @ weights
    return mean, np.sqrt((draws - mean[:, None]) ** 2 @ weights)


@pytest.mark.parametrize("neighborhood", [None, 12, gk.Neighborhood(seamless=True)], ids=str)
def test_limits_give_the_exact_posterior(device, neighborhood):
    places, truth, covariances = field(20)
    sides = np.array([-1, -1, -1, 1, 1, 0, 0, 0, 0, 0, 0, 0])
    values = covariances[:12, 5:12] @ np.linalg.solve(covariances[5:12, 5:12], truth[5:12]) - 0.3 * sides

    def beyond(draws):
        return np.where((sides[:5, None] * (draws[:5] - values[:5, None]) > 0).all(axis=0), 0, -np.inf)

    mean, error = moments(*posterior(covariances, np.arange(5, 12), values[5:], beyond))
    samples = gk.Samples(places[:12], values, censored=sides)
    result = gk.Kriging(samples, MODEL, mean=0, neighborhood=neighborhood, device=device).predict(places)
    assert_allclose(result.prediction, mean, atol=0.02)
    assert_allclose(np.sqrt(result.variance), error, atol=0.02)


@pytest.mark.parametrize("kind", ["exposure", "trials"])
def test_counts_give_the_exact_posterior(device, kind):
    places, _, covariances = field(12)
    counts, sizes = np.array([0, 3, 1, 0, 4, 2]), np.array([2, 4, 1, 1, 5, 6])
    link = np.exp if kind == "exposure" else special.expit

    def log_likelihood(draws):
        rates = link(draws[:6].T)
        each = stats.poisson(rates * sizes) if kind == "exposure" else stats.binom(sizes, rates)
        return each.logpmf(counts).sum(axis=1)

    draws, weights = posterior(covariances, np.arange(0), np.zeros(0), log_likelihood)
    result = gk.Kriging(
        gk.Samples(places[:6], counts, **{kind: sizes}), MODEL, mean=0, device=device
    ).predict(places)
    assert_allclose(result.prediction, link(draws) @ weights, rtol=0.03)
    assert_allclose(result.gaussian_variance**0.5, moments(draws, weights)[1], rtol=0.03)


@pytest.mark.parametrize("kind", ["exposure", "trials"])
def test_the_automatic_map_of_counts_is_nearly_that_of_the_true_model(kind):
    ratios, covered = [], []
    for seed in range(4):
        places, truth, _ = field(600, seed)
        random = np.random.default_rng(seed)
        sizes = random.integers(1, 12, 300)
        rates = np.exp(truth - 1) if kind == "exposure" else special.expit(truth - 1)
        counts = (
            random.poisson(sizes * rates[:300]) if kind == "exposure" else random.binomial(sizes, rates[:300])
        )
        samples = gk.Samples(places[:300], counts, **{kind: sizes})
        auto, true = (
            each.predict(places[300:])
            for each in (gk.AutoKriging(samples), gk.Kriging(samples, MODEL, mean=-1))
        )
        ratios.append(
            np.std(auto.prediction.values - rates[300:]) / np.std(true.prediction.values - rates[300:])
        )
        interval = gk.confidence_interval(auto)
        covered.append((interval.lower < rates[300:]) & (rates[300:] < interval.upper))
    assert np.mean(ratios) < 1.08
    assert 0.9 < np.mean(covered) < 0.98


def test_a_survey_that_found_nothing_maps_a_low_rate():
    places, height, _ = field(60)
    samples = gk.Samples(places, np.zeros(60), exposure=2, covariates={"height": height})
    rates = (
        gk.AutoKriging(samples, drift=["height"]).predict(places, covariates={"height": height}).prediction
    )
    assert 0 < rates.min() <= rates.max() < 0.1


def test_validation_of_counts_allows_for_their_noise():
    places, truth, _ = field(400)
    samples = gk.Samples(places, np.random.default_rng(0).binomial(6, special.expit(truth)), trials=6)
    scores = gk.AutoKriging(samples).cross_validate()
    assert_array_equal(scores.observed, samples.values)
    assert 0.8 < scores.msse < 1.2


@pytest.mark.parametrize("layers", [(), (4,)], ids=["one", "stack"])
def test_non_detects_keep_the_area_above_a_lower_limit(layers):
    places, truth, _ = field(700, layers=layers)
    grades = np.exp(truth[:300])
    limits = np.where(np.random.default_rng(0).random(grades.shape) < 0.4, 4.0, 0.3)
    hidden = grades < limits

    def chances(values, **options):
        return gk.exceedance(
            gk.AutoKriging(gk.Samples(places[:300], values, **options)).predict(places[300:]), 1.5
        ).values

    full, censored = chances(grades), chances(np.maximum(grades, limits), censored=-hidden.astype(int))
    halved = chances(np.where(hidden, limits / 2, grades))
    assert censored.mean() == pytest.approx(full.mean(), rel=0.1)
    assert np.abs(censored - full).mean() < 0.6 * np.abs(halved - full).mean()


def test_realizations_and_validation_take_limits():
    places, truth, _ = field(80)
    samples = gk.Samples(places, np.maximum(truth, 0), censored=-(truth < 0).astype(int))
    kriging = gk.Kriging(samples, MODEL)
    drawn = kriging.simulate(places, realizations=200).simulation
    assert_allclose(drawn.mean("realization"), kriging.predict(places).prediction, atol=0.2)
    assert (drawn.values[:, truth < 0] < 0).mean() > 0.9
    assert_array_equal(np.isnan(kriging.cross_validate().observed), truth < 0)


def arc(first, second):
    return np.abs((first - second + 180) % 360 - 180)


@pytest.mark.parametrize("make", [gk.Kriging, gk.AutoKriging])
@pytest.mark.parametrize("spread", [20, 120])
def test_angles_are_kriged_round_the_circle(make, spread):
    places, truth, _ = field(900)
    angles = (355 + spread * truth) % 360
    samples = gk.Samples(places[:600], angles[:600], name="wind_from_direction", units="degree")
    method = make(samples)
    result = method.predict(places).compute()
    assert arc(result.prediction[:600], angles[:600]).max() < 1e-3
    errors = arc(result.prediction.values[600:], angles[600:])
    assert np.median(errors) < 0.35 * spread
    assert 0.88 < np.mean(errors < 1.96 * gk.standard_error(result).values[600:]) < 0.99
    assert ((result.prediction >= 0) & (result.prediction <= 360)).all()
    assert method.cross_validate(folds=3).mae < 0.5 * spread


def test_a_narrow_fan_of_angles_is_kriged_as_numbers_are(device):
    places, truth, _ = field(80, layers=(3,))
    turned = truth + np.array([0, 45, 200])
    grid = gk.Grid((0, 0, 100, 100), 10)
    plain = gk.Kriging(gk.Samples(places, turned), MODEL).predict(grid)
    angles = gk.Kriging(gk.Samples(places, turned % 360, period=360), MODEL, device=device).predict(
        grid, chunks={"time": 2}
    )
    assert arc(angles.prediction, plain.prediction).max() < 0.01
    assert_allclose(angles.variance, plain.variance, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "period"),
    [
        ({"name": "Aspect (degrees)"}, 360),
        ({"name": "wdir", "units": "rad"}, 2 * np.pi),
        ({"name": "slope", "units": "degree"}, None),
        ({"name": "direction"}, None),
        ({"name": "direction", "units": "degree", "period": 0}, None),
    ],
)
def test_a_period_is_inferred_from_the_name_and_the_units_together(options, period):
    assert gk.Samples([0, 1], [1, 2], **options).period == period


def test_measurements_at_one_place_are_merged_by_their_kind():
    counted = gk.Samples([0, 0, 1], [1, 5, 2], exposure=[1, 2, 4])
    assert (counted.values.tolist(), counted.exposure.tolist()) == ([2, 0.5], [3, 4])
    limited = gk.Samples([0, 0, 1, 1], [5, 2, 5, 1], censored=[-1, 0, -1, -1])
    assert (limited.values.tolist(), limited.censored.tolist()) == ([2, 1], [0, -1])
    assert gk.Samples([0, 0], [350, 20], period=360).values.tolist() == [5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": [1, 1]}, "count of 2 has trials of only 1"),
        ({"exposure": [-1, 1]}, "negative"),
        ({"exposure": [1, 1, 1]}, "one for each"),
        ({"exposure": 1, "trials": 3}, "alone"),
        ({"censored": [True, False]}, "-1 where the truth is below"),
        ({"exposure": 1, "error_variance": 1}, "errors of their own"),
        ({"period": 360, "bounds": (0, 360)}, "without bounds"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Samples([0, 1], [1, 2], **options)


@pytest.mark.parametrize(
    "options", [{"censored": np.arange(30) % 2}, {"period": 360}], ids=["limits", "angles"]
)
@pytest.mark.parametrize(
    "use",
    [
        gk.DisjunctiveKriging,
        lambda each: gk.IndicatorKriging(each, [0.0]),
        gk.empirical_variogram,
        lambda each: gk.Baseline(each, "nearest"),
    ],
)
def test_other_methods_do_not_take_them_for_plain_numbers(use, options):
    with pytest.raises(gk.KrigingError, match="cannot use samples with"):
        use(gk.Samples(*field(30)[:2], **options))


def read(text, **options):
    return gk.read_samples(io.StringIO(text), **options)


def test_limits_are_read_from_cells_and_from_a_column():
    samples = read("x,y,v\n0,0,< 0.5\n1,0,>100\n2,0,3\n3,0,ND\n", detection_limit=0.1)
    assert (samples.values.tolist(), samples.censored.tolist()) == ([0.5, 100, 3, 0.1], [-1, 1, 0, -1])
    assert read("x,y,v,flag\n0,0,1,U\n1,0,2,\n2,0,3,>\n", censored="flag").censored.tolist() == [-1, 0, 1]
    with pytest.raises(gk.KrigingError, match="detection_limit"):
        read("x,y,v\n0,0,n.d.\n1,0,2\n")
    with pytest.raises(gk.KrigingError, match="'<1' in line 2"):
        read("x,y,v,height\n0,0,1,<1\n1,0,2,3\n", covariates="height")


def test_long_and_wide_tables_keep_each_values_kind():
    long = read("x,y,t,v\n0,0,1,<5\n0,0,1,<2\n0,0,2,7\n1,0,2,<1\n", time="t")
    assert_array_equal(long.values, [[2, 7], [np.nan, 1]])
    assert_array_equal(long.censored, [[-1, 0], [0, -1]])
    assert_array_equal(read("x,y,a,b\n0,0,<2,7\n1,0,3,4\n", value=["a", "b"]).censored, [[-1, 0], [0, 0]])
    counted = read("x,y,t,cases,people\n0,0,1,1,10\n0,0,1,3,30\n0,0,2,1,5\n", time="t", exposure="people")
    assert (counted.values.tolist(), counted.exposure.tolist()) == ([[0.1, 0.2]], [[40, 5]])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--exposure n", {"exposure": "n"}),
        ("--trials n", {"trials": "n"}),
        ("--period 12", {"period": 12}),
        ("--value-bounds 0:12", {"bounds": (0, 12)}),
        ("--censored side", {"censored": "side"}),
    ],
)
def test_the_command_makes_the_map_of_the_library_and_resumes_it(tmp_path, flags, options):
    places, truth, _ = field(60)
    counts = np.random.default_rng(0).binomial(12, special.expit(truth))
    pd.DataFrame(
        {"x": places[:, 0], "y": places[:, 1], "value": counts, "n": 12, "side": -(counts < 4).astype(int)}
    ).to_csv(tmp_path / "a.csv")
    command = (
        f"krige {tmp_path}/a.csv --resolution 5 --chunks 10 --dtype float64 -o {tmp_path}/a.zarr {flags}"
    )
    for more in ("--part 1/2", "--resume"):
        with pytest.raises(SystemExit, match="0"):
            main(f"{command} {more}".split())
    samples = gk.read_samples(tmp_path / "a.csv", **options)
    stored = xr.open_zarr(tmp_path / "a.zarr")
    expected = gk.AutoKriging(samples).predict(gk.Grid.around(samples, 5))
    assert_allclose(gk.quantile(stored, 0.8), gk.quantile(expected, 0.8), atol=1e-6)
    again = gk.AutoKriging(samples, choices=stored.attrs).predict(gk.Grid.around(samples, 5))
    assert_allclose(again.prediction, expected.prediction, atol=1e-6)
