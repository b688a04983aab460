"""Means over spans of time. Each is the mean of the maps at its times, and its variance follows from theirs
and from the correlations of their errors."""

from functools import cached_property
from typing import Any

import numpy as np

from gpukrige.checks import Floats
from gpukrige.engine.solver import Finishing
from gpukrige.lazy.job import Arrays
from gpukrige.predictors.averaged.nodes import Means, of_areas, worst_status
from gpukrige.predictors.job import Prediction
from gpukrige.predictors.strata import kriged_in
from gpukrige.space.locations import Locations
from gpukrige.targets.times import TimeQueries

_MOST_LAGS = 16


class SpanMeans(Prediction):
    _queries: TimeQueries

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cost *= max(map(len, self._queries.spans))

    @cached_property
    def _correlations(self) -> tuple[Floats, Floats]:
        """Some lags in time, and the errors' correlation at each, in the largest stratum."""
        instants, spans = self._queries.instants, self._queries.spans
        lags = np.unique(np.concatenate([instants[rows] - instants[rows.start] for rows in spans]))
        lags = lags[np.unique(np.rint(np.geomspace(1, len(lags), _MOST_LAGS)).astype(int)) - 1]
        largest = max(kriged_in(self.predictor).subproblems, key=lambda each: len(each.rows))
        return lags, largest.interpolator.correlations_in_time(lags, self._queries.typical_nodes)

    def prepare(self) -> None:
        super().prepare()
        if "variance" in self.outputs:
            _ = self._correlations

    def _numbers(self, layers: slice) -> range:
        """Those of the spans' times."""
        spans = self._queries.spans[layers]
        return range(spans[0].start, spans[-1].stop)

    def compute_to_store(self, locations: Locations, layers: slice, finishing: Finishing | None) -> Arrays:
        means = [self._mean(locations, rows) for rows in self._queries.spans[layers]]
        return {name: np.concatenate([each[name] for each in means]) for name in self.outputs}

    def _mean(self, locations: Locations, rows: range) -> Arrays:
        count, found = len(rows), self.solved(locations, rows, None)
        maps = {name: np.resize(each, (count, len(locations))) for name, each in found.items()}
        means = {name: each.mean(axis=0, keepdims=True, dtype=float) for name, each in maps.items()}
        prediction, status = means["prediction"], worst_status(maps["status"].T, np.array([0])).T
        if "variance" not in maps:
            return {"prediction": prediction, "status": status}
        instants, errors = self._queries.instants[rows], np.sqrt(maps["variance"], dtype=float)
        correlations = np.interp(np.abs(instants[:, None] - instants), *self._correlations)
        variance = (errors * (correlations @ errors)).sum(axis=0, keepdims=True) / count**2
        near = means.get("gaussian_mean", prediction), means.get("gaussian_variance", variance)
        whole = Means(prediction, prediction, *near)
        return of_areas(whole, variance, status, self.predictor.transform).named
