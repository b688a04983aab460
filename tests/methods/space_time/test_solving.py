"""Space-time kriging on every solver, against a direct solve."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk
from tests.methods.space_time import networks as truth
from tests.methods.space_time.networks import FAMILIES, assert_equal, cube, family, krige, listed, network
from tests.truth import centres, statuses

SEAMLESS = gk.Neighborhood(seamless=True)
DAYS = [-1.5, 3, 4.25, 11]


def method(samples, model, device, most=None, **options):
    return gk.SpaceTimeKriging(samples, model, neighborhood=gk.Neighborhood(most), device=device, **options)


def strongest(most):
    return lambda side, _: np.argsort(-side.round(10), kind="stable")[:most]


@pytest.mark.parametrize("most", [None, 30])
@pytest.mark.parametrize("layout", ["line", "plane", "solid", "lon/lat"])
@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_equals_a_direct_solve(device, name, layout, most):
    coords, values = network(ndim={"line": 1, "solid": 3}.get(layout, 2))
    targets = np.vstack([network(4, ndim=coords.shape[1], seed=1)[0], coords[:2]])
    crs, unit, placed = None, 1.0, np.asarray
    if layout == "lon/lat":
        coords, targets, crs, unit, placed = coords * 1.5 - 70, targets * 1.5 - 70, 4326, 1e5, truth.on_sphere
    model, covariance = family(name, unit)
    result = method(gk.Samples(coords, values, crs=crs), model, device, most).predict(targets, DAYS)
    assert result.prediction.dims == ("time", "point")
    records = listed(placed(coords), values)
    places, days = cube(placed(targets), DAYS)

    def pick(side, number):
        distances = np.linalg.norm(records[0] - places[number], axis=1)
        return np.lexsort((np.abs(records[1] - days[number]), distances * (side == 0), -side.round(10)))[
            :most
        ]

    expected = krige(covariance, records, places, days, pick=pick)
    # Where covariances are tied at the last place, the direct solve above does not say which is taken.
    sides = -np.sort(-truth.covariances(covariance, places, days, *records[:2]), axis=1)
    clear = np.ones(len(sides), bool) if most is None else sides[:, most - 1] - sides[:, most] > 1e-8
    assert clear.mean() > 0.4
    assert_equal(result.stack(target=["time", "point"]).isel(target=clear), expected[:, clear])


@pytest.mark.parametrize("name", FAMILIES)
def test_fine_cells_and_close_times_share_work_without_a_trace(device, name):
    coords, values = network(25, 40)
    grid, times = gk.Grid((40, 40, 46, 44), 0.25), [20, 20.01, 20.5]
    samples, model = gk.Samples(coords, values), family(name)[0]
    expected = method(samples, model, "numpy", 12).predict(centres(grid), times, chunks=-1)
    for chunks in (None, {"time": 1, "x": 7, "y": 9}):
        result = method(samples, model, device, 12).predict(grid, times, chunks=chunks)
        assert_equal(result, [expected.prediction.values.ravel(), expected.variance.values.ravel()])


@pytest.mark.parametrize("most", [None, 15])
def test_a_track_with_trend_drift_and_error_variance(device, most):
    random = np.random.default_rng(0)
    days = np.sort(random.uniform(0, 9, 60))
    places = np.column_stack([50 + 45 * np.sin(days), 50 + 45 * np.cos(1.7 * days)])
    values, wind, noise = random.normal(size=60), random.normal(size=60), random.uniform(0, 0.3, 60)
    start = np.datetime64("2020-01-01", "ns")
    dates = start + (days * 86400e9).astype("m8[ns]")
    samples = gk.Samples(places, values, times=dates, covariates={"wind": wind}, error_variance=noise)
    table = pd.DataFrame(
        {"x": [10, 60.0], "y": [40, 70.0], "wind": [1, -2], "when": ["2020-01-03", "2020-01-06T12:00"]}
    )
    model, covariance = family("sum-metric")
    result = method(samples, model, device, most, trend=1, drift="wind").predict(table, times="when")
    drift = np.column_stack([np.ones(60), places, wind]), np.column_stack([[1, 1], table[["x", "y", "wind"]]])
    targets = table[["x", "y"]].to_numpy(), np.array([2, 5.5])
    assert_equal(
        result,
        krige(covariance, (places, days, values), *targets, pick=strongest(most), drift=drift, noise=noise),
    )
    assert list(result.time.dt.hour) == [0, 12]


def test_a_drift_raster_is_interpolated_in_time(device):
    axis = np.arange(5.0, 100, 10)
    radar = xr.DataArray(
        np.random.default_rng(0).gamma(2, 2, (5, 10, 10)), {"time": [0, 2, 4, 6, 8], "y": axis, "x": axis}
    )
    coords = 5 + 0.9 * network()[0]
    at_gauges = radar.interp(time=np.arange(9), x=("n", coords[:, 0]), y=("n", coords[:, 1]))
    kriging = method(
        gk.Samples(coords, 3 + 2 * at_gauges.values.T),
        family("separable")[0],
        device,
        20,
        drift={"radar": radar},
    )
    result = kriging.predict(radar.isel(time=0), [2, 4.5])
    np.testing.assert_allclose(result.prediction, 3 + 2 * radar.interp(time=[2, 4.5]), atol=1e-8)
    with pytest.raises(gk.KrigingError, match="no layer for 9"):
        kriging.predict(coords, [9])


def test_simple_lognormal_kriging(device):
    coords, values = network()
    model, covariance = family("product-sum")
    result = method(gk.Samples(coords, np.exp(values)), model, device, transform="log", mean=0.0).predict(
        [[30, 60]], DAYS
    )
    records = listed(coords, values)
    no_drift = np.empty((len(records[1]), 0)), np.empty((4, 0))
    mean, variance = krige(covariance, records, *cube([[30, 60]], DAYS), drift=no_drift)
    np.testing.assert_allclose(result.prediction.values.ravel(), np.exp(mean + variance / 2), rtol=1e-9)
    np.testing.assert_allclose(gk.quantile(result, 0.5).values.ravel(), np.exp(mean), rtol=1e-9)


@pytest.mark.parametrize("most", [None, 20])
def test_anisotropy_and_parts_without_a_sill(device, most):
    coords, values = network()
    model = gk.SpaceTime("0.01 Lin(0)", "0.1 Pow(1.5)", "0.1 Nug(0) + 1 Exp(50, 90, 0.5)", speed=10)
    samples = gk.Samples(coords, values)
    result = method(samples, model, device, most).predict([[30, 60]], [4.25])
    places, days, known = listed(coords, values)
    points = np.column_stack([np.vstack([places, [30, 60]]), np.r_[days, 4.25]])
    dx, dy, u = np.moveaxis(points[:, None] - points, 2, 0)
    h = np.sqrt(dx**2 + 4 * dy**2 + 100 * u**2)
    gamma = 0.01 * np.hypot(dx, dy) + 0.1 * np.abs(u) ** 1.5 + 0.1 * (h > 0) + 1 - np.exp(-h / 50)
    used = np.argsort(gamma[-1, :-1])[:most]
    whole = np.pad(gamma[np.ix_(used, used)], (0, 1), constant_values=1.0)
    whole[-1, -1] = 0
    weights = np.linalg.solve(whole, np.r_[gamma[-1, used], 1])
    assert_equal(result, [[weights[:-1] @ known[used]], [weights @ np.r_[gamma[-1, used], 1]]], 1e-8)


@pytest.mark.parametrize("crs", [None, 4326])
def test_patches_come_close_to_all_records_and_have_no_steps(device, crs):
    coords, values = network(16, 14)
    line = np.column_stack([np.linspace(20, 30, 60), np.full(60, 50)])
    shrink, unit = (1, 1.0) if crs is None else (10, 11_000.0)
    samples, model = gk.Samples(coords / shrink, values, crs=crs), family("product-sum", unit)[0]
    patches, whole, plain = (
        gk.SpaceTimeKriging(samples, model, neighborhood=search, device=name)
        .predict(line / shrink, [6.5])
        .compute()
        for search, name in [(SEAMLESS, device), (gk.Neighborhood(), device), (SEAMLESS, "numpy")]
    )
    xr.testing.assert_allclose(patches, plain, atol=1e-8)
    misses = ((patches.prediction - whole.prediction) / np.sqrt(whole.variance)).values
    assert 0 < np.abs(misses).max() < 0.1
    assert np.abs(np.diff(misses)).max() < 2e-3


def test_a_lasting_station_does_not_crowd_out_the_others():
    coords, values = network(30, 200)
    values = np.nan_to_num(values)
    model = gk.SpaceTime.separable("0.5 Nug(0) + 0.5 Exp(60)", "1 Exp(1000)", 1)
    targets = [[50, 50], [20, 70]]
    nearby = gk.SpaceTimeKriging(gk.Samples(coords, values), model).predict(targets, [100])
    one_day = gk.Samples(coords, values[:, 100])
    six_stations = gk.Kriging(one_day, model.space, neighborhood=gk.Neighborhood(6)).predict(targets)
    assert (nearby.variance <= six_stations.variance).all()


def test_a_radius_counts_time_at_the_models_speed(device):
    coords, values = network(30, 20)
    model, covariance = family("metric")
    records = listed(coords, values)
    kriging = gk.SpaceTimeKriging(
        gk.Samples(coords, values), model, neighborhood=gk.Neighborhood(radius=55), device=device
    )
    result = kriging.predict([[50, 50]], [10.3, 40])
    near = np.flatnonzero(np.hypot(np.linalg.norm(records[0] - 50, axis=1), 12 * (records[1] - 10.3)) <= 55)
    assert len(near) > 48
    assert_equal(
        result.isel(time=0), krige(covariance, records, *cube([[50, 50]], [10.3]), pick=lambda *_: near)
    )
    assert statuses(result)[1] == "too_few_samples"


def test_thousands_of_records_at_one_distance(device):
    turn = np.linspace(0, 2 * np.pi, 2500, endpoint=False)
    samples = gk.Samples(
        50 * np.column_stack([np.cos(turn), np.sin(turn)]), np.sin(turn), times=np.zeros(2500)
    )
    result, expected = (
        method(samples, family("metric")[0], name, 4).predict([[0, 0]], [1]) for name in (device, "numpy")
    )
    assert statuses(result) == "solved"
    xr.testing.assert_allclose(result.compute(), expected.compute())


@pytest.mark.parametrize("most", [None, 25])
@pytest.mark.parametrize(
    ("how", "unit"),
    [
        ({}, lambda places, days: places[:, 0]),
        ({"by": "records"}, lambda places, days: np.arange(len(days))),
        ({"by": "times"}, lambda places, days: days),
        ({"span": 3}, lambda places, days: days // 3),
    ],
    ids=["stations", "records", "times", "spans"],
)
def test_validation_holds_out_whole_units(device, how, unit, most):
    coords, values = network()
    days = np.cumsum(np.random.default_rng(2).uniform(0.5, 1.5, 9))  # uneven, so that no covariances are tied
    model, covariance = family("sum-metric")
    result = method(gk.Samples(coords, values, times=days), model, device, most).cross_validate(**how)
    places, layers, known = listed(coords, values)
    records = places, days[layers.astype(int)] - days[0], known
    units = unit(*records[:2])

    def pick(side, number):
        others = np.flatnonzero(units != units[number])
        return others[np.argsort(-side[others])[:most]]

    expected = krige(covariance, records, *records[:2], pick=pick)
    assert_equal(result.stack(record=["time", "sample"]).dropna("record", subset=["observed"]), expected)
    assert result.rmse == pytest.approx(np.sqrt(np.mean((expected[0] - known) ** 2)))


def test_many_held_out_records_agree_between_solvers(device):
    coords, values = network(30, 60)
    found, expected = (
        method(gk.Samples(coords, values), family("separable")[0], name, 8).cross_validate(**how)
        for how in [{"by": "stations", "folds": 3}]
        for name in (device, "numpy")
    )
    xr.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_test_set_has_times_of_its_own():
    coords, values = network()
    model, covariance = family("metric")
    test = gk.Samples([[10, 10], [10, 10], [70, 20]], [1.0, 2, 3], times=[0.5, 2.5, 12])
    result = gk.SpaceTimeKriging(gk.Samples(coords, values), model).cross_validate(test=test)
    assert_equal(result, krige(covariance, listed(coords, values), test.coords, test.sample_times))
    assert list(result.time) == [0.5, 2.5, 12]


def test_a_cube_is_split_into_parts_and_refuses_other_times(tmp_path):
    coords, values = network()
    kriging = method(
        gk.Samples(coords, values, times=pd.date_range("2005-01-01", periods=9)),
        family("separable")[0],
        "cpu",
        12,
    )
    grid, times = gk.Grid((0, 0, 100, 100), 10), pd.date_range("2005-01-02", periods=5, freq="9h")
    lazy = kriging.predict(grid, times, chunks={"time": 2, "x": 5, "y": 5})
    assert not gk.to_zarr(lazy, tmp_path / "a.zarr", part=(1, 2)).complete
    with pytest.raises(gk.KrigingError, match="time"):
        gk.to_zarr(
            kriging.predict(grid, times + pd.Timedelta("1h"), chunks=(2, 5, 5)),
            tmp_path / "a.zarr",
            resume=True,
        )
    assert gk.to_zarr(lazy, tmp_path / "a.zarr", resume=True).complete
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "a.zarr", consolidated=False).prediction.drop_vars("spatial_ref"),
        lazy.prediction.drop_vars("spatial_ref"),
    )


STACK = gk.Samples(*network())
MODEL = family("metric")[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.SpaceTimeKriging(gk.Samples([0, 1], [1, 2]), MODEL), "have no times"),
        (
            lambda: gk.SpaceTimeKriging(gk.Samples([0, 1], [[1, 2], [3, 4]], times=["a", "b"]), MODEL),
            "or dates",
        ),
        (lambda: gk.SpaceTimeKriging(STACK, "1 Exp(5)"), "Give a SpaceTime"),
        (
            lambda: gk.SpaceTimeKriging(STACK, MODEL, neighborhood=gk.Neighborhood(8, sectors=4)),
            "without sectors",
        ),
        (
            lambda: gk.SpaceTimeKriging(STACK, MODEL).predict([[0, 0]], ["2005-01-01"]),
            "are dates, and the samples'",
        ),
        (lambda: gk.SpaceTimeKriging(STACK, MODEL).predict([[0, 0]], [1, 1]), "repeated"),
        (lambda: gk.SpaceTimeKriging(STACK, MODEL).predict([[0, 0]], span="MS"), "Give a number"),
        (lambda: gk.SpaceTimeKriging(STACK, MODEL).cross_validate(by="records", span=2), "span groups times"),
        (
            lambda: gk.SpaceTimeKriging(gk.Samples([0, 1], [1, 2], times=[0, 1]), MODEL).predict([0]),
            "Give the times",
        ),
        (lambda: gk.SpaceTimeKriging(gk.Samples([0, 1], [1, 2], times=[0, 1])), "needs 20 records"),
        (lambda: gk.SpaceTimeKriging(gk.Samples(*network(ndim=3)), "joint: 1 Sph(5); speed: 1"), "spans 4-D"),
        (lambda: gk.Kriging(gk.Samples([0, 1], [1, 2], times=[0, 1]), "1 Exp(1)"), "Use SpaceTimeKriging"),
        (lambda: gk.empirical_variogram(gk.Samples([0, 1], [1, 2], times=[0, 1])), "space_time_variogram"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gk.KrigingError, match=message):
        call()
