"""The plain blend, as array code for any device. It is the oracle for the CPU's kernels."""

from collections.abc import Iterator

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import Factored, factor_systems, krige, resident
from gpukrige.engine.memory import Array
from gpukrige.engine.patches.boxes import Cover, within_root
from gpukrige.engine.patches.sums import Sums
from gpukrige.engine.sites import Sites
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import UNSTABLE, Query, Status, System


def add_patches(
    solver: Solver, system: System, query: Query, cover: Cover, members: Integers, sums: Sums, last_try: bool
) -> Integers:
    """Solve each patch, add it to the sums at the targets that are its items, and return its status.

    An unstable patch adds nothing, unless this is its last try.
    """
    assert system.patches is not None
    status = np.empty(len(cover), dtype=np.int64)
    height = members.shape[1] + system.values.shape[1]
    capacity = max(solver.batch_bytes() // (8 * height), 1)
    for batch in _alike_batches(cover.counts, members.shape[1], capacity):
        some, rows = cover[batch], solver.put(members[batch])
        factored = factor_systems(solver, system, rows)
        status[batch] = solver.get(factored.status)
        counts = np.where((status[batch] == UNSTABLE) & (not last_try), 0, some.counts)
        failed = np.where(status[batch] == Status.SOLVED, 0.0, np.nan)[:, None]
        step = max(capacity // len(batch), 1)
        for start in range(0, counts.max(), step):
            within = np.arange(start, min(start + step, counts.max()))
            targets = some.items[some.starts[:, None] + np.minimum(within, some.counts[:, None] - 1)]
            batch_query = query.subset(targets.ravel())
            places = within_root(system.patches.place(batch_query.coords))
            bumps = some.boxes.bumps(places.reshape(*targets.shape, -1))
            real = (within < counts[:, None]) & (bumps > 0)
            np.add.at(sums.bumps, targets[real], (bumps + failed)[real])
            _add_results(sums, _solve(solver, system, factored, rows, batch_query), targets, bumps, real)
    return status


def _alike_batches(counts: Integers, size: int, capacity: int) -> Iterator[Integers]:
    """Patches with about as many targets, so that little of a batch is padding."""
    octaves = np.frexp(counts)[1]
    for octave in np.unique(octaves).tolist():
        alike = np.flatnonzero(octaves == octave)
        step = max(capacity // max(2**octave, size), 1)
        yield from np.split(alike, range(step, len(alike), step))


def _solve(solver: Solver, system: System, factored: Factored, rows: Array, query: Query) -> list[Floats]:
    """Prediction (b, m, columns), variance and Lagrange term (b, m)."""
    targets, real = Sites.of_targets(solver, query, len(rows)), rows >= 0
    whitened, variance, lagrange = krige(solver, system, factored, targets, real)
    values = resident(solver, system).values[solver.xp.maximum(rows, 0)] * real[:, :, None]
    prediction = whitened.swapaxes(1, 2) @ solver.solve_lower(factored.lower, values)
    return [solver.get(array) for array in (prediction, variance, lagrange)]


def _add_results(
    sums: Sums, results: list[Floats], targets: Integers, bumps: Floats, real: np.ndarray
) -> None:
    prediction, variance, lagrange = (array[real] for array in results)
    targets, bumps = targets[real], bumps[real]
    np.add.at(sums.results.prediction.T, targets, bumps[:, None] * prediction)
    for total, terms in ((sums.results.variance, variance), (sums.results.lagrange, lagrange)):
        if total is not None:
            np.add.at(total, targets, bumps * terms)
