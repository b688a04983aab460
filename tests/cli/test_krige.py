"""The command line reaches each method, and gives what the API gives."""

from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import gpukrige as gk
from tests.truth import MODEL

BASE = "krige soil.csv --value zinc --bounds -10 0 90 60 --resolution 10 --dtype float64 -o out.zarr"
GIVEN = f"{BASE} --model '{MODEL}' --max-samples 9"
GRID = gk.Grid((-10, 0, 90, 60), 10)
NINE = {"neighborhood": gk.Neighborhood(max_samples=9)}


def stored():
    return xr.open_zarr("out.zarr", consolidated=False).load()


def assert_stored(expected):
    for name, array in expected.compute().data_vars.items():
        np.testing.assert_allclose(stored()[name], array, atol=1e-11)


def zinc(**options):
    return gk.read_samples("soil.csv", value="zinc", **options)


def save_raster(name, function):
    axis = np.arange(-19.5, 120)
    raster = xr.DataArray(function(*np.meshgrid(axis, axis)), {"y": axis, "x": axis}, ("y", "x"), "band")
    raster.to_netcdf(name)
    return raster


def test_no_options_but_the_output(run, table):
    table[["x", "y", "zinc"]].to_csv("plain.csv", index=False)
    said = run("krige plain.csv -o out.zarr --crs EPSG:28992").err
    assert all(
        word in said
        for word in ("Read 60 rows", "Chose the variogram", "Chose the neighbourhood", "Wrote out.zarr")
    )
    assert stored().prediction.dtype == "float32"
    assert stored().prediction.notnull().all()
    assert "complete" in run("info out.zarr").out
    assert "exists" in run("krige plain.csv -o out.zarr", status=1).err


@pytest.mark.parametrize(
    ("flags", "making", "predicting"),
    [
        ("--mean 2.5", {"mean": 2.5}, {}),
        ("--trend 1 --block 4 6 --block-nodes 3", {"trend": 1}, {"block": (4, 6), "block_nodes": 3}),
        (
            "--block 4 --block-nodes 3 2 --diagnostics",
            {},
            {"block": 4, "block_nodes": (3, 2), "diagnostics": True},
        ),
        ("--block cell --no-variance --chunks 2 3", {}, {"block": "cell", "variance": False}),
        ("--transform box-cox(0.5)", {"transform": "box-cox(0.5)"}, {}),
        (
            "--radius 30 --azimuth 30 --ratio 0.5 --sectors 4 --min-samples 3",
            {
                "neighborhood": gk.Neighborhood(
                    max_samples=9, radius=30, azimuth=30, ratio=0.5, sectors=4, min_samples=3
                )
            },
            {},
        ),
        ("--max-samples all", {"neighborhood": gk.Neighborhood()}, {}),
    ],
)
def test_kriging(run, flags, making, predicting):
    run(f"{GIVEN} {flags}")
    assert_stored(gk.Kriging(zinc(), MODEL, **NINE | making).predict(GRID, **predicting))


def test_maps_of_uncertainty(run):
    run(
        f"{GIVEN} --transform log --exceedance 2 --quantile 0.1 0.5 --confidence-interval 0.9 "
        "--standard-error"
    )
    result = gk.Kriging(zinc(), MODEL, transform="log", **NINE).predict(GRID)
    extras = [gk.exceedance(result, 2), gk.quantile(result, [0.1, 0.5]), gk.standard_error(result)]
    assert_stored(gk.confidence_interval(result, 0.9).assign({array.name: array for array in extras}))


def test_rasters_as_drift_mask_strata_and_template(run):
    height, mask = (
        save_raster("height.nc", lambda x, y: np.cos(y / 20)),
        save_raster("mask.nc", lambda x, y: 1 * (x > y)),
    )
    zones = save_raster("zones.nc", lambda x, y: 1 + (x > 50))
    run(f"{GIVEN} --drift h=height.nc --mask mask.nc --strata zones.nc")
    assert_stored(
        gk.Kriging(zinc(), MODEL, drift={"h": height}, strata=zones, **NINE).predict(GRID, mask=mask)
    )
    Path("out.zarr").rename("template.zarr")
    run(
        f"krige soil.csv --value zinc --model '{MODEL}' --max-samples 9 --drift height --covariates "
        "height=height.nc --like template.zarr --dtype float64 -o out.zarr"
    )
    assert_stored(
        gk.Kriging(zinc(covariates=["height"]), MODEL, drift="height", **NINE).predict(
            GRID, covariates={"height": height}
        )
    )


