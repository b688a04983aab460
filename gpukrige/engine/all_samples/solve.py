"""Kriging from all samples: one factorisation for the job, then matrix products on any device.

With R = L⁻¹, G = MMᵀ, H = RᵀUM⁻ᵀ, β = G⁻¹Uᵀw and α = L⁻ᵀ(w − Uβ):

    prediction = mean + αᵀc + βᵀf        variance = c₀ − |Rc|² + |M⁻¹f − Hᵀc|²

So the prediction is linear in the samples, and only |Rc|² is quadratic. Over a tile of targets c is often
Ab for a far shorter b, and then |Rc|² = bᵀ(AᵀC⁻¹A)b. With a model of finite reach, b holds the covariances
that are not zero. With a smooth one, it holds those of the near samples and the terms of a `far_field`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.all_samples.far_field import FarField, far_field, is_smooth
from gpukrige.engine.batched import factor_systems, resident, target_sides
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.engine.z_order import tiles_of
from gpukrige.errors import KrigingError
from gpukrige.resources import size_text

PANEL = 192  # rows of the triangular R in one product, so that few of its zeros are multiplied
FEWEST_TO_SHORTEN = {"reach": 256, "far field": 700}  # samples
STIFFEST = 1e4  # of C⁻¹'s diagonal times the variance: beyond it the short form would lose digits
ACCURACY = 1e-11  # of the far field, as a share of the values
MATRICES = 3  # n × n arrays alive at once while factoring


class Factor(NamedTuple):
    status: int
    stiffness: float  # the largest diagonal entry of C⁻¹, or 0 where c is never shortened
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
    gram: Array | None
    """None where b is the whole of c, or no variance is wanted."""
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
        return Factor(*whole[:2], *map(move, whole[2:]))

    host = system.derived.get("factor", lambda: moved(_factorize(solver, system), solver.get), portable=True)
    return system.derived.get(("factor", solver.place), lambda: moved(host, solver.put))


def _factorize(solver: Solver, system: System) -> Factor:
    xp, count = solver.xp, len(system.coords)
    check_memory(count, solver.memory())
    _, anchor, levels, lower, drift, gram, status = factor_systems(solver, system, xp.arange(count)[None])
    gram_inverse = solver.solve_lower(gram, xp.eye(len(system.terms))[None])[0]
    basis = drift[0] @ gram_inverse.T
    w = solver.solve_lower(lower, resident(solver, system).values[None])[0]
    explained = basis.T @ w
    dual = solver.solve_lower(
        lower, xp.concatenate([w - basis @ explained, basis], axis=1)[None], transposed=True
    )
    inverse = solver.invert_lower(lower[0])
    stiffness = float(xp.einsum("ij,ij->j", inverse, inverse).max())
    if stiffness * _variance(solver, system, levels) > STIFFEST:
        stiffness = 0.0
    short_reach = system.covariance.reach < np.ptp(system.coords, axis=0).max() / 2
    sparse = stiffness and short_reach and count > FEWEST_TO_SHORTEN["reach"]
    precision = inverse.T @ inverse if sparse else xp.zeros((0, 0))
    beta = gram_inverse.T @ explained
    return Factor(int(status[0]), stiffness, anchor, levels, inverse, precision, dual[0], beta, gram_inverse)


def _variance(solver: Solver, system: System, levels: Array) -> float:
    """c₀, as solvers take it."""
    return float(solver.get(levels)[0] @ system.covariance.sills[:, 0, 0])


def solve_all(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    whole, count = factor(solver, system), len(system.coords)
    if whole.status != Status.SOLVED:
        solution.status[slice(None) if query.active is None else query.active] = whole.status
        return
    widest = max(count, system.values.shape[1], PANEL)
    step = 2 ** max(int(math.log2(solver.batch_bytes() / (8 * widest))), 10)  # BLAS wants width
    plain = ShortForm(slice(None), whole.dual, None)
    if whole.precision.size:
        tiles, shorten = tiles_of(query, step), _within_reach
    elif solver.xp is np and whole.stiffness and count > FEWEST_TO_SHORTEN["far field"] and is_smooth(system):
        tiles, shorten = tiles_of(query, _far_field_tile(system, query)), _with_far_field
    else:
        active = None if query.active is None else np.flatnonzero(query.active)
        for start in range(0, len(query if active is None else active), step):
            where = slice(start, start + step) if active is None else active[start : start + step]
            _solve_batch(solver, system, whole, plain, query.subset(where), solution, where)
        return
    for tile in tiles:
        form = shorten(solver, system, whole, query.subset(tile), solution.variance is not None) or plain
        for some in np.split(tile, range(step, len(tile), step)):
            _solve_batch(solver, system, whole, form, query.subset(some), solution, some)


def _sides(solver: Solver, system: System, whole: Factor, rows: Array, query: Query) -> list[Array]:
    samples = resident(solver, system)
    points = (samples.coords[rows][None], samples.variable[rows][None])
    return [side[0] for side in target_sides(solver, system, query, points, whole.anchor, whole.levels)]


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
        b = np.vstack([b, form.far.terms(query.coords)])
    dual = form.dual.T @ b
    prediction = dual[:columns]
    prediction += whole.beta.T @ f + resident(solver, system).mean[:, None]
    unbiased = whole.gram_inverse @ f
    residual = unbiased - dual[columns:]
    variance = None
    if solution.variance is not None:
        pairs = ((y, y) for y in _whitened(whole.inverse, b)) if form.gram is None else [(form.gram @ b, b)]
        explained = sum(xp.einsum("ij,ij->j", *pair) for pair in pairs)
        variance = solver.get(
            _variance(solver, system, whole.levels) - explained + (residual * residual).sum(axis=0)
        )
    lagrange = None if solution.lagrange is None else solver.get((unbiased * residual).sum(axis=0))
    solution.assign(where, solver.get(prediction), variance, lagrange, Status.SOLVED)


def _whitened(inverse: Array, c: Array) -> Iterator[Array]:
    """Rc, a panel of rows at a time."""
    for start in range(0, len(c), PANEL):
        yield inverse[start : start + PANEL, : start + PANEL] @ c[: start + PANEL]


def _within_reach(
    solver: Solver, system: System, whole: Factor, tile: Query, variance: bool
) -> ShortForm | None:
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
    return ShortForm(rows, whole.dual[rows], whole.precision[rows[:, None], rows] if variance else None)


def _far_field_tile(system: System, query: Query) -> int:
    """Enough targets to repay a series, and where they are dense, as many as lie among 16 samples."""
    low, high = query.coords.min(axis=1), query.coords.max(axis=1)
    inside = int(np.count_nonzero(((system.coords >= low) & (system.coords <= high)).all(axis=1)))
    return int(np.clip(16 * len(query) // max(inside, 1), 2**12, 2**16))


def _with_far_field(
    solver: Solver, system: System, whole: Factor, tile: Query, variance: bool
) -> ShortForm | None:
    far = far_field(
        system,
        tile,
        lambda nodes: _sides(solver, system, whole, slice(None), nodes)[0],
        ACCURACY / whole.stiffness,
    )
    if far is None:
        return None
    dual = np.vstack([whole.dual[far.near], far.series.T @ whole.dual])
    if not variance:
        return ShortForm(far.near, dual, None, far)
    root = np.hstack([whole.inverse[:, far.near], np.vstack(list(_whitened(whole.inverse, far.series)))])
    return ShortForm(far.near, dual, root.T @ root, far)
