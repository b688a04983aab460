"""How well each target is informed, under the stationary model and on the kriged scale.

With the variance B of the target's own value, the kriging variance K and the Lagrange term L, the estimate
has the covariance B − K + L with the truth, and the variance B − K + 2L. Their ratio is the slope of the
regression of the truth on the estimate, and the kriging efficiency is 1 − K / B.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.system import Query, Solution, System, own_variance
from gpukrige.lazy.job import Output
from gpukrige.predictors.predictor import Wanted, Wrapper
from gpukrige.predictors.strata import kriged_in

DIAGNOSTICS = {
    "slope": "slope of the regression of the truth on the prediction",
    "efficiency": "kriging efficiency",
    "samples": "number of samples used",
    "groups": "number of groups of samples used",
    "distance": "distance to the nearest sample",
}
_AT_ONCE = 2**15  # targets


class Diagnosed(Wrapper):
    works_on_gpu = False

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        own = {name: Output(wanted.dtype, {"long_name": text}) for name, text in DIAGNOSTICS.items()}
        return self.inner.outputs(wanted) | own

    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        solution, kriged = self.inner.solve(query, layers), kriged_in(self)
        samples = kriged.samples
        found = np.full((len(DIAGNOSTICS), *solution.prediction.shape), np.nan)
        for each, columns, own in kriged.serving(query, layers):
            rows = each.layers[columns] if layers is None else np.searchsorted(layers, each.layers[columns])
            groups = each.rows if samples.groups is None else samples.groups[each.rows]
            kriger = each.interpolator
            for chosen in _batches(own.active_indices):
                targets = replace(own.subset(chosen), variance=True, lagrange=True)
                distances = _distances(kriger.system, targets.coords[: len(samples.frame.origin)])
                numbers = [
                    *_slope_and_efficiency(kriger, targets),
                    *_counts(kriger, targets, groups),
                    distances,
                ]
                found[:, rows[:, None], chosen] = np.array(numbers)[:, None]
        found[:-1] = np.where(solution.solved, found[:-1], np.nan)
        return replace(solution, others={**solution.others, **dict(zip(DIAGNOSTICS, found, strict=True))})


def _batches(targets: Integers) -> Iterator[Integers]:
    return (targets[start : start + _AT_ONCE] for start in range(0, len(targets), _AT_ONCE))


def _slope_and_efficiency(kriger: Kriger, targets: Query) -> tuple[Floats, Floats]:
    """A model without a sill has neither."""
    model, found = kriger.system.covariance, kriger.solve(targets)
    assert found.variance is not None
    assert found.lagrange is not None
    own = (
        np.nan if model.headrooms.any() else model.sills[:, 0, 0].sum() + own_variance(kriger.system, targets)
    )
    covariance = own - found.variance + found.lagrange
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.where(found.lagrange == 0, 1 + 0 * covariance, covariance / (covariance + found.lagrange))
        return slope, 1 - found.variance / own


def _counts(kriger: Kriger, targets: Query, groups: Integers) -> tuple[Integers, Integers]:
    """Of the predicted variable's samples, and of their groups."""
    sets, set_of = kriger.neighbors(targets.coords)
    used = (sets >= 0) & (kriger.system.variable[sets] == 0)
    codes = np.sort(np.where(used, groups[sets], -1), axis=1)
    return used.sum(axis=1)[set_of], np.count_nonzero(np.diff(codes, axis=1, prepend=-1), axis=1)[set_of]


def _distances(system: System, places: Floats) -> Floats:
    from scipy.spatial import KDTree

    tree = system.derived.get(
        "nearest sample", lambda: KDTree(system.coords[: system.counts[0], : len(places)])
    )
    return tree.query(places.T)[0]
