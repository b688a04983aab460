"""Realizations of a stack. Each layer is simulated alone, independently of the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.engine.system import Status
from gpukrige.lazy.job import Arrays, Job, Layers
from gpukrige.methods.pipeline.maps import Maps
from gpukrige.space.locations import Locations

_VALUES_PER_CELL = 64  # in one chunk


class StackSimulation(Job):
    def __init__(self, jobs: Sequence[Job | None], times: Layers, maps: Maps) -> None:
        """A layer without samples has no job."""
        first = next(job for job in jobs if job is not None)
        assert first.layers is not None
        self._jobs = jobs
        self._count = len(first.layers.labels)
        depth = max(_VALUES_PER_CELL // self._count, 1)
        self.layers = replace(times, most_per_chunk=depth, inner=first.layers)
        self.target = first.target
        self.maps = maps
        self.outputs = first.outputs
        self.attrs = {**first.attrs, **maps.attrs}
        self.device = first.device
        self.cost = first.cost * min(depth, len(jobs))

    def prepare(self) -> None:
        for job in self._jobs:
            if job is not None:
                job.prepare()

    def reread(self, locations: Locations, layers: slice) -> None:
        for job in self._jobs[layers]:
            if job is not None:
                job.reread(locations, slice(0, self._count))

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        jobs = self._jobs[layers]
        shape = (len(jobs), self._count, len(locations))
        arrays = {
            "simulation": np.full(shape, np.nan),
            "status": np.full(shape, Status.TOO_FEW_SAMPLES, np.uint8),
        }
        for layer, job in enumerate(jobs):
            if job is not None:
                for name, array in job.compute(locations, slice(0, self._count)).items():
                    arrays[name][layer] = array
        return arrays
