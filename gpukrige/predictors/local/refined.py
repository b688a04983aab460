"""A fine grid among barriers, from few of its cells. The kernels cannot expand a patch over a relief."""

from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.memory import HOST
from gpukrige.engine.patches.fine_grid import cells_between
from gpukrige.engine.system import Query, Solution, Status
from gpukrige.predictors.local.lattice import FINE, Refinement
from gpukrige.predictors.predictor import Wrapper
from gpukrige.predictors.strata import kriged_in
from gpukrige.space.frame import GridWindow, bounding_box

_SHARE_OF_SLACK = 0.5  # The errors of the levels add up.
_REACH = 160  # cells beyond a window, within which a cusp bears on its lattice


class _UnsolvedError(Exception):
    """A node has no plain solution, so nothing may be interpolated through it."""


@dataclass(frozen=True, eq=False)
class Refined(Wrapper):
    """Where a query has slack, the prediction and the standard error come from a lattice."""

    cusps: Floats
    """The coordinates of the samples."""

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        if not self._suits_a_lattice(query):
            return self.inner.solve(query, layers)
        assert query.grid is not None

        def at_places(places: Floats) -> Floats:
            found = self.inner.solve(Query(places), layers)
            if (found.status != Status.SOLVED).any():
                raise _UnsolvedError
            errors = np.sqrt(np.asarray(found.variance))
            return np.vstack(np.broadcast_arrays(found.prediction, errors))

        def tolerance(fields: Floats) -> Floats:
            return np.tile(_SHARE_OF_SLACK * query.slack * fields[len(fields) // 2 :], (2, 1, 1))

        refinement = Refinement(at_places, query.grid, self._cusps_about(query.grid), tolerance)
        try:
            fields = refinement.fields(query.active)
        except _UnsolvedError:
            return self.inner.solve(query, layers)
        status = np.full(len(query), Status.SOLVED, dtype=np.uint8)
        if query.active is not None:
            fields[:, ~query.active], status[~query.active] = np.nan, Status.MASKED
        prediction, errors = np.split(fields, 2)
        return Solution(prediction, errors**2 if query.variance else None, None, status)

    def _suits_a_lattice(self, query: Query) -> bool:
        grid = query.grid
        if not query.slack or query.memory is not HOST or grid is None or len(grid.axes) != 2:
            return False
        if query.lagrange or query.external is not None or query.strata is not None:
            return False
        is_fine = cells_between(kriged_in(self).only.system, grid) >= FINE
        return is_fine and (query.active is None or bool(query.active.any()))

    def _cusps_about(self, grid: GridWindow) -> Floats:
        """The samples and the shores, since an island or a channel may lie between the nodes."""
        assert grid.frame.relief is not None
        order = np.argsort(grid.axes)
        low, high = bounding_box(np.column_stack([grid.centres[dim][[0, -1]] for dim in order]))
        steps = np.abs(grid.steps)[order]
        shore = grid.frame.relief.shore_within(low - _REACH * steps, high + _REACH * steps, steps.min())
        return np.vstack([self.cusps, shore])
