"""Tables of targets, read like samples but kept row for row."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gpukrige.errors import KrigingError
from gpukrige.readers.detection import open_table
from gpukrige.readers.options import RequestedColumns, TableOptions
from gpukrige.readers.places import find_horizontal, read_places
from gpukrige.readers.plausibility import checked_numbers, covariate_in
from gpukrige.readers.table import Table
from gpukrige.space.names.columns import find_column, listed, vertical_column
from gpukrige.space.sources import CRSLike, TableSource


def read_points(
    source: TableSource,
    *,
    ndim: int,
    x: str | None = None,
    y: str | None = None,
    z: str | None = None,
    crs: CRSLike | None = None,
    columns: Sequence[str] = (),
    planar: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Every row and column of a table, with the coordinates as x, y, z and the CRS in `attrs["crs"]`.

    The coordinates and `columns` become float64 or classes under the names asked for; another column that
    has one of those names gets the suffix `_input`. `options` are the table options of `read_samples`. With
    `planar`, the coordinates have no CRS unless the source itself states one.
    """
    named = [name for name in (x, y, z) if name is not None]
    requested = RequestedColumns(named, (), columns, verbatim=True)
    table = open_table(source, TableOptions(**options), requested)
    axes = _axes(table, ndim, x, y, z)
    crs = "none" if planar and table.crs is None else crs
    coords, crs = read_places(table, axes, crs, named=x is not None)
    coords += [checked_numbers(table, name, coordinate=True) for name in axes[2:]]

    origins = dict(zip("xyz", axes, strict=False))
    wanted = {name: find_column(table.names, name) for name in columns if name not in origins}
    numbers = dict(zip("xyz", coords, strict=False))
    numbers |= {name: covariate_in(table, origin) for name, origin in wanted.items()}
    origins |= wanted
    result: dict[str, Any] = {}
    for name in table.names:
        if name in origins.values():
            result |= {new: numbers[new] for new, origin in origins.items() if origin == name}
            continue
        label = name
        while label in origins or (label != name and label in table.names):
            label += "_input"
        result[label] = table.as_found(name).reset_index(drop=True)
    frame = pd.DataFrame(result)
    frame.attrs["crs"] = crs
    return frame


def _axes(table: Table, ndim: int, x: str | None, y: str | None, z: str | None) -> list[str]:
    axes = find_horizontal(table, x, y, count=ndim)[:ndim]
    if ndim == 3 and z is not None:
        axes = [*axes[:2], find_column(table.names, z)]
    elif ndim == 3 and len(axes) == 2:
        axes.append(table.spare_z or table.vertical or vertical_column(table.names))
    if len(set(axes)) < ndim:
        fault = f"{table.source} needs {ndim} different coordinate columns, and has {listed(table.names)}"
        raise KrigingError(f"{fault}. Name them as {' and '.join('xyz'[:ndim])}.")
    return axes
