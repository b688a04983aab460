"""Totals of realizations with their intervals, as a grade-tonnage table has them."""

import json

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, finite, numbers
from gpukrige.errors import KrigingError, warn
from gpukrige.lazy.sums import Cells, chunk_sums
from gpukrige.space.names.layers import CLASS_NAMES
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.polygons.layers import read_layer
from gpukrige.space.sources import PolygonSource
from gpukrige.space.spans import Span, spans_of

MOST_LIMITS = 1000
_QUANTITY = ("quantity", "units")


def totals(
    realizations: xr.Dataset | xr.DataArray,
    limits: ArrayLike = (),
    *,
    over: PolygonSource | None = None,
    span: Span | None = None,
    level: float | None = 0.9,
) -> pd.DataFrame:
    """The mean over a map, and the area above each limit with the mean there, each with its interval.

    Lazy realizations are summed chunk by chunk, and are never held or stored.

    Args:
        realizations: What `simulate` returns, a selection from it, or a store of it.
        limits: Each gives a row for the cells above it, after the row for all cells. Classes get a row each.
        over: Polygons, each of which gets its own rows, from the cells whose centres it holds.
        span: First take each cell's mean over spans of time: a frequency of pandas such as "MS" or "7D", a
            length in the times' own unit, or "all".
        level: The probability of each interval. None gives each realization's own totals instead.

    Returns:
        A table of `area` (or `volume`, `length` or `count`), its `share` of all, the `mean` there, and the
        `total`, which is the area times the mean. Each is the mean of the realizations, and has the columns
        `_lower` and `_upper` beside it. Lon/lat areas are in square metres.

    >>> fields = gk.simulate("1 Exp(2)", gk.Grid((0, 0, 100, 100), 1), mean=10, realizations=19)
    >>> gk.totals(fields, 10)[["limit", "share", "mean"]].round(1)
       limit  share  mean
    0    NaN    1.0  10.0
    1   10.0    0.5  10.8
    """
    array = realizations.get("simulation") if isinstance(realizations, xr.Dataset) else realizations
    if not isinstance(array, xr.DataArray) or "realization" not in array.dims:
        raise KrigingError(
            "Totals need realizations along the dimension 'realization'. Give what simulate returns."
        )
    check_level(level, array.sizes["realization"])
    classes, cuts = _classes_of(array), checked_limits(limits)
    if classes is not None and (len(cuts) or span is not None):
        raise KrigingError("Classes have no limits, and no mean over time. Leave those out.")
    areas = None if over is None else Areas.of(read_layer(over)[0])
    cells = Cells.of(array, areas)
    array = array if span is None else _over_spans(array, span)
    layers = [str(dim) for dim in array.dims if dim not in cells.target.sizes and dim != "realization"]
    sums = chunk_sums(array.transpose(*layers, "realization", *cells.target.sizes), cells, cuts, classes)

    labels = {dim: array[dim].to_numpy() for dim in layers}
    labels["polygon"] = np.arange(sums.shape[-3])
    labels |= {"limit": np.r_[np.nan, cuts]} if classes is None else {"class": classes.to_numpy()}
    if level is None:
        labels["realization"] = array["realization"].to_numpy()
    table = pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
    for name, each in _columns(sums, cells, of_classes=classes is not None).items():
        found = {name: each} if level is None else _with_interval(name, each, level)
        table = table.assign(**{key: column.ravel() for key, column in found.items()})
    table = table.drop(columns="polygon") if areas is None else _with_own_columns(table, areas)
    table.attrs = {"level": level, **{key: array.attrs[key] for key in _QUANTITY if key in array.attrs}}
    return table


def _columns(sums: Floats, cells: Cells, *, of_classes: bool) -> dict[str, Floats]:
    """(layers…, polygons, rows, realizations) each, from what `chunk_sums` gives."""
    sizes, amounts = np.moveaxis(sums, (-1, -4), (0, -1))
    by_polygon = np.moveaxis(sizes, -3, 0).reshape(sizes.shape[-3], -1)
    if empty := np.count_nonzero(~by_polygon.any(axis=1)):
        which = "The map has" if cells.areas is None else f"{empty:,} of the polygons hold"
        warn(f"{which} no cell with a value. Check the mask and the CRS, or use smaller cells.")
    with np.errstate(invalid="ignore"):
        columns = {cells.measure: sizes, "share": sizes / sizes[..., :1, :]}
        if of_classes:
            return {name: each[..., 1:, :] for name, each in columns.items()}
        return columns | {"mean": amounts / sizes, "total": amounts}


def check_level(level: float | None, count: int) -> None:
    if level is None:
        return
    if not 0 < finite(level, "level") < 1:
        raise KrigingError(f"The level must lie between 0 and 1, not {level!r}. Give 0.9 for 90%.")
    if count < (fewest := int(np.ceil((1 + level) / (1 - level) - 1e-9))):
        raise KrigingError(
            f"An interval of {100 * level:g}% needs at least {fewest:,} realizations, not {count}. Draw more."
        )


def checked_limits(limits: ArrayLike) -> Floats:
    cuts = np.atleast_1d(numbers(limits, "limits"))
    if cuts.ndim > 1 or len(cuts) > MOST_LIMITS or not np.isfinite(cuts).all():
        raise KrigingError(f"limits must be at most {MOST_LIMITS:,} finite numbers. Give one, or a list.")
    return np.unique(cuts)


def _classes_of(array: xr.DataArray) -> pd.Series | None:
    """Their names, by what stands for each in the cells."""
    codes = array.attrs.get("flag_values")
    if CLASS_NAMES not in array.attrs:
        return None if codes is None else pd.Series(np.ravel(codes), np.ravel(codes).astype(float))
    names = json.loads(array.attrs[CLASS_NAMES])
    return pd.Series(names, names if codes is None else np.ravel(codes).astype(float))


def _over_spans(array: xr.DataArray, span: Span) -> xr.DataArray:
    if "time" not in array.dims:
        raise KrigingError("A span needs realizations along 'time'. Simulate a stack, or leave it out.")
    labels, members = spans_of(array["time"].to_numpy(), span)
    means = [array.variable.isel(time=rows).mean("time", skipna=True) for rows in members]
    coords = {name: each for name, each in array.coords.items() if "time" not in each.dims}
    return xr.DataArray(xr.Variable.concat(means, "time"), coords | {"time": labels}, attrs=array.attrs)


def _with_interval(name: str, each: Floats, level: float) -> dict[str, Floats]:
    """The k-th of n realizations is the quantile k/(n + 1), so even a few give the full level.

    A realization without cells above a limit has no mean there, and does not count for that.
    """
    known = ~np.isnan(each).all(axis=-1)
    found = np.full((3, *known.shape), np.nan)
    if known.any():
        ends = np.nanquantile(each[known], [(1 - level) / 2, (1 + level) / 2], axis=-1, method="weibull")
        found[:, known] = np.nanmean(each[known], axis=-1), *ends
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), found, strict=True))


def _with_own_columns(table: pd.DataFrame, areas: Areas) -> pd.DataFrame:
    """Each polygon by its label, with its own columns last."""
    own = areas.table.iloc[table["polygon"]]
    labelled = table.assign(polygon=own.index.to_flat_index())
    renamed = own.rename(columns={name: f"{name}_of_polygon" for name in own if name in table})
    return pd.concat([labelled, renamed.reset_index(drop=True)], axis=1)
