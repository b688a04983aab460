"""The one job, which runs any predictor at any target."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpukrige.checks import Integers
from gpukrige.engine.devices import Device
from gpukrige.engine.solver import Finishing, Whole
from gpukrige.engine.system import Query, Status
from gpukrige.lazy.job import Arrays, Job
from gpukrige.predictors.predictor import Predictor, Wanted
from gpukrige.space.locations import Locations
from gpukrige.space.names.layers import STACK_DIMENSION
from gpukrige.targets.queries import Queries


class Prediction(Job):
    def __init__(
        self,
        predictor: Predictor,
        queries: Queries,
        wanted: Wanted,
        device: Device,
        attrs: Mapping[str, Any],
        files: Sequence[str] = (),
        resumed: Callable[[str], "Prediction | None"] | None = None,
        inputs: Callable[[int | None], str] | None = None,
    ) -> None:
        """`resumed` gives the same job under a store's model, if it may go on with that."""
        self.predictor = predictor
        self._queries = queries
        self._wanted = wanted
        self._device = device
        self._resumed = resumed
        self._inputs = inputs
        self.device = device.name
        self.target = queries.target
        self.layers = queries.layers or predictor.layers
        if queries.layers is not None and predictor.layers is not None:
            self.layers = predictor.layers.within(queries.layers)
        if self.layers is not None and STACK_DIMENSION in attrs:
            self.layers = replace(self.layers, name=attrs[STACK_DIMENSION])
        self.outputs = predictor.outputs(wanted)
        self.attrs = {**attrs, **queries.attrs}
        self.files = [*files, *self.target.files, *queries.covariates.files]
        self.copy_names = queries.covariates.copy_names
        self.cost = predictor.cost * queries.effort
        if (blocks := self.target.blocks) is not None:
            differ = queries.frame.is_curved or blocks.mesh is not None
            self.cost *= len(blocks.typical) * (predictor.cost_of_unlike_blocks if differ else 1)

    def with_model(self, stored: str) -> Job:
        job = self._resumed(stored) if self._resumed else None
        if job is None:
            return self
        job.chunks, job.attrs = self.chunks, {**self.attrs, **job.attrs}
        return job

    def inputs(self, layer: int | None) -> str | None:
        return self._inputs(layer) if self._inputs else None

    def prepare(self) -> None:
        self.predictor.prepare()

    def _numbers(self, layers: slice) -> range:
        return range(1 if self.layers is None else len(self.layers.labels))[layers]

    def reread(self, locations: Locations, layers: slice) -> None:
        for _ in self._queries.of_chunk(locations, self._numbers(layers)):
            pass

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        return self.compute_to_store(locations, layers, None)

    def compute_to_store(self, locations: Locations, layers: slice, finishing: Finishing | None) -> Arrays:
        return self.solved(locations, self._numbers(layers), finishing)

    def solved(self, locations: Locations, numbers: range, finishing: Finishing | None) -> Arrays:
        """The outputs of the queries' layers that have these numbers."""
        depth, arrays = 1 if self.layers is None else self.layers.depth, None
        for query, some, targets in self._queries.of_chunk(locations, numbers):
            rows = np.arange(depth * some.start, depth * some.stop)
            own_rows = rows if self.predictor.layers is not None and self._queries.layers is None else None
            if some == numbers and isinstance(targets, slice):
                return self.answer(query, own_rows, finishing)
            found = self.answer(query, own_rows)
            arrays = arrays or self._blank((depth * len(numbers), len(locations)))
            first = depth * (some.start - numbers.start)
            for name, array in arrays.items():
                own = array[first : first + len(rows)]
                fills_it = found[name].size == own.size
                own[:, targets] = found[name].reshape(own.shape) if fills_it else found[name]
        return arrays or self._blank((1, len(locations)))

    def _blank(self, shape: tuple[int, int]) -> Arrays:
        masked = np.full(shape, Status.MASKED, dtype=np.uint8)
        return {name: masked if name == "status" else np.full(shape, np.nan) for name in self.outputs}

    def answer(
        self, query: Query, rows: Integers | None = None, finishing: Finishing | None = None
    ) -> Arrays:
        """The outputs on the host. On a GPU, all that leads to them stays on the card."""
        predictor, (dtype, variance, *_) = self.predictor, self._wanted
        query = replace(query, variance=variance, dtype="float64" if predictor.adds_arithmetic else dtype)
        query = replace(query, slack=self._wanted.slack)

        def solve(targets: Query) -> Arrays:
            solution = predictor.solve(targets, rows)
            arrays = solution.named | {predictor.name: solution.prediction}
            return {name: arrays[name] for name in self.outputs}

        stays = (predictor.adds_arithmetic or finishing) and predictor.works_on_gpu and query.folds is None
        if self._device.is_gpu and stays:
            dtypes = {name: output.dtype for name, output in self.outputs.items()}
            count = (predictor.layers.rows if predictor.layers else 1) if rows is None else len(rows)
            systems = partial(predictor.systems, layers=rows)
            work = Whole(systems, solve, dtypes, count, finishing)
            if arrays := self._device.solver().solve_whole(work, query):
                return arrays
        return solve(query)
