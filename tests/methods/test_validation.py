"""Cross-validation, its scores, and the baselines that it compares."""

import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import gpukrige as gk
from tests.truth import MODEL, assert_matches, centres, krige, monomials, nearest, pair, scattered, statuses

COORDS, VALUES = scattered(45)
SAMPLES = gk.Samples(COORDS, VALUES)
GRID = gk.Grid((30, 30, 70, 60), 5)


@pytest.mark.parametrize("most", [None, 8], ids=["all", "nearest"])
@pytest.mark.parametrize("folds", [np.arange(45), COORDS[:, 0] // 25], ids=["alone", "strips"])
def test_a_fold_is_removed_before_the_search(device, most, folds):
    noise = np.linspace(0, 0.3, 45)
    samples, search = gk.Samples(COORDS, VALUES, error_variance=noise), gk.Neighborhood(max_samples=most)
    result = gk.Kriging(samples, MODEL, trend=1, neighborhood=search, device=device).cross_validate(
        folds=folds
    )

    def pick(i):
        return nearest(COORDS, COORDS[i], most, allowed=folds != folds[i])

    prediction, variance = krige(COORDS, VALUES, COORDS, pick=pick, trend=1, noise=noise)
    assert_matches(result, (prediction, variance))
    assert result.msse == pytest.approx(np.mean((prediction - VALUES) ** 2 / (variance + noise)))


def test_scores():
    result = gk.Kriging(SAMPLES, "0.01 Nug(0) + 0.1 Sph(40)").cross_validate()
    errors, normal = (
        result.prediction.values - VALUES,
        stats.norm(result.prediction, np.sqrt(result["variance"])),
    )
    below = integrate.quad_vec(lambda t: normal.cdf(VALUES - t) ** 2 + normal.sf(VALUES + t) ** 2, 0, np.inf)[
        0
    ]
    low, high = normal.interval(0.95)
    expected = [errors.mean(), np.abs(errors).mean(), np.sqrt((errors**2).mean()), below.mean()]
    assert [result.bias, result.mae, result.rmse, result.crps] == pytest.approx(expected)
    assert 0.5 < result.coverage == np.mean((low < VALUES) & (high > VALUES)) < 1


def test_random_folds_and_blocks():
    method = gk.Kriging(SAMPLES, MODEL)
    squares = ((COORDS - COORDS.min(axis=0)) // 30) @ [1, 10]
    assert_matches(method.cross_validate(block_size=30), pair(method.cross_validate(folds=squares)))
    assert_matches(method.cross_validate(folds=45), pair(method.cross_validate()))
    assert (
        method.cross_validate(folds=5).rmse
        == method.cross_validate(folds=5).rmse
        != method.cross_validate(folds=5, seed=1).rmse
    )


def test_a_test_set():
    coords, values = scattered(20, seed=5)
    result = gk.Kriging(SAMPLES, MODEL, neighborhood=gk.Neighborhood()).cross_validate(
        test=gk.Samples(coords, values)
    )
    assert_matches(result, krige(COORDS, VALUES, coords))
    np.testing.assert_array_equal(result.observed, values)


def test_samples_keep_their_input_rows_and_a_stack_its_gaps():
    stack = np.column_stack([VALUES, VALUES])
    stack[3], stack[5, 1] = np.nan, np.nan
    with pytest.warns(gk.KrigingWarning, match="Dropped 1"):
        result = gk.Kriging(gk.Samples(COORDS, stack), MODEL).cross_validate(folds=np.arange(45) % 4)
    assert result["sample"].values[:5].tolist() == [0, 1, 2, 4, 5]
    assert statuses(result.sel(sample=5)).tolist() == ["solved", "masked"]
    assert np.isfinite(result.crps)


def test_samples_that_cannot_be_predicted_are_counted():
    with pytest.warns(gk.KrigingWarning, match="could not be predicted"):
        assert np.isfinite(
            gk.Kriging(SAMPLES, MODEL, neighborhood=gk.Neighborhood(radius=8)).cross_validate().rmse
        )


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 1},
        {"folds": 46},
        {"folds": [1, 2]},
        {"block_size": 1e3},
        {"test": SAMPLES, "folds": 3},
        {"test": 1},
    ],
)
def test_bad_folds(options):
    with pytest.raises(gk.KrigingError):
        gk.Kriging(SAMPLES, MODEL).cross_validate(**options)


def test_inverse_distance_weights_are_the_textbook_ones():
    result = gk.Baseline(gk.Samples([-2, -1, 3], np.eye(3)), power=1).predict([0, 3])
    np.testing.assert_allclose(result.prediction.T, [[3 / 11, 6 / 11, 2 / 11], [0, 0, 1]], atol=1e-15)


def inverse_distance(coords, values, target, most=16, radius=np.inf):
    used = nearest(coords, target, most, radius)
    return np.average(values[used], weights=np.linalg.norm(coords[used] - target, axis=1) ** -2.0)


def surface(coords, values, target, degree, most=None):
    used = nearest(coords, target, most)
    return np.linalg.lstsq(monomials(coords[used] - target, degree), values[used])[0][0]


BASELINES = [
    ("inverse-distance", {}, inverse_distance),
    ("inverse-distance", {"neighborhood": gk.Neighborhood()}, lambda *given: inverse_distance(*given, None)),
    (
        "inverse-distance",
        {"neighborhood": gk.Neighborhood(radius=40)},
        lambda *given: inverse_distance(*given, None, 40),
    ),
    ("nearest", {}, lambda coords, values, target: values[nearest(coords, target, 1)][0]),
    ("moving-average", {}, lambda coords, values, target: values[nearest(coords, target, 16)].mean()),
    ("trend-surface", {"trend": 2}, lambda *given: surface(*given, 2)),
    ("moving-surface", {}, lambda *given: surface(*given, 1, 16)),
    ("linear", {}, lambda coords, values, target: interpolate.griddata(coords, values, [target])[0]),
    ("cubic", {}, lambda coords, values, target: interpolate.griddata(coords, values, [target], "cubic")[0]),
]


@pytest.mark.filterwarnings("ignore:.*could not be predicted")
@pytest.mark.parametrize(("method", "options", "direct"), BASELINES)
def test_baselines(method, options, direct):
    baseline = gk.Baseline(SAMPLES, method, **options)
    result = baseline.predict(GRID, chunks=5)
    assert list(result.data_vars) == ["prediction", "status"]
    tolerance = 1e-5 if method == "cubic" else 1e-9  # SciPy finds the gradients by iteration, to 1e-6
    expected = [direct(COORDS, VALUES, target) for target in centres(GRID)]
    np.testing.assert_allclose(result.prediction.values.ravel(), expected, atol=tolerance)
    held = baseline.cross_validate()
    expected = [direct(np.delete(COORDS, i, 0), np.delete(VALUES, i), COORDS[i]) for i in range(45)]
    np.testing.assert_allclose(held.prediction, expected, atol=tolerance)
    assert held.crps == held.mae


def test_a_baseline_on_a_line_and_options_that_it_lacks():
    line = gk.Baseline(gk.Samples([3, 0, 1], [5, 0, 1]), "linear").predict([2, 4])
    np.testing.assert_allclose(line.prediction, [3, np.nan])
    with pytest.raises(gk.KrigingError, match="has no power"):
        gk.Baseline(SAMPLES, "nearest", power=2)
