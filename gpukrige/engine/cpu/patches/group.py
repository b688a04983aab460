"""What a group of patches takes down the tiles: each one's inverse, dual weights and tolerances."""

import numpy as np

from gpukrige.engine.cpu.covariances import VARIABLE
from gpukrige.engine.cpu.patches.factor import SOLVED, factor_patch, substitute
from gpukrige.engine.cpu.patches.records import Batch
from gpukrige.engine.cpu.patches.series import FILLED, SERIAL, Series
from gpukrige.engine.cpu.patches.sides import fill_sides, own_variance
from gpukrige.engine.cpu.samples import copy_sample
from gpukrige.engine.cpu.simd.lanes import filled, largest, store
from gpukrige.engine.cpu.simd.memory import Doubles, Longs
from gpukrige.engine.cpu.simd.products import PANEL, REPLACE, SUBTRACT, multiply
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.jit import step

TOLERANCE = 2e-6
"""A row is absorbed if its last Chebyshev coefficients move a result by fewer standard deviations."""

USUAL_DUAL = 3.0  # standard deviations, under the model, that a dual weight is taken to have at least
ALLOWED_ERROR = 3e-6  # in a variance, over the model's deviation times the least standard error at a sample
ROUNDING = 1e-15  # of bᵀQb, as a share of its largest term
MOST_ROUNDING = 1e-7  # as a share of the model's variance; a stiffer patch is left to the plain blend

# With slack: the shares of it that one row and the variance of a tile may use.
ROW_SLACK = 0.2
VARIANCE_SLACK = 0.25


@step
def inverse_of(series: Series, patch: int) -> Doubles:
    return series.inverses + patch % series.group * series.inverse_room


@step
def dual_of(series: Series, patch: int, column: int) -> Doubles:
    return series.duals + (patch % series.group * series.linear + column) * series.pitch


@step
def _invert(batch: Batch, series: Series, inverse: Doubles) -> None:
    """Compute Q = RᵀSR, where R = T⁻ᵀ is lower triangular."""
    rows, samples = series.height, batch.size
    root, pitch = series.upper, series.pitch
    for left in range(0, rows, LANES):
        for j in range(rows):
            store(root + (j * pitch + left), filled(0.0))
        for j in range(left, min(left + LANES, rows)):
            root[j * pitch + j] = 1.0
        substitute(batch, left, rows, root + (left * pitch + left), pitch, LANES)
    drift = root + samples * pitch
    for top in range(0, rows, PANEL):
        height = min(PANEL, rows - top)
        below = root + top * pitch
        out = inverse + top * pitch
        multiply(
            REPLACE, out, pitch, below + top, 1, pitch, below, pitch, height, samples - top, top + height
        )
        multiply(
            SUBTRACT, out, pitch, drift + top, 1, pitch, drift, pitch, height, batch.drifts, top + height
        )
    for i in range(rows):
        for j in range(i):
            inverse[j * pitch + i] = inverse[i * pitch + j]


@step
def _weigh_rows(batch: Batch, series: Series, patch: int) -> float:
    """Set each row's leverage and the allowed error, and return the error that rounding gives the variance.

    A dual weight has the variance Qⱼⱼ under the model. That bounds the row's effect on the standard error
    too, and makes the tiles much the same whatever the values are. Slack is a share of the error with which
    the patch's samples predict each other.
    """
    inverse, place = inverse_of(series, patch), patch % series.group
    stiffness = total = 0.0
    count = 0
    for j in range(batch.size):
        if batch.own[j * batch.attributes + VARIABLE] == 0:
            diagonal = abs(inverse[j * series.pitch + j])
            stiffness = max(stiffness, diagonal)
            total += diagonal
            count += 1
    usual = np.sqrt(count / total)
    series.usual_errors[place] = usual
    allowed = ROW_SLACK * series.slack * usual
    for j in range(series.height):
        dual = USUAL_DUAL * np.sqrt(abs(inverse[j * series.pitch + j]))
        leverage = dual / series.deviation
        for column in range(batch.columns):
            own = abs(batch.dual[column * batch.dual_pitch + j])
            dual, leverage = max(dual, own), max(leverage, own * series.spreads[column])
        series.leverages[place * series.pitch + j] = leverage / max(TOLERANCE, allowed * leverage / dual)
    exact = ALLOWED_ERROR * series.deviation / np.sqrt(stiffness)
    series.allowed_errors[place] = max(exact, VARIANCE_SLACK * series.slack * usual * usual)
    return ROUNDING * stiffness * largest(own_variance(batch)) ** 2


