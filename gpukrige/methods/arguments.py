"""What the methods' arguments may be."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from gpukrige.checks import whole
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.space.grids.grid import Grid
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import Geometries, PathLike, PolygonSource, RasterSource
from gpukrige.variogram.model.model import Variogram


class HasVariogram(Protocol):
    """The result of `fit_variogram`."""

    @property
    def variogram(self) -> object: ...


Settings: TypeAlias = Mapping[str, object]
"""Those of a store."""

MapLike: TypeAlias = RasterSource | PolygonSource
"""A raster or polygons, in memory or as a path."""
TargetLike: TypeAlias = Grid | RasterSource | Samples | pd.DataFrame | Geometries | ArrayLike
BlockSize: TypeAlias = float | Sequence[float] | Literal["cell"]

ModelLike: TypeAlias = Variogram | str | PathLike | HasVariogram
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


def as_neighborhood(neighborhood: object) -> Neighborhood | None:
    """A number stands for a moving neighbourhood of so many samples."""
    if isinstance(neighborhood, Integral) and not isinstance(neighborhood, bool):
        return Neighborhood(max_samples=whole(neighborhood, "neighborhood"))
    if neighborhood is not None and not isinstance(neighborhood, Neighborhood):
        raise KrigingError(
            f"neighborhood cannot be {neighborhood!r}. Give a number of samples, or "
            "Neighborhood(max_samples=32), say."
        )
    return neighborhood
