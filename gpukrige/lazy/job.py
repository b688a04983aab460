"""What the lazy layer asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from gpukrige.lazy.target import Target
from gpukrige.space.sites import Sites

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Output:
    dtype: str
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Layers:
    """A dimension ahead of the spatial ones, such as time or realization."""

    name: str
    labels: NDArray[Any]
    most_per_chunk: int = 512


class Job(ABC):
    """Turns the places of one chunk into arrays. It enters the graph once and must pickle."""

    target: Target
    outputs: Mapping[str, Output]
    attrs: Mapping[str, Any]
    """Plain JSON values that, with the target and `dtype`, determine the result."""
    layers: Layers | None = None
    device: str = "auto"
    """Where it runs. Jobs that differ in this alone give the same result, but must not share tasks."""
    cost: float = 1.0
    """The work for one cell, in rough units of ordinary kriging from 32 neighbours."""

    def prepare(self) -> None:  # noqa: B027
        """Do the work that all chunks share."""

    @abstractmethod
    def compute(self, sites: Sites, layers: slice) -> Arrays:
        """Each output, as an array that broadcasts to (layers, sites)."""
