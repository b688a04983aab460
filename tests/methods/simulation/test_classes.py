"""Realizations of classes, against the truncated fields that made their samples."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpukrige as gk
from tests.truth import centres

GRID = gk.Grid((0, 0, 100, 100), 1)
CELLS = centres(GRID)
BROAD = gk.simulate("1 Mat(5, 1.5, 90, 0.4)", GRID, seed=1).simulation.values[0]
FINE = gk.simulate("1 Mat(1.5, 1.5)", GRID, seed=2).simulation.values[0]
TRUTH = np.where(BROAD > 0.5, 30, np.where(FINE > 0.5, 10, 20))
TAKEN = np.random.default_rng(0).choice(len(CELLS), 900, replace=False)
NAMES = np.array(["clay", "=sand", "peat"])


@pytest.fixture(scope="module")
def kriging():
    return gk.IndicatorKriging(gk.Samples(CELLS[TAKEN], TRUTH.ravel()[TAKEN]))


@pytest.fixture(scope="module")
def drawn(kriging):
    return kriging.simulate(GRID, realizations=6).simulation.values


def changes(cells, lag, axis):
    along = np.moveaxis(cells, axis, 0)
    return np.mean(along[lag:] != along[:-lag])


def test_they_honour_the_samples_and_the_proportions(drawn):
    assert (drawn.reshape(6, -1)[:, TAKEN] == TRUTH.ravel()[TAKEN]).all()
    assert set(np.unique(drawn)) == {10, 20, 30}
    for label in (10, 20, 30):
        assert np.mean(drawn == label) == pytest.approx(
            np.mean(label == TRUTH), abs=4 * 0.5 / np.sqrt(len(TAKEN)) / 2
        )
    assert 0.1 < np.mean(drawn[0] != drawn[1]) < 0.45


@pytest.mark.parametrize("label", [10, 20, 30])
@pytest.mark.parametrize("axis", [-1, -2])
def test_each_class_keeps_its_continuity(drawn, label, axis):
    for lag in (3, 8):
        assert changes(drawn == label, lag, axis) == pytest.approx(
            changes(label == TRUTH, lag, axis), rel=0.25
        )


def test_any_window_and_any_chunks_give_the_same(kriging, drawn):
    window = gk.Grid((20, 70, 50, 90), 1)
    found = kriging.simulate(window, realizations=2, chunks=11).simulation.values
    assert (found == drawn[:2, 10:30, 20:50]).all()


def test_one_sample_gives_the_chance_that_a_direct_integral_does(device):
    """An indicator variogram says how often two places differ."""
    samples = gk.Samples([[0, 0], [1e4, 0]], [1, 2])
    kriging = gk.IndicatorKriging(samples, variogram="1 Exp(10)", mean=[0.3, 0.7], device=device)
    count, lags = 600, np.array([3.0, 10, 500])
    found = (kriging.simulate(np.column_stack([lags, 0 * lags]), realizations=count).simulation == 1).mean(
        "realization"
    )
    expected = 1 - 0.7 * (1 - np.exp(-lags / 10))
    np.testing.assert_allclose(found, expected, atol=4 * 0.5 / np.sqrt(count))


def test_names_come_back_as_names_and_are_stored_as_codes(tmp_path):
    names = NAMES[TRUTH.ravel()[TAKEN[:100]] // 10 - 1]
    kriging = gk.IndicatorKriging(gk.Samples(CELLS[TAKEN[:100]], names), variogram="1 Exp(8)")
    mask = np.tri(100, dtype=bool)
    lazy = kriging.simulate(GRID, realizations=19, mask=mask)
    cells = lazy.simulation.values[0]
    assert set(cells[mask]) == set(NAMES)
    assert set(cells[~mask]) == {None}
    inside = mask.ravel()[TAKEN[:100]]
    assert (cells.ravel()[TAKEN[:100]][inside] == names[inside]).all()
    gk.to_zarr(lazy, tmp_path / "classes.zarr")
    stored = xr.open_zarr(tmp_path / "classes.zarr", consolidated=False)
    table = gk.totals(stored)
    assert table.equals(gk.totals(lazy))
    assert table["class"].tolist() == sorted(NAMES)
    assert table["area"].sum() == pytest.approx(mask.sum())


def test_thresholds_give_the_number_that_are_exceeded():
    values = BROAD.ravel()[TAKEN[:300]]
    kriging = gk.IndicatorKriging(gk.Samples(CELLS[TAKEN[:300]], values), [-0.5, 0.8, 99])
    found = kriging.simulate(GRID, realizations=3).simulation.values.reshape(3, -1)
    assert (found[:, TAKEN[:300]] == np.digitize(values, [-0.5, 0.8])).all()
    np.testing.assert_allclose(
        [np.mean(found > 0), np.mean(found > 1), np.mean(found > 2)],
        [np.mean(BROAD > -0.5), np.mean(BROAD > 0.8), 0],
        atol=0.05,
    )


def test_proportions_follow_a_trend_and_each_stratum_has_its_own_classes():
    random, places = np.random.default_rng(0), CELLS[TAKEN]
    labels = np.where(places[:, 1] < 50, 1 + (random.random(len(places)) < places[:, 0] / 100), 3)
    samples = gk.Samples(places, labels, strata=places[:, 1] < 50)
    kriging = gk.IndicatorKriging(samples, variogram="1 Nug(0)", trend=1)
    found = kriging.simulate(GRID, strata=(CELLS[:, 1] < 50).reshape(100, 100)).simulation.values[0]
    assert (found[:50] == 3).all()
    slope = stats.linregress(np.arange(100) / 100, (found[50:] == 2).mean(axis=0)).slope
    assert slope == pytest.approx(1, abs=0.2)


def test_a_block_has_no_class(kriging):
    with pytest.raises(gk.KrigingError, match="no one class"):
        kriging.simulate(GRID, block="cell")
