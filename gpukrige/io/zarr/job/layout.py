"""How a Dataset is to lie in a store."""

import copy
import math
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from gpukrige.checks import whole
from gpukrige.errors import KrigingError
from gpukrige.io.georeference import as_json
from gpukrige.io.precision import allowed_errors
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.job.labels import Encodings, labels_of
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.pyramid.shape import pyramid_record
from gpukrige.lazy.chunks import by_dimension
from gpukrige.lazy.job import Job
from gpukrige.lazy.slabs import Slabs


class StoreLayout:
    """A Dataset in slabs. With shards, each slab is one shard."""

    def __init__(self, dataset: xr.Dataset, options: StoreOptions) -> None:
        self.dataset = dataset
        self.slabs = slabs = Slabs(dataset)
        if options.shards is not None:
            slabs.spans |= spans_of_shards(options.shards, slabs, dataset)
        layout: dict[str, Any] = {
            "sizes": slabs.sizes,
            "chunks": slabs.chunks,
            "shards": None if options.shards is None else slabs.lengths,
            "zarr_format": options.zarr_format,
        }
        if options.overviews:
            layout["overviews"] = pyramid_record(dataset, slabs.lengths)
        if errors := allowed_errors(options.precision, slabs.variables):
            layout["precision"] = errors
        variables = {
            name: {"dimensions": variable.dims, "type": variable.dtype.name, "attributes": variable.attrs}
            for name, variable in slabs.variables.items()
        }
        self.plan = Plan(as_json({"layout": layout, "variables": variables}))

    def with_jobs(self, jobs: Mapping[str, Job]) -> "StoreLayout":
        """The same, with other jobs under the same keys, and with the attributes of those."""
        other = copy.copy(self)
        other.slabs = copy.copy(self.slabs)
        other.slabs.jobs = dict(jobs)
        for key, old in self.slabs.jobs.items():
            attrs = as_json(self.dataset.attrs)
            inherited = [name for name, value in as_json(old.attrs).items() if attrs.get(name) == value]
            new = jobs[key].attrs
            other.dataset = other.dataset.copy()
            other.dataset.attrs = {
                name: new[name] if name in inherited else value
                for name, value in other.dataset.attrs.items()
                if name in new or name not in inherited
            } | {name: value for name, value in new.items() if inherited and name not in old.attrs}
        return other

    def labels(self, encodings: Encodings) -> dict[str, bytes]:
        return labels_of(self.dataset, self.plan, encodings)


def spans_of_shards(shards: Any, slabs: Slabs, dataset: xr.Dataset) -> dict[Hashable, int]:
    """The chunks in a shard along each dimension."""
    dims = list(slabs.sizes)
    spatial = [dim for dim in dims if dataset[dim].attrs.get("axis") in ("X", "Y", "Z")]
    lengths = by_dimension(shards, "shards", dims, spatial or dims[-1:], range(1, len(dims) + 1))
    spans = {}
    for dim, length in lengths.items():
        chunk = slabs.chunks[dim]
        size = slabs.sizes[dim]
        if whole(length, "shards") < size and length % chunk:
            raise KrigingError(
                f"A shard of {length} cells along {dim!r} holds no whole number of chunks of {chunk}. "
                f"Use a multiple, such as {4 * chunk}, or other chunks."
            )
        spans[dim] = math.ceil(min(length, size) / chunk)
    return spans
