import shutil

import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.io.zarr.ledger import FORMAT_VERSION
from tests.stored.stores import FOLDER, LAYOUTS, surface


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", [*LAYOUTS, "complete"])
def test_a_store_of_each_format_version_opens_and_resumes(tmp_path, version, name):
    store = shutil.copytree(FOLDER / f"version{version}" / f"{name}.zarr", tmp_path / "map.zarr")
    info = gk.store_info(store)
    assert (info.format_version, info.complete) == (version, name == "complete")
    assert int((xr.open_zarr(store).status == 1).sum()) == info.cells["solved"] > 0

    summary = gk.to_zarr(surface(), store, resume=True, **LAYOUTS.get(name, {}))
    assert (summary.chunks_skipped, summary.complete) == (info.chunks_done, True)
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), surface().compute(), rtol=1e-12)
