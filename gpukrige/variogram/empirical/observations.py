"""Samples as estimation and fitting see them: places in the frame, and residuals from a mean or trend."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from gpukrige.checks import Floats, Integers, one_of
from gpukrige.errors import KrigingError, suggestion, warn
from gpukrige.space.frame import Frame, bounding_box
from gpukrige.space.samples.coincident import leaders
from gpukrige.space.samples.gaps import gap_patterns
from gpukrige.space.samples.samples import Samples
from gpukrige.space.trend import Monomials, trend_monomials

DriftNames = str | Collection[str]
"""The name of one of the samples' covariates, or the names of several."""


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete samples of one variable, with their mean or trend removed."""

    points: Floats
    """(n, d) in the frame; one column more for lon/lat."""
    residuals: Floats
    """(n, layers), NaN in the gaps. Each layer has its own mean or trend."""
    design: Floats
    """(n, p) columns of the mean, trend and drift; none when the mean is known."""
    noise: Floats
    """The error variance of each point."""
    rows: Integers
    """The input row of each point."""
    ndim: int
    magnitude: float
    """The largest absolute value."""
    slack: float
    """How far rounding of the coordinates can move a distance."""

    @property
    def spherical(self) -> bool:
        return self.points.shape[1] > self.ndim

    @cached_property
    def extent(self) -> float:
        """The diagonal of the bounding box."""
        low, high = bounding_box(self.points)
        return math.hypot(*(high - low))

    @cached_property
    def variance(self) -> float:
        """The mean square of the residuals."""
        return float(np.nanmean(self.residuals**2))

    def at(self, chosen: Integers) -> "Observations":
        """Some of the points, with the residuals that they have among all."""
        names = ("points", "residuals", "design", "noise", "rows")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})


def observe(
    samples: Samples,
    *,
    mean: float | None = None,
    trend: int = 0,
    drift: DriftNames = (),
    frame: Frame | None = None,
) -> Observations:
    """Check the samples, drop those without their covariates, and remove the least-squares trend."""
    values = numeric_values(samples)
    one_of(trend, (0, 1, 2), "trend")
    covariates = _covariates(samples, drift)
    layered = [samples.covariates[name] for name in drift_names(drift) if samples.covariates[name].ndim == 2]
    if layered:
        values = np.where(np.isnan(layered).any(axis=0), np.nan, values)
    keep = ~np.isnan(covariates).any(axis=1)
    incomplete = np.count_nonzero(~keep)
    # Where strata are pooled, one sample stands for a place that they share: no model fits a lag of 0.
    if samples.may_share_places and (leader := leaders(samples.coords, samples.frame.level)) is not None:
        keep &= leader == np.arange(len(samples))
    if np.count_nonzero(keep) < 2:
        raise KrigingError("A variogram needs two complete samples or more. Add samples, or give a model.")
    if incomplete:
        warn(f"Dropped {incomplete:,} of {len(samples):,} samples with a missing covariate.")
    frame = frame or samples.frame
    points = frame.place(samples.coords[keep])
    values = values[keep]
    if mean is None:
        polynomial = trend_monomials(trend, points[:, : len(frame.origin)], samples.ndim)
        design = _design(points, polynomial, covariates[keep])
        residuals = _residuals(values, design)
        if layered:
            residuals = _residuals_by_layer(values, design, [column[keep] for column in layered])
    else:
        design = np.empty((len(points), 0))
        residuals = values - mean
    return Observations(
        points=points,
        residuals=residuals,
        design=design,
        noise=_mean_noise(samples)[keep],
        rows=samples.rows[keep],
        ndim=samples.ndim,
        magnitude=float(np.nanmax(np.abs(values))),
        slack=4 * float(np.spacing(np.abs(frame.origin).max() + np.abs(points).max())),
    )


def observe_together(
    variables: Sequence[Samples], *, trend: int = 0, drift: DriftNames = ()
) -> list[Observations]:
    """Several variables in the frame of the first. One with a single layer has it in all of the first's."""
    first = variables[0]
    for other in variables:
        numeric_values(other)
        if other.ndim != first.ndim:
            raise KrigingError(
                f"The variables are in {first.ndim}-D and {other.ndim}-D. Give them the same coordinates."
            )
        if other.times is not None and not np.array_equal(other.times, np.asarray(first.times)):
            raise KrigingError("The variables have different layers. Give them the same times, or one layer.")
    moved = [other.reprojected(first.crs) for other in variables]
    observed = [observe(other, trend=trend, drift=drift, frame=first.frame) for other in moved]
    layers = observed[0].residuals.shape[1]
    return [replace(each, residuals=each.residuals * np.ones(layers)) for each in observed]


