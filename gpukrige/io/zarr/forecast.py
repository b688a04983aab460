"""What writing a Dataset will take, found from sample chunks."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import psutil

from gpukrige.io.summary import counted, duration_text
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection.info import shape_text
from gpukrige.io.zarr.job.layout import StoreLayout
from gpukrige.io.zarr.parts.shares import Part, numbers_in_part
from gpukrige.io.zarr.pyramid.objects import slab_objects
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab
from gpukrige.resources import size_text

# Bytes of working memory for a cell of a chunk, beside the results: its coordinates, order and solution.
WORKING_BYTES = 120
_SAMPLED = 16


@dataclass(frozen=True)
class Forecast:
    """The estimated size, memory and time of a write, as `dry_run` returns them. Print it for a report.

    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> surface = gk.Kriging(samples, "1 Sph(80)").predict(gk.Grid((0, 0, 100, 100), 1), chunks=25)
    >>> forecast = gk.dry_run(surface, part="1/4")
    >>> forecast.chunks, forecast.chunks_total, dict(forecast.chunk_sizes)
    (4, 16, {'y': 25, 'x': 25})
    """

    cells: int
    sizes: Mapping[str, int]
    chunk_sizes: Mapping[str, int]
    """Those of a chunk, or of a shard."""
    chunks_total: int
    chunks: int
    """Those of this part."""
    threads: int
    bytes: float
    """The compressed values of this part, as Zarr."""
    memory: float
    """The memory of a process with one thread."""
    memory_per_thread: float
    preparation_seconds: float
    chunk_seconds: float

    @property
    def seconds(self) -> float:
        return self.preparation_seconds + self.chunk_seconds * math.ceil(self.chunks / self.threads)

    def __str__(self) -> str:
        chunks = f"{self.chunks_total:,} of {shape_text(self.chunk_sizes)}"
        if self.chunks < self.chunks_total:
            chunks += f"; this part has {self.chunks:,}"
        rows = {
            "cells": f"{self.cells:,} ({shape_text(self.sizes)})",
            "chunks": chunks,
            "size": f"about {size_text(self.bytes)} of compressed values",
            "memory": f"about {size_text(self.memory)} a process, and {size_text(self.memory_per_thread)} "
            "for each further thread",
            "time": f"about {duration_text(self.seconds)} on {counted(self.threads, 'thread')}; a sample "
            f"chunk took {duration_text(self.chunk_seconds)}",
        }
        return "\n".join(f"  {name:6}  {text}" for name, text in rows.items())


def least_bytes(layout: StoreLayout) -> float:
    """A size that the stored values will plainly exceed, from chunks that are solved all over the raster."""
    slabs = layout.slabs
    numbers = np.random.default_rng(0).choice(len(slabs), min(len(slabs), _SAMPLED), replace=False)
    sizes: list[int] = []
    runner_for(slabs).run(numbers, partial(_stored_bytes, layout.plan), sizes.append)
    if len(sizes) == len(slabs):
        return sum(sizes)
    return max(sum(sizes), len(slabs) * float(np.mean(sizes) - 3 * np.std(sizes) / np.sqrt(len(sizes))))


def _stored_bytes(plan: Plan, slab: Slab) -> int:
    return sum(map(len, slab_objects(plan, slab.number, plan.rounding(slab).arrays).values()))


def forecast_writing(layout: StoreLayout, part: Part) -> Forecast:
    """Solve and compress the chunk in the middle, where the job would run, and store nothing."""
    slabs = layout.slabs
    runner = runner_for(slabs)
    counts = slabs.tiling.counts
    middle = int(np.ravel_multi_index([(count - 1) // 2 for count in counts], counts))
    outcomes: list[Any] = []
    started = time.perf_counter()
    runner.try_out()
    prepared = time.perf_counter()
    runner.run([middle], partial(_measure, layout.plan), outcomes.append)
    seconds = time.perf_counter() - prepared
    ratio, cells, resident = outcomes[0]
    chunks = len(numbers_in_part(part, len(slabs)))
    raw = sum(array.nbytes for array in slabs.variables.values())
    per_thread = 3 * slabs.nbytes + WORKING_BYTES * cells
    return Forecast(
        cells=max(array.size for array in slabs.variables.values()),
        sizes=dict(layout.plan.slabs.sizes),
        chunk_sizes={dim: layout.plan.slabs.lengths[dim] for dim in layout.plan.slabs.sizes},
        chunks_total=len(slabs),
        chunks=chunks,
        threads=runner.threads,
        bytes=ratio * raw * chunks / len(slabs),
        memory=resident + per_thread,
        memory_per_thread=per_thread,
        preparation_seconds=prepared - started,
        chunk_seconds=seconds,
    )


def _measure(plan: Plan, slab: Slab) -> tuple[float, int, int]:
    """The share that compression leaves, the cells of a chunk's plane, and this process's memory."""
    share = _stored_bytes(plan, slab) / sum(array.nbytes for array in slab.arrays.values())
    planes = (encoder.inner_chunks or encoder.lengths for encoder in plan.levels[0].encoders.values())
    cells = max(math.prod(lengths[-2:]) for lengths in planes)
    return share, cells, psutil.Process().memory_info().rss
