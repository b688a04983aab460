"""The groups of a likelihood in kernels, with one group in each lane. `likelihood` has the letters.

All groups are padded to one size, by samples of unit variance that are tied to no other. A triangle is
stored row after row.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.cpu.shapes import add_shape, shape_number, shape_table
from gpukrige.engine.cpu.simd.lanes import Lanes, filled, greater, root, where
from gpukrige.engine.cpu.simd.memory import Doubles, Longs, Record, Vectors, vectors
from gpukrige.engine.cpu.simd.traced import LANES
from gpukrige.engine.threads import on_all_cores
from gpukrige.jit import kernel, step
from gpukrige.resources import usable_cores
from gpukrige.variogram.fit.groups import JITTER, Groups, Whitened
from gpukrige.variogram.fit.terms import NUDGE, Term, triangle

X, Y, Z, REAL, NOISE = range(5)
"""The attributes of a sample. REAL is 0 for padding."""

_ATTRIBUTES = 5
_FORM = 6  # the coefficients of a quadratic form on three axes
_NUGGET = -1  # in place of a shape's number


class Terms(Record):
    """A model of one variable whose shapes are bounded, with its rates of change."""

    count: int
    shapes: Longs
    parameters: Doubles
    tables: Doubles
    table_starts: Longs
    sills: Doubles
    forms: Doubles  # (count, _FORM)
    rate_starts: Longs  # (count + 1,)
    sill_rates: Doubles
    form_rates: Doubles  # (rates, _FORM)


class Packs(Record):
    """Some packs of LANES groups, and room for one thread to work on them."""

    terms: Terms
    packs: int
    size: int
    given: int
    columns: int
    samples: Vectors  # (packs, size, _ATTRIBUTES)
    factors: Vectors  # (packs, triangle) L, with the reciprocals of its diagonal
    whitened: Vectors  # (packs, columns, size)
    traces: Vectors  # (packs, rates)
    responses: Vectors  # (packs, rates, 2 · columns, explained)

    # The pack at hand.
    sides: Vectors  # (2 · columns, size) a and b
    explained: Vectors  # (explained, size) R
    products: Vectors  # (rates, 2 · columns, size) Va and Vb

    # Its row at hand.
    distances: Vectors  # h
    unit: Vectors  # one structure's covariances, for a sill of 1
    steepness: Vectors  # its derivatives along h²
    weights: Vectors  # of RᵀR
    rates: Vectors  # of V


class PackedGroups:
    """As `Groups`, for one variable on at most three axes."""

    def __init__(self, groups: Groups) -> None:
        self._given = max(len(given) for given, _ in groups.splits)
        size = self._given + max(len(explained) for _, explained in groups.splits)
        rows = np.full((-(-len(groups.splits) // LANES) * LANES, size), -1)
        for row, (given, explained) in zip(rows, groups.splits, strict=False):
            row[self._given - len(given) : self._given + len(explained)] = np.concatenate([given, explained])
        members = rows.reshape(-1, LANES, size).swapaxes(1, 2)
        real = members >= 0
        self._samples = _zeros(len(members), size, _ATTRIBUTES)
        self._samples[:, :, : groups.points.shape[1]] = groups.points[members].swapaxes(2, 3)
        self._samples[:, :, REAL] = real
        self._samples[:, :, NOISE] = np.where(real, groups.noise[members], 1.0)
        self._columns = np.moveaxis(groups.columns[members], 3, 1) * real[:, None]
        self._axes = groups.points.shape[1]
        share = -(-len(members) // usable_cores())
        self._shares = [slice(first, first + share) for first in range(0, len(members), share)]

    @staticmethod
    def supports(terms: Sequence[Term]) -> bool:
        return all(term.kind.bounded and not any(rate[2] for rate in term.rates) for term in terms)

    def whiten(self, terms: Sequence[Term]) -> Whitened | None:
        packs, columns, size, _ = self._columns.shape
        explained, model = size - self._given, _flattened(terms, self._axes)
        rates = len(model.sill_rates)
        factors = vectors(packs * size * (size + 1) // 2).reshape(packs, -1, LANES)
        whitened = _zeros(packs, columns, size)
        whitened[:] = self._columns
        traces, found = _zeros(packs, rates), _zeros(packs, rates, 2 * columns, explained)

        def run(work: Callable[[int], None], values: Floats, some: slice) -> None:
            record = Packs(
                terms=model,
                packs=len(values[some]),
                size=size,
                given=self._given,
                columns=columns,
                samples=self._samples[some],
                factors=factors[some],
                whitened=values[some],
                traces=traces[some],
                responses=found[some],
                sides=vectors(2 * columns * size),
                explained=vectors(explained * size),
                products=vectors(rates * 2 * columns * size),
                **{name: vectors(size) for name in ("distances", "unit", "steepness", "weights", "rates")},
            )
            work(record.address)

        respond.build()  # so that a failure is known while array code can still take over
        on_all_cores(partial(run, whiten_packs, whitened), self._shares, len(self._shares))
        scales = factors[:, np.arange(1, size + 1).cumsum() - 1]
        if not np.isfinite(scales).all():
            return None

        def stacked(array: Floats) -> Floats:
            """From (packs, ..., columns, explained, lanes) to (..., rows, columns), whatever the lanes."""
            return np.moveaxis(array, (0, -1, -2), (-4, -3, -2)).reshape(
                *array.shape[1:-3], -1, array.shape[-3]
            )

        def responses(turn: Floats) -> tuple[Floats, Floats]:
            turned = _zeros(packs, columns, size)
            np.einsum("pcil,cd->pdil", whitened, turn, out=turned)
            on_all_cores(partial(run, respond, turned), self._shares, len(self._shares))
            return traces.sum(axis=(0, 2)), stacked(found)

        logs = np.log(scales[:, self._given :]).sum()
        return Whitened(-2 * logs, stacked(whitened[:, :, self._given :]), responses)


def _zeros(*shape: int) -> Floats:
    array = vectors(int(np.prod(shape))).reshape(*shape, LANES)
    array[:] = 0.0
    return array


def _flattened(terms: Sequence[Term], axes: int) -> Terms:
    def on_three_axes(forms: list[Floats]) -> Floats:
        padded = np.zeros((len(forms), _FORM))
        padded[:, triangle(3)[1] < axes] = np.reshape(forms, (-1, len(triangle(axes)[0])))
        return padded

    tables = [shape_table(term.kind, term.parameter) for term in terms]
    rates = [rate for term in terms for rate in term.rates]
    return Terms(
        count=len(terms),
        shapes=np.array(
            [shape_number(each.kind, each.parameter) if each.kind.continuous else _NUGGET for each in terms]
        ),
        parameters=np.array([term.parameter for term in terms], dtype=float),
        tables=np.concatenate(tables),
        table_starts=np.cumsum([0, *map(len, tables)]),
        sills=np.array([term.sills.item() for term in terms]),
        forms=on_three_axes([term.form for term in terms]),
        rate_starts=np.cumsum([0, *(len(term.rates) for term in terms)]),
        sill_rates=np.array([sills.item() for sills, _, _ in rates], dtype=float),
        form_rates=on_three_axes([form for _, form, _ in rates]),
    )


@step
def _dot(first: Vectors, second: Vectors, count: int) -> Lanes:
    even = odd = filled(0.0)
    for k in range(0, count - 1, 2):
        even += first[k] * second[k]
        odd += first[k + 1] * second[k + 1]
    if count % 2:
        even += first[count - 1] * second[count - 1]
    return even + odd


@step
def _add_multiple(out: Vectors, factor: Lanes, row: Vectors, count: int) -> None:
    for k in range(count):
        out[k] += factor * row[k]


@step
def _clear(out: Vectors, count: int) -> None:
    for k in range(count):
        out[k] = filled(0.0)


@step
def _row(factor: Vectors, i: int) -> Vectors:
    return factor + i * (i + 1) // 2


@step
def _fill_form(form: Doubles, samples: Vectors, i: int, out: Vectors) -> None:
    """Evaluate a quadratic form at the lags from one sample to those up to it."""
    own = samples + i * _ATTRIBUTES
    x, y, z = own[X], own[Y], own[Z]
    xx, xy, xz, yy, yz, zz = form[0], form[1], form[2], form[3], form[4], form[5]
    for j in range(i + 1):
        other = samples + j * _ATTRIBUTES
        dx, dy, dz = x - other[X], y - other[Y], z - other[Z]
        out[j] = dx * (xx * dx + xy * dy + xz * dz) + dy * (yy * dy + yz * dz) + zz * dz * dz


@step
def _fill_distances(packs: Packs, term: int, samples: Vectors, i: int) -> None:
    _fill_form(packs.terms.forms + term * _FORM, samples, i, packs.distances)
    for j in range(i + 1):
        packs.distances[j] = root(greater(packs.distances[j], 0.0))  # Rounding can give h² a sign.


@step
def _add_term(packs: Packs, term: int, factor: float, sill: float, out: Vectors, count: int) -> None:
    """Add sill·(1 − γ(h)), where h = factor·distances."""
    terms = packs.terms
    if terms.shapes[term] == _NUGGET:
        for j in range(count):
            out[j] += where(packs.distances[j] > 0.0, 0.0, sill)
        return
    table = terms.tables + terms.table_starts[term]
    add_shape(
        terms.shapes[term],
        terms.parameters[term],
        table,
        packs.distances,
        factor,
        sill,
        filled(1.0),
        out,
        count,
    )


@step
def _factor(packs: Packs, samples: Vectors, factor: Vectors) -> None:
    """A pivot that is not above zero leaves a scale of NaN."""
    terms = packs.terms
    for i in range(packs.size):
        row, own = _row(factor, i), samples + i * _ATTRIBUTES
        _clear(row, i + 1)
        for term in range(terms.count):
            _fill_distances(packs, term, samples, i)
            _add_term(packs, term, 1.0, terms.sills[term], row, i + 1)
        for j in range(i):
            above = _row(factor, j)
            row[j] = (row[j] * own[REAL] * samples[j * _ATTRIBUTES + REAL] - _dot(row, above, j)) * above[j]
        pivot = row[i] * own[REAL] * (1 + JITTER) + own[NOISE] - _dot(row, row, i)
        row[i] = where(pivot > 0.0, 1.0 / root(pivot), np.nan)


@step
def _substitute_back(factor: Vectors, side: Vectors, count: int) -> None:
    """Multiply by L⁻ᵀ a side that is zero from `count` on."""
    for i in range(count - 1, -1, -1):
        row = _row(factor, i)
        side[i] *= row[i]
        _add_multiple(side, -side[i], row, i)


@step
def _fill_sides(packs: Packs, factor: Vectors, whitened: Vectors, samples: Vectors) -> None:
    """Compute a, b and R, all of which are zero at the padding."""
    size, given = packs.size, packs.given
    _clear(packs.sides, 2 * packs.columns * size)
    for column in range(packs.columns):
        a, b = packs.sides + column * size, packs.sides + (packs.columns + column) * size
        for i in range(size):
            (b if i < given else a)[i] = whitened[column * size + i]
        _substitute_back(factor, a, size)
        _substitute_back(factor, b, given)
    for i in range(given, size):
        row = packs.explained + (i - given) * size
        _clear(row, i)
        row[i] = samples[i * _ATTRIBUTES + REAL]
        _substitute_back(factor, row, i + 1)


@step
def _fill_slopes(packs: Packs, term: int, count: int) -> None:
    """Compute `unit` and `steepness` from `distances`."""
    _clear(packs.unit, count)
    _add_term(packs, term, 1.0, 1.0, packs.unit, count)
    for j in range(count):
        packs.steepness[j] = -packs.unit[j]
    _add_term(packs, term, 1 + NUDGE, 1.0, packs.steepness, count)
    weight = packs.terms.sills[term] / (2 * NUDGE)
    for j in range(count):
        h = packs.distances[j]
        packs.steepness[j] = where(h > 0.0, weight * packs.steepness[j] / (h * h), 0.0)


@step
def _add_row(packs: Packs, samples: Vectors, i: int, traces: Vectors) -> None:
    """Add one row of the lower triangle of each V, and its mirror image, to the traces and products."""
    terms, size, sides = packs.terms, packs.size, 2 * packs.columns
    _clear(packs.weights, i + 1)
    for k in range(max(i, packs.given), size):
        row = packs.explained + (k - packs.given) * size
        _add_multiple(packs.weights, 2.0 * row[i], row, i + 1)
    packs.weights[i] *= 0.5
    for term in range(terms.count):
        _fill_distances(packs, term, samples, i)
        _fill_slopes(packs, term, i + 1)
        for rate in range(terms.rate_starts[term], terms.rate_starts[term + 1]):
            _fill_form(terms.form_rates + rate * _FORM, samples, i, packs.rates)
            for j in range(i + 1):
                packs.rates[j] = packs.rates[j] * packs.steepness[j] + terms.sill_rates[rate] * packs.unit[j]
            traces[rate] += _dot(packs.rates, packs.weights, i + 1)
            for column in range(sides):
                side, out = packs.sides + column * size, packs.products + (rate * sides + column) * size
                out[i] = _dot(packs.rates, side, i + 1)
                _add_multiple(out, side[i], packs.rates, i)


_open_packs = Packs.opener()


@kernel
def whiten_packs(address: int) -> None:
    packs = _open_packs(address)
    size = packs.size
    for pack in range(packs.packs):
        factor = packs.factors + pack * (size * (size + 1) // 2)
        _factor(packs, packs.samples + pack * size * _ATTRIBUTES, factor)
        for column in range(packs.columns):
            side = packs.whitened + (pack * packs.columns + column) * size
            for i in range(size):
                row = _row(factor, i)
                side[i] = (side[i] - _dot(row, side, i)) * row[i]


@kernel
def respond(address: int) -> None:
    """Compute the traces, t and s, from whitened columns that have been turned."""
    packs = _open_packs(address)
    size, explained = packs.size, packs.size - packs.given
    rates = packs.terms.rate_starts[packs.terms.count]
    count = rates * 2 * packs.columns
    for pack in range(packs.packs):
        samples, traces = packs.samples + pack * size * _ATTRIBUTES, packs.traces + pack * rates
        factor = packs.factors + pack * (size * (size + 1) // 2)
        _fill_sides(packs, factor, packs.whitened + pack * packs.columns * size, samples)
        _clear(traces, rates)
        for i in range(size):
            _add_row(packs, samples, i, traces)
        for product in range(count):
            out = packs.responses + (pack * count + product) * explained
            for k in range(explained):
                out[k] = _dot(
                    packs.explained + k * size, packs.products + product * size, packs.given + k + 1
                )
