"""Where to predict: a grid, a model's cells, points or polygons, and the block that each stands for."""

import itertools
from collections.abc import Mapping, Sequence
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
from gpukrige.space.grids.blocks import BlockNodes
from gpukrige.space.grids.grid import Grid, axes_of, with_crs
from gpukrige.space.grids.mesh import Mesh, Named, cell_coordinates, cells_of_template
from gpukrige.space.locations import Locations
from gpukrige.space.names.carried import carried_columns
from gpukrige.space.names.columns import coordinate_columns, find_column
from gpukrige.space.polygons.areas import Areas
from gpukrige.space.polygons.layers import are_polygons, read_layer
from gpukrige.space.rasters.files import files_of
from gpukrige.space.rasters.opening import open_source
from gpukrige.space.samples.samples import Samples

MOST_NODES = 32  # along an axis of a block
_SPANNING = 4096  # cells of a mesh that stand for all
_MOST_LABELLED = 2**24  # cells of a regular grid whose own coordinates go into the result


class _Unstated(int):
    """A default that can be told from the same number when a user gives it."""


USUAL_NODES: int = _Unstated(4)
NodeCounts = int | Sequence[int]


@dataclass(frozen=True, eq=False)
class Target:
    grid: Grid | None
    points: Floats
    """The points or the polygons' centroids; for a grid or a mesh, a coarse lattice that spans it."""
    crs: CRS | None
    table: pd.DataFrame | None = None
    blocks: BlockNodes | None = None
    files: tuple[str, ...] = ()
    layered: Mapping[str, Floats] = field(default_factory=dict)
    """(layers, points) The columns that differ by layer, where the target is a stack."""
    mesh: Mesh | None = None
    labels: Named = field(default_factory=dict)
    """The two-dimensional coordinates that a regular template has beside its axes, or the points' times."""
    areas: Areas | None = None
    area_nodes: tuple[int, ...] | None = None
    """Along each axis of a polygon's bounding box, if the user gave that."""
    placing: tuple[object, ...] | None = None
    """The columns of the table that place the points. With None, the result keeps none of the others."""

    @classmethod
    def of(cls, source: Any, ndim: int | None, crs: CRS | None) -> "Target":
        """Read a target for samples in `ndim` dimensions. One without a CRS is in theirs, `crs`."""
        files = files_of(source)
        if are_polygons(source) and type(source) is not pd.DataFrame:  # whose column may be called geom_type
            layer = read_layer(source)[0]
            source = layer if (layer.geom_type == "Point").all() else Areas.of(layer)
        if isinstance(source, Grid | xr.DataArray | xr.Dataset | str | PathLike):
            target = cls._of_cells(source, ndim, crs)
        elif isinstance(source, Areas):
            target = cls(None, source.centroids, source.crs or crs, source.table, areas=source)
            files = files or source.files
        else:
            points, own_crs, table, placing = _points(source, ndim, crs)
            target = cls(None, points, own_crs or crs, table, placing=placing)
            if isinstance(source, Samples):
                layered = {name: column.T for name, column in source.covariates.items() if column.ndim == 2}
                target, files = replace(target, layered=layered), source.files
        if target.grid is None:
            check_coordinates(_finite_rows(target.points), target.crs, "The targets")
        if ndim is not None and target.points.shape[1] != ndim:
            raise KrigingError(
                f"The target is {target.points.shape[1]}-D and the samples are {ndim}-D. Match them."
            )
        return replace(target, files=files)

    @classmethod
    def _of_cells(cls, source: Any, ndim: int | None, crs: CRS | None) -> "Target":
        template = None if isinstance(source, Grid) else open_source(source)
        if template is not None and (carried := carried_columns(template)):
            template = template.drop_vars(carried)
        cells = source if template is None else cells_of_template(template, ndim, crs)
        if isinstance(cells, Mesh):
            return cls(None, cells.thinned(_SPANNING), cells.crs, mesh=cells)
        if cells.crs is None and crs is not None and cells.ndim > 1:
            cells = with_crs(cells, crs)
        labels = {} if template is None or cells.size > _MOST_LABELLED else cell_coordinates(template)
        labels = {name: each for name, each in labels.items() if set(each.dims) == set(cells.dims)}
        lattice = itertools.product(*(np.linspace(*axis.span, 17) for axis in axes_of(cells)))
        return cls(cells, np.array(list(lattice)), cells.crs, labels=labels if cells.ndim > 1 else {})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def nodes(self) -> Floats | None:
        """(nodes, d) The offsets that stand for a typical block."""
        return None if self.blocks is None else self.blocks.typical

    @property
    def is_point_list(self) -> bool:
        return self.grid is None and self.mesh is None and self.areas is None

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
        if self.grid is not None:
            return dict(zip(self.grid.dims, self.grid.shape, strict=True))
        return {"point": len(self.points)} if self.mesh is None else dict(self.mesh.sizes)

    @property
    def identity(self) -> tuple[object, ...]:
        """What tells it from another target in a Dask token."""
        crs = crs_wkt(self.crs)
        if self.mesh is not None:
            return (*((each.dims, each.values) for each in self.mesh.position.values()), self.sizes, crs)
        return (self.points, crs) if self.grid is None else (repr(axes_of(self.grid)), self.grid.dims, crs)

    @property
    def attrs(self) -> dict[str, str]:
        if self.areas is not None:
            counts = " × ".join(map(str, dict.fromkeys(self.area_nodes or ())))
            nodes = counts and f", {counts} nodes an axis"
            return {"block": f"polygons{nodes}", "polygons_digest": self.areas.digest}
        return {} if self.blocks is None else {"block": self.blocks.text}

    @cached_property
    def _centers(self) -> dict[str, Floats]:
        return {} if self.grid is None else self.grid.coords

    def locations(self, window: tuple[slice, ...]) -> Locations:
        """The places of one chunk."""
        nodes = None if self.blocks is None else self.blocks.offsets_in(window)
        if self.mesh is not None:
            return Locations(self.mesh.axes_in(window), self.crs, window, nodes=nodes)
        if self.grid is None:
            return Locations(tuple(self.points[window[0]].T), self.crs, window, nodes=nodes)
        dims = self.grid.dims
        spread = np.ix_(*(self._centers[name][span] for name, span in zip(dims, window, strict=True)))
        axes = tuple(spread[dims.index(name)] for name in self._centers)
        by_name = {axis.name: (number, axis.step) for number, axis in enumerate(axes_of(self.grid))}
        return Locations(axes, self.crs, window, dict(by_name[name] for name in dims), nodes)

    def locations_at(self, rows: Integers) -> Locations:
        """Some of the points."""
        nodes = None if self.nodes is None else self.nodes[None]
        return Locations(tuple(self.points.take(rows, axis=0).T), self.crs, (rows,), nodes=nodes)

    def scattered(self, count: int) -> Floats:
        """(count or fewer, d) places that stand for all: a seeded draw of cell centres or of points."""
        random = np.random.default_rng(0)
        if self.grid is not None:
            return np.column_stack([random.choice(centers, count) for centers in self._centers.values()])
        return self.points[random.choice(len(self.points), min(count, len(self.points)), replace=False)]

    def with_blocks(self, block: Any, nodes: NodeCounts) -> "Target":
        """The target with a block of this size around each place, or as it is for no block."""
        ndim, mesh = self.points.shape[1], self.mesh if self.mesh and self.mesh.has_cells else None
        counts = tuple(
            whole(count, "block_nodes") for count in _by_axis(nodes, ndim, "block_nodes", "numbers")
        )
        if max(counts) > MOST_NODES:
            raise KrigingError(f"block_nodes is at most {MOST_NODES} along an axis, not {max(counts)}.")
        if self.areas is not None:
            if block is not None:
                raise KrigingError("Each polygon is a block of its own. Leave out the block, or give points.")
            return self if nodes is USUAL_NODES else replace(self, area_nodes=counts)
        if block is None:
            if set(counts) != {USUAL_NODES}:
                raise KrigingError("block_nodes has no effect without a block. Give the block's size too.")
            return self
        if isinstance(block, str):
            if block != "cell" or (self.grid is None and mesh is None):
                raise KrigingError(f"block cannot be {block!r} here. Give its size, or 'cell' with a grid.")
            if self.grid is None:
                return replace(self, blocks=BlockNodes(None, counts, mesh))
            block = self.grid.resolution
        sizes = tuple(positive(size, "block") for size in _by_axis(block, ndim, "block", "sizes"))
        return replace(self, blocks=BlockNodes(sizes, counts, mesh if mesh and mesh.is_curvilinear else None))

    def check_overlap(self, samples: Samples) -> None:
        """Refuse a grid so far from the samples that one of the two must be in another CRS."""
        points = _finite_rows(self.points)
        if len(samples) < 2 or not len(points):
            return
        some = samples.coords[:: len(samples) // 100_000 + 1]
        (low, high), (start, stop) = (samples.frame.box_around(coords) for coords in (some, points))
        gap = np.linalg.norm(np.maximum(np.maximum(low - stop, start - high), 0))
        size = max(np.linalg.norm(high - low), np.linalg.norm(stop - start))
        gridded = self.grid is not None or len(self.sizes) > 1
        if gap <= size * (0.25 if gridded else 100):
            return
        spans = [
            " to ".join(
                f"({', '.join(f'{number:.7g}' for number in corner)})" for corner in bounding_box(coords)
            )
            for coords in (some, points)
        ]
        message = (
            f"The samples, {spans[0]}, and the {'grid' if gridded else 'targets'}, {spans[1]}, do not "
            f"overlap in {crs_text(self.crs)}. Check the CRS of each, and that x and y are not swapped."
        )
        if gridded and gap > 2 * size:
            raise KrigingError(f"{message} To predict so far away on purpose, slice a grid that covers both.")
        warn(message)


def _by_axis(given: Any, ndim: int, name: str, what: str) -> list[Any]:
    each = [given] * ndim if np.ndim(given) == 0 else list(given)
    if len(each) != ndim:
        raise KrigingError(f"{name} has {len(each)} {what} for {ndim} axes. Give one for each.")
    return each


def _finite_rows(points: Floats) -> Floats:
    finite = np.isfinite(points)
    return points if finite.all() else points[finite.all(axis=1)]


def _points(
    source: Any, ndim: int | None, crs: CRS | None
) -> tuple[Floats, CRS | None, pd.DataFrame | None, tuple[object, ...] | None]:
    """The coordinates, their own CRS, their table, and its columns that hold them."""
    if isinstance(source, Samples):
        columns = {name: column for name, column in source.covariates.items() if column.ndim == 1}
        return source.coords, source.crs, pd.DataFrame(columns), None
    table = source if isinstance(source, pd.DataFrame) else None
    own_crs = None
    placing: tuple[object, ...] | None = None
    if hasattr(source, "geom_type") and hasattr(source, "get_coordinates"):
        table = source.to_frame("geometry") if table is None else table
        placing = (table.geometry.name,)
        if (empty := source.is_empty.to_numpy()).any():  # They have no coordinates, and so no result.
            table = table[~empty]
        source, own_crs = source.get_coordinates(include_z=ndim == 3), source.crs
    elif table is not None:
        names, lonlat = coordinate_columns(list(table.columns), ndim or 2)
        implied = LON_LAT if lonlat and crs is not None and not crs.is_geographic else None
        placing = tuple(names)
        source, own_crs = table[names], as_crs(table.attrs.get("crs") or implied)
    points = numbers(source, "The target, if it is not a Grid, raster or table,")
    if points.ndim < 2:
        points = points.reshape(-1, 1) if ndim in (1, None) else points.reshape(1, -1)
    if points.ndim != 2 or not points.size or points.shape[1] > 3:
        raise KrigingError(
            f"The target has shape {points.shape}. Give one row of coordinates for each point."
        )
    return points, own_crs, table, placing
