"""Moving-neighbourhood kriging: for each batch, the search and then the kernels that solve.

The status array on the GPU is the work list. Each kernel settles the targets that it can and leaves the
rest NOT_COMPUTED for the next, so the host waits for nothing until the results.
"""

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.batched import solve_batch
from gpukrige.engine.cuda.arguments import model_fields, sample_fields, search_fields, target_fields, upload
from gpukrige.engine.cuda.launch import Fields, launch
from gpukrige.engine.cuda.source import ROWS, THREADS, WARP, Variant
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Query, Solution, System
from gpukrige.engine.z_order import z_order

TILES = (64, 16)  # targets that share a factorisation; on a grid, 8 × 8 cells and then 4 × 4


def solve_nearby(solver: Solver, system: System, targets: Query, solution: Solution, arithmetic: str) -> None:
    """Solve in batches that fit the free memory, and halve them if it runs out all the same."""
    order = z_order(targets)[0]
    fitting = max(solver.batch_bytes() // _bytes_per_target(system, targets), 1)
    start, step = 0, min(1 << fitting.bit_length() - 1, len(order))
    while start < len(order):
        where = order[start : start + step]
        try:
            _solve_batch(solver, system, targets.subset(where), solution, where, arithmetic)
            start += step
        except MemoryError:
            if step == 1:
                raise
            step //= 2


def _width(system: System) -> int:
    """The most neighbours that a target can have."""
    assert system.search is not None
    return max(int(np.minimum(system.counts, system.search.most).sum()), 1)


def _rows(system: System) -> int | None:
    """The smallest matrix of the fused kernels that holds any target's system."""
    return next((rows for rows in ROWS if rows > _width(system) + len(system.terms)), None)


def _bytes_per_target(system: System, targets: Query) -> int:
    assert system.search is not None
    width, columns = _width(system), system.values.shape[1]
    heaps = 12 * system.search.sectors * min(system.search.per_sector, system.search.most)
    inputs = 6 + system.external.shape[1] + (0 if targets.nodes is None else targets.nodes[0].size)
    matrices = 0 if _rows(system) else width * (width + len(system.terms) + columns)
    return heaps + 4 * width + 8 * (inputs + columns + 4 + matrices)


def _solve_batch(
    solver: Solver, system: System, batch: Query, solution: Solution, where: Integers, arithmetic: str
) -> None:
    xp, targets = solver.xp, target_fields(solver, batch)
    neighbors = find_neighbors(solver, system, batch, targets["coords"])
    rows = _rows(system)
    if rows is None:
        solver.notice_array_code(system, f"systems of {ROWS[-1]} rows or more")
        longest = max(int(neighbors["found"].sum(axis=1).max()), 1)
        solve_batch(solver, system, batch, neighbors["ids"][:, :longest], solution, where)
        return
    results = {
        "prediction": xp.empty((len(batch), system.values.shape[1])),
        "variance": None if solution.variance is None else xp.empty(len(batch)),
        "lagrange": None if solution.lagrange is None else xp.empty(len(batch)),
    }
    shapes = tuple(type(structure) for structure in system.covariance.structures)

    def run(kernel: str, real: str, per_block: int, **extra: Fields) -> None:
        launch(
            Variant(kernel, shapes, rows, real),
            len(batch),
            per_block,
            Model=model_fields(solver, system.covariance, real),
            Samples=sample_fields(solver, system),
            Targets=targets,
            Neighbors=neighbors,
            Results=results,
            **extra,
        )

    for tile in TILES:
        run("tiles", arithmetic, tile, Tiling={"targets": tile})
    for real in dict.fromkeys([arithmetic, "float64"]):
        run("alone", real, THREADS["alone"] // WARP)
    host = {name: solver.get(array) for name, array in results.items() if array is not None}
    status = solver.get(neighbors["status"])
    solution.assign(where, host["prediction"].T, host.get("variance"), host.get("lagrange"), status)


def find_neighbors(solver: Solver, system: System, targets: Query, coords: Array) -> Fields:
    """The `Neighbors` of targets whose `coords` are on the GPU."""
    xp, search, count = solver.xp, system.search, len(targets)
    assert search is not None
    rules = search_fields(solver, system)
    slots = (rules["sectors"] * rules["per_sector"], count)
    queries = {
        "places": coords if search.metric is None else solver.put(search.place(targets.coords)),
        "folds": upload(solver, targets.folds, np.int64),
        "distances": xp.empty(slots),
        "candidates": xp.empty(slots, dtype=np.int32),
        "ndim": len(targets.coords),
        "count": count,
    }
    neighbors = {
        "ids": xp.empty((count, _width(system)), dtype=np.int32),
        "found": xp.empty((count, len(system.counts)), dtype=np.int32),
        "status": xp.empty(count, dtype=np.uint8),
        "width": _width(system),
        "variables": len(system.counts),
    }
    launch(Variant("search"), count, Search=rules, Queries=queries, Neighbors=neighbors)
    return neighbors
