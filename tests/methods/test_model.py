"""A model is a value: with the samples, its JSON alone gives the map."""

import json
import logging
from copy import copy
from dataclasses import FrozenInstanceError, fields

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.checks import set_attributes
from gpukrige.methods.fitted import Fitted
from gpukrige.model.json_form import model_in, model_json
from gpukrige.model.model import Model
from tests.truth import MODEL, scattered

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")

COORDS, FIELD = scattered(90)
SKEWED = gk.Samples(COORDS, np.exp(FIELD), crs="EPSG:32632")
OTHER = gk.Samples(COORDS[::2], FIELD[::2] + 0.1 * np.cos(COORDS[::2, 1]), crs="EPSG:32632")
STACK = gk.Samples(COORDS, np.exp(np.column_stack([FIELD, 2 * FIELD[::-1], np.roll(FIELD, 1)])))
AXIS = np.arange(-10.0, 120, 10)
RASTER = xr.DataArray(np.sin(AXIS / 15) + AXIS[:, None] / 60, {"y": AXIS, "x": AXIS})
SIDES = xr.DataArray(np.broadcast_to(1 + (AXIS > 45), (13, 13)), {"y": AXIS, "x": AXIS})
GRID = gk.Grid((0, 0, 100, 100), 20)
ELLIPSE = "0.1 Nug(0) + 0.6 Mat(9, 1.3, 30, 0.4) + 0.2 Sph(70)"

CHOOSING = {
    "automatic": lambda **more: gk.AutoKriging(SKEWED, **more),
    "stack": lambda **more: gk.AutoKriging(STACK, **more),
    "strata": lambda **more: gk.Kriging(SKEWED, strata=SIDES, transform="box-cox", **more),
    "scores": lambda **more: gk.Kriging(SKEWED, transform="normal-score", decluster=True, trend=1, **more),
    "cokriging": lambda **more: gk.Cokriging({"a": SKEWED, "b": OTHER}, transform={"a": "log"}, **more),
    "collocated": lambda **more: gk.Cokriging({"a": SKEWED, "b": RASTER}, **more),
    "indicators": lambda **more: gk.IndicatorKriging(SKEWED, [1, 3], **more),
    "disjunctive": lambda **more: gk.DisjunctiveKriging(SKEWED, terms=4, **more),
    "angles": lambda **more: gk.AutoKriging(gk.Samples(COORDS, 90 * FIELD % 360, period=360), **more),
    "counts": lambda **more: gk.AutoKriging(gk.Samples(COORDS, SKEWED.values.round(), exposure=3), **more),
    "parts": lambda **more: gk.AutoKriging(
        gk.Samples(COORDS, np.c_[1 + np.sin(FIELD), 1 - np.sin(FIELD)]), **more
    ),
    "space-time": lambda **more: gk.SpaceTimeKriging(STACK, **more),
}
METHODS = CHOOSING | {
    "given": lambda: gk.Kriging(SKEWED, ELLIPSE, mean=2, neighborhood=gk.Neighborhood(12, sectors=4)),
    "drift": lambda: gk.Kriging(SKEWED, MODEL, drift={"height": RASTER}, transform="rank"),
    "mean raster": lambda: gk.Kriging(SKEWED, MODEL, mean=RASTER),
    "classes": lambda: gk.IndicatorKriging(gk.Samples(COORDS, np.where(FIELD > 1, "a", "b")), None, MODEL),
    "baseline": lambda: gk.Baseline(SKEWED, power=3),
}


@pytest.fixture(scope="module")
def methods():
    return {name: make() for name, make in METHODS.items()}


@pytest.mark.parametrize("name", METHODS)
def test_the_json_gives_the_same_map_to_the_last_bit(methods, name):
    fitted = methods[name].fitted
    text = model_json(fitted.model)
    read = model_in(json.loads(text))
    assert model_json(read) == text
    again = copy(methods[name])
    set_attributes(again, fitted=Fitted.of(fitted.data, fitted.options, read))
    xr.testing.assert_identical(again.predict(GRID).compute(), methods[name].predict(GRID).compute())


def test_those_methods_use_every_field_of_a_model(methods):
    written = {key for each in methods.values() for key in json.loads(model_json(each.fitted.model))}
    assert written == {field.name for field in fields(Model)} - {"reasons", "doubt"}


@pytest.mark.parametrize("name", CHOOSING)
def test_every_method_takes_its_choices_from_a_store(methods, tmp_path, caplog, name):
    first = methods[name].predict(GRID)
    gk.to_zarr(first, tmp_path / "map.zarr")
    with caplog.at_level(logging.INFO, "gpukrige"):
        again = CHOOSING[name](choices=gk.store_info(tmp_path / "map.zarr").settings)
    assert "Chose" not in caplog.text
    xr.testing.assert_identical(again.predict(GRID).compute(), first.compute())


def test_the_choices_of_another_method_are_refused(methods):
    with pytest.raises(gk.KrigingError, match="those of indicator kriging, not of kriging"):
        gk.Kriging(SKEWED, choices=methods["indicators"].predict(GRID).attrs)


def test_a_model_cannot_be_changed(methods):
    with pytest.raises(FrozenInstanceError):
        methods["automatic"].fitted.model.sills = (2.0,)
