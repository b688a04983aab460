"""The solver on a set of GPUs: which one a thread uses, its memory, and cuSOLVER and cuBLAS."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda.arguments import model_fields
from gpukrige.engine.cuda.launch import launch
from gpukrige.engine.cuda.nearby import solve_nearby
from gpukrige.engine.cuda.source import Variant
from gpukrige.engine.ingredients import NEAREST_IN_FULL
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Query, Solution, System
from gpukrige.errors import KrigingError

LARGEST_BATCH = 2**28  # bytes
BATCHES_IN_MEMORY = 32  # a batch has several working arrays, and several threads may share a GPU


class CudaSolver(Solver):
    supports = NEAREST_IN_FULL

    def __init__(self, gpus: Sequence[int], arithmetic: str) -> None:
        import cupy

        self.xp = cupy
        self._arithmetic = arithmetic
        self._turns = itertools.cycle(gpus)
        self._lock = threading.Lock()
        self._thread = threading.local()

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        solve_nearby(self, system, query, solution, self._arithmetic)

    def prepare(self, system: System) -> None:
        tree_of(system)

    @contextmanager
    def task(self) -> Iterator[None]:
        """Threads are dealt to the GPUs in turn. Each keeps its GPU, and has a stream of its own there."""
        mine = self._thread
        if not hasattr(mine, "stream"):
            with self._lock:
                mine.gpu = next(self._turns)
            with self.xp.cuda.Device(mine.gpu):
                mine.stream = self.xp.cuda.Stream(non_blocking=True)
        with self.xp.cuda.Device(mine.gpu), mine.stream:
            try:
                yield
            except self.xp.cuda.memory.OutOfMemoryError as error:
                raise KrigingError(
                    f"GPU {mine.gpu} ran out of memory ({error}). Free some, use fewer threads or a smaller "
                    "neighbourhood, or set device to 'cpu'."
                ) from error

    def preparation(self) -> AbstractContextManager[None]:
        return self.task()

    @property
    def place(self) -> object:
        return "cuda", self._thread.gpu

    def memory(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, max(pool.get_limit() - pool.used_bytes(), 0)) if pool.get_limit() else free

    def batch_bytes(self) -> int:
        return max(min(self.memory() // BATCHES_IN_MEMORY, LARGEST_BATCH), 1)

    def put(self, array: Any) -> Array:
        # Blocking, because other threads' streams read the samples without waiting for this one.
        return self.xp.asarray(array, order="C", blocking=True)

    def get(self, array: Array) -> Any:
        return self.xp.asnumpy(array)

    def covariances(
        self,
        model: Covariance,
        first: tuple[Array, Array],
        second: tuple[Array, Array],
        levels: Array,
        nugget: bool,
    ) -> Array:
        (sets, rows, ndim), columns = first[0].shape, second[0].shape[1]
        result = self.xp.empty((sets, rows, columns))
        names = ("first", "first_variable", "second", "second_variable", "levels")
        pairs = dict(zip(names, map(self.xp.ascontiguousarray, (*first, *second, levels)), strict=True))
        pairs.update(result=result, sets=sets, rows=rows, columns=columns, ndim=ndim, nugget=nugget)
        variant = Variant("covariances", tuple(type(structure) for structure in model.structures))
        launch(variant, result.size, Model=model_fields(self, model, "float64"), Pairs=pairs)
        return result

    def cholesky(self, matrices: Array) -> Array:
        import cupyx

        # What cuSOLVER leaves of a failed matrix can pass for a factor, and CuPy says only that some
        # matrix failed. Halving finds which. A lone matrix takes the routine that is meant for large ones.
        try:
            with cupyx.errstate(linalg="raise"):
                lower = self.xp.linalg.cholesky(matrices[0] if len(matrices) == 1 else matrices)
            return lower.reshape(matrices.shape)
        except np.linalg.LinAlgError:
            half = len(matrices) // 2
        if half == 0:
            return self.xp.full(matrices.shape, np.nan)
        return self.xp.concatenate([self.cholesky(matrices[:half]), self.cholesky(matrices[half:])])

    def solve_lower(self, lower: Array, right: Array, *, transposed: bool = False) -> Array:
        from cupyx.scipy.linalg import solve_triangular

        if not right.size:
            return self.xp.zeros(right.shape)
        if len(lower) > 1:
            return solve_triangular(lower, right, trans=int(transposed), lower=True)
        # cuBLAS reads by columns, so Lᵀ reaches it without a copy.
        return solve_triangular(lower[0].T, right[0], trans=int(not transposed), lower=False)[None]

    def invert_lower(self, lower: Array) -> Array:
        from cupyx.scipy.linalg import solve_triangular

        return solve_triangular(lower.T, self.xp.eye(len(lower)).T, lower=False, overwrite_b=True).T
