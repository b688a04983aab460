"""Progress: a bar on a terminal, plain lines in a log, or events for a script."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gpukrige.cli.output import json_lines
from gpukrige.io.summary import duration_text
from gpukrige.startup import building_seconds

LOG_SECONDS = 60  # the longest silence, while chunks are being finished
EVENT_SECONDS = 10  # the same with --json


class _Timing(NamedTuple):
    seconds: float
    """Since the start of this run."""
    seconds_left: float | None
    """None until this run has finished a chunk."""
    advanced: bool


class _Stopwatch:
    """Times a run from its first call. The estimate leaves out skipped chunks and the building of kernels."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._start: tuple[float, int, float] | None = None

    def read(self, done: int, total: int) -> _Timing:
        now = self._clock()
        if self._start is None:
            self._start = now, done, building_seconds()
        began, done_before, built_before = self._start
        seconds = now - began
        if done == done_before:
            return _Timing(seconds, 0.0 if done == total else None, advanced=False)
        solving = max(seconds - (building_seconds() - built_before), 0.0)
        return _Timing(seconds, solving / (done - done_before) * (total - done), advanced=True)


def _percent(done: int, total: int) -> int:
    return 100 * done // total if total else 100


class LogLines:
    """A line at the start, at each tenth of the job, and in between once a minute."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._stopwatch = _Stopwatch(clock)
        self._last_time = 0.0
        self._last_tenth: int | None = None

    def __call__(self, done: int, total: int) -> None:
        timing = self._stopwatch.read(done, total)
        percent = _percent(done, total)
        if percent // 10 == self._last_tenth and timing.seconds - self._last_time < LOG_SECONDS:
            return
        self._last_time = timing.seconds
        self._last_tenth = percent // 10
        line = f"{done:,} of {total:,} chunks ({percent}%)"
        if timing.advanced:
            line += f" after {duration_text(timing.seconds)}"
        if timing.seconds_left is not None and done < total:
            line += f", about {duration_text(timing.seconds_left)} left"
        print(line, file=sys.stderr, flush=True)


class Events:
    """An event at the start, at each percent of the job, and in between every ten seconds."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._stopwatch = _Stopwatch(clock)
        self._last_time = 0.0
        self._last_percent: int | None = None

    def __call__(self, done: int, total: int) -> None:
        seconds, left, _ = self._stopwatch.read(done, total)
        percent = _percent(done, total)
        if percent == self._last_percent and seconds - self._last_time < EVENT_SECONDS:
            return
        self._last_time = seconds
        self._last_percent = percent
        times = {"seconds": round(seconds, 3), "seconds_left": None if left is None else round(left, 3)}
        json_lines.emit("progress", {"done": done, "total": total, **times})


@contextmanager
def reporter(*, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    """A `progress` function for the writers. `quiet` concerns standard error, and so not the events."""
    if json_lines.wanted():
        yield Events()
        return
    if quiet or not sys.stderr.isatty():
        yield None if quiet else LogLines()
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "chunks",
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )

    def update(done: int, total: int) -> None:
        if bar.task_ids:
            bar.update(bar.task_ids[0], completed=done)
        else:
            bar.add_task("", total=total, completed=done)

    with bar:
        yield update
