"""Means over spans of time. Each is the mean of the maps at its times.

Its variance follows from theirs, and from the correlation of two errors that lie some time apart. That is
worked out exactly at a few places between the samples, and is taken to hold everywhere.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.batched import sample_sites
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.reference import ReferenceSolver
from gpukrige.engine.sites import Sites, covariances_between
from gpukrige.engine.solver import Finishing
from gpukrige.engine.system import Query
from gpukrige.engine.threads import serial_blas
from gpukrige.lazy.job import Arrays
from gpukrige.predictors.averaged.nodes import Means, of_areas, worst_status
from gpukrige.predictors.job import Prediction
from gpukrige.predictors.strata import kriged_in
from gpukrige.space.locations import Locations
from gpukrige.targets.times import TimeQueries

_PROBES = 12
_MOST_LAGS = 16


class SpanMeans(Prediction):
    _queries: TimeQueries

    @cached_property
    def _correlations(self) -> tuple[Floats, Floats]:
        """Some lags in time, and the errors' correlation at each."""
        queries = self._queries
        lags = np.unique(
            np.concatenate(
                [
                    queries.instants[rows.start : rows.stop] - queries.instants[rows.start]
                    for rows in queries.spans
                ]
            )
        )
        lags = lags[np.unique(np.rint(np.geomspace(1, len(lags), _MOST_LAGS)).astype(int)) - 1]
        kriger = max(
            (each.interpolator for each in kriged_in(self.predictor).subproblems),
            key=lambda each: len(each.system.coords),
        )
        with serial_blas():
            return lags, error_correlations(
                replace(kriger, device=kriger.device.on_host()), lags, queries.typical_nodes
            )

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cost *= max(map(len, self._queries.spans))

    def prepare(self) -> None:
        super().prepare()
        if "variance" in self.outputs:
            _ = self._correlations

    def reread(self, locations: Locations, layers: slice) -> None:
        for rows in self._queries.spans[layers]:
            super().reread(locations, rows)

    def _numbers(self, layers: slice | range) -> range:
        """A span is passed on as the range of its times."""
        return layers if isinstance(layers, range) else super()._numbers(layers)

    def compute_to_store(self, locations: Locations, layers: slice, finishing: Finishing | None) -> Arrays:
        means = [self._mean(locations, rows) for rows in self._queries.spans[layers]]
        return {name: np.concatenate([each[name] for each in means]) for name in self.outputs}

    def _mean(self, locations: Locations, rows: range) -> Arrays:
        shape = (len(rows), len(locations))
        found = super().compute_to_store(locations, rows, None)
        found = {
            name: each.reshape(shape) if each.size == np.prod(shape) else np.broadcast_to(each, shape)
            for name, each in found.items()
        }
        prediction = found["prediction"].mean(axis=0, keepdims=True, dtype=float)
        status = worst_status(found["status"].T, np.array([0])).T
        if "variance" not in found:
            return {"prediction": prediction, "status": status}
        instants, errors = (
            self._queries.instants[rows.start : rows.stop],
            np.sqrt(found["variance"], dtype=float),
        )
        correlations = np.interp(np.abs(instants[:, None] - instants), *self._correlations)
        variance = (errors * (correlations @ errors)).sum(axis=0, keepdims=True) / len(rows) ** 2
        near = (
            found.get(f"gaussian_{name}", errors).mean(axis=0, keepdims=True, dtype=float)
            for name in ("mean", "variance")
        )
        return of_areas(
            Means(prediction, prediction, *near), variance, status, self.predictor.transform
        ).named


def error_correlations(kriger: Kriger, lags: Floats, nodes: Floats | None) -> Floats:
    """At each lag from 0, for points or for blocks with these nodes (k, d), amid the records."""
    system, solver, random = kriger.system, ReferenceSolver(), np.random.default_rng(0)
    features, times = np.hstack([system.coords, system.external]), system.coords[:, -1]
    axes = system.coords.shape[1]
    start = np.sort(times)[
        max(np.searchsorted(np.sort(times), np.median(times) - lags[-1] / 2, "right") - 1, 0)
    ]
    levels = system.covariance.levels(np.linalg.norm(np.ptp(system.coords, axis=0)))[None]
    covariances = np.zeros((2, len(lags)))

    def measure(place: Floats) -> list[tuple[Sites, Floats]]:
        """An error is the target, minus its samples with their weights."""
        query = Query(
            place[:axes, None],
            place[axes:, None] if system.external.size else None,
            None if nodes is None else nodes[None],
        )
        weights = np.nan_to_num(kriger.weights(query))
        target = Sites(place[None, None], np.zeros((1, 1), dtype=np.int64))
        if nodes is not None:
            target = Sites.of_region(
                place + np.pad(nodes, [(0, 0), (0, len(place) - axes)]), np.full(len(nodes), 1 / len(nodes))
            )
        return [(target, np.ones(1)), (sample_sites(solver, system, np.flatnonzero(weights)[None]), -weights)]

    def covariance(first: list[tuple[Sites, Floats]], second: list[tuple[Sites, Floats]]) -> float:
        total = float((first[1][1] * second[1][1]) @ system.diagonal)
        for rows, left in first:
            for columns, right in second:
                between = covariances_between(solver, system.covariance, rows, columns, levels)[0]
                total += float(left[left != 0] @ between @ right[right != 0])
        return total

    for _ in range(_PROBES):
        place = random.dirichlet(np.ones(3)) @ features[random.integers(len(features), size=3)]
        errors = [measure(np.r_[place[: axes - 1], start + lag, place[axes:]]) for lag in lags]
        sizes = np.sqrt(np.maximum([covariance(each, each) for each in errors], 0))
        covariances += [[covariance(errors[0], each) for each in errors], sizes[0] * sizes]
    return np.divide(*covariances, out=np.ones(len(lags)), where=covariances[1] > 0)
