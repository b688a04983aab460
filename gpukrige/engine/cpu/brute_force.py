"""The kernel for four axes, and for neighbours that are chosen by covariance. It needs no tree.

The targets are halved in space and time, and each half narrows the whole's candidates to those that can be
among the nearest of one of its targets. A tile, which may hold several times, then ranks its candidates and
is solved as any other.
"""

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cpu.covariances import W, X, Y, Z, covariances
from gpukrige.engine.cpu.nearby import solve_tile, stage
from gpukrige.engine.cpu.records import GROUP, STAGE, Problem, Workspace
from gpukrige.engine.cpu.samples import copy_sample
from gpukrige.engine.cpu.search.candidates import ROUNDING, bracket
from gpukrige.engine.cpu.search.members import screen
from gpukrige.engine.cpu.search.ranking import take_least
from gpukrige.engine.cpu.simd.lanes import NONE, filled, greater, load, mask_of, ranking_distance, where
from gpukrige.engine.cpu.simd.memory import (
    MOST_AXES,
    Doubles,
    Longs,
    Record,
    Vectors,
    doubles,
    longs,
    vectors,
)
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.search.rules import RANK_STEPS
from gpukrige.engine.system import System
from gpukrige.jit import kernel, step

# These rules of thumb change only the speed and the rounding.
_TILE_SHARE = 1 / 300  # of a tile's squared diagonal in the squared distance of its furthest candidate
_SPARE = 2  # candidates for each one that is wanted, up to which a batch is ranked without more halving
_GROWTH = 1.3  # of the squared cutoff, while held-out samples leave too few within it

_START, _STOP, _CANDIDATES = range(3)
_RUN_SIZE = 3
_MOST_RUNS = 512
_NO_FOLD = -1


class BruteForce(Record):
    count: int
    places: Doubles  # (count, MOST_AXES) of the samples, for the search
    nearest: int  # how many are first taken by distance
    by_covariance: int
    steps: float  # of the rank, for a unit of covariance
    tie_length: float

    candidates: Longs  # (count,) those of the run at hand come first
    lower: Doubles  # (count,) of each one's squared distance from the box
    upper: Doubles
    tallies: Longs  # (folds,) all 0 between uses
    runs: Longs
    box: Doubles  # the lower corner, and then the upper
    attributes: Doubles  # (most_members, attributes) of a tile's candidates
    distances: Vectors  # (most_members,) squared
    covariances: Vectors

    @classmethod
    def of(cls, system: System, problem: Problem, most_members: int) -> "BruteForce":
        search, count = system.search, len(system.coords)
        assert search is not None

        def placed() -> Floats:
            places = np.zeros((count, MOST_AXES))
            places[:, : problem.ndim] = search.place(system.coords.T).T
            return places

        return cls(
            count=count,
            places=system.derived.get("places for brute force", placed),
            nearest=search.nearest,
            by_covariance=search.shortlist > 0,
            steps=RANK_STEPS / system.covariance.size,
            tie_length=search.tie_length,
            candidates=np.arange(count),
            lower=doubles(count + LANES),
            upper=doubles(count + LANES),
            tallies=np.zeros(problem.sample_folds.max(initial=0) + 2, dtype=np.int64),
            runs=longs(_MOST_RUNS * _RUN_SIZE),
            box=doubles(2 * MOST_AXES),
            attributes=np.zeros((most_members + 1) * problem.attributes),
            distances=vectors(most_members),
            covariances=vectors(most_members),
        )


@step
def _measure(problem: Problem, search: BruteForce, start: int, stop: int) -> tuple[int, float]:
    """Set the box of some targets, and return its longest axis and its squared diagonal."""
    longest = 0
    squared = 0.0
    box = search.box
    for axis in range(MOST_AXES):
        low = high = 0.0
        if axis < problem.ndim:
            places = problem.places + axis * problem.size
            low = high = places[problem.order[start]]
            for i in range(start, stop):
                low = min(low, places[problem.order[i]])
                high = max(high, places[problem.order[i]])
        box[axis] = low
        box[MOST_AXES + axis] = high
        squared += (high - low) ** 2
        if high - low > box[MOST_AXES + longest] - box[longest]:
            longest = axis
    return longest, squared


