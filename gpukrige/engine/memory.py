"""Where arrays lie. Code that takes its functions from a `Memory` runs on NumPy and on CuPy."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.special

Array = Any
"""An array in some `Memory`."""

Table = tuple[Any, Any]
T = TypeVar("T")


class Memory:
    """That of the host. A GPU has its own."""

    xp: Any = np
    special: Any = scipy.special

    def put(self, array: Any) -> Array:
        """A host array, in this memory."""
        return array

    def hold(self, array: Any) -> Array:
        """`put` for an array that never changes. It is copied once, and kept while the array lives."""
        return array

    def get(self, array: Array) -> Any:
        """An array of this memory, on the host."""
        return array

    def once(self, send: Callable[[Any], T], thing: Hashable) -> T:
        """`send(thing)`. The solves of one band share the outcome."""
        return send(thing)

    def interp(self, places: Array, knots: Any, values: Any) -> Array:
        """As `np.interp`, in a table on the host that never changes."""
        return np.interp(places, knots, values)

    def line_moments(
        self, mean: Array, variance: Array, line: Table, quadrature: Table
    ) -> tuple[Array, Array]:
        """As `cpu.broken_line.moments`, in a kernel of a GPU. The tables are on the host."""
        raise NotImplementedError

    def doubt(self, unsettled: Array) -> None:
        """Note which targets need another pass, where looking at them now would mean a download."""
        raise NotImplementedError


HOST = Memory()
