"""Indicator kriging: probabilities of thresholds and of categories."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import numbers
from gpukrige.engine.devices import Arithmetic, DeviceName
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.methods.arguments import MapLike, MeansLike, ModelsLike, Settings
from gpukrige.methods.data import Data
from gpukrige.methods.simulating import Simulating
from gpukrige.model.indicators import Indicators
from gpukrige.model.mean import Mean, known_means
from gpukrige.model.model import INDICATOR, Model
from gpukrige.model.variograms import Variograms, as_variogram
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import stratum_key
from gpukrige.space.sources import PolygonSource
from gpukrige.targets.at_samples import Drift
from gpukrige.targets.maps import is_map
from gpukrige.variogram.model.model import Variogram

MAX_INDICATORS = 256


class IndicatorKriging(Simulating):
    """The probability of exceeding each threshold, or of each category, by kriging 0/1 indicators.

    Kriged indicators are corrected so that they lie in [0, 1], and fall as the threshold rises or sum
    to one. A result has `probability`, `variance`, `correction` (the corrected value minus the kriged one)
    and `status`, along `threshold` or `category`.

    Args:
        samples: Values or class names. A stack gives `time` ahead of that dimension.
        thresholds: One or several. Without them each distinct value is a category.
        variogram: One model for all indicators, or one for each, as a list or a dict by threshold or
            category. By default each is fitted.
        mean: The known probability of each indicator, for simple kriging.
        trend, drift, strata, barriers, neighborhood, choices, device, arithmetic: As for `Kriging`.

    >>> samples = gk.Samples([0, 10], [100, 900])
    >>> gk.IndicatorKriging(samples, [500], "0.05 Nug(0) + 0.2 Exp(5)").predict([5]).probability.values
    array([[0.5]])
    """

    def __init__(
        self,
        samples: Samples,
        thresholds: ArrayLike | None = None,
        variogram: ModelsLike | None = None,
        *,
        mean: MeansLike | None = None,
        trend: int = 0,
        drift: Drift = (),
        strata: MapLike | None = None,
        neighborhood: Neighborhood | int | None = None,
        choices: Settings | None = None,
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
        barriers: PolygonSource | None = None,
    ) -> None:
        if not isinstance(samples, Samples) or samples.values is None or samples.sample_times is not None:
            raise KrigingError(
                "IndicatorKriging takes Samples with one layer of values, or a stack of layers."
            )
        if samples.error_variance is not None:
            raise KrigingError(
                "An error variance of the values says nothing of their indicators. Leave it out."
            )
        if is_map(mean):
            raise KrigingError(
                "Each indicator has its own mean, so it cannot be one raster. Use it as a drift."
            )
        labels, order = _labels(samples, thresholds)
        data = Data.of(samples, drift, strata).among(barriers)
        each = _in_order(variogram, labels, order, "variogram")
        known = known_means(_in_order(mean, labels, order, "mean"), data.samples, len(labels))
        if isinstance(each, list):
            variograms = Variograms(tuple(map(as_variogram, each)), "layer")
        else:
            variograms = Variograms.given(each, samples)
        indicators = Indicators("category" if thresholds is None else "threshold", tuple(labels.tolist()))
        given = Model(INDICATOR, Mean(trend, data.drift, known), variograms, indicators=indicators)
        super().__init__(data, given, neighborhood, choices, device, arithmetic)

    @property
    def variogram(self) -> Variogram | tuple[Variogram, ...]:
        """One model, or a tuple of one for each indicator."""
        return self.fitted.model.variograms.as_given


def _labels(samples: Samples, thresholds: Any) -> tuple[np.ndarray, np.ndarray]:
    """The sorted thresholds or categories, and where each stood in the user's list."""
    if thresholds is None:
        values = np.asarray(samples.values)
        labels = np.array(samples.categories or np.unique(values[~np.isnan(values)]))
        if not 2 <= len(labels) <= MAX_INDICATORS or (samples.categories is None and (labels % 1).any()):
            raise KrigingError(
                f"The samples have {len(labels):,} distinct values, and categories must be 2 to "
                f"{MAX_INDICATORS} names or whole numbers. For a measured quantity, give thresholds."
            )
        return labels.astype(int) if samples.categories is None else labels, np.arange(len(labels))
    if samples.categories is not None:
        raise KrigingError("The values are classes, which have no thresholds. Leave the thresholds out.")
    limits = np.atleast_1d(numbers(thresholds, "thresholds"))
    are_distinct = 1 <= len(np.unique(limits)) == len(limits) <= MAX_INDICATORS
    if limits.ndim > 1 or not are_distinct or not np.isfinite(limits).all():
        raise KrigingError(
            f"thresholds must be 1 to {MAX_INDICATORS} different finite numbers, not {thresholds!r}."
        )
    return np.sort(limits), np.argsort(limits)


def _in_order(given: Any, labels: np.ndarray, order: np.ndarray, what: str) -> Any:
    """A list or dict with an entry for each indicator, as a list in their sorted order."""
    if isinstance(given, Mapping):
        entries = {stratum_key(label): entry for label, entry in given.items()}
        given, order = [entries.get(stratum_key(label)) for label in labels], np.arange(len(labels))
    elif not isinstance(given, list | tuple | np.ndarray):
        return given
    if len(given) != len(labels) or any(entry is None for entry in given):
        raise KrigingError(f"{what} must be one for all indicators, or one for each of {labels.tolist()}.")
    return [given[position] for position in order]
