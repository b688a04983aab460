"""Blunders are named and left out of the automatic map, and real peaks stay."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpukrige as gk

RANDOM = np.random.default_rng(0)
PLACES = RANDOM.uniform(0, 100, (400, 2))
HEAT = 15 + 4 * np.sin(PLACES[:, 0] / 12) + 3 * np.cos(PLACES[:, 1] / 17) + 0.3 * RANDOM.normal(size=400)


def spoilt(rows, by):
    values = HEAT.copy()
    values[rows] += by
    return gk.Samples(PLACES, values)


@pytest.mark.parametrize(("count", "by"), [(1, 25), (1, -120), (5, 30), (6, 30), (10, -40)])
def test_blunders_are_named_and_do_not_shape_the_map(count, by):
    rows = 7 + 31 * np.arange(count)
    with pytest.warns(gk.KrigingWarning) as caught:
        auto = gk.AutoKriging(spoilt(rows, by))
    assert len(caught) == 1
    assert f"row {auto.suspects.index[0]} ({auto.suspects.value.iloc[0]:.6g} at" in str(caught[0].message)
    assert sorted(auto.suspects.index) == rows.tolist()
    assert_allclose(auto.predict(PLACES[rows] + 0.01).prediction, HEAT[rows], atol=1.5)
    assert_allclose(auto.suspects.sort_index().expected, HEAT[rows], atol=2.5)
    assert auto.weights(PLACES[7])[7] == 0


@pytest.mark.filterwarnings("ignore:Found a gross outlier")
def test_they_are_kept_on_request():
    auto = gk.AutoKriging(spoilt(7, 25), keep_suspects=True)
    assert auto.suspects.empty
    assert float(auto.predict(PLACES[7:8]).prediction[0]) == pytest.approx(HEAT[7] + 25)


def test_a_stack_loses_only_that_day_of_that_station():
    days = pd.date_range("2020-01-01", periods=40)
    values = HEAT[:150, None] + 0.3 * np.random.default_rng(1).normal(size=(150, 40))
    values[9, 33] = 60
    with pytest.warns(gk.KrigingWarning, match=r"row 9 \(60 on 2020-02-03"):
        auto = gk.AutoKriging(gk.Samples(PLACES[:150], values, times=days))
    assert (auto.suspects.index.tolist(), auto.suspects.time.tolist()) == ([9], [days[33]])
    mapped = auto.predict(PLACES[9:10]).prediction.values[:, 0]
    assert_allclose(np.delete(mapped, 33), np.delete(values[9], 33), atol=1e-4)
    assert mapped[33] == pytest.approx(HEAT[9], abs=2)
    assert auto.simulate(PLACES[9:10]).simulation.values[33].item() < 30


def test_saved_choices_find_the_same_suspects(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        auto = gk.AutoKriging(spoilt(7, 25))
        auto.save(tmp_path / "choices.json")
        again = gk.AutoKriging(spoilt(7, 25), choices=tmp_path / "choices.json")
    pd.testing.assert_frame_equal(again.suspects, auto.suspects)


@pytest.mark.filterwarnings("ignore:Found .* gross outlier")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["hot spot", "plateau", "lognormal", "showers", "gaussian"])
def test_real_peaks_stay(kind, seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=400)
    values = {
        "hot spot": HEAT + 60 * np.exp(-((PLACES - PLACES[seed]) ** 2).sum(axis=1) / 40),
        "plateau": HEAT + 40 * (np.hypot(*(PLACES - 30 - 10 * seed).T) < 9),
        "lognormal": np.exp(HEAT / 3 + 1.5 * noise),
        "showers": np.maximum(noise - 1.5, 0) ** 2 * 30,
        "gaussian": HEAT + noise,
    }[kind]
    with warnings.catch_warnings(action="ignore"):
        assert gk.AutoKriging(gk.Samples(PLACES, values)).suspects.empty
