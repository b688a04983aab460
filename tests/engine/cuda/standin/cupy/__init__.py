"""A strict stand-in for the part of CuPy that gpukrige uses. Anything else is an AttributeError.

It refuses what CuPy refuses: host arrays as operands, implicit conversion, and arrays of another GPU.
It also refuses some things that CuPy allows, such as a host array as an index.
"""

import numpy as np

from cupy import cuda, linalg
from cupy._array import ndarray, on_device, operand, wrapped
from cupy._host import RawModule

__all__ = ["RawModule", "cuda", "linalg", "ndarray"]
__version__ = "14+standin"

int64 = np.int64
abs, sqrt, cos, sin, exp, expm1 = map(wrapped, (np.abs, np.sqrt, np.cos, np.sin, np.exp, np.expm1))
maximum, minimum, clip, where = map(wrapped, (np.maximum, np.minimum, np.clip, np.where))
arctan2, mod = map(wrapped, (np.arctan2, np.mod))
isnan, isinf, isfinite, rint, ldexp = map(wrapped, (np.isnan, np.isinf, np.isfinite, np.rint, np.ldexp))


def _creator(function):
    return lambda *args, **keywords: ndarray(function(*args, **keywords))


zeros, ones, full, eye, arange = map(_creator, (np.zeros, np.ones, np.full, np.eye, np.arange))


def empty(shape, dtype=float):
    """Full of NaN or of large numbers, so that reading what was never written shows."""
    kind = np.dtype(dtype).kind
    return ndarray(np.full(shape, np.iinfo(dtype).max // 2 if kind in "iu" else np.nan, dtype))


def _into(function):
    def call(first, second, out, **keywords):
        with np.errstate(all="ignore"):
            result = function(operand(first), operand(second), out=on_device(out), **keywords)
        if result.dtype.kind == "f":  # A card has its own NaN.
            result[np.isnan(result)] = np.nan
        return out

    return call


add, divide = map(_into, (np.add, np.divide))


def copyto(dst, src, where=None):
    np.copyto(on_device(dst), operand(src), where=True if where is None else on_device(where))


def frexp(x):
    return tuple(map(ndarray, np.frexp(on_device(x))))


def broadcast_to(array, shape):
    return array._derive(np.broadcast_to(on_device(array), shape))


def asarray(a):
    return a._derive(on_device(a))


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
