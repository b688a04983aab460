"""The plan on which a relief is worked out."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.space.crs import EARTH_RADIUS, is_geographic, wrapped_longitudes
from gpukrige.space.frame import bounding_box

WIDEST_DEGREES = 90.0
HIGHEST_LATITUDE = 80.0  # of the samples' middle

_TRUE = 0.75  # extents from the middle, up to which the chart is true to scale
_REACH = 4.0  # extents from the middle, up to which barriers count
_DEGREE = EARTH_RADIUS * np.pi / 180
_HALF_TURN = 180.0


@dataclass(frozen=True)
class Chart:
    """Its unit is the samples' extent. It shrinks what lies far from them, so all fits within ±`EDGE`."""

    middle: Floats
    scales: Floats
    """Those from x and y to its own units."""
    extent: float
    """In the CRS's units, or in metres for lon/lat."""
    geographic: bool

    EDGE = 0.98
    """A little short of where its window ends, so that what crosses the window cuts the chart in two."""

    @classmethod
    def around(cls, coords: Floats, crs: CRS | None) -> "Chart":
        plan, lengths = coords[:, :2].copy(), np.ones(2)
        if geographic := is_geographic(crs):
            plan[:, 0] = wrapped_longitudes(plan[:, 0], plan[0, 0] - _HALF_TURN)
        low, high = bounding_box(plan)
        middle = (low + high) / 2
        if geographic:
            if (high - low).max() > WIDEST_DEGREES or abs(middle[1]) > HIGHEST_LATITUDE:
                raise KrigingError(
                    f"With barriers, lon/lat samples may span at most {WIDEST_DEGREES:g}°, and may not lie "
                    "about a pole. Project them with to_crs."
                )
            lengths = _DEGREE * np.array([np.cos(np.radians(middle[1])), 1.0])
        extent = float(((high - low) * lengths).max())
        if not extent:
            raise KrigingError("Barriers need samples at two places or more. Add some, or leave them out.")
        return cls(middle, lengths / extent, extent, geographic)

    @property
    def window(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of what it shows, in the CRS."""
        halves = _REACH / self.scales
        if not self.geographic:
            return self.middle - halves, self.middle + halves
        halves[0] = min(halves[0], _HALF_TURN - 1)
        limits = np.array([np.inf, _HALF_TURN / 2])
        return np.maximum(self.middle - halves, -limits), np.minimum(self.middle + halves, limits)

    def place(self, plan: Floats) -> Floats:
        """(m, 2) from x and y (m, 2)."""
        offsets = plan - self.middle
        if self.geographic:
            offsets[:, 0] = wrapped_longitudes(offsets[:, 0], -_HALF_TURN)
        places = np.clip(offsets * self.scales, -_REACH, _REACH)
        beyond = places - np.clip(places, -_TRUE, _TRUE)
        return places - beyond * np.abs(beyond) / (np.abs(beyond) + 1 - _TRUE)

    def unplace(self, places: Floats) -> Floats:
        beyond = places - np.clip(places, -_TRUE, _TRUE)
        return self.middle + (places + beyond * np.abs(beyond) / (1 - _TRUE - np.abs(beyond))) / self.scales
