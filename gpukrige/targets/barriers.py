"""Barriers at the samples and at the targets."""

import numpy as np

from gpukrige.checks import Booleans
from gpukrige.errors import KrigingError, warn
from gpukrige.space.barriers.barriers import Barriers
from gpukrige.space.barriers.relief import Relief
from gpukrige.space.locations import Locations
from gpukrige.space.samples.samples import Samples
from gpukrige.targets.maps import Map, Several, joined_digest


def lifted(samples: Samples, barriers: Barriers) -> Samples:
    """The samples on the relief of the barriers."""
    if samples.ndim == 1:
        raise KrigingError("Barriers need samples in 2-D or 3-D. On a line, use strata.")
    covered = np.count_nonzero(barriers.cover(Locations.of_points(samples.coords, samples.crs)))
    said = f"{covered:,} of {len(samples):,} samples lie inside the barriers"
    if 2 * covered > len(samples):
        raise KrigingError(f"{said}. Give what lies between the samples, such as the land about a sea.")
    if covered:
        warn(f"{said}. Each is taken to belong to the nearer side.")
    relief = Relief.of(barriers, samples.coords, samples.crs)
    if relief is None:
        warn("No barrier lies near the samples. Check the CRS of both.")
    return samples.changed(relief=relief)


class OutsideBarriers(Several):
    """A mask of the places that no barrier covers, inside any other mask."""

    def __init__(self, barriers: Barriers, other: Map | None) -> None:
        super().__init__([] if other is None else [other])
        self._barriers = barriers

    @property
    def digest(self) -> str:
        return joined_digest([self._barriers.digest, super().digest])

    def at(self, locations: Locations) -> Booleans:
        outside = ~self._barriers.cover(locations)
        for other in self.maps:
            outside &= np.nan_to_num(other.at(locations)) != 0
        return outside
