"""Regular grids, described without listing their cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from gpukrige import checks
from gpukrige.checks import Floats, Immutable
from gpukrige.errors import KrigingError
from gpukrige.space.crs import LON_LAT, as_crs, check_coordinates, crs_text, is_geographic
from gpukrige.space.frame import bounding_box
from gpukrige.space.grids.resolution import default_steps
from gpukrige.space.names.columns import in_degrees
from gpukrige.space.rasters.opening import crs_of, open_source, spatial_dims, stated_geotransform
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import CRSLike, RasterSource


@dataclass(frozen=True)
class Axis:
    """Cells that start at the outer `edge` and advance by `step`, which may be negative."""

    name: str
    edge: float
    step: float
    size: int
    labels: Floats | None = field(default=None, compare=False, repr=False)
    """A template's own coordinates, kept so that the result aligns with it to the last bit."""

    @property
    def centers(self) -> Floats:
        if self.labels is not None:
            return self.labels
        return self.edge + (np.arange(self.size) + 0.5) * self.step

    @property
    def span(self) -> tuple[float, float]:
        end = self.edge + self.size * self.step
        return min(self.edge, end), max(self.edge, end)


class Grid(Immutable):
    """A regular grid whose coordinates are cell centres, with y descending.

    Args:
        bounds: Outer edges: (xmin, ymin, xmax, ymax), (xmin, xmax) in 1-D, or
            (xmin, ymin, zmin, xmax, ymax, zmax) in 3-D. Where they hold no whole number of cells, the
            grid keeps its north-west corner and grows to cover them.
        resolution: The cell size, one number or one for each axis.
        crs: Anything that pyproj understands. By default the grid is in the samples' CRS.

    >>> gk.Grid(bounds=(0, 0, 1000, 600), resolution=10).shape
    (60, 100)
    """

    crs: CRS | None
    dims: tuple[str, ...]
    """The names of the dimensions, in the order of the result's arrays."""
    _axes: tuple[Axis, ...]  # in the order x, y, z

    def __init__(self, bounds: ArrayLike, resolution: ArrayLike, *, crs: CRSLike | None = None) -> None:
        edges = checks.numbers(bounds, "bounds")
        if edges.shape not in ((2,), (4,), (6,)) or not np.isfinite(edges).all():
            raise KrigingError(f"bounds must be finite (xmin, ymin, xmax, ymax), not {bounds!r}.")
        low, high = edges.reshape(2, -1).tolist()
        axes = []
        for name, start, stop, step in zip("xyz", low, high, _steps(resolution, len(low)), strict=False):
            if stop <= start:
                raise KrigingError(
                    f"bounds has {name}min {start:g} and {name}max {stop:g}. Give the minima first, then the "
                    "maxima. Across the date line, let longitude run past 180, as from 170 to 190."
                )
            size = _cell_count(start, stop, step)
            axes.append(Axis(name, stop, -step, size) if name == "y" else Axis(name, start, step, size))
        self._assemble(axes, [axis.name for axis in reversed(axes)], as_crs(crs))

    @classmethod
    def _of_axes(cls, axes: Sequence[Axis], dims: Sequence[str], crs: CRS | None) -> "Grid":
        grid = cls.__new__(cls)
        grid._assemble(axes, dims, crs)
        return grid

    def _assemble(self, axes: Sequence[Axis], dims: Sequence[str], crs: CRS | None) -> None:
        checks.set_attributes(self, _axes=tuple(axes), dims=tuple(dims), crs=crs)
        if self.size > checks.MAX_CELLS or max(self.shape) > checks.MAX_CELLS_PER_AXIS:
            raise KrigingError(
                f"The grid would have {' × '.join(f'{size:,}' for size in self.shape)} cells; the limit is "
                f"{checks.MAX_CELLS:.0e} in all and {checks.MAX_CELLS_PER_AXIS:,} along an axis. "
                "Check that the resolution is in the units of the coordinates."
            )
        ends = [[axis.edge + cell * axis.step for cell in (0.5, axis.size - 0.5)] for axis in axes]
        check_coordinates(np.array(ends).T, crs, "The grid's cells")

    @classmethod
    def around(
        cls,
        samples: Samples,
        resolution: ArrayLike | None = None,
        *,
        margin: float = 0.0,
        crs: CRSLike | None = None,
    ) -> "Grid":
        """The grid that covers the samples and a margin, with edges on multiples of the resolution.

        The default resolution is a round number that gives some hundreds of cells along the longest side.
        An axis that this would leave with few cells, as in a thin deposit, follows the samples' spacing.

        >>> gk.Grid.around(gk.Samples([[3, 4], [97, 52]], [1, 2]), resolution=10).bounds
        (0.0, 0.0, 100.0, 60.0)
        """
        if not isinstance(samples, Samples):
            raise KrigingError(f"Grid.around takes Samples, not {type(samples).__name__}. Use read_samples.")
        if checks.finite(margin, "margin") < 0:
            raise KrigingError(f"margin must be 0 or more, not {margin}.")
        samples = samples.reprojected(as_crs(crs))
        low, high = bounding_box(samples.coords)
        geographic = is_geographic(samples.crs)
        if geographic:
            low[0], high[0] = shortest_arc(samples.coords[:, 0])
        low, high = low - margin, high + margin
        if resolution is None:
            resolution = default_steps(samples.coords, high - low, geographic=geographic)
        steps = np.array(_steps(resolution, samples.ndim))
        first = np.floor(low / steps + 1e-9)
        last = np.maximum(np.ceil(high / steps - 1e-9), first + 1)
        low, high = first * steps, last * steps
        if geographic:
            rows = min(round((high[1] - low[1]) / steps[1]), max(math.floor(180 / steps[1] + 1e-9), 1))
            high[1] = max(min(high[1], 90.0), rows * steps[1] - 90)
            low[1] = high[1] - rows * steps[1]
        return cls([*low, *high], list(steps), crs=samples.crs)

    @classmethod
    def like(cls, raster: "RasterSource | Grid") -> "Grid":
        """The geometry of a regular raster, with its own order and names.

        `raster` is a DataArray, a Dataset, or the path of a GeoTIFF, NetCDF file or Zarr store.

        >>> template = xr.DataArray(np.zeros((2, 3)), coords={"north": [5, 15], "east": [5, 15, 25]})
        >>> gk.Grid.like(template).dims
        ('north', 'east')
        """
        if isinstance(raster, Grid):
            return raster
        return cls._of_axes(*geometry_of(raster))

    @property
    def ndim(self) -> int:
        return len(self._axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each of `dims`."""
        sizes = {axis.name: axis.size for axis in self._axes}
        return tuple(sizes[name] for name in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def bounds(self) -> tuple[float, ...]:
        """The outer edges, as the minimum along each axis and then the maximum along each."""
        return tuple(axis.span[end] for end in (0, 1) for axis in self._axes)

    @property
    def resolution(self) -> tuple[float, ...]:
        """The cell size along x, y and z."""
        return tuple(abs(axis.step) for axis in self._axes)

    @property
    def coords(self) -> dict[str, Floats]:
        """The cell centres along each dimension."""
        return {axis.name: axis.centers for axis in self._axes}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash((self._axes, self.dims))

    def __repr__(self) -> str:
        shape = ", ".join(f"{name}: {size:,}" for name, size in zip(self.dims, self.shape, strict=True))
        steps = " × ".join(f"{step:.10g}" for step in self.resolution)
        bounds = ", ".join(f"{edge:.10g}" for edge in self.bounds)
        return f"<Grid ({shape}) of cells {steps}, bounds ({bounds}), {crs_text(self.crs)}>"


def with_crs(grid: Grid, crs: CRS | None) -> Grid:
    """The same cells, declared to be in `crs`. Nothing is reprojected."""
    return Grid._of_axes(grid._axes, grid.dims, crs)


def axes_of(grid: Grid) -> tuple[Axis, ...]:
    """The grid's axes in the order x, y, z, whatever the order of its dimensions."""
    return grid._axes


def geotransform(x: Axis, y: Axis) -> tuple[float, ...]:
    """The affine transform from cell numbers to coordinates, in GDAL's order."""
    return x.edge, x.step, 0.0, y.edge, 0.0, y.step


def geotransform_text(x: Axis, y: Axis) -> str:
    """The transform as the attribute `GeoTransform` holds it."""
    return " ".join(repr(float(number)) for number in geotransform(x, y))


def geometry_of(source: RasterSource) -> tuple[list[Axis], list[str], CRS | None]:
    """A regular raster's axes (x, y, z), the order of its dimensions, and its CRS."""
    raster = open_source(source)
    names = spatial_dims(raster)
    candidates = [raster] if isinstance(raster, xr.DataArray) else [*raster.data_vars.values(), raster]
    order = next(array.dims for array in candidates if set(names) <= set(array.dims))
    transforms = (stated_geotransform(array.attrs) for array in raster.coords.values())
    affine = next(filter(None, transforms), [0.0] * 6)
    if affine[2] or affine[4]:
        raise KrigingError("The raster is rotated. Warp it to a north-up grid first.")
    axes = [_axis(raster, name, step) for name, step in zip(names, (affine[1], affine[5], 0.0), strict=False)]
    crs = crs_of(raster)
    named = len(names) == 2 and (in_degrees(names, with_affixes=True) or _begin_as_lon_lat(names))
    if crs is None and named and np.abs(axes[1].centers).max() <= 90 + 1e-9:
        crs = as_crs(LON_LAT)
    return axes, [str(dim) for dim in order if dim in names], crs


def _begin_as_lon_lat(names: Sequence[str]) -> bool:
    return [name.lower()[:3] for name in names] == ["lon", "lat"]


def _axis(raster: xr.DataArray | xr.Dataset, name: str, stated_step: float) -> Axis:
    if name not in raster.coords or raster[name].dtype.kind not in "iuf" or not raster.sizes[name]:
        raise KrigingError(f"The raster has no numeric coordinates along {name!r}. Assign its cell centres.")
    stored = raster[name].to_numpy()
    centers = stored.astype(np.float64)
    if len(centers) == 1 and not stated_step:
        raise KrigingError(f"The raster has one cell along {name!r}, so its size is unknown. Use a Grid.")
    step = (centers[-1] - centers[0]) / (len(centers) - 1) if len(centers) > 1 else stated_step
    if abs(step - stated_step) < 1e-9 * abs(step):
        step = stated_step
    slack = 1e-3 * abs(step) + 2 * float(np.spacing(np.abs(stored).max()))
    if not step or not np.abs(centers - centers[0] - step * np.arange(len(centers))).max() <= slack:
        raise KrigingError(f"The raster's {name!r} is not evenly spaced. Resample it, or predict at points.")
    return Axis(name, float(centers[0] - step / 2), float(step), len(centers), centers)


def _steps(resolution: Any, ndim: int) -> list[float]:
    steps = [resolution] * ndim if np.ndim(resolution) == 0 else list(resolution)
    if len(steps) != ndim:
        raise KrigingError(f"resolution has {len(steps)} numbers for {ndim} axes. Give one, or one for each.")
    return [checks.positive(step, "resolution") for step in steps]


def _cell_count(start: float, stop: float, step: float) -> int:
    """The cells that cover an interval, allowing for the rounding of decimal bounds and steps."""
    cells = min((stop - start) / step, 1e30)
    slack = 1e-6 + 4 * math.ulp(max(abs(start), abs(stop))) / step
    return max(math.ceil(cells - min(slack, 0.5)), 1)


def shortest_arc(longitudes: Floats) -> tuple[float, float]:
    """The western and eastern end of the longitudes, passing the date line where that is much shorter."""
    west, east = longitudes.min(), longitudes.max()
    ring = np.unique(longitudes % 360)
    gaps = np.diff(ring, append=ring[0] + 360)
    if 360 - gaps.max() > east - west - 45:
        return west, east
    start = (ring[(gaps.argmax() + 1) % len(ring)] + 180) % 360 - 180
    return start, start + 360 - gaps.max()
