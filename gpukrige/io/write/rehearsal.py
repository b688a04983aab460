"""A dry run: what a write would refuse, and what it would take."""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd
import xarray as xr
from zarr.storage import MemoryStore

from gpukrige.io.georeference import writable
from gpukrige.io.keys.location import Location, StoreLike
from gpukrige.io.precision import Precision
from gpukrige.io.write.destination import check_destination
from gpukrige.io.write.export import check_dataset_for_file
from gpukrige.io.zarr.forecast import Forecast, forecast_writing
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.parts.shares import Part
from gpukrige.io.zarr.writer import check_dataset_for_store
from gpukrige.lazy.chunks import Chunks


def dry_run(
    dataset: xr.Dataset | xr.DataArray | pd.DataFrame,
    output: StoreLike | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    append: bool = False,
    replace: bool = False,
    part: Part = None,
    zarr_format: Literal[2, 3] | None = None,
    shards: Chunks = None,
    overviews: bool = False,
    precision: Precision = None,
    storage_options: Mapping[str, object] | None = None,
) -> Forecast:
    """Estimate the size, memory and time of a write from one chunk, and write nothing.

    The chunk is solved where the job would run. The options are those of `to_zarr`.

    Args:
        dataset: A result, as for `to_zarr` or `to_file`.
        output: Where it would be written. Whatever the real write would refuse at its start is then
            refused here, such as a store of another job. By default it is a new Zarr store.

    Returns:
        A `Forecast`. Print it for a report.

    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> grid = gk.Grid(bounds=(0, 0, 100, 100), resolution=1)
    >>> surface = gk.Kriging(samples, gk.Spherical(psill=1, range=80)).predict(grid, chunks=25)
    >>> forecast = gk.dry_run(surface)
    >>> forecast.cells, forecast.chunks
    (10000, 16)
    """
    output = MemoryStore() if output is None else output
    options = StoreOptions(
        resume, overwrite, append, part, zarr_format or 3, shards, overviews, precision, replace
    )
    asked: dict[str, Any] = vars(options) | {"zarr_format": zarr_format}
    kind = check_destination(output, **asked, storage_options=storage_options)
    dataset = writable(dataset)
    if kind == "Zarr":
        layout = check_dataset_for_store(dataset, Location(output, storage_options), options)
    else:
        layout = StoreLayout(dataset, StoreOptions(precision=precision))
        check_dataset_for_file(dataset, layout.slabs, output, room_check=False)  # type: ignore[arg-type]
    return forecast_writing(layout, part)
