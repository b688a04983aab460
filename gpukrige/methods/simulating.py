"""What the methods that draw realizations share."""

import json
import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from gpukrige.checks import Floats, float_type
from gpukrige.lazy.chunks import Chunks
from gpukrige.lazy.dataset import as_product, lazy_dataset
from gpukrige.lazy.target import USUAL_NODES, NodeCounts
from gpukrige.methods.arguments import BlockSize, MapLike, TargetLike
from gpukrige.methods.method import Method
from gpukrige.predictors.simulation.draws import Draws
from gpukrige.predictors.simulation.simulation import check_target
from gpukrige.space.names.layers import CLASS_NAMES
from gpukrige.targets.covariates import CovariatesLike


class Simulating(Method):
    def simulate(
        self,
        target: TargetLike,
        *,
        realizations: int = 1,
        seed: int = 0,
        conditional: bool = True,
        block: BlockSize | None = None,
        block_nodes: NodeCounts = USUAL_NODES,
        covariates: CovariatesLike | None = None,
        strata: MapLike | ArrayLike | None = None,
        mask: MapLike | ArrayLike | None = None,
        chunks: Chunks = None,
        dtype: DTypeLike = "float64",
    ) -> xr.Dataset:
        """Draw realizations lazily, as `simulation` and `status` on (realization, y, x).

        A stack has `time` first, and its layers are correlated as the data are. Cokriging draws all its
        variables, along `variable`. Indicator kriging draws classes, or the number of thresholds that are
        exceeded. `gpukrige.totals` gives areas and means with their intervals.

        Any window of a realization can be drawn without the rest, and without the other realizations.
        With `conditional=False` it varies about the known mean or the least-squares
        trend, and ignores the samples. The other arguments are those of `predict`.

        >>> kriging = gk.Kriging(gk.Samples([0, 10], [1, 5]), "0.1 Nug(0) + 1 Exp(5)")
        >>> kriging.simulate([10], realizations=2, seed=1).simulation.values.round(6)
        array([[5.],
               [5.]])
        """
        fitted, where = self.fitted.aimed_at(target, covariates)
        check_target(where)
        where = where.with_blocks(block, block_nodes)
        queries = fitted.queries(where, fitted.data.at(where, covariates, strata, mask))
        draws = Draws(
            realizations, seed, where.nodes, bool(conditional), math.prod(where.shape) + len(self.samples)
        )
        result = lazy_dataset(fitted.job(queries, float_type(dtype), variance=False, draws=draws), chunks)
        indicators = fitted.model.indicators
        is_named = indicators is not None and isinstance(indicators.labels[0], str)
        return _with_names(result, tuple(map(str, indicators.labels))) if indicators and is_named else result


def _with_names(result: xr.Dataset, names: tuple[str, ...]) -> xr.Dataset:
    """In place of their positions, with None in the gaps."""
    with as_product("class names"):
        named = result.simulation.data.map_blocks(_named, names, meta=np.empty(0, object))
    attrs = {key: each for key, each in result.simulation.attrs.items() if key != "flag_values"}
    attrs[CLASS_NAMES] = json.dumps(names, ensure_ascii=False)
    return result.assign(simulation=(result.simulation.dims, named, attrs))


def _named(positions: Floats, names: tuple[str, ...]) -> np.ndarray:
    return np.array([*names, None], dtype=object)[np.nan_to_num(positions, nan=-1).astype(np.int64)]
