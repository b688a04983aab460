"""The kriging weights at one point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.engine.dispatch import weights_at
from gpukrige.engine.system import Status
from gpukrige.errors import KrigingError
from gpukrige.lazy.labels import point_coords
from gpukrige.methods.method import Method
from gpukrige.methods.pipeline.maps import is_map, stratum_key
from gpukrige.methods.pipeline.partition import Parts
from gpukrige.space.samples import Samples
from gpukrige.space.sites import Sites


def weights_of(
    method: Method,
    point: Any,
    block: Any,
    covariates: Mapping[str, Any] | None,
    strata: Any,
    variables: Sequence[Samples] = (),
) -> list[xr.DataArray]:
    """The weights of each variable's samples. They are NaN where the point has no solution."""

    def listed(source: Any) -> Any:
        return source if source is None or is_map(source) else np.ravel(source)

    method, where = method._aimed_at(point)
    if where.shape != (1,):
        raise KrigingError("weights takes one point, such as (x, y). Call it for each.")
    given = {name: listed(source) for name, source in (covariates or {}).items()}
    zone = [strata] if isinstance(strata, str | int | float) else listed(strata)
    request = method._request(where, given, zone, None, where.block_nodes(block, 4))
    query = request.query(Sites.of_points(where.points, where.crs), slice(None))
    parts = method._estimator
    assert isinstance(parts, Parts)

    table = np.full(parts.pool.values.shape, np.nan)
    stratum = None if query.strata is None else stratum_key(query.strata[0])
    for part in parts.parts:
        if part.stratum == stratum and query.targets.active is None:
            used, weights, status = weights_at(part.interpolator.system, query.targets)
            if status in (Status.SOLVED, Status.REGULARISED):
                table[:, part.layers] = 0.0
                table[np.ix_(part.rows[used], part.layers)] = weights[:, None]

    arrays = []
    layers = method._layers
    for number, samples in enumerate(variables or [method.samples]):
        coords = point_coords("sample", samples.coords, None) | {"sample": samples.rows}
        own = table[parts.pool.variable == number].T
        if layers is None:
            arrays.append(xr.DataArray(own[0], coords, "sample", name="weight"))
        else:
            arrays.append(
                xr.DataArray(own, coords | {layers.name: layers.labels}, (layers.name, "sample"), "weight")
            )
    return arrays
