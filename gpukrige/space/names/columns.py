"""Which names mean x, y and z, in tables and in rasters, and finding a table's columns by name.

A name is matched whatever its case, spacing or unit. A raster's dimension is also known by its CF attributes.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable, Mapping

from gpukrige.errors import KrigingError, suggestion
from gpukrige.space.names.pairs import mentions_an_axis, paired_axes

ColumnName = str | int
"""A column's name. In a table without a header, it is the column's position from 1."""

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")
_GAP = r"[\s_.\-\u200b\ufeff]+"
_SYSTEM = r"(?:coord(?:inate)?s?|point|pos(?:ition)?|loc(?:ation)?|utm\d*|rd|m|km|ft)"
_DEGREES = r"(?:decimal|dec|dd|deg(?:rees)?|wgs84|gps|site|station|e|n|°)"
# Each family names x, then y. Only the last implies degrees.
_FAMILIES = [
    [re.compile(f"{affix}?(?:{stem}){affix}{{0,2}}") for stem in stems]
    for affix, stems in (
        (_SYSTEM, ("x", "y")),
        (_SYSTEM, ("east(?:ings?)?|utme|rechtswert", "north(?:ings?)?|utmn|hochwert")),
        (_DEGREES, ("lon|long|lng|longitude", "lat|latitude")),
    )
]
_Z = re.compile(f"{_SYSTEM}?z{_SYSTEM}{{0,2}}")
_HEIGHT = re.compile("(?:depth|elev(?:ation)?|alt(?:itude)?|height|level)(?:m|ft)?")
_DESCRIPTION = re.compile(r"\s+(in|-+|=)\s.*|\s*[:,;(\[].*")

_SOUNDS_LIKE_A_PLACE = re.compile(
    r"lon|lat|east|north|[ck]oord|utm|breite|nge\b|wert|^[xyen]\b|^[xyen]_|_[xyen]$", re.IGNORECASE
)
_MODEL_GRIDS = {"X": ("xc", "rlon"), "Y": ("yc", "rlat"), "Z": ()}
_STANDARD_NAMES = {
    "X": ("longitude", "projection_x_coordinate"),
    "Y": ("latitude", "projection_y_coordinate"),
    "Z": (),
}

_LONGEST_SHOWN = 255

LONGITUDE = (2, 0)  # the family and the axis, as `axis_of` gives them
LATITUDE = (2, 1)


def raster_axes(dims: Mapping[str, Mapping[Hashable, object]]) -> list[str]:
    """Which of a raster's dimensions, given with their attributes, are x, y and z; "" where none is."""
    found = [next((dim for dim in dims if _is_axis(dim, dims[dim], role)), "") for role in "XYZ"]
    if not (found[0] and found[1]) and len(pairs := paired_axes(dims)) == 1:
        return [pairs[0].x, pairs[0].y, pairs[0].z or found[2]]
    return found


def _is_axis(dim: str, attrs: Mapping[Hashable, object], role: str) -> bool:
    kind = axis_of(dim)
    named = is_height(dim) if role == "Z" else kind is not None and "XY"[kind[1]] == role
    return (
        named
        or attrs.get("axis") == role
        or dim.lower() in _MODEL_GRIDS[role]
        or attrs.get("standard_name") in _STANDARD_NAMES[role]
    )


def is_height(name: str) -> bool:
    return bool(_Z.fullmatch(plain_name(name)) or _HEIGHT.fullmatch(plain_name(name)))


def position_names(coords: Mapping[Hashable, Mapping[Hashable, object]]) -> list[str]:
    """Which of a result's coordinates, given with their attributes, are x, y and z."""
    stated = {attrs.get("axis"): str(name) for name, attrs in coords.items()}
    names = [stated.get(role, role.lower()) for role in "XYZ"]
    return [name for name in names if name in coords]


