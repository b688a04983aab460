"""Where a store keeps each value, by its own record.

A piece is what one marker stands for. The slabs come first, and each holds the finest overviews of its own
cells too. A coarser level is cut into tiles, which are numbered on from the slabs.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpukrige.checks import Booleans, Integers
from gpukrige.io.paths import RECORD_FOLDER
from gpukrige.io.precision import Rounding
from gpukrige.io.zarr.format.encoder import FAST, THOROUGH, Encoder, chunk_prefix
from gpukrige.lazy.slabs import Spans, Tiling, Window


@dataclass(frozen=True)
class Level:
    """The raster, or an overview whose cells are 2ᵈᵉᵖᵗʰ times as wide."""

    depth: int
    tiling: Tiling
    dims: Mapping[str, list[str]]
    """Those of each variable."""
    encoders: Mapping[str, Encoder]

    def windows(self, number: int) -> dict[str, Window]:
        return self.tiling.windows(number, self.dims)

    def keys(self, number: int) -> dict[str, str]:
        """The object of each variable in a piece."""
        return {name: self.encoders[name].key(window) for name, window in self.windows(number).items()}

    def counts_key(self, number: int) -> str:
        spans = self.tiling.spans(number)
        indices = [span.start // self.tiling.lengths[dim] for dim, span in spans.items()]
        return f"{RECORD_FOLDER}/counts/{'_'.join(map(str, [self.depth, *indices]))}"


def group_name(depth: int) -> str:
    return f"overview_{2**depth}"


class Plan:
    """It is made from the entries "layout" and "variables" of a job's record."""

    def __init__(self, record: Mapping[str, Any]) -> None:
        self.layout: Mapping[str, Any] = record["layout"]
        self.variables: Mapping[str, Mapping[str, Any]] = record["variables"]
        self.zarr_format: int = self.layout["zarr_format"]
        pyramid = self.layout.get("overviews") or {"dimensions": [], "in_slabs": 0, "chunks": []}
        self.plane: list[str] = pyramid["dimensions"]
        """The dimensions y and x, which the overviews halve."""
        self.in_slabs: int = pyramid["in_slabs"]
        """The overviews that each slab holds for its own cells."""
        self.errors: Mapping[str, float] = self.layout.get("precision") or {}
        self.slabs = Tiling(self.layout["sizes"], self.layout["shards"] or self.layout["chunks"])
        self.levels = [self._level(0, self.slabs)]
        self.pieces = len(self.slabs.numbers)
        for depth, chunks in enumerate(pyramid["chunks"], 1):
            sizes = {dim: math.ceil(self.slabs.sizes[dim] / 2**depth) for dim in self.plane}
            lengths = dict(zip(self.plane, chunks, strict=True))
            tiling = Tiling({**self.slabs.sizes, **sizes}, {**self.slabs.lengths, **lengths})
            if depth > self.in_slabs:
                tiling = replace(tiling, first=self.pieces)
                self.pieces += len(tiling.numbers)
            self.levels.append(self._level(depth, tiling))

    def _level(self, depth: int, tiling: Tiling) -> Level:
        dims, encoders = {}, {}
        for name, about in self.variables.items():
            own = about["dimensions"]
            if depth and not set(self.plane) <= set(own):
                continue
            sharded = bool(self.layout["shards"] and own and not depth)
            dims[name] = own
            encoders[name] = Encoder(
                chunk_prefix(f"{group_name(depth)}/{name}" if depth else name, len(own), self.zarr_format),
                tuple(tiling.lengths[dim] for dim in own),
                tuple(self.layout["chunks"][dim] for dim in own) if sharded else None,
                about["type"],
                about["attributes"].get("_FillValue", math.nan if about["type"].startswith("float") else 0),
                THOROUGH if name in self.errors else FAST,
            )
        return Level(depth, tiling, dims, encoders)

    @cached_property
    def rounding(self) -> Rounding:
        return Rounding(self.errors, {name: about["attributes"] for name, about in self.variables.items()})

    def resized(self, dim: str, size: int) -> "Plan":
        sizes = {**self.layout["sizes"], dim: size}
        return Plan({"layout": {**self.layout, "sizes": sizes}, "variables": self.variables})

    def levels_in(self, number: int) -> list[Level]:
        """Those of which a piece holds a chunk, from fine to coarse."""
        return [level for level in self.levels if number in level.tiling.numbers]

    def pieces_in(self, spans: Spans) -> list[int]:
        """The slabs and then the tiles that meet some spans of the dimensions that overviews do not halve."""
        levels = [self.levels[0], *self.levels[self.in_slabs + 1 :]]
        return [number for level in levels for number in level.tiling.meeting(spans)]

    def keeps_counts(self, level: Level) -> bool:
        """Whether tiles are built from an overview, and so need the number of cells behind each mean."""
        return max(self.in_slabs, 1) <= level.depth < len(self.levels) - 1

    def keys(self, number: int) -> list[str]:
        """Those of all objects of a piece."""
        levels = self.levels_in(number)
        keys = [key for level in levels for key in level.keys(number).values()]
        return keys + [level.counts_key(number) for level in levels if self.keeps_counts(level)]

    def below(self, tile: int) -> list[int]:
        """The pieces that a tile is built from."""
        (level,) = self.levels_in(tile)
        spans = level.tiling.spans(tile)
        doubled = {dim: slice(2 * spans[dim].start, 2 * spans[dim].stop) for dim in self.plane}
        return self.levels[level.depth - 1].tiling.meeting(spans | doubled)

    def above(self, number: int) -> list[int]:
        """The tiles that depend on a piece."""
        own = self.levels_in(number)[-1]
        spans = own.tiling.spans(number)
        tiles = []
        for level in self.levels[own.depth + 1 :]:
            starts = {dim: spans[dim].start >> (level.depth - own.depth) for dim in self.plane}
            tiles += level.tiling.meeting(spans | {dim: slice(at, at + 1) for dim, at in starts.items()})
        return tiles

    def ready_tiles(self, level: Level, done: Booleans) -> Integers:
        """The unbuilt tiles of a level under which all pieces are finished."""
        finer = self.levels[level.depth - 1].tiling
        ready = done[finer.numbers.start : finer.numbers.stop].reshape(finer.counts)
        for axis, dim in enumerate(finer.sizes):
            if dim in self.plane:
                step = math.ceil(2 * level.tiling.lengths[dim] / finer.lengths[dim])
                ready = np.logical_and.reduceat(ready, np.arange(0, ready.shape[axis], step), axis=axis)
        tiles = level.tiling.first + np.flatnonzero(ready)
        return tiles[~done[tiles]]
