"""The model and neighbourhood that are used when the user names none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gpukrige.checks import Floats
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.threads import serial_blas
from gpukrige.errors import notice, warn
from gpukrige.methods.pipeline.provenance import neighborhood_text
from gpukrige.space.frame import bounding_box
from gpukrige.space.samples import Samples
from gpukrige.variogram.empirical.observations import Observations, observe, observe_together
from gpukrige.variogram.fit.constraints import AXES
from gpukrige.variogram.fit.diagnosis import NO_STRUCTURE, explanation
from gpukrige.variogram.fit.selection import Selection, is_flat, select_by_likelihood
from gpukrige.variogram.model.anisotropy import stretch
from gpukrige.variogram.model.model import Variogram

MAX_ALL_SAMPLES = 256
_FEWER, _MORE, _PROBES = 32, 64, 48
_WORTHWHILE = 0.005
"""The share of the kriging variance that the larger neighbourhood must remove."""


@dataclass(frozen=True)
class Choice:
    """A model, or the models of several variables by pair, and in plain text why it was chosen."""

    variogram: Any
    explanation: str


def choose_variogram(
    samples: Samples, *, mean: float | None = None, trend: int = 0, drift: Sequence[str] = ()
) -> Choice:
    selection = _select([observe(samples, mean=mean, trend=trend, drift=drift)])
    return Choice(selection.model(), explanation(selection))


def choose_coregionalization(variables: Mapping[str, Samples], *, trend: int = 0) -> Choice:
    """A linear model of coregionalization. A variable that does not vary is linked to no other."""
    data = dict(zip(variables, observe_together(list(variables.values()), trend=trend), strict=True))
    varying = [name for name in data if not is_flat(data[name])] or list(data)[:1]
    selection = _select([data[name] for name in varying])
    models, like = selection.models(varying), selection.model()
    for a, b in combinations_with_replacement(data, 2):
        if (a, b) not in models:
            models[a, b] = like * (_select([data[a]]).model().sill / like.sill if a == b else 0.0)
    return Choice(models, explanation(selection))


def _select(variables: Sequence[Observations]) -> Selection:
    with serial_blas():
        selection = select_by_likelihood(variables, None, None, {})
    if not selection.structured:
        warn(NO_STRUCTURE)
    return selection


def chosen_neighborhood(samples: Samples, variogram: Variogram | None) -> Neighborhood:
    neighborhood = choose_neighborhood(samples, variogram)
    notice(f"Chose the neighbourhood: {neighborhood_text(repr(neighborhood))}")
    return neighborhood


def choose_neighborhood(samples: Samples, variogram: Variogram | None) -> Neighborhood:
    """All of a few samples. Otherwise the nearest 32 in the model's own ellipse, or 64 where that helps."""
    if len(samples) <= MAX_ALL_SAMPLES:
        return Neighborhood()
    if variogram is None:
        return Neighborhood(max_samples=_FEWER)
    points = samples._frame.place(samples.coords)
    axes = _search_axes(
        variogram, np.ptp(points, axis=0).max() * (_FEWER / len(points)) ** (1 / samples.ndim)
    )
    metric = stretch(**axes)[:, : points.shape[1]] if axes else np.eye(points.shape[1])
    low, high = bounding_box(samples.coords)
    probes = samples._frame.place(np.random.default_rng(0).uniform(low, high, (_PROBES, samples.ndim)))
    tree = KDTree(points @ metric.T, leafsize=256, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(probes @ metric.T, _MORE)[1]
    noise = np.zeros(len(points)) if samples.error_variance is None else samples.error_variance
    with serial_blas():
        fewer, more = _mean_variances(variogram, points[nearest] - probes[:, None], noise[nearest])
    return Neighborhood(max_samples=_MORE if more < (1 - _WORTHWHILE) * fewer else _FEWER, **axes)


def _search_axes(variogram: Variogram, reach: float) -> dict[str, Any]:
    """The axes of the structure that rises most within a neighbourhood's reach."""
    rising = [structure for structure in variogram.structures if structure.continuous]
    if not rising:
        return {}
    structure = max(
        rising,
        key=lambda structure: structure._at_lags(reach / 4 * np.eye(3)[: 3 if structure._solid else 2]).sum(),
    )
    if structure.zonal or not structure._anisotropic:
        return {}
    return {name: getattr(structure, name) for name in AXES}


def _mean_variances(variogram: Variogram, lags: Floats, noise: Floats) -> tuple[float, float]:
    """Ordinary kriging's mean variance with the fewer and the more of (probes, neighbours, axes) lags."""
    to_probe = variogram._at_lags(lags)
    # Each sample's increment from the probe has this covariance; the variance is 1 / (1ᵀ C⁻¹ 1).
    covariance = (
        to_probe[:, None] + to_probe[:, :, None] - variogram._at_lags(lags[:, None] - lags[:, :, None])
    )
    covariance += np.eye(_MORE) * (noise + 1e-9 * (to_probe.max() or 1.0))[:, None]
    fewer, more = (
        float(np.mean(1 / np.linalg.solve(covariance[:, :k, :k], np.ones(k)).sum(axis=1)))
        for k in (_FEWER, _MORE)
    )
    return fewer, more
