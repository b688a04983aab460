"""Model grids, whose cells have two-dimensional coordinates or lie on uneven axes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.space.crs import LON_LAT, as_crs, is_geographic, on_sphere, reproject
from gpukrige.space.grids.grid import Grid, axes_of
from gpukrige.space.names.columns import axis_of, in_degrees, is_height
from gpukrige.space.rasters.opening import crs_of, spatial_dims, stated_geotransform

Template = xr.DataArray | xr.Dataset
Named = dict[str, xr.Variable]

_DEGREES = [re.compile(rf"(.*_|[xtuv])?({stem})(_.*)?") for stem in ("lon|long|longitude", "lat|latitude")]
_UNITS = [re.compile(f"degrees?_?({ending})") for ending in ("east|e", "north|n")]
_CORNERS = re.compile("bnds|bounds|vert|corner")
_AGREEMENT = 0.05  # of a grid's diagonal, within which its axes and its cells' coordinates tell one story


@dataclass(frozen=True, eq=False)
class Mesh:
    sizes: Mapping[str, int]
    position: Named
    """The coordinates that are x, y and z, in that order."""
    labels: Named
    """All coordinates that lie along its dimensions."""
    crs: CRS | None

    @property
    def is_curvilinear(self) -> bool:
        return next(iter(self.position.values())).ndim > 1

    @property
    def has_cells(self) -> bool:
        """Whether its centres tell their extent along every axis, as a list or a single row does not."""
        return len(self.sizes) == len(self.position) and min(self.sizes.values()) > 1

    def axes_in(self, window: tuple[slice, ...]) -> tuple[Floats, ...]:
        """x, y and z of every cell of a window."""
        spans = dict(zip(self.sizes, window, strict=True))
        sizes = {dim: len(range(self.sizes[dim])[span]) for dim, span in spans.items()}
        cut = (axis.isel(spans, missing_dims="ignore") for axis in self.position.values())
        return tuple(axis.set_dims(sizes).to_numpy().astype(np.float64) for axis in cut)

    def thinned(self, count: int) -> Floats:
        """(about count, d) cells that span it."""
        each = count ** (1 / len(self.sizes))
        window = tuple(slice(0, size, max(int(size / each), 1)) for size in self.sizes.values())
        return np.column_stack([axis.ravel() for axis in self.axes_in(window)])

    def cells_of(self, array: xr.DataArray) -> xr.DataArray | None:
        """An array that lies on these very cells, with their dimensions last and in order; or None."""
        if any(array.sizes.get(dim) != size for dim, size in self.sizes.items()):
            return None
        for name in self.labels.keys() & array.coords.keys():
            if not _steady(array[name].variable).broadcast_equals(self.labels[name]):
                return None
        single = [dim for dim, size in array.sizes.items() if size == 1 and dim not in self.sizes]
        return array.squeeze(single).transpose(..., *self.sizes)


def cells_of_template(template: Template, ndim: int | None, crs: CRS | None) -> Grid | Mesh:
    """A regular grid where the template is one. Samples in `ndim` dimensions and in `crs` settle doubts."""
    placed = {} if ndim == 1 else cell_coordinates(template, lon_lat=crs is not None)
    try:
        grid = Grid.like(template)
    except KrigingError:
        position = placed or _uneven_axes(template)
        if not position:
            raise
        return _mesh(template, position, ndim, crs)
    if not placed:
        return grid
    # One dimension with an x and a y is a list of cells, if the samples are known to have both.
    is_regular = ndim is None if grid.ndim == 1 else _agrees(grid, placed, crs)
    return grid if is_regular else _mesh(template, placed, ndim, crs)


def cell_coordinates(template: Template, *, lon_lat: bool = True) -> Named:
    """An x and a y for each cell, if it has them. `lon_lat` says which kind is preferred."""
    variables = template.coords.variables if isinstance(template, xr.DataArray) else template.variables
    found: dict[tuple[bool, frozenset[object]], dict[int, str]] = {}
    for name, variable in variables.items():
        kind = _kind(str(name), variable)
        if kind is not None and variable.ndim and name not in template.dims:
            degrees, axis = kind
            found.setdefault((degrees, frozenset(variable.dims)), {}).setdefault(axis, str(name))
    arrays = [template] if isinstance(template, xr.DataArray) else list(template.data_vars.values())

    def merit(key: tuple[bool, frozenset[object]]) -> tuple[bool, int, int]:
        """Of staggered grids, the one that holds most variables wins, and then the smaller."""
        held = sum(key[1] <= set(array.dims) for array in arrays)
        return key[0] == lon_lat, held, -variables[found[key][0]].size

    pairs = [key for key, names in found.items() if len(names) == 2]
    if not pairs:
        return {}
    names = found[max(pairs, key=merit)]
    return {names[axis]: variables[names[axis]] for axis in (0, 1)}


def _kind(name: str, variable: xr.Variable) -> tuple[bool, int] | None:
    """Whether a variable is in degrees, and its axis; None if it is no horizontal coordinate."""
    if variable.dtype.kind not in "iuf" or _CORNERS.search(name.lower()):
        return None
    standard, units = (str(variable.attrs.get(key, "")).lower() for key in ("standard_name", "units"))
    for axis, (word, letter) in enumerate((("longitude", "x"), ("latitude", "y"))):
        if standard == word or _UNITS[axis].fullmatch(units) or _DEGREES[axis].fullmatch(name.lower()):
            return True, axis
        if standard == f"projection_{letter}_coordinate" or name.lower() == f"{letter}c":
            return False, axis
    named = axis_of(name)
    return None if named is None else (False, named[1])


def _are_degrees(position: Named) -> bool:
    name, variable = next(iter(position.items()))
    return _kind(name, variable) == (True, 0) or in_degrees(position, with_affixes=True)


def _steady(variable: xr.Variable) -> xr.Variable:
    """Without a leading dimension along which a coordinate is only repeated, as WRF's are along time."""
    first = variable[0] if variable.ndim > 2 else None
    return first if first is not None and first.broadcast_equals(variable) else variable


