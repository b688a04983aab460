"""Comparing candidate models, and the candidates that are tried when the user names none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.errors import KrigingError
from gpukrige.variogram.empirical.observations import Observations, orthonormal
from gpukrige.variogram.fit.candidates import (
    AxisNames,
    Candidate,
    Objective,
    best,
    descend,
    fit_anisotropic,
    fit_bedded,
    fit_nest,
    refit,
    stages,
)
from gpukrige.variogram.fit.constraints import AXES, Limits, Nest, read_shapes
from gpukrige.variogram.fit.family import DataSummary, Family, ParameterKey
from gpukrige.variogram.fit.groups import JITTER
from gpukrige.variogram.fit.hedge import hedged
from gpukrige.variogram.fit.likelihood import Likelihood
from gpukrige.variogram.fit.robust import alike_in_size, tame, telling_count
from gpukrige.variogram.model.model import Structure, Variogram
from gpukrige.variogram.model.shapes import Matern

SINGLE = read_shapes(["Exp", "Sph", "Mat(1.5)", "Mat(2.5)"])
NESTED = read_shapes(["Exp + Exp", "Mat(1.5) + Exp"])
RULE = "The lowest Bayesian information criterion (BIC) wins"
FEW = 25
"""With fewer degrees of freedom the shape is not chosen; with under half as many only the sill is fitted."""
MANY = 1000
"""With more, nested structures are tried."""
_SMOOTH_MARGIN = 2.0
_CHANCE = 0.01  # how often an isotropic field with heavy tails may pass for an anisotropic one
_FEWEST_FOR_AXES = 7  # values that carry the variance, such as the ones of a rare indicator
_RESCALINGS = 4  # an error variance does not scale with the sills, so their factor is found by iteration
_NEAR_TIE = 15.0
"""A runner-up within this much BIC on a subset of the data is fitted again on a larger one."""
_CLEARLY_LIKELIER = 15.0  # in deviance
_MOST_HEDGED = 5000  # values; more settle the shape themselves
_SCREENING_PAIRS = 130_000
FINAL_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class Selection:
    candidates: list[Candidate]
    """The chosen one first, then the others from better to worse."""
    account: str
    """How the choice was made, in a sentence or two."""
    structured: bool = True
    """Whether the data show any spatial structure."""
    beaten: tuple[Candidate, ...] = ()
    """Candidates that lost on a subset of the data, whose scores do not compare with the others'."""
    varies: bool = True
    widening: float = 1.0
    """The factor on the sills. It is over 1 where there were too few samples to choose a shape."""
    outliers: tuple[int, ...] = ()
    """The input rows of gross outliers, the worst first."""

    def models(self, names: Sequence[str], rank: int = 0) -> dict[tuple[str, str], Variogram]:
        """A candidate's direct and cross models."""
        chosen = [*self.candidates, *self.beaten][rank]
        pairs = combinations_with_replacement(range(len(names)), 2)
        return {(names[a], names[b]): chosen.family.model(chosen.vector, a, b) for a, b in pairs}

    def model(self, rank: int = 0) -> Variogram:
        return self.models([""], rank)["", ""]

    def leaders(self, count: int) -> tuple[Candidate, ...]:
        """The best structured candidates, the best isotropic one, which any axes must beat, and a bed."""
        structured = [each for each in (*self.candidates, *self.beaten) if each.family.nest]
        isotropic = [each for each in structured if not each.family.axes]
        bedded = [each for each in structured if each.is_bedded]
        return tuple(dict.fromkeys([*structured[:count], *isotropic[:1], *bedded[:1]]))


class Effort(NamedTuple):
    """Savings for a caller that fits the same samples on several scales."""

    starts: tuple[Candidate, ...] = ()
    """Candidates from another scale. Only these are fitted, each from where it ended there."""
    sketch: bool = False
    """Whether a rough fit on a subset will do, with sills that ignore extreme values."""
    tames: bool = True
    """Whether extreme values are kept from leading it. Among pseudo-values they are the telling ones."""
    hedges: bool = False
    """Whether a winner of one shape gives way to the `hedged` model, unless it is clearly likelier."""


def anisotropy_kinds(ndim: int, anisotropy: bool | None, limits: Limits) -> tuple[list[AxisNames], bool]:
    """The kinds of anisotropy to try, and whether one of them must be used."""
    if anisotropy is not None and not isinstance(anisotropy, bool | np.bool_):
        raise KrigingError(f"anisotropy must be True, False or None (let the data say), not {anisotropy!r}.")
    named = {name for name, _ in limits if name in AXES}
    if named and anisotropy is not None and not anisotropy:
        raise KrigingError(f"An isotropic model has no {min(named)}. Leave out anisotropy=False.")
    kinds = []
    if anisotropy or anisotropy is None:
        kinds = [axes for axes in stages(ndim) if named <= set(axes)]
    if (named or anisotropy) and not kinds:
        what = min(named - set(AXES[: 2 * ndim - 2]), default="anisotropy")
        raise KrigingError(f"Samples in {ndim}-D have no {what}. Leave it out.")
    return kinds, bool(named or anisotropy)