def drift_names(drift: DriftNames) -> list[str]:
    """The names as a list, also where there is only one."""
    return [drift] if isinstance(drift, str) else list(drift)


def orthonormal(design: Floats) -> Floats:
    """A basis of the columns, without those that repeat others."""
    if not design.size:
        return design
    return orth(design, rcond=1e-8)


def numeric_values(samples: Samples) -> Floats:
    if not isinstance(samples, Samples):
        raise KrigingError(f"Expected Samples, not {type(samples).__name__}. Use Samples or read_samples.")
    if samples.values is None:
        raise KrigingError("The samples have no values, so no variogram. Give values, or give a model.")
    if samples.sample_times is not None:
        raise KrigingError("Each sample has a time of its own. Use space_time_variogram or fit_space_time.")
    if samples.categories is not None:
        raise KrigingError("The values are class names. Code one class as 1 and the others as 0.")
    return samples.values.reshape(len(samples), -1)


def _covariates(samples: Samples, drift: DriftNames) -> Floats:
    """Those that are the same in all layers."""
    names = drift_names(drift)
    for name in names:
        if name not in samples.covariates:
            remedy = suggestion(name, samples.covariates) if samples.covariates else "Give them covariates."
            raise KrigingError(f"The samples have no covariate {name!r}. {remedy}")
    names = [name for name in names if samples.covariates[name].ndim == 1]
    return np.array([samples.covariates[name] for name in names]).reshape(len(names), len(samples)).T


def _design(points: Floats, terms: Monomials, covariates: Floats) -> Floats:
    def centred(column: Floats) -> Floats:
        return (column - column.mean()) / (np.ptp(column) or np.inf)

    factors = [np.ones(len(points)), *map(centred, points.T)]
    polynomial = [factors[a] * factors[b] for a, b in terms]
    return np.column_stack([*polynomial, *map(centred, covariates.T)])


def _residuals(values: Floats, design: Floats) -> Floats:
    residuals = np.full_like(values, np.nan)
    for rows, layers in gap_patterns(~np.isnan(values)):
        known = values[np.ix_(rows, layers)]
        basis = orthonormal(design[rows])
        known = known - known[0]  # so that equal values leave exactly nothing
        known -= basis @ (basis.T @ known)
        residuals[np.ix_(rows, layers)] = known
    return residuals


def _residuals_by_layer(values: Floats, design: Floats, layered: Sequence[Floats]) -> Floats:
    """Each layer also has its own columns of drift."""
    residuals = np.full_like(values, np.nan)
    for layer, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        if len(rows):
            drifts = np.array([each[rows, layer] for each in layered]).T
            own = _design(np.empty((len(rows), 0)), [(0, 0)], drifts)
            residuals[rows, layer] = _residuals(column[rows, None], np.hstack([design[rows], own]))[:, 0]
    return residuals


def _mean_noise(samples: Samples) -> Floats:
    """Each sample's error variance, over the layers in which it has a value."""
    noise = samples.error_variance
    if noise is None or noise.ndim == 1:
        return np.zeros(len(samples)) if noise is None else noise
    return np.mean(noise, axis=1, where=~np.isnan(np.asarray(samples.values)))
