"""The running sums from which a blend is made."""

from dataclasses import dataclass

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.system import Solution, Status

RUN = 2**15  # numbers that stay in the cache from one operation to the next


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

    def divide(self, mean: Floats) -> None:
        """Turn the sums into the blend, with the mean of each column."""
        solution = self.results
        for start in range(0, len(self.bumps), RUN):
            run = slice(start, start + RUN)
            bumps = self.bumps[run]
            solution.status[run][np.isnan(bumps)] = Status.SINGULAR
            with np.errstate(divide="ignore", invalid="ignore"):  # where no patch was added
                shares = 1 / bumps
                for extra in solution.arrays[1:]:
                    extra[run] *= shares
                rows = RUN // len(bumps)
                for top in range(0, len(mean), rows):
                    prediction = solution.prediction[top : top + rows, run]
                    prediction *= shares
                    prediction += mean[top : top + rows, None]
