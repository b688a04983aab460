"""Simple interpolators, for comparison with kriging on the same grids and folds."""

from dataclasses import replace
from typing import Literal

from gpukrige.checks import one_of, positive
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.methods.arguments import as_neighborhood
from gpukrige.methods.data import Data, measured
from gpukrige.methods.method import Method
from gpukrige.model.mean import Mean
from gpukrige.model.model import BASELINES, Model
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource

BaselineName = Literal[
    "inverse-distance", "nearest", "moving-average", "trend-surface", "moving-surface", "linear", "cubic"
]
USUAL = Neighborhood(max_samples=16)


class Baseline(Method):
    """An interpolator without a variogram. Its results have a prediction and a status, but no variance.

    Args:
        samples: The data; a stack gives a result for each layer.
        method: "inverse-distance", "nearest", "moving-average", "trend-surface" (least squares on all
            samples), "moving-surface" (least squares in the neighbourhood), or "linear" and "cubic" (on the
            Delaunay triangles, NaN outside the samples' hull).
        power: Of inverse distance; 2 by default.
        trend: The degree of a surface, 1 (the default) or 2.
        neighborhood: By default the nearest 16 samples. For "nearest" it may give a radius or an ellipse.
        barriers: As for `Kriging`, for those that have a neighbourhood.

    >>> samples = gk.Samples([-2, -1, 3], [11, 0, 0])
    >>> gk.Baseline(samples, "inverse-distance", power=1).predict([0]).prediction.values.round(6)
    array([3.])
    """

    def __init__(
        self,
        samples: Samples,
        method: BaselineName = "inverse-distance",
        *,
        power: float | None = None,
        trend: int | None = None,
        neighborhood: Neighborhood | int | None = None,
        barriers: PolygonSource | None = None,
    ) -> None:
        samples = measured(samples, "Baseline")
        neighborhood = as_neighborhood(neighborhood)
        given = {"power": power, "trend": trend, "neighborhood": neighborhood}
        used = BASELINES[one_of(method, BASELINES, "method")]
        if unused := [name for name, value in given.items() if value is not None and name not in used]:
            raise KrigingError(f"The baseline {method!r} has no {unused[0]}. Leave it out.")
        if samples.values is None or samples.error_variance is not None:
            raise KrigingError(
                "A baseline needs values, and has no use for an error variance. Give values alone."
            )
        if neighborhood is not None and neighborhood.seamless:
            raise KrigingError("Seamless patches need a variogram. Give a baseline max_samples or a radius.")
        if barriers is not None and "neighborhood" not in used:
            raise KrigingError(
                f"The baseline {method!r} measures no distances, and so takes no barriers. Leave them out."
            )
        exponent = 2.0 if power is None else positive(power, "power")
        degree = one_of(1 if trend is None else trend, (1, 2), "trend") if "trend" in used else 0
        search = (neighborhood or USUAL) if "neighborhood" in used else Neighborhood()
        if method == "nearest":
            search = _single(neighborhood or Neighborhood())
        model = Model(method, Mean(degree), power=exponent if "power" in used else 0.0)
        super().__init__(Data.of(samples).among(barriers), model, search)


def _single(rules: Neighborhood) -> Neighborhood:
    if rules.most not in (None, 1) or rules.min_samples > 1:
        raise KrigingError("The baseline 'nearest' takes one sample. Give it a radius or an ellipse alone.")
    return replace(rules, max_samples=1)
