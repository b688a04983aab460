"""Indicator kriging: probabilities of thresholds and of categories."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from gpukrige.checks import Floats, Integers, numbers, one_of, set_attributes
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.engine.system import Solution
from gpukrige.errors import KrigingError, notice, warn
from gpukrige.lazy.job import Arrays, Layers, Output
from gpukrige.methods.kriging import Kriging
from gpukrige.methods.method import Method
from gpukrige.methods.models import Models, models_in
from gpukrige.methods.pipeline.arguments import (
    Arithmetic,
    DeviceName,
    Drift,
    MapLike,
    MeansLike,
    ModelsLike,
)
from gpukrige.methods.pipeline.maps import as_map, drift_maps, is_map, stratum_key, with_maps
from gpukrige.space.names.units import quantity_attrs
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.model.model import Variogram

MAX_INDICATORS = 256


class IndicatorKriging(Method):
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
        trend, drift, strata, neighborhood, device, arithmetic: As for `Kriging`.

    >>> samples = gk.Samples([0, 10], [100, 900])
    >>> gk.IndicatorKriging(samples, [500], "0.05 Nug(0) + 0.2 Exp(5)").predict([5]).probability.values
    array([[0.5]])
    """

    variogram: Variogram | tuple[Variogram, ...]
    """One model, or a tuple of one for each indicator."""
    neighborhood: Neighborhood
    _indicators: Layers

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
        device: DeviceName = "auto",
        arithmetic: Arithmetic = "float64",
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
        set_attributes(self, _indicators=Layers("category" if thresholds is None else "threshold", labels))
        set_attributes(
            self, _layers_interact=samples.times is None
        )  # in the correction; a chunk holds whole times
        drifts, zones = drift_maps(drift, samples), None if strata is None else as_map(strata, "strata")
        samples = with_maps(samples, drifts, zones)
        stack = _with_a_layer_for_each(samples, self._observed(samples).T, labels)
        models, reasons = _in_order(variogram, labels, order, "variogram"), None
        if variogram is None:
            drifting = {"trend": one_of(trend, (0, 1, 2), "trend"), "drift": tuple(drifts)}
            models, reasons = _fitted(stack, labels, **drifting)

        times = 1 if samples.times is None else len(samples.times)

        def for_each_time(entries: Any) -> Any:
            return entries * times if isinstance(entries, list) else entries

        kriging = Kriging(
            stack,
            for_each_time(models),
            mean=for_each_time(_in_order(mean, labels, order, "mean")),
            drift=tuple(drifts),
            strata=cast(Any, zones),
            trend=trend,
            neighborhood=neighborhood,
            device=device,
            arithmetic=arithmetic,
        )
        inner = kriging._provenance
        options = {
            name: value
            for name, value in inner.options.items()
            if name not in ("transform", "decluster", "local", "choices")
        }
        options["thresholds"] = None if thresholds is None else labels
        options["variogram"] = None if variogram is None else models
        options["drift"] = drifts
        if mean is not None:
            options["mean"] = _in_order(mean, labels, order, "mean")
        each = kriging._choices.models.at(np.arange(len(labels)))
        attrs = inner.attrs | {"variogram": each.text()}
        attrs |= {"method": inner.attrs["method"].replace("kriging", "indicator kriging")}
        set_attributes(
            self,
            samples=samples,
            variogram=each.models,
            neighborhood=kriging.neighborhood,
            _interpolator=kriging._interpolator,
            frame=kriging.frame,
            _covariates=drifts,
            _drift=tuple(drifts),
            _strata=zones,
            _provenance=replace(inner, options=options, attrs=attrs, models=each.text(4), reasons=reasons),
        )

    def _with_choices(self, settings: Mapping[str, Any]) -> Self:
        return self._remade(self.samples, variogram=models_in(settings["variogram"]))

    @property
    def _layers(self) -> Layers:
        if self.samples.times is None:
            return self._indicators
        most = max(Layers.most_per_chunk // len(self._indicators.labels), 1)
        return Layers("time", self.samples.times, most, inner=self._indicators)

    def _observed(self, samples: Samples) -> Floats:
        values, labels = super()._observed(samples)[:, None], self._indicators.labels[:, None]
        if self._indicators.name == "threshold":
            indicators = values > labels
        elif samples.categories is None:
            indicators = values == labels
        else:
            indicators = np.array(samples.categories)[values.astype(int)] == labels
        return np.where(np.isnan(values), np.nan, indicators).reshape(-1, len(samples))

    def _outputs(self, dtype: str, variance: bool) -> dict[str, Output]:
        event = "the category" if self._indicators.name == "category" else "exceeding the threshold"
        outputs = super()._outputs(dtype, variance)
        del outputs["prediction"]
        quantity = quantity_attrs(self.samples.name, None)
        if variance:
            outputs["variance"] = replace(outputs["variance"], quantity=quantity)
        return {
            "probability": Output(dtype, {"long_name": f"probability of {event}"}, quantity),
            "correction": Output(dtype, {"long_name": "corrected less kriged probability"}),
        } | outputs

    def _finish(
        self, solution: Solution, covariates: Mapping[str, Floats], layers: Integers | None = None
    ) -> Arrays:
        arrays = super()._finish(solution, covariates)
        kriged = arrays.pop("prediction")
        bounded = np.clip(kriged, 0, 1).reshape(-1, len(self._indicators.labels), kriged.shape[1])
        if self._indicators.name == "threshold":
            upward = np.minimum.accumulate(bounded, axis=1)
            downward = np.maximum.accumulate(bounded[:, ::-1], axis=1)[:, ::-1]
            corrected = (upward + downward) / 2
        else:
            bounded += bounded.sum(axis=1, keepdims=True) == 0
            corrected = bounded / bounded.sum(axis=1, keepdims=True)
        corrected = corrected.reshape(kriged.shape)
        return arrays | {"probability": corrected, "correction": corrected - kriged}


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
    if (
        limits.ndim > 1
        or not 1 <= len(np.unique(limits)) == len(limits) <= MAX_INDICATORS
        or not np.isfinite(limits).all()
    ):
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


def _with_a_layer_for_each(samples: Samples, indicators: Floats, labels: np.ndarray) -> Samples:
    """The indicators as a stack. Those of a stack's first time come first."""
    if samples.times is None:
        return samples.changed(values=indicators, times=labels, categories=None)
    layers = np.repeat(np.arange(len(samples.times)), len(labels))
    return samples.of_layers(layers).changed(values=indicators, times=np.arange(len(layers)))


def _fitted(stack: Samples, labels: np.ndarray, **drifts: Any) -> tuple[list[Any], str]:
    """The times of a stack are pooled for each indicator."""
    stack, models, reasons = stack.changed(strata=None), [], []
    for number, label in enumerate(labels.tolist()):
        own = stack.of_layers(np.arange(number, len(np.asarray(stack.times)), len(labels)))
        values = np.asarray(own.values)
        if values.shape[1] == 1 and all(column.ndim == 1 for column in own.covariates.values()):
            own = own.changed(values=values[:, 0], times=None)
        if (np.fmax.reduce(values) > np.fmin.reduce(values)).any():
            chosen = Models.chosen(own, **drifts)
        else:
            chosen = Models.given("1e-12 Nug(0)", stack)
        notice(f"Chose for {label} the variogram {chosen.text(4)}")
        for doubt in chosen.doubts:
            warn(f"Indicator {label}: {doubt}")
        models.append(chosen.models)
        reasons.append(f"Indicator {label}:\n{chosen.explanation or 'It is the same at every sample.'}")
    return models, "\n\n".join(reasons)
