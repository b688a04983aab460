"""Devices, streams and the runtime's queries."""

from types import SimpleNamespace

from cupy._state import CUDARuntimeError, OutOfMemoryError, current, machine


class Device:
    def __init__(self, device):
        self._gpu = device

    def __enter__(self):
        if not 0 <= self._gpu < machine.gpus:
            raise CUDARuntimeError("cudaErrorInvalidDevice")
        self._before, current().gpu = current().gpu, self._gpu

    def __exit__(self, *error):
        current().gpu = self._before


class Stream:
    def __init__(self, non_blocking=False):
        self._gpu, self._before = current().gpu, []

    def __enter__(self):
        if self._gpu != current().gpu:
            raise RuntimeError("This stream was not created on the current device.")
        self._before.append(current().stream)
        current().stream = self

    def __exit__(self, *error):
        current().stream = self._before.pop()


def _device_count():
    current()
    if not machine.gpus:
        raise CUDARuntimeError("cudaErrorNoDevice")
    return machine.gpus


memory = SimpleNamespace(OutOfMemoryError=OutOfMemoryError)
runtime = SimpleNamespace(
    getDeviceCount=_device_count,
    getDeviceProperties=lambda gpu: {
        "name": b"Host",
        "totalGlobalMem": machine.capacity,
        "major": 0,
        "minor": 0,
    },
    memGetInfo=lambda: (machine.capacity - machine.used.get(current().gpu, 0), machine.capacity),
)
