"""What an earlier release stored opens whole."""

import json
import shutil

import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpukrige as gk
from gpukrige.io.zarr.format.manifest import FORMAT_VERSION
from gpukrige.io.zarr.inspection.verification import verify
from tests.stored.stores import FOLDER, LAYOUTS, cube, readings, surface

VERSIONS = range(1, FORMAT_VERSION + 1)
FINISHED = sorted(path.relative_to(FOLDER).with_suffix("").as_posix() for path in FOLDER.glob("*/*.json"))


def copied(name, tmp_path):
    return shutil.copytree(FOLDER / f"{name}.zarr", tmp_path / "map.zarr")


def assert_reads(result, expected):
    for name, values in readings(result).items():
        assert_allclose(values, expected[name], rtol=1e-12, atol=1e-12, err_msg=name)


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
