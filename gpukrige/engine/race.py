"""The device `auto`. A job begins on the CPU, and a long one moves to a GPU that has proved faster.

The GPU repeats a finished chunk in the background while the CPU goes on. So a job never waits for a GPU's
start, compiler or check, and a GPU that is slow or broken costs it no results.
"""

import threading
import time
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from typing import TypeVar

from gpukrige.engine.devices import auto_on_gpu, noting_devices
from gpukrige.errors import notice, warn

SHORTEST_RUN = 2.0  # seconds for which the CPU has worked before a GPU is tried
SHORTEST_REST = 5.0  # seconds that the CPU would still need

T = TypeVar("T")


@cache
def has_cupy() -> bool:
    return find_spec("cupy") is not None


class Race:
    """Chooses the device for the chunks of one job in one process."""

    def __init__(self, chunks: int) -> None:
        self._chunks = chunks
        self._lock = threading.Lock()
        self._running = 0
        self._threads = 1  # the most chunks that have run at once
        self._first_end: float | None = None
        self._finished = 0
        self._on_gpu = False
        self._messages: list[Callable[[], None]] = []
        self.trial: threading.Thread | None = None

    def run(self, chunk: Callable[[], T]) -> T:
        self._speak()
        if not self._on_gpu:
            return self._on_cpu(chunk)
        try:
            with auto_on_gpu():
                return chunk()
        except Exception as error:  # if the fault is the job's own, the CPU raises it again
            result = chunk()
            with self._lock:
                if self._on_gpu:
                    self._on_gpu = False
                    self._messages.append(_message_on(error))
            self._speak()
            return result

    def _speak(self) -> None:
        """Messages wait for a thread of the job, whose caller hears them."""
        with self._lock:
            messages, self._messages = self._messages, []
        for say in messages:
            say()

    def _on_cpu(self, chunk: Callable[[], T]) -> T:
        start = time.perf_counter()
        with self._lock:
            self._running += 1
            self._threads = max(self._threads, self._running)
        try:
            with noting_devices() as devices:
                result = chunk()
        finally:
            with self._lock:
                self._running -= 1
        with self._lock:
            if devices and self._is_long(start):
                times = (chunk, time.perf_counter() - start)
                self.trial = threading.Thread(target=self._try_gpu, args=times, daemon=True)
                self.trial.start()
        return result

    def _is_long(self, start: float) -> bool:
        """Count a finished chunk, and say whether it is the one for the GPU to repeat."""
        now = time.perf_counter()
        self._finished += 1
        if self._first_end is None:
            self._first_end = now
        if self.trial is not None or start < self._first_end:  # the first chunks may have compiled kernels
            return False
        rest = (self._chunks - self._finished) * (now - start) / self._threads
        return now - self._first_end >= SHORTEST_RUN and rest >= SHORTEST_REST

    def _try_gpu(self, chunk: Callable[[], object], cpu_seconds: float) -> None:
        try:
            with auto_on_gpu():
                chunk()  # compiles, checks and uploads
                gpu_pace = _pace_on_gpu(chunk, self._threads)
        except Exception as error:
            message = _message_on(error)
        else:
            cpu_pace = cpu_seconds / self._threads
            self._on_gpu = gpu_pace < cpu_pace
            message = partial(
                notice,
                f"The job {'moves to the GPU' if self._on_gpu else 'stays on the CPU'}. A chunk is finished "
                f"every {gpu_pace:.2g} s on the GPU, and every {cpu_pace:.2g} s on the CPU.",
            )
        with self._lock:
            self._messages.append(message)


def _pace_on_gpu(chunk: Callable[[], object], threads: int) -> float:
    """Seconds from one chunk to the next. Threads share the host's work, and queue for the card."""
    start, host_start = time.perf_counter(), time.thread_time()
    chunk()
    whole, on_host = time.perf_counter() - start, time.thread_time() - host_start
    return max(whole - on_host, whole / threads)


def _message_on(error: Exception) -> Callable[[], None]:
    from gpukrige.engine.cuda.gpus import NoGpuError

    if isinstance(error, NoGpuError):
        return partial(notice, f"The job stays on the CPU. {error}")
    return partial(warn, f"The job runs on the CPU, because the GPU has failed. {error}")