@step
def _common_fold(problem: Problem, start: int, stop: int) -> int:
    if not problem.folded:
        return _NO_FOLD
    fold = problem.folds[problem.order[start]]
    for i in range(start, stop):
        if problem.folds[problem.order[i]] != fold:
            return _NO_FOLD
    return fold


@step
def _bound(problem: Problem, search: BruteForce, count: int, hidden: int) -> float:
    """Bound each candidate's squared distance from the box, and return the largest bound.

    The bounds of the `hidden` fold are infinite.
    """
    largest = 0.0
    for j in range(count):
        sample = search.candidates[j]
        lower = upper = 0.0
        for axis in range(MOST_AXES):
            place = search.places[sample * MOST_AXES + axis]
            before = search.box[axis] - place
            beyond = place - search.box[MOST_AXES + axis]
            lower += max(before, beyond, 0.0) ** 2
            upper += min(before, beyond) ** 2
        largest = max(largest, upper)
        if hidden != _NO_FOLD and problem.sample_folds[sample] == hidden:
            lower = upper = np.inf
        search.lower[j] = lower
        search.upper[j] = upper
    for j in range(count, count + LANES):
        search.upper[j] = np.inf
    return largest


@step
def _sure_of(problem: Problem, search: BruteForce, count: int, cutoff: float) -> int:
    """Count the candidates within the cutoff of every target, without the largest fold among them."""
    within = 0
    largest = 0
    tallies = search.tallies + 1  # a fold of -1 is never held out
    for j in range(count):
        if search.upper[j] <= cutoff:
            fold = problem.sample_folds[search.candidates[j]]
            within += 1
            tallies[fold] += fold >= 0
            largest = max(largest, tallies[fold])
    for j in range(count):
        tallies[problem.sample_folds[search.candidates[j]]] = 0
    return within - largest


@step
def _narrow(problem: Problem, search: BruteForce, count: int, hidden: int) -> tuple[int, float]:
    """Move to the front the candidates that a target in the box may take. Return their number and reach."""
    largest = _bound(problem, search, count, hidden)
    low, cutoff = bracket(search.upper, count, search.nearest, 0.0, largest)
    low, cutoff = bracket(search.upper, count, search.nearest, low, cutoff)
    if problem.folded and hidden == _NO_FOLD:
        while cutoff < largest and _sure_of(problem, search, count, cutoff) < search.nearest:
            cutoff = min(cutoff * _GROWTH + ROUNDING * largest, largest)
    cutoff = min(cutoff, problem.reach)
    kept = 0
    for j in range(count):
        sample = search.candidates[j]
        search.candidates[j] = search.candidates[kept]
        search.candidates[kept] = sample
        kept += search.lower[j] * (1 - ROUNDING) <= cutoff
    return kept, cutoff


@step
def _halve(problem: Problem, search: BruteForce, start: int, stop: int, axis: int) -> int:
    """Split the targets at the middle of their box, or by count if they are all at one place."""
    places = problem.places + axis * problem.size
    pivot = (search.box[axis] + search.box[MOST_AXES + axis]) / 2
    order = problem.order
    middle = start
    for i in range(start, stop):
        target = order[i]
        order[i] = order[middle]
        order[middle] = target
        middle += places[target] < pivot
    return middle if start < middle < stop else (start + stop) // 2


@step
def _rank_by_distance(problem: Problem, work: Workspace, search: BruteForce, count: int, first: int) -> None:
    staged = work.staged + first
    x, y, z = load(staged + X * STAGE), load(staged + Y * STAGE), load(staged + Z * STAGE)
    w = load(staged + W * STAGE)
    folds = filled(0.0)
    if problem.folded:
        for lane in range(LANES):
            search.lower[lane] = problem.folds[work.targets[first + lane]]
        folds = load(search.lower)
    for j in range(count):
        place = search.places + work.members[j] * MOST_AXES
        squared = ranking_distance(place[X] - x, place[Y] - y, place[Z] - z, place[W] - w)
        search.distances[j] = squared
        if problem.folded:
            squared = where(folds == problem.sample_folds[work.members[j]], np.inf, squared)
        work.ranks[j] = squared


