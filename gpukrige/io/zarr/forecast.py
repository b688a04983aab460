"""What writing a Dataset will take, found from one sample chunk or from none."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
import xarray as xr

from gpukrige.io.zarr.layout import Encoder, Layout
from gpukrige.io.zarr.parts import Part, numbers_in_part
from gpukrige.lazy.blocks import Block, Blocks
from gpukrige.lazy.runner import runner_for

# Bytes of working memory for a cell of a chunk, beside the results: its coordinates, order and solution.
WORKING_BYTES = 120


@dataclass(frozen=True)
class Estimate:
    chunks: int
    threads: int
    bytes: float
    memory: float
    """Of a process with one thread."""
    memory_per_thread: float
    preparation_seconds: float
    chunk_seconds: float

    @property
    def seconds(self) -> float:
        return self.preparation_seconds + self.chunk_seconds * math.ceil(self.chunks / self.threads)


def least_bytes(dataset: xr.Dataset) -> float:
    """A size that the stored values will plainly exceed. Only cells without a value compress well."""
    gaps = any("mask" in str(key) or "radius=" in str(value) for key, value in dataset.attrs.items())
    floats = sum(array.nbytes for array in dataset.data_vars.values() if array.dtype.kind == "f")
    return floats / (100 if gaps else 4)


def estimate(layout: Layout, part: Part) -> Estimate:
    """Solve and compress the chunk in the middle, where the job would run, and store nothing."""
    blocks, runner = layout.blocks, runner_for(layout.blocks)
    outcomes: list[Any] = []
    started = time.perf_counter()
    runner.try_out()
    prepared = time.perf_counter()
    runner.run([_middle(blocks)], _Sample(layout.encoders()), outcomes.append)
    seconds = time.perf_counter() - prepared
    ratio, cells, resident = outcomes[0]
    chunks = len(numbers_in_part(part, len(blocks)))
    raw = sum(array.nbytes for array in blocks.variables.values())
    per_thread = 3 * blocks.nbytes + WORKING_BYTES * cells
    return Estimate(
        chunks=chunks,
        threads=runner.threads,
        bytes=ratio * raw * chunks / len(blocks),
        memory=resident + per_thread,
        memory_per_thread=per_thread,
        preparation_seconds=prepared - started,
        chunk_seconds=seconds,
    )


def _middle(blocks: Blocks) -> int:
    return int(np.ravel_multi_index([(count - 1) // 2 for count in blocks.counts], blocks.counts))


@dataclass(frozen=True)
class _Sample:
    encoders: Mapping[str, Encoder]

    def __call__(self, block: Block) -> tuple[float, int, int]:
        """The share that compression leaves, the cells of a chunk's plane, and this process's memory."""
        stored = sum(len(self.encoders[name].encode(array)) for name, array in block.arrays.items())
        planes = (encoder.inner_chunks or encoder.lengths for encoder in self.encoders.values())
        cells = max(math.prod(lengths[-2:]) for lengths in planes)
        return (
            stored / sum(array.nbytes for array in block.arrays.values()),
            cells,
            psutil.Process().memory_info().rss,
        )
