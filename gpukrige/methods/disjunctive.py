"""Disjunctive kriging."""

import numpy as np

from gpukrige.checks import whole
from gpukrige.engine.devices import DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError, notice
from gpukrige.methods.arguments import ModelLike, Settings
from gpukrige.methods.data import Data, measured
from gpukrige.methods.method import Method
from gpukrige.model.model import DISJUNCTIVE, Model
from gpukrige.model.variograms import Variograms
from gpukrige.space.samples.samples import Samples
from gpukrige.space.sources import PolygonSource
from gpukrige.variogram.model.model import Variogram

MOST_TERMS = 100


class DisjunctiveKriging(Method):
    """Disjunctive kriging (Matheron 1976): the best sum of functions of single samples.

    `exceedance`, `quantile` and `confidence_interval` read its result's variables `hermite_1`, `hermite_2`
    and so on, which are the kriged polynomials. The means of blocks and polygons have a variance, and none
    of those.

    Args:
        samples: The data, as one layer without strata or an error variance.
        variogram: The model of the normal scores, which is scaled to a sill of 1. By default it is fitted.
        terms: How many polynomials are kriged.
        decluster, barriers, neighborhood, choices, device: As for `Kriging`.

    >>> samples = gk.Samples(np.arange(10.0), [1, 2, 2.5, 4, 9, 20, 7, 3, 1.5, 0.5])
    >>> result = gk.DisjunctiveKriging(samples, "0.1 Nug(0) + 0.9 Sph(5)").predict([0.5, 4.5])
    >>> gk.exceedance(result, 5).values.round(1)
    array([0. , 0.9])
    """

    def __init__(
        self,
        samples: Samples,
        variogram: ModelLike | None = None,
        *,
        terms: int = 20,
        decluster: bool | float = False,
        neighborhood: Neighborhood | int | None = None,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        barriers: PolygonSource | None = None,
    ) -> None:
        data = Data.of(_one_layer(samples)).among(barriers)
        if whole(terms, "terms") > MOST_TERMS:
            raise KrigingError(f"terms is at most {MOST_TERMS}, not {terms}. Twenty are usually enough.")
        variograms = Variograms.given(variogram, samples).changed(_scaled)
        given = Model(DISJUNCTIVE, variograms=variograms, terms=int(terms))
        more = {"transforms": ("normal-score",), "decluster": decluster}
        super().__init__(data, given, neighborhood, choices, device, "float64", **more)

    @property
    def variogram(self) -> Variogram:
        """That of the normal scores."""
        return self.fitted.model.variograms.each[0]


def _one_layer(samples: Samples) -> Samples:
    samples = measured(samples, "DisjunctiveKriging")
    if samples.values is None or samples.times is not None or samples.strata is not None:
        raise KrigingError(
            "Disjunctive kriging takes one layer of values with one histogram. Make one for each layer or "
            "stratum, or use Kriging with transform='normal-score'."
        )
    if samples.error_variance is not None:
        raise KrigingError("An error variance of the values says nothing of their polynomials. Leave it out.")
    return samples


def _scaled(model: Variogram) -> Variogram:
    """To the sill of normal scores."""
    if not 0 < model.sill < np.inf:
        raise KrigingError(f"Normal scores have a sill of 1, and {model} has none. Give a bounded model.")
    if abs(model.sill - 1) <= 1e-9:
        return model
    notice(f"The model's sill of {model.sill:.4g} is scaled to 1, which is that of normal scores.")
    return model * (1 / model.sill)
