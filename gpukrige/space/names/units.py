"""The units of a quantity: finding them in an input, and stating them on a result.

Units are text that is passed on. Nothing is ever converted.
"""

import re
from collections.abc import Mapping

from pyproj import CRS

from gpukrige.errors import KrigingError

_BRACKETS = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])\s*")
_SYMBOL = re.compile(
    r"[kdcmµμun]?m|[kmµμun]?g|ft|feet|inch(es)?|met(er|re)s?|ha|pp[mbt]v?|%|‰|percent|°[CF]?|deg_?[CF]|"
    r"degrees?|[hkM]?Pa|m?bar|psi|[mµμu]?mol|[mµμu]?Gal|nT|mV|mD|k?Bq|dB[AZ]?|NTU|[Pp][Ss][Uu]|k?Wh|"
    r"kelvin|years?|days?|hours?|minutes?|seconds?"
)
# Alone in brackets, these are more often something else, as in "Potassium (K)" and "sample(s)".
_SYMBOL_IN_A_PRODUCT = re.compile(r"[sthdKWJ]|m?[lL]|yr")
_FACTOR = re.compile(r"\d*([^\W\d²³]+|[%‰]|°[CF]?)(?:\^?-?\d|⁻?[¹²³])?")
# xarray decodes a variable with one of these units into durations. UDUNITS also reads the singular.
_DURATION = re.compile(r"(day|hour|minute|(?:milli|micro|nano)?second)s")
_LENGTHS = {"metre": "m", "kilometre": "km", "foot": "ft"}


def as_units(units: object) -> str | None:
    """Check the units that a user gives. Empty text means that there are none."""
    if not isinstance(units, str):
        raise KrigingError(f"units must be text, such as 'mg/kg', not {units!r}.")
    if _counts_dates(units):
        raise KrigingError(
            f"The units {units!r} would turn results into dates. Leave out 'since' and the date."
        )
    return stated_units(units)


def stated_units(units: object) -> str | None:
    """The units that an input states, if a result can carry them."""
    if not isinstance(units, str) or _counts_dates(units):
        return None
    text = " ".join(units.split())
    duration = _DURATION.fullmatch(text)
    return duration[1] if duration else text or None


def _counts_dates(units: str) -> bool:
    return "since" in units


def units_in_attrs(holder: object, name: object) -> str | None:
    """The `units` in the attrs of an array or a table. A table may have a dict of them by column."""
    units = getattr(holder, "attrs", {}).get("units")
    return stated_units(units.get(name) if isinstance(units, Mapping) else units)


def split_header(header: str) -> tuple[str, str | None]:
    """The quantity and the units in a column's name. Brackets that hold no known unit stay in the name.

    >>> split_header("zinc (mg/kg)"), split_header("zinc (total)")
    (('zinc', 'mg/kg'), ('zinc (total)', None))
    """
    match = _BRACKETS.fullmatch(header)
    if not match or not match[1]:
        return header, None
    inside = (match[2] or match[3] or "").strip()
    is_kelvin = inside == "K" and "temp" in match[1].lower()
    return (match[1], stated_units(inside)) if is_kelvin or _are_units(inside) else (header, None)


def _are_units(text: str) -> bool:
    factors = [_FACTOR.fullmatch(part) for part in re.split(r"\s*[/*·]\s*|\s+", text.removeprefix("1/"))]
    symbols = [factor[1] for factor in factors if factor]
    if len(symbols) < len(factors):
        return False
    if len(symbols) == 1:
        return bool(_SYMBOL.fullmatch(symbols[0]))
    known = [bool(_SYMBOL.fullmatch(each) or _SYMBOL_IN_A_PRODUCT.fullmatch(each)) for each in symbols]
    # Anything may be counted per unit, as in "plants/m2".
    return all(known[1:] if "/" in text else known) and symbols[1:] != ["K"]


def squared(units: str | None) -> str | None:
    """The units of a variance, in a form that UDUNITS reads.

    >>> squared("m"), squared("mg/kg")
    ('m^2', '(mg/kg)^2')
    """
    if units is None or units == "1":
        return units
    return f"{units}^2" if re.fullmatch(r"[A-Za-z_]+", units) else f"({units})^2"


def square_root(units: object) -> str | None:
    """The inverse of `squared`, or None for units that are not written as a square."""
    match = re.fullmatch(r"\((.+)\)\^2|([A-Za-z_]+)\^?2|(1)", str(units))
    return (match[1] or match[2] or match[3]) if match else None


def product(first: str | None, second: str | None) -> str | None:
    """The units of a covariance between two quantities."""
    if first is None or second is None:
        return None
    return squared(first) if first == second else f"({first}) ({second})"


def distance_units(crs: CRS | None) -> str | None:
    """The units in which distances are measured. On lon/lat they are chords in metres."""
    if crs is None or not crs.axis_info:
        return None
    name = "metre" if crs.is_geographic else crs.axis_info[0].unit_name
    return _LENGTHS.get(name, name.replace(" ", "_"))


def quantity_attrs(name: str | None, units: str | None) -> dict[str, str]:
    """The attributes by which a variable says what was measured, and in which units it is itself."""
    attrs = {"quantity": name and split_header(name)[0], "units": units}
    return {key: text for key, text in attrs.items() if text}
