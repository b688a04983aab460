"""Ties, preferential sampling, extreme units and awkward test sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk
from tests.variogram.fields import drawn, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
COORDS = scattered(300)
FIELD = drawn(COORDS, 10, 0)
FAR = scattered(500, seed=3) + 150
SHUFFLED = np.random.default_rng(0).permutation(300) / 300
TIES = {
    "zeros": np.maximum(SHUFFLED - 0.7, 0),
    "a ceiling": np.minimum(SHUFFLED, 0.5),
    "in the middle": np.where(np.abs(SHUFFLED - 0.5) < 0.25, 0.5, SHUFFLED),
    "counts": np.floor(4 * SHUFFLED**2),
}


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(
    ("transform", "model"), [("normal-score", "1 Nug(0)"), ("normal-score", None), ("rank", None)]
)
def test_far_from_the_samples_a_tie_has_its_share(ties, transform, model):
    values = TIES[ties]
    kriging = gk.Kriging(gk.Samples(COORDS, values), model, transform=transform)
    limits = [0, 0.4999, 0.5, 1, 2]
    found = gk.exceedance(kriging.predict(FAR[:1]), limits)[:, 0]
    assert_allclose(found, [np.mean(values > limit) for limit in limits], atol=0.04)
    assert_allclose(kriging.predict(COORDS).prediction, values, atol=1e-6)


def test_realizations_have_the_share_of_zeros():
    kriging = gk.Kriging(gk.Samples(COORDS, TIES["zeros"]), "1 Sph(1)", transform="normal-score")
    assert_allclose((kriging.simulate(FAR, realizations=4).simulation == 0).mean(), 0.7, atol=0.04)


@pytest.mark.parametrize("decluster", [True, 12])
def test_declustering_undoes_preferential_sampling(decluster):
    lattice = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).T
    coords = np.vstack([lattice, scattered(200, side=15) + 84])
    samples = gk.Samples(coords, coords.sum(axis=1))
    medians = [
        gk.quantile(
            gk.Kriging(samples, "1 Sph(5)", mean=0, transform="normal-score", decluster=each).predict(
                FAR[:1]
            ),
            0.5,
        )
        for each in (False, decluster)
    ]
    assert medians[0] > 170
    assert_allclose(medians[1], 100, atol=10)
    with pytest.raises(gk.KrigingError, match="normal-score"):
        gk.Kriging(samples, "1 Sph(5)", decluster=decluster)


@pytest.mark.parametrize(
    "transform", ["log", "box-cox", "box-cox(0.5)", "box-cox(2)", "normal-score", "rank", "auto"]
)
def test_no_transform_depends_on_the_units(transform):
    values = 40 + 8 * FIELD[:80] - 0.8 * FIELD[:80] ** 2
    found = []
    for unit in (1, 1e-12, 1e12):
        kriging = gk.Kriging(gk.Samples(COORDS[:80], values * unit), transform=transform)
        result = kriging.predict(COORDS[80:120], dtype="float32").compute()
        draws = (
            0 * result.prediction if transform == "rank" else kriging.simulate(COORDS[80:120]).simulation[0]
        )
        in_units = (result.prediction, gk.quantile(result, 0.9), draws)
        found.append([*(each / unit for each in in_units), 40 * gk.exceedance(result, 40 * unit)])
    assert_allclose(found[1:], [found[0]] * 2, atol=0.02)


def test_a_given_model_and_mean_keep_their_scale_for_small_values():
    values = 1e-4 * np.exp(FIELD[:50] / 3)
    options = {"variogram": "1e-9 Nug(0) + 1e-5 Exp(10)", "mean": -1.98}
    by_hand = gk.Kriging(gk.Samples(COORDS[:50], 2 * (values**0.5 - 1)), **options).predict(COORDS[50:60])
    result = gk.Kriging(gk.Samples(COORDS[:50], values), transform="box-cox(0.5)", **options).predict(
        COORDS[50:60]
    )
    assert_allclose(gk.quantile(result, 0.9), (gk.quantile(by_hand, 0.9) / 2 + 1) ** 2, rtol=1e-9)


def test_scores_count_the_error_variance_under_a_transform():
    samples = gk.Samples(COORDS, 20 + FIELD, error_variance=0.3)
    plain, shifted = (
        gk.Kriging(samples, "1 Exp(10)", transform=t).cross_validate() for t in (None, "box-cox(1)")
    )
    for score in ("msse", "crps", "coverage", "rmse"):
        assert_allclose(shifted[score], plain[score], rtol=1e-3)


@pytest.mark.parametrize("transform", [None, "log", "normal-score"])
def test_a_test_set_that_repeats_a_place_has_finite_scores(transform):
    values = np.exp(FIELD)
    kriging = gk.Kriging(
        gk.Samples(COORDS[:100], values[:100]), "0.1 Nug(0) + 1 Exp(10)", transform=transform
    )
    apart = kriging.cross_validate(test=gk.Samples(COORDS[100:], values[100:]))
    with pytest.warns(gk.KrigingWarning, match="1 samples differ from a prediction that has no variance"):
        held = kriging.cross_validate(test=gk.Samples(COORDS[98:], np.r_[values[98], 9, values[100:]]))
    assert_allclose(held.msse, apart.msse)
    assert_allclose(held.coverage, (200 * apart.coverage + 1) / 202)
    assert_allclose(held.crps, (200 * apart.crps + 9 - values[99]) / 202, rtol=1e-5)


def test_the_band_of_a_profile_is_the_interval_under_a_transform():
    kriging = gk.Kriging(gk.Samples([0, 4, 10], [1, 30, 2]), "0.2 Nug(0) + 2 Exp(3)", transform="log")
    result = kriging.predict(gk.Grid((0, 10), 0.5))
    band = gk.plot.result(result).collections[0].get_paths()[0].vertices[:, 1]
    interval = gk.confidence_interval(result)
    assert_allclose([band.min(), band.max()], [interval.lower.min(), interval.upper.max()])
