"""What a device must provide. Array code above it is written once for NumPy and CuPy."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.ingredients import Ingredient, ingredients_of
from gpukrige.engine.memory import Array, Memory
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.system import Query, Solution, System
from gpukrige.errors import notice
from gpukrige.resources import usable_memory

T = TypeVar("T")
Points = tuple[Array, Array]
"""(b, n, d) with their variables (b, n)."""

results_are_dropped = ContextVar("results are dropped", default=False)
"""Whether this thread's results are stored and then dropped, so that a solver may lend their memory."""


Finishing = Callable[[Mapping[str, Array], Memory], Mapping[str, Array]]
"""From the outputs of a whole chunk, in their final types, to all that is stored of it."""


@dataclass(frozen=True)
class Whole:
    """Some solves and the arithmetic that follows them, of which only the end is wanted."""

    systems: Callable[[Query], Iterable[tuple[System, Query]]]
    """What `solve` asks of the solver, each with its own targets."""
    solve: Callable[[Query], Mapping[str, Array]]
    """Gives arrays in the query's memory, each of which broadcasts to (rows, targets)."""
    dtypes: Mapping[str, str]
    """Those of the arrays that are wanted."""
    rows: int
    finishing: Finishing | None = None
    """It is left out unless the solver holds the whole chunk at once."""


class Solver(Memory, ABC):
    """The moving-neighbourhood solve, and array primitives whose defaults are for the host."""

    name: str
    """That of its device."""
    expands = False
    """Whether its kernels expand a patch over a fine grid of any size, and can use slack."""
    finishes: bool = False
    """Whether `nearby` and `blend` do the work of `Solution.finish`, and can write float32."""
    supports: frozenset[Ingredient] = frozenset()
    """What its kernels can solve. Any other problem goes to the batched array code, on `xp`."""
    picker: Picker = Picker()
    """Finds the patches and their samples, on the host."""

    @abstractmethod
    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        """Solve the active targets in the system's moving neighbourhood."""

    def blend(self, system: System, query: Query, solution: Solution) -> None:
        """Solve the targets on the system's patches. A solver that supports patches provides it."""
        raise NotImplementedError

    def has_kernels_for(self, system: System, query: Query) -> bool:
        return not system.takes_all and ingredients_of(system, query) <= self.supports

    def solve_whole(self, work: Whole, query: Query) -> dict[str, NDArray[Any]] | None:
        """Do all the work where this solver's arrays lie. None leaves the work to the host."""
        return None

    def empty_results(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """An empty host array for `nearby` or `blend` to finish."""
        return np.empty(shape, dtype)

    def notice_array_code(self, system: System, lacking: str) -> None:
        """Say, once for a system, that the kernels cannot take it."""
        message = f"The device has no kernel for {lacking}, so slower array code runs on {self.xp.__name__}."
        system.derived.get(message, lambda: notice(message))

    def prepare(self, system: System) -> None:
        """Build what `nearby` needs and other workers can reuse, such as the index."""

    def run(self, work: Callable[[], T], system: System | None = None) -> T:
        """Run array code, on a system if it has one. Only within it may the methods below be used."""
        return work()

    @property
    def place(self) -> object:
        """Tells apart the memories that `put` copies to."""
        return "host"

    def memory(self) -> int:
        """The bytes that a factorisation may use."""
        return usable_memory()

    def fewest_for_far_field(self) -> int:
        """The number of samples above which a far field repays its making."""
        return 700

    def batch_bytes(self) -> int:
        """The size at which a working array is handled best."""
        return 2**23

    def working_bytes(self) -> int:
        """The most that the arrays of one thread may take, beside the samples and their factor."""
        return sys.maxsize

    def covariances(
        self, model: Covariance, first: Points, second: Points, levels: Array, nugget: bool
    ) -> Array:
        """(b, n, m), for levels (b, structures)."""
        result = np.empty((*first[1].shape, second[1].shape[1]))
        step = max(self.batch_bytes() // (8 * second[1].size), 1)
        for start in range(0, result.shape[1], step):
            points, variable = (array[:, start : start + step, None] for array in first)
            result[:, start : start + step] = model.at(
                points - second[0][:, None],
                variable,
                second[1][:, None],
                levels[:, None, None],
                nugget=nugget,
            )
        return result

    def cholesky(self, matrices: Array) -> Array:
        """Lower factors of (b, n, n) matrices, which it may overwrite.

        The diagonal holds NaN where a matrix is not positive definite.
        """
        try:
            return np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            if len(matrices) == 1:
                return np.full_like(matrices, np.nan)
            return np.concatenate([self.cholesky(matrix[None]) for matrix in matrices])

    def solve_lower(self, lower: Array, right: Array, *, transposed: bool = False) -> Array:
        """L⁻¹B, or L⁻ᵀB, for factors (b, n, n) and right-hand sides (b, n, m)."""
        if len(lower) == 1 and right.size:
            return scipy.linalg.lapack.dtrtrs(lower[0].T, right[0], trans=int(not transposed))[0][None]
        return np.linalg.solve(lower.swapaxes(1, 2) if transposed else lower, right)

    def invert_lower(self, lower: Array) -> Array:
        """The inverse of one (n, n) factor, which it may overwrite."""
        return scipy.linalg.lapack.dtrtri(lower.T, lower=0, overwrite_c=1)[0].T
