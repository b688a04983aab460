"""Kriging from all samples: one factorisation for the job, then matrix products on any device.

With R = L⁻¹, G = MMᵀ, H = RᵀUM⁻ᵀ, β = G⁻¹Uᵀw and α = L⁻ᵀ(w − Uβ):

    prediction = mean + αᵀc + βᵀf        variance = c₀ − |Rc|² + |M⁻¹f − Hᵀc|²

So the prediction is linear in the samples, and only |Rc|² is quadratic. Where the model has a finite
reach, c is zero but for the samples S near a tile of targets, and |Rc|² = c_Sᵀ (C⁻¹)_SS c_S.
"""

import math
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.batched import drift_rows, factor_systems, resident, target_sides
from gpukrige.engine.curve import z_order
from gpukrige.engine.solver import Array, Solver
from gpukrige.engine.system import Solution, Status, System, Targets
from gpukrige.errors import KrigingError
from gpukrige.resources import size_text

PANEL = 192  # rows of the triangular R in one product, so that few of its zeros are multiplied
MATRICES = 3  # n × n arrays alive at once while factoring


class Factor(NamedTuple):
    status: int
    anchor: Array
    levels: Array
    inverse: Array  # R (n, n)
    precision: Array  # C⁻¹ (n, n), or (0, 0) where the model's zeros are of no use
    dual: Array  # α and H side by side (n, columns + p)
    beta: Array  # (p, columns)
    gram_inverse: Array  # M⁻¹ (p, p)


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
        return Factor(whole.status, *map(move, whole[1:]))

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
    sparse = count > 256 and system.covariance.reach < np.ptp(system.coords, axis=0).max() / 2
    precision = inverse.T @ inverse if sparse else xp.zeros((0, 0))
    beta = gram_inverse.T @ explained
    return Factor(int(status[0]), anchor, levels, inverse, precision, dual[0], beta, gram_inverse)


def solve_all(solver: Solver, system: System, targets: Targets, solution: Solution) -> None:
    whole = factor(solver, system)
    if whole.status != Status.SOLVED:
        solution.status[slice(None) if targets.active is None else targets.active] = whole.status
        return
    widest = max(len(system.coords), system.values.shape[1], PANEL)
    step = 2 ** max(int(math.log2(solver.batch_bytes() / (8 * widest))), 10)  # BLAS wants width
    if whole.precision.size:
        order = z_order(targets)[0]
    else:
        order = np.arange(len(targets)) if targets.active is None else np.flatnonzero(targets.active)
    contiguous = targets.active is None and not whole.precision.size
    for start in range(0, len(order), step):
        where = slice(start, start + step) if contiguous else order[start : start + step]
        _solve_tile(solver, system, whole, targets.subset(where), solution, where)


def _solve_tile(
    solver: Solver, system: System, whole: Factor, tile: Targets, solution: Solution, where: Integers | slice
) -> None:
    xp, samples, columns = solver.xp, resident(solver, system), system.values.shape[1]
    near = _within_reach(system, tile) if whole.precision.size else None
    rows: Array = slice(None) if near is None else solver.put(near)
    points = (samples.coords[rows][None], samples.variable[rows][None])
    c, f = (side[0] for side in target_sides(solver, system, tile, points, whole.anchor, whole.levels))

    dual = whole.dual[rows].T @ c
    prediction = dual[:columns]
    prediction += whole.beta.T @ f + samples.mean[:, None]
    unbiased = whole.gram_inverse @ f
    residual = unbiased - dual[columns:]
    variance = None
    if solution.variance is not None:
        if near is None:
            explained = _squared_norms(xp, whole.inverse, c)
        else:
            explained = xp.einsum("ij,ij->j", whole.precision[rows[:, None], rows] @ c, c)
        own = float(solver.get(whole.levels)[0] @ system.covariance.sills[:, 0, 0])
        variance = solver.get(own - explained + (residual * residual).sum(axis=0))
    lagrange = None if solution.lagrange is None else solver.get((unbiased * residual).sum(axis=0))
    solution.assign(where, solver.get(prediction), variance, lagrange, Status.SOLVED)


def _within_reach(system: System, tile: Targets) -> Integers | None:
    """The samples that covary with some target of the tile; None if they are too many to save work."""
    reach = system.covariance.reach * (1 + 1e-9)
    if tile.nodes is not None:
        reach += np.linalg.norm(tile.nodes, axis=2).max()
    gaps = system.coords - np.clip(system.coords, tile.coords.min(axis=1), tile.coords.max(axis=1))
    squared = np.einsum("ij,ij->i", gaps, gaps)
    near = np.flatnonzero(squared <= max(reach**2, squared.min()))
    return near if 2 * len(near) ** 2 < len(squared) ** 2 else None


def _squared_norms(xp: Array, inverse: Array, c: Array) -> Array:
    """|Rc|² for each column of c."""
    total = xp.zeros(c.shape[1])
    for start in range(0, len(c), PANEL):
        y = inverse[start : start + PANEL, : start + PANEL] @ c[: start + PANEL]
        total += xp.einsum("ij,ij->j", y, y)
    return total


def hold_out_all(solver: Solver, system: System, targets: Targets, solution: Solution) -> None:
    """Predict each sample of variable 0 without its fold I, in closed form.

    With P = C⁻¹ − HHᵀ, the errors are (P_II)⁻¹α_I and their covariance is (P_II)⁻¹.
    """
    assert system.folds is not None
    whole = factor(solver, system)
    solution.status[:] = whole.status
    if whole.status != Status.SOLVED:
        return
    xp, samples, columns = solver.xp, resident(solver, system), system.values.shape[1]
    features = xp.concatenate([samples.coords, samples.external], axis=1) - whole.anchor[0]
    unbiased = drift_rows(solver, system, features, samples.variable) @ whole.gram_inverse.T
    for members in _folds_by_size(system.folds):
        rows = solver.put(members)
        root, basis = whole.inverse.T[rows], whole.dual[rows, columns:]
        plain = root @ root.swapaxes(1, 2)
        lower = solver.cholesky(plain - basis @ basis.swapaxes(1, 2))
        diagonal = xp.arange(members.shape[1])
        sound = (lower[:, diagonal, diagonal] ** 2 > 1e-10 * plain[:, diagonal, diagonal]).all(axis=1)
        identity = xp.zeros(lower.shape) + xp.eye(members.shape[1])
        root = solver.solve_lower(xp.where(sound[:, None, None], lower, identity), identity)
        spread = root.swapaxes(1, 2) @ root
        prediction = samples.values[rows] + samples.mean - spread @ whole.dual[rows, :columns]
        variance = (
            spread[:, diagonal, diagonal] - samples.diagonal[rows] - float(system.covariance.nugget[0, 0])
        )
        lagrange = ((spread @ basis) * unbiased[rows]).sum(axis=2)
        status = np.where(solver.get(sound), Status.SOLVED, Status.SINGULAR)[:, None] + 0 * members
        wanted = members < len(targets)
        results = (solver.get(array)[wanted].T for array in (prediction, variance, lagrange))
        solution.assign(members[wanted], *results, status[wanted])  # type: ignore[call-arg]


def _folds_by_size(folds: Integers) -> list[Integers]:
    """(folds, size) arrays of members. Samples with a negative fold are never held out."""
    order = np.flatnonzero(folds >= 0)
    order = order[np.argsort(folds[order], kind="stable")]
    _, starts, sizes = np.unique(folds[order], return_index=True, return_counts=True)
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
