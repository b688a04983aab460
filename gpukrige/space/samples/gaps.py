"""The layers of a stack that have values at the same stations, and so can share their work."""

import numpy as np

from gpukrige.checks import Booleans, Integers


def gap_patterns(known: Booleans) -> list[tuple[Integers, Integers]]:
    """For (stations, layers) flags: the stations and the layers of each pattern, except the empty one."""
    layers: dict[bytes, list[int]] = {}
    for layer in np.flatnonzero(known.any(axis=0)):
        layers.setdefault(np.packbits(known[:, layer]).tobytes(), []).append(int(layer))
    return [(np.flatnonzero(known[:, alike[0]]), np.array(alike)) for alike in layers.values()]
