"""The variogram models of a method: as the user gave them, or chosen for each stratum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from gpukrige.errors import KrigingError, notice
from gpukrige.methods.pipeline.arguments import Stratum
from gpukrige.methods.pipeline.maps import stratum_codes, stratum_key
from gpukrige.space.crs import is_geographic
from gpukrige.space.samples import Samples
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text

FEWEST_FOR_OWN_MODEL = 20  # samples in a stratum


def as_model(source: Any) -> Variogram:
    """A model, its text, its file or a fit."""
    if isinstance(source, PathLike) or (isinstance(source, str) and source.lower().endswith(".json")):
        return Variogram.load(source)
    if isinstance(source, str):
        return Variogram.parse(source)
    model = getattr(source, "variogram", source)
    if not isinstance(model, Variogram):
        raise KrigingError(f"{source!r} is not a variogram. Give a model, its text, its file or a fit.")
    return model


def check_model(model: Variogram, samples: Samples, *, simple: bool) -> None:
    model._check_space(samples.ndim, spherical=is_geographic(samples.crs))
    model._check_direct()
    if model.sill == 0 and samples.error_variance is None:
        raise KrigingError(f"The model {model} has no variance. Give a structure a psill above 0.")
    if simple and np.isinf(model.sill):
        raise KrigingError(f"Simple kriging needs a sill, and {model} has none. Leave out the mean.")


def by_stratum(given: Mapping[Any, Any], samples: Samples, what: str) -> dict[Any, Any]:
    """A mapping's entries under the keys of the samples' strata."""
    if samples.strata is None:
        raise KrigingError(f"{what} is given by stratum, and the samples have no strata. Give strata too.")
    entries = {stratum_key(label): entry for label, entry in given.items()}
    keys = stratum_codes(samples.strata)[1]
    missing = [key for key in keys if key not in entries]
    if missing:
        raise KrigingError(
            f"{what} has no entry for the stratum {missing[0]!r}. Give one for each of {keys}."
        )
    return {key: entries[key] for key in keys}


@dataclass(frozen=True)
class Models:
    """One model, a tuple of one for each layer, or a dict of one for each stratum."""

    models: Variogram | tuple[Variogram, ...] | dict[Stratum, Variogram]
    explanation: str | None = None
    """None for models that the user gave."""

    @classmethod
    def given(cls, source: Any, samples: Samples) -> "Models":
        if isinstance(source, Mapping):
            return cls(
                {key: as_model(entry) for key, entry in by_stratum(source, samples, "variogram").items()}
            )
        if isinstance(source, Sequence) and not isinstance(source, str):
            layers = 1 if samples.times is None else len(samples.times)
            if samples.times is None or len(source) != layers:
                raise KrigingError(
                    f"There are {len(source)} models for {layers} layers. "
                    "Give one for each layer of a stack; to nest structures, add them with +."
                )
            return cls(tuple(map(as_model, source)))
        return cls(as_model(source))

    @classmethod
    def chosen(cls, samples: Samples, **options: Any) -> "Models":
        from gpukrige.methods.automatic import choose_variogram

        if samples.values is None:
            raise KrigingError("A layout without values has nothing to fit. Give a variogram.")
        if samples.strata is None:
            choice = choose_variogram(samples, **options)
            return cls(choice.variogram, choice.explanation)
        codes, keys = stratum_codes(samples.strata)
        choices, pooled = {}, None
        for code, key in enumerate(keys):
            if np.count_nonzero(codes == code) >= FEWEST_FOR_OWN_MODEL:
                choices[key] = choose_variogram(
                    samples._subset(codes == code)._replace(strata=None), **options
                )
            else:
                notice(
                    f"The stratum {key!r} has too few samples for a model of its own, and takes that of all."
                )
                choices[key] = pooled = pooled or choose_variogram(samples._replace(strata=None), **options)
        explanation = "\n\n".join(f"Stratum {key}:\n{choice.explanation}" for key, choice in choices.items())
        return cls({key: choice.variogram for key, choice in choices.items()}, explanation)

    def of(self, stratum: Any, layer: int) -> Variogram:
        if isinstance(self.models, Variogram):
            return self.models
        return self.models[stratum] if isinstance(self.models, dict) else self.models[layer]

    @property
    def each(self) -> list[Variogram]:
        if isinstance(self.models, Variogram):
            return [self.models]
        return list(self.models.values() if isinstance(self.models, dict) else self.models)

    def text(self, digits: int | None = None) -> str:
        labels = (
            [f"{key}: " for key in self.models] if isinstance(self.models, dict) else [""] * len(self.each)
        )
        return "; ".join(
            label + model_text(model, digits) for label, model in zip(labels, self.each, strict=True)
        )
