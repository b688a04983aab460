"""The variograms of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from os import PathLike
from typing import Any, Literal

from gpukrige.checks import Integers
from gpukrige.errors import KrigingError
from gpukrige.space.samples.samples import Samples
from gpukrige.space.samples.strata import Stratum, by_stratum
from gpukrige.variogram.model.model import Variogram
from gpukrige.variogram.model.text import model_text


def as_variogram(source: object) -> Variogram:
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


def main_axes(model: Variogram) -> dict[str, Any]:
    """The angles and ratios of the structure with the largest psill; none if it is isotropic."""
    elliptic = [each for each in model.structures if each.continuous and not each.zonal]
    main = max(elliptic, key=lambda structure: structure.psill, default=None)
    if main is None or not main.anisotropic:
        return {}
    return {name: getattr(main, name) for name in ("azimuth", "ratio", "dip", "roll", "vertical_ratio")}


@dataclass(frozen=True)
class Variograms:
    """One for all samples, or one for each layer, stratum or pair of variables. They may yet be none."""

    each: tuple[Variogram, ...] = ()
    by: Literal["layer", "stratum", "pair"] | None = None
    keys: tuple[Any, ...] = ()
    """The strata or the pairs."""

    @classmethod
    def given(cls, source: object, samples: Samples) -> "Variograms":
        if source is None:
            return cls()
        if isinstance(source, Mapping):
            entries = by_stratum(source, samples, "variogram")
            return cls(tuple(map(as_variogram, entries.values())), "stratum", tuple(entries))
        if isinstance(source, Sequence) and not isinstance(source, str):
            if samples.times is None or len(source) != samples.layer_count:
                raise KrigingError(
                    f"There are {len(source)} models for {samples.layer_count} layers. "
                    "Give one for each layer of a stack; to nest structures, add them with +."
                )
            return cls(tuple(map(as_variogram, source)), "layer")
        return cls((as_variogram(source),))

    @classmethod
    def of_pairs(cls, models: Mapping[tuple[str, str], Variogram]) -> "Variograms":
        return cls(tuple(models.values()), "pair", tuple(models))

    def __bool__(self) -> bool:
        return bool(self.each)

    @property
    def as_given(self) -> Any:
        """In the form in which a user gives them: one, a tuple or a dict."""
        if self.keys:
            return dict(zip(self.keys, self.each, strict=True))
        return self.each if self.by == "layer" else self.each[0]

    @property
    def direct(self) -> list[Variogram]:
        """All but the cross-variograms."""
        if self.by != "pair":
            return list(self.each)
        return [each for (first, second), each in self.as_given.items() if first == second]

    def of(self, stratum: Stratum | None, layer: int) -> Variogram:
        """Those of indicators begin again with each time of a stack."""
        return self.each[self.keys.index(stratum) if self.by == "stratum" else layer % len(self.each)]

    def at(self, layers: Integers) -> "Variograms":
        return replace(self, each=tuple(self.of(None, k) for k in layers)) if self.by == "layer" else self

    def changed(self, change: Callable[[Variogram], Variogram]) -> "Variograms":
        return replace(self, each=tuple(map(change, self.each)))

    def text(self, digits: int | None = None) -> str:
        labels = [f"{', '.join(key) if self.by == 'pair' else key}: " for key in self.keys]
        texts = (model_text(each, digits) for each in self.each)
        return "; ".join(label + text for label, text in zip_longest(labels, texts, fillvalue=""))
