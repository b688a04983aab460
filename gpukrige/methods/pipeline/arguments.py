"""What the methods' arguments may be."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Literal, Protocol, TypeAlias

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.space.grid import Grid
from gpukrige.space.samples import Samples
from gpukrige.variogram.model.model import Variogram


class Geometries(Protocol):
    """Points or polygons from GeoPandas or Shapely."""

    @property
    def __geo_interface__(self) -> Mapping[str, object]: ...


class Fitted(Protocol):
    """The result of `fit_variogram`."""

    @property
    def variogram(self) -> object: ...


DeviceName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]
Arithmetic: TypeAlias = Literal["float64", "float32"]

Stratum: TypeAlias = str | int | float
"""The label of a stratum."""

RasterLike: TypeAlias = xr.DataArray | xr.Dataset | str | PathLike[str]
MapLike: TypeAlias = RasterLike | Geometries
"""A raster or polygons, in memory or as a path."""
TargetLike: TypeAlias = Grid | RasterLike | Samples | pd.DataFrame | Geometries | ArrayLike
Covariates: TypeAlias = Mapping[str, RasterLike | ArrayLike]
Drift: TypeAlias = str | Sequence[str] | Mapping[str, RasterLike | None]
"""Names of the samples' covariates, or rasters by name."""
BlockSize: TypeAlias = float | Sequence[float] | Literal["cell"]

ModelLike: TypeAlias = Variogram | str | PathLike[str] | Fitted
"""A model, its text, its file or a fit."""
ModelsLike: TypeAlias = (
    ModelLike
    | Sequence[ModelLike]
    | Mapping[str, ModelLike]
    | Mapping[int, ModelLike]
    | Mapping[float, ModelLike]
)
"""One model, one for each layer, or one for each label."""
MeansLike: TypeAlias = (
    ArrayLike | Mapping[str, ArrayLike] | Mapping[int, ArrayLike] | Mapping[float, ArrayLike]
)
"""One mean, one for each layer, or those for each label."""
