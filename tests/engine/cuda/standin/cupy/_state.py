"""The pretended machine, which tests may alter and observe, and each thread's GPU and stream."""

import os
import threading
import weakref


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class Machine:
    def __init__(self):
        self.gpus = int(os.environ.get("STANDIN_GPUS", 1))
        self.order = int(os.environ.get("STANDIN_ORDER", 0))  # of threads: see fibres.cpp
        self.driver = True
        self.capacity = 2**32  # bytes on each GPU
        self.largest_allocation = 2**32
        self.pool_limit = 0
        self.multiprocessors = 2
        self.kilohertz = 10**6
        self.shared_bytes = 163 * 1024  # that a block may ask for
        self.flags = ()  # for the compiler
        self.calls = 0  # that need a driver
        self.edit = lambda source: source
        self.on_launch = lambda kernel, gpu, stream, records: None
        self.on_copy = lambda direction, gpu, array: None
        self.addresses = weakref.WeakValueDictionary()
        self.used = {}
        self.lock = threading.RLock()


class Current(threading.local):
    gpu = 0
    stream = None
    entered = (None,)
    linalg = "ignore"


machine = Machine()
thread = Current()


def current():
    """The thread's state, for an operation that needs a GPU."""
    machine.calls += 1
    if not machine.driver:
        raise CUDARuntimeError("cudaErrorInsufficientDriver")
    return thread


class Allocation:
    """Memory on one GPU, counted while any array uses it."""

    size = 0

    def __init__(self, size):
        self.gpu, self._machine = current().gpu, machine
        with machine.lock:
            total = machine.used.get(self.gpu, 0) + size
            if size > machine.largest_allocation or total > (machine.pool_limit or machine.capacity):
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
            machine.used[self.gpu], self.size = total, size

    def __del__(self):
        if self.size:
            with self._machine.lock:
                self._machine.used[self.gpu] -= self.size
