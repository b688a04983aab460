"""What a lattice of nodes adds to the variance of a mean.

Each node meets itself at a lag of zero, where the covariance has its peak. So the sum of C over a lattice
exceeds its integral. That excess comes from the shortest lags alone, and is found under a smooth window, as
the difference from a finer lattice, plus that lattice's own excess, and so on.
"""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.system import Regions

REFINEMENTS = 4
FINER = 3  # times, along each axis
REACH = 5  # cells, beyond which the window is under 1e-5


def _stencil() -> tuple[Floats, Floats]:
    """Lags (n, 2) in cells, and the weights that give the excess. Of opposite lags it keeps one."""
    steps = np.arange(-FINER * REACH - FINER // 2, FINER * REACH + FINER // 2 + 1)
    fine = np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)[: len(steps) ** 2 // 2]
    squared = ((fine / FINER) ** 2).sum(axis=1) / 2
    window = (1 + squared) * np.exp(-squared)  # flat at the top, and its lattice sum is its integral to 1e-6
    weights = 2 * window * ((fine % FINER == 0).all(axis=1) - 1 / FINER**2)
    shrinks = float(FINER) ** -np.arange(REFINEMENTS)
    return np.vstack([fine / FINER * each for each in shrinks]), np.outer(shrinks**2, weights).ravel()


_LAGS, _WEIGHTS = _stencil()


def lattice_excess(model: Covariance, regions: Regions) -> Floats:
    """(regions,) By how much the nodes overstate each one's variance."""
    if regions.sides is None:
        return np.zeros(len(regions.starts) - 1)
    of_a_node = -model.semivariance(_LAGS @ regions.sides) @ _WEIGHTS
    return of_a_node * np.add.reduceat(regions.weights**2, regions.starts[:-1])
