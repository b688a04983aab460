"""The coefficients of a trend and its drift, by generalised least squares.

With the covariances C = LLᵀ between the samples, the columns F of the trend, and L⁻¹F = QR:

    β = R⁻¹QᵀL⁻¹z        cov β = (FᵀC⁻¹F)⁻¹ = R⁻¹R⁻ᵀ

For many samples, Vecchia's approximation takes the place of L⁻¹: each small cluster of samples is whitened
given the nearest of those that come before it.
"""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from gpukrige.checks import Floats, Integers
from gpukrige.engine.batched import sample_sites
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.sites import covariances_between
from gpukrige.engine.system import SINGULAR_PIVOT, UNSTABLE_PIVOT, System
from gpukrige.errors import notice, warn
from gpukrige.model.model import Model
from gpukrige.predictors.strata import Kriged
from gpukrige.space.frame import Frame
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.fit.vecchia import conditional_groups

MOST_EXACT = 4096  # samples


def coefficient_table(kriged: Kriged, samples: Samples, model: Model) -> pd.DataFrame:
    frame = kriged.samples.frame
    axes, origin = _own_axes(frame)
    factors = ["intercept", *axes, *model.mean.drift]
    sills = model.sills if samples.error_variance is None and not samples.is_indirect else ()
    offset = 0.0 if model.transform is None else model.transform.offset
    rows = []
    exact = True
    for each in kriged.subproblems:
        system = each.interpolator.system
        exact &= len(system.coords) <= MOST_EXACT
        coefficients, variances = _estimate(system, origin)
        coefficients[0] += system.mean - offset
        for column, layer in enumerate(each.layers):
            errors = np.sqrt(variances * (sills[layer] if sills else 1.0))
            estimates = zip(system.terms, coefficients[:, column], errors, strict=True)
            for (_, a, b), coefficient, error in estimates:
                rows.append((each.stratum, layer, _term_name(factors, a, b), coefficient, error))

    table = pd.DataFrame(rows, columns=["stratum", "time", "term", "coefficient", "standard_error"])
    table = table.sort_values("time", kind="stable")
    levels = ["term"] if samples.strata is None else ["stratum", "term"]
    if samples.times is not None:
        table["time"] = samples.times[table["time"]]
        levels.insert(0, "time")
    table = table.set_index(levels)[["coefficient", "standard_error"]]
    table.index.names = [samples.dimension if level == "time" else level for level in levels]
    table.attrs["exact"] = exact
    if frame.rotation is not None:
        x, y, z = frame.rotation[2]
        table.attrs["center"] = tuple(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist())
    if not exact:
        notice(f"With over {MOST_EXACT:,} samples, the coefficients come from Vecchia's approximation.")
    if table["coefficient"].isna().any():
        warn("Some coefficients are NaN, because the samples do not determine the trend. Use fewer terms.")
    return table


def _own_axes(frame: Frame) -> tuple[list[str], Floats]:
    """The names of the axes in which a trend is reported, and where the frame's origin lies on them."""
    if frame.rotation is None:
        return list("xyz"[: len(frame.origin)]), frame.origin
    east, north, up = frame.rotation @ frame.origin[:3]
    heights = frame.origin[3:]
    return ["east", "north", *"z" * len(heights), "up"], np.array([east, north, *heights, up])


def _term_name(factors: Sequence[str], a: int, b: int) -> str:
    if a == 0:
        return factors[b]
    return f"{factors[a]}^2" if a == b else f"{factors[a]}*{factors[b]}"


def _estimate(system: System, origin: Floats) -> tuple[Floats, Floats]:
    """The coefficients (terms, layers) and their variances (terms,). The first term is the intercept."""
    count = len(system.terms)
    design, to_own = _design(system, origin)
    columns = np.hstack([design, system.values])
    try:
        whitened = _whitened(system, columns)
    except LinAlgError:
        warn("The covariances are nearly singular, so the coefficients are those with a tiny further nugget.")
        whitened = _whitened(system.regularised(), columns)
    q, r = np.linalg.qr(whitened[:, :count])
    if len(r) < count or (np.diag(r) ** 2 <= SINGULAR_PIVOT * (r**2).sum(axis=0)).any():
        return np.full((count, system.values.shape[1]), np.nan), np.full(count, np.nan)
    root = to_own @ solve_triangular(r, np.eye(count))
    variances = (root**2).sum(axis=1)
    if system.covariance.headrooms.any():  # Without a sill, the field has no mean to be near.
        variances[0] = np.inf
    return root @ (q.T @ whitened[:, count:]), variances


def _design(system: System, origin: Floats) -> tuple[Floats, Floats]:
    """F in centred factors, which keep digits, and the matrix that takes its β to the data's own."""
    factors = np.column_stack([np.ones(len(system.coords)), system.coords, system.external])
    centres = np.r_[0.0, factors[:, 1:].mean(axis=0)]
    spans = np.ptp(factors, axis=0)
    scales = np.where(spans > 0, spans, 1.0)
    centred = np.where(spans > 0, (factors - centres) / scales, 0.0)
    centred[:, 0] = 1.0
    centres[1 : 1 + len(origin)] += origin

    def in_own_factors(k: int) -> list[tuple[int, float]]:
        return [(k, 1 / scales[k]), (0, -centres[k] / scales[k])]

    terms = [(a, b) for _, a, b in system.terms.tolist()]
    to_own = np.zeros((len(terms), len(terms)))
    for column, (a, b) in enumerate(terms):
        for (i, first), (j, second) in product(in_own_factors(a), in_own_factors(b)):
            to_own[terms.index((min(i, j), max(i, j))), column] += first * second
    return np.column_stack([centred[:, a] * centred[:, b] for a, b in terms]), to_own


def _whitened(system: System, columns: Floats) -> Floats:
    """L⁻¹ times the columns, in some order of the samples."""
    count = len(system.coords)
    groups: Iterable[tuple[Integers, Integers]] = [(np.arange(0), np.arange(count))]
    if count > MOST_EXACT:
        groups = conditional_groups(system.coords, system.variable, most=count**2)
    radius = np.linalg.norm(system.coords - system.coords[0], axis=1).max()
    levels = system.covariance.levels(np.array(radius))
    parts = []
    for given, explained in groups:
        rows = np.concatenate([given, explained])
        lower = _factor(system, rows, levels)
        parts.append(solve_triangular(lower, columns[rows], lower=True)[len(given) :])
    return np.concatenate(parts)


def _factor(system: System, rows: Integers, levels: Floats) -> Floats:
    solver, matrix = ReferenceSolver(), np.diag(system.diagonal[rows])
    samples = sample_sites(solver, system, rows[None])
    matrix += covariances_between(solver, system.covariance, samples, samples, levels[None])[0]
    lower = cholesky(matrix, lower=True)
    if (np.diag(lower) ** 2 < UNSTABLE_PIVOT * np.diag(matrix)).any():
        raise LinAlgError("A pivot is too small to trust.")
    return lower
