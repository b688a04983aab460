"""Where to predict: a grid or points, with the block that each stands for."""

import itertools
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from gpukrige.checks import Floats, numbers, positive, whole
from gpukrige.errors import KrigingError, warn
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import on_grid, on_points
from gpukrige.lazy.job import Job
from gpukrige.space.columns import coordinate_columns, find_column
from gpukrige.space.crs import as_crs, check_coordinates, crs_text
from gpukrige.space.frame import bounding_box
from gpukrige.space.grid import Grid
from gpukrige.space.samples import Samples

MOST_NODES = 32  # along an axis of a block


@dataclass(frozen=True, eq=False)
class Target:
    grid: Grid | None
    points: Floats
    """The points; for a grid, a coarse lattice that spans it."""
    crs: CRS | None
    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, source: Any, ndim: int | None, crs: CRS | None) -> "Target":
        """Read a target for samples in `ndim` dimensions. One without a CRS is in theirs, `crs`."""
        if isinstance(source, Grid | xr.DataArray | xr.Dataset | str | PathLike):
            grid = Grid.like(source)
            if grid.crs is None and crs is not None and grid.ndim > 1:
                grid = Grid._of_axes(grid._axes, grid.dims, crs)
            lattice = itertools.product(*(np.linspace(*axis.span, 17) for axis in grid._axes))
            target = cls(grid, np.array(list(lattice)), grid.crs)
        else:
            points, own_crs, table = _points(source, ndim, crs)
            target = cls(None, points, own_crs or crs, table)
            check_coordinates(points[np.isfinite(points).all(axis=1)], target.crs, "The targets")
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
        try:
            return self.table[find_column(list(self.table.columns), name)]
        except KrigingError:
            return None

    def dataset(self, job: Job, chunks: Chunks) -> xr.Dataset:
        if self.grid is not None:
            return on_grid(job, self.grid, chunks)
        return on_points(job, self.points, self.crs, chunks)

    def block_nodes(self, block: Any, nodes: int) -> Floats | None:
        """(nodes, d) offsets to the centres of a block's equal sub-cells."""
        if whole(nodes, "block_nodes") > MOST_NODES:
            raise KrigingError(f"block_nodes is at most {MOST_NODES} along an axis, not {nodes}.")
        if block is None:
            if nodes != 4:
                raise KrigingError("block_nodes has no effect without a block. Give the block's size too.")
            return None
        ndim = self.points.shape[1]
        if isinstance(block, str):
            if block != "cell" or self.grid is None:
                raise KrigingError(f"block cannot be {block!r} here. Give its size, or 'cell' with a grid.")
            block = self.grid.resolution
        sizes = [block] * ndim if np.ndim(block) == 0 else list(block)
        if len(sizes) != ndim:
            raise KrigingError(f"block has {len(sizes)} sizes for {ndim} axes. Give one for each.")
        shares = (np.arange(nodes) + 0.5) / nodes - 0.5
        return np.array(list(itertools.product(*(positive(size, "block") * shares for size in sizes))))

    def check_overlap(self, samples: Samples) -> None:
        """Refuse a grid so far from the samples that one of the two must be in another CRS."""
        points = self.points[np.isfinite(self.points).all(axis=1)]
        if len(samples) < 2 or not len(points):
            return
        some = samples.coords[:: len(samples) // 100_000 + 1]
        (low, high), (start, stop) = (bounding_box(samples._frame.place(coords)) for coords in (some, points))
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


def _points(source: Any, ndim: int | None, crs: CRS | None) -> tuple[Floats, CRS | None, pd.DataFrame | None]:
    if isinstance(source, Samples):
        return source.coords, source.crs, pd.DataFrame(dict(source.covariates))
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
        implied = "EPSG:4326" if lonlat and crs is not None and not crs.is_geographic else None
        source, own_crs = table[names], as_crs(table.attrs.get("crs") or implied)
    points = numbers(source, "The target, if it is not a Grid, raster or table,")
    if points.ndim < 2:
        points = points.reshape(-1, 1) if ndim in (1, None) else points.reshape(1, -1)
    if points.ndim != 2 or not points.size or points.shape[1] > 3:
        raise KrigingError(
            f"The target has shape {points.shape}. Give one row of coordinates for each point."
        )
    return points, own_crs, table
