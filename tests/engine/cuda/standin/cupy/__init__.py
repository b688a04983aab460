"""A strict stand-in for the part of CuPy that gpukrige uses. Anything else is an AttributeError.

It refuses what CuPy refuses: host arrays as operands, implicit conversion, and arrays of another GPU.
It also refuses some things that CuPy allows, such as a host array as an index.
"""

import numpy as np

from cupy import cuda, linalg
from cupy._array import ndarray, on_device, wrapped
from cupy._host import RawModule

__all__ = ["RawModule", "cuda", "linalg", "ndarray"]
__version__ = "14+standin"

int64 = np.int64
abs, sqrt, cos, sin, exp, expm1 = map(wrapped, (np.abs, np.sqrt, np.cos, np.sin, np.exp, np.expm1))
maximum, minimum, clip, where = map(wrapped, (np.maximum, np.minimum, np.clip, np.where))
isnan, isinf = map(wrapped, (np.isnan, np.isinf))


def _creator(function):
    return lambda *args, **keywords: ndarray(function(*args, **keywords))


zeros, ones, full, eye, arange = map(_creator, (np.zeros, np.ones, np.full, np.eye, np.arange))


def empty(shape, dtype=float):
    """Full of NaN or of large numbers, so that reading what was never written shows."""
    kind = np.dtype(dtype).kind
    return ndarray(np.full(shape, np.iinfo(dtype).max // 2 if kind in "iu" else np.nan, dtype))


def asnumpy(a):
    return a.get()


def ascontiguousarray(a):
    return a._derive(np.ascontiguousarray(on_device(a)))


def concatenate(tup, axis=0):
    return ndarray(np.concatenate([on_device(array) for array in tup], axis))


def stack(tup, axis=0):
    return ndarray(np.stack([on_device(array) for array in tup], axis))


def interp(x, xp, fp):
    if not x.flags.c_contiguous:
        raise NotImplementedError("Non-C-contiguous x is currently not supported")
    return ndarray(np.interp(*map(on_device, (x, xp, fp))))


def einsum(subscripts, *operands):
    return ndarray(np.einsum(subscripts, *map(on_device, operands)))


def get_default_memory_pool():
    return cuda.pool
