"""What an earlier release stored opens whole."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.io.zarr.format.manifest import FORMAT_VERSION
from gpukrige.io.zarr.verification import verify
from tests.stored.stores import FOLDER, GRID, LAYOUTS, copied, cube, readings, skewed, surface

VERSIONS = range(1, FORMAT_VERSION + 1)
FINISHED = sorted(path.relative_to(FOLDER).with_suffix("").as_posix() for path in FOLDER.glob("*/*.json"))


def assert_reads(result, expected, tolerance=1e-12):
    for name, values in readings(result).items():
        assert_allclose(values, expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def test_each_format_version_has_its_stores():
    for version in VERSIONS:
        assert {f"version{version}/{name}" for name in (*LAYOUTS, "cube")} < set(FINISHED)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_store_reads_as_in_its_own_release(tmp_path, name):
    store, expected = FOLDER / f"{name}.zarr", json.loads((FOLDER / f"{name}.json").read_text())
    info = gk.store_info(store)
    assert info.complete
    assert name.startswith(f"version{info.format_version}")
    assert verify(store, repair=False).whole
    assert_reads(xr.open_zarr(store), expected)
    gk.to_file(xr.open_zarr(store), tmp_path / "map.nc")
    assert_reads(xr.load_dataset(tmp_path / "map.nc"), expected)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_script_that_always_resumes_finds_its_finished_store_done(tmp_path, version, name):
    summary = gk.to_zarr(
        surface(), copied(f"version{version}/{name}", tmp_path), resume=True, **LAYOUTS[name]
    )
    assert (summary.chunks_written, summary.complete) == (0, True)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_finished_cube_takes_another_day(tmp_path, version):
    store = copied(f"version{version}/cube", tmp_path)
    assert gk.to_zarr(cube(2, 3), store, append=True).chunks_written == 2
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), cube(0, 3).compute(), rtol=0, atol=1e-9)
    assert verify(store, repair=False).whole


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_the_settings_of_an_automatic_store_give_its_map_again(version):
    store = FOLDER / f"version{version}/automatic.zarr"
    again = gk.AutoKriging(skewed(), choices=gk.store_info(store).settings).predict(GRID)
    assert_reads(again, json.loads(store.with_suffix(".json").read_text()), 1e-9)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["stack", "strata"])
def test_a_file_of_choices_gives_the_map_that_it_gave(version, name):
    samples, strata = skewed([0, 1, 2]), None
    if name == "strata":
        sides = np.where(samples.coords[:, 0] > 40, "east", "west")
        samples = gk.Samples(samples.coords, samples.values[:, 0], strata=sides)
        strata = np.where(np.broadcast_to(GRID.coords["x"], GRID.shape) > 40, "east", "west")
    auto = gk.AutoKriging(samples, choices=FOLDER / f"choices_version{version}_{name}.json")
    expected = json.loads((FOLDER / f"choices_version1_{name}_map.json").read_text())
    assert_reads(auto.predict(GRID, strata=strata), expected, 1e-9)
