"""`transform="auto"`: the scale on which held-out samples are predicted best, in the data's own units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gpukrige.checks import Floats
from gpukrige.engine.devices import Device
from gpukrige.fitting.limits import Limits, limits_of
from gpukrige.fitting.local import spread_of
from gpukrige.fitting.variogram import Choice, choose_variograms
from gpukrige.model.local import Spacing
from gpukrige.model.model import Model
from gpukrige.model.transforms.catalog import for_each_layer
from gpukrige.model.transforms.curve import SCORINGS, STRAIGHT, Curve, Shares
from gpukrige.model.transforms.laws import GAUSSIAN, LOGISTIC
from gpukrige.model.transforms.transform import Transform
from gpukrige.predictors.local.cross_validation import CrossValidation
from gpukrige.predictors.local.hold_out import HoldOut
from gpukrige.predictors.local.nearby import over_layers
from gpukrige.predictors.regression.regression import regressed
from gpukrige.space.samples.samples import Samples
from gpukrige.variogram.fit.selection import Effort

FEWEST = 8
_LEVELS = (np.arange(24) + 0.5) / 24
_WORTH = 0.005  # the share of the CRPS that a transform must save
_GAUSSIAN = 0.01  # data look Gaussian while 1 − r² with their scores is under this
_LEAST_SHARE = 0.05
_MOSTLY = 0.5  # the share from which the values are kriged as they are
_MOST_COMPARED = 20_000
_TOO_FEW = f"fewer than {FEWEST} samples cannot judge a transform"


class ChosenTransform(NamedTuple):
    name: str
    transform: Transform
    reason: str
    sketch: Choice | None = None
    """A rough fit on a scale near this one, with the outliers of the values themselves."""


def choose_transform(
    samples: Samples,
    model: Model,
    spacing: Spacing,
    device: Device,
    *,
    local: bool,
    rough: Model | None = None,
) -> ChosenTransform:
    """Variograms that are not given are sketched on two scales, and each transform takes the nearer.

    The effects of a `rough` model are taken off the values on each scale.
    """

    limits = limits_of(samples, model.total)

    def curve(shares: Shares) -> Transform:
        return within(limits, samples, shares).with_errors(LOGISTIC if local else GAUSSIAN)

    def as_they_are(obstacle: str) -> ChosenTransform:
        reason = f"The values are kriged as they are, since {obstacle}. {limits.reason}"
        return ChosenTransform(STRAIGHT, curve({STRAIGHT: 1}), reason.strip())

    hold_out = HoldOut.of(samples, spacing.piece)
    if obstacle := _why_straight(samples, model, hold_out):
        return as_they_are(obstacle)

    # The histogram of all strata together has steps that none of them has, and normal scores would follow.
    names = [name for name in SCORINGS if samples.strata is None or "scores" not in name]
    transforms, farthest = {name: curve({name: 1}) for name in names}, names[-1]
    scaled = {
        name: replace(model, transforms=(each,)).on_kriged_scale([samples])[0]
        for name, each in transforms.items()
    }
    kriged = {name: regressed(each, rough or model)[1] for name, each in scaled.items()}
    of_scores = of_values = Choice(model, "")
    if not model.has_variogram:
        of_scores = choose_variograms(kriged[farthest], model, effort=Effort(sketch=True))
        of_values = choose_variograms(kriged[STRAIGHT], model, of_scores, Effort(sketch=True))

    def nearer(name: str) -> Choice:
        gaps = (scaled[name].columns - scaled[other].columns for other in (STRAIGHT, farthest))
        to_values, to_scores = (np.nansum(gap**2) for gap in gaps)
        return of_values if to_values <= to_scores else of_scores

    validations = [
        CrossValidation(
            kriged[name], replace(nearer(name).model, transforms=(each,)), hold_out, spacing, device
        )
        for name, each in transforms.items()
    ]
    if min(hold_out.each(lambda each: each.count, validations)) < FEWEST:
        return as_they_are(_TOO_FEW)
    losses = np.array(hold_out.each(lambda each: _crps(each, samples, local), validations))
    name, shares, reason = averaged(names, losses)
    sketch = replace(nearer(max(shares, key=shares.__getitem__)), outliers=of_values.outliers)
    return ChosenTransform(name, curve(shares), f"{reason} {limits.reason}".strip(), sketch)


def averaged(names: list[str], losses: Floats) -> tuple[str, Shares, str]:
    """The name of the average of the scorings, their shares, and why, from losses (scorings, samples)."""
    losses = losses[:, ~np.isnan(losses).any(axis=0)]
    shares = _shares(names, losses)
    best = max(shares, key=shares.__getitem__)
    name = best if len(shares) == 1 else f"mostly {best}"
    means = zip(names, losses.mean(axis=1), strict=True)
    lines = [f"{loss:12.4g}{shares.get(each, 0):7.0%}  {each}" for each, loss in means]
    heading = "The transforms are averaged, each by its chance of having the lowest held-out CRPS."
    return (
        name,
        shares,
        "\n".join([heading, f"{'CRPS':>12}{'share':>7}  transform", *lines, f"Chose {name}."]),
    )


def _shares(names: list[str], losses: Floats) -> Shares:
    """From the losses (scorings, samples). The first is straight, which is cheapest and so has a start."""
    sizes = losses.mean(axis=0)
    losses = losses / np.sqrt(sizes + sizes.mean() / 2 + 1e-300)  # or a few large misses would decide alone
    means = losses.mean(axis=1) * np.r_[1 - _WORTH, np.ones(len(losses) - 1)]
    best = np.argmin(means)
    doubts = (losses - losses[best]).std(axis=1) / np.sqrt(losses.shape[1]) + 1e-300
    chances = special.ndtr((means[best] - means) / doubts)
    chances = np.round(chances / chances.sum(), 2)
    if chances[0] > _MOSTLY:
        return {STRAIGHT: 1}
    kept = np.where(chances < _LEAST_SHARE, 0, chances)
    return {name: float(each) for name, each in zip(names, kept / kept.sum(), strict=True) if each}


def within(limits: Limits, samples: Samples, shares: Shares | None = None) -> Transform:
    def of_layer(data: Floats, _: object) -> Curve:
        return Curve.of(data, shares or {STRAIGHT: 1}, limits.low, limits.high, limits.inferred)

    return for_each_layer(samples, of_layer)


def _why_straight(samples: Samples, model: Model, hold_out: HoldOut) -> str | None:
    if model.mean.known is not None:
        return "their known mean is in their own units"
    if samples.error_variance is not None:
        return "their error variance is in their own units"
    if len(hold_out.held) < FEWEST:
        return _TOO_FEW
    if all(map(_looks_gaussian, samples.columns[hold_out.layers])):
        return "their histogram is nearly Gaussian"
    return None


def _looks_gaussian(column: Floats) -> bool:
    """As in the test of Shapiro and Francia."""
    values = column[~np.isnan(column)]
    values = np.sort(values)[np.linspace(0, len(values) - 1, min(len(values), _MOST_COMPARED)).astype(int)]
    scores = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    correlation = np.corrcoef(values / np.abs(values).max(), scores)[0, 1]
    return 1 - correlation**2 < _GAUSSIAN


def _crps(validation: CrossValidation, samples: Samples, local: bool) -> Floats:
    """The mean quantile loss at each judged sample, with the spread that suits this scale best."""
    validation = _with_own_sills(validation)
    assert validation.model.transform is not None
    hold_out, chosen = validation.hold_out, validation.judged.chosen
    factors = np.exp(spread_of(validation, (), varying=local).logs(validation.sizes((), validation.judged)))
    mean, deviation = validation.errors.predicted[:, chosen], factors * validation.errors.deviation[:, chosen]
    observed = samples.columns[np.ix_(hold_out.layers, hold_out.held[chosen])]
    transforms = validation.model.transform.at(hold_out.layers).by_layer()
    losses = [quantile_losses(each, observed[rows], mean[rows], deviation[rows]) for rows, each in transforms]
    return over_layers(np.concatenate(losses))


def quantile_losses(transform: Transform, observed: Floats, mean: Floats, deviation: Floats) -> Floats:
    """The CRPS in the data's units, for distributions on the kriged scale."""
    misses = observed[..., None] - transform.back(
        mean[..., None] + deviation[..., None] * transform.deviate(_LEVELS)
    )
    return 2 * (misses * (_LEVELS - (misses < 0))).mean(axis=-1)


def _with_own_sills(validation: CrossValidation) -> CrossValidation:
    """For a stack, the same with sills that give each layer's standardised errors a mean square of 1."""
    if validation.samples.layer_count == 1:
        return validation
    sills = np.ones(validation.samples.layer_count)
    sills[validation.hold_out.layers] = np.nan_to_num(validation.errors.mean_squares(), nan=1.0) + 1e-12
    return replace(validation, model=replace(validation.model, sills=tuple(sills)))
