"""The arguments of `Samples`, checked and turned into columns."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpukrige.arrays import in_blocks
from gpukrige.checks import Floats, numbers
from gpukrige.errors import KrigingError
from gpukrige.space.samples.classes import are_classes, class_codes

_LARGEST = 1e150

Labels = NDArray[np.generic]
"""Numbers, text, dates or other objects that name classes or layers."""


class AxisColumns(list[Floats]):
    """A float64 column for each axis. As `coords`, they are copied once instead of twice."""

    def stacked(self) -> Floats:
        points = np.empty((len(self[0]), len(self)))

        def fill(rows: slice) -> None:
            for axis, column in enumerate(self):
                points[rows, axis] = column[rows]

        in_blocks(fill, len(points))
        return points


def as_coords(coords: ArrayLike) -> Floats:
    points = coords.stacked() if isinstance(coords, AxisColumns) else numbers(coords, "coords")
    if points.size == 0:
        raise KrigingError("There are no samples. Give at least one.")
    if points.ndim == 1:
        return points[:, None]
    if points.ndim != 2 or points.shape[1] > 3:
        raise KrigingError(
            f"coords has shape {points.shape}. Give one row for each sample, of 1 to 3 columns."
        )
    return points


def as_column(column: NDArray[Any], count: int, what: str, most_axes: int = 1) -> NDArray[Any]:
    if not 1 <= column.ndim <= most_axes or len(column) != count or column.size == 0:
        raise KrigingError(f"{what} has shape {column.shape} for {count:,} samples. Give one row for each.")
    return column


def _gaps_as_nan(column: Floats, what: str) -> Floats:
    if max(-column.min(), column.max()) <= _LARGEST:  # and so there is no NaN
        return column
    column[~np.isfinite(column)] = np.nan
    if (huge := np.abs(column) > _LARGEST).any():
        raise KrigingError(
            f"{what} is {column[huge][0]:.3g}, which is too large to square. If it means no data, make it "
            "NaN, or give it as nodata."
        )
    return column


def as_values(values: Any, count: int) -> tuple[Floats | None, tuple[Hashable, ...] | None]:
    if values is None:
        return None, None
    categories = None
    if are_classes(values):
        classes = pd.Categorical(values).remove_unused_categories()
        values = np.where(classes.codes < 0, np.nan, classes.codes)
        categories = tuple(classes.categories)
    column = as_column(numbers(values, "values"), count, "values", most_axes=2)
    return _gaps_as_nan(column, "A value"), categories


def _by_sample_or_value(column: Floats, count: int, values: Floats | None, what: str) -> Floats:
    stacked = values is not None and values.ndim == 2
    if stacked and column.ndim == 2 and column.shape != np.shape(values):  # type: ignore[arg-type]
        raise KrigingError(f"{what} has shape {column.shape}. Give one for each sample, or for each value.")
    return as_column(column, count, what, most_axes=2 if stacked else 1)


def as_covariate(source: ArrayLike, name: str, count: int, values: Floats | None) -> Floats:
    what = f"Covariate {name!r}"
    source = class_codes(np.asarray(source, dtype=object)) if are_classes(source) else source
    return _gaps_as_nan(_by_sample_or_value(numbers(source, what), count, values, str(name)), what)


def as_error_variance(error_variance: ArrayLike | None, count: int, values: Floats | None) -> Floats | None:
    if error_variance is None:
        return None
    column = numbers(error_variance, "error_variance")
    shape = () if values is None else values.shape
    if len(shape) == 2 and column.shape != (count,) and column.shape in (shape[1:], (1, shape[1])):
        column = np.broadcast_to(column, shape).copy()
    if column.ndim == 0:
        column = np.full(count, column)
    column = _by_sample_or_value(column, count, values, "error_variance")
    if (column < 0).any():
        raise KrigingError(
            f"error_variance is negative for {np.count_nonzero(column < 0):,} samples. "
            "Give the squared standard error, or 0 for an exact sample."
        )
    return column


def as_times(times: ArrayLike | None, values: Floats | None) -> Labels:
    assert values is not None
    labels = np.arange(values.shape[1]) if times is None else np.array(times)
    if labels.shape != values.shape[1:] or pd.Index(labels).has_duplicates:
        raise KrigingError(f"times must hold {values.shape[1]} different labels, one for each layer.")
    return labels
