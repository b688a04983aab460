"""The mark by which a result's coordinates are known to be columns of the table of targets."""

from collections.abc import Hashable

import xarray as xr

CARRIED = {"source": "the table of targets"}


def carried_columns(result: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """Their names. Whatever they are called, they do not place the points."""
    source = CARRIED["source"]
    return [name for name, each in result.coords.items() if str(each.attrs.get("source")) == source]
