"""The plain blend, in which each target is substituted through the factor of each of its patches."""

import numpy as np

from gpukrige.engine.cpu.patches.factor import SOLVED, factor_patch, substitute
from gpukrige.engine.cpu.patches.records import QUEUE, ROWS, SAMPLES, Batch
from gpukrige.engine.cpu.patches.sides import bump_at, fill_sides, fill_whole_sides, own_variance
from gpukrige.engine.cpu.samples import DIAGONAL, EXTERNAL
from gpukrige.engine.cpu.simd.lanes import filled, load, store
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, as_doubles
from gpukrige.engine.cpu.simd.products import REPLACE, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE
from gpukrige.jit import kernel, step

VARIANCE, LAGRANGE, BUMP = range(3)
"""The rows of `Batch.results` that follow the predictions."""


@step
def _stage_queue(batch: Batch, count: int, width: int) -> None:
    """Lay the waiting targets along the lanes. The last one also pads its vector."""
    for i in range(width):
        target = batch.queue[min(i, count - 1)]
        batch.queue[i] = target
        place = as_doubles(batch.staged + i // LANES * batch.attributes) + i % LANES
        for axis in range(batch.ndim):
            place[axis * LANES] = batch.coords[axis * batch.targets + target]
        for attribute in range(EXTERNAL, batch.attributes):
            place[attribute * LANES] = batch.external[(attribute - EXTERNAL) * batch.targets + target]


@step
def _predict(batch: Batch, weights: Doubles, pitch: int, stride: int, width: int) -> None:
    """Multiply the sides by the weights of each column, which are `pitch` apart and have this stride."""
    rows = batch.state[ROWS]
    multiply(
        REPLACE, batch.results, QUEUE, weights, pitch, stride, batch.sides, QUEUE, batch.columns, rows, width
    )


@step
def _solve_queue(batch: Batch, width: int) -> None:
    rows, samples = batch.state[ROWS], batch.state[SAMPLES]
    sides = batch.sides
    fill_whole_sides(batch, width // LANES, sides, QUEUE)
    if not (batch.wants_variance or batch.wants_lagrange):
        _predict(batch, batch.dual, batch.dual_pitch, 1, width)
        return

    for i in range(batch.drifts * QUEUE):
        batch.unbiased[i] = sides[samples * QUEUE + i]
    substitute(batch, samples, rows, batch.unbiased, QUEUE, width)
    substitute(batch, 0, rows, sides, QUEUE, width)
    _predict(batch, batch.factor + rows, 1, batch.pitch, width)
    extras = batch.results + batch.columns * QUEUE
    for left in range(0, width, LANES):
        variance = own_variance(batch)
        lagrange = filled(0.0)
        for j in range(samples):
            y = load(sides + (j * QUEUE + left))
            variance -= y * y
        for j in range(batch.drifts):
            residual = load(sides + ((samples + j) * QUEUE + left))
            variance += residual * residual
            lagrange += residual * load(batch.unbiased + (j * QUEUE + left))
        store(extras + (VARIANCE * QUEUE + left), variance)
        store(extras + (LAGRANGE * QUEUE + left), lagrange)


@step
def _leave_out_queue(batch: Batch, patch: int, count: int, width: int) -> None:
    """Predict each waiting sample from the patch's others, in closed form.

    With Q = K⁻¹, the error at row j is αⱼ/Qⱼⱼ and its variance 1/Qⱼⱼ. Qⱼⱼ is uᵀSu for the side eⱼ.
    """
    rows, samples = batch.state[ROWS], batch.state[SAMPLES]
    members = batch.members + patch * batch.size
    sides = batch.sides
    fill_sides(batch, batch.every_row + samples, batch.drifts, width // LANES, batch.unbiased, QUEUE)
    for i in range(rows * QUEUE):
        sides[i] = 0.0
    for i in range(count):
        # A sample that is not found lies on the very face of the box, where the bump is nothing.
        row = 0
        for j in range(samples):
            if batch.sample_folds[members[j]] == batch.folds[batch.queue[i]]:
                row = j
        batch.queue_rows[i] = row
        sides[row * QUEUE + i] = 1.0
    substitute(batch, samples, rows, batch.unbiased, QUEUE, width)
    substitute(batch, 0, rows, sides, QUEUE, width)

    extras = batch.results + batch.columns * QUEUE
    for i in range(count):
        plain = 0.0
        for j in range(samples):
            plain += sides[j * QUEUE + i] ** 2
        precision = plain
        lagrange = 0.0
        for j in range(batch.drifts):
            precision -= sides[(samples + j) * QUEUE + i] ** 2
            lagrange -= sides[(samples + j) * QUEUE + i] * batch.unbiased[j * QUEUE + i]
        if not precision > SINGULAR_PIVOT * plain:  # this sample alone determined the drift
            batch.bumps[batch.queue[i]] = np.nan
        row = batch.queue_rows[i]
        for column in range(batch.columns):
            error = batch.dual[column * batch.dual_pitch + row] / precision
            value = batch.samples.values[members[row] * batch.columns + column]
            batch.results[column * QUEUE + i] = value - error
        own = batch.own[row * batch.attributes + DIAGONAL] + batch.model.excess
        extras[VARIANCE * QUEUE + i] = 1 / precision - own
        extras[LAGRANGE * QUEUE + i] = lagrange / precision


@step
def _scatter(batch: Batch, count: int, results: Doubles, sums: Doubles) -> None:
    bumps = batch.results + (batch.columns + BUMP) * QUEUE
    for i in range(count):
        sums[batch.queue[i]] += bumps[i] * results[i]


@step
def _add_queue(batch: Batch, patch: int, count: int) -> None:
    """Add the patch at hand to the sums of the targets in the queue."""
    width = (count + LANES - 1) // LANES * LANES
    _stage_queue(batch, count, width)
    extras = batch.results + batch.columns * QUEUE
    bumps = extras + BUMP * QUEUE
    for v in range(width // LANES):
        store(bumps + v * LANES, bump_at(batch, patch, batch.staged + v * batch.attributes))
    solved = batch.status[patch] == SOLVED
    for i in range(count):
        batch.bumps[batch.queue[i]] += bumps[i] if solved or bumps[i] == 0 else np.nan
    if not solved:
        return

    if batch.leaves_out:
        _leave_out_queue(batch, patch, count, width)
    else:
        _solve_queue(batch, width)
    for column in range(batch.columns):
        _scatter(
            batch, count, batch.results + column * QUEUE, batch.prediction + column * batch.prediction_pitch
        )
    if batch.wants_variance:
        _scatter(batch, count, extras + VARIANCE * QUEUE, batch.variance)
    if batch.wants_lagrange:
        _scatter(batch, count, extras + LAGRANGE * QUEUE, batch.lagrange)


class Lists(Record):
    """The targets of each patch, as in a `Cover`."""

    starts: Longs
    stops: Longs
    items: Longs


_open_batch = Batch.opener()
_open_lists = Lists.opener()


@kernel
def add_at_lists(batch_address: int, lists_address: int) -> None:
    batch = _open_batch(batch_address)
    lists = _open_lists(lists_address)
    for patch in range(batch.patches):
        if factor_patch(batch, patch) != UNSTABLE or batch.last_try:
            for first in range(lists.starts[patch], lists.stops[patch], QUEUE):
                count = min(QUEUE, lists.stops[patch] - first)
                for i in range(count):
                    batch.queue[i] = lists.items[first + i]
                _add_queue(batch, patch, count)
