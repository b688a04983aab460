"""What the host pays for a job on an idle card, beside the whole job on one CPU core.

Times are the process's CPU time, from plain arrays to chunks that are ready to be stored, with the set-up. No
card could make a thread faster than the inverse of the host's share. It exits with 1 if a share is too high.
"""

import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

import gpukrige as gk
from benchmarks.common import EXTENT, JOBS, Job, figure, grid_over, print_table, terrain
from benchmarks.gpu import idle_card
from benchmarks.rounds import ROUNDS, ratios
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs
from gpukrige.resources import size_text

Lazy = Callable[[str], xr.Dataset]
"""Sets a job up on a device."""


class Case(NamedTuple):
    inputs: Callable[[], Lazy]
    most_share: float | None = None
    rounds: int = ROUNDS


def usual(job: Job, scattered: bool = False) -> Lazy:
    data = job.data()
    target = np.random.default_rng(1).uniform(0, EXTENT, (job.side**2, 2)) if scattered else job.grid
    return lambda device: job.kriging(data, device=device).predict(target)


def default_map(side: int) -> Lazy:
    samples = terrain()
    grid = grid_over(samples, side**2)
    return lambda device: gk.AutoKriging(samples, device=device).predict(grid)


CASES = {
    "`raster`": Case(partial(usual, JOBS["raster"]), 0.03),
    "`raster`, 100 neighbours": Case(partial(usual, replace(JOBS["raster"], neighbors=100)), 0.03),
    "seamless `raster`": Case(partial(usual, JOBS["seamless raster"]), 0.10),
    "scattered points": Case(partial(usual, replace(JOBS["raster"], side=2048), scattered=True), 0.10),
    "`dense`": Case(partial(usual, JOBS["dense"])),
    "seamless `dense`": Case(partial(usual, JOBS["seamless dense"])),
    "default map, 4,096² cells": Case(partial(default_map, 4096), rounds=3),
    "default map, 16,384² cells": Case(partial(default_map, 16384), 0.10, rounds=3),
}


def run(lazy: Lazy, device: str) -> tuple[float, int]:
    """The nanoseconds a cell, and the number of chunks."""
    start = time.process_time()
    result = lazy(device)
    slabs = Slabs(result)
    with dask.config.set(scheduler="synchronous"):
        runner_for(slabs).run(range(len(slabs)), lambda slab: None, lambda nothing: None)
    return 1e9 * (time.process_time() - start) / result.prediction.size, len(slabs)


def main() -> None:
    card = idle_card.install()
    rows, missed = [], []
    for name, case in CASES.items():
        lazy = case.inputs()
        times: dict[str, list[float]] = {"cpu": [], "cuda": []}
        for _ in range(1 + case.rounds):
            for device, spent in times.items():
                card.begin_counting()
                nanoseconds, chunks = run(lazy, device)
                spent.append(nanoseconds)
        core, host = (statistics.median(spent[1:]) for spent in times.values())  # the first round compiles
        share = statistics.median(ratios(times["cuda"], times["cpu"])[1:])
        counts = [figure(count / chunks) for count in (card.launches, card.synchronisations)]
        sizes = [size_text(count // chunks) for count in (card.bytes_up, card.bytes_down)]
        limit = f"{case.most_share:.0%}" if case.most_share else ""
        rows.append([name, figure(core), figure(host), f"{share:.1%}", limit, *counts, *sizes])
        if case.most_share and share > case.most_share:
            missed.append(name)
    header = ["Job", "One core, ns a cell", "Host, ns a cell", "Share", "Limit"]
    print_table([*header, "Launches a chunk", "Synchronisations", "Up", "Down"], rows)
    if missed:
        sys.exit(f"The host's share is too high for {', '.join(missed)}.")
