"""A map of class names is written as codes with their names, and reads back as those."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import gpukrige as gk
from tests.truth import scattered

PLACES = scattered(60)[0]
SOILS = np.array(["clay", "loamy sand", "tourbière"])[(PLACES[:, 0] // 34).astype(int)]
KRIGING = gk.IndicatorKriging(gk.Samples(PLACES, SOILS, crs=32631), variogram="0.25 Exp(30)", device="numpy")


def likeliest(target=None):
    chances = KRIGING.predict(
        gk.Grid((0, 0, 100, 100), 5) if target is None else target, mask="hull", chunks=8
    )
    return chances.probability.idxmax("category").rename("soil")


def read(path):
    if path.suffix == ".tif":
        with rasterio.open(path) as file:
            return file.read(1, masked=True).filled(0), file.tags(1)
    stored = xr.open_dataset(path).soil
    return stored.fillna(0).values, stored.attrs


@pytest.mark.parametrize("name", ["soil.tif", "soil.nc", "soil.zarr"])
@pytest.mark.parametrize("form", ["lazy", "loaded", "with numbers"])
def test_a_raster_of_classes(tmp_path, name, form):
    soil = likeliest()
    forms = {
        "lazy": soil,
        "loaded": soil.compute(),
        "with numbers": soil.to_dataset().assign(x2=soil.x * soil.y),
    }
    gk.to_file(forms[form], tmp_path / name)
    codes, attrs = read(tmp_path / name)
    assert attrs["flag_meanings"] == "clay loamy_sand tourbière"
    names = np.array(["", *json.loads(attrs["class_names"])])[codes.astype(int)]
    assert (names == soil.fillna("").values).all()
    assert set(names.ravel()) == {"", *SOILS}


def test_a_window_has_the_codes_of_the_whole_and_other_names_are_kept_too(tmp_path):
    gk.to_file(likeliest().isel(x=slice(-4, None)), tmp_path / "east.nc")
    assert set(read(tmp_path / "east.nc")[0].ravel()) == {0, 3}
    renamed = likeliest().where(likeliest() != "clay", "marl")
    with pytest.raises(gk.KrigingError, match=r"'marl'.* Compute it"):
        gk.to_file(renamed, tmp_path / "marl.nc")
    gk.to_file(renamed.compute().chunk(8), tmp_path / "marl.nc")
    assert read(tmp_path / "marl.nc")[1]["flag_meanings"] == "loamy_sand marl tourbière"


@pytest.mark.parametrize("target", [None, [[20, 50], [80, 50], [-9, -9]]], ids=["grid", "points"])
def test_a_table_keeps_the_names(tmp_path, target):
    gk.to_file(likeliest(target), tmp_path / "soil.csv")
    assert (
        pd.read_csv(tmp_path / "soil.csv").soil.fillna("").tolist()
        == likeliest(target).fillna("").values.ravel().tolist()
    )
