"""CF coordinates and the grid mapping of a result."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from gpukrige.engine.system import Status
from gpukrige.lazy.cf_mapping import mapping_attrs
from gpukrige.lazy.target import Target
from gpukrige.space.grids.grid import Grid, axes_of, geotransform_text
from gpukrige.space.grids.mesh import Mesh

GRID_MAPPING = "spatial_ref"

STATUS_ATTRS = {
    "long_name": "status of the solve",
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


def axis_attrs(role: str, crs: CRS | None) -> dict[str, Any]:
    """The CF attributes of the coordinate whose role is "X", "Y" or "Z"."""
    if crs is not None:
        for attrs in crs.cs_to_cf():
            if attrs.get("axis") == role:
                return attrs
    if role == "Z":
        return {"axis": role, "positive": "up"}
    return {"axis": role, "standard_name": f"projection_{role.lower()}_coordinate"}


def grid_mapping(crs: CRS | None, grid: Grid | None = None) -> dict[str, xr.Variable]:
    """The scalar coordinate that holds the CRS and, for a raster, GDAL's transform."""
    attrs = {} if crs is None else mapping_attrs(crs, () if grid is None else axes_of(grid))
    if grid is not None and grid.ndim > 1:
        attrs["GeoTransform"] = geotransform_text(*axes_of(grid)[:2])
    return {GRID_MAPPING: xr.Variable((), np.int32(0), attrs)} if attrs else {}


def grid_coords(grid: Grid) -> dict[str, xr.Variable]:
    coords = {
        axis.name: xr.Variable(axis.name, axis.centers, axis_attrs(role, grid.crs))
        for axis, role in zip(axes_of(grid), "XYZ", strict=False)
    }
    return coords | grid_mapping(grid.crs, grid)


def mesh_coords(mesh: Mesh) -> dict[str, xr.Variable]:
    """The template's own. Only those that place the cells keep the attribute `axis`."""
    coords = {name: _copied(variable) for name, variable in mesh.labels.items()}
    for name, role in zip(mesh.position, "XYZ", strict=False):
        coords[name].attrs = axis_attrs(role, mesh.crs) | coords[name].attrs | {"axis": role}
    return coords | grid_mapping(mesh.crs)


def _copied(variable: xr.Variable) -> xr.Variable:
    """Without the attributes that name an axis, or variables of another file."""
    dropped = ("axis", "bounds", "coordinates", "grid_mapping")
    attrs = {key: value for key, value in variable.attrs.items() if key not in dropped}
    return xr.Variable(variable.dims, variable.to_numpy(), attrs)


def target_coords(target: Target) -> dict[str, xr.Variable]:
    if target.grid is not None:
        return grid_coords(target.grid) | {name: _copied(each) for name, each in target.labels.items()}
    if target.mesh is not None:
        return mesh_coords(target.mesh)
    return point_coords("point", target.points, target.crs) | dict(target.labels)


def point_coords(dim: str, coords: np.ndarray, crs: CRS | None) -> dict[str, xr.Variable]:
    labels = {
        role.lower(): xr.Variable(dim, column, axis_attrs(role, crs))
        for column, role in zip(coords.T, "XYZ", strict=False)
    }
    return labels | grid_mapping(crs)
