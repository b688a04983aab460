"""A CRS as the attributes of a CF grid mapping, which must name a projection."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyproj import CRS, Proj

from gpukrige.space.grids.grid import Axis

_PSEUDO_MERCATOR = "Popular Visualisation Pseudo Mercator"
_OBLIQUE_STEREOGRAPHIC = "Oblique Stereographic"
NOT_CF = "not_in_cf_"
"""How the name of a projection that CF lacks begins. GDAL reads no Zarr mapping without a name."""


def mapping_attrs(crs: CRS, axes: Sequence[Axis] = ()) -> dict[str, Any]:
    """The WKT is always exact. `axes` are those of a raster, if there is one."""
    attrs = crs.to_cf() | {"spatial_ref": crs.to_wkt()}
    if "grid_mapping_name" in attrs:
        return attrs
    operation = crs.coordinate_operation if crs.is_projected else None
    method = operation.method_name if operation else crs.type_name
    fallback = {"grid_mapping_name": NOT_CF + re.sub(r"\W+", "_", method.lower())}
    return attrs | (_nearest_in_cf(crs, method, axes) or fallback)


def _nearest_in_cf(crs: CRS, method: str, axes: Sequence[Axis]) -> dict[str, Any] | None:
    if method not in (_PSEUDO_MERCATOR, _OBLIQUE_STEREOGRAPHIC):
        return None
    assert crs.coordinate_operation is not None
    assert crs.ellipsoid is not None
    stated = {each.name: each.value for each in crs.coordinate_operation.params}
    origin = {
        "longitude_of_projection_origin": stated["Longitude of natural origin"],
        "scale_factor_at_projection_origin": stated.get("Scale factor at natural origin", 1.0),
        "false_easting": stated["False easting"],
        "false_northing": stated["False northing"],
    }
    radius = crs.ellipsoid.semi_major_metre
    if method == _PSEUDO_MERCATOR:  # It is Mercator's on a sphere, exactly.
        return {"grid_mapping_name": "mercator", "earth_radius": radius, **origin}
    attrs = {
        "grid_mapping_name": "stereographic",
        "semi_major_axis": radius,
        "inverse_flattening": crs.ellipsoid.inverse_flattening,
        "latitude_of_projection_origin": stated["Latitude of natural origin"],
        **origin,
    }
    near = Proj(  # `CRS.from_cf` would spend a third of a second looking for the datum.
        proj="stere",
        a=radius,
        b=crs.ellipsoid.semi_minor_metre,
        lat_0=stated["Latitude of natural origin"],
        lon_0=stated["Longitude of natural origin"],
        k_0=stated["Scale factor at natural origin"],
        x_0=stated["False easting"],
        y_0=stated["False northing"],
    )
    return attrs if len(axes) > 1 and _places_cells_alike(Proj(crs), near, axes[:2]) else None


def _places_cells_alike(exact: Proj, near: Proj, axes: Sequence[Axis]) -> bool:
    """Whether no cell's centre leaves its cell. CF's stereographic is metres from the oblique one."""
    places = np.meshgrid(*(np.linspace(*axis.span, 5) for axis in axes))
    lon, lat = exact(places[0], places[1], inverse=True)
    moved = near(lon, lat)
    return all(
        np.abs(after - before).max() < abs(axis.step) / 2
        for after, before, axis in zip(moved, places, axes, strict=True)
    )
