"""An empirical variogram or a cloud, as the points that least squares fits."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import cosdg, sindg

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.variogram.empirical.lags import EVERY_WAY, Directions
from gpukrige.variogram.fit.family import DataSummary, Family
from gpukrige.variogram.fit.terms import LagVectors, Term, evaluate

if TYPE_CHECKING:
    import xarray as xr

_NODES = 8


class Semivariances:
    """Semivariances with their distances and counts, flat and without the empty bins.

    In 2-D a bin holds pairs from a whole sector, so a model is averaged over that sector before it is
    compared. Reading it on the sector's axis alone would make every anisotropy look weaker than it is.
    """

    def __init__(self, dataset: "xr.Dataset") -> None:
        if "time_lag" in dataset.dims:
            raise KrigingError("A space-time model is fitted to the records. Give those to fit_space_time.")
        if "other" in dataset.attrs:
            raise KrigingError("A cross-variogram is fitted with its direct ones. Give {name: samples, ...}.")
        if not {"distance", "semivariance", "pairs"} <= set(dataset.variables):
            raise KrigingError(
                "A fit needs `distance`, `semivariance` and `pairs`. Give what empirical_variogram (with the "
                "matheron, cressie or dowd estimator) or variogram_cloud returns."
            )
        self.cloud = "pair" in dataset.dims
        self.ndim = int(dataset.attrs.get("ndim", 2))
        self.spherical = bool(dataset.attrs.get("spherical"))
        self.samples = dataset.attrs.get("samples", np.inf)
        self.directions = EVERY_WAY
        if "azimuth" in dataset.coords:
            dataset = dataset.transpose("azimuth", ..., missing_dims="ignore")
            angles = np.atleast_1d(dataset["azimuth"], dataset.get("dip", 0.0))
            azimuths, dips = np.broadcast_arrays(*angles)
            tolerance = dataset.attrs.get("tolerance", 0.0)
            bandwidth = dataset.attrs.get("bandwidth", np.inf)
            self.directions = Directions(azimuths, dips, tolerance, bandwidth)
        table = np.array([dataset[name] for name in ("distance", "semivariance", "pairs")], dtype=float)
        table = table.reshape(3, max(len(self.directions), 1), -1)
        distance, _, counts = table
        usable = np.isfinite(table).all(axis=0) & (distance > 0) & (counts > 0)
        self.direction, self.bin = np.nonzero(usable)
        if not len(self.bin):
            raise KrigingError("The empirical variogram has no bin with pairs. Raise its cutoff.")
        self.distance, self.values, self.counts = table[:, self.direction, self.bin]
        self.dataset = dataset
        level = float(np.average(np.abs(self.values), weights=self.counts))
        shortest = float(np.quantile(self.distance, 0.002 if self.cloud else 0))
        self.summary = DataSummary(self.ndim, self.spherical, shortest, float(self.distance.max()), (level,))
        self.lags = self._lag_vectors()
        if self.summary.columns > len(self.lags):  # nothing is known of the sphere's curve along these lags
            self.lags = np.concatenate([self.lags, np.zeros_like(self.lags[:1])])
        self._pairs = LagVectors(self.lags.reshape(len(self.lags), -1))

    def modelled(self, terms: list[Term]) -> tuple[Floats, Callable[[], Floats]]:
        """A model's value for each estimate, and a function for its derivatives."""
        values, derivatives = evaluate(terms, self._pairs, covariance=False)

        def averaged(array: Floats) -> Floats:
            return array.reshape(*array.shape[:-1], *self.lags.shape[1:]).mean(axis=-2)

        return averaged(values), lambda: averaged(derivatives())

    def misfit(self, family: Family, vector: Floats) -> tuple[float, float]:
        """The unweighted root mean square error, and R²."""
        square = np.mean((self.values - self.modelled(family.terms(vector))[0]) ** 2)
        variance = self.values.var()
        r2 = float(1 - square / variance) if variance else np.nan
        return float(np.sqrt(square)), r2

    def resolves(self, axes: tuple[str, ...], held: set[str]) -> bool:
        """Whether the directions are various enough to tell these parameters, apart from those held."""
        free = set(axes) - held
        if self.cloud:
            lags = self.lags[:, 0].T
        else:
            lags = self.directions.axes[np.unique(self.direction)[: len(self.directions)]]
        units = lags[:: len(lags) // 1000 + 1, : self.ndim]
        if not len(units) or ("vertical_ratio" in free and not units[:, 2].any()):
            return False
        products = LagVectors((units / np.linalg.norm(units, axis=1, keepdims=True)).T).products
        return bool(np.linalg.matrix_rank(products, tol=1e-6) > len(free))

    def _lag_vectors(self) -> Floats:
        """(axes, nodes, estimates)."""
        columns = self.summary.columns
        if self.cloud:
            axes = ("dx", "dy", "dz")[:columns]
            return np.array([self.dataset[name].values[None, self.bin] for name in axes])
        if self.ndim == 2:
            azimuth, spread = np.zeros(1), np.full(1, 90.0)
            if len(self.directions):
                band = np.degrees(np.arcsin(np.minimum(self.directions.bandwidth / self.distance, 1)))
                azimuth = self.directions.azimuths[self.direction]
                spread = np.minimum(self.directions.tolerance, band)
            angles = azimuth + spread * np.linspace(-1, 1, 2 * _NODES + 1)[1::2, None]
            units = np.array([sindg(angles), cosdg(angles), np.zeros_like(angles)])
        elif len(self.directions):
            units = self.directions.axes[self.direction].T[:, None]
        else:
            units = np.eye(3)[:, : self.ndim, None]
        return units[:columns] * self.distance
