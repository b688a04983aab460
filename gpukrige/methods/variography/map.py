"""The variogram map: semivariance on a grid of lag vectors."""

import math

import numpy as np
import xarray as xr

from gpukrige.checks import positive
from gpukrige.errors import KrigingError
from gpukrige.methods.variography.common import described, prepared
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.at_samples import Drift
from gpukrige.variogram.empirical.lags import read_cutoff
from gpukrige.variogram.empirical.observations import observe
from gpukrige.variogram.empirical.pair_arrays import DIFFERENCES, PRODUCTS
from gpukrige.variogram.empirical.pairs import PairWalk, thinned

MAX_CELLS = 1_100_000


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
    samples, attrs = prepared(samples, trend, drift, transform)
    data = observe(samples, trend=trend, drift=drift)
    if data.ndim == 1:
        raise KrigingError("A variogram map needs samples in 2-D or 3-D. Use empirical_variogram.")
    cutoff = read_cutoff(cutoff, data.extent)
    width = cutoff / 10 if width is None else positive(width, "width")
    if not 1 <= cutoff / width <= (MAX_CELLS ** (1 / data.ndim) - 1) / 2:
        raise KrigingError(
            f"A width of {width:g} and a cutoff of {cutoff:g} make fewer than 3 cells a side or more than "
            f"{MAX_CELLS:,} in all. Change the width."
        )
    reach = math.floor(cutoff / width * (1 + 1e-9))
    corner = (reach + 0.5) * width * math.sqrt(data.points.shape[1])
    data = thinned(data, corner, max_pairs, seed)

    walk = PairWalk(data, np.array([0.0, corner]))
    sides = (2 * reach + 1,) * data.ndim
    count, total = walk.sums_by_cell(DIFFERENCES, data.residuals, data.residuals, width, sides)
    if data.noise.any():
        present = np.where(np.isnan(data.residuals), np.nan, 1.0)
        total -= walk.sums_by_cell(PRODUCTS, present * data.noise[:, None], present, width, sides)[1]
    count = count + np.flip(count)
    total = total + np.flip(total)
    semivariance = np.divide(total, 2 * count, out=np.full(sides, np.nan), where=count > 0)
    count[(reach,) * data.ndim] /= 2  # the middle cell is its own opposite
    names = ("dz", "dy", "dx")[-data.ndim :]
    result = xr.Dataset(
        {"semivariance": (names, semivariance), "pairs": (names, count.astype(np.int64))},
        coords=dict.fromkeys(names, width * np.arange(-reach, reach + 1)),
        attrs=attrs,
    )
    return described(result, data, samples)
