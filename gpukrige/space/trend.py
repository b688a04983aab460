"""The terms of a polynomial trend, which fitting and kriging must agree on."""

from itertools import combinations_with_replacement


def monomials(degree: int, axes: int) -> list[tuple[int, int]]:
    """Each term up to degree 2 as two factors, where 0 is the number 1 and k is the k-th coordinate.

    >>> monomials(2, 1)
    [(0, 0), (0, 1), (1, 1)]
    """
    pairs = combinations_with_replacement(range(axes + 1), 2)
    return [(a, b) for a, b in pairs if (a > 0) + (b > 0) <= degree]
