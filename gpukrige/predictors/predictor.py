"""What a predictor is. Most wrap another, and change what it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from gpukrige.checks import Floats, Integers
from gpukrige.engine.system import Query, Solution, System
from gpukrige.errors import KrigingError
from gpukrige.lazy.job import Layers, Output
from gpukrige.lazy.labels import STATUS_ATTRS
from gpukrige.model.transforms.transform import Transform
from gpukrige.space.names.units import quantity_attrs, squared

Kind = TypeVar("Kind", bound="Predictor")
Averaging = Callable[["Predictor"], "Predictor"]
"""Turns a predictor at points into one of the means over blocks or polygons."""


class Wanted(NamedTuple):
    """What a job is to give, and of which quantity."""

    dtype: str = "float64"
    variance: bool = True
    name: str | None = None
    units: str | None = None
    prediction: bool = True
    slack: float = 0.0
    """As `Query.slack`."""


class Predictor(ABC):
    """Answers queries. It takes its functions from the query's memory, and so runs on any device."""

    name = "prediction"
    """That of the output which its solutions hold as their prediction."""
    adds_arithmetic = False
    """Whether its outputs are more than a solver's own numbers."""
    works_on_gpu = True
    """Whether its solutions can stay in a GPU's memory."""
    cost_of_unlike_blocks = 64
    """Over that of like ones, where each target has its own nodes, as on the sphere."""

    @abstractmethod
    def solve(self, query: Query, layers: Integers | None = None) -> Solution:
        """Predict some layers, in ascending order, or all. A query with folds is for the samples."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """As for `Job.cost`."""

    @abstractmethod
    def prepare(self) -> None:
        """Do the work that all chunks share."""

    @property
    @abstractmethod
    def layers(self) -> Layers | None: ...

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        dtype, name, units = wanted.dtype, wanted.name, wanted.units
        what = name or "the value"
        outputs = {}
        if wanted.prediction:
            attrs = {"long_name": f"prediction of {what}"}
            outputs["prediction"] = Output(dtype, attrs, quantity_attrs(name, units))
        if wanted.variance:
            attrs = {"long_name": f"variance of the error in {what}"}
            outputs["variance"] = Output(dtype, attrs, quantity_attrs(name, squared(units)))
        return outputs | {"status": Output("uint8", STATUS_ATTRS)}

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        """Those that `solve` would give to a solver, each with its targets."""
        return iter(())

    def averaged(self, averaging: Averaging) -> "Predictor":
        return averaging(self)

    def weights(self, query: Query) -> Floats:
        """(samples, layers) at one target. They are NaN in a layer where it has no solution."""
        raise KrigingError("This method has no one set of weights.")

    @property
    def transform(self) -> Transform | None:
        """The one through which its predictions have come back."""
        return None

    def find(self, kind: type[Kind]) -> Kind | None:
        """Itself or the predictor that it wraps, at any depth, if that is of this kind."""
        return self if isinstance(self, kind) else None


@dataclass(frozen=True, eq=False)
class Wrapper(Predictor):
    """It is as its inner predictor in all that it does not change."""

    inner: Predictor
    adds_arithmetic = True

    @property
    def parts(self) -> Sequence[Predictor]:
        """All the predictors that it asks."""
        return [self.inner]

    @property
    def works_on_gpu(self) -> bool:  # type: ignore[override]
        return self.inner.works_on_gpu

    @property
    def cost(self) -> float:
        return sum(part.cost for part in self.parts)

    def prepare(self) -> None:
        for part in self.parts:
            part.prepare()

    @property
    def layers(self) -> Layers | None:
        return self.inner.layers

    def outputs(self, wanted: Wanted) -> dict[str, Output]:
        return self.inner.outputs(wanted)

    def systems(self, query: Query, layers: Integers | None) -> Iterator[tuple[System, Query]]:
        for part in self.parts:
            yield from part.systems(query, layers)

    def weights(self, query: Query) -> Floats:
        return self.inner.weights(query)

    @property
    def transform(self) -> Transform | None:
        return self.inner.transform

    def find(self, kind: type[Kind]) -> Kind | None:
        return super().find(kind) or self.inner.find(kind)
