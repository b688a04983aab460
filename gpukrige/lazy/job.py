"""What the lazy layer asks of a method."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from numpy.typing import NDArray

from gpukrige.lazy.target import Target
from gpukrige.space.locations import Locations

Arrays = dict[str, NDArray[Any]]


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
    def depth(self) -> int:
        """The rows of an output for each label."""
        return 1 if self.inner is None else len(self.inner.labels)


class JobMaps(Protocol):
    """The covariates, strata and mask that a job reads at its target."""

    @property
    def files(self) -> list[str]: ...

    @property
    def copy_names(self) -> list[str]:
        """One for each raster whose content is known only by the windows that chunks read."""

    @property
    def version1_attrs(self) -> dict[str, str]:
        """Their digests, as a store of format version 1 records them."""

    def read_layers(self, locations: Locations, layers: slice) -> None:
        """Read them for one chunk."""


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
    maps: JobMaps | None = None
    method_files: tuple[str, ...] = ()
    """The paths and URLs that the method was made from."""

    @property
    def files(self) -> list[str]:
        """All that the job reads or has read."""
        return [*self.method_files, *self.target.files, *(self.maps.files if self.maps else ())]

    @property
    def labels(self) -> dict[str, NDArray[Any]]:
        """Those of each dimension ahead of the spatial ones."""
        every = (self.layers, self.layers and self.layers.inner)
        return {each.name: each.labels for each in every if each is not None}

    @property
    def leading(self) -> dict[str, int]:
        """The sizes of those dimensions."""
        return {name: len(labels) for name, labels in self.labels.items()}

    def reread(self, locations: Locations, layers: slice) -> None:
        """Read just what `compute` reads."""
        if self.maps is not None:
            self.maps.read_layers(locations, layers)

    @cached_property
    def copy_names(self) -> list[str]:
        return [] if self.maps is None else self.maps.copy_names

    def with_choices(self, settings: Mapping[str, Any]) -> "Job":
        """The job with the choices in a store's settings in place of those that its method made itself."""
        return self

    def in_version1(self) -> "Job":
        """The job as it was where a store has format version 1, so that it can finish one."""
        older = copy.copy(self)
        older.attrs = {**self.attrs, **(self.maps.version1_attrs if self.maps else {})}
        return older

    def prepare(self) -> None:  # noqa: B027
        """Do the work that all chunks share."""

    @abstractmethod
    def compute(self, locations: Locations, layers: slice) -> Arrays:
        """Each output, as an array that broadcasts to (layers, locations). Inner layers count fastest."""