@step
def _rank_by_covariance(
    problem: Problem, work: Workspace, search: BruteForce, count: int, first: int, masks: Longs
) -> None:
    """Give the shortlisted their ranks, as `Search` defines them. The point after the last is the origin."""
    model, attributes = problem.model, problem.attributes
    for s in range(model.structures):
        model.levels[s] = filled(1.0)
    for attribute in range(attributes):
        work.point[attribute] = filled(0.0)
        work.target[attribute] = load(work.staged_attributes + (attribute * STAGE + first))
    origin = search.attributes + work.most_members * attributes
    covariances(model, work.point, origin, attributes, False, 1, True, work.lanes)
    covariances(model, work.target, search.attributes, attributes, False, count, True, search.covariances)
    for j in range(count):
        drop = greater((work.lanes[0] - search.covariances[j]) * search.steps, 0.0)
        rounded = (drop + NONE) - NONE
        remoteness = search.distances[j] / (search.distances[j] + search.tie_length)
        work.ranks[j] = where(mask_of(masks[j]), rounded + remoteness, np.inf)


@step
def _choose(problem: Problem, work: Workspace, search: BruteForce, count: int, targets: int) -> None:
    """Make the candidates the tile's members, and set which lanes take each."""
    ids = work.member_rows
    for j in range(count):
        work.members[j] = search.candidates[j]
        ids[j] = search.candidates[j]
        copy_sample(problem.samples, search.candidates[j], search.attributes + j * problem.attributes)
    for batch, first in enumerate(range(0, targets, LANES)):
        masks = work.masks + batch * work.most_members
        _rank_by_distance(problem, work, search, count, first)
        found = take_least(work, ids, count, search.nearest, problem.reach, masks)
        if search.by_covariance:
            _rank_by_covariance(problem, work, search, count, first, masks)
            found = take_least(work, ids, count, problem.most, np.finfo(np.float64).max, masks)
        work.found[batch] = found


@step
def _push(search: BruteForce, pending: int, start: int, stop: int, candidates: int) -> int:
    run = search.runs + _RUN_SIZE * pending
    run[_START] = start
    run[_STOP] = stop
    run[_CANDIDATES] = candidates
    return pending + 1


_open_problem = Problem.opener()
_open_work = Workspace.opener()
_open_search = BruteForce.opener()


@kernel
def search_and_solve(problem_address: int, work_address: int, search_address: int) -> None:
    """Solve the active targets. One with more tied candidates than there is room for keeps its status."""
    problem = _open_problem(problem_address)
    work = _open_work(work_address)
    search = _open_search(search_address)
    pending = _push(search, 0, 0, problem.active, search.count) if problem.active else 0
    while pending:
        pending -= 1
        run = search.runs + _RUN_SIZE * pending
        start, stop, before = run[_START], run[_STOP], run[_CANDIDATES]
        targets = stop - start
        axis, diagonal = _measure(problem, search, start, stop)
        count, cutoff = _narrow(problem, search, before, _common_fold(problem, start, stop))

        is_compact = targets <= GROUP and diagonal <= _TILE_SHARE * cutoff
        is_batch = targets <= LANES and count <= _SPARE * targets * search.nearest
        if (is_compact or is_batch or targets == 1) and count <= work.most_members:
            stage(problem, work, start, stop)
            _choose(problem, work, search, count, targets)
            if screen(problem, work, 0, targets):
                solve_tile(problem, work, count, 0, targets)
        elif targets > 1:
            middle = _halve(problem, search, start, stop, axis)
            if pending + 2 >= _MOST_RUNS // 2:  # halving by count ends within another 64 runs
                middle = (start + stop) // 2
            pending = _push(search, pending, middle, stop, count)
            pending = _push(search, pending, start, middle, count)
        elif count < before:
            pending = _push(search, pending, start, stop, count)
