"""How time and memory grow with cells, samples and cores, and what all-sample kriging can skip."""

import os
import resource
import tempfile
from dataclasses import replace
from functools import partial

import numpy as np

import gpukrige as gk
from benchmarks.common import EXTENT, JOBS, SPHERICAL, Job, apart, figure, print_table, timed
from benchmarks.rounds import Measure, in_turn, ratios, spread

SURVEY = int(os.environ.get("SURVEY", 20_000_000))
"""The samples in the Parquet file."""


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def load_kernels(seamless: bool, folder: str) -> None:
    small = Job(1000, 256, seamless=seamless)
    gk.to_zarr(small.lazy(small.data()), f"{folder}/small.zarr")


def to_zarr(job: Job) -> tuple[float, int]:
    """Time and peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        data = job.data()
        load_kernels(job.seamless, folder)
        seconds, _ = timed(lambda: gk.to_zarr(job.lazy(data, dtype="float32"), f"{folder}/map.zarr"))
    return seconds, peak_bytes()


def write_survey(path: str) -> None:
    import pyarrow
    import pyarrow.parquet

    random = np.random.default_rng(0)
    x, y = random.uniform(0, EXTENT, (2, SURVEY))
    pyarrow.parquet.write_table(pyarrow.table({"x": x, "y": y, "value": random.normal(size=SURVEY)}), path)


def from_survey(path: str, neighborhood: gk.Neighborhood) -> list[str]:
    """Time and peak memory, from the file to the store."""

    def work() -> None:
        kriging = gk.Kriging(gk.read_samples(path), SPHERICAL, neighborhood=neighborhood, device="cpu")
        gk.to_zarr(kriging.predict(Job(SURVEY, 512).grid, dtype="float32"), f"{folder}/map.zarr")

    with tempfile.TemporaryDirectory() as folder:
        load_kernels(neighborhood.seamless, folder)
        before = peak_bytes()
        seconds, _ = timed(work)
    each = (peak_bytes() - before) / SURVEY
    return [f"{figure(seconds)} s", f"{figure(peak_bytes() / 1e6)} MB, or {each:.0f} more bytes a sample"]


def in_memory(job: Job, cores: int | None = None, variance: bool = True) -> Measure:
    if cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    data = job.data()

    def seconds() -> float:
        return timed(lambda: job.lazy(data, variance=variance).compute(num_workers=cores))[0]

    seconds()
    return seconds


def main() -> None:
    raster, everything = JOBS["raster"], JOBS["global"]
    rows = []
    for label, job in (("`raster`", raster), ("seamless `raster`", JOBS["seamless raster"])):
        first, peak = apart(to_zarr, job)
        rows.append([f"{label} to Zarr", "", f"{figure(peak / 1e6)} MB"])
        larger = {"ten times the cells": {"side": 12_953}, "ten million samples": {"samples": 10_000_000}}
        for change, fields in larger.items():
            seconds, peak = apart(to_zarr, replace(job, **fields))
            rows.append(
                [f"with {change}", f"{figure(seconds / first)} × as long", f"{figure(peak / 1e6)} MB"]
            )
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/survey.parquet"
        apart(write_survey, path)
        survey = f"{SURVEY:,} samples from Parquet onto 512² cells"
        rows.append([survey, *apart(from_survey, path, gk.Neighborhood(32))])
        rows.append(["the same, seamless", *apart(from_survey, path, gk.Neighborhood(seamless=True))])

    one, two = in_turn({str(cores): partial(in_memory, raster, cores) for cores in (1, 2)}).values()
    rows.append(["`raster` on one core, against two", f"{spread(ratios(one, two), '×')} as long", ""])
    variants = {
        "whole": partial(in_memory, everything),
        "`global` with `variance=False`": partial(in_memory, everything, variance=False),
        "`global` with the model of `raster`": partial(in_memory, replace(everything, model=SPHERICAL)),
    }
    times = in_turn(variants)
    whole = times.pop("whole")
    rows += [[name, f"{spread(ratios(own, whole), '×')} as long", ""] for name, own in times.items()]
    print_table(["Job", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
