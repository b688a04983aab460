"""What the lazy layer asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from gpukrige.engine.solver import Finishing
from gpukrige.lazy.target import Target
from gpukrige.space.locations import Locations

Arrays = dict[str, NDArray[Any]]

_ROWS_IN_A_CHUNK = 64

MODEL = "fitted_model"
"""The attribute that holds a job's model as JSON. The other attributes say the same for people."""


@dataclass(frozen=True)
class Output:
    dtype: str
    attrs: Mapping[str, Any] = field(default_factory=dict)
    quantity: Mapping[str, str] = field(default_factory=dict, repr=False)
    """The attributes `quantity` and `units`. They change no number, so they are no part of a task's key."""


@dataclass(frozen=True, eq=False)
class Layers:
    """A dimension ahead of the spatial ones, such as time or realization."""

    name: str
    labels: NDArray[Any]
    most_per_chunk: int = 512
    inner: "Layers | None" = None
    """A second such dimension, which every chunk holds whole."""

    @property
    def with_inner(self) -> dict[str, NDArray[Any]]:
        """The labels by dimension."""
        return {self.name: self.labels} | ({} if self.inner is None else self.inner.with_inner)

    @property
    def depth(self) -> int:
        """The rows of an output for each label."""
        return 1 if self.inner is None else self.inner.rows

    @property
    def rows(self) -> int:
        return len(self.labels) * self.depth

    def within(self, outer: "Layers") -> "Layers":
        return replace(outer, most_per_chunk=max(_ROWS_IN_A_CHUNK // self.rows, 1), inner=self)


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
    nbytes: int = 0
    """The size of its samples' coordinates, which tells whether workers should share their copies."""
    chunks: tuple[tuple[int, ...], ...] = ()
    """The lengths of its chunks along each dimension, once it is in a graph."""
    files: Sequence[str] = ()
    """The paths and URLs that it reads or has read."""
    copy_names: Sequence[str] = ()
    """One for each raster whose content is known only by the windows that chunks read."""

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        """Those of each dimension ahead of the spatial ones."""
        return {} if self.layers is None else self.layers.with_inner

    @property
    def leading(self) -> dict[str, int]:
        """The sizes of those dimensions."""
        return {name: len(labels) for name, labels in self.labels.items()}

    def reread(self, locations: Locations, layers: slice) -> None:  # noqa: B027
        """Read just what `compute` reads."""

    def with_model(self, stored: str) -> "Job":
        """The job with a store's `MODEL` in place of its own, if that was fitted to the same inputs."""
        return self

    def inputs(self, layer: int | None) -> str | None:
        """A digest of all that was given for one layer, or for the whole job, if it can tell.

        What was chosen automatically is no part of it, and nor is the content of `copy_names`.
        """
        return None

    def prepare(self) -> None:  # noqa: B027
        """Do the work that all chunks share."""

    @abstractmethod
    def compute(self, locations: Locations, layers: slice) -> Arrays:
        """Each output, as an array that broadcasts to (layers, locations). Inner layers count fastest."""

    def compute_to_store(self, locations: Locations, layers: slice, finishing: Finishing) -> Arrays:
        """The same, or what `finishing` makes of it where that spares the host work."""
        return self.compute(locations, layers)
