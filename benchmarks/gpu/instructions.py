"""Warp instructions a target: the instructions in each loop of the SASS, times its trips on the host.

The kernels run in the tests' emulation, on windows of each job's grid, with loops that count their trips.
Both sides of every branch are counted, and each instruction counts as one, whatever it waits for. So this
measures work, and not time. It exits with 1 if `raster` takes too many.
"""

import ctypes
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import dask
import numpy as np
from cupy import _host
from cupy._state import machine

from benchmarks.common import JOBS, Job, figure, print_table
from benchmarks.gpu import sass
from benchmarks.gpu.sass import Place
from gpukrige.engine.cuda import gpus
from gpukrige.engine.cuda.runtime.source import WARP, read

HERE = Path(__file__).parent
KERNELS = Path(gpus.__file__).parent / "kernels"
MOST_FOR_RASTER = 5700 / 4
CASES = {  # a job, with the number and the side of its windows
    "`raster`": (JOBS["raster"], 24, 32),
    "`raster`, 100 neighbours": (replace(JOBS["raster"], neighbors=100), 6, 32),
    "`dense`": (JOBS["dense"], 2, 32),
    "seamless `raster`": (JOBS["seamless raster"], 3, 128),
}
_PATHS = {path.name: f"{path.parent.name}/{path.name}" for path in KERNELS.glob("*/*")}
_LOOP = re.compile(r"^( *)(for|while|do)(?= [({])")


def with_counting_loops(source: str) -> str:
    lines = source.split("\n")
    for number, line in enumerate(lines):
        if lines[number - 1] != "#pragma unroll":
            lines[number] = _LOOP.sub(lambda found: found[1] + found[2].upper(), line)
    return "\n".join([(HERE / "trips.h").read_text(), *lines])


def loop_around(place: Place) -> Place:
    """The place of the innermost loop that holds a place and is not unrolled, or () for none."""
    for depth, (file, line) in enumerate(place):
        lines = read(_PATHS[file]).split("\n")[:line] if file in _PATHS else []
        indent = None
        for number in reversed(range(len(lines))):
            text = lines[number]
            own = len(text) - len(text.lstrip())
            if text.startswith("#") or not text or (indent is not None and own >= indent):
                continue
            indent = own + text.lstrip().startswith("} while")
            if _LOOP.match(text) and lines[number - 1] != "#pragma unroll":
                return ((file, number + 1), *place[depth + 1 :])
            if "[&]" in text and number < line - 1:  # a lambda's body is called from elsewhere
                break
    return ()


def same_loops(ours: Place, others: Counter[Place]) -> list[Place]:
    """The nearest of others.

    A compiler may give a call that spans several lines to any of them, and may leave out the outer calls.
    """

    def gap(other: Place) -> float:
        other = other[: len(ours)]
        if other[0] != ours[0] or [file for file, _ in other] != [file for file, _ in ours]:
            return np.inf
        return max(abs(one[1] - two[1]) for one, two in zip(ours, other, strict=True))

    least = min(map(gap, others), default=np.inf)
    return [other for other in others if gap(other) == least <= 2]


@cache
def loops_of(source: str, kernel: str) -> list[tuple[set[Place], int]]:
    """For each loop of the SASS: the loops of the source that it may be, and its own instructions."""
    counts = sass.instructions_by_loop(sass.disassembled(source), kernel)
    return [({loop_around(place) for place in exits}, count) for exits, count in counts.items()]


def trips_in(report: str, library: str) -> Counter[Place]:
    rows = [[int(number) for number in line.split()] for line in report.splitlines()]
    addresses = sorted({address for row in rows for address in row[1:]})
    found = subprocess.check_output(
        ["addr2line", "-s", "-e", library, *map(hex, addresses or [0])], text=True
    )
    lines = dict(zip(addresses, re.findall(r"^(.*?):(\d+|\?)", found, re.MULTILINE), strict=False))
    trips: Counter[Place] = Counter()
    for count, *calls in rows:
        trips[tuple((file, int(line)) for file, line in map(lines.get, calls) if file in _PATHS)] += count
    return +trips


def executed(source: str, kernel: str, trips: Counter[Place], warps: int) -> int:
    total, unmatched = 0, set(trips)
    for places, instructions in loops_of(source, kernel):
        matches = {match for place in places if place for match in same_loops(place, trips)}
        total += instructions * (max((trips[match] for match in matches), default=0) if places else warps)
        unmatched -= matches
    assert not unmatched, f"These loops of {kernel} ran, and are not in the SASS: {unmatched}"
    return total


def instructions_a_target(counter: Any, job: Job, windows: int, side: int) -> Counter[str]:
    totals: Counter[str] = Counter()

    def count(kernel: Any, gpu: int, stream: Any, records: Any) -> None:
        trips = trips_in(counter.take_trips().decode(), kernel.library._name)
        totals[kernel.name] += executed(kernel.code, kernel.name, trips, kernel.threads_launched // WARP)

    machine.on_launch = count
    result = job.kriging(job.data(), device="cuda").predict(job.grid, chunks=side)
    for row, column in side * np.random.default_rng(0).integers(job.side // side, size=(windows, 2)):
        with dask.config.set(scheduler="synchronous"):
            result.isel(y=slice(row, row + side), x=slice(column, column + side)).compute()
    return Counter({kernel: total / (windows * side**2) for kernel, total in totals.items()})


def main() -> None:
    _host.load_fibres()
    counter = ctypes.CDLL(
        _host.build((HERE / "trips.cpp").read_text(), "-O2", "-fno-omit-frame-pointer"), ctypes.RTLD_GLOBAL
    )
    counter.take_trips.restype = ctypes.c_char_p
    machine.edit, machine.flags = with_counting_loops, ("-O0", "-g")
    machine.multiprocessors = 1  # so that a block of a small window takes several tiles, as on a card
    gpus.disagreement = lambda card, trial: None  # the first-use check is no part of a job

    found = {name: instructions_a_target(counter, *case) for name, case in CASES.items()}
    rows = [
        [
            name,
            figure(counts.total()),
            ", ".join(f"`{kernel}` {count:,.0f}" for kernel, count in counts.most_common()),
        ]
        for name, counts in found.items()
    ]
    print_table(["Job", f"Warp instructions a target on {sass.ARCHITECTURE}", "By kernel"], rows)
    if found["`raster`"].total() > MOST_FOR_RASTER:
        sys.exit(f"`raster` takes more than {MOST_FOR_RASTER:,.0f} instructions a target.")
