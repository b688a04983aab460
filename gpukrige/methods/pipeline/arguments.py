"""What the methods' arguments may be."""

from collections.abc import Mapping, Sequence
from typing import Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from gpukrige.space.grids.grid import Grid
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import Geometries, PathLike, PolygonSource, RasterSource
from gpukrige.variogram.model.model import Variogram


class Fitted(Protocol):
    """The result of `fit_variogram`."""

    @property
    def variogram(self) -> object: ...


DeviceName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]
Arithmetic: TypeAlias = Literal["float64", "float32"]

Stratum: TypeAlias = str | int | float
"""The label of a stratum."""

MapLike: TypeAlias = RasterSource | PolygonSource
"""A raster or polygons, in memory or as a path."""
TargetLike: TypeAlias = Grid | RasterSource | Samples | pd.DataFrame | Geometries | ArrayLike
Covariates: TypeAlias = Mapping[str, RasterSource | ArrayLike]
Drift: TypeAlias = str | Sequence[str] | Mapping[str, RasterSource | None]
"""Names of the samples' covariates, or rasters by name."""
BlockSize: TypeAlias = float | Sequence[float] | Literal["cell"]

ModelLike: TypeAlias = Variogram | str | PathLike | Fitted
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