@step
def _drop_levels(batch: Batch) -> float:
    """Give the unbounded structures the level 0, which all patches can share, and return what c₀ loses.

    Lowering a whole side by that lift leaves the prediction alone. It lowers the explained variance by twice
    as much, and raises the Lagrange term by as much.
    """
    before = largest(own_variance(batch))
    for s in range(batch.model.structures):
        if batch.model.headrooms[s] > 0:
            batch.model.levels[s] = filled(0.0)
    return before - largest(own_variance(batch))


@step
def _prepare(batch: Batch, series: Series, patch: int) -> float:
    """Return the error of the patch's variance, which is infinite if it cannot be expanded."""
    if batch.members[patch * batch.size] < 0 or factor_patch(batch, patch) != SOLVED:
        return np.inf
    inverse = inverse_of(series, patch)
    _invert(batch, series, inverse)
    for column in range(series.linear):
        source = batch.dual + column * batch.dual_pitch
        if column >= batch.columns:
            source = inverse + (batch.size + column - batch.columns) * series.pitch
        for j in range(series.height):
            dual_of(series, patch, column)[j] = source[j]
    rounding = _weigh_rows(batch, series, patch)
    return rounding if rounding <= MOST_ROUNDING * series.deviation**2 else np.inf


@step
def open_group(batch: Batch, series: Series, first: int) -> None:
    """Make the entries of depth 0, in which every row is near."""
    series.meeting[0] = min(series.group, batch.patches - first)
    for entry in range(series.meeting[0]):
        series.patches[entry] = first + entry
        series.origins[entry] = entry
        series.errors[entry] = _prepare(batch, series, first + entry)
        series.lifts[entry] = _drop_levels(batch)
        series.settled[entry] = series.errors[entry] == np.inf
        series.near_counts[entry] = series.height
        for row in range(series.height):
            series.near[entry * series.height + row] = row


@step
def forget_rows(series: Series) -> None:
    """Say that other places are staged."""
    series.state[SERIAL] += 1
    series.state[FILLED] = 0


@step
def fetch_sample(batch: Batch, patch: int, row: int) -> Doubles:
    """Put a row's sample where the patch at hand would have it. That of a drift row is the anchor."""
    row = row if row < batch.size else 0
    own = batch.own + row * batch.attributes
    copy_sample(batch.samples, batch.members[patch * batch.size + row], own)
    return own


@step
def know_rows(
    batch: Batch, series: Series, patch: int, rows: Longs, height: int, count: int, pitch: int
) -> None:
    """Have some rows in `series.known` at `count` vectors of staged places, and list where in `places`."""
    numbers = series.numbers + patch * series.height
    first = series.state[FILLED]
    missing = 0
    for i in range(height):
        number = numbers[rows[i]]
        if series.evaluated[number] != series.state[SERIAL]:
            series.evaluated[number] = series.state[SERIAL]
            series.homes[number] = first + missing
            series.missing[missing] = rows[i]
            fetch_sample(batch, patch, rows[i])
            missing += 1
        series.places[i] = series.homes[number]
    if missing:
        fill_sides(batch, series.missing, missing, count, series.known + first * pitch, pitch)
        series.state[FILLED] += missing
