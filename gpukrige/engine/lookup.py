"""Tables for shapes that need Bessel functions, accurate to about 1e-15.

γ is a polynomial on each of 32 segments to an octave of h². The segment's number is the leading bits of
the float64 h², and the remaining bits of its mantissa, as a fraction less one half, are the polynomial's
argument. So segments shrink toward the origin, where these shapes are not smooth, and no root is taken:

    bits    = the int64 with the bits of min(max(h², LOWEST), HIGHEST)
    segment = (bits >> SHIFT) − FIRST
    t       = (bits & (2**SHIFT − 1)) / 2**SHIFT − 0.5
    γ       = 0 if h² == 0 else Σ_j table[segment, j]·t**j
"""

from functools import lru_cache

import numpy as np

from gpukrige.checks import Floats
from gpukrige.variogram.model.model import Structure

TERMS = 6
SHIFT = 52 - 5
LOWEST, HIGHEST = 2.0**-100, 2.0**15
FIRST, LAST = (int(np.float64(end).view(np.int64)) >> SHIFT for end in (LOWEST, HIGHEST))


@lru_cache(maxsize=64)
def lookup_table(shape: type[Structure], parameter: float) -> Floats:
    """(segments, TERMS) coefficients, from interpolation at Chebyshev nodes."""
    edges = (np.arange(FIRST, LAST + 2) << SHIFT).view(np.float64)
    nodes = np.polynomial.chebyshev.chebpts1(TERMS) / 2
    squared = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 0.5)
    values = shape.formula(np.sqrt(squared), parameter, np)
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values.T).T)
