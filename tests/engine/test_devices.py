"""The devices that a job reports."""

import pytest

import gpukrige as gk
from tests.truth import MODEL, scattered


@pytest.mark.parametrize("name", ["map.zarr", "map.nc"])
@pytest.mark.parametrize("window", [slice(None), slice(3, None)], ids=["whole", "out of step"])
def test_the_summary_names_the_device(tmp_path, device, name, window):
    method = gk.Kriging(gk.Samples(*scattered(30)), MODEL, device=device)
    summary = gk.to_file(
        method.predict(gk.Grid((0, 0, 40, 20), 1), chunks=16).isel(x=window), tmp_path / name
    )
    assert summary.devices == (device,)
    assert f"Solved on {device}." in str(summary)
