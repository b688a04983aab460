"""Computing a whole output without Dask's concatenation, which runs on one thread and doubles the memory.

When Dask is about to compute an output as it is, each task copies its chunk into the final array and hands on
a view. On a cluster, or for an array that was sliced or changed, chunks stay as they are and Dask joins them.
"""

import threading
import weakref
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import finalize
from dask.core import flatten
from numpy.typing import NDArray

from gpukrige.engine.solver import results_are_dropped
from gpukrige.resources import usable_memory

# The traceback of a computation that failed keeps it open, and later ones fill its array. So that is bounded.
MOST_OF_MEMORY = 1 / 4


class _Whole:
    """The result of one computation. It takes no memory until a chunk arrives."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.companion: object = None
        """Something that lives for as long as the computation."""
        self._shape = shape
        self._lock = threading.Lock()
        self._array: NDArray[Any] | None = None
        self._open = True

    def __reduce__(self) -> tuple[Any, ...]:
        return _Whole, (self._shape,)

    def place(self, chunk: NDArray[Any], window: tuple[slice, ...]) -> NDArray[Any]:
        with self._lock:
            if not self._open:
                return chunk
            if self._array is None:
                self._array = np.empty(self._shape, chunk.dtype)
            view = self._array[window]
        view[...] = chunk
        return view

    def close(self) -> NDArray[Any] | None:
        with self._lock:
            array, self._array, self._open = self._array, None, False
            self.companion = None
        return array


def _joined(chunks: list[Any], whole: _Whole) -> NDArray[Any]:
    array = whole.close()
    if array is not None and all(chunk.base is array for chunk in flatten(chunks)):
        return array
    return finalize(chunks)


class Gatherer:
    """Stands in the tasks of one output, and knows of any computation that wants all of it."""

    def __init__(self) -> None:
        self._whole: Callable[[], _Whole | None] = lambda: None

    def __reduce__(self) -> tuple[Any, ...]:
        return Gatherer, ()

    def watch(self, output: da.Array, begin: Callable[[], object]) -> da.Array:
        """`begin` is called before such a computation. Arrays made from the output do not inherit this."""
        shape, nbytes = output.shape, output.nbytes

        def how_to_finish() -> tuple[Callable[..., Any], tuple[Any, ...]]:
            whole = _Whole(shape)
            if nbytes <= MOST_OF_MEMORY * usable_memory():
                self._whole = weakref.ref(whole)
                whole.companion = begin()
            return _joined, (whole,)

        output.__dask_postcompute__ = how_to_finish  # type: ignore[method-assign]
        return output

    def place(self, chunk: NDArray[Any], window: tuple[slice, ...]) -> NDArray[Any]:
        whole = self._whole()
        return chunk if whole is None or results_are_dropped.get() else whole.place(chunk, window)
