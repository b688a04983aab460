"""Fitting candidate families without starting values, for any objective."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, permutations, product
from typing import Protocol

import numpy as np

from gpukrige.checks import Floats
from gpukrige.variogram.fit.constraints import AXES, Limits, Nest
from gpukrige.variogram.fit.family import ROUND, THIN, DataSummary, Family, Layout, ParameterKey, Settings
from gpukrige.variogram.fit.optimizer import Score, minimize
from gpukrige.variogram.model.model import Structure

AxisNames = tuple[str, ...]


class Objective(Protocol):
    summary: DataSummary
    ranges: int
    """How many starting ranges are compared."""
    tries: int
    """How many of the best starts are followed to their optimum."""

    def score(self, family: Family, vector: Floats) -> Score | None: ...
    def tolerance(self, rough: bool) -> float: ...
    def criterion(self, value: float, parameters: int) -> float: ...


@dataclass(frozen=True, eq=False)
class Candidate:
    family: Family
    vector: Floats
    value: float
    criterion: float
    """The objective with a penalty for each parameter; the lowest is the best."""
    handicap: float = 0.0
    """What the automatic choice adds to the criterion."""

    def scaled(self, factors: Sequence[float]) -> "Candidate":
        """With each variable's sills multiplied. The vector holds them as shares of the data's variances."""
        old = self.family
        variances = tuple(np.multiply(factors, old.summary.variances).tolist())
        limits = {
            key: (factors[0] * low, factors[0] * high) if key[0] == "nugget" else (low, high)
            for key, (low, high) in old.limits.items()
        }
        family = Family(old.nest, old.axes, replace(old.summary, variances=variances), limits)
        return replace(self, family=family)

    @property
    def is_bedded(self) -> bool:
        """Whether it is as `fit_bedded` makes it."""
        return self.family.axes == AXES and any(key.name == "dip" for key in self.family.held)

    @property
    def settings(self) -> dict[ParameterKey, float]:
        return self.family.decode(self.vector)

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The first variable's structures, without the nugget."""
        count = len(self.family.nest)
        return self.family.model(self.vector).structures[-count:] if count else ()


def stages(ndim: int) -> list[AxisNames]:
    """Ever freer kinds of anisotropy."""
    level = ("azimuth", "ratio")
    vertical = ("vertical_ratio",)
    if ndim == 1:
        return []
    if ndim == 2:
        return [level]
    return [vertical, level + vertical, AXES]


def fit(objective: Objective, family: Family, starts: Iterable[Settings]) -> Candidate:
    """Compare the starts, each with its best sill, and descend from the best."""
    scored = []
    for start in starts:
        vector = family.encode(start)
        score = objective.score(family, vector)
        if score is not None:
            settings = family.decode(vector)
            scaled = {key: value * score.factor for key, value in settings.items() if key.name == "psill"}
            scored.append((score.rescaled, family.encode(settings | scaled)))
    scored.sort(key=lambda pair: pair[0])
    vectors = [vector for _, vector in scored[: objective.tries]] or [family.encode({})]
    return best(descend(objective, family, vector, rough=True) for vector in vectors)


def descend(objective: Objective, family: Family, start: Floats, *, rough: bool = False) -> Candidate:
    score = partial(objective.score, family)
    vector, value = minimize(score, start, family.low, family.high, objective.tolerance(rough))
    return Candidate(family, vector, value, objective.criterion(value, len(vector)))