@pytest.mark.parametrize(("flag", "method"), [("", gk.AutoKriging), ("--plain", gk.Kriging)])
def test_simulate_takes_the_model_that_krige_would(run, flag, method):
    run(
        f"simulate soil.csv --value zinc {flag} --bounds -10 0 90 60 --resolution 10 "
        "--dtype float64 -o out.zarr"
    )
    assert_stored(method(zinc()).simulate(GRID))


def test_barriers_from_a_file(run):
    fault = geopandas.GeoSeries([shapely.LineString([(50.3, -50), (50.3, 60)])])
    Path("faults.geojson").write_text(fault.to_json())
    run(f"{GIVEN} --barriers faults.geojson")
    assert_stored(gk.Kriging(zinc(), MODEL, barriers=fault, **NINE).predict(GRID))
    run("simulate soil.csv --value zinc --barriers faults.geojson --resolution 20 -o drawn.zarr")
    assert xr.open_zarr("drawn.zarr").barriers_digest == stored().barriers_digest


def test_points_bring_their_drift_strata_and_names(run):
    Path("at.csv").write_text(
        "Station;X;Y;height;soil;status\n=A1;10,5;20;0,5;sand;old\n007;80;20;0,1;clay;new\n"
    )
    models = {"sand": MODEL, "clay": "0.2 Nug(0) + 1 Exp(9)"}
    flags = " ".join(f"--model '{key}: {text}'" for key, text in models.items())
    run(
        f"krige soil.csv --value zinc {flags} --max-samples 9 --drift height --strata soil --at at.csv -o "
        "at_out.csv"
    )
    method = gk.Kriging(zinc(covariates=["height"], strata="soil"), models, drift="height", **NINE)
    expected = method.predict(
        [[10.5, 20], [80, 20]], covariates={"height": [0.5, 0.1]}, strata=["sand", "clay"]
    )
    written = pd.read_csv("at_out.csv", dtype={"Station": str})
    np.testing.assert_allclose(written.prediction, expected.prediction, rtol=1e-6)
    assert written.Station.tolist() == ["'=A1", "007"]
    assert written.status_input.tolist() == ["old", "new"]


def test_cokriging_from_a_column_a_file_and_a_raster(run, table):
    models = {("zinc", "zinc"): MODEL, ("zinc", "lead"): "0.5 Sph(40)", ("lead", "lead"): MODEL}
    flags = (
        "--max-samples 9 --overwrite --model '"
        + "; ".join(f"{a}, {b}: {text}" for (a, b), text in models.items())
        + "'"
    )
    table[["x", "y", "lead"]].rename(columns={"lead": "Pb"}).to_csv("other.csv", sep="\t", index=False)
    lead = gk.read_samples("soil.csv", value="lead")
    raster = save_raster("lead.nc", lambda x, y: x * y / 1000)
    for source, variable in (("lead", lead), ("lead=other.csv:Pb", lead), ("lead=lead.nc", raster)):
        run(f"{BASE} {flags} --secondary {source}")
        assert_stored(gk.Cokriging({"zinc": zinc(), "lead": variable}, models, **NINE).predict(GRID))


def test_indicators_categories_baselines_and_layouts(run):
    run(f"{GIVEN} --thresholds 1 3")
    assert_stored(gk.IndicatorKriging(zinc(), [1, 3], MODEL, **NINE).predict(GRID))
    run(f"{GIVEN.replace('zinc', 'soil')} --categorical --overwrite")
    assert stored().probability.sel(category="sand", x=5).min() > 0.9
    run(f"{BASE} --method inverse-distance --power 3 --overwrite")
    assert_stored(gk.Baseline(zinc(), power=3).predict(GRID))
    run(f"{GIVEN.replace('zinc', 'none')} --overwrite")
    assert set(stored().data_vars) == {"variance", "status"}


def test_a_long_table_becomes_a_cube_and_three_coordinates_a_volume(run, table):
    pd.concat([table.assign(date="2005-01-01"), table[5:].assign(date="2005-01-02")]).to_csv(
        "long.csv", index=False
    )
    run(f"{GIVEN.replace('soil.csv', 'long.csv')} --time date")
    assert_stored(
        gk.Kriging(gk.read_samples("long.csv", value="zinc", time="date"), MODEL, **NINE).predict(GRID)
    )
    run(f"{GIVEN} --z height --bounds 0 0 -1 50 40 1 --resolution 10 10 1 --overwrite")
    assert stored().prediction.sizes == {"z": 2, "y": 4, "x": 5}


