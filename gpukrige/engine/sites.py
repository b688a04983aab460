"""Covariances and drift at sites, as array code for any device.

Samples, points, blocks and polygons are all sites. The value of a site with a support is the weighted mean
over its nodes, and so are its covariances and its drift. The nugget averages out over any support.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.memory import Array
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, System

_NUMBERS_IN_A_BATCH = 32  # the bytes of a batch for each number that is averaged at once


class Support(NamedTuple):
    offsets: Array
    """(b or 1, nodes, n or 1, d + q) From a site's features to those of its nodes."""
    weights: Array
    """(nodes,)"""


class Sites(NamedTuple):
    """b sets of n sites."""

    features: Array
    """(b, n, d + q) The coordinates, and then the covariates. A covariance may take both as its axes."""
    variable: Array
    """(b, n)"""
    support: Support | None = None

    @classmethod
    def of_targets(cls, solver: Solver, query: Query, sets: int) -> "Sites":
        """The targets, dealt in order to some sets."""
        columns = query.coords if query.external is None else np.vstack([query.coords, query.external])
        features = solver.put(columns.T).reshape(sets, -1, len(columns))
        variable = solver.xp.zeros(features.shape[:2], dtype=np.int64)
        if query.nodes is None:
            return cls(features, variable)
        count, size, ndim = query.nodes.shape
        offsets = np.pad(query.nodes, [(0, 0), (0, 0), (0, len(columns) - ndim)])
        offsets = offsets.reshape(min(sets, count), -1, size, len(columns)).swapaxes(1, 2)
        return cls(features, variable, Support(solver.put(offsets), solver.put(np.full(size, 1 / size))))

    @classmethod
    def of_region(cls, nodes: Floats, weights: Floats) -> "Sites":
        """One site on the host, from the features (nodes, d + q) of its nodes."""
        origin = np.zeros((1, 1, nodes.shape[1]))
        return cls(origin, np.zeros((1, 1), dtype=np.int64), Support(nodes[None, :, None], weights))

    @classmethod
    def of_nodes(cls, features: Floats) -> "Sites":
        """Places on the host that each stand for a tiny area, and so have no nugget."""
        itself = Support(np.zeros((1, 1, 1, features.shape[2])), np.ones(1))
        return cls(features, np.zeros(features.shape[:2], dtype=np.int64), itself)


def covariances_between(
    solver: Solver, model: Covariance, first: Sites, second: Sites, levels: Array
) -> Array:
    """(b, n, m), for levels (b, structures)."""
    nugget = first.support is None and second.support is None
    model = model if nugget else model.for_areas

    def between(rows: Sites, columns: Sites) -> Array:
        if columns.support is not None:
            height = rows.variable.shape[1] * (1 if rows.support is None else len(rows.support.weights))
            return _over_support(solver, columns, height, lambda nodes: between(rows, nodes))
        if rows.support is not None:
            return between(columns, rows).swapaxes(1, 2)
        points = [(each.features[:, :, : model.axes], each.variable) for each in (rows, columns)]
        return _raised(solver.covariances(model, points[0], points[1], levels, nugget), model.power)

    return between(first, second)


def drift_at(solver: Solver, system: System, sites: Sites, anchor: Array) -> Array:
    """(b, p, n) The rows of F as columns, about an anchor (b, 1, d + q)."""

    def at_points(points: Sites) -> Array:
        centred = points.features - anchor
        rows = solver.xp.zeros((len(centred), len(system.terms), centred.shape[1]))
        for term, (owner, *factors) in enumerate(system.terms.tolist()):
            rows[:, term] = points.variable == owner
            for factor in filter(None, factors):
                rows[:, term] *= centred[:, :, factor - 1]
        return rows

    return at_points(sites) if sites.support is None else _over_support(solver, sites, 1, at_points)


def _over_support(solver: Solver, sites: Sites, height: int, at_points: Callable[[Sites], Array]) -> Array:
    """The mean of a function that gives about so many rows for each point, over some nodes at a time."""
    assert sites.support is not None
    offsets, weights = sites.support
    sets, count, width = sites.features.shape
    step = max(solver.batch_bytes() // (_NUMBERS_IN_A_BATCH * sets * count * height), 1)
    total = 0.0
    for start in range(0, len(weights), step):
        shares = weights[start : start + step]
        nodes = sites.features[:, None] + offsets[:, start : start + step]
        variable = sites.variable[:, None].repeat(len(shares), 1)
        values = at_points(Sites(nodes.reshape(sets, -1, width), variable.reshape(sets, -1)))
        if len(shares) == 1:
            total += shares * values
        else:
            total += shares @ values.reshape(sets, values.shape[1], len(shares), count)
    return total


def _raised(base: Array, power: int) -> Array:
    """By squaring, which is many times faster than `**`."""
    raised = base
    for bit in f"{power:b}"[1:]:
        raised = raised * raised
        if bit == "1":
            raised *= base
    return raised
