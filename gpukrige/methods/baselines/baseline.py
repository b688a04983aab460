"""Simple interpolators, for comparison with kriging on the same grids and folds."""

from dataclasses import replace
from typing import Literal

import numpy as np

from gpukrige.checks import Integers, one_of, positive, set_attributes
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Output
from gpukrige.methods.baselines.interpolators import InverseDistance, Triangulation
from gpukrige.methods.baselines.trend_surface import TrendSurface
from gpukrige.methods.method import Method, measured
from gpukrige.methods.pipeline.arguments import (
    Stratum,
)
from gpukrige.methods.pipeline.neighborhoods import as_neighborhood
from gpukrige.methods.pipeline.partition import Interpolator, Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.pipeline.provenance import Provenance
from gpukrige.methods.pipeline.systems import build_system
from gpukrige.space.samples.samples import Samples
from gpukrige.space.trend import WIDEST_PLANE, is_global
from gpukrige.variogram.model.shapes import Nugget

BaselineName = Literal[
    "inverse-distance", "nearest", "moving-average", "trend-surface", "moving-surface", "linear", "cubic"
]
OPTIONS = {
    "inverse-distance": ("power", "neighborhood"),
    "nearest": ("neighborhood",),
    "moving-average": ("neighborhood",),
    "trend-surface": ("trend",),
    "moving-surface": ("trend", "neighborhood"),
    "linear": (),
    "cubic": (),
}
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
    ) -> None:
        samples = measured(samples, "Baseline")
        neighborhood = as_neighborhood(neighborhood)
        given = {"power": power, "trend": trend, "neighborhood": neighborhood}
        used = OPTIONS[one_of(method, OPTIONS, "method")]
        if unused := [name for name, value in given.items() if value is not None and name not in used]:
            raise KrigingError(f"The baseline {method!r} has no {unused[0]}. Leave it out.")
        if samples.values is None or samples.error_variance is not None:
            raise KrigingError(
                "A baseline needs values, and has no use for an error variance. Give values alone."
            )
        if neighborhood is not None and neighborhood.seamless:
            raise KrigingError("Seamless patches need a variogram. Give a baseline max_samples or a radius.")
        exponent = 2.0 if power is None else positive(power, "power")
        degree = one_of(1 if trend is None else trend, (1, 2), "trend") if "trend" in used else 0
        search = neighborhood or USUAL
        if method == "nearest":
            search = _single(neighborhood or Neighborhood())

        def build(pool: Pool, stratum: Stratum | None, layers: Integers) -> Interpolator:
            return _interpolator(method, pool, search, exponent, degree)

        settings = {"power": exponent, "trend": degree, "neighborhood": repr(search)}
        pool = Pool.of([samples])
        options = {"method": method} | given
        set_attributes(
            self,
            samples=samples,
            _interpolator=Partition(pool, build),
            frame=pool.frame,
            _provenance=Provenance.of(method, [samples], options, {name: settings[name] for name in used}),
        )

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        return super()._outputs(dtype, variance=False)

    def _check_block(self) -> None:
        raise KrigingError("A baseline predicts at points alone. For blocks or polygons, use Kriging.")


def _single(rules: Neighborhood) -> Neighborhood:
    if rules.most not in (None, 1) or rules.min_samples > 1:
        raise KrigingError("The baseline 'nearest' takes one sample. Give it a radius or an ellipse alone.")
    return replace(rules, max_samples=1)


def _interpolator(method: str, pool: Pool, search: Neighborhood, power: float, degree: int) -> Interpolator:
    if method in ("linear", "cubic"):
        if is_global(pool.coords, pool.ndim):
            raise KrigingError(
                f"Triangles on lon/lat are drawn in the plane at the samples' centre, and these reach over "
                f"{WIDEST_PLANE}° from it. Use 'inverse-distance', or Kriging."
            )
        return Triangulation(pool.coords[:, : pool.ndim], pool.values, cubic=method == "cubic")
    # Kriging with nothing but equal measurement errors is least squares.
    noisy = replace(pool, diagonal=np.ones(len(pool.coords)))
    covariance = Covariance.of([[Nugget(psill=0)]], pool.coords.shape[1], pool.frame.tolerance)
    everything = method == "trend-surface" or search == Neighborhood()
    system = build_system(
        noisy, covariance, Neighborhood(max_samples=1) if everything else search, degree, None
    )
    if method == "inverse-distance":
        return InverseDistance(system.variant(search=None) if everything else system, power)
    return TrendSurface(system) if everything else Kriger(system, Device())
