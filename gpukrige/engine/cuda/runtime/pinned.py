"""Pinned host memory, into which a card copies by itself. It cannot be paged out, so it is rationed."""

import math
import threading
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

MOST_BYTES = 9 * 2**27
"""Of the arrays that are lent, with the spare ones. It holds a chunk of the automatic map in float64 for each
of 16 threads that solve and 16 that write. Only what is used at once is allocated."""

GRAIN = 2**18
_FOR_ALL_GPUS = 1  # cudaHostAllocPortable

OnACard = Callable[[Callable[[], Any]], Any]
"""Calls a function on a card's thread. Any other thread's CUDA call would open GPU 0."""


def allocate(size: int) -> Any:
    """Outside CuPy's pool, which never gives pinned memory back. It must be called on a card's thread."""
    import cupy

    return cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(size, _FOR_ALL_GPUS), 0)


class Lender:
    """Lends arrays for results that are soon dropped, so that they come down with no copy on the host."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._lent: dict[int, int] = {}  # the size at each address
        self._spare: list[tuple[int, Any]] = []
        self._promised = 0  # bytes that are being allocated

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike, on_a_card: OnACard) -> NDArray[Any]:
        """In ordinary memory, if the ration is used up."""
        nbytes = math.prod(shape) * np.dtype(dtype).itemsize
        size = max(-(-nbytes // GRAIN), 1) * GRAIN
        if (block := self._take(size, on_a_card)) is None:
            return np.empty(shape, dtype)
        whole = np.frombuffer(block, np.uint8, size)
        with self._lock:
            self._lent[whole.ctypes.data] = size
            self._promised -= size
        weakref.finalize(whole, self._take_back, whole.ctypes.data, block).atexit = False
        return whole[:nbytes].view(dtype).reshape(shape)

    def _take(self, size: int, on_a_card: OnACard) -> Any:
        """A card's threads borrow too, so no thread waits for one while it holds the lock."""
        with self._lock:
            if sum(self._lent.copy().values()) + self._promised + size > MOST_BYTES:
                return None
            self._promised += size
            for number, (spare_size, _) in enumerate(self._spare):
                if spare_size == size:
                    return self._spare.pop(number)[1]

        def renew() -> Any:
            with self._lock:
                while self._spare and self._bytes() > MOST_BYTES:
                    del self._spare[0]
            return allocate(size)

        try:
            return on_a_card(renew)
        except BaseException:
            with self._lock:
                self._promised -= size
            raise

    def _bytes(self) -> int:
        return sum(self._lent.copy().values()) + self._promised + sum(size for size, _ in self._spare)

    def _take_back(self, address: int, block: Any) -> None:
        """The garbage collector may call this on any thread at any time, so it takes no lock."""
        self._spare.append((self._lent.pop(address), block))

    def has_lent(self, array: NDArray[Any]) -> bool:
        return any(0 <= array.ctypes.data - address < size for address, size in self._lent.copy().items())


lender = Lender()
