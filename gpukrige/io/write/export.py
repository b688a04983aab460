"""Writing a Dataset to one file, in the format that its suffix names."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gpukrige.engine.system import Status
from gpukrige.errors import quietly
from gpukrige.io.georeference import writable
from gpukrige.io.paths import check_not_an_input, check_room, check_switch
from gpukrige.io.summary import Progress, ProgressCounter, Summary, announced, cells_by_status, status_counts
from gpukrige.io.write.bands import Bands
from gpukrige.io.write.destination import check_destination, format_of
from gpukrige.io.write.geotiff import geotiff_writer
from gpukrige.io.write.netcdf import netcdf_writer
from gpukrige.io.write.rows import check_rows, rows_writer
from gpukrige.io.write.staging import staged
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
) -> Summary:
    """Compute a Dataset chunk by chunk into a file, which takes its name only once it reads back whole.

    Args:
        dataset: A result, as it is or sliced, cast or added to. That of polygons is a GeoDataFrame.
        path: Its suffix picks the format. Rasters of any size stream to `.tif` (Cloud Optimized GeoTIFF,
            a band for each variable and layer) and `.nc`. Points and small grids also go to `.csv`,
            `.gpkg` and `.parquet`. For `.zarr`, this is `to_zarr` with its defaults.
        overwrite: Replace the file if it exists.
        progress: Called with (done, total) chunks, at the start and after each.
        room_check: False begins a GeoTIFF even if the disk seems to have no room for it.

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
    if format_of(path) == "Zarr":
        return to_zarr(dataset, path, overwrite=overwrite, progress=progress)
    kind = check_destination(path, overwrite=overwrite)
    writer = _WRITERS[kind]
    counter = ProgressCounter(progress)
    dataset = writable(dataset)
    slabs = Slabs(dataset)
    check_dataset_for_file(dataset, slabs, path, room_check=room_check)
    unfinished = warn_if_unfinished(dataset)
    cells = np.zeros(len(Status), np.int64)
    devices: set[str] = set()

    def receive(slab: Slab) -> None:
        put(slab)
        devices.update(slab.devices)
        cells[:] += status_counts(slab.arrays.get("status"))
        counter.advance()

    with staged(path, overwrite=overwrite) as draft:
        with writer(dataset, slabs, draft, path) as put:
            counter.start(0, len(slabs))
            runner_for(slabs).run(range(len(slabs)), None, receive)
        size = draft.stat().st_size
    summary = Summary(str(path), len(slabs), 0, size, cells_by_status(cells), devices=tuple(sorted(devices)))
    return announced(summary, unfinished)


def check_dataset_for_file(dataset: xr.Dataset, slabs: Slabs, path: PathLike, *, room_check: bool) -> None:
    """Raise what `to_file` would raise before it solves a chunk, and change nothing."""
    check_not_an_input(path, slabs.files)
    kind = format_of(path)
    if kind == "GeoTIFF":
        with quietly():
            bands = Bands(dataset, slabs)
        if room_check:
            check_room(Path(path).expanduser(), bands.nbytes)
    elif kind != "NetCDF":
        check_rows(dataset, kind)
