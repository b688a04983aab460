"""Kriging for rasters of any size, on a GPU or on the CPU.

The names in `__all__` are the public API; every module below the package is private. Each name is
imported on first use, so the package and the command line start quickly.
"""

import importlib
from typing import Any

from gpukrige.version import __version__

_HOMES = {
    "errors": "KrigingError KrigingWarning",
    "space.samples": "Samples",
    "space.grid": "Grid",
    "variogram.model": "Variogram",
    "variogram.shapes": "Nugget Spherical Exponential Gaussian Circular Pentaspherical Cubic Whittle Matern "
    "Stable HoleEffect RationalQuadratic Linear BoundedLinear Power Logarithmic",
    "variogram.empirical": "empirical_variogram",
    "variogram.surface": "variogram_map",
    "variogram.cloud": "variogram_cloud",
    "methods.fitting": "fit_variogram",
    "engine.neighborhood": "Neighborhood",
    "methods.kriging": "Kriging",
    "methods.cokriging": "Cokriging",
    "methods.indicator": "IndicatorKriging",
    "methods.baseline": "Baseline",
    "methods.simulation": "simulate",
    "methods.distribution": "standard_error quantile confidence_interval exceedance",
    "io.samples": "read_samples",
    "io.zarr_store": "to_zarr",
    "io.export": "to_file",
    "io.store_info": "store_info",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = [*_MODULE_OF, "plot", "__version__"]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("gpukrige.plot")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'gpukrige' has no attribute {name!r}")
    return getattr(importlib.import_module(f"gpukrige.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
