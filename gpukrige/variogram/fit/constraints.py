"""What the user asks of a fit: the candidate shapes, and the parameters that are fixed or bounded."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from gpukrige.checks import finite
from gpukrige.errors import KrigingError, suggestion
from gpukrige.variogram.model import shapes
from gpukrige.variogram.model.model import SHAPES, Structure

AXES = ("azimuth", "ratio", "dip", "roll", "vertical_ratio")
MAX_NESTED = 4
_DOMAINS = {
    "nugget": (0.0, math.inf),
    "psill": (0.0, math.inf),
    "range": (0.0, math.inf),
    "scale": (0.0, math.inf),
    "smoothness": (0.0, shapes.MAX_SMOOTHNESS),
    "exponent": (0.0, 2.0),
    "azimuth": (-math.inf, math.inf),
    "ratio": (0.0, 1.0),
    "dip": (-90.0, 90.0),
    "roll": (-math.inf, math.inf),
    "vertical_ratio": (0.0, math.inf),
}
_MAY_BE_ZERO = ("nugget", "azimuth", "dip", "roll")

CandidateShapes = str | type[Structure] | Iterable[str | type[Structure]]
"""A candidate such as "spherical", "Sph + Mat(1.5)" or a shape's class, or several candidates."""
Bounds = Mapping[str, Collection[float | None]]
"""(lowest, highest) by the name of a parameter. None leaves an end open."""
Limits = Mapping[tuple[str, int | None], tuple[float, float]]
"""Lowest and highest value by name and structure: from 1, or None for all. Equal ends fix the value."""


@dataclass(frozen=True)
class ShapeSpec:
    """A kind of structure, with its shape parameter if that is not to be fitted."""

    kind: type[Structure]
    parameter: float | None = None

    def __str__(self) -> str:
        return self.kind.__name__ + ("" if self.parameter is None else f"({self.parameter:g})")

    @property
    def names(self) -> list[str]:
        """The parameters that a fit can move, apart from the axes."""
        names = ["psill"]
        if self.kind.bounded:
            names += ["range", "scale"]
        if self.kind.parameter_name and self.parameter is None:
            names.append(self.kind.parameter_name)
        return names


Nest = tuple[ShapeSpec, ...]
"""The structures of one candidate, apart from the nugget that all have."""


def read_shapes(candidates: CandidateShapes) -> list[Nest]:
    """Candidates from "spherical", "Sph + Mat(1.5)", a class, or a list of these."""
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        candidates = [candidates]
    nests = []
    for candidate in candidates:
        text = candidate.__name__ if isinstance(candidate, type) else candidate
        if not isinstance(text, str):
            raise KrigingError(
                f"shapes takes names, as in 'spherical' or 'Sph + Exp', not {candidate!r}. "
                "A fit needs no starting values; hold parameters with `fixed`."
            )
        nest = tuple(shape for shape in map(_shape, text.split("+")) if shape.kind is not shapes.Nugget)
        if len(nest) > MAX_NESTED:
            raise KrigingError(f"A fit can nest at most {MAX_NESTED} structures. Leave some out of {text!r}.")
        nests.append(nest)
    if not nests:
        raise KrigingError("shapes is empty. Name one, such as 'spherical', or leave it out.")
    return list(dict.fromkeys(nests))


def _shape(text: str) -> ShapeSpec:
    match = re.fullmatch(r"\s*([A-Za-z_ ]+?)\s*(?:\(\s*(\d+\.?\d*|\.\d+)\s*\))?\s*", text.replace("é", "e"))
    if match is None:
        raise KrigingError(f"Cannot read the shape {text.strip()!r}. Write it as in 'Sph' or 'matern(1.5)'.")
    kinds = {kind.code.lower(): kind for kind in reversed(SHAPES.values())}
    kinds |= {name.lower(): kind for name, kind in SHAPES.items()}
    kind = kinds.get(re.sub("[_ ]", "", match[1]).lower())
    if kind is None:
        raise KrigingError(f"There is no shape {match[1]!r}. {suggestion(match[1], SHAPES)}")
    if match[2] is None:
        return ShapeSpec(kind)
    if kind.parameter_name is None:
        raise KrigingError(f"{kind.__name__} has no shape parameter. Hold other parameters with `fixed`.")
    options: dict[str, Any] = {kind.parameter_name: float(match[2]), "scale": 1.0 if kind.has_scale else None}
    return ShapeSpec(kind, kind(psill=1, **options).parameter)


def read_limits(fixed: Mapping[str, float] | None, bounds: Bounds | None, nests: list[Nest]) -> Limits:
    """Check `fixed` and `bounds`. A name such as `range_2` means the second structure alone."""
    for what, given in (("fixed", fixed), ("bounds", bounds)):
        if given is not None and not isinstance(given, Mapping):
            raise KrigingError(f"{what} must map the names of parameters to values, not be {given!r}.")
    ends = {label: _ends(label, pair) for label, pair in (bounds or {}).items()}
    for label, value in (fixed or {}).items():
        if label in ends:
            raise KrigingError(f"{label} is both fixed and bounded. Keep one of the two.")
        held = finite(value, f"The fixed {label}")
        ends[label] = (held, held)
    limits = {}
    for label, (low, high) in ends.items():
        name, number = _parameter(label, nests)
        least, most = _DOMAINS[name]
        if high < least or low > most or (high == 0 and name not in _MAY_BE_ZERO):
            raise KrigingError(f"{label} must be above {least:g} and at most {most:g}. Change its value.")
        limits[name, number] = (max(low, least), min(high, most))
    return limits


def _ends(label: str, pair: Collection[float | None]) -> tuple[float, float]:
    ends = list(pair) if isinstance(pair, Iterable) else []
    if len(ends) == 2 and all(end is None or isinstance(end, Real) for end in ends):
        low = -math.inf if ends[0] is None else ends[0]
        high = math.inf if ends[1] is None else ends[1]
        if low <= high and low < math.inf and high > -math.inf:
            return float(low), float(high)
    raise KrigingError(
        f"The bounds of {label} must be (lowest, highest), with None for no bound, not {pair!r}."
    )


def _parameter(label: str, nests: list[Nest]) -> tuple[str, int | None]:
    stem, _, suffix = str(label).rpartition("_")
    name, number = label, None
    if suffix.isdecimal() and stem != "nugget":
        name, number = stem, int(suffix)
    if name not in _DOMAINS:
        raise KrigingError(f"There is no parameter {label!r}. {suggestion(label, _DOMAINS)}")
    owners = [shape for nest in nests for k, shape in enumerate(nest, 1) if number in (None, k)]
    if name != "nugget" and not any(name in (*shape.names, *AXES) for shape in owners):
        raise KrigingError(
            f"None of the shapes has a {label} to fit. Leave it out, or name a shape that has."
        )
    return name, number
