"""Kriging from all samples: one factorisation for the job, then matrix products on any device.

With R = L⁻¹, G = MMᵀ, H = RᵀUM⁻ᵀ, β = G⁻¹Uᵀw and α = L⁻ᵀ(w − Uβ):

    prediction = mean + αᵀc + βᵀf        variance = c₀ − |Rc|² + |M⁻¹f − Hᵀc|²

So the prediction is linear in the samples, and only |Rc|² is quadratic. Over a tile of targets c is often
Ab for a far shorter b, and then |Rc|² = bᵀ(AᵀC⁻¹A)b. With a model of finite reach, b holds the covariances
that are not zero. With a smooth one, it holds those of the near samples and the terms of a `far_field`.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.all_samples.far_field import FarField, far_field, is_smooth
from gpukrige.engine.batched import factor_systems, resident, sample_sites, target_sides
from gpukrige.engine.memory import HOST, Array
from gpukrige.engine.sites import Sites
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.engine.z_order import tiles_of
from gpukrige.errors import KrigingError
from gpukrige.resources import size_text

PANEL = 192  # rows of the triangular R in one product, so that few of its zeros are multiplied
FEWEST_FOR_REACH = 256  # samples, above which it pays to leave out those that are out of reach
STIFFEST = 1e4  # of C⁻¹'s diagonal times the variance: beyond it the short form would lose digits
ACCURACY = 1e-11  # of the far field, as a share of the values
MATRICES = 3  # n × n arrays alive at once while factoring
WORKING_ARRAYS = 8  # that share the working memory of a thread


class Factor(NamedTuple):
    status: int
    stiffness: float  # the largest diagonal entry of C⁻¹, or 0 where c is never shortened
    variance: float  # c₀, as solvers take it
    anchor: Array
    levels: Array
    inverse: Array  # R (n, n)
    precision: Array  # C⁻¹ (n, n), or (0, 0) where the model's zeros are of no use
    dual: Array  # α and H side by side (n, columns + p)
    beta: Array  # (p, columns)
    gram_inverse: Array  # M⁻¹ (p, p)


class ShortForm(NamedTuple):
    """What a tile's targets need of the factor, for b made of the covariances with `rows` and `far` terms."""

    rows: Array
    dual: Array
    explained: Callable[[Array], Array]
    """|Rc|² of each target, from b."""
    far: FarField | None = None


def check_memory(count: int, available: int) -> None:
    needed = MATRICES * 8 * count**2
    if needed > available:
        raise KrigingError(
            f"Kriging from all {count:,} samples needs {size_text(needed)} of memory, and there is "
            f"{size_text(available)}. Use a moving neighbourhood, such as Neighborhood(max_samples=32) "
            "or --max-samples 32."
        )


def factor(solver: Solver, system: System) -> Factor:
    """The factor on the solver's device. It is computed once, and its host copy travels to other workers."""

    def moved(whole: Factor, move: Array) -> Factor:
        return Factor(*whole[:3], *map(move, whole[3:]))

    host = system.derived.get("factor", lambda: moved(_factorize(solver, system), solver.get), portable=True)
    return system.derived.get(("factor", solver.place), lambda: moved(host, solver.hold))


