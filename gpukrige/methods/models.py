"""The variogram models of a method: as the user gave them, or chosen for each stratum."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError, notice
from gpukrige.methods.pipeline.arguments import Stratum
from gpukrige.methods.pipeline.maps import stratum_codes, stratum_key
from gpukrige.space.crs import is_geographic
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text

if TYPE_CHECKING:
    from gpukrige.methods.automatic import Choice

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


def check_scale(variogram: object, transform: object) -> None:
    """Refuse a fit to transformed values as the model of the values themselves."""
    fitted_to = getattr(variogram, "transform", None)
    if fitted_to is not None and transform is None:
        raise KrigingError(
            f"The variogram was fitted with transform={fitted_to!r}. Give the method the same transform."
        )


def check_model(model: Variogram, samples: Samples, *, simple: bool) -> None:
    model.check_space(samples.ndim, spherical=is_geographic(samples.crs))
    model.check_direct()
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
    doubts: tuple[str, ...] = ()
    """Reasons to distrust chosen models, for the caller to warn of."""
    outliers: tuple[int, ...] = ()
    """The input rows of gross outliers."""
    choices: Mapping[Stratum | None, "Choice"] = field(default_factory=dict, compare=False, repr=False)
    """What was chosen for each stratum, with its rivals."""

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
    def chosen(cls, samples: Samples, like: "Models | None" = None, **options: Any) -> "Models":
        """`like` was chosen for the same samples on another scale, and spares most of the search."""
        from gpukrige.methods.automatic import choose_variogram, excerpt

        def choose(some: Samples, stratum: Stratum | None) -> "Choice":
            earlier = None if like is None else like.choices.get(stratum)
            return choose_variogram(excerpt(some), like=earlier, **options)

        if samples.values is None:
            raise KrigingError("A layout without values has nothing to fit. Give a variogram.")
        if samples.strata is None:
            choice = choose(samples, None)
            return cls(choice.variogram, choice.explanation, choice.doubts, choice.outliers, {None: choice})
        codes, keys = stratum_codes(samples.strata)
        choices: dict[Any, Choice] = {}
        pooled = None
        for code, key in enumerate(keys):
            if np.count_nonzero(codes == code) >= FEWEST_FOR_OWN_MODEL:
                choices[key] = choose(samples.subset(codes == code).changed(strata=None), key)
            else:
                if not options.get("sketch"):
                    notice(f"The stratum {key!r} has too few samples, and takes the model of all.")
                pooled = pooled or choose(samples.changed(strata=None), key)
                choices[key] = pooled
        explanation = "\n\n".join(f"Stratum {key}:\n{choice.explanation}" for key, choice in choices.items())
        doubts = [f"Stratum {key}: {doubt}" for key, choice in choices.items() for doubt in choice.doubts]
        outliers = dict.fromkeys(row for choice in choices.values() for row in choice.outliers)
        models = {key: choice.variogram for key, choice in choices.items()}
        return cls(models, explanation, tuple(doubts), tuple(outliers), choices)

    def changed(self, change: Callable[[Variogram], Variogram]) -> "Models":
        """The same with a change made to each model."""
        if isinstance(self.models, Variogram):
            return replace(self, models=change(self.models))
        if isinstance(self.models, dict):
            return replace(self, models={key: change(model) for key, model in self.models.items()})
        return replace(self, models=tuple(map(change, self.models)))

    def at(self, layers: Integers) -> "Models":
        """Those of some layers."""
        if not isinstance(self.models, tuple):
            return self
        return replace(self, models=tuple(self.models[layer] for layer in layers))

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


def models_in(text: str, variables: Sequence[str] = ()) -> object:
    """The inverse of the attribute `variogram`: one model, a list, or a dict by stratum or by pair."""
    entries = [entry.rpartition(": ") for entry in re.split(r"(?<=\)); ", text)]
    models = [model for _, _, model in entries]
    if variables:
        return dict(zip(itertools.combinations_with_replacement(variables, 2), models, strict=False))
    if entries[0][1]:
        return {label: model for label, _, model in entries}
    return models[0] if len(models) == 1 else models
