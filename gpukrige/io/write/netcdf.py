"""NetCDF-4. xarray lays out the file, and slabs stream into it."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.io.georeference import hollow
from gpukrige.io.staging import file_errors
from gpukrige.io.write.cf import conform
from gpukrige.io.write.read_back import ReadBack
from gpukrige.lazy.slabs import Slab, Slabs
from gpukrige.space.sources import PathLike


@contextmanager
def netcdf_writer(
    dataset: xr.Dataset, slabs: Slabs, draft: Path, name: PathLike
) -> Iterator[Callable[[Slab], None]]:
    outline = hollow(dataset, slabs.variables)
    conform(outline)
    real_axes = [dim for dim in outline.dims if outline[dim].dtype.kind == "f"]
    encoding: dict[Any, dict[str, Any]] = {dim: {"_FillValue": None} for dim in real_axes}
    for key, variable in slabs.variables.items():
        if variable.ndim:
            chunks = tuple(slabs.chunks[dim] for dim in variable.dims)
            encoding[key] = {"chunksizes": chunks, "zlib": True, "complevel": 1, "shuffle": True}
        if "flag_values" in variable.attrs:  # CF wants them in the variable's type
            flags = np.array(variable.attrs["flag_values"], variable.dtype)
            outline.variables[key].attrs["flag_values"] = flags
    with file_errors(name):
        outline.to_netcdf(draft, engine="netcdf4", encoding=encoding, compute=False)
        store = xr.backends.NetCDF4DataStore.open(draft, mode="a")
    written = ReadBack()

    def put(slab: Slab) -> None:
        with file_errors(name):
            # HDF5 is not safe in threads, and other tasks may be reading covariates. The store's undocumented
            # `ds` and `lock` are the way to write under the lock that xarray's readers hold.
            file = store.ds
            with store.lock:
                for key, array in slab.arrays.items():
                    file[key].set_auto_maskandscale(False)
                    values = array.view(np.int8) if array.dtype == bool else array
                    file[key][slab.windows[key] or ...] = values
                    written.note(values, key, slab.windows[key] or ...)

    try:
        yield put
    finally:
        with file_errors(name):
            store.close()
    with file_errors(name):
        _read_back(draft, written)


def _read_back(draft: Path, written: ReadBack) -> None:
    with closing(xr.backends.NetCDF4DataStore.open(draft)) as store:
        file = store.ds
        with store.lock:
            file.set_auto_maskandscale(False)
            written.check(lambda key, window: file[key][window])
