"""The running sums from which a blend is made."""

from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.system import Solution


@dataclass(frozen=True, eq=False)
class Sums:
    """For each target, sums over patches of the bump, and of the bump times each result.

    A patch that has no solution adds NaN to `bumps`, wherever its bump is above zero.
    """

    bumps: Floats
    results: Solution
    """The predictions lack the system's mean."""

    @classmethod
    def within(cls, solution: Solution) -> "Sums":
        """Sums of zero that use the solution's own arrays."""
        for array in solution.arrays:
            array[...] = 0.0
        return cls(np.zeros(len(solution.status)), solution)
