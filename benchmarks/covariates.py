"""The automatic map from 20 rasters, and among barriers, beside the plain one.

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
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.ndimage import gaussian_filter

import gpukrige as gk
from benchmarks.common import print_table
from gpukrige.resources import size_text

RASTERS = 20
SAMPLES = 2000
ISLANDS = 300
SIDES = (4096, 6144)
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


def faults(side: int) -> list[shapely.LineString]:
    """Three that cross or meet, and die out."""
    corners = [[(1, 5), (5, 5.5), (9, 4.5)], [(4, 1), (5, 5.5), (4.5, 9.5)], [(7, 5), (8.5, 8)]]
    return [shapely.LineString(np.multiply(each, side / 10)) for each in corners]


def islands(samples: gk.Samples, side: int) -> list[shapely.Polygon]:
    """Long and ragged, and clear of the samples."""
    random, turns = np.random.default_rng(1), np.exp(2j * np.pi * np.arange(40) / 40)
    sampled, found = shapely.MultiPoint(samples.coords), []
    while len(found) < ISLANDS:
        shore = (turns.real + 0.2j * turns.imag) * random.uniform(0.7, 1, len(turns))
        shore = side * (random.random(2) @ [1, 1j] + 0.02 * (random.normal(size=2) @ [1, 1j]) * shore)
        island = shapely.Polygon(np.column_stack([shore.real, shore.imag]))
        found += [island] * island.disjoint(sampled)
    return found


def measure(samples: gk.Samples, side: int, options: dict[str, Any]) -> tuple[float, float, int]:
    warnings.simplefilter("ignore", gk.KrigingWarning)
    start = time.perf_counter()
    auto = gk.AutoKriging(samples, **options, device="cpu")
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
            cases = {
                "nothing": {},
                f"{RASTERS} rasters": {"drift": Path(folder)},
                "3 faults": {"barriers": faults(side)},
                f"{ISLANDS} islands": {"barriers": islands(samples, side)},
            }
            plain = 0.0
            for name, options in cases.items():
                choice, writing, peak = processes.submit(measure, samples, side, options).result()
                plain = plain or choice + writing
                times = [f"{choice:.1f} s", f"{writing:.1f} s", f"{(choice + writing) / plain:.1f}"]
                rows.append([f"{side}²", name, *times, size_text(peak)])
    header = ["Cells", "With", "The choice", "Writing the map", "Both, over the plain map's", "Peak memory"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
