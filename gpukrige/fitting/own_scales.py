"""For a simulation, each layer of each stratum gets a Gaussian scale that gives back its own histogram."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpukrige.checks import Floats
from gpukrige.fitting.fit import declustering
from gpukrige.fitting.options import Options
from gpukrige.fitting.posterior import scale_of
from gpukrige.model.model import Model
from gpukrige.model.posterior import Table
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.build import build
from gpukrige.predictors.local.hold_out import spacing_of
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.simulation.parts import Part, parts_of, with_columns
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import stage

_MOST_PAIRED = 500


class Rescaled(NamedTuple):
    part: Part
    scores: Floats
    """Those of its samples, with the mean still in them."""
    sides: Floats | float = 0.0
    excess: Floats | float = 0.0


def on_own_scales(
    samples: Samples, model: Model, predictor: Predictor, options: Options
) -> tuple[list[Part], Predictor]:
    """The parts, and a predictor with the effects and the local model that suit their scales."""
    parts = list(parts_of(samples, model, predictor, options.device))
    if options.is_automatic:
        with stage("weighing the model"):
            rescaled = [_with_posteriors(each, model, options, samples.layer_count == 1) for each in parts]
    elif samples.strata is not None and isinstance(parts[0].transform, NormalScore):
        rescaled = [_with_own_scores(each, options) for each in parts]
    else:
        return parts, predictor

    scores, sides, excess = np.full(samples.columns.shape, np.nan), *np.zeros((2, *samples.columns.shape))
    for each in rescaled:
        for whole, own in zip((scores, sides, excess), each[1:], strict=True):
            whole[each.part.layer, each.part.rows] = own
    gaussian = replace(model, transforms=(None,), screens=False, total=0.0)
    if model.local is not None:
        if samples.layer_count == 1:
            own = {each.part.stratum: each.part.model.variograms.each[0] for each in rescaled}
            likeliest = tuple(
                own.get(key, each)
                for key, each in zip(model.variograms.keys or [None], model.variograms.each, strict=True)
            )
            gaussian = replace(gaussian, variograms=replace(model.variograms, each=likeliest), sills=())
        predictor = build([with_columns(samples, scores + excess)], gaussian, options.device)
    local = predictor.find(LocalMixture)
    size = float(np.exp(-local.constant)) if local is not None and options.is_automatic else 1.0
    regressed = (
        parts_of(with_columns(samples, scores), gaussian, predictor, options.device)
        if model.mean.effects
        else parts
    )
    found = []
    for (part, own, side, _), added in zip(rescaled, (each.added for each in regressed), strict=True):
        left = with_columns(part.samples, (own - added)[None])
        if np.any(side):
            left = left.changed(
                censored=np.asarray(side, dtype=np.int8).reshape(np.asarray(left.values).shape)
            )
        found.append(replace(part, samples=left, added=added, size=size))
    return found, predictor


def _with_posteriors(part: Part, model: Model, options: Options, own_variogram: bool) -> Rescaled:
    scores = part.samples.columns[0] + part.added
    lag = (model.local.spacing if model.local else spacing_of(part.samples.points)).lag
    if (scale := scale_of(part, lag, options.device, own_variogram=own_variogram)) is None:
        return Rescaled(part, scores)
    likeliest = scale.posteriors[0]
    variograms = Variograms((likeliest.variogram * likeliest.draw(None)[1] ** 2,))
    part = replace(part, posteriors=scale.posteriors, model=replace(part.model, variograms=variograms))
    scores = scores if scale.table is None else scale.table.to_gaussian(part.measured)
    return Rescaled(part, scores, scale.sides, scale.excess)


def _with_own_scores(part: Part, options: Options) -> Rescaled:
    """They have the mean of the pooled scores, and their spread or that of a variogram that was given."""
    pooled, points = part.samples.columns[0] + part.added, part.samples.points
    if not np.ptp(part.measured):
        return Rescaled(part, pooled)
    own = NormalScore.of(part.measured, declustering(part.samples, options.decluster, has_table=True))
    some = points[:: len(points) // _MOST_PAIRED + 1]
    dispersion = part.model.variograms.each[0].at_lags(some[:, None] - some).mean()
    size = np.sqrt(dispersion) if options.given.has_variogram else pooled.std()
    table = Table(own.values, pooled.mean() + size * own.scores, -np.inf, np.inf)
    return Rescaled(replace(part, transform=table), pooled.mean() + size * own.forward(part.measured, points))
