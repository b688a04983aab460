"""The empirical variograms of samples as a method would see them: transformed, and with rasters as drift."""

from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr
from numpy.typing import ArrayLike

from gpukrige.model.transforms.catalog import fit_transform, values_of
from gpukrige.space.names.units import split_header
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift, drift_maps, with_maps
from gpukrige.variogram.empirical import binned, cloud
from gpukrige.variogram.empirical import map as lag_map
from gpukrige.variogram.empirical.binned import EstimatorName
from gpukrige.variogram.empirical.lags import TOLERANCE
from gpukrige.variogram.empirical.observations import drift_names, numeric_values
from gpukrige.variogram.space_time import empirical as space_time
from gpukrige.variogram.space_time.empirical import USUAL_LAGS
from gpukrige.variogram.space_time.records import Records


class Prepared(NamedTuple):
    samples: Samples
    attrs: dict[str, str]
    """The name of the transform, if there is one."""


def prepared(samples: Samples, drift: Drift, transform: str | None) -> Prepared:
    """The samples with the rasters of drift as covariates, and with their values on the transform's scale."""
    if not isinstance(samples, Samples) or samples.categories is not None:
        numeric_values(samples)  # which says what is wrong
    if isinstance(drift, Mapping):
        rasters = {name: source for name, source in drift.items() if source is not None}
        samples = with_maps(samples, drift_maps(rasters, samples), None)
    if transform is None:
        return Prepared(samples, {})
    fitted = fit_transform(transform, samples)
    values = fitted.forward(values_of(samples), samples.points)
    scale = fitted.attrs["transform"]
    name = f"{scale} {split_header(samples.name or 'value')[0]}"
    return Prepared(samples.changed(values=values, name=name, units=None), {"transform": scale})


