"""The kernel's outer loop: halve runs of targets until a tile's neighbourhoods are nearly alike."""

import numpy as np

from gpukrige.engine.cpu.alone import solve_separately
from gpukrige.engine.cpu.records import DEPTH, EXTERNAL, GROUP, STAGE, Problem, Work
from gpukrige.engine.cpu.search.candidates import measure_box, seed_candidates, sharpen
from gpukrige.engine.cpu.search.members import arrange, choose_members, screen, search_members
from gpukrige.engine.cpu.simd.memory import Doubles, Longs
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.cpu.tiles import factor_core, fill_tile, solve_shared, stride_for
from gpukrige.jit import kernel, step

_open_problem, _open_work = Problem.opener(), Work.opener()


@step
def _middle(keys: Longs, start: int, stop: int, depth: int) -> int:
    """Where the leading bit in which the keys differ turns to 1; for a short run, a whole batch's end."""
    differing = keys[start] ^ keys[stop - 1]
    if stop - start <= 3 * LANES or not differing or depth > DEPTH - 12:
        return start + (stop - start + 2 * LANES - 1) // (2 * LANES) * LANES
    while differing & (differing - 1):
        differing &= differing - 1
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (start, middle) if keys[middle] & differing else (middle, stop)
    return stop


@step
def _stage_rows(work: Work, count: int, source: Doubles, size: int, rows: int, out: Doubles) -> None:
    for row in range(rows):
        for i in range(count):
            out[row * STAGE + i] = source[row * size + work.targets[i]]


@step
def _stage(problem: Problem, work: Work, start: int, stop: int) -> None:
    """Copy a group's targets side by side, and repeat the last to fill its final batch."""
    count, size = stop - start + LANES, problem.size
    for i in range(count):
        work.targets[i] = problem.order[min(start + i, stop - 1)]
    _stage_rows(work, count, problem.coords, size, problem.ndim, work.staged_fields)
    _stage_rows(
        work, count, problem.external, size, problem.fields - EXTERNAL, work.staged_fields + EXTERNAL * STAGE
    )
    _stage_rows(work, count, problem.places, size, problem.ndim * problem.stretched, work.staged)


@step
def _open_cost(targets: int, undecided: int) -> float:
    """About the cycles that a tile's open candidates cost, in the search and in the fringe."""
    return targets * undecided * (1 + undecided / 20)


@kernel
def solve_tiles(problem_address: int, work_address: int) -> None:
    problem, work = _open_problem(problem_address), _open_work(work_address)
    by_tile = problem.sectors == 1 and not problem.folded
    # A stack of runs, each with its depth and the depth of its candidates (-1: none yet, -2: not staged).
    tiles, pending, origin = work.tiles, np.int64(problem.active > 0), 0
    tiles[0], tiles[1], tiles[2], tiles[3] = 0, problem.active, 0, -2
    while pending:
        pending -= 1
        run = tiles + 4 * pending
        start, stop, depth, source = run[0], run[1], run[2], run[3]
        count, halve = stop - start, True
        if source == -2 and count <= GROUP:
            _stage(problem, work, start, stop)
            origin, depth, source = start, 0, -1
        first, end = start - origin, stop - origin
        # Long lists are sharpened at every second halving: that costs less than the tighter bounds save.
        waiting = work.open_counts[max(source, 0) * problem.model.variables]
        skipped = (
            0 <= source == depth - 1 and count > LANES and _open_cost(count, waiting) > 3 * work.tile_cost
        )
        if source > -2 and by_tile and not skipped:
            measure_box(work, first, end)
            if source >= 0 or seed_candidates(problem, work, depth):
                undecided = 0
                for variable in range(problem.model.variables):
                    undecided += sharpen(problem, work, variable, source if source >= 0 else depth, depth)
                source, halve = depth, _open_cost(count, undecided) > work.tile_cost
        if halve and count > LANES:
            middle = _middle(problem.keys, start, stop, depth)
            run[0], run[1], run[2], run[3] = middle, stop, depth + 1, source
            run[4], run[5], run[6], run[7] = start, middle, depth + 1, source
            pending += 2
            continue

        if source >= 0:
            members = choose_members(problem, work, depth, first, end)
        else:
            members = search_members(problem, work, first, end)
        if not screen(problem, work, first, end):
            continue
        batches = (count + LANES - 1) // LANES
        core, used = arrange(work, members, batches)
        sharing = used <= work.shared_limit and (batches > 1 or used - core <= work.fringe_limit)
        stride = stride_for(problem, used)
        if sharing:
            fill_tile(problem, work, used, stride)
            sharing = factor_core(problem, work, core, used, stride)
        for batch in range(batches):
            if not work.live[batch]:
                continue
            if not (
                sharing and solve_shared(problem, work, batch, first + batch * LANES, core, used, stride)
            ):
                solve_separately(problem, work, members, batch, first + batch * LANES)
                sharing = False  # the tile's anchor and levels are overwritten
