"""Progress: a bar on a terminal, plain lines in a log, or events for a script."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpukrige.cli.output import json_lines
from gpukrige.io.summary import duration_text
from gpukrige.startup import building_seconds


class _Paced:
    """Reports at the start, at each `step` percent of the job, and in between after a `silence`.

    The estimate of the time left leaves out skipped chunks and the building of kernels.
    """

    step: int
    silence: float
    """In seconds."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start: tuple[float, int, float] | None = None
        self._last_time = 0.0
        self._last_step: int | None = None

    def __call__(self, done: int, total: int) -> None:
        now = self._clock()
        if self._start is None:
            self._start = now, done, building_seconds()
        began, done_before, built_before = self._start
        seconds, step = now - began, _percent(done, total) // self.step
        if step == self._last_step and seconds - self._last_time < self.silence:
            return
        self._last_time = seconds
        self._last_step = step
        left = None
        if done != done_before:
            solving = max(seconds - (building_seconds() - built_before), 0.0)
            left = solving / (done - done_before) * (total - done)
        self.report(done, total, seconds, left)

    def report(self, done: int, total: int, seconds: float, left: float | None) -> None:
        """`seconds` count from the first call. `left` is None until this run has finished a chunk."""
        raise NotImplementedError


def _percent(done: int, total: int) -> int:
    return 100 * done // total if total else 100


class LogLines(_Paced):
    step = 10
    silence = 60

    def report(self, done: int, total: int, seconds: float, left: float | None) -> None:
        line = f"{done:,} of {total:,} chunks ({_percent(done, total)}%)"
        if left is not None:
            line += f" after {duration_text(seconds)}"
            if done < total:
                line += f", about {duration_text(left)} left"
        print(line, file=sys.stderr, flush=True)


class Events(_Paced):
    step = 1
    silence = 10

    def report(self, done: int, total: int, seconds: float, left: float | None) -> None:
        left = 0.0 if done == total else left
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
