"""The automatic map with covariates: many, idle, dependent, curved, of classes, and contradicted."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.predictors.regression.regression import Functions, Regression
from gpukrige.targets.voids import VoidMap

pytestmark = pytest.mark.filterwarnings("ignore:Found", "ignore:The variogram still rises")
GRID = gk.Grid((0, 0, 60, 60), 1)
RANDOM = np.random.default_rng(0)


def raster(values):
    return xr.DataArray(values, GRID.coords, GRID.dims)


def field(width):
    values = gaussian_filter(RANDOM.normal(size=GRID.shape), width, mode="wrap")
    return raster((values - values.mean()) / values.std())


HEIGHT, WEATHER, NOISE = field(1), field(7), raster(0.1 * RANDOM.normal(size=GRID.shape))
IDLE = {f"idle{number}": field(1 + number % 6) for number in range(60)}
COVER = raster(np.array([40, 10, 30], "uint8")[np.argmax([field(2) for _ in range(3)], axis=0)])
STEPS = raster(np.select([COVER == 10, COVER == 30], [2.0, -2.0]))
NAMES = {10: "Tree cover", 30: "grass", 40: "crop"}
ROWS, COLUMNS = np.divmod(RANDOM.choice(3600, 150, replace=False), 60)
PLACES = np.c_[GRID.coords["x"][COLUMNS], GRID.coords["y"][ROWS]]
HEAT = 10 - 2 * HEIGHT + WEATHER + NOISE


def at_samples(values):
    return values.values[ROWS, COLUMNS]


def samples_of(truth, **options):
    return gk.Samples(PLACES, at_samples(truth), **options)


def rmse(method, truth, **options):
    return float(((method.predict(GRID, **options).prediction - truth) ** 2).mean() ** 0.5)


def coverage(result, truth):
    interval = gk.confidence_interval(result.compute())
    return float(((interval.lower <= truth) & (truth <= interval.upper)).mean())


@pytest.fixture(scope="module")
def many():
    return gk.AutoKriging(samples_of(HEAT), drift={**IDLE, "height": HEIGHT})


def test_the_coefficients_are_those_of_a_direct_solve():
    auto = gk.AutoKriging(samples_of(HEAT), drift={"height": HEIGHT, "idle": IDLE["idle0"], "cover": COVER})
    model, samples = auto.fitted.model, auto.samples
    functions = Functions.of(samples, model.mean.effects)
    noise = functions.equations(model, [0])[0].noise
    columns = functions.at(np.arange(150), 0)
    prior = (functions.sizes * samples.values.std()) ** 2
    explained = columns * prior @ columns.T
    covariance = noise * (auto.variogram.sill - auto.variogram.at_lags(PLACES[:, None] - PLACES)) + explained
    bordered = np.block([[covariance, np.ones((150, 1))], [np.ones((1, 150)), np.zeros((1, 1))]])
    right = explained @ np.linalg.solve(bordered, np.r_[samples.values, 0])[:150]
    assert_allclose(
        samples.values - Regression.of(samples, model).residuals(samples).values, right, atol=1e-7
    )


def test_idle_covariates_cost_little(many):
    only = rmse(gk.Kriging(samples_of(HEAT), drift={"height": HEIGHT}), HEAT)
    assert rmse(many, HEAT) < 1.15 * only
    assert 0.9 < coverage(many.predict(GRID), HEAT) < 0.99
    ranked = many.explain().split("over that of the values:\n")[1]
    assert "height (falling" in ranked.splitlines()[0]


def test_covariates_that_say_nothing_do_no_harm():
    truth = WEATHER + NOISE
    plain = rmse(gk.AutoKriging(samples_of(truth)), truth)
    assert rmse(gk.AutoKriging(samples_of(truth), drift=IDLE), truth) < 1.05 * plain


def test_the_samples_are_honoured_under_any_chunks_and_device(many, device):
    whole = many.predict(GRID).compute()
    assert_allclose(at_samples(whole.prediction), at_samples(HEAT), atol=1e-5)
    again = gk.AutoKriging(many.samples, drift={**IDLE, "height": HEIGHT}, choices=whole.attrs, device=device)
    pieces = again.predict(GRID, chunks=23).compute()
    for name in ("prediction", "variance"):
        assert_allclose(pieces[name], whole[name], atol=5e-3 * float(whole["variance"].mean()) ** 0.5)


def test_saved_choices_give_the_same_map_and_need_the_same_covariates(many, tmp_path):
    many.save(tmp_path / "choices.json")
    again = gk.AutoKriging(many.samples, drift={**IDLE, "height": HEIGHT}, choices=tmp_path / "choices.json")
    xr.testing.assert_allclose(again.predict(GRID), many.predict(GRID))
    with pytest.raises(gk.KrigingError, match="made with drift"):
        gk.AutoKriging(many.samples, drift={"height": HEIGHT}, choices=tmp_path / "choices.json")


@pytest.mark.parametrize(
    ("truth", "trait"),
    [
        (2 * np.cos(1.5 * HEIGHT) + WEATHER / 2 + NOISE, "curved"),
        (HEIGHT * (2 + 2 * np.sin(HEIGHT.x / 15)) + WEATHER / 2 + NOISE, "varying over the map"),
    ],
)
def test_an_effect_may_bend_or_vary(truth, trait):
    auto = gk.AutoKriging(samples_of(truth), drift={"height": HEIGHT})
    assert trait in auto.explain()
    assert rmse(auto, truth) < 0.6 * rmse(gk.Kriging(samples_of(truth), drift={"height": HEIGHT}), truth)


def test_the_transform_is_chosen_with_the_covariates():
    truth = 30 + WEATHER + NOISE + 5 * np.exp(HEIGHT)
    auto = gk.AutoKriging(samples_of(truth), drift={"load": np.exp(HEIGHT)})
    assert auto.fitted.model.transform.straight


def test_the_interval_widens_outside_the_samples_range(many):
    heights = {"height": [0, at_samples(HEIGHT).max(), 6, 12]} | dict.fromkeys(IDLE, np.zeros(4))
    result = many.predict([[30, 30]] * 4, covariates=heights).compute()
    errors = gk.standard_error(result).values
    assert_allclose(errors[0], errors[1], rtol=0.05)
    assert errors[3] > 2 * errors[2] > 10 * errors[0]
    assert_allclose(result.prediction[3] - result.prediction[0], -24, rtol=0.1)


@pytest.mark.parametrize("method", [gk.Kriging, gk.AutoKriging])
def test_shares_of_a_whole_give_a_map(method):
    truth, shares = STEPS + WEATHER + NOISE, {f"share{code}": 100.0 * (code == COVER) for code in NAMES}
    assert rmse(method(samples_of(truth), drift=shares), truth) < 0.4


def flagged():
    return COVER.astype(float).assign_attrs(flag_values=list(NAMES), flag_meanings="tree_cover grass crop")


@pytest.mark.parametrize("form", ["codes", "flags", "said", "words", "categorical", "table"])
def test_classes_are_read_from_the_cell_and_never_blended(form):
    truth, options, at_targets = STEPS + WEATHER + NOISE, {}, {}
    rasters = {"codes": COVER, "flags": flagged(), "said": COVER.astype(float)}
    words = pd.Series(at_samples(COVER)).map(NAMES)
    if form in rasters:
        samples, drift = samples_of(truth), {"cover": rasters[form]}
        options = {"classes": "cover"} if form == "said" else {}
    else:
        column = pd.Categorical(at_samples(COVER)) if form == "categorical" else words
        samples, drift, at_targets = (
            samples_of(truth, covariates={"cover": column}),
            "cover",
            {"cover": flagged()},
        )
    targets = COVER.to_dataframe("cover").reset_index()
    targets = targets.assign(x=targets.x + 0.45, y=targets.y - 0.45, cover=targets.cover.map(NAMES))
    auto = gk.AutoKriging(samples, drift=drift, **options)
    result = auto.predict(targets, covariates={} if form == "table" else at_targets)
    assert np.abs(result.prediction - truth.values.ravel()).mean() < 0.25
    assert "cover (classes)" in auto.explain()


def test_an_unseen_class_is_average_and_uncertain():
    column = pd.Series(at_samples(COVER)).map(NAMES)
    auto = gk.AutoKriging(samples_of(STEPS + NOISE, covariates={"cover": column}), drift="cover")
    result = auto.predict(
        [[30, 30]] * 4, covariates={"cover": ["tree cover", "grass", "ice", None]}
    ).compute()
    assert_allclose(result.prediction[:3], [2, -2, 0], atol=0.4)
    assert result["variance"][2] > 20 * result["variance"][0]
    assert result.status[3] == gk.Status.MASKED


def test_words_are_kept_and_are_refused_where_they_cannot_serve():
    with warnings.catch_warnings(action="ignore"):
        samples = gk.Samples(
            PLACES[[0, 0, 1, 2]], [1, 2, 3, 4], covariates={"soil": ["clay", "sand", "sand", "peat"]}
        )
    assert samples.to_geodataframe().soil.tolist() == ["clay", "sand", "peat"]
    with pytest.raises(gk.KrigingError, match="Use AutoKriging"):
        gk.Kriging(samples, "1 Exp(1)", drift="soil")
    column = pd.Series(at_samples(COVER)).map(NAMES)
    with pytest.raises(gk.KrigingError, match="flag_meanings"):
        rmse(
            gk.AutoKriging(samples_of(HEAT, covariates={"a": column}), drift="a"),
            HEAT,
            covariates={"a": COVER},
        )


@pytest.mark.parametrize("form", ["folder", "file", "dataset", "bands"])
def test_several_rasters_at_once(form, tmp_path):
    pytest.importorskip("rioxarray")
    rasters = {"height": HEIGHT, "idle": IDLE["idle0"]}
    for name, each in rasters.items():
        each.rio.to_raster(tmp_path / f"{name}.tif")
    (tmp_path / "notes.txt").write_text("no raster")
    bands = xr.concat(rasters.values(), "band").assign_attrs(long_name=tuple(rasters))
    (tmp_path / "other").mkdir()
    bands.rio.to_raster(tmp_path / "other" / "both.tif")
    forms = {
        "folder": tmp_path,
        "file": tmp_path / "other/both.tif",
        "dataset": xr.Dataset(rasters),
        "bands": bands,
    }
    right = gk.AutoKriging(samples_of(HEAT), drift=rasters).predict(GRID).prediction
    assert_allclose(gk.AutoKriging(samples_of(HEAT), drift=forms[form]).predict(GRID).prediction, right)
    columns = samples_of(HEAT, covariates={name: at_samples(each) for name, each in rasters.items()})
    assert_allclose(
        gk.AutoKriging(columns, drift=list(rasters)).predict(GRID, covariates=forms[form]).prediction, right
    )


def test_on_the_command_line(tmp_path):
    pytest.importorskip("rioxarray")
    truth, folder = HEAT + STEPS, tmp_path / "rasters"
    folder.mkdir()
    HEIGHT.rio.to_raster(folder / "height.tif")
    table = xr.Dataset({"heat": truth, "cover": COVER}).to_dataframe().reset_index()
    table["cover"] = table.cover.map(NAMES)
    table[::17].to_csv(tmp_path / "samples.csv", index=False)
    table[5::17].to_csv(tmp_path / "targets.csv", index=False)
    flags = [
        "--value",
        "heat",
        "--drift",
        str(folder),
        "--drift",
        "cover",
        "--at",
        str(tmp_path / "targets.csv"),
    ]
    with pytest.raises(SystemExit, match="0"):
        main(["krige", str(tmp_path / "samples.csv"), *flags, "-o", str(tmp_path / "map.csv")])
    found = pd.read_csv(tmp_path / "map.csv")
    assert (found.prediction - found.heat).abs().mean() < 0.3


def test_heights_that_the_raster_contradicts_are_named_and_left_out():
    heights = at_samples(HEIGHT) + RANDOM.normal(0, 0.02, 150)
    heights[[3, 50, 90]] = -8
    samples = samples_of(HEAT, covariates={"height": heights})
    with warnings.catch_warnings(action="ignore"):
        auto = gk.AutoKriging(samples, drift="height")
    with pytest.warns(gk.KrigingWarning, match=r"'height'.*row 50 \(-8 for"):
        spoilt = rmse(auto, HEAT, covariates={"height": HEIGHT})
    clean = gk.AutoKriging(samples[heights > -8], drift="height")
    assert spoilt == pytest.approx(rmse(clean, HEAT, covariates={"height": HEIGHT}), rel=1e-3)


def test_a_blunder_does_not_tilt_the_slope():
    values = at_samples(HEAT)
    values[np.argmax(at_samples(HEIGHT))] += 80
    with pytest.warns(gk.KrigingWarning, match="flatly contradict"):
        auto = gk.AutoKriging(gk.Samples(PLACES, values), drift={"height": HEIGHT})
    assert rmse(auto, HEAT) < 1.1 * rmse(gk.AutoKriging(samples_of(HEAT), drift={"height": HEIGHT}), HEAT)


@pytest.mark.parametrize("layered", [False, True])
def test_each_layer_has_its_own_slope(layered):
    heights = xr.concat([HEIGHT, IDLE["idle0"] if layered else HEIGHT, HEIGHT], "time")
    truth = xr.DataArray([-2, 30, 0], dims="time") * heights + xr.DataArray([1, 10, 0], dims="time") * (
        WEATHER + NOISE
    )
    values = truth.values[:, ROWS, COLUMNS].T.copy()
    values[:20, 1] = np.nan
    auto = gk.AutoKriging(gk.Samples(PLACES, values), drift={"height": heights if layered else HEIGHT})
    errors = ((auto.predict(GRID).prediction - truth) ** 2).mean(GRID.dims) ** 0.5
    assert (errors < [0.3, 3, 1e-6]).all()
    draws = auto.simulate(PLACES[30:], realizations=2).simulation
    assert_allclose(draws[:, 1], values[30:].T, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"trend": 1}, {"strata": raster(np.tile(np.arange(60) // 30, (60, 1)))}, {"neighborhood": 20}]
)
def test_with_other_ingredients(options):
    auto = gk.AutoKriging(samples_of(HEAT), drift={"height": HEIGHT}, **options)
    assert rmse(auto, HEAT) < 0.35
    assert_allclose(
        auto.trend_coefficients().coefficient.xs("height", level=-1)
        if "strata" in options
        else auto.trend_coefficients().coefficient["height"],
        -2,
        atol=0.1,
    )


def test_validation_simulation_and_polygons():
    import shapely

    auto = gk.AutoKriging(samples_of(HEAT), drift={"height": HEIGHT})
    assert auto.cross_validate(folds=3).rmse < 0.4
    assert float(np.abs(auto.simulate(GRID).simulation - HEAT).mean()) < 0.4
    box = auto.predict([shapely.box(10, 10, 20, 20)])
    assert_allclose(box.prediction, HEAT.sel(x=slice(10, 20), y=slice(20, 10)).mean(), atol=0.2)


def test_choices_with_an_external_drift_keep_it(tmp_path):
    samples = samples_of(HEAT)
    external = gk.Kriging(samples, drift={"height": HEIGHT}, transform="auto", local=True).predict(GRID)
    again = gk.AutoKriging(samples, drift={"height": HEIGHT}, choices=external.attrs).predict(GRID)
    assert json.loads(again.attrs["fitted_model"])["mean"]["drift"] == ["height"]
    xr.testing.assert_allclose(again, external)


def test_a_regressor_holds_out_whole_clusters_and_keeps_the_slope():
    from sklearn.neighbors import KNeighborsRegressor

    cells = np.repeat(RANDOM.integers(3, 57, (20, 2)), 12, axis=0) + RANDOM.integers(-2, 3, (240, 2))
    rows, columns = np.unique(cells, axis=0).T
    samples = gk.Samples(np.c_[GRID.coords["x"][columns], GRID.coords["y"][rows]], HEAT.values[rows, columns])
    covariates = {"height": HEIGHT} | {name: IDLE[name] for name in ("idle4", "idle5", "idle10", "idle11")}
    kriging = gk.RegressionKriging(samples, KNeighborsRegressor(2), covariates)
    by_sample = gk.RegressionKriging(samples, KNeighborsRegressor(2), covariates, folds=10)
    held_out = [
        np.std(each.samples.covariates["regression"] - samples.values) for each in (kriging, by_sample)
    ]
    assert held_out[0] > 1.3 * held_out[1]
    assert rmse(kriging, HEAT) < 0.8
    assert coverage(kriging.predict(GRID), HEAT) > 0.85


def test_counts_refuse_classes():
    counts = gk.Samples(PLACES, np.arange(150) % 4, exposure=1)
    with pytest.raises(gk.KrigingError, match="no classes"):
        gk.AutoKriging(counts, drift={"cover": COVER}, classes="cover")


def test_cells_beyond_a_telling_covariate_count_as_extrapolated():
    pit = (HEIGHT.x > 25) & (HEIGHT.x < 29) & (HEIGHT.y > 25) & (HEIGHT.y < 29)
    is_clear = ~pit.transpose(*GRID.dims).values[ROWS, COLUMNS]
    samples = gk.Samples(PLACES, HEAT.values[ROWS, COLUMNS])[is_clear]

    def share(name):
        rasters = {"height": HEIGHT, "idle": IDLE["idle0"]}
        rasters[name] = rasters[name] - 5 * pit
        voids = VoidMap.parse(gk.AutoKriging(samples, drift=rasters).predict(GRID).extrapolated)
        return voids.shares(np.array([[27.0, 27.0]]), None)[0]

    assert share("height") == 1
    assert share("idle") == 0
