"""The kriging weights at one point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Layers
from gpukrige.lazy.labels import point_coords
from gpukrige.lazy.target import USUAL_NODES, Target
from gpukrige.methods.local.blend import Blend
from gpukrige.methods.method import Method
from gpukrige.methods.pipeline.arguments import BlockSize, Covariates
from gpukrige.methods.pipeline.maps import is_map
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.query import query_at
from gpukrige.space.samples.samples import Samples


def queries_at_point(
    method: Method, where: Target, block: BlockSize | None, covariates: Covariates | None, strata: object
) -> list[Query]:
    """The query for one point, or one for each layer. A covariate or a stratum may be a plain value."""

    def listed(source: Any) -> Any:
        return source if source is None or is_map(source) else np.ravel(source)

    if where.shape != (1,) or where.areas is not None:
        raise KrigingError("weights takes one point, such as (x, y). Call it for each.")
    given = {name: listed(source) for name, source in (covariates or {}).items()}
    zone = [strata] if isinstance(strata, str | int | float) else listed(strata)
    if block is not None and not method._is_linear:
        raise KrigingError(
            "Under a transform, each node of a block has its own weights. Ask for one point's."
        )
    where = where.with_blocks(block, USUAL_NODES)
    maps = method._maps_at(where, given, zone)
    every = map(maps.of_layer, range(len(np.asarray(method.samples.times)))) if maps.is_layered else [maps]
    return [query_at(where.locations((slice(0, 1),)), each, method.frame) for each in every]


def weights_of(
    partition: Partition[Kriger] | Blend,
    queries: list[Query],
    variables: Sequence[Samples],
    layers: Layers | None,
) -> list[xr.DataArray]:
    """The weights of each variable's samples. They are NaN where the point has no solution."""
    table = partition.weights(queries[0])
    for layer, query in enumerate(queries[1:], 1):
        table[:, layer] = partition.weights(query)[:, layer]
    arrays = []
    for number, samples in enumerate(variables):
        coords = point_coords("sample", samples.coords, None) | {"sample": samples.rows}
        own = table[partition.pool.variable == number].T
        if layers is None:
            arrays.append(xr.DataArray(own[0], coords, "sample", name="weight"))
        else:
            coords[layers.name] = layers.labels
            arrays.append(xr.DataArray(own, coords, (layers.name, "sample"), name="weight"))
    return arrays
