"""An unconditional Gaussian field that is a function of place, so any window can be drawn alone.

Each structure is a sum of harmonics, a·cos(ω·x + φ), with frequencies from its spectrum and random
phases. On a grid the cosine separates by axis, and the sum becomes a matrix product. The nugget is
a hash of the place. The harmonics are summed on a solver's device, and the nugget on the host.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.solver import Solver
from gpukrige.predictors.simulation.harmonics import harmonics
from gpukrige.variogram.model.model import Variogram

_GRAIN = 1000  # coincidence tolerances: places that close share their nugget
_ARRAYS = 8  # that share the bytes of a batch, so that on the CPU they stay in the cache
_ROWS = 256  # of a grid at once


class RandomField:
    def __init__(
        self, model: Variogram, ndim: int, tolerance: float, seed: int, stream: tuple[int, ...]
    ) -> None:
        self.random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=stream))
        self.key = self.random.integers(2**63, dtype=np.uint64)
        self.grain, self.nugget = _GRAIN * tolerance, model.nugget
        waves, amplitudes = [np.zeros((0, ndim))], [np.zeros(0)]
        for structure in model.structures:
            if structure.continuous and structure.psill:
                own_waves, own_amplitudes = harmonics(structure, ndim, self.random)
                waves.append(own_waves)
                amplitudes.append(own_amplitudes)
        self.waves, self.amplitudes = np.concatenate(waves), np.concatenate(amplitudes)
        self.phases = self.random.uniform(0, 2 * np.pi, len(self.waves))

    def without_nugget(self) -> "RandomField":
        other = copy.copy(self)
        other.nugget = 0.0
        return other

    def at_points(self, solver: Solver, coords: Floats) -> Floats:
        """At frame coordinates (d, m)."""
        return solver.run(lambda: self._sum_at_points(solver, coords)) + self._noise(list(coords))

    def on_grid(self, solver: Solver, axes: Sequence[Floats]) -> Floats:
        """At frame coordinates that each vary along one dimension of a grid of two or more, in C order."""
        shape = np.broadcast_shapes(*(axis.shape for axis in axes))
        last = next((n for n, axis in enumerate(axes) if axis.shape[-1] > 1), None)
        if last is None:
            return self.at_points(solver, np.array([np.broadcast_to(axis, shape).ravel() for axis in axes]))
        starts = np.array([np.broadcast_to(axis[..., :1], (*shape[:-1], 1)).ravel() for axis in axes])
        starts[last] = 0.0
        sums = solver.run(lambda: self._sum_on_rows(solver, starts, last, axes[last].ravel()))
        return (sums.reshape(shape) + self._noise(axes)).ravel()

    def _sum_at_points(self, solver: Solver, coords: Floats) -> Floats:
        xp = solver.xp
        points, waves = solver.put(coords.T), solver.put(self.waves.T)
        phases, amplitudes = solver.put(self.phases), solver.put(self.amplitudes)
        step = max(solver.batch_bytes() // (_ARRAYS * 8 * max(len(self.waves), 1)), 1)
        sums = xp.empty(len(points))
        for start in range(0, len(points), step):
            sums[start : start + step] = xp.cos(points[start : start + step] @ waves + phases) @ amplitudes
        return solver.get(sums)

    def _sum_on_rows(self, solver: Solver, starts: Floats, axis: int, offsets: Floats) -> Floats:
        """(rows, offsets), for rows that run along an axis from `starts` (d, rows)."""
        xp = solver.xp
        points, waves, phases = map(solver.put, (starts.T, self.waves.T, self.phases))
        across = waves[axis][:, None] * solver.put(offsets)
        columns = xp.concatenate([xp.cos(across), -xp.sin(across)])
        columns *= solver.put(np.tile(self.amplitudes, 2))[:, None]
        sums = xp.empty((len(points), len(offsets)))
        for start in range(0, len(points), _ROWS):
            down = points[start : start + _ROWS] @ waves + phases
            sums[start : start + _ROWS] = xp.concatenate([xp.cos(down), xp.sin(down)], axis=1) @ columns
        return solver.get(sums)

    def _noise(self, axes: Sequence[Floats]) -> Floats | float:
        if not self.nugget:
            return 0.0
        state = np.full(1, self.key)
        for axis in axes:
            # The odd offset keeps round coordinates away from the steps of the floor.
            state = _scrambled(state ^ np.floor(axis / self.grain + 0.381966).view(np.uint64))
        return np.sqrt(self.nugget) * special.ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)


def _scrambled(state: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
