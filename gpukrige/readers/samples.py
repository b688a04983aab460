"""Samples from a table, a layer of points or a raster."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpukrige.checks import one_of
from gpukrige.errors import KrigingError, notice, quietly, warn
from gpukrige.readers.detection import open_table
from gpukrige.readers.options import NoData, NonNumeric, RequestedColumns, TableOptions, as_list
from gpukrige.readers.places import degree_parts, find_horizontal, read_places
from gpukrige.readers.plausibility import checked_numbers, covariate_in
from gpukrige.readers.repeats import check_one_quantity, fill_casts, hint_for_repeats, units_in_rows
from gpukrige.readers.roles import check_roles, find_third_axis, find_values
from gpukrige.readers.stack import Stack, layer_labels
from gpukrige.readers.table import Table
from gpukrige.readers.where import Where, conditions, selected
from gpukrige.space.names.columns import ColumnName, find_column, listed
from gpukrige.space.names.units import split_header, stated_units
from gpukrige.space.rasters.files import files_of
from gpukrige.space.samples.cleaning import Duplicates
from gpukrige.space.samples.columns import AxisColumns
from gpukrige.space.samples.kinds import Bounds, as_period
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import CRSLike, TableSource

_SIDES = {"-1": -1, "<": -1, "U": -1, "ND": -1, "1": 1, ">": 1, "0": 0, "=": 0, "J": 0, "": 0}


def read_samples(
    source: TableSource,
    *,
    x: ColumnName | None = None,
    y: ColumnName | None = None,
    z: ColumnName | Literal[False] | None = None,
    value: ColumnName | Iterable[ColumnName] | Literal[False] | None = None,
    time: ColumnName | None = None,
    where: Where | None = None,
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
    bounds: Bounds | None = None,
    censored: ColumnName | None = None,
    detection_limit: float | None = None,
    exposure: ColumnName | None = None,
    trials: ColumnName | None = None,
    period: float | None = None,
    groups: ColumnName | None = None,
) -> Samples:
    """Read samples as they were saved. What is truly ambiguous is refused, with the option that settles it.

    Columns are matched whatever their case or spacing; without a header they are called 1, 2, 3, ...

    Args:
        source: Delimited or GeoEAS text, a workbook, Parquet, a layer of points, lidar or a raster, as a
            path; or an open file, a DataFrame, a GeoDataFrame or an xarray object.
        x, y: The coordinate columns, where their names do not tell. `x` alone may give 1-D samples.
        z: The third coordinate. By default a column called z that is not the value; "none" keeps to 2-D.
        value: The measured column, where there are several. A list gives a stack with a layer for each,
            and False a planned layout without values.
        time: The column that splits a long table into layers.
        where: The rows to read, as {"parameter": "pm10"} or "parameter=pm10". A column may have a list.
        crs: The CRS that the coordinates are in. By default the source's own, or EPSG:4326 for lon/lat.
            "none" reads them as planar numbers, whatever they are called.
        covariates: Columns of numbers or words, for the drift. In a stack they may change with time.
        error_variance: A column of variances of measurement noise, or one number.
        strata: The column of classes for stratified kriging.
        categorical: Read the value column as classes.
        duplicates: What to do with rows at one place (and time): "mean", "first" or "error".
        nodata: Numbers or words that mean missing, beside empty cells and the spellings of NA. A code
            such as -9999 that lies far from the rest is missing too, unless "keep" is among them.
        non_numeric: What to do with text among numbers. By default `<0.5` is a censored value, and other text
            an "error"; "drop" takes both as missing; "limit" and "half" read `<0.5` as 0.5 and 0.25.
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
        bounds, period: As for `Samples`.
        censored: A column that has -1 or `<` where the value is a limit from above, and 1 or `>` from below.
        detection_limit: The limit of cells such as ND.
        exposure, trials: The column that makes the values counts, as for `Samples`.
        groups: The column that names each sample's hole, line or cluster.

    >>> import io
    >>> text = "Survey of May\\nEasting;Northing;Zinc (ppm)\\n0;0;12,5\\n100;0;<0,5\\n0;100;7\\n"
    >>> gk.read_samples(io.StringIO(text), non_numeric="half").values
    array([12.5 ,  0.25,  7.  ])
    """
    one_of(duplicates, get_args(Duplicates), "duplicates")
    one_of(records, (False, True, "auto"), "records")
    saved_as = delimiter, decimal, encoding, header_line, sheet, layer, date_format
    options = TableOptions(*saved_as, nodata, non_numeric, detection_limit)
    noise = error_variance if isinstance(error_variance, str) else None
    covariate_names = _names(covariates)
    flat, wanted = z is False or z == "none", conditions(where)
    others = _names([None if flat else z, time, noise, strata, *covariate_names])
    others += _names([censored, exposure, trials, groups])
    requested = RequestedColumns(
        _names([x, y]), _names(value), others, bool(categorical or strata or groups), time, wanted
    )
    table = open_table(source, options, requested)
    column = partial(find_column, table.names)

    time = table.time if time is None else column(time)
    axes = find_horizontal(table, x, y, count=2 if value is False or len(table.names) > 2 else 1)
    fill_casts(table, axes)
    table, positions = selected(table, wanted) if wanted else (table, None)
    parts = [part for name in axes for part in degree_parts(table, name)]
    taken = _names([*axes, *parts, time, *map(column, [*others, *wanted])])
    named = list(map(column, _names(value)))
    values = find_values(table, axes, taken, categorical) if value is None else named
    wide = len(values) > 1 or pd.api.types.is_list_like(value)
    coords, crs = read_places(table, axes, crs, named=x is not None)
    third = [] if z is None or flat else [column(z)]
    if z is None:
        third = find_third_axis(table, axes, taken + values, crs, named=x is not None)
    axes = axes + third
    coords += [checked_numbers(table, name, coordinate=True) for name in third]
    taken += axes + values
    check_roles(table, axes, values, time, taken if x is None else table.names)
    _check_combination(len(values), wide, time, categorical, date_format, records)

    table.sides |= dict.fromkeys(values, 0)
    measured: Any = None
    times = layer_labels(table, values, dated=value is None) if wide else None
    apart = _names([time, strata and column(strata)])
    is_one_number = len(values) == 1 and not wide and not categorical
    if categorical:
        measured = pd.Categorical(table.classes(values[0]))
    elif wide:
        measured = np.column_stack([checked_numbers(table, name) for name in values])
    elif values:
        measured = checked_numbers(table, values[0])
        check_one_quantity(table, axes, values[0], measured, apart, taken)
    open_roles = ["z"] * (len(axes) == 2 and not flat) + ["time"] * (time is None and is_one_number)
    if hint := hint_for_repeats(table, axes + apart, taken, open_roles):
        if duplicates == "error":
            raise KrigingError(f"{hint} Or remove the duplicates.")
        warn(hint)

    units = _stated_units(table, [] if categorical else values, bool(wanted)) if units is None else units
    kind = _kind_columns(table, measured, censored=censored, exposure=exposure, trials=trials)
    rows, stack = None, None if time is None else Stack(table, time, coords)
    if stack is not None and stack.as_records(records):
        kind = {name: entries[stack.rows] for name, entries in kind.items()}
        rows, measured, times, stack = stack.rows, measured[stack.rows], stack.times[stack.layer], None
    elif stack is not None:
        with quietly():
            turn = as_period(period, values[0], units)
        rows, times = stack.first_rows, stack.times
        measured, kind = stack.values(measured, kind, turn, duplicates)

    def per_sample(name: ColumnName, read: Callable[[Table, str], Any] = checked_numbers) -> Any:
        entries = read(table, column(name))
        if stack is None:
            return entries if rows is None else entries.take(rows)
        found = stack.by_station(entries, column(name), may_change=isinstance(entries, np.ndarray))
        return pd.Categorical(found) if isinstance(entries, pd.Categorical) else found

    samples = Samples(
        AxisColumns(axis if rows is None else axis[rows] for axis in coords),
        measured,
        crs=crs,
        covariates={name: per_sample(name, covariate_in) for name in covariate_names},
        error_variance=error_variance if noise is None else per_sample(noise),
        strata=None if strata is None else per_sample(strata, Table.classes),
        groups=None if groups is None else per_sample(groups, Table.classes),
        duplicates=duplicates,
        times=times,
        name=values[0] if len(values) == 1 and not table.headerless else None,
        units=units,
        dimension=dimension,
        bounds=bounds,
        period=period,
        **kind,
    )
    roles = dict(zip("xyz", map(repr, axes), strict=False))
    roles |= {"value": listed(values, 3), "time": listed(_names(time))}
    used = ", ".join(f"{role} = {names}" for role, names in roles.items() if names)
    notice(f"Read {len(table.frame):,} rows of {table.source}, with {used}.")
    for within in (rows, positions):
        samples = samples if within is None else samples.changed(rows=within[samples.rows])
    return samples.changed(files=files_of(source))


def _kind_columns(table: Table, measured: Any, **named: ColumnName | None) -> dict[str, Any]:
    """The arguments of `Samples` that go with each value."""
    names = {kind: find_column(table.names, name) for kind, name in named.items() if name is not None}
    columns = {kind: table.numbers(name) for kind, name in names.items() if kind != "censored"}
    marked: Any = 0
    if "censored" in names:
        marks = table.frame[names["censored"]].astype(object).fillna("").astype(str)
        marked = marks.str.strip().str.upper().str.removesuffix(".0").map(_SIDES).to_numpy(dtype=float)
        if np.isnan(marked).any():
            raise KrigingError(f"{table.cite(names['censored'], np.isnan(marked))}. Use {listed(_SIDES)}.")
    sides = [np.where(each != 0, each, marked) for each in table.sides.values()]
    if any(map(np.any, sides)):
        sides = [np.broadcast_to(each, len(table.frame)) for each in sides]
        columns["censored"] = np.column_stack(sides).reshape(measured.shape)
    return columns


def _stated_units(table: Table, values: list[str], picked: bool) -> str:
    """The units that all the columns of values have, or else empty text. Rows that were `picked` may say."""
    stated = {table.units.get(name) or split_header(name)[1] or "" for name in values}
    if picked and stated == {""} and (column := units_in_rows(table, values[0])):
        stated = {stated_units(cell) or "" for cell in table.classes(column).dropna().unique()}
    if len(stated - {""}) > 1:
        notice(f"The layers have different units ({listed(sorted(stated - {''}))}), so results state none.")
    return stated.pop() if len(stated) == 1 else ""


def _names(given: Any) -> list[str]:
    return list(map(str, as_list(given)))


def _check_combination(
    count: int, wide: bool, time: str | None, categorical: bool, date_format: str | None, records: object
) -> None:
    if wide and not count:
        raise KrigingError("value is an empty list. Name at least one column.")
    if time is not None and (wide or not count):
        raise KrigingError("time splits one column into layers. Name one as value, or leave out time.")
    if categorical and (wide or not count or time is not None):
        raise KrigingError("categorical reads one column of classes, without layers. Name one as value.")
    if time is None and (records is True or (date_format is not None and not wide)):
        need = "records gives each row its own time" if records is True else "date_format describes the times"
        raise KrigingError(f"{need}. Name the column of times as time.")