def fit_each(
    objective: Objective, nests: Sequence[Nest], limits: Limits, kinds: Sequence[AxisNames], required: bool
) -> list[Candidate]:
    """Every nest with every kind of anisotropy."""
    found = []
    for nest in nests:
        isotropic = fit_nest(objective, nest, limits)
        if not nest or not required:
            found.append(isotropic)
        if nest:
            found += fit_anisotropic(objective, isotropic, kinds)
    return found


def ranked(candidates: Sequence[Candidate], *, prefer_rough: bool = False) -> list[Candidate]:
    """The candidates from best to worst.

    With `prefer_rough`, near ties go to the rougher shape. Kriging with a model that is too smooth is
    overconfident and overshoots, while one that is too rough loses little.
    """

    def standing(candidate: Candidate) -> float:
        smooth = prefer_rough and any(shape.kind is Matern for shape in candidate.family.nest)
        return _standing(candidate) + _SMOOTH_MARGIN if smooth else _standing(candidate)

    usable = [candidate for candidate in candidates if math.isfinite(candidate.value)]
    if not usable:
        raise KrigingError("No model within these limits suits the samples. Free the nugget or the psill.")
    return sorted(usable, key=standing)


def _standing(candidate: Candidate) -> float:
    return candidate.criterion + candidate.handicap


