"""An array that holds a NumPy array and keeps it apart from the host, as CuPy's does."""

import operator
from functools import partial
from types import SimpleNamespace

import numpy as np

from cupy._state import Allocation, current, machine

SCALARS = (bool, int, float, np.generic)


class ndarray:
    __array_priority__ = 100

    def __init__(self, host, allocation=None):
        self._host = np.asarray(host)
        if self._host.dtype.kind not in "biuf":
            raise ValueError(f"Unsupported dtype {self._host.dtype}")
        self._allocation = allocation or Allocation(self._host.nbytes)

    shape = property(lambda self: self._host.shape)
    ndim = property(lambda self: self._host.ndim)
    size = property(lambda self: self._host.size)
    nbytes = property(lambda self: self._host.nbytes)
    itemsize = property(lambda self: self._host.itemsize)
    dtype = property(lambda self: self._host.dtype)
    flags = property(lambda self: SimpleNamespace(c_contiguous=self._host.flags.c_contiguous))
    T = property(lambda self: self._derive(self._host.T))

    @property
    def data(self):
        address = self._host.ctypes.data if self.size else 0
        machine.addresses[address] = self._allocation

        def memset_async(value, size, stream):
            assert stream is current().stream
            assert size == self.nbytes
            on_device(self).reshape(-1).view(np.uint8)[:] = value

        return SimpleNamespace(ptr=address, memset_async=memset_async)

    def set(self, arr, stream=None):
        if arr.dtype != self.dtype or arr.shape != self.shape or stream is not current().stream:
            raise ValueError("The array has another type or shape, or the stream is not the current one.")
        on_device(self)[...] = arr
        machine.on_copy("up", current().gpu, arr)

    def get(self, stream=None, out=None, blocking=True):
        assert stream in (None, current().stream)
        if not self.flags.c_contiguous:
            with current().stream:
                self = ndarray(on_device(self).copy())
        out = np.empty(self.shape, self.dtype) if out is None else out
        copy = partial(np.copyto, out, on_device(self).copy(), casting="no")
        copy() if blocking else stream.pending.append(copy)
        machine.on_copy("down", current().gpu, out)
        return out

    def _derive(self, host):
        view = isinstance(host, np.ndarray) and np.may_share_memory(host, self._host)
        return ndarray(host, self._allocation if view else None)

    def __array__(self, *args, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_function__(self, function, types, args, keywords):
        raise TypeError(f"numpy.{function.__name__} was given a device array.")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        return wrapped(getattr(ufunc, method))(*inputs, **keywords)

    def __len__(self):
        return len(self._host)

    def __getitem__(self, index):
        return self._derive(on_device(self)[_index(index)])

    def __setitem__(self, index, value):
        on_device(self)[_index(index)] = operand(value)

    def __reduce__(self):
        raise TypeError("A device array must not travel between workers.")


def on_device(array):
    if not isinstance(array, ndarray):
        raise TypeError(f"Unsupported type {type(array)}")
    if array._allocation.gpu != current().gpu:
        raise ValueError(
            f"The array is on GPU {array._allocation.gpu}, and the current one is {current().gpu}."
        )
    return array._host


def operand(value):
    return value if isinstance(value, SCALARS) else on_device(value)


def _index(index):
    parts = index if isinstance(index, tuple) else (index,)
    plain = (slice, type(None), type(...))
    return tuple(part if isinstance(part, plain) else operand(part) for part in parts)


def wrapped(function):
    """`function` for device arrays and scalars. Like a GPU, it gives no floating-point warnings."""

    def call(*operands, **keywords):
        with np.errstate(all="ignore"):
            return ndarray(function(*map(operand, operands), **keywords))

    return call


def _in_place(function):
    def call(self, other):
        with np.errstate(all="ignore"):
            function(on_device(self), operand(other))
        return self

    return call


def _method(name):
    def call(self, *args, **keywords):
        return self._derive(getattr(on_device(self), name)(*args, **keywords))

    return call


def _scalar(kind):
    return lambda self: kind(on_device(self).item())


for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"):
    _forward = wrapped(getattr(operator, f"__{_name}__"))
    setattr(ndarray, f"__{_name}__", _forward)
    setattr(ndarray, f"__r{_name}__", lambda self, other, forward=_forward: forward(other, self))
    setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"__i{_name}__")))
for _name in ("neg", "invert", "lt", "le", "eq", "ne", "ge", "gt"):
    setattr(ndarray, f"__{_name}__", wrapped(getattr(operator, _name)))
for _name in (
    "all",
    "any",
    "max",
    "min",
    "sum",
    "reshape",
    "swapaxes",
    "astype",
    "transpose",
    "view",
    "repeat",
):
    setattr(ndarray, _name, _method(_name))
for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
