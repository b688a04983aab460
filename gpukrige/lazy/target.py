"""Where to predict: a grid or points, with the block that each stands for."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from gpukrige.checks import Floats, Integers, numbers, positive, whole
from gpukrige.errors import KrigingError, warn
from gpukrige.space.crs import LON_LAT, as_crs, check_coordinates, crs_text, crs_wkt
from gpukrige.space.frame import bounding_box
from gpukrige.space.grid import Grid, axes_of, with_crs
from gpukrige.space.names.columns import coordinate_columns, find_column
from gpukrige.space.rasters.files import files_of
from gpukrige.space.samples import Samples
from gpukrige.space.sites import Sites

MOST_NODES = 32  # along an axis of a block


@dataclass(frozen=True, eq=False)
class Target:
    grid: Grid | None
    points: Floats
    """The points; for a grid, a coarse lattice that spans it."""
    crs: CRS | None
    table: pd.DataFrame | None = None
    nodes: Floats | None = None
    """(nodes, d) offsets to the centres of a block's equal sub-cells."""
    files: tuple[str, ...] = ()
    layered: Mapping[str, Floats] = field(default_factory=dict)
    """(layers, points) The columns that differ by layer, where the target is a stack."""

    @classmethod
    def of(cls, source: Any, ndim: int | None, crs: CRS | None) -> "Target":
        """Read a target for samples in `ndim` dimensions. One without a CRS is in theirs, `crs`."""
        if isinstance(source, Grid | xr.DataArray | xr.Dataset | str | PathLike):
            grid = Grid.like(source)
            if grid.crs is None and crs is not None and grid.ndim > 1:
                grid = with_crs(grid, crs)
            lattice = itertools.product(*(np.linspace(*axis.span, 17) for axis in axes_of(grid)))
            target = cls(grid, np.array(list(lattice)), grid.crs, files=files_of(source))
        else:
            points, own_crs, table = _points(source, ndim, crs)
            target = cls(None, points, own_crs or crs, table)
            if isinstance(source, Samples):
                layered = {name: column.T for name, column in source.covariates.items() if column.ndim == 2}
                target = replace(target, files=source._files, layered=layered)
            check_coordinates(_finite_rows(points), target.crs, "The targets")
        if ndim is not None and target.points.shape[1] != ndim:
            raise KrigingError(
                f"The target is {target.points.shape[1]}-D and the samples are {ndim}-D. Match them."
            )
        return target

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points),) if self.grid is None else self.grid.shape

    def column(self, name: Any) -> Any:
        """A table's column of that name, or None."""
        if self.table is None or not isinstance(name, str):
            return None
        if name in self.layered:
            return self.layered[name]
        try:
            return self.table[find_column(list(self.table.columns), name)]
        except KrigingError:
            return None

    @property
    def sizes(self) -> dict[str, int]:
        dims = ("point",) if self.grid is None else self.grid.dims
        return dict(zip(dims, self.shape, strict=True))

    @property
    def identity(self) -> tuple[object, ...]:
        """What tells it from another target in a Dask token."""
        crs = crs_wkt(self.crs)
        return (self.points, crs) if self.grid is None else (repr(axes_of(self.grid)), self.grid.dims, crs)

    @property
    def attrs(self) -> dict[str, str]:
        if self.nodes is None:
            return {}
        count = len(np.unique(self.nodes[:, 0]))
        sizes = np.ptp(self.nodes, axis=0) * count / max(count - 1, 1)
        return {"block": f"{' × '.join(f'{size:.12g}' for size in sizes)}, {count} nodes an axis"}

    @cached_property
    def _centers(self) -> dict[str, Floats]:
        return {} if self.grid is None else self.grid.coords

    def sites(self, window: tuple[slice, ...]) -> Sites:
        """The places of one chunk."""
        if self.grid is None:
            return Sites(tuple(self.points[window[0]].T), self.crs, window, nodes=self.nodes)
        dims = self.grid.dims
        spread = np.ix_(*(self._centers[name][span] for name, span in zip(dims, window, strict=True)))
        axes = tuple(spread[dims.index(name)] for name in self._centers)
        by_name = {axis.name: (number, axis.step) for number, axis in enumerate(axes_of(self.grid))}
        return Sites(axes, self.crs, window, dict(by_name[name] for name in dims), self.nodes)

    def sites_at(self, rows: Integers) -> Sites:
        """Some of the points."""
        return Sites(tuple(self.points.take(rows, axis=0).T), self.crs, (rows,), nodes=self.nodes)

    def scattered(self, count: int) -> Floats:
        """(count or fewer, d) places that stand for all: a seeded draw of cell centres or of points."""
        random = np.random.default_rng(0)
        if self.grid is not None:
            return np.column_stack([random.choice(centers, count) for centers in self._centers.values()])
        return self.points[random.choice(len(self.points), min(count, len(self.points)), replace=False)]

    def with_blocks(self, block: Any, nodes: int) -> "Target":
        """The target with a block of this size around each place, or as it is for no block."""
        if whole(nodes, "block_nodes") > MOST_NODES:
            raise KrigingError(f"block_nodes is at most {MOST_NODES} along an axis, not {nodes}.")
        if block is None:
            if nodes != 4:
                raise KrigingError("block_nodes has no effect without a block. Give the block's size too.")
            return self
        ndim = self.points.shape[1]
        if isinstance(block, str):
            if block != "cell" or self.grid is None:
                raise KrigingError(f"block cannot be {block!r} here. Give its size, or 'cell' with a grid.")
            block = self.grid.resolution
        sizes = [block] * ndim if np.ndim(block) == 0 else list(block)
        if len(sizes) != ndim:
            raise KrigingError(f"block has {len(sizes)} sizes for {ndim} axes. Give one for each.")
        shares = (np.arange(nodes) + 0.5) / nodes - 0.5
        offsets = itertools.product(*(positive(size, "block") * shares for size in sizes))
        return replace(self, nodes=np.array(list(offsets)))

    def check_overlap(self, samples: Samples) -> None:
        """Refuse a grid so far from the samples that one of the two must be in another CRS."""
        points = _finite_rows(self.points)
        if len(samples) < 2 or not len(points):
            return
        some = samples.coords[:: len(samples) // 100_000 + 1]
        (low, high), (start, stop) = (samples._frame.box_around(coords) for coords in (some, points))
        gap = np.linalg.norm(np.maximum(np.maximum(low - stop, start - high), 0))
        size = max(np.linalg.norm(high - low), np.linalg.norm(stop - start))
        if gap <= size * (0.25 if self.grid else 100):
            return
        spans = [
            " to ".join(
                f"({', '.join(f'{number:.7g}' for number in corner)})" for corner in bounding_box(coords)
            )
            for coords in (some, points)
        ]
        message = (
            f"The samples, {spans[0]}, and the {'grid' if self.grid else 'targets'}, {spans[1]}, do not "
            f"overlap in {crs_text(self.crs)}. Check the CRS of each, and that x and y are not swapped."
        )
        if self.grid and gap > 2 * size:
            raise KrigingError(f"{message} To predict so far away on purpose, slice a grid that covers both.")
        warn(message)


def _finite_rows(points: Floats) -> Floats:
    finite = np.isfinite(points)
    return points if finite.all() else points[finite.all(axis=1)]


def _points(source: Any, ndim: int | None, crs: CRS | None) -> tuple[Floats, CRS | None, pd.DataFrame | None]:
    if isinstance(source, Samples):
        columns = {name: column for name, column in source.covariates.items() if column.ndim == 1}
        return source.coords, source.crs, pd.DataFrame(columns)
    table = source if isinstance(source, pd.DataFrame) else None
    own_crs = None
    if hasattr(source, "geom_type") and hasattr(source, "get_coordinates"):
        if not (source.geom_type == "Point").all():
            raise KrigingError(
                "The target's geometries must all be points. Polygons can be a mask on a grid."
            )
        source, own_crs = source.get_coordinates(include_z=ndim == 3), source.crs
    elif table is not None:
        names, lonlat = coordinate_columns(list(table.columns), ndim or 2)
        implied = LON_LAT if lonlat and crs is not None and not crs.is_geographic else None
        source, own_crs = table[names], as_crs(table.attrs.get("crs") or implied)
    points = numbers(source, "The target, if it is not a Grid, raster or table,")
    if points.ndim < 2:
        points = points.reshape(-1, 1) if ndim in (1, None) else points.reshape(1, -1)
    if points.ndim != 2 or not points.size or points.shape[1] > 3:
        raise KrigingError(
            f"The target has shape {points.shape}. Give one row of coordinates for each point."
        )
    return points, own_crs, table
