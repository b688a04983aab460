"""The solver on a set of GPUs. It cuts a query into bands, and deals them to the GPUs' streams."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpukrige.engine.covariance import Covariance
from gpukrige.engine.cuda import libraries, patches
from gpukrige.engine.cuda.bands import Band, input_bytes, result_bytes, split
from gpukrige.engine.cuda.nearby import list_bytes, solve_nearby
from gpukrige.engine.cuda.runtime.card import (
    PINNED_BYTES,
    STREAMS_IN_MEMORY,
    WORKING_BYTES,
    Card,
    on_a_worker,
    worker,
)
from gpukrige.engine.cuda.runtime.pinned import lender
from gpukrige.engine.cuda.whole import BandMemory, CardMemory
from gpukrige.engine.ingredients import Ingredient
from gpukrige.engine.memory import Array
from gpukrige.engine.patches.fine_grid import is_fine
from gpukrige.engine.patches.patches import Patches
from gpukrige.engine.patches.reach import within_reach
from gpukrige.engine.search.tree import tree_of
from gpukrige.engine.solver import Points, Solver, Whole, results_are_dropped
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.errors import KrigingError, notice
from gpukrige.space.frame import GridWindow

MOST_TARGETS = 2**20  # in a band
ARRAYS_IN_A_BATCH = 8
FAR_FIELD_SECONDS = 1e-6  # that the host spends on a far field, for each target
WHOLE_BYTES = 192  # for each target and layer: the two dozen arrays that mixing and transforming keep at once
# Of the working memory, for a band's targets and again for its workspace. The pool wastes some.
SHARE = 3 / 8

T = TypeVar("T")
SolveBand = Callable[[Band, int], None]
"""Is given the bytes that it may take beside those of each target."""


class CudaSolver(CardMemory, Solver):
    name = "cuda"
    finishes = True
    supports = frozenset(
        {
            Ingredient.NEAREST,
            Ingredient.PATCHES,
            Ingredient.SECTORS,
            Ingredient.FOLDS,
            Ingredient.BLOCKS,
            Ingredient.DRIFT,
            Ingredient.VARIABLES,
            Ingredient.UNBOUNDED,
        }
    )

    cholesky = staticmethod(libraries.cholesky)  # type: ignore[assignment]
    solve_lower = staticmethod(libraries.solve_lower)  # type: ignore[assignment]
    invert_lower = staticmethod(libraries.invert_lower)  # type: ignore[assignment]

    def __init__(self, cards: Sequence[Card], arithmetic: str) -> None:
        super().__init__()
        self.cards = cards
        self.arithmetic = arithmetic

    def cards_for(self, system: System | None, gridded: bool | None = None) -> Sequence[Card]:
        """Those that may run the kernels for a grid or for points, or for neither, array code."""
        return self.cards

    def cards_for_transforms(self) -> Sequence[Card]:
        return self.cards

    def prepare(self, system: System) -> None:
        tree_of(system)

    def empty_results(self, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Pinned memory is not for keeping: it is scarce, and a forked process does not inherit it."""
        if not results_are_dropped.get():
            return np.empty(shape, dtype)
        return lender.empty(shape, dtype, lambda task: _finish(self.cards, [task])[0])

    def _cards_for(self, system: System | None, gridded: bool | None = None) -> Sequence[Card]:
        """What runs on a card's thread has been given to that card already."""
        return [worker().card] if on_a_worker() else self.cards_for(system, gridded)

    def nearby(self, system: System, query: Query, solution: Solution) -> None:
        cards = self._cards_for(system, query.lattice is not None)
        per_target = input_bytes(query) + result_bytes(solution) + list_bytes(system)
        solve = partial(solve_nearby, system, self.arithmetic)
        bands = Band(query, solution).pieces(_band_size(cards, per_target, result_bytes(solution)))
        _finish(cards, (partial(_within_memory, solve, band, per_target) for band in bands))

    def blend(self, system: System, query: Query, solution: Solution) -> None:
        assert system.patches is not None
        if self.arithmetic != "float64":
            message = "Patches are solved in float64, whatever the arithmetic."
            system.derived.get(message, lambda: notice(message))
        beforehand = query.memory.picked[system.patches] if isinstance(query.memory, BandMemory) else None
        fine = beforehand.fine if beforehand else _is_fine(system, query)
        cards = self._cards_for(system, fine)
        reached = within_reach(system, query)
        if reached is not query.active:
            solution.report(query.active, Status.TOO_FEW_SAMPLES)
        per_target = input_bytes(query) + result_bytes(solution) + patches.sum_bytes(solution)

        def task(band: Band) -> Callable[[], None]:
            picked = beforehand or patches.pick(self.picker, system, band.query, fine)
            return partial(_within_memory, partial(patches.blend, system, picked), band, per_target)

        whole = Band(replace(query, active=reached), solution)
        size = _band_size(cards, per_target, result_bytes(solution))
        _finish(cards, map(task, whole.pieces(size)))

    def solve_whole(self, work: Whole, query: Query) -> dict[str, NDArray[Any]] | None:
        """It gives up if a kernel is lacking, a target needs a second pass, or a number overflows."""
        cards = self.cards_for_transforms()
        fine: dict[Patches, bool] = {}
        for system, targets in work.systems(query):
            if not system.takes_all and not self.has_kernels_for(system, targets):
                return None
            gridded = targets.lattice is not None
            if system.patches is not None:
                gridded = fine[system.patches] = _is_fine(system, targets)
            trusted = self.cards_for(system, None if system.takes_all else gridded)
            cards = [card for card in cards if card in trusted]
        if not cards:
            return None
        down = work.rows * sum(np.dtype(dtype).itemsize for dtype in work.dtypes.values())
        bands = list(split(query, _band_size(cards, WHOLE_BYTES * work.rows, down + 1)))
        is_one = len(bands) == 1 and len(bands[0][0]) == len(query)
        solve = partial(self._solve_band, work if is_one else replace(work, finishing=None))
        tasks = (partial(solve, band, self._picked_for(work, band, fine)) for band, _ in bands)
        found = _finish(cards, tasks)
        if None in found:
            return None
        if is_one:
            return found[0]
        arrays = {name: np.empty((work.rows, len(query)), dtype) for name, dtype in work.dtypes.items()}
        for name, array in arrays.items():
            if query.active is not None:
                array.fill(Status.MASKED if name == "status" else np.nan)
            for (_, run), some in zip(bands, found, strict=True):
                array[:, run] = some[name]  # type: ignore[index]
        return arrays

    def _solve_band(
        self, work: Whole, band: Query, picked: Mapping[Patches, patches.Picked]
    ) -> dict[str, NDArray[Any]] | None:
        memory = BandMemory(picked)
        try:
            found = work.solve(replace(band, memory=memory))
            found = {name: memory.narrowed(found[name], dtype) for name, dtype in work.dtypes.items()}
            if work.finishing is not None:
                found = work.finishing(found, memory)
            return memory.download(found, self.empty_results)
        except MemoryError:  # A solve on its own can be cut into smaller pieces.
            return None

    def _picked_for(
        self, work: Whole, band: Query, fine: Mapping[Patches, bool]
    ) -> dict[Patches, patches.Picked]:
        return {
            system.patches: patches.pick(self.picker, system, targets, fine[system.patches])
            for system, targets in work.systems(band)
            if system.patches is not None
        }

    def run(self, work: Callable[[], T], system: System | None = None) -> T:
        def with_libraries() -> T:
            worker().open_libraries()
            try:
                return work()
            finally:
                worker().release_spare_memory()

        return _finish(self._cards_for(system), [with_libraries])[0]

    def covariances(
        self, model: Covariance, first: Points, second: Points, levels: Array, nugget: bool
    ) -> Array:
        if model.axes <= libraries.MOST_AXES:
            return libraries.covariances(model, first, second, levels, nugget)
        rows, columns = ((self.get(points), self.get(variable)) for points, variable in (first, second))
        return self.put(super().covariances(model, rows, columns, self.get(levels), nugget))

    @property
    def place(self) -> object:
        return worker().card

    def memory(self) -> int:
        return worker().memory()

    def working_bytes(self) -> int:
        return worker().working_bytes()

    def fewest_for_far_field(self) -> int:
        return math.isqrt(int(FAR_FIELD_SECONDS * worker().float64_rate()))

    def batch_bytes(self) -> int:
        return max(self.working_bytes() // ARRAYS_IN_A_BATCH, 1)


def _is_fine(system: System, query: Query) -> bool:
    return isinstance(query.places, GridWindow) and is_fine(system, query)


def _band_size(cards: Sequence[Card], on_the_card: int, coming_down: int) -> int:
    """The targets in a band, for these bytes of each."""
    working = min(min(map(_total_memory, cards)) // STREAMS_IN_MEMORY, WORKING_BYTES)
    return min(MOST_TARGETS, int(SHARE * working) // on_the_card, PINNED_BYTES // coming_down)


def _total_memory(card: Card) -> int:
    if card.total_memory is None:
        _finish([card], [worker])
    assert card.total_memory is not None
    return card.total_memory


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
    if on_a_worker():  # It could wait for ever for its card's other threads.
        return [task() for task in tasks]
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
