"""Polygons, model grids, blocks of realizations and the newer methods, from the command line."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from sklearn.ensemble import RandomForestRegressor

import gpukrige as gk
from tests.cli.test_krige import BASE, GRID, assert_stored, save_raster, stored, zinc
from tests.truth import MODEL

GIVEN = f"--value zinc --model '{MODEL}' --dtype float64"


@pytest.fixture
def fields(table):
    shapes = [
        shapely.Point(30, 40).buffer(15).difference(shapely.Point(30, 40).buffer(5)),
        shapely.box(60, 5, 90, 30),
    ]
    layer = gpd.GeoDataFrame(
        {"name": ["=ring", "box"], "soil": ["sand", "clay"], "x": [7, 8]}, geometry=shapes, crs=28992
    )
    layer.to_file("fields.gpkg")
    return layer


def test_polygons_to_a_geopackage(run, fields):
    run(f"krige soil.csv {GIVEN} --transform log --strata soil --exceedance 2 --at fields.gpkg -o means.gpkg")
    found = gpd.read_file("means.gpkg")
    expected = gk.Kriging(zinc(strata="soil"), MODEL, transform="log").predict(fields, strata="soil")
    assert found.geometry.geom_equals(fields.geometry).all()
    assert found.crs == fields.crs
    assert found[["name", "x_input"]].values.tolist() == [["=ring", 7], ["box", 8]]
    np.testing.assert_allclose(found["variance"], expected["variance"])
    np.testing.assert_allclose(found["probability"], gk.exceedance(expected, 2))
    assert "input" in run(f"krige soil.csv {GIVEN} --at fields.gpkg -o fields.gpkg --overwrite", status=1).err


def test_groups_limit_the_search(run, table):
    search = "--groups soil --max-samples 9 --max-per-group 2"
    run(f"krige soil.csv {GIVEN} {search} --diagnostics --resolution 20 -o out.zarr")
    assert (stored()["samples"] == 2 * len(set(zinc(groups="soil").groups))).all()


def test_polygons_in_parts_of_a_store(run, fields):
    for part in (1, 2):
        run(f"krige soil.csv {GIVEN} --at fields.gpkg --chunks 1 --part {part}/2 -o out.zarr")
    np.testing.assert_allclose(stored().prediction, gk.Kriging(zinc(), MODEL).predict(fields).prediction)


def test_a_model_grid_with_its_own_mask(run):
    column, row = np.meshgrid(np.arange(5), np.arange(4))
    coords = {"xc": (("j", "i"), 30 + 9 * column - 4 * row), "yc": (("j", "i"), 20 + 4 * column + 9 * row)}
    model = xr.Dataset({"land": (("j", "i"), (row > 0) * 1)}, coords)
    model.to_netcdf("model.nc")
    run(f"krige soil.csv {GIVEN} --like model.nc --mask model.nc:land -o out.zarr")
    assert_stored(gk.Kriging(zinc(), MODEL).predict(model, mask=row > 0))
    np.testing.assert_array_equal(stored().xc, model.xc)


def test_regression_kriging(run):
    relief = save_raster("relief.nc", lambda x, y: np.sin(x / 15))
    run(f"{BASE} --model '{MODEL}' --drift relief=relief.nc --regressor random-forest")
    forest = RandomForestRegressor(min_samples_leaf=5)
    assert_stored(gk.RegressionKriging(zinc(), forest, {"relief": relief}, variogram=MODEL).predict(GRID))


def test_disjunctive_kriging_stores_its_probabilities_and_resumes(run):
    line = f"{BASE} --method disjunctive --terms 8 --exceedance 2 --chunks 4"
    run(f"{line} --part 1/2")
    run(f"{line} --resume")
    assert set(stored()) - {"spatial_ref"} == {"prediction", "variance", "status", "probability"}
    result = gk.DisjunctiveKriging(zinc(), stored().attrs["variogram"], terms=8).predict(GRID)
    assert_stored(result[["prediction", "variance"]].assign(probability=gk.exceedance(result, 2)))


def test_the_variogram_of_transformed_cokriging_serves_krige(run):
    save_raster("relief.nc", lambda x, y: np.cos(x / 25))
    flags = "--secondary lead --transform normal-score --drift relief=relief.nc"
    run(f"variogram soil.csv --value zinc {flags} -o models.json")
    run(f"{BASE} {flags} --model models.json")
    variables = {"zinc": zinc(), "lead": gk.read_samples("soil.csv", value="lead")}
    method = gk.Cokriging(variables, "models.json", transform="normal-score", drift={"relief": "relief.nc"})
    assert_stored(method.predict(GRID))


def test_realizations_of_blocks_by_stratum(run):
    zones = save_raster("zones.nc", lambda x, y: 1 + (x > 50))
    command = BASE.replace("krige", "simulate")
    run(f"{command} --model '{MODEL}' --strata zones.nc --block cell --block-nodes 2")
    assert_stored(gk.Kriging(zinc(), MODEL, strata=zones).simulate(GRID, block="cell", block_nodes=2))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--regressor random-forest", "needs covariates"),
        ("--regressor forest --drift height", "random-forest"),
        ("--terms 5", "without --method disjunctive"),
        ("--method disjunctive --trend 1", "in disjunctive kriging"),
        ("--method nearest --regressor random-forest", "with a baseline"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run(f"{BASE} {flags}", status=1).err
