"""How far a job scales: time and peak memory of large rasters, and what limits a run on 1,000 cores.

    python benchmarks/scale.py                       # everything; needs 9 GB of disk
    python benchmarks/scale.py costs --folder /scratch
    python benchmarks/scale.py --toy                 # only shows that it runs

The job has 10,000 uniform samples on a 100 km square, 32 neighbours and float32 results. Each measurement
runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import logging
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import gpukrige as gk
from gpukrige.io.keys.location import Location
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.pieces import marker_of
from gpukrige.lazy.dataset import lazy_dataset
from gpukrige.lazy.job import Job, Output
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs
from gpukrige.lazy.target import Target
from gpukrige.resources import size_text, usable_cores

EXTENT = 100_000
CORES = 1000
S3_PUTS = 3500  # a second and prefix: the rate that Amazon S3 is designed for


@dataclass(frozen=True)
class Setting:
    folder: Path
    device: str
    toy: bool

    def side(self, cells: int) -> int:
        return cells // 128 if self.toy else cells


def surface(setting: Setting, side: int) -> xr.Dataset:
    random = np.random.default_rng(0)
    samples = gk.Samples(random.uniform(0, EXTENT, (10_000, 2)), random.normal(size=10_000))
    kriging = gk.Kriging(
        samples,
        gk.Variogram.parse("0.1 Nug(0) + 0.9 Sph(10000)"),
        neighborhood=gk.Neighborhood(max_samples=32),
        device=setting.device,
    )
    return kriging.predict(gk.Grid(bounds=(0, 0, EXTENT, EXTENT), resolution=EXTENT / side), dtype="float32")


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_memory() -> str:
    return size_text(
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    )


def window(setting: Setting) -> None:
    side = setting.side(100_000)
    defining = seconds(lambda: surface(setting, side))
    middle = slice(side // 2, side // 2 + 100)
    reading = seconds(surface(setting, side).isel(x=middle, y=middle).compute)
    print(f"{side:,}² grid: defined in {defining:.2f} s; a window of 100² read in {reading:.2f} s")


def raster(setting: Setting, side: int, suffix: str = ".zarr") -> None:
    side = setting.side(side)
    path = setting.folder / f"map{suffix}"
    start = time.perf_counter()
    summary = gk.to_file(surface(setting, side), path)
    elapsed = time.perf_counter() - start
    assert summary.cells == {"solved": side**2}
    print(
        f"{side:,}² = {side**2:,} cells to {suffix}: {elapsed:.1f} s, {side**2 / elapsed / 1e6:.1f} "
        f"million cells/s, peak memory {peak_memory()}, {size_text(summary.bytes)} in "
        f"{summary.chunks_written:,} chunks"
    )


class Idle(Job):
    """Leaves only the costs around the solve."""

    def __init__(self) -> None:
        self.attrs = {}
        self.outputs = {
            "prediction": Output("float32"),
            "variance": Output("float32"),
            "status": Output("uint8"),
        }

    def compute(self, sites: object, layers: slice) -> dict[str, np.ndarray]:
        return dict.fromkeys(self.outputs, np.ones(1))


def scheduling_seconds(chunks: int) -> tuple[float, float]:
    """The CPU time for each chunk in the scheduler, and in the client. Each has one thread for it."""
    from distributed import Client, LocalCluster

    job = Idle()
    job.target = Target.of(gk.Grid(bounds=(0, 0, chunks // 8, 8), resolution=1), None, None)
    slabs = Slabs(lazy_dataset(job, chunks=1))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster.scheduler_address) as client,
    ):
        runner = runner_for(slabs)
        runner.run(range(8), id, id)
        scheduler = client.run_on_scheduler(time.thread_time)
        process = time.process_time()
        runner.run(range(chunks), id, id)
        scheduler = client.run_on_scheduler(time.thread_time) - scheduler
        process = time.process_time() - process
    return scheduler / chunks, (process - scheduler) / chunks


def costs(setting: Setting) -> None:
    result = surface(setting, setting.side(32_768))
    repeats = 2 if setting.toy else 32
    slabs = Slabs(result)
    solved = []
    location = Location(setting.folder)
    with dask.config.set(num_workers=1):
        runner = runner_for(slabs)
        runner.run([0], None, solved.append)
        solve = seconds(lambda: runner.run(range(1, 1 + repeats), id, id)) / repeats
    encoders = StoreLayout(result, StoreOptions()).plan.levels[0].encoders

    def encode() -> dict[str, bytes]:
        return {name: encoders[name].encode(array) for name, array in solved[0].arrays.items()}

    objects = encode()
    size = sum(map(len, objects.values()))
    keys = len(objects) + 1
    location.write({manifest.JOB: b"{}"})
    guard = manifest.WriteGuard.of(location)

    def store(number: int) -> None:
        chunk = {f"{name}/{number}": content for name, content in objects.items()}
        guard.write(chunk | {marker_of(number, chunk, None, 0).key(0): b""})

    compress = seconds(lambda: [encode() for _ in range(repeats)]) / repeats
    write = seconds(lambda: [store(number) for number in range(repeats)]) / repeats
    with ThreadPoolExecutor(8) as pool:

        def store_and_flush() -> None:
            list(pool.map(store, range(repeats, 9 * repeats)))
            os.sync()

        flushed = seconds(store_and_flush) / (9 * repeats)
    scheduler, client = scheduling_seconds(64 if setting.toy else 4096)

    busy = solve + compress + write
    print(f"One chunk of {solved[0].arrays['status'].size:,} cells, {size_text(size)} in {keys} objects:")
    spent = {"solve": solve, "compress": compress, "store": write, "scheduler": scheduler, "client": client}
    for name, cost in spent.items():
        print(f"  {name:10}{1000 * cost:9.2f} ms")
    print(
        f"{CORES:,} cores would finish {CORES / busy:,.0f} chunks a second: "
        f"{size_text(CORES / busy * size)}/s in {CORES / busy * keys:,.0f} objects/s.\n"
        "The cores that each limit can keep busy:"
    )
    limits = {
        "one scheduler (a job array has none)": scheduler,
        "one client": client,
        f"this folder's disk, at {size_text(size / flushed)}/s": flushed,
        "a store that takes 10 GB/s": size / 10e9,
        f"one S3 prefix, at {S3_PUTS:,} writes/s": keys / S3_PUTS,
    }
    for name, cost in limits.items():
        print(f"  {name:42}{busy / cost:9,.0f}")


def warm_up(setting: Setting) -> None:
    """Compile, so that no measurement does."""
    for side in (16, setting.side(16_384)):
        surface(setting, side).isel(x=0, y=0).compute()


MEASUREMENTS = {
    "window": (window,),
    "large": (raster, 16_384),
    "geotiff": (raster, 16_384, ".tif"),
    "netcdf": (raster, 16_384, ".nc"),
    "billion": (raster, 31_623),
    "costs": (costs,),
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(MEASUREMENTS)}")
    parser.add_argument("--folder", type=Path, help="where to write; by default the temporary folder")
    parser.add_argument("--device", default="auto")
    parser.add_argument("--toy", action="store_true", help="tiny sizes, whose figures mean nothing")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MEASUREMENTS):
        parser.error(f"unknown measurements: {', '.join(unknown)}")
    print(f"{usable_cores()} cores, device {arguments.device}", flush=True)
    for measure, *details in [(warm_up,), *(MEASUREMENTS[name] for name in arguments.names or MEASUREMENTS)]:
        with (
            tempfile.TemporaryDirectory(dir=arguments.folder) as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
        ):
            process.submit(measure, Setting(Path(folder), arguments.device, arguments.toy), *details).result()


if __name__ == "__main__":
    main()
