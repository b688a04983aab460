"""The labels of a NetCDF file, as CF's checker and GDAL want them."""

import xarray as xr

from gpukrige.io.georeference import raster_axes, withdraw_false_claim
from gpukrige.lazy.cf_mapping import mapping_attrs
from gpukrige.lazy.labels import GRID_MAPPING
from gpukrige.space.rasters.opening import crs_of
from gpukrige.version import __version__

_PROJECTED = ("projection_x_coordinate", "projection_y_coordinate")


def conform(outline: xr.Dataset) -> None:
    """Change the attributes of a Dataset that is about to be laid out."""
    _conform_mapping(outline)
    _conform_axes(outline)
    for name, variable in outline.variables.items():
        if variable.dtype.kind == "M" and name == "time":
            variable.attrs.setdefault("standard_name", "time")
            variable.attrs.setdefault("units_metadata", "leap_seconds: none")
        if "standard_name" not in variable.attrs:
            variable.attrs.setdefault("long_name", str(name).replace("_", " "))
    if "method" in outline.attrs:
        outline.attrs.setdefault("title", outline.attrs["method"])
    outline.attrs.setdefault("history", f"Written by gpukrige {__version__}")
    withdraw_false_claim(outline)


def _conform_mapping(outline: xr.Dataset) -> None:
    if GRID_MAPPING not in outline.coords:
        return
    mapping = outline.variables[GRID_MAPPING].attrs
    crs, axes = crs_of(outline), raster_axes(outline)
    if crs is None:  # A transform alone is no grid mapping.
        for variable in outline.variables.values():
            variable.attrs.pop("grid_mapping", None)
    elif "grid_mapping_name" not in mapping:
        mapping |= mapping_attrs(crs, axes or ())
    if axes is not None and axes[1].step > 0:
        # GDAL turns such rows north up, and would then place them by this transform.
        del mapping["GeoTransform"]


def _conform_axes(outline: xr.Dataset) -> None:
    """GDAL takes an X axis for longitude, and moves it by 360, unless its units are "m"."""
    axes = [outline.variables[name].attrs for name in outline.coords]
    across = "1"
    for attrs in axes:
        if attrs.get("standard_name") not in _PROJECTED:
            continue
        if "units" not in attrs:  # GDAL places a raster only by such axes, and CF wants their units.
            attrs |= {"units": "m", "comment": "There is no CRS, so the units are assumed."}
        elif attrs["units"] in ("m", "metre", "meter"):
            attrs["units"] = "m"
        else:
            attrs.pop("axis", None)
        across = attrs["units"]
    for attrs in axes:
        if attrs.get("axis") == "Z":
            attrs.setdefault("positive", "up")
            attrs.setdefault("units", across)
