"""The size of the cells of a grid for which the user names none."""

import math

import numpy as np

from gpukrige.checks import Floats

MOST_CELLS = {1: 1000, 2: 500, 3: 100}  # along an axis, by dimension
_FEW_CELLS = {1: 0, 2: 25, 3: 50}  # An axis with more keeps square cells.
_CELLS_TO_A_GAP = {2: 4, 3: 1}  # between neighbouring samples
_LEVELS = 50
_PROBES = 2000


def square_step(extents: Floats) -> float:
    """One size for all axes, from the longest."""
    return _round_step(float(extents.max()) / MOST_CELLS[len(extents)])


def default_steps(coords: Floats, extents: Floats, *, geographic: bool = False) -> list[float]:
    """Square cells, except along an axis where those would be few and coarser than the samples."""
    if geographic and len(extents) == 3:  # degrees and a height do not compare
        across = square_step(extents[:2] * MOST_CELLS[2] / MOST_CELLS[3])
        return [across, across, _round_step(extents[2] / _LEVELS)]
    ndim, square = len(extents), square_step(extents)
    spans = np.array([np.ptp(axis) for axis in coords.T])
    steps = []
    for axis, extent in enumerate(extents.tolist()):
        step = square
        if spans[axis] > 1e-9 * spans.max() and extent / square < _FEW_CELLS[ndim]:
            gap = _spacing(coords, axis) / _CELLS_TO_A_GAP[ndim]
            step = min(square, _round_step(max(gap, extent / MOST_CELLS[ndim])))
        steps.append(step)
    return steps


def _spacing(coords: Floats, axis: int) -> float:
    """That of an even spread, or of close samples that follow each other along the axis, as in a hole."""
    from scipy.spatial import KDTree

    even = np.ptp(coords[:, axis]) / len(coords) ** (1 / coords.shape[1])
    probes = coords[:: len(coords) // _PROBES + 1]
    nearest = KDTree(coords, balanced_tree=False).query(probes, [2])[1][:, 0]
    lags = np.abs(coords[nearest] - probes)
    along = lags[(lags.argmax(axis=1) == axis) & lags.any(axis=1), axis]
    return float(min(even, np.median(along)) if 4 * len(along) > len(probes) else even)


def _round_step(step: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    if step == 0:
        return 1.0
    choices = [float(f"{digit}e{math.floor(math.log10(step))}") for digit in (1, 2, 5, 10)]
    return min(choices, key=lambda choice: abs(math.log(choice / step)))