def _uneven_axes(template: Template) -> Named:
    if any(any(stated_geotransform(each.attrs)[2:5:2]) for each in template.coords.values()):
        return {}  # The axes of a rotated raster do not say where its cells lie.
    names = spatial_dims(template)
    usable = all(name in template.coords and template[name].dtype.kind in "iuf" for name in names)
    return {name: template[name].variable for name in names} if usable else {}


def _agrees(grid: Grid, placed: Named, crs: CRS | None) -> bool:
    """Whether a grid's axes put its corners where the coordinates of its cells do."""
    x, y = axes_of(grid)[:2]
    degrees = _are_degrees(placed)
    if any(set(each.dims) != {x.name, y.name} for each in map(_steady, placed.values())):
        return True
    if degrees and (grid.crs or crs) is None:
        return True
    cells = [_steady(each).transpose(x.name, y.name) for each in placed.values()]
    ends = [(0, 0), (-1, -1)]
    if not all(np.isfinite(each[end]) for each in cells for end in ends):
        known = np.argwhere(np.isfinite(cells[0].to_numpy() + cells[1].to_numpy()))
        if len(known) < 2:
            return True
        ends = [tuple(known[0]), tuple(known[-1])]
    stated = np.array([[float(each[end]) for each in cells] for end in ends])
    own = np.array([[x.centers[column], y.centers[row]] for column, row in ends])
    if degrees:
        own = np.column_stack(on_sphere(*reproject(own, grid.crs or crs, as_crs(LON_LAT)).T))
        stated = np.column_stack(on_sphere(*stated.T))
    return bool(np.linalg.norm(own - stated, axis=1).max() <= _AGREEMENT * np.linalg.norm(own[0] - own[1]))


def _mesh(template: Template, position: Named, ndim: int | None, crs: CRS | None) -> Mesh:
    position = {name: _steady(variable) for name, variable in position.items()}
    if ndim == 3 and len(position) == 2:
        heights = [str(name) for name, each in template.coords.items() if _is_height(str(name), each)]
        position |= {name: template[name].variable for name in heights[:1]}
    used = {dim for variable in position.values() for dim in variable.dims}
    arrays = [template] if isinstance(template, xr.DataArray) else [*template.data_vars.values(), template]
    order = next(array.dims for array in arrays if used <= set(array.dims))
    sizes = {str(dim): template.sizes[dim] for dim in order if dim in used}
    if not all(sizes.values()):
        raise KrigingError(f"The template has no cells: its sizes are {sizes}. Check how it was sliced.")
    along = {str(name): each.variable for name, each in template.coords.items() if each.ndim}
    labels = {name: each for name, each in along.items() if set(each.dims) <= used} | position
    labels = {name: each.to_base_variable().compute() for name, each in labels.items()}

    stated = crs_of(template)
    if stated is not None and (stated.is_derived or not is_geographic(stated)):
        # It is the CRS of the model's own axes, and not of the longitudes and latitudes beside them.
        stated = None if _are_degrees(position) and next(iter(position)) not in sizes else stated
    if stated is None and len(position) > 1 and _are_degrees(position):
        stated = as_crs(LON_LAT)
    return Mesh(sizes, {name: labels[name] for name in position}, labels, stated or crs)


def _is_height(name: str, coordinate: xr.DataArray) -> bool:
    named = is_height(name) or coordinate.attrs.get("axis") == "Z"
    return named and coordinate.ndim > 0 and coordinate.dtype.kind in "iuf"
