"""The index and the other columns of a table of targets, as coordinates of the result."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.lazy.frames import free_name, plain, with_outlines
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.target import Target
from gpukrige.space.names.carried import CARRIED, carried_columns
from gpukrige.space.polygons.areas import Areas

# What may join a result later, what means a position, and what a store keeps beside its arrays.
_RESERVED = (
    *("standard_error", "quantile", "quantiles", "lower", "upper", "probability", "threshold"),
    *("x", "y", "z", GRID_MAPPING, "gpukrige", "zarr.json"),
)
# Zarr makes a folder of a name, and CF lists coordinates with spaces between them.
_UNFIT_FOR_A_NAME = re.compile(r'[\s\x00-\x1f\x7f/\\:*?"<>|]+')
_LONGEST_NAME = 200  # bytes, which leaves room for suffixes within the 255 of NetCDF and of file systems
_LARGEST_EXACT = 2**53  # whole number in a float64


def with_columns(result: xr.Dataset, target: Target) -> xr.Dataset:
    """The result with the index and the other columns of the target's table, in forms that any file holds.

    None of them is an index, so that `point` goes on counting positions.
    """
    if target.table is None or target.placing is None:
        return result
    # GeoPackage, and the folders of some file systems, take no notice of case.
    taken = {str(name).casefold() for name in (*result.variables, *result.dims, *_RESERVED)}
    coords = {}
    for name, column in _columns(target.table, target.placing):
        label = _storable_name(name)
        # A coordinate would also hide an attribute, as in `result.method`.
        while label.casefold() in taken or label in result.attrs:
            label += "_input"
        taken.add(label.casefold())
        coords[label] = ("point", _storable(column), {"long_name": str(name), **CARRIED})
    return result.assign_coords(coords)


def _columns(table: pd.DataFrame, placing: tuple[object, ...]) -> Iterator[tuple[object, pd.Series]]:
    """The levels of the index, and then the columns.

    An index that only counts the rows is kept too, so that the results for pieces of a table concatenate.
    """
    index = table.index
    for level, name in enumerate(index.names):
        labels = pd.Series(index.get_level_values(level))
        if name is None:
            yield "index" if index.nlevels == 1 else f"level_{level}", labels
        elif not any(name == other and np.array_equal(labels, column) for other, column in table.items()):
            yield name, labels
    for name, column in table.items():
        if name not in placing:
            yield name, column


def _storable_name(name: object) -> str:
    text = "_".join(map(str, name)) if isinstance(name, tuple) else str(name)
    text = _UNFIT_FOR_A_NAME.sub("_", text.strip())
    text = text.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")
    return text if text[:1].isalnum() else f"column_{text}"


def _storable(column: pd.Series) -> np.ndarray:
    """A copy as numbers, booleans or dates, and otherwise as text that is empty in the gaps."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = column.infer_objects()
    kind = column.dtype.kind
    if kind == "M":
        dates = pd.DatetimeIndex(column)
        return np.array(dates if dates.tz is None else dates.tz_convert(None))
    if kind in "iu" and column.hasnans and (column.dropna().abs() > _LARGEST_EXACT).any():
        kind = "O"
    if kind in "biuf":
        values = np.array(plain(column))
        return values.astype(np.float32) if values.dtype == np.float16 else values
    gaps = column.isna().to_numpy()
    return np.array(["" if gap else str(cell) for cell, gap in zip(column, gaps, strict=True)], dtype=object)


def with_table(result: xr.Dataset, target: object) -> xr.Dataset:
    """The result as the command line writes it, with a table's columns under their own headings.

    They replace the coordinates of `with_columns`. Polygons also get their outlines.
    """
    table = target.table if isinstance(target, Areas) else target
    if not isinstance(table, pd.DataFrame):
        return result
    result = result.drop_vars(carried_columns(result))
    placing = () if isinstance(target, Areas) else [name for name in "xyz" if name in result.coords]
    for name in [name for name in table.columns if name not in placing]:
        label = free_name(name, [*result.variables, *result.dims])
        result = result.assign_coords({label: ("point", plain(table[name]))})
    return with_outlines(result, target.layer) if isinstance(target, Areas) else result
