"""Over a small tile, the covariance with a far sample is a polynomial of the target's place.

So the n covariances of a target are a few exact ones and some terms of a Chebyshev series, and all-sample
kriging can work with those instead. Each sample's own coefficients show whether the series is good enough
for it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, System

NODES = 22  # along each axis
WIDEST = 12  # scales across a tile, so that no feature of a shape fits between the nodes
_POINTS = chebyshev.chebpts1(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))


@dataclass(frozen=True, eq=False)
class FarField:
    near: Integers
    """The samples whose covariances are evaluated exactly."""
    series: Floats
    """(n, terms), with zeros for the near samples."""
    degrees: Integers
    """(2, terms)"""
    centre: Floats
    half: Floats

    def terms(self, coords: Floats) -> Floats:
        """(terms, m) at coordinates (2, m)."""
        x, y = chebyshev.chebvander((coords - self.centre) / self.half, NODES - 1).swapaxes(1, 2)
        return x[self.degrees[0]] * y[self.degrees[1]]


def is_smooth(system: System) -> bool:
    """Whether the samples are planar, and the covariance has no kink but at the origin."""
    structures = system.covariance.structures
    return system.coords.shape[1] == 2 and not any(
        structure.compact or structure.zonal for structure in structures
    )


def far_field(
    system: System, tile: Query, covariances: Callable[[Query], Floats], tolerance: float
) -> FarField | None:
    """The series that costs least and errs by at most `tolerance`; None if it would save too little."""
    model, count = system.covariance, len(system.coords)
    low, high = tile.coords.min(axis=1, keepdims=True), tile.coords.max(axis=1, keepdims=True)
    centre, half = (low + high) / 2, np.maximum((high - low) / 2, 1e3 * model.tolerance)
    if len(tile) < 2 * NODES**2 or (2 * half.max() * model.stretches[model.headrooms == 0] > WIDEST).any():
        return None
    nodes = centre + half * np.array(np.meshgrid(_POINTS, _POINTS, indexing="ij")).reshape(2, -1)
    values = covariances(Query(nodes, np.zeros((system.external.shape[1], NODES**2)), tile.nodes))
    series = (_TO_SERIES @ values.reshape(count, NODES, NODES) @ _TO_SERIES.T).reshape(count, -1)

    degrees = np.indices((NODES, NODES)).reshape(2, -1)
    kept = degrees.sum(axis=0)[:, None] < np.arange(6, NODES + 1, 2)
    # Rounding gives every coefficient some size, so the error is judged by the first that are dropped.
    following = ~kept & (degrees.sum(axis=0)[:, None] < np.arange(8, NODES + 3, 2))
    margin = 1.1 * half + (0 if tile.nodes is None else np.abs(tile.nodes).max())
    near = (np.abs(series) @ following > tolerance) | (np.abs(system.coords.T - centre) <= margin).all(
        axis=0
    )[:, None]
    terms, size = kept.sum(axis=0), (kept.sum(axis=0) + near.sum(axis=0)).astype(float)
    costs = 2 * size**2 + count * (count * terms + size**2) / len(tile)
    best = costs.argmin()
    if costs[best] > 0.7 * count**2:
        return None
    series = series[:, kept[:, best]] * ~near[:, best, None]
    return FarField(np.flatnonzero(near[:, best]), series, degrees[:, kept[:, best]], centre, half)
