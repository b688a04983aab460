"""The rules of the neighbour search, which every solver follows to the last bit.

For each variable: of the samples within `radius` and outside the target's fold, keep the nearest
`per_group` of each group, of those the nearest `per_sector` in each sector, and of those the nearest `most`.
Samples are ranked by squared distance, then by index. The squared distance is (dx·dx + dy·dy) + dz·dz between
`Search.place`d points, with each operation rounded (no fused multiply-add), so ties are the same on every
device.

With a `shortlist`, that many are taken so, and of those the `most` whose covariance with the target is
highest. Their rank is the drop from the variance, rounded to 1 / RANK_STEPS of it so that devices agree,
plus d² / (d² + tie_length), which prefers the nearer where covariances are equal.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpukrige.checks import Floats, Integers
from gpukrige.engine.search.neighborhood import Neighborhood
from gpukrige.errors import KrigingError
from gpukrige.space.frame import transformed
from gpukrige.variogram.model.anisotropy import for_axes, stretch

FIRST_CAPACITY = 48
RANK_STEPS = 2.0**30


@dataclass(frozen=True, eq=False)
class Search:
    most: int
    per_sector: int
    radius: float
    least: Integers
    """(variables,) A target with fewer neighbours of some variable has too few samples."""
    sectors: int
    octants: bool
    """Eight sectors are cut by the sign of z, not by the diagonals of the plane."""
    metric: Floats | None
    open_ended: bool
    """`most` is only a capacity: a target that reaches it is crowded, and is solved again with more."""
    shortlist: int = 0
    tie_length: float = 1.0
    per_group: int | None = None

    @property
    def nearest(self) -> int:
        """How many are taken by distance."""
        return self.shortlist or self.most

    @classmethod
    def of(
        cls, rules: Neighborhood, counts: Integers, ndim: int, *, spherical: bool = False
    ) -> "Search | None":
        """The search for variables with these numbers of samples; None where it takes them all."""
        if ndim < 3 and (rules.dip or rules.roll or rules.vertical_ratio != 1):
            raise KrigingError("The neighbourhood has dip, roll or vertical_ratio, which need 3-D samples.")
        if ndim == 1 and (rules.azimuth or rules.ratio != 1 or rules.sectors > 2):
            raise KrigingError("1-D samples have no search ellipse and at most 2 sectors. Leave those out.")
        largest = int(counts.max())
        most = rules.most or FIRST_CAPACITY
        per_sector = rules.per_sector or most
        unlimited = rules.most is None or min(most, per_sector) >= largest
        if (
            unlimited
            and rules.radius is None
            and not rules.max_per_group
            and rules.min_samples <= counts.min()
        ):
            return None
        shape = (rules.azimuth, rules.dip, rules.roll, rules.ratio, rules.vertical_ratio)
        axes = ndim + 1 if spherical else ndim
        # Two sectors lie ahead and behind along the azimuth, and the first axis is that only in the metric.
        plain = shape == (0, 0, 0, 1, 1) and (rules.sectors != 2 or ndim == 1)
        # By default only the predicted variable, the first, must have a sample nearby.
        least = np.full(len(counts), rules.min_samples if rules.min_samples > 1 else 0)
        least[0] = rules.min_samples
        return cls(
            most=min(most, largest),
            per_sector=min(per_sector, largest),
            radius=rules.radius or math.inf,
            least=least,
            sectors=rules.sectors,
            octants=ndim == 3,
            metric=None if plain else for_axes(stretch(*shape), axes)[:axes],
            open_ended=rules.most is None and most < largest,
            per_group=rules.max_per_group,
        )

    def widened(self, largest: int) -> "Search":
        most = min(3 * self.most, largest)
        return replace(self, most=most, per_sector=most, open_ended=most < largest)

    def place(self, points: Floats) -> Floats:
        """(d, m) frame coordinates in the space where the search ellipse is a circle."""
        return points if self.metric is None else np.array(transformed(self.metric, list(points)))

    def sector_of(self, lags: Floats) -> Integers:
        """The sector of each lag (d, ...) from target to sample."""
        sector = np.zeros(lags.shape[1:], dtype=np.int64)
        if self.sectors > 1:
            sector += lags[0] >= 0
        if self.sectors > 2:
            sector += 2 * (lags[1] >= 0)
        if self.sectors > 4:
            sector += 4 * (lags[2] >= 0 if self.octants else np.abs(lags[0]) > np.abs(lags[1]))
        return sector
