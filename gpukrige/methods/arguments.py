"""What the methods' arguments may be, and the checks that several methods share."""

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


DeviceName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]
Arithmetic: TypeAlias = Literal["float64", "float32"]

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


def check_scale(variogram: object, transform: object) -> None:
    """Refuse a fit to transformed values as the model of the values themselves."""
    fitted_to = getattr(variogram, "transform", None)
    if fitted_to is not None and transform is None:
        raise KrigingError(
            f"The variogram was fitted with transform={fitted_to!r}. Give the method the same transform."
        )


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


def measured(samples: object, method: str) -> Samples:
    """Refuse what is not numeric samples."""
    if not isinstance(samples, Samples):
        raise KrigingError(
            f"{method} takes Samples, not {type(samples).__name__}. Use Samples or read_samples."
        )
    if samples.sample_times is not None:
        raise KrigingError(
            f"Each sample has a time of its own, which {method} cannot use. Use SpaceTimeKriging, or give "
            "a stack, whose values have shape (n, layers)."
        )
    if samples.categories is not None:
        raise KrigingError(
            f"The values are classes, such as {samples.categories[0]!r}. Use IndicatorKriging."
        )
    return samples