def test_simulation_with_and_without_samples(run):
    run(f"{GIVEN.replace('krige', 'simulate')} --realizations 2 --seed 3")
    assert_stored(gk.Kriging(zinc(), MODEL, **NINE).simulate(GRID, realizations=2, seed=3))
    run(
        f"simulate --model '{MODEL}' --mean 4 --bounds -10 0 90 60 --resolution 10 --dtype float64 -o "
        "out.zarr --overwrite"
    )
    assert_stored(gk.simulate(MODEL, GRID, mean=4))


def test_a_job_file_says_what_flags_say_and_flags_win(run):
    run(f"krige --config {Path(__file__).parents[1] / 'stored' / 'job_version1.toml'} --trend 1")
    assert_stored(gk.Kriging(zinc(), MODEL, trend=1, **NINE).predict(GRID, block=(4, 6), variance=False))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("resolutoin = 5", "Did you mean 'resolution'"),
        ("format_version = 2", "Upgrade"),
        ("resume = 'yes'", "true or false"),
        ("trend = ", "not TOML"),
        ("max-samples = 3\nmax_samples = 4", "twice"),
    ],
)
def test_bad_job_files(run, text, message):
    Path("job.toml").write_text(text)
    assert message in run(f"{BASE} --config job.toml", status=1).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model '1 Sphere(3)'", "Did you mean 'Sph'"),
        ("--model absent.json", "Cannot read absent.json"),
        ("--max-samples many", "whole number or 'all'"),
        ("--sectors 4", "need a limit"),
        ("--bounds 9000 0 9100 100", "do not overlap"),
        ("--bounds 0 0 1", "XMIN YMIN"),
        ("--resolution 1e-9", "units of the coordinates"),
        ("--resolution fine", "takes numbers"),
        ("--like x.tif", "cannot be used with --like"),
        ("--power 2", "cannot be used with kriging"),
        ("--method nearest --model '1 Sph(3)'", "with a baseline"),
        ("--secondary lead --decluster auto", "in cokriging"),
        ("--thresholds 2 --local", "in indicator kriging"),
        ("--thresholds 2 --exceedance 2 --model '1 Sph(3)'", "without a prediction"),
        ("--strata soil --model '1 Sph(3)'", "need strata too"),
        ("--storage-options secret", "KEY=VALUE"),
        ("-o nowhere/out.xyz", ".zarr"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run, flags, message):
    last = run(f"{BASE} {flags}", status=1).err.splitlines()[-1]
    assert last.startswith("Error: ")
    assert message in last
    assert not Path("out.zarr").exists()


def test_seamless_patches(run, table):
    run(
        "krige soil.csv --value zinc --model '0.1 Nug(0) + 1 Exp(20)' --seamless --max-samples 16 "
        "--resolution 10 -o a.zarr"
    )
    samples = gk.Samples(table[["x", "y"]], table.zinc)
    patches = gk.Neighborhood(max_samples=16, seamless=True)
    stored = xr.open_zarr("a.zarr")
    expected = gk.Kriging(samples, "0.1 Nug(0) + 1 Exp(20)", neighborhood=patches).predict(stored)
    np.testing.assert_allclose(stored.prediction, expected.prediction, rtol=1e-6)
    assert (
        "need no patches" in run("krige soil.csv --value zinc --seamless --max-samples all -o b.zarr", 1).err
    )


@pytest.mark.parametrize(
    ("job", "choices"),
    [
        ("", "--model '0.1 Nug(0) + 1 Exp(20, 30, 0.5)' --max-samples 9 --azimuth 30 --ratio 0.5"),
        ("", "--model '0.1 Nug(0) + 1 Exp(20)' --seamless --radius 1e20"),
        ("--thresholds 1 3", "--model '0.1 Nug(0) + 1 Exp(20); 0.2 Nug(0) + 1 Sph(50)' --max-samples all"),
        ("--secondary lead", "--model 'zinc,zinc: 2 Exp(20); zinc,lead: -0.5 Exp(20); lead,lead: 1 Exp(20)'"),
        ("--strata soil --at soil.csv", "--model 'sand: 1 Exp(20); clay: 2 Sph(30)'"),
    ],
)
def test_a_later_part_takes_the_stores_model_and_neighbourhood(run, job, choices):
    command = f"krige soil.csv --value zinc {job} {'' if '--at' in job else '--resolution 10'} --chunks 8"
    run(f"{command} {choices} -o whole.zarr")
    run(f"{command} {choices} -o parts.zarr --part 1/2")
    run(f"{command} -o parts.zarr --part 2/2")
    xr.testing.assert_identical(xr.open_zarr("parts.zarr"), xr.open_zarr("whole.zarr"))
