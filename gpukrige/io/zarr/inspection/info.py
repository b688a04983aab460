"""What a store says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, TypeAlias

from gpukrige.io.georeference import attr_text
from gpukrige.io.keys.location import Location, StoreLike
from gpukrige.io.summary import cells_by_status, cells_text, counted
from gpukrige.io.zarr.format import manifest
from gpukrige.io.zarr.format.plan import Plan
from gpukrige.lazy.job import MODEL
from gpukrige.resources import size_text
from gpukrige.space.crs import as_crs, crs_text

JSONValue: TypeAlias = str | int | float | bool | list["JSONValue"] | dict[str, "JSONValue"] | None


@dataclass(frozen=True)
class StoreInfo:
    """The state of a store. Where it has shards, each counts as one chunk. Print it for a report.

    >>> from zarr.storage import MemoryStore
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> store = MemoryStore()
    >>> _ = gk.to_zarr(gk.Kriging(samples, "1 Sph(80)").predict(gk.Grid((0, 0, 100, 60), 5)), store)
    >>> info = gk.store_info(store)
    >>> info.complete, dict(info.sizes), info.settings["method"]
    (True, {'y': 12, 'x': 20}, 'ordinary kriging')
    """

    path: str
    chunks_done: int
    chunks_total: int
    bytes: int
    """The stored size of the finished chunks."""
    cells: Mapping[str, int]
    """The cells of the finished chunks, by status."""
    variables: Mapping[str, str]
    """The data type of each variable."""
    sizes: Mapping[str, int]
    chunks: Mapping[str, int]
    shards: Mapping[str, int] | None
    crs: str
    settings: Mapping[str, JSONValue]
    """What determines the result, such as the method, the variogram and digests of the data. A method takes
    them as its `choices`."""
    zarr_format: int
    format_version: int
    version: str
    """The version of gpukrige that began the store."""
    overviews: int = 0
    """The number of coarser levels."""
    overview_chunks_missing: int = 0
    """The chunks of the coarsest levels that wait for the raster under them."""
    precision: Mapping[str, float] = field(default_factory=dict)
    """The absolute error of each variable that was rounded."""
    appends: int = 0
    """How often layers have been appended or replaced. `settings` are then those of the last."""

    @property
    def complete(self) -> bool:
        return self.chunks_done == self.chunks_total and not self.overview_chunks_missing

    def __str__(self) -> str:
        remedy = "run the same append again" if self.appends else "run the same job with --resume"
        if self.format_version < manifest.FORMAT_VERSION:
            remedy += f", under gpukrige {self.version}"
        state = "complete" if self.complete else f"unfinished; {remedy}"
        rows = {
            "chunks": f"{self.chunks_done:,} of {self.chunks_total:,}, {size_text(self.bytes)}",
            "cells": cells_text(self.cells),
            "variables": ", ".join(f"{name} ({dtype})" for name, dtype in self.variables.items()),
            "shape": shape_text(self.sizes),
            "chunk shape": shape_text(self.chunks),
            "shard shape": shape_text(self.shards or {}),
            "overviews": counted(self.overviews, "level") if self.overviews else "",
            "precision": ", ".join(f"{name} {error:g}" for name, error in self.precision.items()),
            "appends": f"{self.appends:,}" if self.appends else "",
            "CRS": self.crs,
            "format": f"Zarr {self.zarr_format}, store version {self.format_version}",
            "begun by": f"gpukrige {self.version}",
        }
        settings = [(name, attr_text(value)) for name, value in self.settings.items() if name != MODEL]
        lines = [*rows.items(), *settings]
        width = max(len(name) for name, _ in lines)
        table = [f"  {name:{width}}  {text}" for name, text in lines if text]
        return "\n".join([f"{self.path}: {state}", *table])


def shape_text(sizes: Mapping[Any, int]) -> str:
    return " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())


def store_info(store: StoreLike, *, storage_options: Mapping[str, object] | None = None) -> StoreInfo:
    """Whether a store is finished, how far it is, and which job it holds. No chunk is read.

    `gpukrige verify` reads them all, and finds those that are damaged.

    Returns:
        A record with `complete`, `chunks_done`, `chunks_total`, `bytes`, `cells` by status, `settings` and
        the layout. Print it for a report.

    >>> import tempfile
    >>> samples = gk.Samples([[10, 10], [90, 20], [40, 80]], [1, 2, 4])
    >>> grid = gk.Grid(bounds=(0, 0, 100, 100), resolution=5)
    >>> surface = gk.Kriging(samples, gk.Spherical(psill=1, range=80)).predict(grid, chunks=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = gk.to_zarr(surface, f"{folder}/map.zarr", part="1/2")
    ...     info = gk.store_info(f"{folder}/map.zarr")
    >>> info.complete, info.chunks_done, info.chunks_total
    (False, 2, 4)
    """
    location = Location(store, storage_options)
    job, _ = manifest.guarded_job(location)
    tally = manifest.tally(location, job)
    plan = Plan(job)
    layout = job["layout"]
    return StoreInfo(
        path=location.name,
        chunks_done=int(tally.done[: job["blocks"]].sum()),
        chunks_total=job["blocks"],
        bytes=tally.bytes,
        cells=cells_by_status(tally.cells),
        variables=MappingProxyType({name: about["type"] for name, about in job["variables"].items()}),
        sizes=MappingProxyType(layout["sizes"]),
        chunks=MappingProxyType({dim: layout["chunks"][dim] for dim in layout["sizes"]}),
        shards=None if layout["shards"] is None else MappingProxyType(layout["shards"]),
        crs=crs_text(as_crs(job["crs"])),
        settings=MappingProxyType(manifest.settings_of(job)),
        zarr_format=layout["zarr_format"],
        format_version=job["format_version"],
        version=job["libraries"]["gpukrige"],
        overviews=len(plan.levels) - 1,
        overview_chunks_missing=int((~tally.done[job["blocks"] :]).sum()),
        precision=MappingProxyType(dict(plan.errors)),
        appends=manifest.appends_of(job),
    )
