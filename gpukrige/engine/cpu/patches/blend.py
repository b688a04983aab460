"""The blend in the kernels: expanded on a fine grid, and plain for whatever that leaves."""

from dataclasses import replace

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.cpu.patches.expansion import add_on_grid
from gpukrige.engine.cpu.patches.plain import Lists, add_at_lists
from gpukrige.engine.cpu.patches.quotients import divide
from gpukrige.engine.cpu.patches.records import Batch
from gpukrige.engine.cpu.patches.series import Series
from gpukrige.engine.patches.blend import leave_blank, solve_patches, with_members
from gpukrige.engine.patches.boxes import Boxes, Cover
from gpukrige.engine.patches.fine_grid import cells_within, fine_cover, is_fine, on_cells
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.patches.reach import within_reach
from gpukrige.engine.patches.sums import Sums
from gpukrige.engine.system import Query, Solution, Status, System

FEWEST_CELLS = 2000  # of a grown box that repays an expansion
_UNEXPANDED_AT_ONCE = 2**12


def blend(picker: Picker, system: System, query: Query, solution: Solution) -> None:
    if not is_fine(system, query):
        _blend_plainly(picker, system, query, solution)
        return
    _expand(picker, system, query, solution)
    if len(left := np.flatnonzero(solution.status == Status.SINGULAR)):
        rest = on_cells(query, left)
        found = Solution.empty(len(solution.prediction), rest)
        _blend_plainly(picker, system, rest, found)
        solution.assign(left, found.prediction, found.variance, found.lagrange, found.status)


def _blend_plainly(picker: Picker, system: System, query: Query, solution: Solution) -> None:
    solve_patches(picker, _add_at_lists, divide, system, query, solution, leaves_out=True)


def _add_at_lists(
    system: System, query: Query, cover: Cover, members: Integers, sums: Sums, last_try: bool
) -> Integers:
    """As `patches.batched.add_patches`."""
    batch = Batch.of(system, query, cover.boxes, members, sums, last_try)
    lists = Lists(starts=cover.starts, stops=cover.stops, items=cover.items)
    add_at_lists(batch.address, lists.address)
    return batch.status


def _expand(picker: Picker, system: System, query: Query, solution: Solution) -> None:
    """A cell that any patch leaves to the plain blend comes out as singular."""
    assert query.grid is not None
    wanted = replace(query, active=within_reach(system, query))
    sums = Sums.within(solution)
    if wanted.active is not None:
        sums.bumps[~wanted.active] = np.nan

    def add(boxes: Boxes, members: Integers) -> None:
        batch = Batch.of(system, wanted, boxes, members, sums, False)
        series = Series.of(system, wanted, boxes, batch)
        add_on_grid(batch.address, series.address)

    cover = fine_cover(picker, system, wanted)
    large = cells_within(system, query.grid, cover.boxes) >= FEWEST_CELLS
    small = np.flatnonzero(~large)
    for start in range(0, len(small), _UNEXPANDED_AT_ONCE):
        boxes = cover.boxes[small[start : start + _UNEXPANDED_AT_ONCE]]
        add(boxes, np.full((len(boxes), 1), -1))
    for some, members in with_members(picker, system, cover[np.flatnonzero(large)]):
        add(some.boxes, members)
    solution.status[:] = Status.SOLVED
    divide(sums, system.mean)
    leave_blank(solution, query, wanted)
