"""The variogram cloud: one point for each pair of samples."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.errors import KrigingError
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.empirical.binned import provenance, with_units
from gpukrige.variogram.empirical.lags import TOLERANCE, read_cutoff, read_directions
from gpukrige.variogram.empirical.observations import DriftNames, observe
from gpukrige.variogram.empirical.pairs import PairWalk, thinned

if TYPE_CHECKING:
    import xarray as xr


def variogram_cloud(
    samples: Samples,
    *,
    cutoff: float | None = None,
    azimuth: ArrayLike | None = None,
    dip: ArrayLike = 0.0,
    tolerance: float = TOLERANCE,
    bandwidth: float | None = None,
    trend: int = 0,
    drift: DriftNames = (),
    max_pairs: float = 2e6,
    seed: int = 0,
) -> "xr.Dataset":
    """A row for each pair. `gpukrige.variogram_cloud` describes the arguments."""
    import xarray as xr

    data = observe(samples, trend=trend, drift=drift)
    cutoff = read_cutoff(cutoff, data.extent)
    directions = read_directions(azimuth, dip, tolerance, bandwidth, data.ndim)
    data = thinned(data, cutoff, max_pairs, seed)
    count = len(data.points)
    batches = PairWalk(data, np.array([0.0, cutoff]), directions).batches()
    # One number for each pair puts them in order, and counts once a pair that lies in two directions.
    keys = np.concatenate([batch[:2].min(axis=0) * count + batch[:2].max(axis=0) for batch in batches])
    first, second = np.divmod(np.unique(keys), count)
    sizes = np.abs(data.residuals[first] - data.residuals[second])
    layers = np.count_nonzero(~np.isnan(sizes), axis=1)
    if not layers.any():
        raise KrigingError(f"No pair of samples lies within {cutoff:.6g}. Raise the cutoff.")
    first, second, sizes, layers = (column[layers > 0] for column in (first, second, sizes, layers))
    lags = data.points[second] - data.points[first]
    columns = {
        "distance": np.linalg.norm(lags, axis=1),
        "semivariance": (np.nanmean(sizes**2, axis=1) - data.noise[first] - data.noise[second]) / 2,
        "root_difference": np.nanmean(np.sqrt(sizes), axis=1),
        "pairs": layers,
    }
    labels = {"first": data.rows[first], "second": data.rows[second]}
    labels |= dict(zip(("dx", "dy", "dz"), lags.T, strict=False))
    result = xr.Dataset(
        {name: ("pair", column) for name, column in columns.items()},
        coords={name: ("pair", column) for name, column in labels.items()},
        attrs=provenance(samples, data, trend, drift) | {"cutoff": cutoff},
    )
    return with_units(result, samples)
