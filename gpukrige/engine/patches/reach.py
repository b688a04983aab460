"""The targets that have enough samples within the radius."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Booleans
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.search.rules import Search
from gpukrige.engine.system import Query, System
from gpukrige.engine.z_order import z_order

RUN = 256  # neighbouring targets that are first judged together


def within_reach(system: System, query: Query) -> Booleans | None:
    """The active targets that need not be left blank; None if that is all targets."""
    assert system.patches is not None
    search = system.patches.reach
    if search is None:
        return query.active
    searched = system.derived.get("reach", lambda: system.variant(search=search, patches=None))
    order = z_order(query)[0]
    reached = np.zeros(len(query), dtype=bool)
    if query.folds is None and len(order):
        # No target is further than `spread` from the first of its run, so most runs are wholly in or out.
        run = np.arange(len(order)) // RUN
        places = search.place(query.coords[:, order])
        squared = ((places - places[:, run * RUN]) ** 2).sum(axis=0)
        spread = np.sqrt(np.maximum.reduceat(squared, run[::RUN] * RUN))
        needed = _radius_needed(searched, search, query.subset(order[::RUN]))
        reached[order] = (needed + spread < search.radius * (1 - 1e-9))[run]
        order = order[~reached[order] & (needed - spread <= search.radius * (1 + 1e-9))[run]]
    if len(order):
        neighbors = find_neighbors(searched, query.subset(order))
        variable = np.where(neighbors >= 0, system.variable[neighbors], -1)
        enough = [(variable == v).sum(axis=1) >= least for v, least in enumerate(search.least)]
        reached[order] = np.all(enough, axis=0)
    return reached


def _radius_needed(system: System, search: Search, query: Query) -> np.ndarray:
    """The least radius at which each target would have enough samples."""
    if (system.counts < search.least).any():
        return np.full(len(query), np.inf)
    unlimited = system.derived.get("unlimited", lambda: system.variant(search=replace(search, radius=np.inf)))
    neighbors = find_neighbors(unlimited, query)
    lags = search.place(system.coords[neighbors.ravel()].T).reshape(-1, *neighbors.shape)
    lags -= search.place(query.coords)[:, :, None]
    counted = (neighbors >= 0) & (search.least[system.variable[neighbors]] > 0)
    return np.sqrt(np.where(counted, (lags * lags).sum(axis=0), 0.0).max(axis=1))