def _factorize(solver: Solver, system: System) -> Factor:
    xp, count = solver.xp, len(system.coords)
    check_memory(count, solver.memory())
    _, anchor, levels, lower, drift, gram, status = factor_systems(solver, system, xp.arange(count)[None])
    gram_inverse = solver.solve_lower(gram, xp.eye(len(system.terms))[None])[0]
    basis = drift[0] @ gram_inverse.T
    w = solver.solve_lower(lower, resident(solver, system).values[None])[0]
    explained = basis.T @ w
    sides = xp.concatenate([w - basis @ explained, basis], axis=1)
    dual = solver.solve_lower(lower, sides[None], transposed=True)[0]
    beta = gram_inverse.T @ explained
    variance = float(solver.get(levels)[0] @ system.covariance.sills[:, 0, 0])
    nothing = xp.zeros((0, 0))
    whole = Factor(int(status[0]), 0.0, variance, anchor, levels, nothing, nothing, dual, beta, gram_inverse)
    if whole.status != Status.SOLVED:
        return whole
    inverse = solver.invert_lower(lower[0])
    del lower
    slabs = _slabs(solver, count, count)
    diagonal: Array = sum(_dots(solver, inverse[rows], inverse[rows]) for rows in slabs)
    stiffness = float(diagonal.max())
    if stiffness * variance > STIFFEST or system.coords.shape[1] > 3 or system.has_further_axes:
        stiffness = 0.0
    short_reach = system.covariance.reach < np.ptp(system.coords, axis=0).max() / 2
    sparse = stiffness and short_reach and count > FEWEST_FOR_REACH
    precision = inverse.T @ inverse if sparse else nothing
    return whole._replace(stiffness=stiffness, inverse=inverse, precision=precision)


def for_other_values(whole: Factor, values: Floats) -> Factor:
    """From a factor on the host: α = RᵀRz − HHᵀz, and β = M⁻ᵀHᵀz."""
    if whole.status != Status.SOLVED:
        return whole
    drift = whole.dual[:, whole.beta.shape[1] :]
    explained = drift.T @ values
    dual = whole.inverse.T @ (whole.inverse @ values) - drift @ explained
    return whole._replace(dual=np.hstack([dual, drift]), beta=whole.gram_inverse.T @ explained)


def most_numbers(solver: Solver) -> int:
    """In a working array."""
    return solver.working_bytes() // (8 * WORKING_ARRAYS)


