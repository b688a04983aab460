"""Samples as a GeoDataFrame."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pyproj import CRS

from gpukrige.checks import Floats, Integers
from gpukrige.errors import KrigingError, require


def point_layer(
    columns: list[tuple[str, NDArray[Any] | pd.Categorical]],
    coords: Floats,
    crs: CRS | None,
    rows: Integers,
    units: str | None,
) -> Any:
    """A row for each point. Columns whose names are taken get a suffix. `units` are the first's."""
    if coords.shape[1] == 1:
        raise KrigingError("Samples along a line have no geometry. Use their coords and values.")
    geopandas = require("geopandas", "geo", "Making a GeoDataFrame")
    table: dict[str, Any] = {}
    for name, column in columns:
        while name in table or name == "geometry":
            name += "_"
        table[name] = column
    geometry = geopandas.points_from_xy(*np.transpose(coords), crs=crs)
    layer = geopandas.GeoDataFrame(pd.DataFrame(table, index=rows, copy=True), geometry=geometry)
    if units:
        layer.attrs["units"] = {next(iter(table)): units}
    return layer
