"""The variogram cloud: one point for each pair of samples."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.errors import KrigingError
from gpukrige.methods.variography.common import described, prepared
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.variogram.empirical.lags import TOLERANCE, read_cutoff, read_directions
from gpukrige.variogram.empirical.observations import observe
from gpukrige.variogram.empirical.pairs import PairWalk, thinned


def variogram_cloud(
    samples: Samples,
    *,
    cutoff: float | None = None,
    azimuth: ArrayLike | None = None,
    dip: ArrayLike = 0.0,
    tolerance: float = TOLERANCE,
    bandwidth: float | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float = 2e6,
    seed: int = 0,
) -> xr.Dataset:
    """Every pair of samples within the cutoff, for finding outliers or for fitting without bins.

    The options are those of `empirical_variogram`. A stack gives each pair's mean over the layers.

    Returns:
        Each `pair` has `distance`; `semivariance`, half the squared difference less the error variance;
        `root_difference`, the square root of the absolute difference; and `pairs`, the number of layers
        that have both samples. The coordinates `first` and `second` are the samples' rows in the input,
        and `dx`, `dy` and `dz` make up the lag from the first to the second.

    >>> cloud = gk.variogram_cloud(gk.Samples([0, 1, 3], [1, 5, 6]), cutoff=2)
    >>> cloud.distance.values, cloud.semivariance.values, cloud.root_difference.values
    (array([1., 2.]), array([8. , 0.5]), array([2., 1.]))
    """
    samples, attrs = prepared(samples, trend, drift, transform)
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
        attrs=attrs | {"cutoff": cutoff},
    )
    return described(result, data, samples)
