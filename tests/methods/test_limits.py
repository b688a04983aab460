"""Physical limits, parts of a whole, small sites, and results that xarray has changed."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpukrige as gk
from tests.truth import scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

COORDS, FIELD = scattered(150)
FIELD = (FIELD - FIELD.mean()) / FIELD.std()
GRID = gk.Grid((0, 0, 100, 100), 5)
COVER = np.clip(55 + 45 * FIELD, 0, 100)


def ends(method):
    result = method.predict(GRID).compute()
    interval = gk.confidence_interval(result, 0.999)
    every = np.array([result.prediction, interval.lower, interval.upper])
    return every.min(), every.max()


@pytest.mark.parametrize("options", [{"units": "%"}, {}, {"bounds": (0, 100)}], ids=str)
def test_percentages_stay_within_their_limits(options):
    auto = gk.AutoKriging(gk.Samples(COORDS, COVER, **options))
    assert ends(auto) == (0, 100)
    assert "100" in auto.explain().split("\n\n")[1]
    assert not gk.exceedance(auto.predict(GRID), 100).any()
    drawn = auto.simulate(GRID, realizations=3).simulation.values
    assert 0 <= drawn.min() < drawn.max() <= 100
    assert_allclose(auto.predict(COORDS).prediction, COVER, atol=1e-3)


@pytest.mark.parametrize("make", [gk.Kriging, gk.AutoKriging, lambda each: gk.Kriging(each, "2000 Exp(30)")])
@pytest.mark.parametrize("bounds", [(-20, 80), (-100, 0), (5, None)], ids=str)
def test_given_bounds_hold_for_every_kriging(make, bounds):
    low, high = ends(make(gk.Samples(COORDS, COVER + bounds[0], bounds=bounds)))
    assert low == bounds[0]
    assert high == bounds[1] if bounds[1] is not None else high > 105


def test_no_bounds_are_inferred_against_the_users_word():
    low, high = ends(gk.AutoKriging(gk.Samples(COORDS, COVER, units="%", bounds=(None, None))))
    assert low < 0 < 100 < high


def test_bounds_survive_a_file_of_choices_and_a_store(tmp_path):
    samples = gk.Samples(COORDS, COVER - 20, bounds=(-20, 80))
    auto = gk.AutoKriging(samples)
    auto.save(tmp_path / "choices.json")
    gk.to_zarr(
        gk.AutoKriging(samples, choices=tmp_path / "choices.json").predict(GRID), tmp_path / "map.zarr"
    )
    levels = [0.001, 0.5, 0.999]
    assert_allclose(
        gk.quantile(xr.open_zarr(tmp_path / "map.zarr"), levels), gk.quantile(auto.predict(GRID), levels)
    )


@pytest.mark.parametrize("units", ["degC", "°C", None])
def test_temperatures_above_freezing_fall_below_it_on_a_peak(units):
    height = np.random.default_rng(0).uniform(0, 1500, len(COORDS))
    samples = gk.Samples(COORDS, 25 + FIELD - 0.0065 * height, covariates={"height": height}, units=units)
    peak = gk.AutoKriging(samples, drift=["height"]).predict(
        [[50, 50]], covariates={"height": np.array([8000.0])}
    )
    assert float(peak.prediction[0]) == pytest.approx(25 - 52, abs=4)


@pytest.mark.parametrize(
    ("values", "options", "why"),
    [
        (np.exp(FIELD), {}, "stops short at 0"),
        (20 + FIELD, {"units": "mg/kg"}, "units are mg/kg"),
        (20 + FIELD, {"name": "annual rainfall"}, "of annual rainfall"),
        (np.maximum(FIELD, 0), {"units": "degC"}, "exactly 0"),
    ],
)
def test_explain_gives_the_evidence_for_a_floor(values, options, why):
    assert why in gk.AutoKriging(gk.Samples(COORDS, values, **options)).explain()


@pytest.mark.parametrize(
    ("bounds", "message"), [((0, 50), "outside the bounds"), ((9, 1), "lower one first"), (5, "Give two")]
)
def test_wrong_bounds_are_refused(bounds, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.Samples(COORDS, COVER, bounds=bounds)


def test_a_transform_that_would_leave_the_bounds_is_refused():
    assert ends(gk.Kriging(gk.Samples(COORDS, COVER + 1, bounds=(0, None)), transform="log"))[0] > 0
    assert ends(gk.Kriging(gk.Samples(COORDS, COVER, bounds=(0, 100)), transform="normal-score")) == (0, 100)
    with pytest.raises(gk.KrigingError, match="beyond the bounds"):
        gk.Kriging(gk.Samples(COORDS, COVER + 1, bounds=(0, 101)), transform="log")


def test_disjunctive_kriging_gives_no_negative_grade():
    grades = np.exp(2 * FIELD)
    predicted = (
        gk.DisjunctiveKriging(gk.Samples(COORDS, grades)).predict(gk.Grid((0, 0, 100, 100), 1)).prediction
    )
    assert predicted.min() == pytest.approx(grades.min())


PARTS = np.exp(np.column_stack([1.2 * FIELD, 0.5 * FIELD[::-1], -FIELD - 0.7]))
PARTS = 100 * PARTS / PARTS.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("options", [{}, {"chunks": {"time": 1}}, {"block": "cell"}], ids=str)
def test_parts_of_a_whole_keep_their_sum(options):
    result = gk.AutoKriging(gk.Samples(COORDS, PARTS.round())).predict(GRID, **options).compute()
    assert_allclose(result.prediction.sum("time"), 100)
    assert result.prediction.min() >= 0
    assert gk.quantile(result, 0.5).notnull().all()


def test_large_and_steady_layers_are_no_parts():
    pressures = 1013 + np.column_stack([FIELD, FIELD[::-1], np.roll(FIELD, 9)])
    assert "total" not in gk.AutoKriging(gk.Samples(COORDS, pressures)).predict(GRID).attrs


def test_a_small_lognormal_site_gets_a_transform():
    assert not gk.AutoKriging(
        gk.Samples(COORDS[:20], np.exp(1.5 * FIELD[:20]))
    ).fitted.model.transform.straight


@pytest.fixture(scope="module")
def days():
    values = np.exp(np.column_stack([FIELD, 2 + 0.5 * FIELD[::-1], 1.5 * FIELD - 1]))
    stack = gk.Samples(COORDS, values, times=np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "M8[ns]"))
    alone = [gk.AutoKriging(gk.Samples(COORDS, column)).predict(GRID).compute() for column in values.T]
    return gk.AutoKriging(stack).predict(GRID).compute(), alone


CHANGES = {
    "joined and averaged": lambda cube, alone: xr.concat(alone, "day").mean("day", keep_attrs=True),
    "one day of many shifted": lambda cube, alone: xr.concat(
        [alone[0]] * 99 + [alone[0].assign(prediction=alone[0].prediction + 9)], "day"
    ),
    "monthly mean": lambda cube, alone: cube.resample(time="MS").mean(),
    "all in kelvin": lambda cube, alone: (alone[0] + 273.15).assign_attrs(alone[0].attrs),
    "prediction in kelvin": lambda cube, alone: alone[0].assign(prediction=alone[0].prediction + 273.15),
    "other units": lambda cube, alone: alone[0].assign(prediction=1000 * alone[0].prediction),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_changed_result_never_goes_through_the_wrong_transform(days, change, lazy):
    changed = CHANGES[change](*days)
    for derive, level in ((gk.quantile, 0.9), (gk.exceedance, 3)):
        with pytest.raises(gk.KrigingError, match="no longer agree"):
            derive(changed.chunk() if lazy else changed, level).compute()


@pytest.mark.parametrize(
    "select",
    [
        lambda each: each.isel(time=1),
        lambda each: each.isel(time=[2, 0], x=slice(3, 9)),
        lambda each: each.isel(time=2, x=3, y=4),
        lambda each: each.where(each.x > 50),
        lambda each: each.astype("float32"),
        lambda each: xr.concat([each.isel(time=[2]), each.isel(time=[0])], "time"),
    ],
)
def test_selections_keep_their_quantiles(days, select):
    assert_allclose(gk.quantile(select(days[0]), 0.9), select(gk.quantile(days[0], 0.9)), rtol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "select",
    [{}, {"day": 2}, {"day": [2, 0], "x": slice(3, 9)}, {"x": 3, "y": 4}, {"day": 1, "x": 3, "y": 4}],
)
def test_joined_results_each_go_through_their_own_transform(days, select, lazy):
    joined = xr.concat(days[1], "day").transpose("y", "day", "x").isel(select)
    for derive, levels in ((gk.quantile, [0.1, 0.9]), (gk.exceedance, 3)):
        right = xr.concat([derive(each, levels) for each in days[1]], "day").isel(select)
        found = derive(joined.chunk() if lazy else joined, levels)
        assert_allclose(found, right.transpose(*found.dims), rtol=1e-12)


def test_layers_keep_their_transforms_under_other_labels(days):
    cube = days[0]
    for labels in (cube.time.values[::-1], [7, 8, 9]):
        assert_allclose(gk.quantile(cube.assign_coords(time=labels), 0.9), gk.quantile(cube, 0.9))


def test_joined_results_of_another_process_are_refused(days, monkeypatch):
    monkeypatch.setattr("gpukrige.methods.own_transform._lately", [])
    with pytest.raises(gk.KrigingError, match="joining stored results"):
        gk.quantile(xr.concat(days[1], "day"), 0.9)
