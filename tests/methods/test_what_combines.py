"""The manual's table of what combines. Each "yes" gives a map, and each "no" is refused for a reason."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr
from sklearn.linear_model import LinearRegression

import gpukrige as gk
from tests.truth import MODEL, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

PAGE = (Path(__file__).parents[2] / "docs" / "methods.md").read_text("utf-8")
ROWS = re.findall(r"^\|(.+)\|$", PAGE.partition("## What combines")[2].partition("\n## ")[0], re.MULTILINE)
HEADINGS, _, *BODY = ([cell.strip(" `") for cell in row.split("|")] for row in ROWS)
CELLS = [(row[0], method, said) for row in BODY for method, said in zip(HEADINGS[1:], row[1:], strict=True)]

COORDS, SCORES = scattered(24)
AXES = {"y": np.arange(-5.0, 110, 10), "x": np.arange(-5.0, 110, 10)}
RELIEF = xr.DataArray(np.sin(np.add.outer(AXES["y"], 2 * AXES["x"]) / 40), AXES, ("y", "x"))
GRID = gk.Grid((30, 30, 70, 50), 20)
PAIRS = {("a", "a"): MODEL, ("a", "b"): "0.4 Sph(40)", ("b", "b"): MODEL}

METHODS = {
    "Kriging": (gk.Kriging, {"variogram": MODEL}),
    "Auto": (gk.AutoKriging, {}),
    "Regression": (
        gk.RegressionKriging,
        {"regressor": LinearRegression(), "covariates": {"relief": RELIEF**2}, "variogram": MODEL},
    ),
    "Cokriging": (gk.Cokriging, {"variogram": PAIRS}),
    "Indicator": (gk.IndicatorKriging, {"thresholds": [2], "variogram": MODEL}),
    "Disjunctive": (gk.DisjunctiveKriging, {"variogram": MODEL, "terms": 3}),
    "Space-time": (gk.SpaceTimeKriging, {"model": gk.SpaceTime(space=MODEL, joint=MODEL, speed=10)}),
    "Baseline": (gk.Baseline, {"method": "moving-surface"}),
}
OF_SAMPLES = {
    "Error variance": {"error_variance": 0.1},
    "Stacks": {"values": np.exp(np.outer(SCORES, [1, 0.8])), "times": [1, 2]},
    "Strata": {"strata": COORDS[:, 0] > 50},
}
OF_METHOD = {
    "Known mean": {"mean": 0.5},
    "Trend": {"trend": 1},
    "External drift": {"drift": {"relief": RELIEF}},
    "Transform": {"transform": "log"},
    "Local model": {"local": True},
    "Barriers": {"barriers": shapely.LineString([(50, 0), (50, 60)])},
    "Seamless patches": {"neighborhood": gk.Neighborhood(20, seamless=True)},
}
CALLS = {
    "Strata": lambda method: method.predict(GRID, strata=[[False, True]]),
    "Blocks": lambda method: method.predict(GRID, block="cell"),
    "Polygons": lambda method: method.predict(shapely.box(30, 30, 70, 50)),
    "Model grids and masks": lambda method: method.predict(RELIEF[[3, 4, 7], 2:5], mask="hull"),
    "Simulation": lambda method: method.simulate(GRID),
    "Cross-validation": lambda method: method.cross_validate(folds=2),
}


def result_of(option, name):
    kind, arguments = METHODS[name]
    arguments = arguments | OF_METHOD.get(option, {})
    columns = OF_SAMPLES["Stacks"] if name == "Space-time" else {"values": np.exp(SCORES)}
    data = gk.Samples(COORDS, **columns | OF_SAMPLES.get(option, {}))
    if name == "Cokriging":
        data = {"a": data, "b": gk.Samples(COORDS + 0.01, np.exp(SCORES), strata=data.strata)}
        arguments |= {"mean": {"a": 0.5, "b": 0.5}} if "mean" in arguments else {}
    return CALLS.get(option, lambda method: method.predict(GRID))(kind(data, **arguments))


def test_the_table_has_every_method_and_option():
    assert set(HEADINGS[1:]) == set(METHODS)
    assert {row[0] for row in BODY} == {*OF_SAMPLES, *OF_METHOD, *CALLS}


@pytest.mark.parametrize(("option", "name", "said"), CELLS)
def test_the_table_is_true(option, name, said):
    kind = METHODS[name][0]
    lacks_argument = not OF_METHOD.get(option, {}).keys() <= inspect.signature(kind).parameters.keys()
    if said == "chosen":
        assert lacks_argument
        assert next(iter(OF_METHOD[option])) in result_of("", name).attrs
    elif said == "yes":
        result = result_of(option, name)
        variable = "probability" if name == "Indicator" else "prediction"
        assert np.isfinite(result["simulation" if option == "Simulation" else variable]).any()
    else:
        assert f"\n{re.fullmatch(r'no .(.).', said)[1]}. " in PAGE
        if not lacks_argument and (option != "Simulation" or hasattr(kind, "simulate")):
            with pytest.raises(gk.KrigingError):
                result_of(option, name)
