"""Devices, streams, memory and the runtime's queries."""

from types import SimpleNamespace

from cupy._state import CUDARuntimeError, OutOfMemoryError, current, machine


class Device:
    def __init__(self, device):
        self._gpu = device

    def use(self):
        if not 0 <= self._gpu < machine.gpus:
            raise CUDARuntimeError("cudaErrorInvalidDevice")
        current().gpu = self._gpu


class Stream:
    def __init__(self, non_blocking=False):
        self._gpu = current().gpu
        self.pending = []  # copies that do not block, which end as late as they may

    def use(self):
        if self._gpu != current().gpu:
            raise RuntimeError("This stream was not created on the current device.")
        current().stream = self

    def __enter__(self):
        self.use()
        current().entered += (self,)

    def __exit__(self, *error):
        """As in CuPy before 14.3, this forgets a stream that was only put to use."""
        current().entered = current().entered[:-1]
        current().stream = current().entered[-1]

    def synchronize(self):
        while self.pending:
            self.pending.pop(0)()


class MemoryPool:
    def malloc(self, size):
        raise NotImplementedError

    def free_all_blocks(self):
        current()

    def free_bytes(self):
        return 0

    def used_bytes(self):
        return machine.used.get(current().gpu, 0)

    def get_limit(self):
        return machine.pool_limit


pool = MemoryPool()


def PinnedMemory(size, flags):
    current()
    return bytearray(b"\xff") * size


def PinnedMemoryPointer(memory, offset):
    return memoryview(memory)[offset:]


def get_current_stream():
    return current().stream


def get_allocator():
    return pool.malloc


def _device_count():
    current()
    if not machine.gpus:
        raise CUDARuntimeError("cudaErrorNoDevice")
    return machine.gpus


device = SimpleNamespace(get_cublas_handle=current, get_cusolver_handle=current)
memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
runtime = SimpleNamespace(
    deviceGetAttribute=lambda code, gpu: {
        13: machine.kilohertz,
        16: machine.multiprocessors,
        75: 9,
        76: 0,
        87: 2,
        97: machine.shared_bytes,
    }[code],
    getDeviceCount=_device_count,
    getDeviceProperties=lambda gpu: {
        "name": b"Host",
        "totalGlobalMem": machine.capacity,
        "major": 0,
        "minor": 0,
    },
    memGetInfo=lambda: (machine.capacity - machine.used.get(current().gpu, 0), machine.capacity),
)
