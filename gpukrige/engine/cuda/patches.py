"""Seamless kriging of one band. The host picks the patches and their samples, and the GPU does the rest."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from gpukrige.checks import Floats
from gpukrige.engine.cuda.arguments import in_three_dimensions, model_struct, samples_struct
from gpukrige.engine.cuda.bands import Band, Results, targets_struct
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct, launch
from gpukrige.engine.cuda.runtime.source import BLOCK, NODES, SIDE, Variant, shapes_of
from gpukrige.engine.cuda.runtime.workspaces import DOUBLE_BYTES, Arena, launch_for, patch_arena
from gpukrige.engine.patches.blend import cover_of, with_members
from gpukrige.engine.patches.boxes import ROOT_CENTRE, ROOT_HALF_WIDTH, Boxes, Cover, within_root
from gpukrige.engine.patches.fine_grid import bounds_of, deviations, fine_cover
from gpukrige.engine.patches.overlap import overlap_of
from gpukrige.engine.patches.picker import Picker
from gpukrige.engine.system import Query, Solution, System
from gpukrige.space.frame import bounding_box

# With so many targets in a band for each sample, the patches among the samples are picked once for the job.
MANY_TARGETS = 16
MARGIN = 0.02  # around the samples, as a share of their extent
TAIL_SHARE = 0.25  # of the last two Chebyshev coefficients, that is taken for the error of a series
ODD_SHARE = 0.381966  # of a cell, which keeps round coordinates away from the steps of a floor

Groups = list[tuple[Boxes, NDArray[np.int32]]]
"""Patches with their samples."""


@dataclass(frozen=True, eq=False)
class Picked:
    """The patches that may meet a band, in groups."""

    groups: Groups
    fine: bool


def pick(picker: Picker, system: System, query: Query, fine: bool) -> Picked:
    if len(query) < MANY_TARGETS * len(system.coords):
        cover = (fine_cover if fine else cover_of)(picker, system, query)
        return Picked(_groups(picker, system, cover), fine)
    low, high = _unit_box(system, query, fine)
    least, most = system.derived.get("box of the samples", lambda: _around_the_samples(system))
    if (low < least).any() or (high > most).any():
        return Picked(_groups_in(picker, system, low, high), fine)
    groups = []
    for boxes, members in system.derived.get("patches", lambda: _groups_in(picker, system, least, most)):
        gaps = np.maximum(low - boxes.centres, boxes.centres - high)
        meeting = np.flatnonzero((gaps <= boxes.reaches).all(axis=1))
        groups.append((boxes[meeting], members[meeting]))
    return Picked(groups, fine)


def _groups(picker: Picker, system: System, cover: Cover) -> Groups:
    return [(some.boxes, members.astype(np.int32)) for some, members in with_members(picker, system, cover)]


def _groups_in(picker: Picker, system: System, low: Floats, high: Floats) -> Groups:
    assert system.patches is not None
    cover = picker.cover(system.patches.all_scales, overlap_of(picker, system), low[None], high[None])
    return _groups(picker, system, cover)


def _unit_box(system: System, query: Query, fine: bool) -> tuple[Floats, Floats]:
    """Around the targets."""
    assert system.patches is not None
    if fine:
        return bounding_box(np.vstack(bounds_of(system, query)))
    corners = np.array(list(itertools.product(*zip(*bounding_box(query.coords.T), strict=True))))
    return bounding_box(within_root(system.patches.place(corners.T)))


def _around_the_samples(system: System) -> Floats:
    assert system.patches is not None
    low, high = bounding_box(system.patches.place(system.coords.T))
    margin = MARGIN * (high - low).max()
    return within_root(np.array([low - margin, high + margin]))


def sum_bytes(solution: Solution) -> int:
    """For each target."""
    return DOUBLE_BYTES * (1 + len(solution.prediction) + len(solution.arrays))


def arena_of_a_patch(system: System, members: int) -> Arena:
    return patch_arena(members + len(system.terms), len(system.covariance.structures))


def blend(system: System, picked: Picked, band: Band, budget: int) -> None:
    """`budget` is the bytes that the factors and the kernels' workspace may take together."""
    targets, results, sums = targets_struct(band.query), Results(system, band), _sums_struct(band)
    shapes, samples = shapes_of(system.covariance), samples_struct(system)
    problem = (model_struct(system.covariance), samples, targets)
    squares = _squares_struct(system, band.query) if picked.fine else None
    outputs = system.values.shape[1] + (len(system.terms) if band.query.lagrange else 0)

    def add(boxes: Boxes, members: NDArray[np.int32], arena: Arena) -> None:
        patches = _patches_struct(system, boxes, members, arena, outputs)
        in_records = Arena(arena.rows, 0)
        in_shared = arena.fits_in_shared
        work = launch_for(
            len(boxes),
            BLOCK,
            budget // 2,
            arena if in_shared else in_records,
            arena.rows,
            in_shared=in_shared,
        )
        work.launch(Variant("factor", shapes, in_shared=in_shared), *problem, patches)
        del work
        if squares is None:
            work = launch_for(targets["positions"] // BLOCK, BLOCK, budget // 2, in_records, arena.rows)
            work.launch(Variant("blend", shapes), *problem, patches, sums)
        else:
            work = launch_for(squares["count"], BLOCK, budget // 2, in_records, 3 * arena.rows)
            work.launch(Variant("expand", shapes), *problem, patches, sums, squares, results.struct)

    for boxes, members in picked.groups:
        arena = arena_of_a_patch(system, members.shape[1])
        step = max(budget // 2 // (arena.nbytes + DOUBLE_BYTES * arena.rows * outputs), 1)
        for start in range(0, len(boxes), step):
            add(boxes[start : start + step], members[start : start + step], arena)
    launch(Variant("divide"), -(-len(band) // BLOCK), BLOCK, samples, targets, sums, results.struct)
    results.deliver()


def _sums_struct(band: Band) -> Struct:
    here, solution = worker(), band.solution
    sums = here.clear(here.xp.empty((sum_bytes(solution) // DOUBLE_BYTES, len(band))))
    stop = 2 + len(solution.prediction)
    return Struct(
        "Sums",
        bumps=sums[0],
        regularised=sums[1],
        prediction=sums[2:stop],
        variance=None if solution.variance is None else sums[stop],
        lagrange=None if solution.lagrange is None else sums[-1],
    )


def _patches_struct(
    system: System, boxes: Boxes, members: NDArray[np.int32], arena: Arena, outputs: int
) -> Struct:
    here, (count, size) = worker(), members.shape
    extents = np.zeros((count, 2, 3))
    extents[:, 1] = 1.0  # an absent axis leaves a bump as it is
    extents[:, :, : boxes.centres.shape[1]] = np.stack([boxes.centres, boxes.reaches], axis=1)
    return Struct(
        "Patches",
        members=here.send(members),
        boxes=here.send(extents),
        mapping=here.card.hold(system.derived.get("mapping to units", lambda: _mapping(system))),
        steadier_nugget=here.card.hold(system.regularised().covariance.nugget),
        records=here.xp.empty(count * arena.nbytes, np.uint8),
        duals=here.xp.empty((count, size + len(system.terms), outputs)),
        record_bytes=arena.nbytes,
        count=count,
        size=size,
        outputs=outputs,
    )


def _mapping(system: System) -> Floats:
    assert system.patches is not None
    matrix, shift = system.patches.mapping
    root = [ROOT_CENTRE[:3] - ROOT_HALF_WIDTH, ROOT_CENTRE[:3] + ROOT_HALF_WIDTH]
    return np.vstack([in_three_dimensions(matrix, 2), in_three_dimensions(shift), *root])


def _series() -> Floats:
    points = chebyshev.chebpts2(NODES)
    factors = 1 / (points[:, None] - points + np.eye(NODES)).prod(axis=1)
    to_series = np.linalg.inv(chebyshev.chebvander(points, NODES - 1))
    return np.vstack([points, factors, TAIL_SHARE * to_series[-2:]])


_SERIES = _series()


def _squares_struct(system: System, query: Query) -> Struct:
    grid, card = query.grid, worker().card
    assert grid is not None
    deviation, spreads = deviations(system)
    steps, (rows, columns) = grid.steps[-2:], grid.shape[-2:]
    above, before = (
        int(np.floor(centres[0] / step + ODD_SHARE)) % SIDE
        for centres, step in zip(grid.centres[-2:], steps, strict=True)
    )
    down, across = -(-(above + rows) // SIDE), -(-(before + columns) // SIDE)
    return Struct(
        "Squares",
        spreads=card.hold(spreads),
        series=card.hold(_SERIES),
        deviation=deviation,
        row_step=steps[0],
        column_step=steps[1],
        rows_before=above,
        columns_before=before,
        down=down,
        across=across,
        count=len(query) // (rows * columns) * down * across,
    )
