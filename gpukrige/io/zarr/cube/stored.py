"""A store as a stack of layers, and whether a Dataset can join it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.io.georeference import as_json
from gpukrige.io.keys.location import Location
from gpukrige.io.precision import allowed_errors
from gpukrige.io.zarr.cube import versions
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import JobRecord, Tally, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.job.fingerprint import changes, crs_change, label_text
from gpukrige.io.zarr.job.layout import spans_of_shards
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.crs import crs_wkt
from gpukrige.space.names.layers import label_texts
from gpukrige.space.rasters.opening import crs_of

_LAYERS = ("time", "realization")
_PLACES = ("x", "y", "z", "point")

# How the attributes begin that say what the values mean. Any other, such as the model, may differ by layer.
_MEANINGS = (
    "method",
    "block",
    "anamorphosis",
    "terms",
    "quantile",
    "confidence_interval",
    "exceedance",
    "level",
)


def in_layers(dataset: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The Dataset with a dimension along which it can be appended, and the name of that."""
    others = [str(dim) for dim in dataset.dims if dim not in _PLACES and "axis" not in dataset[dim].attrs]
    named = [name for name in _LAYERS if name in dataset.coords and dataset[name].dims in ((), (name,))]
    dim = next(iter(named), others[0] if len(others) == 1 else None)
    if dim is None or dim not in dataset.coords:
        raise KrigingError(
            "There are no labelled layers to append. Give the samples a time (--time COLUMN), or label the "
            "result, as in result.assign_coords(time=numpy.datetime64('2026-01-31'))."
        )
    if dim not in dataset.dims:
        dataset = dataset.expand_dims(dim)
    for name, array in dataset.data_vars.items():
        if dim not in array.dims or array.dtype.kind not in "biuf":
            raise KrigingError(
                f"{name} has no numbers for each {dim}, so it cannot be appended. Drop it, or make it a "
                "coordinate."
            )
    if not dataset.get_index(dim).is_unique:
        raise KrigingError(f"Two layers have the same {dim}. Give each once.")
    return dataset, dim


def open_labels(location: Location) -> xr.Dataset:
    """The stored Dataset, with no value read. The root's copy of all metadata changes in one step."""
    consolidated = not location.holds_only_nodes
    return location.opened(lambda store: xr.open_zarr(store, chunks=None, consolidated=consolidated))


@dataclass(frozen=True)
class Cube:
    dim: str
    job: JobRecord
    guard: WriteGuard
    tally: Tally

    @classmethod
    def at(cls, location: Location, dim: str, *, settle: bool = True) -> "Cube":
        """Without `settle`, nothing is written, not even to complete the start of an append."""
        while True:
            job, guard = versions.latest(location) if settle else manifest.guarded_job(location)
            tally = manifest.tally(location, job)
            if guard.holds():  # Another part may have begun an append meanwhile.
                return cls(dim, job, guard, tally)

    @property
    def location(self) -> Location:
        return self.guard.location

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.job)

    @cached_property
    def stored(self) -> xr.Dataset:
        return open_labels(self.location)

    @property
    def start(self) -> int:
        """The first layer of the latest job."""
        return self.job.get("cube", {}).get("start", 0)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Those of all layers, also of an append that has not yet written its own."""
        stored = label_texts(self.stored[self.dim].to_numpy())
        if "cube" not in self.job:
            return stored[: self.plan.slabs.sizes[self.dim]]
        return (*stored[: self.start], *self.job["cube"]["layers"])

    def slabs_under(self, start: int, stop: int) -> Integers:
        return np.array(self.plan.slabs.meeting({self.dim: slice(start, stop)}), np.int64)

    def text(self, start: int, stop: int) -> str:
        first, last = (self.labels[at].removesuffix("T00:00:00") for at in (start, stop - 1))
        return f"{self.dim} {first}" if first == last else f"{self.dim} {first} to {last}"

    def check(self, dataset: xr.Dataset, options: StoreOptions) -> None:
        """Refuse layers of another grid or another meaning, and options that contradict the store's."""
        found = self._other_variables(dataset) or [
            *changes(self._meaning(self.job["settings"]), self._meaning(as_json(dataset.attrs))),
            *self._other_places(dataset),
            *crs_change(self.job["crs"], crs_wkt(crs_of(dataset))),
        ]
        if found:
            raise KrigingError(
                f"These layers cannot join {self.location}: {'; '.join(found)}. Use the store's grid and "
                "method, or write another store. Its grid is gpukrige.Grid.like(store)."
            )
        if found := self._other_options(dataset, options):
            raise KrigingError(
                f"New layers are stored as {self.location} is, and {'; '.join(found)}. Leave that option out."
            )
        if self.plan.errors and options.precision is None:
            notice(f"The layers are rounded to the precision of {self.location}.")

    @staticmethod
    def _meaning(attrs: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in attrs.items() if key == "transform" or key.startswith(_MEANINGS)}

    def _other_variables(self, dataset: xr.Dataset) -> list[str]:
        stored = self.plan.variables
        if stored.keys() != dataset.data_vars.keys():
            return [f"the variables were {', '.join(stored)} and are now {', '.join(map(str, dataset))}"]
        found: list[str] = []
        for name, about in stored.items():
            array = dataset[name]
            own = as_json({"dimensions": array.dims, "type": array.dtype.name, "attributes": array.attrs})
            for key in {"units", "quantity"} - about["attributes"].keys():  # Format version 1 has neither.
                own["attributes"].pop(key, None)
            found += changes({key: about[key] for key in own}, own, f"{name}'s ")
        return found

    def _other_places(self, dataset: xr.Dataset) -> list[str]:
        def labels(side: xr.Dataset) -> dict[str, Any]:
            described: dict[str, Any] = {}
            for name, label in side.coords.items():
                if name != GRID_MAPPING:
                    grows = self.dim in label.dims
                    described[str(name)] = label.dims if grows else label_text(label.variable)
            return described

        def sizes(side: xr.Dataset) -> dict[str, int]:
            return {str(dim): size for dim, size in side.sizes.items() if dim != self.dim}

        found = list(changes(labels(self.stored), labels(dataset), "coordinate "))
        return found or list(changes(sizes(self.stored), sizes(dataset), "the size of "))

    def _other_options(self, dataset: xr.Dataset, options: StoreOptions) -> list[str]:
        """Those that are left at their defaults follow the store."""
        layout = self.plan.layout
        found = []
        if options.zarr_format == 2 != layout["zarr_format"]:
            found.append("it has Zarr format 3")
        if options.overviews and not self.plan.plane:
            found.append("it has no overviews")
        slabs = Slabs(dataset, layout["chunks"])
        if (
            options.precision is not None
            and allowed_errors(options.precision, slabs.variables) != self.plan.errors
        ):
            found.append("it has another precision")
        if options.shards is not None:
            spans = spans_of_shards(options.shards, slabs, dataset)
            asked = {dim: span * slabs.chunks[dim] for dim, span in spans.items() if dim != self.dim}
            if not layout["shards"] or any(layout["shards"][dim] != length for dim, length in asked.items()):
                found.append("it has other shards")
        return found