def is_flat(data: Observations) -> bool:
    """Whether the mean or trend leaves nothing but rounding."""
    if len(data.points) <= orthonormal(data.design[:: len(data.points) // 1000 + 1]).shape[1]:
        raise KrigingError(
            f"The trend and drift use up all {len(data.points)} samples, so none is left for a variogram. "
            "Lower the trend, or give a model."
        )
    return math.sqrt(data.variance) <= (1e-13 + data.slack / data.extent) * data.magnitude


def flat(summary: DataSummary, magnitude: float) -> Selection:
    """A model of negligible sill, for values that do not vary."""
    psill = (1e-9 * (magnitude or 1.0)) ** 2
    held = {"nugget": 0.0, "psill": psill, "range": summary.longest}
    limits: Limits = {(name, None): (value, value) for name, value in held.items()}
    family = Family(SINGLE[0], (), replace(summary, variances=(psill,)), limits)
    account = "The values are all equal, or follow the trend exactly, so any model gives the same map."
    return Selection([Candidate(family, np.empty(0), math.nan, math.nan)], account, varies=False)


def select_by_likelihood(
    variables: Sequence[Observations],
    nests: Sequence[Nest] | None,
    anisotropy: bool | None,
    limits: Limits,
    effort: Effort | None = None,
) -> Selection:
    """Fit by restricted maximum likelihood, and rank by the Bayesian information criterion.

    Where the user names no shape and no limit, extreme values do not lead the choice.
    """
    kinds, required = anisotropy_kinds(variables[0].ndim, anisotropy, limits)
    data = variables[0]
    if is_flat(data):
        return flat(DataSummary(data.ndim, data.spherical, data.extent, data.extent, ()), data.magnitude)
    effort = effort or Effort()
    if nests is not None or limits or not effort.tames:
        return _select(variables, nests, limits, kinds, required, effort)
    tamed = [tame(each) for each in variables]
    calm = [each.data for each in tamed]
    if len(calm) == 1:
        calm = [alike_in_size(calm[0])]
    if not required and telling_count(calm[0]) < _FEWEST_FOR_AXES:
        kinds = []
    selection = _select(calm, None, {}, kinds, required, effort)
    changed = any(after is not before for after, before in zip(calm, variables, strict=True))
    if changed and not effort.sketch:
        selection = _with_sills_of(variables, calm, selection)
    return replace(selection, outliers=tuple(tamed[0].outliers.tolist()))


def _select(
    variables: Sequence[Observations],
    nests: Sequence[Nest] | None,
    limits: Limits,
    kinds: Sequence[AxisNames],
    required: bool,
    effort: Effort,
) -> Selection:
    usual = nests is None
    automatic = usual and not limits
    likelihood = Likelihood(variables, _SCREENING_PAIRS, restrained=automatic)
    if automatic and not required and likelihood.count < FEW * len(variables):
        return _of_few_samples(Likelihood(variables, _SCREENING_PAIRS))
    starts = [each for each in effort.starts if kinds or not each.family.axes]
    if nests:
        found = fit_each(likelihood, nests, limits, kinds, required)
    elif starts:
        found = _with_handicaps(likelihood, [refit(likelihood, each) for each in starts])
    else:
        found = _fit_usual(likelihood, limits, kinds, required)
    found = ranked(found, prefer_rough=usual)

    # A flat map of a structured random field is a worse mistake than a weak structure fitted to noise. So the
    # evidence that keeps a structure is Akaike's, and BIC, from 40 samples on, decides only the warning.
    noise = fit_nest(likelihood, (), {})
    rivals = found if automatic else [*found, fit_nest(likelihood, SINGLE[0], {})]
    gains = [(noise.value - each.value) / max(len(each.vector) - len(noise.vector), 1) for each in rivals]
    structured = max(gains) > (math.log(likelihood.count) if likelihood.count >= 40 else 2)
    if automatic and not required:
        found = [*found, noise] if max(gains) > 2 else [noise, *found]

    beaten: tuple[Candidate, ...] = ()
    if effort.sketch:
        return Selection(found, _account(likelihood, usual), structured)
    if likelihood.used < likelihood.available:
        likelihood = Likelihood(variables, FINAL_PAIRS, restrained=automatic)
        finalists = _finalists(found) if usual else found
        final = [_refined(likelihood, each, rough=True) for each in finalists]
        beaten = tuple(each for each in found if each not in finalists)
        found = ranked(final, prefer_rough=usual)
    else:
        found[0] = _refined(likelihood, found[0], rough=False)
    found[0] = _with_stabilizing_nugget(found[0])
    selection = Selection(found, _account(likelihood, usual), structured, beaten)
    return _with_hedge(selection, likelihood, may_turn=bool(kinds)) if effort.hedges else selection


def _finalists(found: Sequence[Candidate]) -> list[Candidate]:
    """The best, and a close runner-up. A bed shows mostly between holes, of which a subset tells little."""
    close = [each for each in found if _standing(each) - _standing(found[0]) < _NEAR_TIE]
    return list(dict.fromkeys([found[0], *close[:2], *(each for each in close if each.is_bedded)]))


def _with_hedge(selection: Selection, likelihood: Likelihood, *, may_turn: bool) -> Selection:
    winner = selection.candidates[0]
    if len(winner.family.nest) != 1 or likelihood.summary.ndim > 2 or likelihood.available > _MOST_HEDGED:
        return selection
    hedge = hedged(likelihood, may_turn=may_turn)
    if hedge is None or hedge.value - winner.value > _CLEARLY_LIKELIER:
        return selection
    reason = (
        "But no candidate is clearly likelier than a blend of a rough and a smooth shape, which is safer."
    )
    return replace(
        selection, candidates=[hedge, *selection.candidates], account=f"{selection.account} {reason}"
    )


def _refined(likelihood: Likelihood, candidate: Candidate, *, rough: bool) -> Candidate:
    better = descend(likelihood, candidate.family, candidate.vector, rough=rough)
    return replace(better, handicap=candidate.handicap)


def _fit_usual(
    likelihood: Likelihood, limits: Limits, kinds: Sequence[AxisNames], required: bool
) -> list[Candidate]:
    """Fit the single shapes, and try anisotropy on the best of them.

    If anisotropy nearly lowers the BIC, it is also tried on the next two shapes. With many samples, nested
    structures are tried as well, and in 3-D a dipping bed.
    """
    isotropic = ranked([fit_nest(likelihood, nest, limits) for nest in SINGLE])
    turned = fit_anisotropic(likelihood, isotropic[0], kinds)
    like = None
    if turned and (required or best(turned).criterion < isotropic[0].criterion + math.log(likelihood.count)):
        like = best(turned)
        turned += [fit_nest(likelihood, other.family.nest, limits, like) for other in isotropic[1:3]]
    found = turned if required else isotropic + turned
    if likelihood.available > MANY and not limits:
        likes = [None, like] if like and not required else [like]
        found += [fit_nest(likelihood, nest, limits, each) for nest in NESTED for each in likes]
        rough = [each for each in found if each.family.nest == NESTED[0] and not each.family.axes]
        if rough and AXES in kinds:
            like = fit_bedded(likelihood, rough[0])
            found.append(like)
    return found if required or like is None else _with_handicaps(likelihood, found)


def _with_handicaps(likelihood: Likelihood, found: Sequence[Candidate]) -> list[Candidate]:
    isotropic = best(each for each in found if not each.family.axes)
    score = likelihood.score(isotropic.family, isotropic.vector)
    kurtosis = 3.0 if score is None else score.kurtosis
    return [replace(each, handicap=_handicap(each, kurtosis, likelihood.count)) for each in found]


def _handicap(candidate: Candidate, kurtosis: float, count: int) -> float:
    """How much more than its BIC an anisotropy must gain.

    Heavy tails make chance gains in deviance larger by (kurtosis − 1)/2, since a ridge between two high
    values then explains much. A narrow ellipse is also less likely beforehand than a round one.

    A bed's second structure need only meet Akaike's criterion. A single one follows the pairs down the holes,
    and then fails between them, whereas a needless second one does no harm.
    """
    family, settings = candidate.family, candidate.settings
    axes = sum(key.name in AXES for key in family.free)
    if not axes:
        return 0.0
    by_chance = (kurtosis - 1) / 2 * special.chdtri(axes, _CHANCE)
    ratios = [value for key, value in settings.items() if key.name == "ratio"]
    if "vertical_ratio" not in family.axes and min(ratios) == 1:
        return math.inf
    narrowness = sum(math.log(ratio) ** 2 for ratio in ratios)
    allowance = 2 * (math.log(count) - 2) if candidate.is_bedded else 0.0
    return max(by_chance - axes * math.log(count), 0.0) + narrowness - allowance


def _with_sills_of(
    variables: Sequence[Observations], calm: Sequence[Observations], selection: Selection
) -> Selection:
    """Scale the sills to the values as they were measured, the extreme ones included."""
    likelihood = Likelihood(variables, FINAL_PAIRS)
    shares = [each.variance / tamed.variance for each, tamed in zip(variables, calm, strict=True)]
    chosen = selection.candidates[0].scaled(shares)
    for _ in range(_RESCALINGS if variables[0].noise.any() else 1):
        score = likelihood.score(chosen.family, chosen.vector)
        if score is not None:
            chosen = chosen.scaled([score.factor] * len(variables))
    chosen = chosen.scaled([selection.widening] * len(variables))
    return replace(selection, candidates=[chosen, *selection.candidates[1:]])


def _with_stabilizing_nugget(candidate: Candidate) -> Candidate:
    """A smooth model keeps, as a nugget, the jitter without which its systems cannot be solved."""
    if not all(map(_is_smooth, candidate.structures)):
        return candidate
    family = candidate.family
    settings = candidate.settings
    for variable in range(len(family.summary.variances)):
        nugget = ParameterKey(0, "psill", (variable,))
        sill = family.model(candidate.vector, variable, variable).sill
        settings[nugget] = max(settings[nugget], JITTER * sill)
    return replace(candidate, vector=family.encode(settings))


def _is_smooth(structure: Structure) -> bool:
    """Whether a structure has a sill and leaves the origin like a parabola."""
    return structure.bounded and bool(structure.formula(np.array(1e-4), structure.parameter, np) < 1e-6)


def _of_few_samples(likelihood: Likelihood) -> Selection:
    """So few samples cannot rule out a structure, and would often be taken for a pure nugget."""
    summary = likelihood.summary
    variables = len(summary.variances)
    count = likelihood.count // variables
    sill_alone = 2 * count < FEW
    shortest = summary.longest if sill_alone else summary.longest / 3
    limits: dict[tuple[str, int | None], tuple[float, float]] = {("range", None): (shortest, summary.longest)}
    if variables == 1:
        limits["nugget", None] = (0.0, 0.0 if sill_alone else summary.variances[0] / 2)
    rough = fit_nest(likelihood, SINGLE[0], limits)
    fitted = descend(likelihood, rough.family, rough.vector)
    # The sill is itself uncertain, so errors follow Student's t. This gives its 95% interval.
    freedom = max(count - (0 if sill_alone else 2), 2)
    widening = (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2
    what = "with the samples' extent as its range, and only its sill is" if sill_alone else "and is"
    account = (
        f"There are too few samples to choose a shape. The model is exponential {what} fitted, by restricted "
        f"maximum likelihood. Since the sill is uncertain, it is then multiplied by {widening:.3g}."
    )
    return Selection([fitted.scaled([widening] * variables)], account, widening=widening)


def _account(likelihood: Likelihood, prefer_rough: bool) -> str:
    how = "exact" if likelihood.exact else "by Vecchia's approximation"
    if likelihood.used < likelihood.available:
        how += f", on {likelihood.used:,} of {likelihood.available:,} values"
    margin = ""
    if prefer_rough:
        margin = f"; a smooth shape must win by {_SMOOTH_MARGIN:g}, and an ellipse by the amount in brackets"
    return f"Restricted maximum likelihood, {how}. {RULE}{margin}."
