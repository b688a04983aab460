"""Cross-validation from all samples, in closed form. The letters are those of `all_samples`."""

from collections.abc import Iterator

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.all_samples.solve import factor, most_numbers
from gpukrige.engine.batched import resident, sample_sites
from gpukrige.engine.sites import drift_at
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import Query, Solution, Status, System


def hold_out_all(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    """Predict each sample of variable 0 without its fold I, in closed form.

    With P = C⁻¹ − HHᵀ, the errors are (P_II)⁻¹α_I and their covariance is (P_II)⁻¹.
    """
    assert system.folds is not None
    whole = factor(solver, system)
    solution.status[:] = whole.status
    if whole.status != Status.SOLVED:
        return
    xp, samples, columns = solver.xp, resident(solver, system), system.values.shape[1]
    everyone = sample_sites(solver, system, xp.arange(len(system.coords))[None])
    unbiased = drift_at(solver, system, everyone, whole.anchor)[0].T @ whole.gram_inverse.T
    for members in _folds_by_size(system.folds, most_numbers(solver) // len(system.coords)):
        rows = solver.put(members)
        root, basis = whole.inverse[:, rows].transpose(1, 2, 0), whole.dual[rows, columns:]
        plain = root @ root.swapaxes(1, 2)
        lower = solver.cholesky(plain - basis @ basis.swapaxes(1, 2))
        diagonal = xp.arange(members.shape[1])
        sound = (lower[:, diagonal, diagonal] ** 2 > 1e-10 * plain[:, diagonal, diagonal]).all(axis=1)
        identity = xp.zeros(lower.shape) + xp.eye(members.shape[1])
        root = solver.solve_lower(xp.where(sound[:, None, None], lower, identity), identity)
        spread = root.swapaxes(1, 2) @ root
        prediction = samples.values[rows] + samples.mean - spread @ whole.dual[rows, :columns]
        variance = spread[:, diagonal, diagonal] - samples.diagonal[rows] - system.covariance.excess
        lagrange = ((spread @ basis) * unbiased[rows]).sum(axis=2)
        status = np.where(solver.get(sound), Status.SOLVED, Status.SINGULAR)[:, None] + 0 * members
        wanted = members < len(query)
        results = (solver.get(array)[wanted].T for array in (prediction, variance, lagrange))
        solution.assign(members[wanted], *results, status[wanted])  # type: ignore[call-arg]


def _folds_by_size(folds: Integers, most: int) -> Iterator[Integers]:
    """(folds, size) arrays of one fold or at most so many members. A negative fold is never held out."""
    order = np.flatnonzero(folds >= 0)
    order = order[np.argsort(folds[order], kind="stable")]
    _, starts, sizes = np.unique(folds[order], return_index=True, return_counts=True)
    for size in np.unique(sizes).tolist():
        members = order[starts[sizes == size, None] + np.arange(size)]
        step = max(most // size, 1)
        yield from np.split(members, range(step, len(members), step))
