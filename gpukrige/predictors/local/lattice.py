"""Fields that are smooth but for a cusp at each sample, on a fine grid, from few of its cells.

Every 16th cell is solved. Each finer level interpolates the one above through four nodes along each axis,
and solves only the nodes beside a sample or where the level above is rough. The levels are counted from the
origin of the coordinates, so no value depends on the chunk or the window.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Booleans, Floats, Integers
from gpukrige.space.frame import GridWindow

LEVELS = 4
ROUGH = 4.0  # A cusp's fourth difference is at least this many times the error that it causes.
_MARGIN = 4  # nodes of the level above, which the interpolation and the differences need
_ODD = 0.3183098862  # keeps rounding from deciding the number of a cell
_TURN = 360.0

FINE = 10  # cells from one sample to the next, at which a lattice begins to pay

Solve = Callable[[Floats], Floats]
"""From places (d, m) in the frame to the fields (k, m)."""


@dataclass(frozen=True, eq=False)
class Refinement:
    solve: Solve
    grid: GridWindow
    cusps: Floats
    """(n, 2) in the grid's own coordinates, as x and y."""
    tolerance: Callable[[Floats], Floats | float]
    """From the fields at some nodes, the errors that they may have."""

    @property
    def _first(self) -> Integers:
        """The number of the grid's first cell along each dimension."""
        pairs = zip(self.grid.centres, self.grid.steps, strict=True)
        return np.array([np.floor(centres[0] / step + _ODD) for centres, step in pairs], dtype=np.int64)

    def fields(self, active: Booleans | None = None) -> Floats:
        """(k, cells), of which only the active cells need be right."""
        cusps = np.zeros((len(self.cusps), 2))
        for dim, (centres, step) in enumerate(zip(self.grid.centres, self.grid.steps, strict=True)):
            offsets = self.cusps[:, self.grid.axes[dim]] - centres[len(centres) // 2]
            if self.grid.frame.spherical:
                offsets = (offsets + _TURN / 2) % _TURN - _TURN / 2
            cusps[:, dim] = self._first[dim] + len(centres) // 2 + offsets / step
        needed = np.broadcast_to(True, self.grid.shape) if active is None else active.reshape(self.grid.shape)
        values = self._level(0, self._first, needed, cusps)[0]
        return values.reshape(len(values), -1)

    def _level(self, level: int, start: Integers, needed: Booleans, cusps: Floats) -> tuple[Floats, Booleans]:
        """(k, rows, columns) at some nodes from `start` on, which are 2ˡᵉᵛᵉˡ cells apart, and which of
        them are solved."""
        stop = start + needed.shape
        if level == LEVELS:
            every = np.ones(stop - start, dtype=bool)
            return self._solved(level, start, every).reshape(-1, *every.shape), every
        low, high = start // 2 - _MARGIN, stop // 2 + _MARGIN + 1
        window = tuple(map(slice, start - 2 * low, stop - 2 * low))
        above, known_above = self._level(level + 1, low, _needed_above(needed, window, high - low), cusps)
        values = _doubled(_doubled(above, 2), 1)[:, *window]
        doubtful = self._rough(above)
        beside = np.floor(cusps / 2 ** (level + 1) + 1e-6).astype(np.int64) - low
        doubtful[*beside[((beside >= 0) & (beside < high - low)).all(axis=1)].T] = True
        wanted = doubtful.repeat(2, axis=0).repeat(2, axis=1)
        wanted[1:] |= wanted[:-1].copy()
        wanted[:, 1:] |= wanted[:, :-1].copy()
        known = np.zeros_like(wanted)
        known[::2, ::2] = known_above
        if (new := wanted[window] & needed & ~known[window]).any():
            values[:, new] = self._solved(level, start, new)
        return values, known[window] | new

    def _rough(self, values: Floats) -> Booleans:
        """For each square between four nodes, by its first."""
        rough = np.zeros(values.shape[1:], dtype=bool)
        limits = np.broadcast_to(ROUGH * self.tolerance(values), values.shape)
        rough[2:-2] |= (np.abs(np.diff(values, 4, axis=1)) > limits[:, 2:-2]).any(axis=0)
        rough[:, 2:-2] |= (np.abs(np.diff(values, 4, axis=2)) > limits[:, :, 2:-2]).any(axis=0)
        rough[:-1] |= rough[1:].copy()
        rough[:, :-1] |= rough[:, 1:].copy()
        return rough

    def _solved(self, level: int, start: Integers, wanted: Booleans) -> Floats:
        cells = (np.argwhere(wanted) + start) * 2**level - self._first
        grid = self.grid
        own = [grid.centres[dim][0] + grid.steps[dim] * cells[:, dim] for dim in np.argsort(grid.axes)]
        return self.solve(np.array(grid.frame.place_axes(own)))


def _needed_above(needed: Booleans, window: tuple[slice, ...], shape: Integers) -> Booleans:
    """The nodes of the level above that bear on some nodes, which lie in a window of its doubling."""
    if not any(needed.strides):  # All are needed.
        return np.broadcast_to(True, shape)
    doubled = np.zeros(2 * shape, dtype=bool)
    doubled[window] = needed
    above = doubled[::2] | doubled[1::2]
    above = above[:, ::2] | above[:, 1::2]
    for _ in range(_MARGIN):
        for along in (above, above.T):
            along[1:] |= along[:-1].copy()
            along[:-1] |= along[1:].copy()
    return above


def _doubled(values: Floats, axis: int) -> Floats:
    """With a node between each two along an axis. Those at the ends are left at zero."""
    shape = list(values.shape)
    shape[axis] *= 2
    doubled = np.zeros(shape)
    out, nodes = np.moveaxis(doubled, axis, 0), np.moveaxis(values, axis, 0)
    out[::2] = nodes
    inner = nodes[1:-2] + nodes[2:-1]
    inner *= 9
    inner -= nodes[:-3]
    inner -= nodes[3:]
    np.divide(inner, 16, out=out[3:-4:2])
    return doubled