def spelling(name: object) -> str:
    """A name without case or spacing. A gap between digits stays, so that PM1.0 is not PM10."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return ".".join(re.sub(_GAP, "", piece) for piece in re.split(rf"(?<=\d){_GAP}(?=\d)", text))


def plain_name(name: object) -> str:
    """A name without case, spacing or a unit in brackets."""
    return spelling(_UNIT.sub("", str(name)))


def shortened(text: str) -> str:
    """Whole, so that it can be pasted back, unless it is far too long for a name."""
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:40]}…"


def listed(names: Iterable[object], most: int = 12, quoted: Callable[[str], str] = repr) -> str:
    """The first `most` names, quoted for a message, and how many more there are."""
    shown = [quoted(shortened(str(name))) for name in names]
    text = ", ".join(shown[:most])
    if len(shown) > most:
        text += f" and {len(shown) - most:,} more"
    return text


def listed_for_coordinates(names: Iterable[str]) -> str:
    """As `listed`, beginning with those that might be coordinates."""
    names = list(names)
    if len(names) > 12:
        names.sort(key=lambda name: (not _SOUNDS_LIKE_A_PLACE.search(name), not mentions_an_axis(name)))
    return listed(names)


def _undescribed(name: object) -> str:
    return spelling(_DESCRIPTION.sub("", str(name)))


def find_column(names: Iterable[str], wanted: ColumnName) -> str:
    """The one of `names` that `wanted` means.

    >>> find_column(["X", "Y", "Zinc (mg/kg)"], "zinc")
    'Zinc (mg/kg)'
    """
    names = list(names)
    for form in (str, spelling, plain_name, _undescribed):
        target = str(wanted) if form is str else spelling(wanted)
        found = [name for name in names if form(name) == target]
        if len(found) == 1:
            return found[0]
        if found:
            raise KrigingError(
                f"Several columns match {wanted!r}: {listed(found)}. Give the exact name, or rename one."
            )
    offer = suggestion(wanted, names)
    offer = "" if offer.startswith("Choose") else f" {offer}"
    if len(names) > 30:
        key = spelling(wanted)
        likeness = {name: difflib.SequenceMatcher(None, key, spelling(name)).ratio() for name in names}
        names.sort(key=lambda name: (key not in spelling(name), -likeness[name]))
    raise KrigingError(f"There is no column {wanted!r}.{offer} The columns are {listed(names, 30)}.")


def axis_of(name: object) -> tuple[int, int] | None:
    """The family of a horizontal coordinate's name and its axis, 0 or 1; None for any other name."""
    plain = plain_name(name)
    for family, patterns in enumerate(_FAMILIES):
        for axis, pattern in enumerate(patterns):
            if pattern.fullmatch(plain):
                return family, axis
    return None


def in_degrees(names: Iterable[object], *, with_affixes: bool = False) -> bool:
    """Whether the first two names are those of longitude and latitude, in either order."""
    pair = list(names)[:2]
    if {axis_of(name) for name in pair} == {LONGITUDE, LATITUDE}:
        return True
    return with_affixes and any(each.degrees for each in paired_axes(pair))


def z_columns(names: Iterable[str]) -> list[str]:
    return [name for name in names if _Z.fullmatch(plain_name(name))]


def vertical_column(names: Iterable[str]) -> str:
    """The third coordinate of a table that is known to have one."""
    names = list(names)
    found = z_columns(names) or [name for name in names if is_height(name) and plain_name(name) != "level"]
    found = found or [pair.z for pair in paired_axes(names) if pair.z] or list(filter(is_height, names))
    if len(found) != 1:
        raise KrigingError(
            f"Cannot tell which of {listed(found or names)} is the z coordinate. Name it as z."
        )
    return found[0]


def horizontal_columns(
    names: Iterable[str], x: ColumnName | None = None, y: ColumnName | None = None
) -> list[str]:
    """The x and y columns, or x alone where the table has no y. Those that are given are kept."""
    names = list(names)
    given = {axis: find_column(names, name) for axis, name in enumerate((x, y)) if name is not None}
    if len(given) == 2:
        return list(given.values())
    kinds = {name: kind for name in names if name not in given.values() and (kind := axis_of(name))}
    # A name whose partner is absent, such as Y for yttrium beside Easting and Northing, is no candidate.
    paired = {family for family, axis in kinds.values() if (family, 1 - axis) in kinds.values()}
    given_families = {kind[0] for name in given.values() if (kind := axis_of(name))}
    other_families = {family for family, _ in kinds.values()}
    families = (given_families & other_families) or paired
    if families:
        kinds = {name: kind for name, kind in kinds.items() if kind[0] in families}
    found = []
    for axis in (0, 1):
        if axis in given:
            found.append([given[axis]])
        else:
            found.append([name for name, kind in kinds.items() if kind[1] == axis])
    unnamed = not found[0] or (not found[1] and x is None and plain_name(found[0][0]) != "x")
    if unnamed:
        pairs = [pair for pair in paired_axes(names) if set(given.values()) <= set(pair[:2])]
        found = [sorted({pair.x for pair in pairs}), sorted({pair.y for pair in pairs})]
    if len(found[0]) > 1 or len(found[1]) > 1:
        raise KrigingError(
            f"Several columns could be the coordinates: {listed(found[0])} for x and {listed(found[1])} for "
            "y. Name one of each as x and y."
        )
    if not found[0]:
        raise KrigingError(
            f"Cannot find the coordinates among {listed_for_coordinates(names)}. Name them as x and y."
        )
    return found[0] + found[1]


def coordinate_columns(names: Iterable[str], ndim: int) -> tuple[list[str], bool]:
    """The x[, y[, z]] columns of a table of targets, and whether their names mean lon/lat.

    Columns called exactly x and y come before other candidates.

    >>> coordinate_columns(["id", "Latitude", "Longitude"], 2)
    (['Longitude', 'Latitude'], True)
    """
    names = list(names)
    found = horizontal_columns(names, *(axis if axis in names else None for axis in "xy"))[:ndim]
    if len(found) < min(ndim, 2):
        raise KrigingError(
            f"Cannot find the y coordinate among {listed_for_coordinates(names)}. Name it as y."
        )
    if ndim == 3:
        found.append(vertical_column(names))
    return found, in_degrees(found, with_affixes=True)
