"""The coefficients of a trend and its drift, by generalised least squares.

With the covariances C = LLᵀ between the samples, the columns F of the trend, and L⁻¹F = QR:

    β = R⁻¹QᵀL⁻¹z        cov β = (FᵀC⁻¹F)⁻¹ = R⁻¹R⁻ᵀ
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, solve_triangular

from gpukrige.checks import Floats
from gpukrige.engine.system import SINGULAR_PIVOT, System
from gpukrige.errors import notice, warn
from gpukrige.model.model import Model
from gpukrige.predictors.strata import Kriged
from gpukrige.predictors.whitening import design_of, whitened_as_it_is
from gpukrige.space.frame import Frame
from gpukrige.space.samples.samples import Samples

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
        lifted = frame.axes - len(frame.origin)
        return [*"xyz"[: len(frame.origin)], *["up"] * lifted], np.pad(frame.origin, (0, lifted))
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
    design, to_own = design_of(system, origin)
    columns = np.hstack([design, system.values])
    try:
        whitened = whitened_as_it_is(system, columns, MOST_EXACT)
    except LinAlgError:
        warn("The covariances are nearly singular, so the coefficients are those with a tiny further nugget.")
        whitened = whitened_as_it_is(system.regularised(), columns, MOST_EXACT)
    q, r = np.linalg.qr(whitened[:, :count])
    if len(r) < count or (np.diag(r) ** 2 <= SINGULAR_PIVOT * (r**2).sum(axis=0)).any():
        return np.full((count, system.values.shape[1]), np.nan), np.full(count, np.nan)
    root = to_own @ solve_triangular(r, np.eye(count))
    variances = (root**2).sum(axis=1)
    if system.covariance.headrooms.any():  # Without a sill, the field has no mean to be near.
        variances[0] = np.inf
    return root @ (q.T @ whitened[:, count:]), variances
