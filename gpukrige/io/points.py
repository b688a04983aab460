"""Tables of targets."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpukrige.space.columns import find_column, horizontal_columns, in_degrees, vertical_column
from gpukrige.space.crs import as_crs


def read_points(
    source: Any,
    *,
    ndim: int,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: Any = None,
    columns: Sequence[str] = (),
) -> pd.DataFrame:
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    axes = horizontal_columns(frame, x, y)[:ndim]
    if ndim == 3:
        axes.append(find_column(frame, z) if z else vertical_column(frame))
    names = dict(zip(axes, "xyz", strict=False)) | {find_column(frame, name): name for name in columns}
    frame = frame.astype(dict.fromkeys(names, "float64")).rename(columns=names)
    frame.attrs["crs"] = as_crs(crs or ("EPSG:4326" if in_degrees(axes) else None))
    return frame
