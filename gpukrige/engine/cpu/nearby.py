"""The kernel's outer loop, which halves runs of targets until a tile's neighbourhoods are nearly alike."""

from gpukrige.engine.cpu.alone import solve_separately
from gpukrige.engine.cpu.elimination import mark
from gpukrige.engine.cpu.records import (
    GROUP,
    MAX_DEPTH,
    RUN_DEPTH,
    RUN_SIZE,
    RUN_SOURCE,
    RUN_START,
    RUN_STOP,
    STAGE,
    Problem,
    Workspace,
)
from gpukrige.engine.cpu.samples import EXTERNAL
from gpukrige.engine.cpu.search.candidates import measure_box, seed_candidates, sharpen
from gpukrige.engine.cpu.search.members import arrange, choose_members, screen, search_members
from gpukrige.engine.cpu.simd.memory import Doubles, Longs
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.cpu.tiles import (
    factor_core,
    fill_tile,
    is_surely_stable,
    is_unstable,
    solve_shared,
    stride_for,
)
from gpukrige.engine.system import UNSTABLE
from gpukrige.jit import kernel, step

UNSTAGED = -2
"""The source of a run that is still larger than a group."""

UNLISTED = -1
"""The source of a run that is staged, but has no list of candidates."""

_LAST_DEPTH_BY_KEY = MAX_DEPTH - 12  # which leaves more than the log₂(GROUP) halvings by count

# These figures are rules of thumb, like those in records.py, and change only the speed and the rounding.
_SHORT_RUN = 3 * LANES  # a run this short is cut into whole batches, whatever their shape
_FRINGE_BREAK_EVEN = 20  # the open candidates at which their fringe costs as much as ranking them
_LONG_LIST = 3  # the cost of a list that counts as long, as a multiple of the cost of a tile

_open_problem = Problem.opener()
_open_work = Workspace.opener()


@step
def _middle(keys: Longs, start: int, stop: int, depth: int) -> int:
    """Return where to halve a run, which is where the leading bit in which its keys differ turns to 1.

    A run that is short, very deep or all of one key is halved at the end of a batch instead.
    """
    differing = keys[start] ^ keys[stop - 1]
    if stop - start <= _SHORT_RUN or not differing or depth > _LAST_DEPTH_BY_KEY:
        half_the_batches = (stop - start + 2 * LANES - 1) // (2 * LANES)
        return start + half_the_batches * LANES
    while differing & (differing - 1):
        differing &= differing - 1
    while stop - start > 1:
        middle = (start + stop) // 2
        if keys[middle] & differing:
            stop = middle
        else:
            start = middle
    return stop


@step
def _stage_rows(work: Workspace, count: int, source: Doubles, size: int, rows: int, out: Doubles) -> None:
    for row in range(rows):
        for i in range(count):
            out[row * STAGE + i] = source[row * size + work.targets[i]]


@step
def stage(problem: Problem, work: Workspace, start: int, stop: int) -> None:
    """Copy a group's targets side by side, and repeat the last to fill its final batch."""
    count = stop - start + LANES
    for i in range(count):
        work.targets[i] = problem.order[min(start + i, stop - 1)]
    _stage_rows(work, count, problem.coords, problem.size, problem.ndim, work.staged_attributes)
    external = work.staged_attributes + EXTERNAL * STAGE
    _stage_rows(work, count, problem.external, problem.size, problem.attributes - EXTERNAL, external)
    if problem.stretched:
        _stage_rows(work, count, problem.places, problem.size, problem.ndim, work.staged)


@step
def _open_cost(targets: int, undecided: int) -> float:
    """Estimate the cycles that a tile's open candidates cost, in the search and in the fringe."""
    return targets * undecided * (1 + undecided / _FRINGE_BREAK_EVEN)


@step
def _skips_sharpening(problem: Problem, work: Workspace, count: int, depth: int, source: int) -> bool:
    """Say whether a run is halved again as it is.

    Long lists are sharpened only at every second halving, since that costs more than tighter bounds save.
    """
    if source == UNLISTED or source != depth - 1 or count <= LANES:
        return False
    undecided = 0
    for sector in range(problem.sectors):
        undecided += work.open_counts[source * problem.lists + sector]
    return _open_cost(count, undecided) > _LONG_LIST * work.tile_cost


@step
def _push(work: Workspace, pending: int, start: int, stop: int, depth: int, source: int) -> int:
    """Put a run on the stack, and return the new number of runs on it."""
    run = work.runs + RUN_SIZE * pending
    run[RUN_START] = start
    run[RUN_STOP] = stop
    run[RUN_DEPTH] = depth
    run[RUN_SOURCE] = source
    return pending + 1


@step
def solve_tile(problem: Problem, work: Workspace, members: int, first: int, end: int) -> None:
    """Solve the staged targets from `first` to `end`, with a shared core where that pays and is safe."""
    batches = (end - first + LANES - 1) // LANES
    core, used = arrange(work, members, batches)
    stride = stride_for(problem, used)
    sharing = used <= work.shared_limit and (batches > 1 or used - core <= work.fringe_limit)
    if sharing:
        sharing = not problem.may_hide or is_surely_stable(problem, work, used, stride)
        if sharing:
            fill_tile(problem, work, used, stride)
            sharing = factor_core(problem, work, core, used, stride)
        if not sharing and is_unstable(problem, work, core):
            for batch in range(batches):
                mark(problem, work, first + batch * LANES, work.live[batch], UNSTABLE)
            return
    for batch in range(batches):
        if not work.live[batch]:
            continue
        batch_first = first + batch * LANES
        # Solving separately overwrites the tile's anchor and levels, so sharing never resumes.
        if sharing:
            sharing = solve_shared(problem, work, batch, batch_first, core, used, stride)
        if not sharing:
            solve_separately(problem, work, members, batch, batch_first)


@kernel
def solve_tiles(problem_address: int, work_address: int) -> None:
    """Solve all active targets of a Problem."""
    problem = _open_problem(problem_address)
    work = _open_work(work_address)
    if not problem.active:
        return
    by_tile = not problem.folded
    origin = 0  # where the staged group starts along the curve
    pending = _push(work, 0, 0, problem.active, 0, UNSTAGED)
    while pending:
        pending -= 1
        run = work.runs + RUN_SIZE * pending
        start = run[RUN_START]
        stop = run[RUN_STOP]
        depth = run[RUN_DEPTH]
        source = run[RUN_SOURCE]
        count = stop - start

        if source == UNSTAGED and count <= GROUP:
            stage(problem, work, start, stop)
            origin = start
            depth = 0
            source = UNLISTED
        first = start - origin
        end = stop - origin

        halve = True
        if by_tile and source != UNSTAGED and not _skips_sharpening(problem, work, count, depth, source):
            measure_box(work, first, end)
            if source == UNLISTED and seed_candidates(problem, work, depth):
                source = depth
            if source != UNLISTED:
                undecided = 0
                for which in range(problem.lists):
                    undecided += sharpen(problem, work, which, source, depth)
                source = depth
                halve = _open_cost(count, undecided) > work.tile_cost
        if halve and count > LANES:
            middle = _middle(problem.keys, start, stop, depth)
            pending = _push(work, pending, middle, stop, depth + 1, source)
            pending = _push(work, pending, start, middle, depth + 1, source)
            continue

        if source == UNLISTED:
            members = search_members(problem, work, first, end)
        else:
            members = choose_members(problem, work, depth, first, end)
        if screen(problem, work, first, end):
            solve_tile(problem, work, members, first, end)
