"""`gpukrige totals`, and realizations of classes and of several variables."""

import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL

PLACE = "--bounds 0 0 100 100 --resolution 10"
GRID = gk.Grid((0, 0, 100, 100), 10)


def test_the_table_is_that_of_the_automatic_maps_realizations(run):
    shapes = [shapely.box(0, 0, 50, 100), shapely.box(50, 0, 100, 100)]
    geopandas.GeoDataFrame({"name": ["=west", "east"]}, geometry=shapes, crs=32632).to_file("parcels.gpkg")
    flags = (
        "--limits 1 2 --over parcels.gpkg --realizations 19 --dtype float64 -o totals.csv --plot totals.png"
    )
    printed = run(f"totals soil.csv --value zinc --crs 32632 {PLACE} --chunks 5 {flags}")
    auto = gk.AutoKriging(gk.read_samples("soil.csv", value="zinc", crs=32632))
    expected = gk.totals(auto.simulate(GRID, realizations=19), [1, 2], over="parcels.gpkg")
    found = pd.read_csv("totals.csv")
    np.testing.assert_allclose(found.drop(columns="name"), expected.drop(columns="name"))
    assert found["name"][0] == "'=west"
    assert f"({expected['mean_lower'][0]:.4g} to {expected['mean_upper'][0]:.4g})" in printed.out
    assert "4 of 4 chunks" in printed.err
    assert Path("totals.png").stat().st_size > 10_000


def test_totals_of_classes_as_json(run):
    flags = f"--model '{MODEL}' {PLACE} --realizations 19 --json --plot a.png"
    printed = run(f"totals soil.csv --value soil --categorical {flags}")
    (event,) = (each for each in map(json.loads, printed.out.splitlines()) if each["event"] == "totals")
    assert [row["class"] for row in event["rows"]] == ["clay", "sand"]
    assert 0.4 < event["rows"][0]["share"] < 0.6


def test_too_few_realizations_are_refused_before_any_work(run):
    printed = run("totals soil.csv --value zinc --realizations 5", 1)
    assert "at least 19 realizations" in printed.err
    assert "Chose" not in printed.err


def test_simulate_draws_secondary_variables_and_classes(run):
    run(f"simulate soil.csv --value zinc --secondary lead {PLACE} --realizations 2 -o both.nc")
    with xr.open_dataset("both.nc") as both:
        assert both["variable"].values.tolist() == ["zinc", "lead"]
        assert both.simulation.shape == (2, 2, 10, 10)
    run(f"simulate soil.csv --value soil --categorical {PLACE} -o soil.tif")
    run("simulate soil.csv --value soil --categorical --at soil.csv -o at.csv")
    table = pd.read_csv("at.csv")
    assert (table["simulation"] == table["soil"]).all()
