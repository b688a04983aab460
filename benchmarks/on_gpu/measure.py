"""python -m benchmarks.on_gpu.measure JOB cpu|cuda|split [tiny]

Time one job, and print the figures as JSON.
"""

import json
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import dask
import xarray as xr

import gpukrige as gk
from benchmarks import common
from benchmarks.common import grid_over, terrain, timed
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs

PHASES = ("choosing", "host", "transfers", "kernels")
TINY_SIDE, TINY_SAMPLES = 16, 400


class Work(NamedTuple):
    method: Callable[[str], Any]
    """Makes it on a device, with whatever is chosen."""
    result: Callable[[Any], xr.Dataset]
    is_stored: bool = False


def usual(name: str, side: int, tiny: bool) -> Work:
    job = replace(common.JOBS[name], side=side)
    job = replace(job, side=TINY_SIDE, samples=TINY_SAMPLES, layers=min(job.layers, 3)) if tiny else job
    data = job.data()
    return Work(lambda device: job.kriging(data, device=device), lambda method: method.predict(job.grid))


def default_map(tiny: bool) -> Work:
    samples = terrain()[:TINY_SAMPLES] if tiny else terrain()
    grid = grid_over(samples, (TINY_SIDE if tiny else 16_384) ** 2)
    return Work(
        lambda device: gk.AutoKriging(samples, device=device),
        lambda method: method.predict(grid, dtype="float32"),
        is_stored=True,
    )


def simulation(tiny: bool) -> Work:
    grid = replace(common.JOBS["raster"], side=TINY_SIDE if tiny else 2048).grid
    method = usual("seamless raster", 1, tiny).method
    return Work(method, lambda kriging: kriging.simulate(grid, realizations=2 if tiny else 16, seed=0))


JOBS: dict[str, Callable[[bool], Work]] = {
    "default map to Zarr": default_map,
    "raster": partial(usual, "raster", 12_288),
    "dense": partial(usual, "dense", 4096),
    "seamless raster": partial(usual, "seamless raster", 12_288),
    "global": partial(usual, "global", 1024),
    "stack": partial(usual, "stack", 1024),
    "simulation": simulation,
}


def finish(work: Work, result: xr.Dataset) -> None:
    if work.is_stored:
        with tempfile.TemporaryDirectory() as folder:
            gk.to_zarr(result, f"{folder}/map.zarr")
    else:
        slabs = Slabs(result)
        runner_for(slabs).run(range(len(slabs)), lambda slab: None, lambda nothing: None)


def watch_the_card(spent: Counter[str]) -> None:
    """Wait for the stream around each launch and transfer. What CuPy has queued by then counts as kernels."""
    from gpukrige.engine.cuda import bands, whole
    from gpukrige.engine.cuda.runtime import card, launch

    within = threading.local()

    def watched(phase: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if getattr(within, "a_call", False):
                return function(*arguments, **options)
            wait = card.worker().stream.synchronize
            spent["kernels"] += timed(wait)[0]
            start, within.a_call = time.perf_counter(), True
            try:
                return function(*arguments, **options)
            finally:
                wait()
                within.a_call = False
                spent[phase] += time.perf_counter() - start

        return call

    card.STREAMS = 1
    load = launch._kernel
    launch._kernel = lambda *key: watched("kernels", load(*key))
    for owner, name in (card.Worker, "send"), (card.Worker, "fetch"), (whole.CardMemory, "get"):
        setattr(owner, name, watched("transfers", getattr(owner, name)))
    bands.Results.deliver = watched("transfers", bands.Results.deliver)


def main() -> None:
    name, how, *tiny = sys.argv[1:]
    warnings.simplefilter("ignore", gk.KrigingWarning)
    work, device, spent = JOBS[name](bool(tiny)), "cpu" if how == "cpu" else "cuda", Counter[str]()
    if how == "split":
        watch_the_card(spent)
        dask.config.set(scheduler="synchronous")
    result = work.result(work.method(device))
    result.isel(x=0, y=0).compute()  # which compiles
    spent.clear()
    choosing, method = timed(partial(work.method, device))
    seconds, _ = timed(lambda: finish(work, work.result(method)))
    phases = {phase: spent[phase] for phase in PHASES} | {
        "choosing": choosing,
        "host": seconds - spent.total(),
    }
    print(
        json.dumps({"cells": result.sizes["x"] * result.sizes["y"], "seconds": choosing + seconds, **phases})
    )


if __name__ == "__main__":
    main()
