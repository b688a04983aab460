"""The solver on a set of GPUs. It cuts a query into bands, and deals them to the GPUs' streams."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.cuda import libraries, patches
from gpukrige.engine.cuda.bands import Band, input_bytes, result_bytes
from gpukrige.engine.cuda.nearby import list_bytes, solve_nearby
from gpukrige.engine.cuda.runtime.card import PINNED_BYTES, WORKING_BYTES, Card, on_a_worker, worker
from gpukrige.engine.cuda.runtime.pinned import lender
from gpukrige.engine.ingredients import BEYOND_SPACE, IN_KERNELS, Ingredient
from gpukrige.engine.patches.fine_grid import is_fine
from gpukrige.engine.patches.reach import within_reach
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Array, Solver, results_are_dropped
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.errors import KrigingError, notice
from gpukrige.space.frame import GridWindow

MOST_TARGETS = 2**20  # in a band
# So that the usual chunk is two bands, of which one comes down while the other runs.
MOST_NEARBY_CELLS = 2**19
ARRAYS_IN_A_BATCH = 8
# Of the working memory, for a band's targets and again for its workspace. The pool wastes some.
SHARE = 3 / 8

T = TypeVar("T")
SolveBand = Callable[[Band, int], None]
"""Is given the bytes that it may take beside those of each target."""


class CudaSolver(Solver):
    name = "cuda"
    finishes = True
    supports = IN_KERNELS - BEYOND_SPACE - {Ingredient.PATCH_FOLDS}

    covariances = staticmethod(libraries.covariances)  # type: ignore[assignment]
    cholesky = staticmethod(libraries.cholesky)  # type: ignore[assignment]
    solve_lower = staticmethod(libraries.solve_lower)  # type: ignore[assignment]
    invert_lower = staticmethod(libraries.invert_lower)  # type: ignore[assignment]

    def __init__(self, cards: Sequence[Card], arithmetic: str) -> None:
        import cupy

        self.xp = cupy
        self.cards = cards
        self.arithmetic = arithmetic

    def cards_for(self, system: System | None, gridded: bool | None = None) -> Sequence[Card]:
        """Those that may run the kernels for a grid or for points, or for neither, array code."""
        return self.cards

    def prepare(self, system: System) -> None:
        tree_of(system)

    def empty_results(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Pinned memory is not for keeping: it is scarce, and a forked process does not inherit it."""
        if not results_are_dropped.get():
            return np.empty(shape, dtype)
        return lender.empty(shape, dtype, lambda task: _finish(self.cards, [task])[0])

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        cards = self.cards_for(system, query.lattice is not None)
        per_target = input_bytes(query) + result_bytes(solution) + list_bytes(system)
        most = MOST_TARGETS if query.lattice is None else MOST_NEARBY_CELLS
        solve = partial(solve_nearby, system, self.arithmetic)
        bands = _bands(Band(query, solution), per_target, most)
        _finish(cards, (partial(_within_memory, solve, band, per_target) for band in bands))

    def blend(self, system: System, query: Query, solution: Solution) -> None:
        if self.arithmetic != "float64":
            message = "Patches are solved in float64, whatever the arithmetic."
            system.derived.get(message, lambda: notice(message))
        fine = isinstance(query.places, GridWindow) and is_fine(system, query)
        cards = self.cards_for(system, fine)
        reached = within_reach(system, query)
        if reached is not query.active:
            solution.status[slice(None) if query.active is None else query.active] = Status.TOO_FEW_SAMPLES
        per_target = input_bytes(query) + result_bytes(solution) + patches.sum_bytes(solution)

        def task(band: Band) -> Callable[[], None]:
            picked = patches.pick(self.picker, system, band.query, fine)
            return partial(_within_memory, partial(patches.blend, system, picked), band, per_target)

        _finish(
            cards, map(task, _bands(Band(replace(query, active=reached), solution), per_target, MOST_TARGETS))
        )

    def run(self, work: Callable[[], T], system: System | None = None) -> T:
        def with_libraries() -> T:
            worker().open_libraries()
            try:
                return work()
            finally:
                worker().release_spare_memory()

        return work() if on_a_worker() else _finish(self.cards_for(system), [with_libraries])[0]

    @property
    def place(self) -> object:
        return worker().card

    def memory(self) -> int:
        return worker().memory()

    def working_bytes(self) -> int:
        return worker().working_bytes()

    def batch_bytes(self) -> int:
        return max(self.working_bytes() // ARRAYS_IN_A_BATCH, 1)

    def put(self, array: Any) -> Array:
        return worker().send(array)

    def hold(self, array: Any) -> Array:
        return worker().card.hold(array)

    def get(self, array: Array) -> Any:
        return self.xp.asnumpy(array)


def _bands(whole: Band, per_target: int, most: int) -> Iterable[Band]:
    return whole.pieces(
        min(most, int(SHARE * WORKING_BYTES) // per_target, PINNED_BYTES // result_bytes(whole.solution))
    )


def _within_memory(solve: SolveBand, band: Band, per_target: int) -> None:
    """Solve in pieces that fit the free memory, and halve them if it runs out all the same."""
    budget = int(SHARE * worker().working_bytes())
    while True:
        try:
            for piece in band.pieces(budget // per_target):
                solve(piece, budget)
            return
        except MemoryError:
            if budget < per_target:
                raise
            budget = budget // 2


def _finish(cards: Sequence[Card], tasks: Iterable[Callable[[], T]]) -> list[T]:
    """Give each task to the least busy card, and wait for all. None runs on after an error."""
    futures: list[Future[T]] = []
    try:
        for task in tasks:
            futures.append(min(cards, key=lambda card: len(card.tasks)).submit(partial(_explained, task)))
        return [future.result() for future in futures]
    finally:
        wait([future for future in futures if not future.cancel()])


def _explained(task: Callable[[], T]) -> T:
    try:
        return task()
    except MemoryError as error:
        raise KrigingError(
            f"GPU {worker().card.number} ran out of memory ({error}). Free some, use a smaller "
            "neighbourhood, or set device to 'cpu'."
        ) from error
