"""Samples from a table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpukrige.errors import KrigingError
from gpukrige.space.columns import find_column, horizontal_columns, in_degrees, listed
from gpukrige.space.samples import Samples


def read_samples(
    source: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    value: Any = None,
    time: str | None = None,
    crs: Any = None,
    covariates: Sequence[str] = (),
    error_variance: str | float | None = None,
    strata: str | None = None,
    categorical: bool = False,
    duplicates: str = "mean",
    nodata: float | None = None,
) -> Samples:
    """Read samples from a CSV file or a DataFrame."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, na_values=nodata)
    axes = horizontal_columns(frame, x, y) + ([find_column(frame, z)] if z else [])
    crs = crs or ("EPSG:4326" if in_degrees(axes) else None)
    if value is None:
        rest = [name for name in frame.select_dtypes("number") if name not in (*axes, *covariates, time)]
        if len(rest) != 1:
            raise KrigingError(f"Name one of {listed(rest)} as value.")
        value = rest[0]
    values, times = None, None
    if value is not False:
        value = find_column(frame, value)
        values = pd.Categorical(frame[value]) if categorical else frame[value]
    if time:
        values = frame.assign(**{time: pd.to_datetime(frame[time])}).pivot_table(value, axes, time)
        frame, times = values.index.to_frame(), values.columns
    return Samples(
        frame[axes],
        values,
        crs=crs,
        covariates={name: frame[find_column(frame, name)] for name in covariates},
        error_variance=frame[error_variance] if isinstance(error_variance, str) else error_variance,
        strata=frame[strata] if strata else None,
        duplicates=duplicates,
        times=times,
        name=value or None,
    )
