"""The kriging weights at one point."""

from typing import Any

import numpy as np
import xarray as xr

from gpukrige.errors import KrigingError
from gpukrige.lazy.labels import point_coords
from gpukrige.lazy.target import USUAL_NODES
from gpukrige.methods.arguments import BlockSize, TargetLike
from gpukrige.methods.fitted import Fitted
from gpukrige.targets.covariates import CovariatesLike, given_by_name
from gpukrige.targets.maps import is_map


def weights_at(
    fitted: Fitted,
    point: TargetLike,
    block: BlockSize | None,
    covariates: CovariatesLike | None,
    strata: object,
) -> list[xr.DataArray]:
    """Those of each variable, or NaN without a solution. A covariate or a stratum may be a plain value."""

    def listed(source: Any) -> Any:
        return source if source is None or is_map(source) else np.ravel(source)

    fitted, where = fitted.aimed_at(point, covariates)
    if where.shape != (1,) or where.areas is not None:
        raise KrigingError("weights takes one point, such as (x, y). Call it for each.")
    where = where.with_blocks(block, USUAL_NODES)
    given = {
        name: listed(source) for name, source in given_by_name(covariates, fitted.data.covariates).items()
    }
    zone = [strata] if isinstance(strata, str | int | float) else listed(strata)
    queries, first = fitted.queries(where, fitted.data.at(where, given, zone)), fitted.data.samples
    shares = queries.of_chunk(where.locations((slice(0, 1),)), range(first.layer_count))
    table = np.hstack([fitted.predictor.weights(each.query)[:, each.layers] for each in shares])

    arrays, ends = [], np.cumsum([len(samples) for samples in fitted.data.variables])
    for samples, own in zip(fitted.data.variables, np.split(table, ends[:-1]), strict=True):
        coords = point_coords("sample", samples.coords, None) | {"sample": samples.rows}
        array = xr.DataArray(own.T, coords, (first.dimension, "sample"), name="weight")
        arrays.append(
            array[0] if first.times is None else array.assign_coords({first.dimension: first.times})
        )
    return arrays
