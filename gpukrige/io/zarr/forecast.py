"""What writing a Dataset will take, found from sample chunks."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import psutil

from gpukrige.io.zarr.encoder import Encoder
from gpukrige.io.zarr.layout import StoreLayout
from gpukrige.io.zarr.parts import Part, numbers_in_part
from gpukrige.lazy.runner import runner_for
from gpukrige.lazy.slabs import Slab, Slabs

# Bytes of working memory for a cell of a chunk, beside the results: its coordinates, order and solution.
WORKING_BYTES = 120
_SAMPLED = 16


@dataclass(frozen=True)
class Forecast:
    """The estimated size, memory and time of a write, as a dry run reports them."""

    chunks: int
    threads: int
    bytes: float
    memory: float
    """The memory of a process with one thread."""
    memory_per_thread: float
    preparation_seconds: float
    chunk_seconds: float

    @property
    def seconds(self) -> float:
        return self.preparation_seconds + self.chunk_seconds * math.ceil(self.chunks / self.threads)


def least_bytes(layout: StoreLayout) -> float:
    """A size that the stored values will plainly exceed, from chunks that are solved all over the raster."""
    slabs = layout.slabs
    numbers = np.random.default_rng(0).choice(len(slabs), min(len(slabs), _SAMPLED), replace=False)
    sizes: list[int] = []
    runner_for(slabs).run(numbers, partial(_stored_bytes, layout.encoders()), sizes.append)
    if len(sizes) == len(slabs):
        return sum(sizes)
    return max(sum(sizes), len(slabs) * float(np.mean(sizes) - 3 * np.std(sizes) / np.sqrt(len(sizes))))


def _stored_bytes(encoders: Mapping[str, Encoder], slab: Slab) -> int:
    return sum(len(encoders[name].encode(array)) for name, array in slab.arrays.items())


def forecast_writing(layout: StoreLayout, part: Part) -> Forecast:
    """Solve and compress the chunk in the middle, where the job would run, and store nothing."""
    slabs = layout.slabs
    runner = runner_for(slabs)
    outcomes: list[Any] = []
    started = time.perf_counter()
    runner.try_out()
    prepared = time.perf_counter()
    runner.run([_middle(slabs)], _Measure(layout.encoders()), outcomes.append)
    seconds = time.perf_counter() - prepared
    ratio, cells, resident = outcomes[0]
    chunks = len(numbers_in_part(part, len(slabs)))
    raw = sum(array.nbytes for array in slabs.variables.values())
    per_thread = 3 * slabs.nbytes + WORKING_BYTES * cells
    return Forecast(
        chunks=chunks,
        threads=runner.threads,
        bytes=ratio * raw * chunks / len(slabs),
        memory=resident + per_thread,
        memory_per_thread=per_thread,
        preparation_seconds=prepared - started,
        chunk_seconds=seconds,
    )


def _middle(slabs: Slabs) -> int:
    return int(np.ravel_multi_index([(count - 1) // 2 for count in slabs.counts], slabs.counts))


@dataclass(frozen=True)
class _Measure:
    encoders: Mapping[str, Encoder]

    def __call__(self, slab: Slab) -> tuple[float, int, int]:
        """The share that compression leaves, the cells of a chunk's plane, and this process's memory."""
        stored = _stored_bytes(self.encoders, slab)
        planes = (encoder.inner_chunks or encoder.lengths for encoder in self.encoders.values())
        cells = max(math.prod(lengths[-2:]) for lengths in planes)
        return (
            stored / sum(array.nbytes for array in slab.arrays.values()),
            cells,
            psutil.Process().memory_info().rss,
        )
