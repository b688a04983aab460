"""Over a small tile, the covariance with a far sample is a polynomial of the target's place.

So the n covariances of a target are a few exact ones and some terms of a Chebyshev series, and all-sample
kriging can work with those instead. Each sample's own coefficients show whether the series is good enough
for it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from gpukrige.checks import Floats
from gpukrige.engine.memory import Array
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, System

NODES = 22  # along each axis
WIDEST = 12  # scales across a tile, so that no feature of a shape fits between the nodes
_POINTS = chebyshev.chebpts1(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))

# The terms in order of their total degree, and the lengths at which a series may end.
_DEGREES = np.indices((NODES, NODES)).reshape(2, -1)
_ORDER = np.argsort(_DEGREES.sum(axis=0), kind="stable")
_ENDS = np.searchsorted(_DEGREES.sum(axis=0)[_ORDER], np.arange(6, NODES + 3, 2))
_LENGTHS = _ENDS[:-1]
# Rounding gives every coefficient some size, so the error is judged by the first that are dropped.
_TERMS = np.arange(_ENDS[-1])[:, None]
_FIRST_DROPPED = ((_TERMS >= _LENGTHS) & (_ENDS[1:] > _TERMS)).astype(float)


@dataclass(frozen=True, eq=False)
class FarField:
    near: Array
    """The samples whose covariances are evaluated exactly."""
    series: Array
    """(n, terms), with zeros for the near samples."""
    degrees: Array
    """(2, terms)"""
    centre: Floats
    half: Floats

    def terms(self, solver: Solver, coords: Floats) -> Array:
        """(terms, m) at coordinates (2, m)."""
        twice = solver.put(2 * (coords - self.centre) / self.half)
        by_degree = solver.xp.ones((NODES, *twice.shape))
        by_degree[1] = twice / 2
        for degree in range(2, NODES):
            by_degree[degree] = twice * by_degree[degree - 1] - by_degree[degree - 2]
        return by_degree[:, 0][self.degrees[0]] * by_degree[:, 1][self.degrees[1]]


def is_smooth(system: System) -> bool:
    """Whether the samples are planar, and the covariance has no kink but at the origin."""
    model = system.covariance
    kinked = model.zonal or any(structure.compact for structure in model.structures)
    return system.coords.shape[1] == 2 and not kinked


def far_field(
    solver: Solver,
    system: System,
    tile: Query,
    covariances: Callable[[Query], Iterable[Array]],
    tolerance: float,
    longest: int,
) -> FarField | None:
    """The series that costs least and errs by at most `tolerance`; None if it would save too little.

    `covariances` gives those of all samples, in slabs. The near samples and the terms are at most `longest`.
    """
    if tile.nodes is not None and len(tile.nodes) > 1:  # Unlike blocks make no smooth function of the place.
        return None
    model, count = system.covariance, len(system.coords)
    low, high = tile.coords.min(axis=1, keepdims=True), tile.coords.max(axis=1, keepdims=True)
    centre, half = (low + high) / 2, np.maximum((high - low) / 2, 1e3 * model.tolerance)
    if len(tile) < 2 * NODES**2 or (2 * half.max() * model.stretches[model.headrooms == 0] > WIDEST).any():
        return None
    nodes = centre + half * np.array(np.meshgrid(_POINTS, _POINTS, indexing="ij")).reshape(2, -1)
    at_nodes = Query(nodes, np.zeros((system.external.shape[1], NODES**2)), tile.nodes)
    series, errors = _series(solver, covariances(at_nodes), count)

    margin = 1.1 * half + (0 if tile.nodes is None else np.abs(tile.nodes).max())
    within = (np.abs(system.coords.T - centre) <= margin).all(axis=0)
    near = (errors > tolerance) | within[:, None]
    sizes = (_LENGTHS + near.sum(axis=0)).astype(float)
    work = 2 * sizes**2 + count * (count * _LENGTHS + sizes**2) / len(tile)
    costs = np.where(sizes <= longest, work, np.inf)
    best = costs.argmin()
    if costs[best] > 0.7 * count**2:
        return None
    series = series[:, : _LENGTHS[best]] * solver.put(~near[:, best, None])
    degrees = _DEGREES[:, _ORDER[: _LENGTHS[best]]]
    return FarField(solver.put(np.flatnonzero(near[:, best])), series, solver.put(degrees), centre, half)


def _series(solver: Solver, slabs: Iterable[Array], count: int) -> tuple[Array, Floats]:
    """Each sample's coefficients, and the error of its series at each length."""
    xp = solver.xp
    to_series, order, dropped = map(solver.put, (_TO_SERIES, _ORDER[: _ENDS[-1]], _FIRST_DROPPED))
    series, errors = xp.empty((count, _LENGTHS[-1])), xp.empty((count, len(_LENGTHS)))
    start = 0
    for values in slabs:
        rows = slice(start, start + len(values))
        start = rows.stop
        squares = to_series @ values.reshape(-1, NODES, NODES) @ to_series.T
        terms = squares.reshape(len(values), -1)[:, order]
        series[rows] = terms[:, : _LENGTHS[-1]]
        errors[rows] = xp.abs(terms) @ dropped
    return series, solver.get(errors)
