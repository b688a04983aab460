"""A store as a stack of layers, and whether a Dataset can join it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.io.georeference import as_json
from gpukrige.io.keys.location import Location
from gpukrige.io.precision import allowed_errors
from gpukrige.io.zarr.cube import versions
from gpukrige.io.zarr.cube.catalog import Catalog
from gpukrige.io.zarr.cube.identity import LayerIdentity
from gpukrige.io.zarr.cube.kept import KeptLayers
from gpukrige.io.zarr.cube.revision import Revision
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.manifest import JobRecord, Tally, WriteGuard
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.io.zarr.inspection.damage import damaged_labels
from gpukrige.io.zarr.job.fingerprint import changes, crs_change, label_text
from gpukrige.io.zarr.job.labels import is_metadata
from gpukrige.io.zarr.job.layout import spans_of_shards
from gpukrige.io.zarr.job.options import StoreOptions
from gpukrige.io.zarr.pieces import StoredPieces
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.lazy.slabs import Slabs
from gpukrige.space.crs import crs_wkt
from gpukrige.space.names.layers import STACK_DIMENSION, label_texts
from gpukrige.space.rasters.opening import crs_of

_LAYERS = ("time", "realization")
_PLACES = ("x", "y", "z", "point")
_NAMED = 8  # runs of layers in a message
_RESTORE = "Restore it from a copy, or run the store's first job again."

# How the attributes begin that say what the values mean. Any other, such as the model, may differ by layer.
_MEANINGS = (
    "method",
    "block",
    "period",
    "anamorphosis",
    "terms",
    "quantile",
    "confidence_interval",
    "exceedance",
    "level",
)


def layer_dimension(dataset: xr.Dataset) -> str | None:
    """The name of the labels along which it could be appended."""
    others = [str(dim) for dim in dataset.dims if dim not in _PLACES and "axis" not in dataset[dim].attrs]
    usual = (dataset.attrs.get(STACK_DIMENSION), *_LAYERS)
    named = [name for name in usual if name in dataset.coords and dataset[name].dims in ((), (name,))]
    dim = next(iter(named), others[0] if len(others) == 1 else None)
    return dim if dim in dataset.coords else None


def in_layers(dataset: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The Dataset with a dimension along which it can be appended, and the name of that."""
    dim = layer_dimension(dataset)
    if dim is None:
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


def can_be_derived(key: str) -> bool:
    """Whether a label follows from the root's metadata and the coordinates."""
    return "/" in key and (is_metadata(key) or key.startswith("overview_"))


def is_labelled(location: Location, job: JobRecord) -> bool:
    """Whether the store has every label that only its job could write."""
    return all(map(can_be_derived, damaged_labels(location, job)))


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

    @property
    def pieces(self) -> StoredPieces:
        return StoredPieces(self.guard, self.plan, manifest.cube_version(self.job))

    @cached_property
    def catalog(self) -> Catalog | None:
        return Catalog.of(self.location, self.job)

    @cached_property
    def stored(self) -> xr.Dataset:
        """The labels of all layers, also of an append that has not yet written them."""
        if self.catalog is not None:
            return self.catalog.opened()
        if self.pending is not None:
            raise KrigingError(f"{self.job['cube']['catalog']} in {self.location} is damaged. {_RESTORE}")
        for key in damaged_labels(self.location, self.job):
            if not can_be_derived(key):  # xarray would fill a missing coordinate with zeros.
                raise KrigingError(f"{key} in {self.location} is missing or damaged. {_RESTORE}")
        return open_labels(self.location)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return label_texts(self.stored[self.dim].to_numpy())

    @cached_property
    def identities(self) -> dict[str, LayerIdentity]:
        """By label."""
        first = [LayerIdentity(*each) for each in self.job.get("identities", ())]
        known = first if self.catalog is None else self.catalog.identities
        return dict(zip(self.labels, known or [LayerIdentity()] * len(self.labels), strict=True))

    @cached_property
    def pending(self) -> Revision | None:
        """The revision that has yet to write some slabs, and still has its base to write them from."""
        if self.tally.closed or "revision" not in self.job.get("cube", {}):
            return None
        revision = Revision(**self.job["cube"]["revision"])
        has_base = self.location.read(revision.marks_key) is not None
        is_written = self.tally.done[self.slabs_under(revision.changed)].all()
        return revision if has_base and not is_written else None

    def kept(self, revision: Revision) -> KeptLayers:
        return KeptLayers(self.guard, self.plan, self.dim, revision)

    @property
    def length(self) -> int:
        """The layers in a slab."""
        return self.plan.slabs.lengths[self.dim]

    def places_in(self, chunk: int) -> range:
        return range(chunk * self.length, min((chunk + 1) * self.length, self.plan.slabs.sizes[self.dim]))

    def pieces_under(self, places: Iterable[int]) -> Integers:
        """The slabs and tiles that hold some layers."""
        starts = sorted({int(place) - int(place) % self.length for place in places})
        found = (self.plan.pieces_in({self.dim: slice(start, start + 1)}) for start in starts)
        return np.array([number for numbers in found for number in numbers], np.int64)

    def slabs_under(self, places: Iterable[int]) -> Integers:
        pieces = self.pieces_under(places)
        return pieces[pieces < self.job["blocks"]]

    def chunks_of(self, pieces: Iterable[int]) -> list[int]:
        """Where some pieces lie along the layers, counted in slabs."""
        spans = (self.plan.levels_in(int(number))[0].tiling.spans(int(number)) for number in pieces)
        return sorted({each[self.dim].start // self.length for each in spans})

    def text(self, places: Iterable[int]) -> str:
        """The labels of some layers, with each run of them as its ends."""
        runs = []
        for _, pairs in groupby(enumerate(sorted(set(places))), lambda pair: pair[1] - pair[0]):
            labels = [self.labels[place].removesuffix("T00:00:00") for _, place in pairs]
            runs.append(labels[0] if len(labels) == 1 else f"{labels[0]} to {labels[-1]}")
        return f"{self.dim} {', '.join(runs[:_NAMED])}{' and more' if runs[_NAMED:] else ''}"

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