def _slabs(solver: Solver, rows: int, width: int) -> list[slice]:
    """The rows of a matrix, as many at a time as make a working array."""
    step = max(most_numbers(solver) // max(width, 1), 1)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def _batch_size(solver: Solver, system: System, rows: int) -> int:
    """The targets that are solved at once, when b has so many rows."""
    widest = max(rows, system.values.shape[1], PANEL)
    best = max(solver.batch_bytes() // (8 * widest), 2**10)  # BLAS wants width
    return 2 ** int(math.log2(max(min(best, 2 * most_numbers(solver) // widest), 1)))


def _dots(solver: Solver, first: Array, second: Array) -> Array:
    """Of each pair of columns. CuPy's `einsum` would copy both matrices."""
    return np.einsum("ij,ij->j", first, second) if solver.xp is np else (first * second).sum(axis=0)


def solve_all(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    whole, count = factor(solver, system), len(system.coords)
    if whole.status != Status.SOLVED:
        solution.report(query.active, whole.status)
        return
    step = _batch_size(solver, system, count)
    plain = ShortForm(slice(None), whole.dual, partial(_explained_in_full, solver, whole))
    if whole.precision.size:
        tiles, shorten = tiles_of(query, max(step, 2**10)), _within_reach
    elif whole.stiffness and count > solver.fewest_for_far_field() and is_smooth(system):
        tiles, shorten = tiles_of(query, _far_field_tile(system, query)), _with_far_field
    else:
        active = None if query.active is None else np.flatnonzero(query.active)
        for start in range(0, len(query if active is None else active), step):
            where = slice(start, start + step) if active is None else active[start : start + step]
            _solve_batch(solver, system, whole, plain, query.subset(where), solution, where)
        return
    for tile in tiles:
        form = shorten(solver, system, whole, query.subset(tile)) or plain
        step = _batch_size(solver, system, len(form.dual))
        for some in np.split(tile, range(step, len(tile), step)):
            _solve_batch(solver, system, whole, form, query.subset(some), solution, some)
        del form  # before the next is made


def _sides(solver: Solver, system: System, whole: Factor, rows: Array, query: Query) -> list[Array]:
    samples = sample_sites(solver, system, (None, rows))
    targets = Sites.of_targets(solver, query, 1)
    return [side[0] for side in target_sides(solver, system, targets, samples, whole.anchor, whole.levels)]


def _solve_batch(
    solver: Solver,
    system: System,
    whole: Factor,
    form: ShortForm,
    query: Query,
    solution: Solution,
    where: Integers | slice,
) -> None:
    xp, columns = solver.xp, system.values.shape[1]
    b, f = _sides(solver, system, whole, form.rows, query)
    if form.far is not None:
        b = xp.concatenate([b, form.far.terms(solver, query.coords)])
    dual = form.dual.T @ b
    prediction = dual[:columns]
    prediction += whole.beta.T @ f + resident(solver, system).mean[:, None]
    unbiased = whole.gram_inverse @ f
    residual = unbiased - dual[columns:]
    variance = None
    if solution.variance is not None:
        variance = whole.variance - form.explained(b) + (residual * residual).sum(axis=0)
    lagrange = None if solution.lagrange is None else (unbiased * residual).sum(axis=0)
    results = [prediction, variance, lagrange]
    if solution.memory is HOST:
        results = [None if each is None else solver.get(each) for each in results]
    solution.assign(where, results[0], results[1], results[2], Status.SOLVED)


def _whitened(inverse: Array, c: Array, rows: slice) -> Iterator[Array]:
    """Some rows of Rc, a panel at a time from the last. So each fits where a pool kept room for the first."""
    for start in reversed(range(rows.start, rows.stop, PANEL)):
        stop = min(start + PANEL, rows.stop)
        yield inverse[start:stop, :stop] @ c[:stop]


def _explained_in_full(solver: Solver, whole: Factor, c: Array) -> Array:
    return sum(_dots(solver, y, y) for y in _whitened(whole.inverse, c, slice(0, len(c))))


def _within_reach(solver: Solver, system: System, whole: Factor, tile: Query) -> ShortForm | None:
    """The samples that covary with some target of the tile, unless they are too many to save work."""
    reach = system.covariance.reach * (1 + 1e-9)
    if tile.nodes is not None:
        reach += np.linalg.norm(tile.nodes, axis=2).max()
    gaps = system.coords - np.clip(system.coords, tile.coords.min(axis=1), tile.coords.max(axis=1))
    squared = np.einsum("ij,ij->i", gaps, gaps)
    near = np.flatnonzero(squared <= max(reach**2, squared.min()))
    if 2 * len(near) ** 2 > len(squared) ** 2:
        return None
    rows = solver.put(near)

    def explained(b: Array) -> Array:
        slabs = _slabs(solver, len(near), len(near))
        return sum(_dots(solver, whole.precision[rows[some, None], rows] @ b, b[some]) for some in slabs)

    return ShortForm(rows, whole.dual[rows], explained)


def _far_field_tile(system: System, query: Query) -> int:
    """Enough targets to repay a series, and where they are dense, as many as lie among 16 samples."""
    low, high = query.coords.min(axis=1), query.coords.max(axis=1)
    inside = int(np.count_nonzero(((system.coords >= low) & (system.coords <= high)).all(axis=1)))
    return int(np.clip(16 * len(query) // max(inside, 1), 2**12, 2**16))


def _with_far_field(solver: Solver, system: System, whole: Factor, tile: Query) -> ShortForm | None:
    xp, count = solver.xp, len(system.coords)

    def covariances(nodes: Query) -> Iterator[Array]:
        for rows in _slabs(solver, count, 2 * len(nodes)):
            yield _sides(solver, system, whole, rows, nodes)[0]

    longest = math.isqrt(most_numbers(solver))
    far = far_field(solver, system, tile, covariances, ACCURACY / whole.stiffness, longest)
    if far is None:
        return None
    dual = xp.concatenate([whole.dual[far.near], far.series.T @ whole.dual])

    def part_of_gram(rows: slice) -> Array:
        smooth = xp.concatenate(list(_whitened(whole.inverse, far.series, rows))[::-1])
        root = xp.concatenate([whole.inverse[rows, far.near], smooth], axis=1)
        return root.T @ root

    @cache
    def gram() -> Array:
        return sum(map(part_of_gram, reversed(_slabs(solver, count, len(dual)))))

    return ShortForm(far.near, dual, lambda b: _dots(solver, gram() @ b, b), far)
