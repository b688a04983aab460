"""How time and memory grow with cells, samples and cores, and what all-sample kriging can skip."""

import os
import resource
import tempfile
from dataclasses import replace

import gpukrige as gk
from benchmarks.common import JOBS, SPHERICAL, Job, apart, best, figure, print_table, timed


def to_zarr(job: Job) -> list[str]:
    """Time and peak memory, after a small job has loaded the kernels."""
    with tempfile.TemporaryDirectory() as folder:
        small, data = Job(1000, 256, seamless=job.seamless), job.data()
        gk.to_zarr(small.lazy(small.data()), f"{folder}/small.zarr")
        seconds, _ = timed(lambda: gk.to_zarr(job.lazy(data, dtype="float32"), f"{folder}/map.zarr"))
    return [f"{figure(seconds)} s", f"{figure(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)} MB"]


def in_memory(job: Job, cores: int | None = None, variance: bool = True) -> float:
    if cores:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    data = job.data()
    return best(lambda: job.lazy(data, variance=variance).compute(num_workers=cores), 2)


def main() -> None:
    raster, everything = JOBS["raster"], JOBS["global"]
    rows = []
    for label, job in (("`raster`", raster), ("seamless `raster`", JOBS["seamless raster"])):
        rows += [
            [f"{label} to Zarr", *apart(to_zarr, job)],
            ["with ten times the cells", *apart(to_zarr, replace(job, side=12_953))],
            ["with ten million samples", *apart(to_zarr, replace(job, samples=10_000_000))],
        ]
    one, two = (apart(in_memory, raster, cores) for cores in (1, 2))
    rows += [
        ["`raster` on one core", f"{figure(one)} s", ""],
        ["on two", f"{figure(two)} s, {one / two:.2f} × as fast", ""],
    ]
    variants = {
        "`global`": (everything, None, True),
        "with `variance=False`": (everything, None, False),
        "with the spherical model of `raster`": (replace(everything, model=SPHERICAL), None, True),
    }
    rows += [[name, f"{figure(apart(in_memory, *arguments))} s", ""] for name, arguments in variants.items()]
    print_table(["Job", "Time", "Peak memory"], rows)


if __name__ == "__main__":
    main()
