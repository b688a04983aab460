"""Kriging with a drift raster that is larger than the memory which the process may use.

    python -m benchmarks.drift      # needs 6 GB of disk, and Linux for the cap

The job is `raster`, as float32 to Zarr. Each format is measured once, in a process of its own.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import gpukrige as gk
from benchmarks.common import print_table
from gpukrige.resources import size_text

EXTENT = 100_000
SIDE = 24_576
CELLS = 4096
CAP = 1_500_000_000
FORMATS = {"Zarr": ".zarr", "NetCDF": ".nc", "GeoTIFF": ".tif"}


def write_drift(path: Path) -> None:
    centres = (np.arange(SIDE) + 0.5) * EXTENT / SIDE
    waves = da.from_array(np.float32(np.round(100 * np.sin(centres / 3000))), chunks=1024)
    gk.to_file(xr.DataArray(waves + waves[:, None], {"y": centres[::-1], "x": centres}, name="height"), path)


def measure(path: Path) -> list[str]:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    random = np.random.default_rng(0)
    samples = gk.Samples(random.uniform(0, EXTENT, (10_000, 2)), random.normal(size=10_000))
    search = gk.Neighborhood(max_samples=32)
    times = [time.perf_counter()]
    kriging = gk.Kriging(samples, "0.1 Nug(0) + 0.9 Sph(10000)", drift={"height": path}, neighborhood=search)
    times.append(time.perf_counter())
    surface = kriging.predict(gk.Grid((0, 0, EXTENT, EXTENT), EXTENT / CELLS), dtype="float32")
    times.append(time.perf_counter())
    summary = gk.to_zarr(surface, path.with_name("map.zarr"))
    times.append(time.perf_counter())
    assert summary.cells == {"solved": CELLS**2}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return [*(f"{seconds:.3g} s" for seconds in np.diff(times)), size_text(peak)]


def main() -> None:
    rows = []
    for name, suffix in FORMATS.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes,
        ):
            path = Path(folder, f"drift{suffix}")
            processes.submit(write_drift, path).result()
            rows.append([name, *processes.submit(measure, path).result()])
    print(f"The raster has {size_text(4 * SIDE**2)} of values, and the process may use {size_text(CAP)}.\n")
    print_table(
        ["Format", "Reading it at the samples", "The lazy call", "Writing the map", "Peak memory"], rows
    )


if __name__ == "__main__":
    main()
