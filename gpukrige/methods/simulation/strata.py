"""Realizations by stratum. Each is simulated from its own samples, independently of the others."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpukrige.engine.system import Status
from gpukrige.lazy.job import Arrays, Job
from gpukrige.methods.pipeline.arguments import Stratum
from gpukrige.methods.pipeline.maps import stratum_codes
from gpukrige.methods.pipeline.query import query_at
from gpukrige.methods.simulation.simulation import Simulation
from gpukrige.space.locations import Locations


class StrataSimulation(Job):
    def __init__(self, jobs: Mapping[Stratum, Simulation]) -> None:
        self._jobs = jobs
        self._first = first = next(iter(jobs.values()))
        self.layers = first.layers
        self.target = first.target
        self.maps = first.maps
        self.outputs = first.outputs
        self.attrs = first.attrs
        self.device = first.device
        self.cost = sum(job.cost for job in jobs.values())

    def prepare(self) -> None:
        for job in self._jobs.values():
            job.prepare()

    def compute(self, locations: Locations, layers: slice) -> Arrays:
        query = query_at(locations, self._first.maps, self._first.frame)
        active = np.ones(len(query), dtype=bool) if query.active is None else query.active
        values = np.full((len(range(self._first.count)[layers]), len(query)), np.nan)
        status = np.where(active, Status.TOO_FEW_SAMPLES, Status.MASKED).astype(np.uint8)
        codes, keys = stratum_codes(np.empty(0) if query.strata is None else query.strata)
        for code, key in enumerate(keys):
            inside = active & (codes == code)
            if key in self._jobs and inside.any():
                own = self._jobs[key].drawn(locations, replace(query, active=inside), layers)
                values[:, inside] = own["simulation"][:, inside]
                status[inside] = own["status"][inside]
        return {"simulation": values, "status": status}
