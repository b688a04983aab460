import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpukrige as gk
from tests.truth import MODEL, krige, scattered

COORDS, VALUES = scattered(80)


@pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
@parametrize_with_checks([gk.KrigingRegressor(), gk.KrigingRegressor("0.1 Nug(0) + 1 Exp(2)")])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_columns_after_the_coordinates_are_drift():
    height = np.cos(COORDS[:, 0] / 9)
    table = pd.DataFrame(
        {"x": COORDS[:, 0], "y": COORDS[:, 1], "height": height, "feet": height / 0.3, "one": 1}
    )
    regressor = gk.KrigingRegressor(MODEL).fit(table[:60], VALUES[:60])
    prediction, error = regressor.predict(table[60:], return_std=True)
    expected = krige(COORDS[:60], VALUES[:60], COORDS[60:], drift=(height[:60], height[60:]))
    np.testing.assert_allclose([prediction, error**2], expected, atol=1e-9)


def test_a_grid_search_over_a_pipeline_finds_the_structure():
    pipeline = make_pipeline(FunctionTransformer(lambda places: places - 50), gk.KrigingRegressor())
    search = GridSearchCV(pipeline, {"krigingregressor__variogram": ["1 Nug(0)", MODEL]}, cv=3)
    assert search.fit(COORDS, VALUES).best_params_ == {"krigingregressor__variogram": MODEL}
    assert search.best_score_ > 0.5


def test_scikit_learn_is_optional():
    code = """
import sys
sys.modules["sklearn"] = None
from gpukrige import *
for make in (KrigingRegressor, lambda: RegressionKriging(None, None)):
    try:
        make()
    except KrigingError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert said.count("gpukrige[sklearn]") == 2
