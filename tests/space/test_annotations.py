"""The annotations of what reads, describes and writes data."""

import subprocess
import sys
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pytest
import xarray as xr

import gpukrige as gk
from gpukrige.io.summary import Summary
from gpukrige.io.zarr.inspection.info import StoreInfo

PUBLIC = [
    gk.Samples,
    gk.Samples.__init__,
    gk.Grid,
    gk.Grid.__init__,
    gk.Grid.around,
    gk.Grid.like,
    gk.read_samples,
    gk.to_zarr,
    gk.to_file,
    gk.store_info,
    StoreInfo,
    Summary,
]


def is_any(hint):
    """NumPy 2.0 itself gives every array the shape Any, so of an array only the type of its cells counts."""
    if get_origin(hint) is np.ndarray:
        hint = get_args(hint)[1]
    return hint is Any or Any in get_args(hint)


def run_alone(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__qualname__)
def test_no_public_annotation_is_any(thing):
    hints = get_type_hints(thing)
    assert hints
    assert [name for name, hint in hints.items() if is_any(hint)] == []


def test_a_raster_source_resolves_to_xarrays_classes():
    assert {xr.DataArray, xr.Dataset, gk.Grid, str} <= set(get_args(get_type_hints(gk.Grid.like)["raster"]))


def test_annotations_resolve_without_the_optional_packages():
    code = """
import sys, typing
sys.modules.update(geopandas=None, shapely=None, rasterio=None)
from gpukrige.space.polygons.layers import Polygons
print(*typing.get_type_hints(Polygons.__init__))
"""
    assert run_alone(code).split() == ["source", "labelled", "return"]


def test_reading_text_does_not_import_xarray():
    code = """
import io, sys, gpukrige as gk
print(len(gk.read_samples(io.StringIO("x,y,zinc\\n0,0,1\\n1,1,2\\n"))), "xarray" in sys.modules)
"""
    assert run_alone(code).split() == ["2", "False"]
