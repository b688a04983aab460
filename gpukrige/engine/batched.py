"""The algebra of `system` on stacks of small systems, as array code for any device."""

import math
from typing import NamedTuple

from gpukrige.engine.memory import Array
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.sites import Sites, covariances_between, drift_at
from gpukrige.engine.solver import Solver
from gpukrige.engine.system import (
    CROWDED,
    SINGULAR_PIVOT,
    UNSTABLE,
    UNSTABLE_PIVOT,
    Query,
    Solution,
    Status,
    System,
)

_SPANNED = 1e-20  # of a column's squared length; what is left of it beneath that is rounding


class Resident(NamedTuple):
    """A system's samples in a device's memory."""

    coords: Array
    variable: Array
    values: Array
    external: Array
    diagonal: Array
    mean: Array


class Factored(NamedTuple):
    """What depends on the samples alone, for b systems of k samples and p drift columns."""

    samples: Sites
    anchor: Array  # (b, 1, d + q)
    levels: Array  # (b, structures)
    lower: Array  # L (b, k, k)
    drift: Array  # U (b, k, p)
    gram: Array  # the lower factor of G (b, p, p)
    status: Array  # (b,)


def resident(solver: Solver, system: System) -> Resident:
    def upload() -> Resident:
        return Resident(*(solver.hold(getattr(system, name)) for name in Resident._fields))

    return system.derived.get(("resident", solver.place), upload)


def sample_sites(solver: Solver, system: System, rows: Array) -> Sites:
    """The samples at an index that gives (b, k) of them."""
    samples = resident(solver, system)
    features = samples.coords[rows]
    if system.external.size:
        features = solver.xp.concatenate([features, samples.external[rows]], axis=2)
    return Sites(features, samples.variable[rows])


def _span_secondary_drift(solver: Solver, system: System, drift: Array) -> None:
    """Make each secondary's columns of F (b, k, p) orthonormal, and zero those that the others span.

    They only say which sums of its weights are zero, so any basis serves, and a few samples need no more.
    """
    xp, owners = solver.xp, system.terms[:, 0].tolist()
    for column, owner in enumerate(owners):
        if owner == 0:
            continue
        own = drift[:, :, column]
        before = (own * own).sum(axis=1)
        for other in [k for k in range(column) if owners[k] == owner] * 2:  # twice, against rounding
            own -= drift[:, :, other] * (own * drift[:, :, other]).sum(axis=1)[:, None]
        after = (own * own).sum(axis=1)
        own /= xp.sqrt(xp.where(after > _SPANNED * before, after, math.inf))[:, None]


def _checked_cholesky(solver: Solver, matrices: Array, least: float) -> tuple[Array, Array]:
    """Factors, and which are sound. The others are replaced by the identity, to keep the rest finite."""
    xp = solver.xp
    size = matrices.shape[1]
    if size == 0:
        return matrices, xp.ones(len(matrices), dtype=bool)
    diagonal = xp.arange(size)
    floor = least * matrices[:, diagonal, diagonal]
    lower = solver.cholesky(matrices)
    sound = (lower[:, diagonal, diagonal] ** 2 > floor).all(axis=1)
    if not bool(sound.all()):
        lower = xp.where(sound[:, None, None], lower, xp.eye(size))
    return lower, sound


def factor_systems(solver: Solver, system: System, neighbors: Array) -> Factored:
    """Factor the systems whose samples are the rows of `neighbors` (b, k): ascending, then padded with -1."""
    xp, model = solver.xp, system.covariance
    real = neighbors >= 0
    rows = xp.maximum(xp.where(real, neighbors, neighbors[:, :1]), 0)
    samples = sample_sites(solver, system, rows)
    anchor = samples.features[:, :1]
    radius = xp.sqrt(((samples.features - anchor)[:, :, : model.axes] ** 2).sum(axis=2).max(axis=1))
    levels = solver.put(model.levels(solver.get(radius)))

    matrices = covariances_between(solver, model, samples, samples, levels)
    if not bool(real.all()):
        matrices *= real[:, :, None] & real[:, None]
    diagonal = xp.arange(neighbors.shape[1])
    matrices[:, diagonal, diagonal] += xp.where(real, resident(solver, system).diagonal[rows], 1.0)
    lower, stable = _checked_cholesky(solver, matrices, UNSTABLE_PIVOT)

    drift = drift_at(solver, system, samples, anchor).swapaxes(1, 2) * real[:, :, None]
    if system.has_secondary_trend:
        _span_secondary_drift(solver, system, drift)
    unused = ~(drift != 0).any(axis=1)
    drift = solver.solve_lower(lower, drift)
    gram = drift.swapaxes(1, 2) @ drift
    for column, owner in enumerate(system.terms[:, 0].tolist()):
        idle = unused[:, column] if owner else ~((samples.variable == 0) & real).any(axis=1)
        gram[:, column, column] += idle
    gram, determined = _checked_cholesky(solver, gram, SINGULAR_PIVOT)
    status = xp.where(stable, xp.where(determined, int(Status.SOLVED), int(Status.SINGULAR)), UNSTABLE)
    return Factored(samples, anchor, levels, lower, drift, gram, status)


