"""Samples from a table, a layer of points or a raster."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpukrige.checks import one_of
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.readers.detection import open_table
from gpukrige.readers.options import NoData, NonNumeric, RequestedColumns, TableOptions
from gpukrige.readers.plausibility import check_places, checked_numbers
from gpukrige.readers.repeats import hint_for_repeats
from gpukrige.readers.roles import find_crs, find_horizontal, find_third_axis, find_value
from gpukrige.readers.stack import Stack, layer_labels
from gpukrige.readers.table import Table
from gpukrige.space.names.columns import ColumnName, find_column, listed
from gpukrige.space.names.units import split_header
from gpukrige.space.rasters.files import files_of
from gpukrige.space.samples.columns import AxisColumns
from gpukrige.space.samples.samples import Duplicates, Samples
from gpukrige.space.sources import CRSLike, TableSource


def read_samples(
    source: TableSource,
    *,
    x: ColumnName | None = None,
    y: ColumnName | None = None,
    z: ColumnName | Literal[False] | None = None,
    value: ColumnName | Iterable[ColumnName] | Literal[False] | None = None,
    time: ColumnName | None = None,
    crs: CRSLike | None = None,
    covariates: ColumnName | Iterable[ColumnName] | None = (),
    error_variance: str | ArrayLike | None = None,
    strata: ColumnName | None = None,
    categorical: bool = False,
    duplicates: Duplicates = "mean",
    nodata: NoData | None = None,
    non_numeric: NonNumeric = "error",
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    records: bool | Literal["auto"] = False,
    units: str | None = None,
    dimension: str = "time",
) -> Samples:
    """Read samples as they were saved. What is truly ambiguous is refused, with the option that settles it.

    Columns are matched whatever their case or spacing; without a header they are called 1, 2, 3, ...

    Args:
        source: Delimited or GeoEAS text, a workbook, Parquet, a layer of points or a raster, as a path;
            or an open file, a DataFrame, a GeoDataFrame or an xarray object.
        x, y: The coordinate columns, where their names do not tell. `x` alone may give 1-D samples.
        z: The third coordinate. By default a column called z that is not the value; "none" keeps to 2-D.
        value: The measured column, where there are several. A list gives a stack with a layer for each,
            and False a planned layout without values.
        time: The column that splits a long table into layers.
        crs: The CRS that the coordinates are in. By default the source's own, or EPSG:4326 for lon/lat.
            "none" reads them as planar numbers, whatever they are called.
        covariates: Columns for external drift. In a stack they may change with time.
        error_variance: A column of variances of measurement noise, or one number.
        strata: The column of classes for stratified kriging.
        categorical: Read the value column as classes.
        duplicates: What to do with rows at one place (and time): "mean", "first" or "error".
        nodata: Numbers or words that mean missing, beside empty cells and the spellings of NA.
        non_numeric: What to do with text among numbers: "error"; "drop" takes it as missing; "limit" and
            "half" read `<0.5` as 0.5 and 0.25.
        delimiter: A character, or "comma", "semicolon", "tab", "pipe" or "space".
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        encoding: The text's encoding, such as "cp1250".
        header_line: The line of the column names, from 1; 0 where there are none.
        date_format: A pattern such as "%d/%m/%Y", or "excel" for a spreadsheet's day numbers.
        sheet: A workbook's sheet, by name or by position from 1.
        layer: A layer of a GeoPackage.
        records: Keep each row with its own time, as for a track, instead of making layers. "auto" does so
            if a stack would be nearly empty.
        units: The units of the values. By default they are those that the source states: in a `units`
            attribute, in a row under the header, or in a name such as "zinc (mg/kg)". "" means none.
        dimension: The name of the dimension along which results hold a stack's layers, such as "metal".

    >>> import io
    >>> text = "Survey of May\\nEasting;Northing;Zinc (ppm)\\n0;0;12,5\\n100;0;<0,5\\n0;100;7\\n"
    >>> gk.read_samples(io.StringIO(text), non_numeric="half").values
    array([12.5 ,  0.25,  7.  ])
    """
    one_of(duplicates, get_args(Duplicates), "duplicates")
    options = TableOptions(
        nodata=nodata,
        non_numeric=non_numeric,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        date_format=date_format,
        sheet=sheet,
        layer=layer,
    )
    covariate_names = _names(covariates)
    values = _names(value)
    wide = value is not False and pd.api.types.is_list_like(value)
    noise = error_variance if isinstance(error_variance, str) else None
    flat = z is False or z == "none"
    others = _names([None if flat else z, time, noise, strata, *covariate_names])
    verbatim = bool(categorical or strata)
    requested = RequestedColumns(coordinates=_names([x, y]), values=values, others=others, verbatim=verbatim)
    table = open_table(source, options, requested)

    def column(name: ColumnName) -> str:
        return find_column(table.names, name)

    values = [column(name) for name in values]
    others = [column(name) for name in others]
    time = table.time if time is None else column(time)
    axes = find_horizontal(table, x, y, count=2 if value is False or len(table.names) > 2 else 1)
    if value is None:
        values = [find_value(table, [*axes, *table.axes, *others, str(time)], categorical)]
    coords = [checked_numbers(table, name, coordinate=True) for name in axes]
    crs = find_crs(table, axes, coords, crs, named=x is not None)
    check_places(table, axes, coords, crs, named=x is not None)
    if not flat:
        taken = [*axes, *values, *others]
        third = find_third_axis(table, axes, taken, crs, named=x is not None) if z is None else [column(z)]
        axes = axes + third
        coords = coords + [checked_numbers(table, name, coordinate=True) for name in third]
    _check_roles(table, axes, values, time, guessed=x is None, others=others)
    _check_combination(len(values), wide, time, categorical, date_format)

    if one_of(records, (False, True, "auto"), "records") is True and time is None:
        raise KrigingError("records gives each row its own time. Name the column of times as time.")
    stack = None if time is None else Stack(table, time, coords)
    track = stack if stack is not None and stack.as_records(records) else None

    def per_sample(name: str, entries: Any, may_change: bool = False) -> Any:
        if track is not None:
            return np.asarray(entries)[track.rows]
        return entries if stack is None else stack.by_station(entries, name, may_change=may_change)

    def numbers(name: str) -> Any:
        return per_sample(column(name), checked_numbers(table, column(name)), may_change=True)

    measured, times = _measurements(table, values, wide, categorical)
    keys = axes if time is None else [*axes, time]
    if hint := hint_for_repeats(table, keys, [*keys, *values, *others]):
        if duplicates == "error":
            raise KrigingError(f"{hint} Or remove the duplicates.")
        warn(hint)
    rows = None
    if track is not None:
        rows, measured, times = track.rows, measured[track.rows], track.times[track.layer]
    elif stack is not None:
        rows, measured, times = stack.first_rows, stack.values(measured, duplicates), stack.times
    if rows is not None:
        coords = [axis[rows] for axis in coords]
    samples = Samples(
        AxisColumns(coords),
        measured,
        crs=crs,
        covariates={name: numbers(name) for name in covariate_names},
        error_variance=error_variance if noise is None else numbers(noise),
        strata=None if strata is None else per_sample(column(strata), table.classes(column(strata))),
        duplicates=duplicates,
        times=times,
        name=values[0] if len(values) == 1 and not table.headerless else None,
        units=_stated_units(table, values, categorical) if units is None else units,
        dimension=dimension,
    )
    notice(f"Read {len(table.frame):,} rows of {table.source}, with {_roles_text(axes, values, time)}.")
    samples = samples.changed(files=files_of(source))
    return samples if rows is None else samples.changed(rows=rows[samples.rows])


def _stated_units(table: Table, values: list[str], categorical: bool) -> str:
    """The units that all the columns of values have, or else empty text."""
    stated = {table.units.get(name) or split_header(name)[1] or "" for name in values}
    if len(stated - {""}) > 1:
        notice(f"The layers have different units ({listed(sorted(stated - {''}))}), so results state none.")
    return stated.pop() if len(stated) == 1 and not categorical else ""


def _roles_text(axes: list[str], values: list[str], time: str | None) -> str:
    roles = [f"{axis} = {name!r}" for axis, name in zip("xyz", axes, strict=False)]
    if len(axes) == 1:
        roles.append("no y")
    if values:
        roles.append(f"value = {listed(values, 3)}")
    if time is not None:
        roles.append(f"time = {time!r}")
    return ", ".join(roles)


def _names(given: Any) -> list[str]:
    """Column names from one name or several, passing over None and False."""
    names = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return [str(name) for name in names if name is not None and name is not False]


def _check_roles(
    table: Table, axes: list[str], values: list[str], time: str | None, guessed: bool, others: list[str]
) -> None:
    if guessed and len(axes) == 1 and not table.axes:
        spare = [name for name in table.names if name not in (*axes, *values, *others)]
        spare = [name for name in spare if table.holds_numbers(name)]
        if spare:
            raise KrigingError(
                f"Cannot tell whether one of {listed(spare)} is the y coordinate. Name it as y or, for "
                f"samples along a line, name {axes[0]!r} as x."
            )
    for name, uses in Counter([*axes, *values, time]).items():
        if uses > 1:
            raise KrigingError(
                f"Column {name!r} is used twice among x, y, z, value and time. Give each its own."
            )


def _check_combination(
    count: int, wide: bool, time: str | None, categorical: bool, date_format: str | None
) -> None:
    if wide and not count:
        raise KrigingError("value is an empty list. Name at least one column.")
    if time is not None and (wide or not count):
        raise KrigingError(
            "time splits one column of values into layers. Name one as value, or leave out time."
        )
    if categorical and (wide or not count or time is not None):
        raise KrigingError("categorical reads one column of classes, without layers. Name one as value.")
    if date_format is not None and time is None and not wide:
        raise KrigingError(
            "date_format describes the time column. Name that as time, or leave out date_format."
        )


def _measurements(table: Table, names: list[str], wide: bool, categorical: bool) -> tuple[Any, Any]:
    """The values row by row, and the labels of a wide stack's layers."""
    if categorical:
        return pd.Categorical(table.classes(names[0])), None
    columns = [checked_numbers(table, name) for name in names]
    if wide:
        return np.column_stack(columns), layer_labels(table, names)
    if not columns:
        return None, None
    return columns[0], None
