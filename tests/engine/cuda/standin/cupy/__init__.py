"""A strict stand-in for the part of CuPy that gpukrige uses. Anything else is an AttributeError.

It refuses what CuPy refuses: host arrays as operands, implicit conversion, and arrays of another GPU.
It also refuses some things that CuPy allows, such as a host array as an index.
"""

import numpy as np

from cupy import cuda, linalg
from cupy._array import ndarray, on_device, wrapped
from cupy._host import RawModule
from cupy._state import current, machine

__all__ = ["RawModule", "cuda", "linalg", "ndarray"]
__version__ = "14+standin"

int64 = np.int64
sqrt, maximum, where = map(wrapped, (np.sqrt, np.maximum, np.where))


def _creator(function):
    return lambda *args, **keywords: ndarray(function(*args, **keywords))


zeros, ones, full, eye, arange = map(_creator, (np.zeros, np.ones, np.full, np.eye, np.arange))


def empty(shape, dtype=float):
    """Full of NaN or of large numbers, so that reading what was never written shows."""
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind == "f" else np.iinfo(dtype).max // 2, dtype))


def asarray(a, dtype=None, order=None, *, blocking=False):
    if isinstance(a, ndarray):
        raise TypeError("The array is on the device already.")
    array = ndarray(np.array(a, dtype=dtype, order=order))
    machine.on_copy("up", current().gpu, a)
    return array


def asnumpy(a):
    machine.on_copy("down", current().gpu, on_device(a))
    return np.array(on_device(a), order="C")


def ascontiguousarray(a):
    return a._derive(np.ascontiguousarray(on_device(a)))


def concatenate(tup, axis=0):
    return ndarray(np.concatenate([on_device(array) for array in tup], axis))


def stack(tup, axis=0):
    return ndarray(np.stack([on_device(array) for array in tup], axis))


def einsum(subscripts, *operands):
    return ndarray(np.einsum(subscripts, *map(on_device, operands)))


class MemoryPool:
    def free_bytes(self):
        return 0

    def used_bytes(self):
        return machine.used.get(current().gpu, 0)

    def get_limit(self):
        return machine.pool_limit


def get_default_memory_pool():
    return MemoryPool()
