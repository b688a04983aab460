import numpy as np
import pytest
import shapely
import xarray as xr
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import gpukrige as gk
from tests.truth import MODEL, assert_matches, krige, pair, scattered

pytestmark = pytest.mark.filterwarnings("ignore:.*variogram:gpukrige.errors.KrigingWarning")

COORDS = scattered(900)[0]
HEIGHT = np.random.default_rng(1).uniform(-2, 2, 900)
VALUES = (
    2 * np.cos(2 * HEIGHT) + gk.simulate("0.05 Nug(0) + 0.4 Exp(15)", COORDS, seed=1).simulation.values[0]
)
SAMPLES = gk.Samples(COORDS[:300], VALUES[:300], covariates={"height": HEIGHT[:300]})
HIDDEN = gk.Samples(COORDS[300:], VALUES[300:], covariates={"height": HEIGHT[300:]})
AXIS = np.arange(-0.5, 101)
RELIEF = xr.DataArray(2 * np.sin(AXIS / 7) * np.cos(AXIS / 9)[:, None], {"y": AXIS, "x": AXIS}, ("y", "x"))


def cubic():
    return make_pipeline(PolynomialFeatures(3), LinearRegression())


def test_it_is_external_drift_on_the_held_out_predictions(device):
    folds, features = np.arange(300) % 4, HEIGHT[:, None]
    held_out = cross_val_predict(cubic(), features[:300], VALUES[:300], cv=PredefinedSplit(folds))
    at_targets = cubic().fit(features[:300], VALUES[:300]).predict(features[300:310])
    search = gk.Neighborhood(20)
    method = gk.RegressionKriging(
        SAMPLES, cubic(), variogram=MODEL, folds=folds, neighborhood=search, device=device
    )
    expected = krige(COORDS[:300], VALUES[:300], COORDS[300:310], most=20, drift=(held_out, at_targets))
    assert_matches(method.predict(HIDDEN).isel(point=slice(10)), expected, 1e-7)
    assert method.cross_validate(folds=3).prediction.notnull().all()


@pytest.mark.parametrize(
    "regressor", [RandomForestRegressor(30), DecisionTreeRegressor()], ids=["forest", "tree"]
)
def test_it_wins_on_a_curved_relation_and_is_honest_even_if_the_regressor_memorises(regressor):
    learned = gk.RegressionKriging(SAMPLES, regressor, ["height"]).cross_validate(test=HIDDEN)
    linear = gk.Kriging(SAMPLES, "1 Nug(0) + 0.4 Exp(15)", drift="height").cross_validate(test=HIDDEN)
    assert learned.rmse < 0.6 * linear.rmse
    assert 0.9 <= learned.coverage <= 0.98
    assert not hasattr(regressor, "n_features_in_")


def test_rasters_pass_through_it_chunk_by_chunk_and_a_store_resumes(tmp_path):
    def method():
        forest = RandomForestRegressor(10, n_jobs=2)
        return gk.RegressionKriging(SAMPLES, forest, {"relief": relief}, variogram=MODEL, folds=3)

    relief = RELIEF.where((RELIEF.x < 95) | (RELIEF.y > 1))
    grid = gk.Grid((80, 0, 100, 10), 1)
    result = method().predict(grid, chunks=5)
    assert result.prediction.isnull().sum() == 5
    cells = {"relief": relief.sel(grid.coords).values}
    xr.testing.assert_allclose(result.prediction, method().predict(grid, covariates=cells).prediction)
    gk.to_zarr(result, tmp_path / "map.zarr", part=(1, 2))
    assert gk.to_zarr(method().predict(grid, chunks=5), tmp_path / "map.zarr", resume=True).complete
    assert "RandomForestRegressor of relief" in method().explain()


def test_a_polygon_averages_the_regressor_and_not_the_covariate():
    at_samples = RELIEF.interp(x=xr.DataArray(COORDS[:60, 0]), y=xr.DataArray(COORDS[:60, 1])).values
    method = gk.RegressionKriging(
        gk.Samples(COORDS[:60], at_samples**2), cubic(), {"relief": RELIEF}, variogram=MODEL
    )
    expected = (RELIEF.sel(x=slice(10, 60), y=slice(10, 60)) ** 2).mean()
    assert method.predict(shapely.box(10, 10, 60, 60)).prediction[0] == pytest.approx(
        float(expected), rel=0.01
    )


def test_validation_keeps_each_fold_from_the_regressor():
    """A regressor that had seen a sample would give its value back, and the drift would then be exact."""
    noise = np.random.default_rng(0).normal(size=(2, 100))
    samples = gk.Samples(COORDS[:100], noise[0], covariates={"noise": noise[1]})
    assert gk.RegressionKriging(samples, DecisionTreeRegressor(), variogram=MODEL).cross_validate().rmse > 0.9


def test_under_a_transform_it_learns_the_transformed_values_and_follows_the_target_to_its_crs():
    values = np.exp(HEIGHT[:80] ** 2)
    samples = gk.Samples(
        COORDS[:80] * 100 + [5e5, 55e5], values, covariates={"height": HEIGHT[:80]}, crs=32632
    )
    method = gk.RegressionKriging(samples, cubic(), variogram="1e-6 Nug(0) + 1e-6 Exp(900)", transform="log")
    grid = gk.Grid((9.02, 49.67, 9.06, 49.69), 0.02, crs=4326)
    result = method.predict(grid, covariates={"height": [[0, 1]]})
    np.testing.assert_allclose(pair(result)[0], [[1, np.e]], rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SAMPLES, RandomForestRegressor), "not a scikit-learn regressor"),
        ((SAMPLES, RandomForestClassifier()), "predicts classes"),
        ((SAMPLES, DummyRegressor()), "one value everywhere"),
        ((SAMPLES, cubic(), ["hieght"]), "Did you mean 'height'"),
        ((gk.Samples(COORDS, VALUES), cubic()), "needs covariates"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(gk.KrigingError, match=message):
        gk.RegressionKriging(*arguments)
