"""What is to be kriged, apart from every choice of how: the samples, and what is known of their mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpukrige.checks import Floats, Integers, numbers
from gpukrige.engine.covariance import Covariance
from gpukrige.engine.devices import Device
from gpukrige.engine.dispatch import Kriger
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.methods.models import Models, by_stratum
from gpukrige.methods.pipeline.arguments import Stratum
from gpukrige.methods.pipeline.maps import stratum_key
from gpukrige.methods.pipeline.partition import Partition
from gpukrige.methods.pipeline.pool import Pool
from gpukrige.methods.pipeline.systems import build_system
from gpukrige.methods.uncertainty.transforms import Transform
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.model.model import Variogram

Means = dict[Stratum | None, Floats]
"""The known mean of each layer, by stratum."""


@dataclass(frozen=True, eq=False)
class Problem:
    samples: Samples
    trend: int
    drift: tuple[str, ...]
    means: Means | None
    mean_raster: bool
    """Whether the covariate "mean" is added to the known means."""
    device: Device

    @property
    def columns(self) -> Floats:
        """(layers, n) The values."""
        assert self.samples.values is not None
        return self.samples.values.reshape(len(self.samples), -1).T

    @property
    def points(self) -> Floats:
        """(n, d) The samples' places in their frame."""
        return self.samples.frame.place(self.samples.coords)

    def on_scale(self, transform: Transform | None) -> "Problem":
        """The problem as it is kriged: transformed, and minus a mean that is a raster."""
        samples, means = self.samples, self.means
        values = samples.values
        if values is None:
            return self
        if transform is not None:
            values = transform.forward(values, self.points)
            means = means and {key: each + transform.offset for key, each in means.items()}
        if self.mean_raster:
            values = (values.T - samples.covariates["mean"].T).T
        if values is not samples.values:
            samples = samples.changed(values=values)
        return replace(self, samples=samples, means=means, mean_raster=False)

    def part(self, rows: Integers, layers: Integers) -> "Problem":
        """Some samples and layers, in the frame of all."""
        samples = self.samples.subset(rows).changed(frame=self.samples.frame)
        if samples.times is not None:
            samples = samples.of_layers(layers)
        means = self.means and {key: each[layers] for key, each in self.means.items()}
        return replace(self, samples=samples, means=means)

    def chosen_models(self, like: Models | None = None, *, sketch: bool = False) -> Models:
        """`like` was chosen on another scale. A `sketch` is a rough fit, by which scales can be compared."""
        if self.means is None or self.samples.values is None:
            return Models.chosen(self.samples, like, trend=self.trend, drift=self.drift, sketch=sketch)
        strata = self.samples.strata
        means = self.means[None] if strata is None else [self.means[stratum_key(key)] for key in strata]
        residuals = (self.columns.T - means).reshape(self.samples.values.shape)
        return Models.chosen(self.samples.changed(values=residuals), like, mean=0.0, sketch=sketch)

    def partition(
        self,
        models: Models,
        neighborhood: Neighborhood | Callable[[Variogram], Neighborhood],
        sills: Floats | None = None,
    ) -> Partition[Kriger]:
        """The kriging systems. The neighbourhood may follow from each system's model.

        The layers' factors `sills` enter only beside an error variance. Otherwise they change no weight,
        so layers go on sharing their work, and the caller multiplies the variance.
        """
        factors = None if self.samples.error_variance is None else sills

        def build(pool: Pool, stratum: Stratum | None, layers: Integers) -> Kriger:
            model = models.of(stratum, layers[0])
            if factors is not None:
                model = model * factors[layers[0]]
            covariance = Covariance.of([[model]], pool.coords.shape[1], pool.frame.tolerance)
            means = None if self.means is None else self.means[stratum][None, layers]
            search = neighborhood if isinstance(neighborhood, Neighborhood) else neighborhood(model)
            return Kriger(build_system(pool, covariance, search, self.trend, means), self.device)

        kinds = models.models if isinstance(models.models, tuple) else None
        return Partition(
            Pool.of([self.samples], self.drift), build, kinds if factors is None else list(factors)
        )


def known_means(mean: Any, samples: Samples) -> Means:
    layers = 1 if samples.times is None else len(samples.times)
    if isinstance(mean, Mapping):
        entries = by_stratum(mean, samples, "mean")
    else:
        entries = dict.fromkeys([None] if samples.strata is None else map(stratum_key, samples.strata), mean)
    means = {key: numbers(entry, "mean") for key, entry in entries.items()}
    if not all(each.shape in ((), (layers,)) and np.isfinite(each).all() for each in means.values()):
        raise KrigingError(f"mean cannot be {mean!r}. Give a finite number, one for each layer, or a raster.")
    return {key: np.full(layers, each) for key, each in means.items()}


def means_text(means: Means) -> str:
    entries = []
    for stratum, layers in means.items():
        label = "" if stratum is None else f"{stratum}: "
        entries.append(label + ", ".join(map(repr, layers.tolist())))
    return "; ".join(entries)