def target_sides(
    solver: Solver, system: System, targets: Sites, samples: Sites, anchor: Array, levels: Array
) -> tuple[Array, Array]:
    """c (b, k, m) and f (b, p, m), for b sets of k samples and m targets."""
    c = covariances_between(solver, system.covariance, samples, targets, levels)
    return c, drift_at(solver, system, targets, anchor)


def krige(solver: Solver, system: System, factored: Factored, targets: Sites, real: Array) -> list[Array]:
    """Lᵀ times the weights (b, k, m), the variance and the Lagrange term (b, m). `real` is not padding."""
    samples, anchor, levels, lower, drift, gram, _ = factored
    c, f = target_sides(solver, system, targets, samples, anchor, levels)
    y = solver.solve_lower(lower, c * real[:, :, None])
    r = f - drift.swapaxes(1, 2) @ y
    multipliers = solver.solve_lower(gram, solver.solve_lower(gram, r), transposed=True)
    own = (levels * solver.put(system.covariance.sills[:, 0, 0])).sum(axis=1)[:, None]
    variance = own - (y * y).sum(axis=1) + (r * multipliers).sum(axis=1)
    return [y + drift @ multipliers, variance, (f * multipliers).sum(axis=1)]


def solve_weights(
    solver: Solver, system: System, query: Query, neighbors: Array
) -> tuple[Array, Array, Array, Array]:
    """Weights (m, k), variance, lagrange and status of targets that each have a row of `neighbors`."""
    xp, search = solver.xp, system.search
    real = neighbors >= 0
    factored = factor_systems(solver, system, neighbors)
    targets = Sites.of_targets(solver, query, len(neighbors))
    whitened, variance, lagrange = krige(solver, system, factored, targets, real)
    weights = solver.solve_lower(factored.lower, whitened, transposed=True)[:, :, 0]
    status, variable = factored.status, factored.samples.variable
    if search is not None:
        found = xp.stack([((variable == v) & real).sum(axis=1) for v in range(len(search.least))], axis=1)
        status = xp.where((found < solver.put(search.least)).any(axis=1), int(Status.TOO_FEW_SAMPLES), status)
        if search.open_ended:
            status = xp.where((found == search.most).any(axis=1), CROWDED, status)
    return weights, variance[:, 0], lagrange[:, 0], status


def solve_batch(
    solver: Solver, system: System, query: Query, neighbors: Array, solution: Solution, where: Array
) -> None:
    """Solve targets that each have a row of `neighbors`, into the places `where` of the solution."""
    samples = resident(solver, system)
    weights, *rest = solve_weights(solver, system, query, neighbors)
    prediction = (weights[:, None] @ samples.values[solver.xp.maximum(neighbors, 0)])[:, 0] + samples.mean
    solution.assign(where, *(solver.get(array) for array in (prediction.T, *rest)))


def solve_nearby(solver: Solver, system: System, query: Query, solution: Solution) -> None:
    """Solve the active targets in the moving neighbourhood, whatever the ingredients."""
    assert system.search is not None
    size = system.search.most * len(system.counts)
    step = max(solver.batch_bytes() // (8 * size * (size + system.values.shape[1])), 1)
    active = query.active_indices
    for start in range(0, len(active), step):
        where = active[start : start + step]
        batch = query.subset(where)
        solve_batch(solver, system, batch, solver.put(find_neighbors(system, batch)), solution, where)
