"""One GPU and the few lasting threads that talk to it. No other thread makes a CUDA call.

Each has its own stream, so one's download overlaps another's kernels. Their number, and not that of Dask's
threads, bounds the memory in use.
"""

import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.cuda.runtime.pinned import allocate
from gpukrige.engine.derived import Derived
from gpukrige.engine.memory import Array

STREAMS = 3
WORKING_BYTES = 2**30  # for each stream
STREAMS_IN_MEMORY = 8  # a stream takes at most this part of the free memory
PINNED_BYTES = 2**26  # for each stream
USUAL_SHARED_BYTES = 48 * 1024  # that every card grants a block
STATIC_SHARED_BYTES = 1024  # set aside for a kernel's own variables

_MULTIPROCESSOR_COUNT, _MOST_SHARED_MEMORY_ON_REQUEST = 16, 97  # of cudaDeviceAttr
_KILOHERTZ, _MAJOR, _MINOR, _FLOAT32_OVER_FLOAT64 = 13, 75, 76, 87
_HALF_WIDTH = {(6, 0), (7, 0), (7, 2), (7, 5), (8, 0)}  # compute capabilities with 64 float32 lanes, not 128

T = TypeVar("T")
_thread = threading.local()


class Card:
    def __init__(self, number: int) -> None:
        self.number = number
        self.derived = Derived()
        """Its loaded kernels, and the outcomes of their checks."""
        self.tasks: set[Future[Any]] = set()
        """Those that have not ended."""
        self.total_memory: int | None = None
        """It is known once a thread has begun."""
        self._held: dict[int, Array] = {}
        self._holding = threading.Lock()
        self._threads = ThreadPoolExecutor(STREAMS, f"gpukrige-gpu{number}")

    def submit(self, work: Callable[[], T]) -> Future[T]:
        future = self._threads.submit(copy_context().run, self._as_worker, work)
        self.tasks.add(future)
        future.add_done_callback(self.tasks.discard)
        return future

    def _as_worker(self, work: Callable[[], T]) -> T:
        if not on_a_worker():
            _thread.worker = Worker(self)
        # Before 14.3, CuPy forgets a stream that was made current with `use` when it downloads a strided
        # array. The kernels would then race the copies.
        with worker().stream:
            return work()

    def hold(self, array: NDArray[Any]) -> Array:
        """The copy of an array that all streams share, which lives as long as the array."""
        with self._holding:
            if id(array) not in self._held:
                self._held[id(array)] = worker().put(array)
                weakref.finalize(array, self._held.pop, id(array)).atexit = False
            return self._held[id(array)]


class Worker:
    """One of a card's threads."""

    def __init__(self, card: Card) -> None:
        import cupy

        self.xp, self.card = cupy, card
        # `with Device(n)` would go back to GPU 0, which fails if another process has that to itself.
        cupy.cuda.Device(card.number).use()
        self.stream = cupy.cuda.Stream(non_blocking=True)
        attribute = cupy.cuda.runtime.deviceGetAttribute
        self.multiprocessors: int = attribute(_MULTIPROCESSOR_COUNT, card.number)
        most_shared = max(attribute(_MOST_SHARED_MEMORY_ON_REQUEST, card.number), USUAL_SHARED_BYTES)
        self.shared_bytes: int = most_shared - STATIC_SHARED_BYTES
        card.total_memory = cupy.cuda.runtime.memGetInfo()[1]
        self._has_libraries = False

    def memory(self) -> int:
        """The bytes that can be allocated."""
        free, total = self.xp.cuda.runtime.memGetInfo()
        pool = self.xp.get_default_memory_pool()
        if self.xp.cuda.get_allocator() != pool.malloc:
            # Another pool, such as RMM's, has taken the free memory, and does not say what is left.
            return total
        free += pool.free_bytes()
        return min(free, max(pool.get_limit() - pool.used_bytes(), 0)) if pool.get_limit() else free

    def float64_rate(self) -> float:
        """The card's peak, in operations a second, of which a multiply-add is two."""
        kilohertz, major, minor, slowdown = (
            self.xp.cuda.runtime.deviceGetAttribute(code, self.card.number)
            for code in (_KILOHERTZ, _MAJOR, _MINOR, _FLOAT32_OVER_FLOAT64)
        )
        lanes = (64 if (major, minor) in _HALF_WIDTH else 128) / slowdown
        return 2e3 * kilohertz * self.multiprocessors * lanes

    def working_bytes(self) -> int:
        return max(min(self.memory() // STREAMS_IN_MEMORY, WORKING_BYTES), 1)

    def open_libraries(self) -> None:
        """Make this thread's handles, which take memory from outside the pool, before the pool fills it."""
        if not self._has_libraries:
            self.xp.get_default_memory_pool().free_all_blocks()
            self.xp.cuda.device.get_cublas_handle()
            self.xp.cuda.device.get_cusolver_handle()
            self._has_libraries = True

    def release_spare_memory(self) -> None:
        """The pool keeps what a stream has freed for that stream alone, even the memory of a factor."""
        pool = self.xp.get_default_memory_pool()
        if pool.free_bytes() > STREAMS * WORKING_BYTES:
            pool.free_all_blocks()

    def send(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        """A copy for this stream alone, or None for None. `cupy.asarray` would keep as much pinned memory."""
        if array is None:
            return None
        array = np.asarray(array, dtype, order="C")
        copy = self.xp.empty(array.shape, array.dtype)
        if array.size:
            copy.set(array, stream=self.stream)
        return copy

    def put(self, array: Any, dtype: DTypeLike | None = None) -> Array:
        """A copy that any stream may read."""
        copy = self.send(array, dtype)
        self.stream.synchronize()
        return copy

    def clear(self, array: Array) -> Array:
        if array.size:
            array.data.memset_async(0, array.nbytes, self.stream)
        return array

    def fetch(self, buffer: Array) -> NDArray[np.uint8]:
        """Wait for some bytes. They are valid until this thread fetches again."""
        out = self._pinned[: buffer.size] if buffer.size <= PINNED_BYTES else None
        return buffer.get(stream=self.stream, out=out)

    @cached_property
    def _pinned(self) -> NDArray[np.uint8]:
        return np.frombuffer(allocate(PINNED_BYTES), np.uint8, PINNED_BYTES)


def on_a_worker() -> bool:
    return hasattr(_thread, "worker")


def worker() -> Worker:
    """The current thread, which must be a card's."""
    return _thread.worker
