"""How the layers of a version follow from those of its base, the last version that was worked through."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpukrige.checks import Booleans, Integers
from gpukrige.io.zarr.format.manifest import ASIDE, JobRecord, cube_version


@dataclass(frozen=True)
class Revision:
    """Places count the layers of the new version."""

    base: int
    size: int
    added: list[int]
    """The places of the layers that the base lacks."""
    fresh: list[int]
    """The places that its job solves: those, and the ones that it replaces."""
    clearing: bool
    """Whether the places that get another layer are still to be emptied."""

    @classmethod
    def of(
        cls, job: JobRecord, before: Sequence[str], after: Sequence[str], replaced: Iterable[int]
    ) -> "Revision":
        """From the labels of a job's layers to others. `replaced` counts those `before`."""
        places = {label: place for place, label in enumerate(after)}
        added = sorted(places[label] for label in places.keys() - set(before))
        fresh = sorted({*added, *(places[before[place]] for place in replaced)})
        only_follows = fresh == list(range(len(before), len(after)))
        return cls(cube_version(job), len(after), added, fresh, clearing=not only_follows)

    @cached_property
    def sources(self) -> Integers:
        """For each place, that of the base's layer which it keeps, or -1."""
        sources = np.full(self.size, -1)
        sources[np.setdiff1d(np.arange(self.size), self.added)] = np.arange(self.size - len(self.added))
        sources[self.fresh] = -1
        return sources

    @property
    def stays(self) -> Booleans:
        """For each place, whether it keeps the layer that it has."""
        return self.sources == np.arange(self.size)

    @property
    def changed(self) -> Integers:
        """The other places."""
        return np.flatnonzero(~self.stays)

    def rewritten(self, length: int) -> Integers:
        """The chunks along the layers, of this length, that change."""
        return np.unique(self.changed // length)

    def drawn_on(self, length: int) -> Integers:
        """The chunks of the base from which those take layers."""
        sources = self.sources[np.isin(np.arange(self.size) // length, self.rewritten(length))]
        return np.unique(sources[sources >= 0] // length)

    @property
    def aside(self) -> str:
        """The folder for what it needs of its base."""
        return f"{ASIDE}_{self.base + 1}"

    @property
    def marks_key(self) -> str:
        return f"{self.aside}/marks.json"
