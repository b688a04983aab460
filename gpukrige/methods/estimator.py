"""Kriging as a scikit-learn regressor. The module loads without scikit-learn, as `import *` needs."""

from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, one_of
from gpukrige.engine.devices import DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice, require
from gpukrige.methods.arguments import ModelLike
from gpukrige.methods.kriging import Kriging
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import CRSLike

try:
    from sklearn.base import BaseEstimator, RegressorMixin

    _BASES: Any = (RegressorMixin, BaseEstimator)
except ImportError:
    _BASES = ()

_SPARE_SAMPLES = 3  # that a drift leaves for the mean and the variogram


class KrigingRegressor(*_BASES):  # type: ignore[misc]
    """Kriging for scikit-learn's pipelines, searches and scorers.

    The first columns of X are the coordinates, and any others are external drift. A column that is constant,
    or that the others determine, is left out.

    Args:
        variogram: A model or its text. By default it is chosen in each `fit`.
        ndim: How many columns are coordinates. By default all, if there are at most three, and else two.
        crs: Their CRS, which lon/lat need.
        value_transform: The `transform` of `Kriging`. In scikit-learn, that name belongs to a method.
        trend, neighborhood, local, device: As for `Kriging`.

    Attributes:
        kriging_: The fitted `Kriging`, which can also predict rasters.

    >>> regressor = gk.KrigingRegressor("1 Sph(20)").fit([[0, 0], [10, 0]], [1, 3])
    >>> prediction, error = regressor.predict([[5, 0]], return_std=True)
    >>> prediction.round(3), error.round(3)
    (array([2.]), array([0.625]))
    """

    def __init__(
        self,
        variogram: ModelLike | None = None,
        *,
        ndim: int | None = None,
        crs: CRSLike | None = None,
        trend: int = 0,
        neighborhood: Neighborhood | int | None = None,
        value_transform: str | None = None,
        local: bool = False,
        device: DeviceName = "auto",
    ) -> None:
        require("sklearn", "sklearn", "KrigingRegressor")
        self.variogram = variogram
        self.ndim = ndim
        self.crs = crs
        self.trend = trend
        self.neighborhood = neighborhood
        self.value_transform = value_transform
        self.local = local
        self.device = device

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Take the rows as samples, and fit a variogram unless one is given."""
        from sklearn.utils.validation import validate_data

        fewest = 2 if self.variogram is None else 1
        table, values = validate_data(self, X, y, y_numeric=True, dtype=np.float64, ensure_min_samples=fewest)
        width = table.shape[1]
        ndim = (width if width <= 3 else 2) if self.ndim is None else one_of(self.ndim, (1, 2, 3), "ndim")
        if ndim > width:
            raise KrigingError(f"X has {width} feature(s), and ndim is {ndim}. Put the coordinates first.")
        self.ndim_ = ndim
        self.drift_columns_ = ndim + _independent(table[:, ndim:])
        if len(self.drift_columns_) < width - ndim:
            notice(
                f"Of the columns after the coordinates, only {self.drift_columns_.tolist()} add to the drift."
            )
        drift = self._drift_in(table)
        self.kriging_ = Kriging(
            Samples(table[:, :ndim], values.astype(np.float64), covariates=drift, crs=self.crs),
            self.variogram,
            trend=self.trend,
            drift=list(drift),
            neighborhood=self.neighborhood,
            transform=self.value_transform,
            local=self.local,
            device=self.device,
        )
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The prediction at each row, and with `return_std` its standard error too."""
        from sklearn.utils.validation import check_is_fitted, validate_data

        check_is_fitted(self, "kriging_")
        table = validate_data(self, X, reset=False, dtype=np.float64)
        points, drift = table[:, : self.ndim_], self._drift_in(table)
        result = self.kriging_.predict(points, covariates=drift, variance=return_std).compute()
        prediction = result["prediction"].to_numpy()
        return (prediction, np.sqrt(result["variance"].to_numpy())) if return_std else prediction

    def _drift_in(self, table: Floats) -> dict[str, Floats]:
        names = getattr(self, "feature_names_in_", [f"x{column}" for column in range(table.shape[1])])
        return {str(names[column]): table[:, column] for column in self.drift_columns_}


def _independent(columns: Floats) -> Integers:
    """Those that add something to a constant and to each other, as far as the samples can tell."""
    varying = np.flatnonzero(np.ptp(columns, axis=0))
    if not len(varying):
        return varying
    standard = (columns[:, varying] - columns[:, varying].mean(axis=0)) / columns[:, varying].std(axis=0)
    triangle, order = scipy.linalg.qr(standard, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    count = min(np.count_nonzero(pivots > 1e-4 * pivots[0]), max(len(columns) - _SPARE_SAMPLES, 0))
    return np.sort(varying[order[:count]])
