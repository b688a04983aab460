"""From a query to its patches, and from their sums to the solution.

With bumps wₚ that are scaled to sum to one, the prediction is Σ wₚ·ẑₚ and the variance Σ wₚ·σₚ². The
variance of a weighted mean of errors is at most the weighted mean of their variances, so this is an upper
bound on the error variance of the blend.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import solve_weights
from gpukrige.engine.patches.batched import add_patches
from gpukrige.engine.patches.boxes import Cover, within_root
from gpukrige.engine.patches.members import members_of, remembered_members
from gpukrige.engine.patches.overlap import overlap_of
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.patches.reach import within_reach
from gpukrige.engine.patches.sums import Sums
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import UNSTABLE, Query, Solution, Status, System

MEMBERS_AT_ONCE = 2**17
FEW_PATCHES = 1024  # in a chunk; of more, too few reach into another to be worth remembering

AddPatches = Callable[[System, Query, Cover, Integers, Sums, bool], Integers]
"""As `batched.add_patches`, on some solver."""

Divide = Callable[[Sums, Floats], None]
"""As `Sums.divide`."""


def prepare_patches(picker: Picker, system: System) -> None:
    assert system.patches is not None
    for scales in system.patches.all_scales:
        picker.prepare(scales)
    overlap_of(picker, system)


def blend_in_batches(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    """Solve all targets of a query with the array code, whatever the ingredients."""
    add = partial(add_patches, solver)
    solve_patches(solver.picker, add, Sums.divide, system, query, solution, leaves_out=False)


def solve_patches(
    picker: Picker,
    add: AddPatches,
    divide: Divide,
    system: System,
    query: Query,
    solution: Solution,
    *,
    leaves_out: bool,
) -> None:
    """Solve all targets of a query. With `leaves_out`, `add` leaves out folds of one sample itself."""
    wanted = replace(query, active=within_reach(system, query), grid=None)
    cover = cover_of(picker, system, wanted)

    copying = None
    if wanted.folds is not None and not (leaves_out and _are_lone(system, wanted.folds)):
        copying, wanted = wanted.folds, replace(wanted, folds=None)

    sums = Sums.within(solution)
    unstable = []
    for some, members in with_members(picker, system, cover, copying):
        again = np.flatnonzero(add(system, wanted, some, members, sums, False) == UNSTABLE)
        if len(again):
            unstable.append((some[again], members[again]))

    solution.status[:] = Status.SOLVED
    if unstable:
        # Only the unstable patches get the small nugget. If their neighbours did too, the map would jump.
        stable = sums.bumps.copy()
        steadier = system.regularised()
        for some, members in unstable:
            add(steadier, wanted, some, members, sums, True)
        solution.status[sums.bumps > stable] = Status.REGULARISED
        if solution.variance is not None and query.nodes is None:
            added = steadier.covariance.nugget[0, 0] - system.covariance.nugget[0, 0]
            np.add(solution.variance, added * (sums.bumps - stable), out=solution.variance)

    divide(sums, system.mean)
    leave_blank(solution, query, wanted)


def leave_blank(solution: Solution, query: Query, wanted: Query) -> None:
    """Mark the masked targets, and the others that are not `wanted`, since they are out of reach."""
    if wanted.active is not None:
        solution.status[~wanted.active] = Status.TOO_FEW_SAMPLES
    if query.active is not None:
        solution.status[~query.active] = Status.MASKED


def _are_lone(system: System, folds: Integers) -> bool:
    """Whether each of these folds is one sample."""
    assert system.folds is not None
    return bool(np.bincount(system.folds + 1)[folds + 1].max() == 1)


def cover_of(picker: Picker, system: System, query: Query) -> Cover:
    """The patches of the active targets, which are their items."""
    patches = system.patches
    assert patches is not None
    active = query.active_indices
    places = within_root(patches.place(query.coords if query.active is None else query.coords[:, active]))
    cover = picker.cover(patches.all_scales, overlap_of(picker, system), places, places)
    return cover if query.active is None else replace(cover, items=active[cover.items])


def with_members(
    picker: Picker, system: System, cover: Cover, folds: Integers | None = None
) -> Iterator[tuple[Cover, Integers]]:
    """Groups of patches with their samples."""
    assert system.patches is not None
    step = max(MEMBERS_AT_ONCE // (system.patches.size * len(system.counts)), 1)
    pick = remembered_members if len(cover) <= FEW_PATCHES else members_of
    for start in range(0, len(cover), step):
        some = cover[start : start + step]
        members = pick(picker, system, some.boxes)
        if folds is None:
            yield some, members
        else:
            yield from _without_folds(system, folds, some, members, step)


def _without_folds(
    system: System, folds: Integers, cover: Cover, members: Integers, step: int
) -> Iterator[tuple[Cover, Integers]]:
    """A copy of each patch for each of its targets, without the samples of that target's fold."""
    assert system.folds is not None
    patches, targets = cover.pairs()
    nobody = len(system.coords)
    for start in range(0, len(targets), step):
        patch, target = patches[start : start + step], targets[start : start + step]
        rows = members[patch]
        rows[system.folds[rows] == folds[target, None]] = nobody
        rows.sort(axis=1)
        rows[rows == nobody] = -1
        numbers = np.arange(len(target))
        yield Cover(cover.boxes[patch], numbers, numbers + 1, target), rows


def patch_weights(solver: Solver, picker: Picker, system: System, query: Query) -> Floats:
    """The blend of the patches' weights at one target, or NaN where it has no solution."""
    assert system.patches is not None
    weights = np.zeros(len(system.coords))
    reached = within_reach(system, query)
    if reached is not None and not reached[0]:
        return weights + np.nan
    boxes = cover_of(picker, system, query).boxes
    members = members_of(picker, system, boxes)
    bumps = boxes.bumps(within_root(system.patches.place(query.coords))[None])[:, 0]
    for bump, rows in zip(bumps[bumps > 0], members[bumps > 0], strict=True):
        own, _, _, status = solve_weights(solver, system, query, rows[None])
        if status[0] == UNSTABLE:
            own, _, _, status = solve_weights(solver, system.regularised(), query, rows[None])
        if status[0] != Status.SOLVED:
            return weights + np.nan
        weights[rows] += bump / bumps.sum() * own[0]
    return weights
