"""Without a model, the command line makes the automatic map."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpukrige as gk

pytestmark = pytest.mark.filterwarnings("ignore::gpukrige.errors.KrigingWarning")
BASE = "krige soil.csv --value zinc --bounds -40 0 100 60 --resolution 10 --dtype float64 --chunks 4"
GRID = gk.Grid((-40, 0, 100, 60), 10)


def zinc():
    return gk.read_samples("soil.csv", value="zinc")


def stored(name="out.zarr"):
    return xr.open_zarr(name, consolidated=False).load()


@pytest.mark.parametrize(
    ("flags", "method", "making", "predicting"),
    [
        ("", gk.AutoKriging, {}, {}),
        ("--trend 1 --no-variance", gk.AutoKriging, {"trend": 1}, {"variance": False}),
        ("--block cell", gk.AutoKriging, {}, {"block": "cell"}),
        ("--mask hull --max-distance 9", gk.AutoKriging, {}, {"mask": "hull", "max_distance": 9}),
        ("--plain", gk.Kriging, {}, {}),
        ("--mean 2", gk.Kriging, {"mean": 2}, {}),
        ("--local", gk.Kriging, {"local": True}, {}),
        ("--transform auto", gk.Kriging, {"transform": "auto"}, {}),
        ("--transform rank --decluster 20", gk.Kriging, {"transform": "rank", "decluster": 20}, {}),
    ],
)
def test_the_flags_decide_what_is_chosen_and_parts_agree(run, flags, method, making, predicting):
    for part in (1, 2):
        said = run(f"{BASE} {flags} -o out.zarr --part {part}/2").err
    assert "Chose" not in said
    expected = method(zinc(), **making).predict(GRID, **predicting).compute()
    assert set(stored().data_vars) == set(expected.data_vars)
    for name, array in expected.data_vars.items():
        np.testing.assert_allclose(stored()[name], array, rtol=1e-9, atol=1e-11)


def test_saved_choices_are_not_made_again(run):
    run(f"{BASE} -o out.zarr --save-choices choices.json --dry-run")
    assert not Path("out.zarr").exists()
    assert "Chose" not in run(f"{BASE} -o out.zarr --choices choices.json").err
    run(f"{BASE} -o anew.zarr")
    xr.testing.assert_identical(stored(), stored("anew.zarr"))
    assert "exists" in run(f"{BASE} -o third.zarr --save-choices choices.json", status=1).err


@pytest.mark.parametrize(
    "flags", ["--plain --local", "--plain --choices a.json", "--transform log --save-choices a.json"]
)
def test_flags_that_contradict_each_other_are_refused(run, flags):
    assert "cannot be used with" in run(f"{BASE} {flags} -o out.zarr", status=1).err


def test_a_run_says_what_is_extrapolated_and_what_leaves_the_range(run):
    said = run(f"{BASE} --model '1 Exp(20)' --mean -100 -o out.zarr").err
    outside = float((stored().prediction < zinc().values.min()).mean())
    told = float(said.split("% of the map lies outside the data's range")[0].split()[-1]) / 100
    assert told == pytest.approx(outside, abs=0.1)
    masked = run(f"{BASE} --mask hull -o hull.zarr").err
    whole, inside = (int(re.search(r"(\d+)% of the map is extrapolated", text)[1]) for text in (said, masked))
    assert whole > 100 * 35 / 140  # the grid begins 40 west of the samples
    assert inside < 5


def test_products_keep_the_columns_that_they_have_in_a_plain_map(run):
    run(f"{BASE} --standard-error -o auto.csv")
    run(f"{BASE} --standard-error --plain -o plain.csv")
    auto, plain = (list(pd.read_csv(name).columns) for name in ("auto.csv", "plain.csv"))
    assert auto == [*plain, "gaussian_mean", "gaussian_variance"]


def test_validation_is_of_the_automatic_map(run):
    scores = dict(
        line.split()[:2] for line in run("validate soil.csv --value zinc --folds 3").out.splitlines()
    )
    expected = gk.AutoKriging(zinc()).cross_validate(folds=3)
    assert float(scores["crps"]) == pytest.approx(float(expected.crps), rel=1e-5)
