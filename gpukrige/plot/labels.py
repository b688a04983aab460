"""The words on a figure: what a variable is, of which quantity, and in which units."""

import textwrap
from dataclasses import dataclass

import xarray as xr
from matplotlib import rcParams

from gpukrige.space.names.units import square_root
from gpukrige.space.samples.samples import Samples

_LINE_LENGTH = 42  # the characters of a title that fit above a panel
_NO_UNITS = ("", "1")  # CF gives a pure number the units "1"


def plain(text: object) -> str:
    """Text that Matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$") if rcParams["text.parse_math"] else str(text)


def wrapped(*texts: object) -> str:
    """Plain text in lines that fit a panel. Each of `texts` begins a new line, unless it is empty."""
    lines = [textwrap.fill(str(text), _LINE_LENGTH, break_long_words=False) for text in texts]
    return plain("\n".join(filter(None, lines)))


def with_units(name: object, units: object) -> str:
    """A label such as "zinc (ppm)". A name that already ends in its units stays as it is."""
    if units is None or str(units) in _NO_UNITS or str(name).endswith((f"({units})", f"[{units}]")):
        return str(name)
    return f"{name} ({units})"


def squared(units: object) -> str | None:
    """The units of a variance, such as "m²" or "(mg/kg)²"."""
    if units is None or str(units) in _NO_UNITS:
        return None
    text = str(units)
    return f"{text}²" if text.removeprefix("°").isalpha() or len(text) == 1 else f"({text})²"


@dataclass(frozen=True)
class Label:
    title: str
    """What a panel shows, such as "standard error of zinc"."""
    scale: str
    """What its colour bar or axis measures, such as "standard error (ppm)"."""


def quantity_name(result: xr.Dataset) -> str | None:
    """The name of what was measured, if the result records it."""
    names = (str(each.attrs["quantity"]) for each in result.data_vars.values() if "quantity" in each.attrs)
    return next(names, None)


def quantity_units(result: xr.Dataset) -> str | None:
    """The units of what was measured, if the result records them."""
    for name in ("prediction", "simulation", "observed", "standard_error"):
        if name in result and "units" in result[name].attrs:
            return str(result[name].attrs["units"])
    return square_root(result["variance"].attrs.get("units")) if "variance" in result else None


def samples_label(samples: Samples) -> str:
    return with_units(samples.name or "value", samples.units)


def label_of(result: xr.Dataset, name: str) -> Label:
    """The label of a variable of the result, or of the standard error that its variance implies."""
    attrs = result[name].attrs if name in result else {}
    words = name.replace("_", " ")
    quantity, units = quantity_name(result), attrs.get("units")
    if name in result and result[name].dtype.kind not in "biuf":
        # Class names, as from `probability.idxmax("category")`, keep the attributes of the probability.
        return Label("class" if name == "probability" else words, "")
    if name in ("standard_error", "variance"):
        if "probability" in result and "prediction" not in result:
            return Label(f"{words} of the indicator", words)
        own_units = quantity_units(result)
        units = (own_units if name == "standard_error" else squared(own_units)) or units
        return Label(f"{words} of {quantity}" if quantity else words, with_units(words, units))
    if name in ("prediction", "simulation"):
        return Label(f"{words} of {quantity}" if quantity else words, with_units(quantity or words, units))
    title = str(attrs.get("long_name", words))
    if "quantity" not in attrs:
        return Label(title, with_units(words, units))
    is_a_value = name in ("observed", "quantile", "quantiles", "lower", "upper")
    return Label(
        title if title == quantity else f"{quantity}: {title}",
        with_units(quantity if is_a_value else words, units),
    )
