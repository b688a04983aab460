"""Where arrays lie. Code that takes its functions from a `Memory` runs on NumPy and on CuPy."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.special

Array = Any
"""An array in some `Memory`."""

Table = tuple[Any, Any]
T = TypeVar("T")

_PHASES_AT_ONCE = 2**16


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

    def wave_sums(self, places: Array, table: Any) -> Array:
        """(fields, m) Σ a·cos 2π(f·x + φ) at places (d, m), for rows (f, φ, a) of a table on the host.

        The table is (fields, waves, d + 2).
        """
        sums = np.empty((len(table), places.shape[1]))
        step = _PHASES_AT_ONCE // max(table.shape[1], 1) + 1
        for row, waves in zip(sums, table, strict=True):
            for start in range(0, len(row), step):
                turns = places[:, start : start + step].T @ waves[:, :-2].T + waves[:, -2]
                row[start : start + step] = np.cos(2 * np.pi * (turns - np.rint(turns))) @ waves[:, -1]
        return sums

    def doubt(self, unsettled: Array) -> None:
        """Note which targets need another pass, where looking at them now would mean a download."""
        raise NotImplementedError


HOST = Memory()
