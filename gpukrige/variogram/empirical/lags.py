"""The bins of distance and direction in which pairs are counted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sindg

from gpukrige.checks import Floats, numbers, positive, whole
from gpukrige.errors import KrigingError
from gpukrige.variogram.model.anisotropy import principal_axes

BINS = 15
MAX_BINS = 10_000
MAX_DIRECTIONS = 180
TOLERANCE = 22.5


@dataclass(frozen=True, eq=False)
class Directions:
    """Double cones about some axes; none means that all directions count as one."""

    azimuths: Floats
    dips: Floats
    tolerance: float = TOLERANCE
    bandwidth: float = math.inf

    def __len__(self) -> int:
        return len(self.azimuths)

    @property
    def axes(self) -> Floats:
        return np.reshape([axes[0] for axes in map(principal_axes, self.azimuths, self.dips)], (-1, 3))

    def cones(self, ndim: int) -> Floats:
        """A row for each, as the kernels read it. A pair on the edge is inside, whatever the rounding."""
        limits = [sindg(self.tolerance) ** 2 + 1e-9, self.bandwidth**2 * (1 + 1e-9), ndim == 3]
        return np.hstack([self.axes, np.tile(limits, (len(self), 1))])


EVERY_WAY = Directions(np.empty(0), np.empty(0))


def read_directions(
    azimuth: ArrayLike | None, dip: ArrayLike, tolerance: float, bandwidth: float | None, ndim: int
) -> Directions:
    """Check the arguments that describe directions."""
    dips = numbers(dip, "dip")
    if azimuth is None:
        if dips.any() or tolerance != TOLERANCE or bandwidth is not None:
            raise KrigingError(
                "dip, tolerance and bandwidth describe a direction. Give an azimuth with them."
            )
        return EVERY_WAY
    if ndim == 1 or (ndim == 2 and dips.any()):
        raise KrigingError(f"Samples in {ndim}-D have no {'azimuth' if ndim == 1 else 'dip'}. Leave it out.")
    azimuths = np.atleast_1d(numbers(azimuth, "azimuth"))
    if azimuths.size != dips.size and 1 not in (azimuths.size, dips.size):
        raise KrigingError(f"There are {azimuths.size} azimuths and {dips.size} dips. Give a dip for each.")
    azimuths, dips = np.broadcast_arrays(azimuths.ravel(), dips.ravel())
    if (
        not 1 <= len(azimuths) <= MAX_DIRECTIONS
        or not np.isfinite(azimuths).all()
        or not (abs(dips) <= 90).all()
    ):
        raise KrigingError(f"Give 1 to {MAX_DIRECTIONS} azimuths in degrees, with dips from -90 to 90.")
    if positive(tolerance, "tolerance") > 90:
        raise KrigingError(f"tolerance is the angle to either side, so at most 90, not {tolerance:g}.")
    band = math.inf if bandwidth is None else positive(bandwidth, "bandwidth")
    return Directions(azimuths.copy(), dips.copy(), float(tolerance), band)


def read_cutoff(cutoff: float | None, extent: float) -> float:
    """By default a third of the bounding box's diagonal, to gstat's five digits."""
    return 0.33333 * extent if cutoff is None else positive(cutoff, "cutoff")


def read_edges(
    cutoff: float | None, width: float | None, bins: int | ArrayLike | None, extent: float
) -> Floats:
    """The edges of the bins of distance, from whichever of the three arguments are given."""
    if bins is not None and np.ndim(bins):
        if cutoff is not None or width is not None:
            raise KrigingError(
                "The edges in `bins` set the cutoff and the widths. Leave out cutoff and width."
            )
        edges = numbers(bins, "bins")
        orderly = edges.ndim == 1 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()
        if not orderly or not 2 <= len(edges) <= MAX_BINS + 1 or edges[0] < 0:
            raise KrigingError(
                f"bins must be 2 to {MAX_BINS:,} rising edges from 0 up, as in [0, 50, 100, 200]."
            )
        return edges
    if bins is not None and width is not None:
        raise KrigingError("A number of bins and a width contradict each other. Give one of the two.")
    cutoff = read_cutoff(cutoff, extent)
    if width is None:
        width = cutoff / (BINS if bins is None else whole(bins, "bins"))
    count = cutoff / positive(width, "width") * (1 - 1e-9)
    if count > MAX_BINS:
        raise KrigingError(f"That makes {count:,.0f} bins, and the most is {MAX_BINS:,}. Widen them.")
    return np.append(width * np.arange(math.ceil(count)), cutoff)
