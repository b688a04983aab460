"""Writing a Dataset to one file, in the format that its suffix names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.engine.system import Status
from gpukrige.errors import quietly
from gpukrige.io.georeference import writable
from gpukrige.io.paths import check_not_an_input, check_room, check_switch
from gpukrige.io.precision import Precision, Rounding, allowed_errors, stating_errors
from gpukrige.io.stac import Item
from gpukrige.io.staging import OutputFile
from gpukrige.io.summary import Progress, ProgressCounter, Summary, announced, cells_by_status, status_counts
from gpukrige.io.write.bands import Bands
from gpukrige.io.write.destination import check_destination, format_of
from gpukrige.io.write.geotiff import geotiff_writer
from gpukrige.io.write.netcdf import netcdf_writer
from gpukrige.io.write.rows import check_rows, rows_writer
from gpukrige.io.zarr.writer import to_zarr
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.rasters.files import warn_if_unfinished
from gpukrige.space.sources import PathLike

# Each opens a draft, yields the function that takes a slab, and finishes the file.
_WRITERS = {
    "GeoTIFF": geotiff_writer,
    "NetCDF": netcdf_writer,
    "CSV": rows_writer,
    "GeoPackage": rows_writer,
    "Parquet": rows_writer,
}


def to_file(
    dataset: xr.Dataset | xr.DataArray | pd.DataFrame,
    path: PathLike,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    room_check: bool = True,
    precision: Precision = None,
    storage_options: Mapping[str, object] | None = None,
    stac: PathLike | None = None,
) -> Summary:
    """Compute a Dataset chunk by chunk into a file, which takes its name only once it reads back whole.

    Args:
        dataset: A result, as it is or sliced, cast or added to. That of polygons is a GeoDataFrame.
        path: Its suffix picks the format. Rasters of any size stream to `.tif` (Cloud Optimized GeoTIFF,
            a band for each variable and layer) and `.nc`. Points and small grids also go to `.csv`,
            `.gpkg` and `.parquet`. For `.zarr`, this is `to_zarr`. A URL such as "s3://bucket/map.tif" is
            written in the temporary folder, and then uploaded.
        overwrite: Replace the file if it exists.
        progress: Called with (done, total) chunks, at the start and after each.
        room_check: False begins a GeoTIFF even if the disk seems to have no room for it.
        precision: Store the floats of a GeoTIFF or NetCDF file within this absolute error, as `to_zarr` does.
        storage_options: For the URL's file system, such as `endpoint_url` or `profile`.
        stac: Write a STAC item to this path or URL.

    Returns:
        The same summary as `to_zarr`.

    >>> import tempfile
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> result = gk.Kriging(samples, gk.Spherical(psill=1, range=80)).predict([[50, 50], [20, 30]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dict(gk.to_file(result, f"{folder}/points.csv").cells)
    {'solved': 2}
    """
    check_switch(room_check, "room_check")
    shared: dict[str, Any] = {
        "overwrite": overwrite,
        "precision": precision,
        "storage_options": storage_options,
    }
    if format_of(path) == "Zarr":
        return to_zarr(dataset, path, **shared, progress=progress, stac=stac)
    kind = check_destination(path, **shared)
    output = OutputFile(path, storage_options)
    writer = _WRITERS[kind]
    counter = ProgressCounter(progress)
    dataset = writable(dataset)
    errors = allowed_errors(precision, {str(name): array.variable for name, array in dataset.items()})
    dataset = stating_errors(dataset, errors)
    slabs = Slabs(dataset)
    rounding = Rounding(errors, {name: variable.attrs for name, variable in slabs.variables.items()})
    check_dataset_for_file(dataset, slabs, path, room_check=room_check)
    item = None if stac is None else Item(stac, path, kind, storage_options)
    if item is not None:
        item.check(slabs.files, overwrite=overwrite)
    unfinished = warn_if_unfinished(dataset)
    cells = np.zeros(len(Status), np.int64)
    devices: set[str] = set()

    def receive(slab: Slab) -> None:
        put(rounding(slab))
        devices.update(slab.devices)
        cells[:] += status_counts(slab.arrays.get("status"))
        counter.advance()

    with output.staged(overwrite=overwrite) as draft:
        with writer(dataset, slabs, draft, output.name) as put:
            counter.start(0, len(slabs))
            runner_for(slabs).run(range(len(slabs)), None, receive)
        size = draft.stat().st_size
    if item is not None:
        item.write(dataset, overwrite=overwrite)
    used = tuple(sorted(devices))
    summary = Summary(output.name, len(slabs), 0, size, cells_by_status(cells), devices=used)
    return announced(summary, unfinished)


def check_dataset_for_file(dataset: xr.Dataset, slabs: Slabs, path: PathLike, *, room_check: bool) -> None:
    """Raise what `to_file` would raise before it solves a chunk, and change nothing."""
    check_not_an_input(path, slabs.files)
    kind = format_of(path)
    if kind == "GeoTIFF":
        with quietly():
            bands = Bands(dataset, slabs)
        if room_check:
            output = OutputFile(path)
            check_room(output.path or output.draft_folder, bands.nbytes)
    elif kind != "NetCDF":
        check_rows(dataset, kind)
