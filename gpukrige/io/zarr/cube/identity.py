"""How a layer is known again without solving it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr
from dask.utils import key_split

from gpukrige.io.zarr.job.fingerprint import origin
from gpukrige.lazy.dataset import JOB_KEY, PRODUCT, SOLVE_KEY
from gpukrige.lazy.job import Job
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.sources import is_url
from gpukrige.targets.maps import joined_digest


class LayerIdentity(NamedTuple):
    """Three digests. Each is None where nothing is known, and only the layer's values can tell."""

    inputs: str | None = None
    """Of its own samples, the options and the maps. They are unknown behind steps that a user has added."""
    copies: str | None = None
    """Of the large rasters, by their files. Another copy may still hold the same cells."""
    job: str | None = None
    """Of the whole run, whose automatic choices depend on its other layers too."""

    def is_other_than(self, stored: "LayerIdentity") -> bool:
        return None not in (self.inputs, stored.inputs) and self.inputs != stored.inputs

    def has_the_job_of(self, stored: "LayerIdentity") -> bool:
        """Whether its chunks would join the stored ones without a seam."""
        return self.job is not None and self.job == stored.job

    def is_same_as(self, stored: "LayerIdentity") -> bool:
        given = (self.inputs, self.copies)
        return self.has_the_job_of(stored) or (None not in given and given == (stored.inputs, stored.copies))


def identities_of(dataset: xr.Dataset, dim: str) -> list[LayerIdentity]:
    """Of each layer along `dim`, which may be the label of a single map."""
    slabs = Slabs(dataset)
    jobs = list(slabs.jobs.values())
    # A large raster under a URL can change without a sign.
    is_unstamped = any(job.copy_names and any(map(is_url, job.files)) for job in jobs)
    copies = None if is_unstamped else joined_digest([name for job in jobs for name in job.copy_names])
    whole = joined_digest(
        [copies, *((name, origin(each, slabs.jobs)) for name, each in sorted(slabs.variables.items()))]
    )
    recipes = [_recipe(variable) for _, variable in sorted(slabs.variables.items())]
    identities = []
    for layer in range(dataset[dim].size):
        inputs = None
        if len(jobs) == 1 and None not in recipes:
            inputs = _inputs(jobs[0], dim, layer if dataset[dim].ndim else None)
        job = copies and joined_digest([whole, layer])
        identities.append(LayerIdentity(inputs and joined_digest([inputs, recipes]), copies, job))
    return identities


def _inputs(job: Job, dim: str, layer: int | None) -> str | None:
    is_its_own = layer is None or (job.layers is not None and job.layers.name == dim)
    return job.inputs(layer) if is_its_own else None


def _recipe(variable: xr.Variable) -> list[str] | None:
    """How a variable follows from its job, if by nothing but the package's own functions."""
    if variable.chunks is None:
        return None
    graph = variable.data.dask
    steps = set()
    for name, layer in graph.layers.items():
        annotations: Mapping[str, Any] = layer.annotations or {}
        if any(each.startswith(SOLVE_KEY) for each in graph.dependencies[name]):
            steps.add(name.rpartition("-")[0])
        elif PRODUCT in annotations:
            steps.add(annotations[PRODUCT])
        elif not name.startswith((JOB_KEY, SOLVE_KEY)) and not key_split(name).startswith("rechunk"):
            return None
    return sorted(steps)
