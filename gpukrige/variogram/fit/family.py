"""A family of models, as a function of the vector that an optimiser moves.

The vector holds logarithms and fractions of the data's own length and variance, so a fit takes the same
path in any units. With several variables each structure has a psill for every variable and partial
correlations ("links") between them, which give a valid coregionalization whatever their values.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.errors import KrigingError
from gpukrige.variogram.fit.constraints import AXES, Limits, Nest, ShapeSpec
from gpukrige.variogram.fit.terms import Term, quadratic_form
from gpukrige.variogram.model.anisotropy import for_axes, stretch
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.shapes import Nugget, Power

ROUND = {"azimuth": 0.0, "dip": 0.0, "roll": 0.0, "ratio": 1.0, "vertical_ratio": 1.0}
_NUDGE = 1e-6
FARTHEST = 2.0
"""An automatic range is at most this many times the samples' extent."""
HIGHEST = 2.0
"""An automatic psill is at most this many times the samples' variance."""
THIN = 0.1
"""A layout with a smaller ratio than this suggests an anisotropy of its own proportions."""


class ParameterKey(NamedTuple):
    """A parameter: its structure (0 is the nugget), its name, and the variables that it is about."""

    term: int
    name: str
    variables: tuple[int, ...] = ()


Settings = Mapping[ParameterKey, float]


