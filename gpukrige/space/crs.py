"""Coordinate reference systems: reading them, comparing them and moving between them."""

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from scipy.special import cosdg, sindg

from gpukrige.checks import MAX_COORDINATE, Floats
from gpukrige.errors import KrigingError
from gpukrige.space.sources import CRSLike

EARTH_RADIUS = 6_371_008.8  # the mean radius, in metres
LON_LAT = "EPSG:4326"  # the CRS that the names of longitude and latitude imply


def says_no_crs(crs: object) -> bool:
    """Whether the user says that coordinates are planar numbers, whatever they are called."""
    return crs is False or (isinstance(crs, str) and crs.strip().lower() == "none")


def as_crs(crs: CRSLike | None) -> CRS | None:
    """Anything that pyproj understands as a CRS, or None."""
    if crs is None or says_no_crs(crs):
        return None
    try:
        parsed = CRS.from_user_input(crs)
    except ProjError as error:
        raise KrigingError(
            f"{crs!r} is not a known CRS. Give a code such as 'EPSG:4326', WKT or a PROJ string."
        ) from error
    if parsed.is_geographic and not np.isclose(parsed.axis_info[0].unit_conversion_factor, np.pi / 180):
        raise KrigingError(f"{parsed.name} does not use degrees. Reproject the data to EPSG:4326.")
    return parsed


def is_geographic(crs: CRS | None) -> bool:
    return crs is not None and crs.is_geographic


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Whether coordinates carry over unchanged. Coordinates without a CRS fit any."""
    return first is None or second is None or first.equals(second, ignore_axis_order=True)


def crs_code(crs: CRS) -> str | None:
    """The code, such as "EPSG:4326", under which an authority lists exactly this CRS."""
    authority = crs.to_authority(min_confidence=100)
    return ":".join(authority) if authority else None


def crs_text(crs: CRS | None) -> str:
    """The CRS as a message names it."""
    if crs is None:
        return "no CRS"
    return crs_code(crs) or crs.name


def crs_wkt(crs: CRS | None) -> str | None:
    return None if crs is None else crs.to_wkt()


def wrapped_longitudes(longitudes: Floats, west: float) -> Floats:
    """The longitudes, moved by whole turns into the 360 degrees that begin at `west`."""
    return longitudes - 360 * np.floor((longitudes - west) / 360)


def reproject(coords: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """Move x and y to another CRS; z stays. A point that has no place there becomes infinite."""
    if source is None or target is None or same_crs(source, target):
        return coords
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        raise KrigingError(
            f"There is no transformation from {crs_text(source)} to {crs_text(target)}. Check both CRSs."
        ) from error
    moved = coords.copy()
    moved[:, 0], moved[:, 1] = transformer.transform(coords[:, 0], coords[:, 1])
    return moved


def check_coordinates(coords: Floats, crs: CRS | None, what: str) -> None:
    """Refuse coordinates that the CRS cannot hold."""
    if crs is not None and coords.shape[1] == 1:
        raise KrigingError(f"{what} have one coordinate, and a CRS needs two. Leave out the CRS.")
    lengths = coords[:, 2:] if is_geographic(crs) else coords
    largest = max(-lengths.min(initial=0), lengths.max(initial=0))
    if largest > MAX_COORDINATE:
        raise KrigingError(
            f"{what} have a coordinate of size {largest:.3g}. If it means no data, remove the row."
        )
    if not is_geographic(crs):
        return
    for column, name, limit in ((1, "latitude", 90), (0, "longitude", 720)):
        wild = np.abs(coords[:, column]) > limit * (1 + 1e-12)
        if wild.any():
            raise KrigingError(
                f"{what} have {name} {coords[wild, column][0]:,.10g}, which {crs_text(crs)} cannot hold. "
                "Give the CRS that the coordinates are in, and longitude before latitude."
            )


def sphere_factors(lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The cosine and sine of each longitude, and the radius and height of each latitude's ring."""
    return cosdg(lon), sindg(lon), EARTH_RADIUS * cosdg(lat), EARTH_RADIUS * sindg(lat)


def on_sphere(lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats]:
    """Earth-centred x, y and z in metres, exactly equal at ±180° and all round a pole."""
    cosine, sine, ring, height = sphere_factors(lon, lat)
    return ring * cosine, ring * sine, height
