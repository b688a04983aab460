"""How a change of CRS scales and turns the samples, so that chosen models can go along without a new fit."""

import cmath
import math

import numpy as np

from gpukrige.space.samples.samples import Samples

_MISFIT = 0.05  # of the samples' spread; a larger distortion needs a fit of its own
_SAME_SCALE = 0.01


def similarity(before: Samples, after: Samples) -> tuple[float, float] | None:
    """The factor on distances and the degrees added to azimuths, or None if those do not describe it."""
    step = len(before) // 2000 + 1
    old, new = (each.frame.level.place(each.coords[::step]) for each in (before, after))
    if before.ndim == 1 or len(old) < 2:
        return None
    old, new = (points - points.mean(axis=0) for points in (old, new))
    start, end = (points[:, 0] + 1j * points[:, 1] for points in (old, new))
    if not start.any():
        return None
    factor = np.vdot(start, end) / np.vdot(start, start)
    curved = any(
        each.frame.spherical and np.linalg.norm(points[:, -1]) > 4 * _MISFIT * np.linalg.norm(points)
        for each, points in ((before, old), (after, new))
    )
    heights_differ = before.ndim == 3 and abs(abs(factor) - 1) > _SAME_SCALE
    if curved or heights_differ or np.linalg.norm(end - factor * start) > _MISFIT * np.linalg.norm(end):
        return None
    return float(abs(factor)), -math.degrees(cmath.phase(factor))