class Layout(NamedTuple):
    """The proportions of the samples' own cloud. A section or a set of shallow profiles is very thin."""

    azimuth: float = 0.0
    ratio: float = 1.0
    vertical_ratio: float = 1.0

    @classmethod
    def of(cls, points: Floats, ndim: int) -> "Layout":
        if ndim == 1:
            return cls()
        some = points[:: len(points) // 10_000 + 1]
        variances, axes = np.linalg.eigh(np.cov(some[:, :2].T))
        major = math.sqrt(max(variances[1], 0.0))
        minor = math.sqrt(max(variances[0], 0.0))
        vertical = float(some[:, 2].std()) if ndim == 3 else 0.0
        # Samples that lie exactly in a line or a plane say nothing of the direction across it.
        ratios = (size / major if size > 1e-7 * major > 0 else 1.0 for size in (minor, vertical))
        ratio, vertical_ratio = ratios
        return cls(math.degrees(math.atan2(*axes[:, 1])) % 180, ratio, vertical_ratio)


@dataclass(frozen=True)
class DataSummary:
    """What a fit needs to know of the data."""

    ndim: int
    spherical: bool
    shortest: float
    """A typical distance between close samples."""
    longest: float
    variances: tuple[float, ...]
    layout: Layout = field(default_factory=Layout)
    restrained: bool = False
    """Whether ranges and sills are held near the data's own extent and variance."""

    @property
    def columns(self) -> int:
        return self.ndim + 1 if self.spherical else self.ndim


@dataclass(frozen=True)
class Parameter:
    """The bounds and start of one parameter, and how the optimiser's vector holds it."""

    low: float
    high: float
    start: float
    unit: float = 1.0
    logarithmic: bool = True

    def encode(self, value: float) -> float:
        share = min(max(value, self.low), self.high) / self.unit
        return math.log(share) if self.logarithmic else share

    def decode(self, number: float) -> float:
        value = self.unit * (math.exp(number) if self.logarithmic else number)
        rounding = 0.0 if self.logarithmic else 1e-14 * self.unit  # what a step to an end of 0 can leave
        for end in (self.low, self.high):
            if math.isclose(value, end, rel_tol=1e-12, abs_tol=rounding):
                return end
        return value


class Family:
    """A nugget and the structures `nest`, whose `axes` may turn and stretch."""

    def __init__(self, nest: Nest, axes: tuple[str, ...], summary: DataSummary, limits: Limits) -> None:
        self.nest = nest
        self.axes = axes
        self.summary = summary
        self.limits = limits
        self.shapes = (ShapeSpec(Nugget), *nest)
        parameters = {
            key: self._limited(key, parameter)
            for term in range(len(self.shapes))
            for key, parameter in self._parameters_of(term).items()
        }
        self.held = {key: each.low for key, each in parameters.items() if each.low == each.high}
        self.free = {key: each for key, each in parameters.items() if key not in self.held}
        self.low = np.array([each.encode(each.low) for each in self.free.values()])
        self.high = np.array([each.encode(each.high) for each in self.free.values()])
        self.model(self.encode({})).check_space(summary.ndim, spherical=summary.spherical)

    def __str__(self) -> str:
        name = " + ".join(map(str, self.nest)) or "Nugget"
        if "dip" in self.axes:
            return f"{name}, tilted"
        if "ratio" in self.axes:
            return f"{name}, anisotropic"
        return f"{name}, layered" if self.axes else name

    def encode(self, settings: Settings) -> Floats:
        return np.array([each.encode(settings.get(key, each.start)) for key, each in self.free.items()])

    def decode(self, vector: Floats) -> dict[ParameterKey, float]:
        moved = zip(self.free.items(), vector, strict=True)
        return self.held | {key: each.decode(number) for (key, each), number in moved}

    def limit(self, key: ParameterKey) -> tuple[float, float] | None:
        """The user's ends for a parameter."""
        name = "nugget" if key.term == 0 and key.name == "psill" else key.name
        return self.limits.get((name, key.term)) or self.limits.get((name, None))

    def terms(self, vector: Floats) -> list[Term]:
        """The structures as arrays, with their rates of change along each free parameter."""
        settings = self.decode(vector)
        terms = []
        for term, shape in enumerate(self.shapes):
            sills, form, parameter = self._arrays(term, settings)
            rates = []
            for (key, each), number in zip(self.free.items(), vector, strict=True):
                if key.term == term:
                    nudge = _NUDGE if each.decode(number + _NUDGE) <= each.high else -_NUDGE
                    nudged = {**settings, key: each.decode(number + nudge)}
                    new_sills, new_form, new_parameter = self._arrays(term, nudged)
                    rates.append(
                        (
                            (new_sills - sills) / nudge,
                            (new_form - form) / nudge,
                            (new_parameter - parameter) / nudge,
                        )
                    )
            terms.append(Term(shape.kind, sills, form, parameter, rates))
        return terms

    def model(self, vector: Floats, first: int = 0, second: int = 0) -> Variogram:
        """The model of one variable, or the cross model of two."""
        settings = self.decode(vector)
        structures = []
        for term, shape in enumerate(self.shapes):
            psill = self._sills(term, settings)[first, second]
            if not shape.kind.has_scale and term:
                psill /= self._scale(term, settings) ** (self._shape_parameter(term, settings) or 1.0)
            structures.append(self._structure(term, settings).with_psill(psill))
        if structures[0].psill == 0 and self.nest and len(self.summary.variances) == 1:
            del structures[0]  # a nugget of 0 is left out
        return Variogram(structures)

    def _parameters_of(self, term: int) -> dict[ParameterKey, Parameter]:
        shape, summary = self.shapes[term], self.summary
        found = {}
        for variable, variance in enumerate(summary.variances):
            psill = Parameter(1e-9 * variance, 1e7 * variance, variance / len(self.shapes), variance)
            if term and summary.restrained:
                psill = replace(psill, high=HIGHEST * variance)
            if term == 0 and self.nest and len(summary.variances) == 1:
                psill = Parameter(0.0, psill.high, psill.start, variance, logarithmic=False)
            found[ParameterKey(term, "psill", (variable,))] = psill
        for pair in combinations(range(len(summary.variances)), 2):
            found[ParameterKey(term, "link", pair)] = Parameter(-0.999, 0.999, 0.0, logarithmic=False)
        if term == 0:
            return found
        if shape.kind.bounded:
            sizes = [name for name in ("range", "scale") if self.limit(ParameterKey(term, name))] or ["range"]
            if len(sizes) > 1:
                raise KrigingError(
                    f"Both the range and the scale of {shape} are limited. Keep one of the two."
                )
            farthest = (FARTHEST if summary.restrained else 20) * summary.longest
            size = Parameter(summary.shortest / 4, farthest, summary.longest / 3, summary.longest)
            found[ParameterKey(term, sizes[0])] = size
        if "smoothness" in shape.names:
            found[ParameterKey(term, "smoothness")] = Parameter(low=0.1, high=10.0, start=1.0)
        if "exponent" in shape.names:
            highest = 1.99 if shape.kind is Power else 2.0
            found[ParameterKey(term, "exponent")] = Parameter(low=0.1, high=highest, start=1.0)
        for name in AXES:
            if name in self.axes or self.limit(ParameterKey(term, name)):
                found[ParameterKey(term, name)] = _axis_parameter(name, summary)
        return found

    def _limited(self, key: ParameterKey, usual: Parameter) -> Parameter:
        """The user's ends replace the usual ones, which stay where the user's are open."""
        low, high = self.limit(key) or (usual.low, usual.high)
        if high == math.inf and usual.high < math.inf:
            high = max(usual.high, 100 * low)
        if usual.logarithmic and low <= 0:
            low = min(usual.low, high / 100)
        return Parameter(low, high, usual.start, usual.unit, usual.logarithmic)

    def _arrays(self, term: int, settings: Settings) -> tuple[Floats, Floats, float]:
        """A structure's matrix of sills, quadratic form and shape parameter."""
        axes = {name: settings.get(ParameterKey(term, name), value) for name, value in ROUND.items()}
        metric = np.eye(3) if axes == ROUND else stretch(**axes)
        form = quadratic_form(for_axes(metric, self.summary.columns) / self._scale(term, settings))
        return self._sills(term, settings), form, self._shape_parameter(term, settings)

    def _sills(self, term: int, settings: Settings) -> Floats:
        count = len(self.summary.variances)
        psills = [settings[ParameterKey(term, "psill", (variable,))] for variable in range(count)]
        factor = np.zeros((count, count))
        for row, left in enumerate(psills):
            for column in range(row):
                factor[row, column] = settings[ParameterKey(term, "link", (column, row))] * math.sqrt(left)
                left -= factor[row, column] ** 2
            factor[row, row] = math.sqrt(max(left, 0.0))
        sills = factor @ factor.T
        np.fill_diagonal(sills, psills)
        return sills

    def _shape_parameter(self, term: int, settings: Settings) -> float:
        shape = self.shapes[term]
        return settings.get(ParameterKey(term, shape.kind.parameter_name or ""), shape.parameter or 0.0)

    def _scale(self, term: int, settings: Settings) -> float:
        kind = self.shapes[term].kind
        if ParameterKey(term, "range") in settings:
            scales = _range_in_scales(self.shapes[term], self._shape_parameter(term, settings))
            return settings[ParameterKey(term, "range")] / scales
        # A shape without a scale is measured at the longest lag, unless its psill is the user's to set.
        relative = not kind.has_scale and not self.limit(ParameterKey(term, "psill"))
        return settings.get(ParameterKey(term, "scale"), self.summary.longest if relative else 1.0)

    def _structure(self, term: int, settings: Settings) -> Structure:
        kind = self.shapes[term].kind
        own = [key for key in settings if key.term == term and not key.variables]
        options: dict[str, Any] = {key.name: settings[key] for key in own}
        if kind.parameter_name:
            options[kind.parameter_name] = self._shape_parameter(term, settings)
        if "azimuth" in options and options.get("ratio", 1) == 1 and "dip" not in options:
            del options["azimuth"]  # a circle has no direction
        for name, period in (("azimuth", 360 if "dip" in options else 180), ("roll", 180)):
            if name in options and not self.limit(ParameterKey(term, name)):
                options[name] %= period
        return kind(psill=1.0, **options)


def _axis_parameter(name: str, summary: DataSummary) -> Parameter:
    """A ratio may be well under the layout's own, however thin that is."""
    layout = summary.layout
    if name == "ratio":
        return Parameter(low=0.02 * min(layout.ratio / THIN, 1), high=1.0, start=1.0)
    if name == "vertical_ratio":
        # A needle along each drill hole suits the closest pairs, and leaves the map between the holes flat.
        tallest = 4.0 * max(layout.vertical_ratio, 1) if summary.restrained else 100.0
        return Parameter(low=min(1e-4, 0.01 * layout.vertical_ratio), high=tallest, start=1.0)
    end = 90.0 if name == "dip" else math.inf
    return Parameter(-end, end, 0.0, math.degrees(2), logarithmic=False)


@lru_cache(maxsize=64)
def _range_in_scales(shape: ShapeSpec, parameter: float) -> float:
    kind = shape.kind
    options: dict[str, Any] = {kind.parameter_name: parameter} if kind.parameter_name else {}
    return kind(psill=1.0, scale=1.0, **options).range
