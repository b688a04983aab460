"""No file or store that a job reads may be its destination."""

import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import rioxarray
import xarray as xr

import gpukrige as gk
from gpukrige.cli.main import main
from gpukrige.io.paths import check_not_an_input
from tests.io.jobs import contents
from tests.truth import scattered

MODEL = "0.1 Nug(0) + 1 Exp(30)"
GRID = gk.Grid((0, 0, 100, 100), 10)
KRIGE = f"krige s.csv --model '{MODEL}'"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    coords, values = scattered(20)
    table = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": values})
    for name in ("s.csv", "t.csv"):
        table.to_csv(name, index=False)
    for name in ("map.zarr", "map.tif", "map.nc"):
        gk.to_file(kriging().predict(GRID)[["prediction"]], name)
    table.to_csv("map.zarr/samples.csv", index=False)
    os.symlink("map.zarr", "link.zarr")
    os.symlink("map.tif", "link.tif")
    os.link("map.nc", "hard.nc")
    rasterio.shutil.copy("map.tif", "map.vrt", driver="VRT")
    return tmp_path


def kriging(**options):
    return gk.Kriging(gk.read_samples("s.csv"), MODEL, **options)


@pytest.mark.parametrize(
    "command",
    [
        f"{KRIGE} --mean map.zarr:prediction -o map.zarr",
        f"{KRIGE} --mask link.zarr -o ./map.zarr/",
        f"{KRIGE} --drift d=map.zarr/../map.zarr -o link.zarr",
        f"{KRIGE} --strata map.tif -o link.tif",
        f"{KRIGE} --mask map.vrt -o map.tif",
        f"{KRIGE} --like map.vrt -o ~/map.tif",
        f"{KRIGE} --like hard.nc -o map.nc",
        f"{KRIGE} --at t.csv -o t.csv",
        f"{KRIGE} --at t.csv -o s.csv",
        f"{KRIGE} --mask map.tif -o map.tif --dry-run",
        "krige s.csv --secondary b=t.csv:v -o t.csv",
        "krige map.zarr/samples.csv -o map.zarr",
        "simulate --model '1 Exp(9)' --like map.tif -o map.tif",
        "variogram s.csv -o s.csv",
        "validate s.csv --test t.csv -o t.csv",
    ],
)
def test_a_command_spares_its_inputs(folder, capsys, command):
    before = contents(folder)
    with pytest.raises(SystemExit) as stop:
        main([*shlex.split(command), "--overwrite"])
    assert stop.value.code == 1
    assert "An input is read from" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("result", "output"),
    [
        (lambda: kriging(mean="link.zarr").predict(GRID), "map.zarr"),
        (lambda: kriging(mean="map.zarr").simulate(GRID), "file://{}/map.zarr"),
        (lambda: kriging(drift={"d": xr.open_zarr("map.zarr").prediction * 2}).predict(GRID), "map.zarr"),
        (lambda: kriging().predict(GRID, mask=xr.open_dataset("map.nc", chunks=4) > 0), "map.nc"),
        (lambda: kriging().predict(GRID, mask=rioxarray.open_rasterio("map.vrt"), max_distance=9), "map.tif"),
        (lambda: kriging().predict("map.tif").isel(x=slice(2)), "map.tif"),
        (lambda: kriging().predict([[1, 2]]), "s.csv"),
        (lambda: gk.Baseline(gk.read_samples("map.zarr/samples.csv"), "nearest").predict(GRID), "map.zarr"),
        (lambda: xr.open_dataset("hard.nc"), "map.nc"),
    ],
)
def test_python_spares_its_inputs(folder, result, output):
    before = contents(folder)
    with pytest.raises(gk.KrigingError, match="An input is read from"):
        gk.to_file(result(), output.format(folder), overwrite=True)
    assert contents(folder) == before


def test_what_is_in_memory_may_replace_the_file_that_it_came_from():
    doubled = xr.open_zarr("map.zarr").load() * 2
    gk.to_zarr(doubled, "map.zarr", overwrite=True)
    np.testing.assert_array_equal(xr.open_zarr("map.zarr").prediction, doubled.prediction)


def test_a_neighbour_with_a_like_name_is_no_input():
    Path("map.zarr").rename("map.zarr.old.zarr")
    for _ in range(2):
        assert gk.to_zarr(
            kriging(mean="map.zarr.old.zarr").predict(GRID), "map.zarr", overwrite=True
        ).complete


def test_urls_are_compared_whatever_their_spelling():
    for name in ("s3a://b/map.zarr/prediction", "simplecache::s3://b//map.zarr/", "/vsis3/b/map.zarr/a.tif"):
        with pytest.raises(gk.KrigingError, match="An input"):
            check_not_an_input("s3://b/map.zarr", [name])
    check_not_an_input("s3://b/map.zarr", ["s3://b/map.zarr2", "gs://b/map.zarr", "map.zarr"])
