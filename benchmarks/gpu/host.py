"""What the host pays for a job on an idle card, beside the whole job on one CPU core.

Times are the process's CPU time, from plain arrays to chunks that are ready to be stored, with the set-up. No
card could make a thread faster than the inverse of the host's share. It exits with 1 if a share is too high.
"""

import statistics
import sys
import time
from dataclasses import replace
from typing import NamedTuple

import dask
import numpy as np

from benchmarks.common import EXTENT, JOBS, Job, figure, print_table
from benchmarks.gpu import idle_card
from benchmarks.rounds import ROUNDS, ratios
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slabs
from gpukrige.resources import size_text


class Case(NamedTuple):
    job: Job
    most_share: float | None = None
    scattered: bool = False


CASES = {
    "`raster`": Case(JOBS["raster"], 0.03),
    "`raster`, 100 neighbours": Case(replace(JOBS["raster"], neighbors=100), 0.03),
    "seamless `raster`": Case(JOBS["seamless raster"], 0.10),
    "scattered points": Case(replace(JOBS["raster"], side=2048), 0.10, scattered=True),
    "`dense`": Case(JOBS["dense"]),
    "seamless `dense`": Case(JOBS["seamless dense"]),
}


def run(case: Case, device: str) -> tuple[float, int]:
    """The nanoseconds a cell, and the number of chunks."""
    job = case.job
    data = job.data()
    target = np.random.default_rng(1).uniform(0, EXTENT, (job.side**2, 2)) if case.scattered else job.grid
    start = time.process_time()
    slabs = Slabs(job.kriging(data, device=device).predict(target))
    with dask.config.set(scheduler="synchronous"):
        runner_for(slabs).run(range(len(slabs)), lambda slab: None, lambda nothing: None)
    return 1e9 * (time.process_time() - start) / job.side**2, len(slabs)


def main() -> None:
    card = idle_card.install()
    rows, missed = [], []
    for name, case in CASES.items():
        times: dict[str, list[float]] = {"cpu": [], "cuda": []}
        for _ in range(1 + ROUNDS):
            for device, spent in times.items():
                card.begin_counting()
                nanoseconds, chunks = run(case, device)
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
