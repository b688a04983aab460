"""Interpolators without a variogram."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.nearest import find_neighbors
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Query, Solution, Status, System
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Output
from gpukrige.model.model import Model
from gpukrige.predictors.averaged.nodes import worst_status
from gpukrige.predictors.predictor import Averaging, Predictor, Wanted, Wrapper
from gpukrige.predictors.sample_arrays import SampleArrays
from gpukrige.predictors.strata import ByStratum, Interpolator
from gpukrige.predictors.systems import build_system
from gpukrige.predictors.trend_surface import TrendSurface, plain_solution
from gpukrige.space.samples.samples import Samples
from gpukrige.space.trend import WIDEST_PLANE, is_global
from gpukrige.targets.polygons import Pieces
from gpukrige.variogram.model.shapes import Nugget

_BATCH = 2**18  # weights at once


class Interpolated(ByStratum[Interpolator]):
    """A baseline, which has no variance."""

    works_on_gpu = False

    def __init__(self, samples: Samples, model: Model) -> None:
        super().__init__(SampleArrays.of([samples]), lambda some, *_: _interpolator(some, model))

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        return super().outputs(wanted._replace(variance=False))

    def averaged(self, averaging: Averaging) -> Predictor:
        return NodeMeans(self)


class NodeMeans(Wrapper):
    """The mean of a baseline's map over the nodes of each block or polygon."""

    inner: Interpolated

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        if isinstance(query, Pieces):
            assert query.regions is not None
            found = self.inner.solve(query.points, layers)
            status = worst_status(worst_status(found.status, query.regions.starts[:-1]), query.starts)
            return Solution(
                query.sums(query.shares * query.regions.means(found.prediction)), None, None, status
            )
        assert query.nodes is not None
        centres, size = replace(query, nodes=None, lonlat=None, grid=None), query.nodes.shape[1]
        total, statuses = np.zeros(1), list[np.ndarray]()
        for node in range(size):
            found = self.inner.solve(replace(centres, places=query.coords + query.nodes[:, node].T), layers)
            total, statuses = total + found.prediction, [*statuses, found.status]
        return Solution(
            total / size, None, None, worst_status(np.stack(statuses, axis=-1), np.array([0]))[..., 0]
        )


class InverseDistance:
    def __init__(self, system: System, power: float) -> None:
        self.system, self.power = system, power
        self.width = len(system.coords) if system.search is None else system.search.most
        self.cost = float(self.width)

    def prepare(self) -> None:
        pass

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        return self._solve(self.system, query, slice(None) if layers is None else layers)

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        query = Query(self.system.coords.T, folds=folds)
        return self._solve(self.system.variant(folds=folds), query, slice(None))

    def _solve(self, system: System, query: Query, columns: Integers | slice) -> Solution:
        values = system.values[:, columns]
        prediction = np.full((values.shape[1], len(query)), np.nan)
        active = query.active_indices
        step = max(_BATCH // (self.width * values.shape[1]), 1)
        for start in range(0, len(active), step):
            where = active[start : start + step]
            neighbors, weights = self._weights(system, query.subset(where))
            means = np.einsum("mk,mkc->mc", weights, values[neighbors])
            prediction[:, where] = (means + system.mean[columns]).T
        return plain_solution(prediction, Status.TOO_FEW_SAMPLES, query.active)

    def _weights(self, system: System, query: Query) -> tuple[Integers, Floats]:
        neighbors = find_neighbors(system, query)
        while system.search and system.search.open_ended and neighbors.shape[1] == system.search.most:
            system = system.widened()
            neighbors = find_neighbors(system, query)
        used = neighbors >= 0
        if system.folds is not None and query.folds is not None:
            used &= system.folds[neighbors] != query.folds[:, None]
        distance = np.linalg.norm(system.coords[neighbors] - query.coords.T[:, None], axis=2)
        distance = np.where(used, distance, np.inf)
        nearest = distance.min(axis=1, keepdims=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = np.where(
                nearest <= system.covariance.tolerance,
                distance == nearest,
                (nearest / distance) ** self.power,
            )
            weights /= weights.sum(axis=1, keepdims=True)
        weights[used.sum(axis=1) < (system.search.least[0] if system.search else 1)] = np.nan
        return neighbors, weights


class Triangulation:
    """SciPy's piecewise linear and Clough-Tocher interpolation; in 1-D, a broken line or a spline."""

    cost = 4.0

    def __init__(self, coords: Floats, values: Floats, *, cubic: bool) -> None:
        if cubic and coords.shape[1] == 3:
            raise KrigingError("Cubic interpolation works in 1-D and 2-D. Use 'linear' in 3-D.")
        self.coords, self.values, self.cubic = coords, values, cubic
        self.surface = self._fit(coords, values)

    def _fit(self, coords: Floats, values: Floats) -> Any:
        """None where the samples are too few, or all in a line or plane."""
        from scipy import interpolate, spatial

        if len(coords) <= coords.shape[1]:
            return None
        if coords.shape[1] == 1:
            order = np.argsort(coords[:, 0])
            degree = min(3 if self.cubic else 1, len(order) - 1)
            spline = interpolate.make_interp_spline(coords[order, 0], values[order], k=degree)
            return interpolate.BSpline(spline.t, spline.c, spline.k, extrapolate=False)
        try:
            triangles = spatial.Delaunay(coords)
        except spatial.QhullError:
            return None
        surface = interpolate.CloughTocher2DInterpolator if self.cubic else interpolate.LinearNDInterpolator
        return surface(triangles, values)

    def _at(self, surface: Any, points: Floats) -> Floats:
        if surface is None:
            return np.full((self.values.shape[1], len(points)), np.nan)
        return surface(points[:, : self.coords.shape[1]]).reshape(len(points), -1).T

    def prepare(self) -> None:
        # SciPy completes the triangles on first use, which threads must not race.
        self._at(self.surface, self.coords[:1])

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        prediction = self._at(self.surface, query.coords.T)[slice(None) if layers is None else layers]
        return plain_solution(prediction, Status.TOO_FEW_SAMPLES, query.active)

    def hold_out(self, folds: Integers, lagrange: bool = False) -> Solution:
        prediction = np.empty(self.values.T.shape)
        for fold in np.unique(folds):
            out = folds == fold
            prediction[:, out] = self._at(self._fit(self.coords[~out], self.values[~out]), self.coords[out])
        return plain_solution(prediction, Status.TOO_FEW_SAMPLES, None)


def _interpolator(samples: SampleArrays, model: Model) -> Interpolator:
    method, search = model.method, model.neighborhood
    if method in ("linear", "cubic"):
        if is_global(samples.coords, samples.ndim):
            raise KrigingError(
                f"Triangles on lon/lat are drawn in the plane at the samples' centre, and these reach over "
                f"{WIDEST_PLANE}° from it. Use 'inverse-distance', or Kriging."
            )
        return Triangulation(samples.coords[:, : samples.ndim], samples.values, cubic=method == "cubic")
    # Kriging with nothing but equal measurement errors is least squares.
    noisy = replace(samples, diagonal=np.ones(len(samples.coords)))
    covariance = Covariance.of([[Nugget(psill=0)]], samples.coords.shape[1], samples.frame.tolerance)
    everything = search == Neighborhood()
    rules = Neighborhood(max_samples=1) if everything else search
    system = build_system(noisy, covariance, rules, model.mean.trend, None)
    if method == "inverse-distance":
        return InverseDistance(system.variant(search=None) if everything else system, model.power)
    return TrendSurface(system) if everything else Kriger(system, Device())
