"""Moving-neighbourhood kriging of one band.

The status array on the GPU is the work list. Each kernel settles the targets that it can and leaves the
rest NOT_COMPUTED for the next, so the host waits for nothing until the results.
"""

import numpy as np

from gpukrige.engine.cuda.arguments import model_struct, samples_struct, search_struct
from gpukrige.engine.cuda.bands import Band, Results, targets_struct
from gpukrige.engine.cuda.runtime.card import worker
from gpukrige.engine.cuda.runtime.launch import Struct
from gpukrige.engine.cuda.runtime.source import BLOCK, MOST_FRINGE, MOST_OWN, WARP, Variant, shapes_of
from gpukrige.engine.cuda.runtime.workspaces import INT_BYTES, Arena, launch_for, system_arena, tile_arena
from gpukrige.engine.system import System

SPARE_ROWS = (32, 16)  # of a tile's matrix beyond one target's: the first that fits in shared memory
FEW_ROWS = 64  # that one warp factors as fast as a block


def width_of(system: System) -> int:
    """The most neighbours that a target can have."""
    assert system.search is not None
    return max(int(np.minimum(system.counts, system.search.most).sum()), 1)


def list_bytes(system: System) -> int:
    """For each target."""
    return INT_BYTES * width_of(system)


def arena_of_a_tile(system: System, arithmetic: str) -> Arena:
    assert system.search is not None
    size = width_of(system) + len(system.terms) + 1
    arenas = [tile_arena(size + spare, system.search.most, arithmetic) for spare in SPARE_ROWS]
    return next((arena for arena in arenas if arena.fits_in_shared), arenas[0])


def solve_nearby(system: System, arithmetic: str, band: Band, budget: int) -> None:
    """`budget` is the bytes that the kernels' workspace may take."""
    assert system.search is not None
    targets, results = targets_struct(band.query), Results(system, band)
    samples, rules, shapes = samples_struct(system), search_struct(system), shapes_of(system.covariance)

    def tiles(threads: int, neighbors: Struct) -> None:
        arena, own = arena_of_a_tile(system, arithmetic), MOST_OWN + len(system.terms)
        height = max(arena.rows + own * (own + 3) // 2, rules["most"] + MOST_FRINGE)
        pieces, in_shared = targets["positions"] // threads, arena.fits_in_shared
        work = launch_for(pieces, threads, budget, arena, height, in_shared=in_shared)
        structs = (
            model_struct(system.covariance, arithmetic),
            samples,
            rules,
            targets,
            neighbors,
            results.struct,
        )
        work.launch(Variant("tiles", shapes, arithmetic, in_shared), *structs)

    def alone(real: str, neighbors: Struct) -> None:
        arena = system_arena(width_of(system) + len(system.terms) + 1, real)
        threads, in_shared = WARP if arena.rows <= FEW_ROWS else BLOCK, arena.fits_in_shared
        work = launch_for(len(band), threads, budget, arena, in_shared=in_shared)
        structs = (model_struct(system.covariance, real), samples, targets, neighbors, results.struct)
        work.launch(Variant("alone", shapes, real, in_shared), *structs)

    tiles_can_search = system.search.sectors == 1 and band.query.folds is None
    if tiles_can_search:
        tiles(BLOCK, Struct("Neighbors", ids=None, width=0))
    neighbors = find_neighbors(system, targets, results.struct, budget)
    if not tiles_can_search:
        tiles(BLOCK, neighbors)
    tiles(WARP, neighbors)
    for real in dict.fromkeys([arithmetic, "float64"]):
        alone(real, neighbors)
    results.deliver()


def find_neighbors(system: System, targets: Struct, results: Struct, budget: int) -> Struct:
    """The `Neighbors` of the pending targets."""
    rules, width = search_struct(system), width_of(system)
    neighbors = Struct("Neighbors", ids=worker().xp.empty((width, targets["count"]), np.int32), width=width)
    slots = rules["sectors"] * rules["per_sector"]
    work = launch_for(targets["positions"] // BLOCK, BLOCK, budget, height=slots + -(-slots // 2))
    work.launch(Variant("search"), rules, targets, neighbors, results)
    return neighbors
