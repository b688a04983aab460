"""The factorisation of one patch.

Its system K = [[C, F], [Fᵀ, 0]] is TᵀST, where S is 1 for the samples and −1 for the drift, and in the
letters of `engine.system` T = [[Lᵀ, U], [0, Mᵀ]] with G = MMᵀ. The value columns follow the square, and give
the dual weights α = K⁻¹[z, 0]. For a target's side b = [c, f] and u = T⁻ᵀb:

    prediction = α·b = (Tα)·u        variance = c₀ − uᵀSu
"""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE, covariances, set_levels
from gpukrige.engine.cpu.patches.records import ROWS, SAMPLES, Batch
from gpukrige.engine.cpu.samples import DIAGONAL, ONE, TERM_SIZE, copy_sample, expect
from gpukrige.engine.cpu.simd.lanes import filled, load, store, total
from gpukrige.engine.cpu.simd.memory import MOST_AXES, Doubles, as_doubles
from gpukrige.engine.cpu.simd.products import PANEL, SUBTRACT, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE, UNSTABLE_PIVOT, Status
from gpukrige.jit import step

SOLVED = int(Status.SOLVED)
SINGULAR = int(Status.SINGULAR)


@step
def _gather(batch: Batch, patch: int) -> int:
    """Copy the patch's samples, set the levels of its model, and return the number of samples."""
    members = batch.members + patch * batch.size
    attributes = batch.attributes
    count = 0
    while count < batch.size and members[count] >= 0:
        expect(batch.samples, members[count])
        count += 1
    anchor = batch.own
    radius = 0.0
    for j in range(count):
        own = batch.own + j * attributes
        copy_sample(batch.samples, members[j], own)
        squared = 0.0
        for axis in range(MOST_AXES):
            squared += (own[axis] - anchor[axis]) ** 2
        radius = max(radius, squared)
    set_levels(batch.model, filled(radius))
    return count


@step
def _fill_covariances(batch: Batch, count: int) -> None:
    """Fill the upper triangle of C, a vector of columns at a time."""
    attributes = batch.attributes
    for left in range(0, count, LANES):
        for lane in range(LANES):
            own = batch.own + min(left + lane, count - 1) * attributes
            for attribute in range(VARIABLE + 1):
                as_doubles(batch.point + attribute)[lane] = own[attribute]
        height = min(left + LANES, count)
        covariances(batch.model, batch.point, batch.own, attributes, False, height, True, batch.scratch)
        for j in range(height):
            store(batch.factor + (j * batch.pitch + left), batch.scratch[j])


