"""The automatic map from 20 rasters, beside the one without them.

    python -m benchmarks.covariates

The rasters are Zarr stores on the map's own cells. Each map is written twice as float32, in a process of its
own, and the quicker time counts.
"""

import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import gpukrige as gk
from benchmarks.common import print_table
from gpukrige.resources import size_text

RASTERS = 20
SAMPLES = 2000
SIDES = (2048, 4096)
TILE = 512  # cells; the rasters repeat a smooth field of this size


def grid_of(side: int) -> gk.Grid:
    return gk.Grid((0, 0, side, side), 1)


def write_inputs(folder: Path, side: int) -> gk.Samples:
    """Three of the rasters matter: one by a slope that varies, one by a curve and one by a line."""
    random, grid = np.random.default_rng(0), grid_of(side)
    rows, columns = np.divmod(random.choice(side**2, SAMPLES, replace=False), side)
    places, at_samples = np.c_[grid.coords["x"][columns], grid.coords["y"][rows]], []
    for number in range(RASTERS):
        tile = gaussian_filter(random.normal(size=(TILE, TILE)), 3 + number, mode="wrap")
        cells = np.tile(np.float32(tile / tile.std()), (side // TILE,) * 2)
        raster = xr.DataArray(cells, grid.coords, grid.dims, name="band")
        gk.to_zarr(raster.chunk(TILE).to_dataset(), folder / f"band{number}.zarr")
        at_samples.append(cells[rows, columns])
    left = gk.simulate(f"0.05 Nug(0) + 1 Exp({side / 20})", places).simulation.values[0]
    first, second, third = at_samples[:3]
    explained = first * (1 + np.sin(4 * places[:, 0] / side) / 2) + np.cos(second) + third / 2
    return gk.Samples(places, np.exp((explained + left) / 3))


def measure(samples: gk.Samples, side: int, folder: Path | None) -> tuple[float, float, int]:
    warnings.simplefilter("ignore", gk.KrigingWarning)
    start = time.perf_counter()
    auto = gk.AutoKriging(samples, drift=folder or (), device="cpu")
    times = [time.perf_counter()]
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(2):
            gk.to_zarr(auto.predict(grid_of(side), dtype="float32"), Path(scratch, f"{number}.zarr"))
            times.append(time.perf_counter())
    return times[0] - start, np.diff(times).min(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def main() -> None:
    rows = []
    for side in SIDES:
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as processes,
        ):
            samples = processes.submit(write_inputs, Path(folder), side).result()
            for count, drift in ((0, None), (RASTERS, Path(folder))):
                choice, writing, peak = processes.submit(measure, samples, side, drift).result()
                rows.append([f"{side}²", str(count), f"{choice:.1f} s", f"{writing:.1f} s", size_text(peak)])
    print_table(["Cells", "Rasters", "The choice", "Writing the map", "Peak memory"], rows)


if __name__ == "__main__":
    main()
