"""The terms of a polynomial trend, which fitting and kriging must agree on."""

from itertools import combinations_with_replacement

import numpy as np

from gpukrige.checks import Floats
from gpukrige.space.crs import EARTH_RADIUS

WIDEST_PLANE = 75  # degrees of arc from the centre of lon/lat samples

Monomials = list[tuple[int, int]]
"""Each term as two factors, where 0 is the number 1 and k is the k-th coordinate."""


def monomials(degree: int, axes: int) -> Monomials:
    """The terms up to degree 2.

    >>> monomials(2, 1)
    [(0, 0), (0, 1), (1, 1)]
    """
    pairs = combinations_with_replacement(range(axes + 1), 2)
    return [(a, b) for a, b in pairs if (a > 0) + (b > 0) <= degree]


def is_global(points: Floats, ndim: int) -> bool:
    """Whether points in a frame lie on the sphere, and reach too far round it to be seen from one side."""
    deepest = EARTH_RADIUS * (1 - np.cos(np.radians(WIDEST_PLANE)))
    return points.shape[1] > ndim and bool(np.ptp(points[:, -1]) > deepest)


def trend_monomials(degree: int, points: Floats, ndim: int) -> Monomials:
    """Lon/lat take their trend in the plane at their centre, and global samples in all three axes.

    The latter are the spherical harmonics. On a sphere, the square of the last axis follows from the others.
    """
    if not degree or not is_global(points, ndim):
        return monomials(degree, ndim)
    up = points.shape[1]
    return [term for term in monomials(degree, up) if term != (up, up)]