@step
def _fill_borders(batch: Batch, patch: int, count: int) -> None:
    """Add the error variances, the drift and the values, and set the least pivot of each sample."""
    rows = count + batch.drifts
    for j in range(count):
        row = batch.factor + j * batch.pitch
        own = batch.own + j * batch.attributes
        row[j] += own[DIAGONAL]
        batch.floors[j] = UNSTABLE_PIVOT * row[j]
        for column in range(batch.drifts):
            term = batch.terms + TERM_SIZE * column
            entry = 1.0 if own[VARIABLE] == term[0] else 0.0
            for factor in range(1, TERM_SIZE):
                if term[factor] != ONE:
                    entry *= own[term[factor]] - batch.own[term[factor]]
            row[count + column] = entry
        values = batch.samples.values + batch.members[patch * batch.size + j] * batch.columns
        for column in range(batch.columns):
            row[rows + column] = values[column]
        for column in range(rows + batch.columns, (rows + batch.columns + LANES - 1) // LANES * LANES):
            row[column] = 0.0


@step
def _eliminate(batch: Batch, first: int, stop: int, width: int) -> bool:
    """Turn some rows into those of a Cholesky factor that starts at the first; False at a failed pivot."""
    pitch = batch.pitch
    start = batch.factor + first * pitch
    for top in range(first, stop, PANEL):
        left = top // LANES * LANES
        height = min(PANEL, stop - top)
        panel = batch.factor + top * pitch
        multiply(
            SUBTRACT,
            panel + left,
            pitch,
            start + top,
            1,
            pitch,
            start + left,
            pitch,
            height,
            top - first,
            width - left,
        )
        for i in range(height):
            row = panel + i * pitch
            j = top + i
            pivot = row[j]
            for k in range(i):
                pivot -= panel[k * pitch + j] ** 2
            if not pivot > batch.floors[j]:
                return False
            scale = 1 / np.sqrt(pivot)
            batch.scales[j] = scale
            for column in range(left, width, LANES):
                entries = load(row + column)
                for k in range(i):
                    entries -= panel[k * pitch + j] * load(panel + (k * pitch + column))
                store(row + column, entries * scale)
    return True


@step
def _fill_gram(batch: Batch, count: int, width: int) -> None:
    """Put G and Uᵀw in the rows of the drift. The columns of a variable without samples drop out."""
    pitch = batch.pitch
    for column in range(batch.drifts):
        j = count + column
        row = batch.factor + j * pitch
        for left in range(count // LANES * LANES, width, LANES):
            entries = filled(0.0)
            for k in range(count):
                entries += batch.factor[k * pitch + j] * load(batch.factor + (k * pitch + left))
            store(row + left, entries)
        present = False
        for k in range(count):
            present |= batch.own[k * batch.attributes + VARIABLE] == batch.terms[TERM_SIZE * column]
        if not present:
            row[j] += 1.0
        batch.floors[j] = SINGULAR_PIVOT * row[j]


@step
def _solve_dual(batch: Batch, rows: int) -> None:
    """Substitute each value column back through T. What is not solved yet is zero, and masks the rest."""
    for column in range(batch.columns):
        dual = batch.dual + column * batch.dual_pitch
        for left in range(0, rows, LANES):
            store(dual + left, filled(0.0))
        for j in range(rows - 1, -1, -1):
            row = batch.factor + j * batch.pitch
            known = filled(0.0)
            for left in range(j // LANES * LANES, rows, LANES):
                known += load(row + left) * load(dual + left)
            dual[j] = (row[rows + column] - total(known)) * batch.scales[j]


@step
def factor_patch(batch: Batch, patch: int) -> int:
    """Make this the patch at hand, and return its status."""
    count = _gather(batch, patch)
    rows = count + batch.drifts
    width = rows + batch.columns
    batch.state[SAMPLES] = count
    batch.state[ROWS] = rows
    _fill_covariances(batch, count)
    _fill_borders(batch, patch, count)
    status = SOLVED
    if not _eliminate(batch, 0, count, width):
        status = UNSTABLE
    else:
        _fill_gram(batch, count, width)
        if not _eliminate(batch, count, rows, width):
            status = SINGULAR
    if status == SOLVED and batch.wants_dual:
        _solve_dual(batch, rows)
    if status != SOLVED:
        for i in range(rows * batch.pitch):  # so that nothing huge is left below the next patch's diagonal
            batch.factor[i] = 0.0
    batch.status[patch] = status
    return status


@step
def substitute(batch: Batch, first: int, stop: int, sides: Doubles, pitch: int, width: int) -> None:
    """Take sides through the rows of Tᵀ from `first` to `stop`, as if those before were zero.

    `sides` starts at the first of those rows.
    """
    step = batch.pitch
    start = batch.factor + first * step
    for top in range(first, stop, PANEL):
        height = min(PANEL, stop - top)
        panel = sides + (top - first) * pitch
        multiply(SUBTRACT, panel, pitch, start + top, 1, step, sides, pitch, height, top - first, width)
        for i in range(height):
            above = batch.factor + (top * step + top + i)
            for column in range(0, width, LANES):
                entries = load(panel + (i * pitch + column))
                for k in range(i):
                    entries -= above[k * step] * load(panel + (k * pitch + column))
                store(panel + (i * pitch + column), entries * batch.scales[top + i])
