"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpukrige.startup import building_seconds

LOG_SECONDS = 60  # the longest silence, while chunks are being finished


def duration_text(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


class LogLines:
    """A line at the start, at each tenth of the job, and in between once a minute."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start: tuple[float, int, float] | None = None
        self._last_time = 0.0
        self._last_tenth: int | None = None

    def __call__(self, done: int, total: int) -> None:
        now = self._clock()
        percent = 100 * done // total if total else 100
        if self._start is None:
            self._start = now, done, building_seconds()
        began, done_before, built_before = self._start
        if percent // 10 == self._last_tenth and now - self._last_time < LOG_SECONDS:
            return
        self._last_time = now
        self._last_tenth = percent // 10
        line = f"{done:,} of {total:,} chunks ({percent}%)"
        if done > done_before:
            line += f" after {duration_text(now - began)}"
        if done_before < done < total:
            solving = max(now - began - (building_seconds() - built_before), 0.0)
            line += f", about {duration_text(solving / (done - done_before) * (total - done))} left"
        print(line, file=sys.stderr, flush=True)


@contextmanager
def reporter(*, quiet: bool) -> Iterator[Callable[[int, int], None] | None]:
    """A `progress` function for the writers."""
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