def empirical_variogram(
    samples: Samples,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    bins: int | ArrayLike | None = None,
    azimuth: ArrayLike | None = None,
    dip: ArrayLike = 0.0,
    tolerance: float = TOLERANCE,
    bandwidth: float | None = None,
    estimator: EstimatorName = "matheron",
    other: Samples | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Half the mean squared difference between samples, by their distance.

    The layers of a stack are pooled, each about its own mean or trend. The samples' `error_variance` is
    subtracted, so the result describes the signal.

    Args:
        cutoff: The longest distance. By default a third of the diagonal of the samples' bounding box.
        width: The width of a bin. By default there are 15 bins.
        bins: The number of bins, or their edges. A bin is (lower, upper].
        azimuth: One direction or several, in degrees clockwise from north. By default all count as one.
        dip: Degrees by which each direction points upward (3-D).
        tolerance: The largest angle between a pair and the direction.
        bandwidth: The largest distance between a lag and the direction's line.
        estimator: "matheron"; "cressie" or "dowd", which resist outliers; "covariogram" or "correlogram".
        other: A second variable, for the cross-variogram, cross-covariogram or cross-correlogram.
        trend: Remove a polynomial of this degree, 1 or 2, by least squares.
        drift: Remove these covariates in the same way: names of the samples' own, or rasters by name.
        transform: "log", "box-cox", "box-cox(0.5)", "normal-score" or "rank". The estimates are then those
            of the transformed values, as `Kriging` needs them under that transform.
        max_pairs: With more pairs than this, use a random subset of the samples, and warn. By default
            10¹⁰, or 2 × 10⁸ for "dowd" and for lon/lat with a height.
        seed: Picks that subset.

    Returns:
        `distance` (the mean of the bin's pairs), `pairs`, and `semivariance`, `covariance` or
        `correlation`, on `lag`, or on (`azimuth`, `lag`) for a list of directions. Bins that have no pair
        in any direction are left out.

    >>> samples = gk.Samples([0, 1, 2, 3], [1, 3, 2, 6])
    >>> gk.empirical_variogram(samples, cutoff=3, width=1).to_pandas()[["distance", "semivariance", "pairs"]]
    ... # doctest: +NORMALIZE_WHITESPACE
         distance  semivariance  pairs
    lag
    0         1.0           3.5      3
    1         2.0           2.5      2
    2         3.0          12.5      1
    """
    samples, attrs = prepared(samples, drift, transform)
    if other is not None:
        other = prepared(other, drift, transform).samples
    estimates = binned.empirical_variogram(
        samples,
        cutoff=cutoff,
        width=width,
        bins=bins,
        azimuth=azimuth,
        dip=dip,
        tolerance=tolerance,
        bandwidth=bandwidth,
        estimator=estimator,
        other=other,
        trend=trend,
        drift=drift_names(drift),
        max_pairs=max_pairs,
        seed=seed,
    )
    return estimates.assign_attrs(attrs)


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
    samples, attrs = prepared(samples, drift, transform)
    estimates = cloud.variogram_cloud(
        samples,
        cutoff=cutoff,
        azimuth=azimuth,
        dip=dip,
        tolerance=tolerance,
        bandwidth=bandwidth,
        trend=trend,
        drift=drift_names(drift),
        max_pairs=max_pairs,
        seed=seed,
    )
    return estimates.assign_attrs(attrs)


def variogram_map(
    samples: Samples,
    *,
    cutoff: float | None = None,
    width: float | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float = 2e9,
    seed: int = 0,
) -> xr.Dataset:
    """Matheron's semivariance by lag vector. A trough of low values runs along the major axis.

    Args:
        cutoff: The longest lag along each axis. By default a third of the bounding box's diagonal.
        width: The side of a cell. By default a tenth of the cutoff.
        trend, drift, transform, max_pairs, seed: As for `empirical_variogram`.

    Returns:
        `semivariance` and `pairs` on (`dy`, `dx`), or (`dz`, `dy`, `dx`) in 3-D. The middle cell is the
        lag 0, and opposite cells are equal. A cell without pairs is NaN.

    >>> samples = gk.Samples([[0, 0], [1, 0], [0, 1], [1, 1]], [0, 1, 4, 5])
    >>> gk.variogram_map(samples, cutoff=1, width=1).semivariance.values
    array([[12.5,  8. ,  4.5],
           [ 0.5,  nan,  0.5],
           [ 4.5,  8. , 12.5]])
    """
    samples, attrs = prepared(samples, drift, transform)
    estimates = lag_map.variogram_map(
        samples,
        cutoff=cutoff,
        width=width,
        trend=trend,
        drift=drift_names(drift),
        max_pairs=max_pairs,
        seed=seed,
    )
    return estimates.assign_attrs(attrs)


def space_time_variogram(
    samples: Samples,
    *,
    time_lags: int | ArrayLike = USUAL_LAGS,
    cutoff: float | None = None,
    width: float | None = None,
    bins: int | ArrayLike | None = None,
    trend: int = 0,
    drift: Drift = (),
    transform: str | None = None,
    max_pairs: float = 5e7,
    seed: int = 0,
) -> xr.Dataset:
    """Half the mean squared difference between records, by their distance and their time lag.

    Args:
        samples: A stack, or records that each have a time.
        time_lags: The lags, in days for dates, or how many steps to take beyond 0. Each pair counts for
            the nearest lag, up to half an interval beyond the last.
        cutoff, width, bins, trend, drift, transform: As for `empirical_variogram`. One trend and one
            transform serve all times.
        max_pairs: With more pairs within the last time lag, use a random subset of the records, and warn.
        seed: Picks that subset.

    Returns:
        `semivariance`, `pairs`, and the pairs' mean `distance` and `interval`, on (`time_lag`, `lag`). The
        first bin of distance holds the pairs at one place. A cell without pairs is NaN.

    >>> stack = gk.Samples([0, 10], [[1, 2, 4], [3, 3, 5]])
    >>> gk.space_time_variogram(stack, time_lags=1, bins=[0, 10]).semivariance.values.round(3)
    array([[  nan, 1.   ],
           [1.125, 1.875]])
    """
    samples, attrs = prepared(Records.of(samples).samples, drift, transform)
    estimates = space_time.space_time_variogram(
        samples,
        time_lags=time_lags,
        cutoff=cutoff,
        width=width,
        bins=bins,
        trend=trend,
        drift=drift_names(drift),
        max_pairs=max_pairs,
        seed=seed,
    )
    return estimates.assign_attrs(attrs)
