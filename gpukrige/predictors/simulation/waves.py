"""Summing the waves of random fields on a device.

Over a window of a grid most waves turn only a few times. Those are summed at few Chebyshev nodes and
interpolated, which is right to about 1e-11, on a plane as on the sphere.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import job_cells
from gpukrige.engine.memory import HOST, Array, Memory
from gpukrige.space.crs import EARTH_RADIUS
from gpukrige.space.frame import GridWindow
from gpukrige.startup import numpy_suffices

_SECONDS = 2e-8  # that NumPy takes for one wave at one place
_LEVELS = (8.0, 24.0, 60.0, 130.0, 280.0, 600.0)  # radians through which waves turn across half a window
_WORTH = 0.6  # the most nodes for each cell


def at_places(places: Floats, table: Floats, device: Device, memory: Memory = HOST) -> Array:
    """As `Memory.wave_sums`, for places on the host."""
    if memory is not HOST:
        return memory.wave_sums(memory.put(places), table)
    seconds = (_SECONDS * table[..., 0].size * count for count in (places.shape[1], job_cells.get()))
    solver = device.solver(lambda: numpy_suffices("gpukrige.engine.cpu.waves", *seconds))
    return solver.run(lambda: solver.get(solver.wave_sums(solver.put(places), table)))


def on_grid(grid: GridWindow, table: Floats, device: Device) -> Floats:
    """(fields, cells) on the host."""
    turning = _turning(grid, table[..., :-2])
    table = np.take_along_axis(table, np.argsort(turning.max(axis=2))[..., None], axis=1)
    sweeps, done = np.sort(turning.max(axis=2)).max(axis=0), 0
    coarse = []
    for level in _LEVELS:
        counts = [min(_nodes_for(level), size) for size in grid.shape]
        if np.prod(counts) > _WORTH * np.prod(grid.shape):
            break
        stop = int(np.searchsorted(sweeps, level))
        nodes = [_nodes(centres, count) for centres, count in zip(grid.centres, counts, strict=True)]
        coarse.append((counts, at_places(grid.placed(nodes), table[:, done:stop], device)))
        done = stop
    sums = at_places(grid.coords, table[:, done:], device)
    if coarse:
        counts, total = coarse[0]
        for finer, more in coarse[1:]:
            counts, total = finer, more + _interpolated(total, counts, finer, grid.shape)
        sums += _interpolated(total, counts, list(grid.shape), grid.shape)
    return sums


def _turning(grid: GridWindow, frequencies: Floats) -> Floats:
    """(fields, waves, dimensions) The most radians through which each turns across half of the window."""
    halves = np.abs(grid.steps) * (np.array(grid.shape) - 1) / 2
    if not grid.frame.spherical:
        return 2 * np.pi * np.abs(frequencies[..., list(grid.axes)]) * halves
    # Round the Earth, a wave has hardly any harmonics above its own number of radians to a radius.
    own = 2 * np.pi * EARTH_RADIUS * np.linalg.norm(frequencies, axis=2, keepdims=True)
    return (own + 6 * np.cbrt(own) + 8) * np.radians(halves)


def _nodes_for(radians: float) -> int:
    """The Chebyshev coefficients of a wave are Bessel functions, which beyond this are under 1e-12."""
    return int(radians + 9 * radians ** (1 / 3) + 4)


def _unit_nodes(count: int, size: int) -> Floats:
    return np.linspace(-1, 1, size) if count == size else chebpts1(count)


def _nodes(centres: Floats, count: int) -> Floats:
    if count == len(centres):
        return centres
    return (centres[0] + centres[-1]) / 2 + (centres[-1] - centres[0]) / 2 * chebpts1(count)


@lru_cache(maxsize=64)
def _interpolation(count: int, finer: int, size: int) -> Floats:
    """(finer, count) along a dimension of this size."""
    weights = np.r_[1.0, np.full(count - 1, 2.0)] / count
    return (chebvander(_unit_nodes(finer, size), count - 1) * weights) @ chebvander(
        chebpts1(count), count - 1
    ).T


def _interpolated(sums: Floats, counts: list[int], finer: list[int], shape: tuple[int, ...]) -> Floats:
    sums = sums.reshape(-1, *counts)
    for dim, sizes in enumerate(zip(counts, finer, shape, strict=True), 1):
        if sizes[0] < sizes[1]:
            matrix = _interpolation(*sizes)
            is_last = dim == len(shape)
            sums = sums @ matrix.T if is_last else (matrix @ sums.swapaxes(dim, -2)).swapaxes(dim, -2)
    return sums.reshape(len(sums), -1)
