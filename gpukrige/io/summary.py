"""Counting what is written, and the one summary with which a job ends."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpukrige.checks import FrozenDict, Integers
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.resources import size_text

Progress = Callable[[int, int], object]

_REMEDIES = {
    Status.NOT_COMPUTED: "The Dataset seems to come from an unfinished store. Resume that first.",
    Status.REGULARISED: "A small nugget was added there, because the samples lie too close together for the "
    "model. Give the variogram a nugget.",
    Status.SINGULAR: "There is no value there, because the samples do not determine the trend or drift. Use "
    "more neighbours or fewer terms.",
}


def status_counts(status: NDArray[Any] | None) -> Integers:
    """The cells with each status, in a slab that has that variable."""
    counts = np.zeros(len(Status), np.int64)
    if status is not None:
        for code in (Status.SOLVED, *Status):
            counts[code] = np.count_nonzero(status == int(code))
            if counts.sum() == status.size:
                break
    return counts


def cells_by_status(counts: Integers) -> Mapping[str, int]:
    return FrozenDict({code.name.lower(): int(counts[code]) for code in Status if counts[code]})


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def cells_text(cells: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in cells.items())


class ProgressCounter:
    """Calls `progress(done, total)` at the start and after each chunk."""

    def __init__(self, progress: Progress | None) -> None:
        if progress is not None and not callable(progress):
            raise KrigingError(f"progress must be a function of (done, total), not {progress!r}.")
        self._progress = progress
        self._done = 0
        self._total = 0

    def start(self, done: int, total: int) -> None:
        self._done = done
        self._total = total
        if self._progress is not None:
            self._progress(done, total)

    def advance(self) -> None:
        self.start(self._done + 1, self._total)


@dataclass(frozen=True)
class Summary:
    """What a write did, as `to_zarr` and `to_file` return it. Print it for a report.

    >>> from zarr.storage import MemoryStore
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> surface = gk.Kriging(samples, "1 Sph(80)").predict(gk.Grid((0, 0, 100, 100), 5), chunks=10)
    >>> summary = gk.to_zarr(surface, MemoryStore(), part="1/4")
    >>> summary.chunks_written, summary.chunks_missing, summary.complete
    (1, 3, False)
    """

    path: str
    chunks_written: int
    """The chunks that this run solved and stored."""
    chunks_skipped: int
    """The chunks that an earlier run had finished."""
    bytes: int
    """The bytes that this run stored."""
    cells: Mapping[str, int]
    """Cells by status, in all that the destination now holds."""
    chunks_missing: int = 0
    """The chunks that other parts have yet to write."""
    devices: tuple[str, ...] = ()
    """Those that solved this run's chunks, such as "cpu" and "cuda"."""

    @property
    def complete(self) -> bool:
        return not self.chunks_missing

    def __str__(self) -> str:
        chunks = counted(self.chunks_written, "chunk")
        skipped = f"; {self.chunks_skipped:,} already there" if self.chunks_skipped else ""
        text = f"Wrote {self.path}: {chunks}, {size_text(self.bytes)}{skipped}."
        if self.cells:
            text += f" Cells: {cells_text(self.cells)}."
        if self.devices:
            text += f" Solved on {' and '.join(self.devices)}."
        if self.chunks_missing:
            text += f" Chunks left for other parts: {self.chunks_missing:,}."
        return text


def announced(summary: Summary, known_unfinished: bool) -> Summary:
    """Log the summary, warn of cells that were regularised, singular or not computed, and return it."""
    notice(str(summary))
    problems = []
    for code, remedy in _REMEDIES.items():
        status = code.name.lower()
        count = summary.cells.get(status)
        if count and not (known_unfinished and code == Status.NOT_COMPUTED):
            problems.append(
                f"{count:,} {'cell is' if count == 1 else 'cells are'} {status.replace('_', ' ')}. {remedy}"
            )
    if problems:
        warn(f"{' '.join(problems)} The variable 'status' shows where.")
    return summary
