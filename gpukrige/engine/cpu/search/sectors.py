"""Sectors as cones, so that a box or a sample can be tested against the sectors of a whole tile.

A sector lies on the inner side of up to three faces, whose normals have entries of 0 and ±1. The sign of such
a normal times a lag is exact, and rounding keeps the order of lags. So these tests need no margin.
"""

import numpy as np

from gpukrige.engine.cpu.records import EAST, NORTH, THIRD, Problem
from gpukrige.engine.cpu.simd.lanes import ALL_LANES, Lanes, filled, greater, lesser, load, mask_of, where
from gpukrige.engine.cpu.simd.memory import Doubles
from gpukrige.engine.search.tree import UPPER
from gpukrige.jit import step


@step
def sector_of(problem: Problem, dx: float, dy: float, dz: float) -> int:
    """As `Search.sector_of`."""
    third = dz >= 0 if problem.octants else np.abs(dx) > np.abs(dy)
    return (EAST * (dx >= 0) + NORTH * (dy >= 0) + THIRD * third) & (problem.sectors - 1)


@step
def sectors_of(problem: Problem, dx: Lanes, dy: Lanes, dz: Lanes) -> Lanes:
    """The same for a lag in each lane."""
    sector = where(dx >= 0.0, EAST, 0.0)
    if problem.sectors > NORTH:
        sector += where(dy >= 0.0, NORTH, 0.0)
    if problem.sectors > THIRD:
        third = dz >= 0.0 if problem.octants else greater(dx, -dx) > greater(dy, -dy)
        sector += where(third, THIRD, 0.0)
    return sector


@step
def meets_sector(problem: Problem, sector: int, box: Doubles, viewpoints: Doubles) -> bool:
    """Say whether a box may reach into a sector of some place in the box of viewpoints."""
    meets = True
    for face in range(problem.faces):
        normal = problem.normals + 3 * (sector * problem.faces + face)
        furthest = 0.0
        for axis in range(3):
            low = box[axis] - viewpoints[UPPER + axis]
            high = box[UPPER + axis] - viewpoints[axis]
            furthest += max(normal[axis] * low, normal[axis] * high)
        meets &= furthest >= 0
    return meets


@step
def lie_in_sector(
    problem: Problem, sector: int, places: Doubles, pitch: int, viewpoints: Doubles
) -> tuple[Lanes, Lanes]:
    """Return which of a vector of places may be in a sector of some viewpoint, and which are in that of all.

    The places have a row for each axis, `pitch` apart.
    """
    of_some = of_all = mask_of(ALL_LANES)
    for face in range(problem.faces):
        normal = problem.normals + 3 * (sector * problem.faces + face)
        least = most = filled(0.0)
        for axis in range(problem.ndim):
            place = load(places + axis * pitch)
            from_high = normal[axis] * (place - viewpoints[UPPER + axis])
            from_low = normal[axis] * (place - viewpoints[axis])
            least += lesser(from_high, from_low)
            most += greater(from_high, from_low)
        of_some &= most >= 0.0
        of_all &= least > 0.0
    return of_some, of_all
