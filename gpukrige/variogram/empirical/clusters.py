"""Splitting points into small compact clusters."""

import math

import numpy as np

from gpukrige.checks import Floats, Integers


def clusters(points: Floats, size: int, most: int | None = None) -> list[Integers]:
    """The leaves of a k-d tree in order, each of `size` points but the last.

    With `most`, only that many leaves, spread evenly through the tree.
    """
    leaves = []
    axes = np.ascontiguousarray(points.T)
    total = math.ceil(len(points) / size)
    wanted = np.arange(total)
    if most is not None and most < total:
        wanted = (2 * np.arange(most) + 1) * total // (2 * most)
    pending = [(np.arange(len(points)), wanted)]
    while pending:
        rows, wanted = pending.pop()
        if not len(wanted):
            continue
        if len(rows) <= size:
            leaves.append(np.sort(rows))
            continue
        here = axes.take(rows, axis=1)
        widest = np.ptp(here, axis=1).argmax()
        half = math.ceil(len(rows) / size) // 2
        rows = rows[np.argpartition(here[widest], half * size)]
        pending.append((rows[half * size :], wanted[wanted >= half] - half))
        pending.append((rows[: half * size], wanted[wanted < half]))
    return leaves
