"""The histogram and the uncertainty of the model, in the automatic map's realizations."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import gpukrige as gk
from tests.truth import centres

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

GRID = gk.Grid((0, 0, 150, 150), 5)
CELLS = centres(GRID)


@cache
def root():
    return np.linalg.cholesky(0.85 * np.exp(-cdist(CELLS, CELLS) / 20) + 0.15 * np.eye(len(CELLS)))


def site(seed, count):
    random = np.random.default_rng(seed)
    return root() @ random.standard_normal(len(CELLS)), random.choice(len(CELLS), count, replace=False)


def drawn(samples, count=19, **more):
    return (
        gk.AutoKriging(samples)
        .simulate(GRID, realizations=count, **more)
        .simulation.values.reshape(count, -1)
    )


def test_the_mean_of_unrelated_gaussian_samples_has_the_spread_of_students_t():
    """Without the uncertainty of the sill it would be Gaussian."""
    values = stats.norm.ppf((np.random.default_rng(0).permutation(12) + 0.5) / 12)
    auto = gk.AutoKriging(gk.Samples(np.arange(12.0), values, error_variance=1e-9))
    far = auto.simulate(1e4 * np.arange(1, 201), realizations=200).simulation.values
    assert np.log(far.std(axis=1)).std() > 0.8 / np.sqrt(2 * 11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "back", [np.exp, lambda scores: np.maximum(scores, 0) ** 2], ids=["lognormal", "zeros"]
)
def test_intervals_of_totals_hold(back):
    held = []
    for seed in range(30):
        scores, taken = site(seed, 50)
        truth = back(scores)
        found = drawn(gk.Samples(CELLS[taken], truth[taken]), seed=seed)
        pairs = [(found.mean(axis=1), truth.mean()), ((found > 1.5).mean(axis=1), (truth > 1.5).mean())]
        held += [each.min() <= true <= each.max() for each, true in pairs]
    assert np.mean(held) > 0.9 - 3 * 0.3 / np.sqrt(30)


@pytest.mark.parametrize(
    "back", [lambda y: np.exp(1.3 * y), lambda y: np.maximum(y, 0) ** 2, lambda y: 100 / (1 + np.exp(-2 * y))]
)
def test_they_honour_the_samples_and_give_back_the_histogram(back):
    scores, taken = site(1, 450)
    truth = back(scores)
    found = drawn(
        gk.Samples(CELLS[taken], truth[taken], bounds=(0, 100))
        if truth.max() < 100
        else gk.Samples(CELLS[taken], truth[taken]),
        8,
    )
    np.testing.assert_allclose(found[:, taken], [truth[taken]] * 8, atol=1e-6 * truth.std())
    rest = np.setdiff1d(np.arange(len(CELLS)), taken)
    for limit in np.quantile(truth, [0.3, 0.7, 0.95]):
        share = np.mean(truth[rest] > limit)
        assert np.mean(found[:, rest] > limit) == pytest.approx(
            share, abs=4 * np.sqrt(share * (1 - share) / len(rest))
        )
    assert found.min() >= 0


def test_one_far_value_makes_no_runaway_tail():
    scores, taken = site(2, 800)
    values = np.exp(0.3 * scores[taken])
    values[:3] = [8, 15, 60]
    auto = gk.AutoKriging(gk.Samples(CELLS[taken], values), keep_suspects=True)
    assert auto.simulate(gk.Grid((0, 0, 150, 150), 1), realizations=16).simulation.max() < 4 * 60


def test_a_non_detect_is_drawn_under_its_limit():
    scores, taken = site(3, 120)
    values = np.exp(scores[taken])
    hidden = values < 0.8
    found = drawn(gk.Samples(CELLS[taken], np.maximum(values, 0.8), censored=-1 * hidden), 6)[:, taken]
    assert ((found[:, hidden] < 0.8) & (found[:, hidden] >= 0)).all()
    assert (np.ptp(found[:, hidden], axis=0) > 0).mean() > 0.9
    np.testing.assert_allclose(found[:, ~hidden], [values[~hidden]] * 6, rtol=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        gk.AutoKriging,
        lambda samples: gk.Kriging(samples, transform="normal-score"),
        lambda samples: gk.Kriging(samples, "0.15 Nug(0) + 0.85 Exp(20)", transform="normal-score"),
    ],
)
def test_each_stratum_has_its_own_histogram(make):
    scores, taken = site(4, 300)
    ore = CELLS[:, 0] < 50
    truth = np.where(ore, 3, 0.1) * np.exp(0.7 * scores)
    method = make(gk.Samples(CELLS[taken], truth[taken], strata=ore[taken]))
    found = method.simulate(GRID, strata=ore.reshape(GRID.shape), realizations=8).simulation.values.reshape(
        8, -1
    )
    for stratum in (ore, ~ore):
        assert found[:, stratum].mean() == pytest.approx(truth[stratum].mean(), rel=0.12)
    assert np.mean(found[:, ~ore] > 1) < 0.002


def test_parts_of_a_whole_keep_their_sum():
    parts = np.exp([site(seed, 60)[0][:60] for seed in range(3)]).T
    auto = gk.AutoKriging(gk.Samples(CELLS[::15], 100 * parts / parts.sum(axis=1, keepdims=True)))
    found = auto.simulate(CELLS[:40], realizations=2, chunks={"time": 1}).simulation
    np.testing.assert_allclose(found.sum("time"), 100)


def test_they_depend_on_neither_the_chunks_nor_their_count():
    scores, taken = site(5, 70)
    auto = gk.AutoKriging(gk.Samples(CELLS[taken], np.maximum(scores[taken], -0.3) + 0.3))
    whole = auto.simulate(GRID, realizations=10).simulation.values.reshape(10, -1)
    some = auto.simulate(CELLS[100:130], realizations=3, chunks=(2, 11)).simulation.values
    np.testing.assert_allclose(some, whole[:3, 100:130], atol=1e-7)