def best(candidates: Iterable[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.criterion)


def refit(objective: Objective, other: Candidate) -> Candidate:
    """Fit the family of a candidate for other values of the same samples, starting where it ended."""
    limits = other.family.limits if other.is_bedded else {}
    family = Family(other.family.nest, other.family.axes, objective.summary, limits)
    return fit(objective, family, [family.decode(other.vector)])


def fit_nest(objective: Objective, nest: Nest, limits: Limits, like: Candidate | None = None) -> Candidate:
    """An isotropic fit, or one that starts with the anisotropy of `like`."""
    family = Family(nest, like.family.axes if like else (), objective.summary, limits)
    settings = like.settings if like else {}
    axes = {key.name: value for key, value in settings.items() if key.name in family.axes}
    sizes = [key for key in family.free if key.name in ("range", "scale")]
    # Which of two unlike shapes is the shorter is a choice that no descent can undo.
    two_unlike = len(sizes) == 2 and len(set(nest)) == 2
    orders = list(permutations(sizes)) if two_unlike else [sizes]
    found = []
    for order in orders:
        starts = [_turned(start, axes) for start in _round_starts(family, order, objective.ranges)]
        found.append(fit(objective, family, starts))
    return best(found)


def fit_anisotropic(objective: Objective, simpler: Candidate, kinds: Sequence[AxisNames]) -> list[Candidate]:
    """One candidate for each kind of anisotropy, each started from the one before."""
    found = []
    for axes in kinds:
        family = Family(simpler.family.nest, axes, objective.summary, simpler.family.limits)
        fits = [fit(objective, family, _turned_starts(simpler.settings, axes))]
        if starts := list(_thin_starts(family, objective.summary.layout)):
            fits.append(fit(objective, family, starts))
        simpler = best(fits)
        found.append(simpler)
    return found


def fit_bedded(objective: Objective, nested: Candidate) -> Candidate:
    """From a round fit of two structures in 3-D: the longer one becomes a bed, which may dip any way.

    Holes show the short structure along one direction only, so that stays round.
    """
    settings = nested.settings
    long = max((1, 2), key=lambda term: settings[ParameterKey(term, "range")])
    held: Limits = {(name, 3 - long): (value, value) for name, value in ROUND.items()}
    family = Family(nested.family.nest, AXES, objective.summary, held)
    attitudes = [(0, 0), *product(range(0, 360, 60), [-20]), *product(range(0, 360, 30), [-40, -60, -80])]
    starts = []
    for (azimuth, dip), longer in product(attitudes, (1, 3)):
        axes = {"azimuth": azimuth, "dip": dip, "roll": 0, "ratio": 0.9, "vertical_ratio": 0.2 / longer}
        axes["range"] = longer * settings[ParameterKey(long, "range")]
        starts.append(settings | {ParameterKey(long, name): value for name, value in axes.items()})
    return fit(objective, family, starts)


def _round_starts(family: Family, sizes: Sequence[ParameterKey], count: int) -> Iterator[Settings]:
    summary, nest = family.summary, family.nest
    if len(sizes) == 1 and nest[0].kind.compact:
        count *= 2  # a shape that reaches its sill has several optima along the range
    grid = np.geomspace(min(4 * summary.shortest, summary.longest / 4), summary.longest, count)
    choices: Iterable[tuple[float, ...]]
    if len(sizes) > 2:
        step = max(count // len(sizes), 1)
        choices = permutations(grid[::step], len(sizes))
    else:
        choices = combinations(grid, len(sizes))
    for ranges in choices:
        start = family.decode(family.encode({})) | dict(zip(sizes, ranges, strict=True))
        nuggets = {ParameterKey(0, "psill", (k,)): 0.1 * each for k, each in enumerate(summary.variances)}
        yield start | nuggets


def _turned_starts(simpler: Settings, axes: AxisNames) -> Iterator[Settings]:
    if "dip" in axes:
        azimuth = simpler.get(ParameterKey(1, "azimuth"), 0.0)
        yield simpler
        for turn, dip, roll in product((0, 90), (-35, 0, 35), (-35, 0, 35)):
            angles = {"azimuth": azimuth + turn, "dip": dip, "roll": roll}
            yield _turned(simpler, angles | {"ratio": 0.7, "vertical_ratio": 0.35})
    elif "ratio" in axes:
        for azimuth in (5, 50, 95, 140):
            yield _turned(simpler, {"azimuth": azimuth, "ratio": 0.6})
    else:
        for ratio in (0.02, 0.1, 0.5, 2.0):
            yield _turned(simpler, {"vertical_ratio": ratio})


def _thin_starts(family: Family, layout: Layout) -> Iterator[Settings]:
    """Starts with the proportions of a thin layout, which no descent from a round model would reach."""
    axes: dict[str, float] = {}
    if "ratio" in family.axes and layout.ratio < THIN:
        axes |= {"azimuth": layout.azimuth, "ratio": layout.ratio}
    if "vertical_ratio" in family.axes and layout.vertical_ratio < THIN and "dip" not in family.axes:
        axes |= {"vertical_ratio": layout.vertical_ratio}
    if not axes:
        return
    summary = family.summary
    for share, stretch in product((0.1, 0.3, 1.0), (0.3, 1.0, 3.0)):
        start = {ParameterKey(0, "psill", (k,)): 0.1 * each for k, each in enumerate(summary.variances)}
        for term in range(1, len(family.shapes)):
            start[ParameterKey(term, "range")] = share * summary.longest / term
            for name, value in axes.items():
                start[ParameterKey(term, name)] = value if name == "azimuth" else stretch * value
        yield start


def _turned(settings: Settings, axes: dict[str, float]) -> Settings:
    """Settings with other axes, and ranges that keep the area of the ellipse."""
    turned = dict(settings)
    for term in {key.term for key in settings} - {0}:
        before = settings.get(ParameterKey(term, "ratio"), 1.0)
        if ParameterKey(term, "range") in settings:
            turned[ParameterKey(term, "range")] *= (before / axes.get("ratio", before)) ** 0.5
        turned |= {ParameterKey(term, name): value for name, value in axes.items()}
    return turned
