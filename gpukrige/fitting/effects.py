"""How much each covariate may explain: the sizes of its effects, by their evidence.

The logarithms of the sizes of one kind of effect scatter about a level that is learnt too. So among a hundred
idle covariates each is held near 0, and the few that matter are hardly shrunk.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from gpukrige.checks import Floats
from gpukrige.fitting.limits import limits_of
from gpukrige.fitting.transform import within
from gpukrige.fitting.variogram import choose_variograms
from gpukrige.model.mean import BENDS, CLASSES, RANK, STRAIGHT, VARYING, Effect
from gpukrige.model.model import Model
from gpukrige.predictors.regression.regression import Functions, Regression
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import still_working
from gpukrige.variogram.fit.selection import Effort

_USUAL = {STRAIGHT: 0.3, CLASSES: 0.3, RANK: 0.15, BENDS: 0.1, VARYING: 0.05}
"""Beforehand, the size of all effects of one kind together, over the values' standard deviation."""
_LEVELS = 2.5  # the standard deviation of the logarithm of that
_SCATTER = 1.0  # and of one effect's about it
_MOST = {BENDS: 6, VARYING: 2}  # leading covariates that get such an effect
_WORTH = {BENDS: 0.5, VARYING: 2.0}  # the log evidence that such an effect must add
_CHANCE = 1.5  # the log evidence that idle effects reach, over the logarithm of their number
_MOST_LAYERS = 12
_MOST_LISTED = 15


def sketch_effects(samples: Samples, model: Model) -> Model:
    """With rough effects, and the variograms of what they leave, on a scale that suits most values."""
    scale = within(limits_of(samples), samples, {"half normal scores": 1})
    (scaled,) = replace(model, transforms=(scale,)).on_kriged_scale([samples])
    choice = choose_variograms(scaled, model, effort=Effort(sketch=True))
    rough, _ = _with_sizes(scaled, choice.model, _plain_effects(model))
    left = Regression.of(scaled, rough).residuals(scaled)
    return choose_variograms(left, rough, choice, Effort(sketch=True)).model


def choose_effects(samples: Samples, rough: Model) -> Model:
    """For samples on the kriged scale. The leading covariates may also bend, and vary in slope.

    There are no effects unless they make the values likelier than so many would by chance.
    """
    regression = Regression.of(samples, rough)
    leading = [name for name in _shares(regression, samples) if name not in rough.mean.classes]
    further = [Effect(name, part, 0.0) for part, most in _MOST.items() for name in leading[:most]]
    effects = [*_plain_effects(rough), *further]
    model, evidence = _with_sizes(samples, rough, effects)
    by_chance = _CHANCE * np.log(len(effects))
    return model if evidence > by_chance else replace(model, mean=replace(model.mean, effects=()))


def _plain_effects(model: Model) -> list[Effect]:
    return [
        Effect(name, part, 0.0)
        for name in model.mean.covariates
        for part in ([CLASSES] if name in model.mean.classes else [STRAIGHT, RANK])
    ]


def _with_sizes(samples: Samples, model: Model, effects: Sequence[Effect]) -> tuple[Model, float]:
    """The model with these effects, and the log of their evidence over that of none."""
    parts, kinds, counts = np.unique([each.part for each in effects], return_inverse=True, return_counts=True)
    usual = np.log([_USUAL[part] for part in parts] / np.sqrt(counts))

    def sizes_of(deviates: Floats) -> Floats:
        levels, own = np.split(deviates, [len(parts)])
        return np.exp((usual + _LEVELS * levels)[kinds] + _SCATTER * own)

    def sized(sizes: Floats) -> list[Effect]:
        return [each._replace(size=float(f"{size:.3g}")) for each, size in zip(effects, sizes, strict=True)]

    deviates = np.zeros(len(parts) + len(effects))
    functions = Functions.of(samples, sized(sizes_of(deviates)))
    layers = np.unique(np.linspace(0, samples.layer_count - 1, _MOST_LAYERS).astype(int)).tolist()
    equations, owners = list(functions.equations(model, layers).values()), functions.owners

    def loss(deviates: Floats) -> tuple[float, Floats]:
        still_working()
        sizes, slopes = sizes_of(deviates)[owners], np.zeros(len(effects))
        total = float(deviates @ deviates / 2)
        for each in equations:
            coefficients, known, own = each.posterior(sizes)
            slopes += np.bincount(owners, known - (coefficients / (sizes * each.unit)) ** 2, len(effects))
            total += own
        return total, deviates + np.r_[_LEVELS * np.bincount(kinds, slopes), _SCATTER * slopes]

    for _ in range(2):  # The sizes and the noise depend on each other.
        found = scipy.optimize.minimize(loss, deviates, jac=True, bounds=[(-4, 4)] * len(deviates), tol=1e-6)
        deviates = found.x
        equations = [each.settled(sizes_of(deviates)[owners]) for each in equations]
    sizes = sizes_of(deviates)

    def evidence(without: int = -1) -> float:
        return -sum(each.posterior(np.where(owners == without, 0, sizes[owners])).loss for each in equations)

    whole = evidence()
    kept = [
        each
        for number, each in enumerate(sized(sizes))
        if each.part not in _WORTH or whole - evidence(number) > _WORTH[each.part]
    ]
    surprise = deviates[len(parts) :] @ deviates[len(parts) :] / 2  # The levels may sink to nothing for free.
    return replace(model, mean=replace(model.mean, effects=tuple(kept))), float(whole - surprise)


def _shares(regression: Regression, samples: Samples) -> dict[str, float]:
    """The standard deviation of each covariate's effect over that of the values, the largest first."""
    columns = samples.columns[~np.isnan(samples.columns).all(axis=1)]
    total = float(np.nanvar(columns, axis=1).sum()) or 1.0
    spreads = {
        name: each.covariate.spread_of(each.lines).sum() for name, each in regression.responses.items()
    }
    return {name: (spreads[name] / total) ** 0.5 for name in sorted(spreads, key=lambda name: -spreads[name])}


def ranking(regression: Regression | None, samples: Samples, model: Model) -> str:
    """For people."""
    if regression is None:
        return "No covariate explains more than the neighbouring samples do, so none is used."
    shares = _shares(regression, samples)
    lines = ["The covariates, by the standard deviation of their effect over that of the values:"]
    for name, share in list(shares.items())[:_MOST_LISTED]:
        each = regression.responses[name]
        rise = np.sum(each.lines[:, -2] - each.lines[:, 1]) if each.covariate.deviation else 0.0
        parts = {part for of, part, _ in model.mean.effects if of == name}
        traits = {"classes": CLASSES in parts, "rising": rise > 0, "falling": rise < 0}
        traits |= {"curved": BENDS in parts, "varying over the map": VARYING in parts}
        lines.append(f"{share:12.2f}  {name} ({', '.join(filter(traits.get, traits)) or 'constant'})")
    if len(shares) > _MOST_LISTED:
        lines.append(f"The other {len(shares) - _MOST_LISTED} explain less.")
    return "\n".join(lines)
