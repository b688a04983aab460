"""For a simulation, each layer of each stratum gets a Gaussian scale that gives back its own histogram."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpukrige.checks import Floats
from gpukrige.fitting.fit import declustering
from gpukrige.fitting.options import Options
from gpukrige.fitting.simulation.posterior import Scale, scale_of
from gpukrige.model.local import Spacing
from gpukrige.model.model import Model
from gpukrige.model.posterior import Table
from gpukrige.model.transforms.normal_score import NormalScore
from gpukrige.model.variograms import Variograms
from gpukrige.predictors.build import build
from gpukrige.predictors.local.hold_out import HoldOut, spacing_of
from gpukrige.predictors.local.mixture import LocalMixture
from gpukrige.predictors.predictor import Predictor
from gpukrige.predictors.simulation.parts import Part, parts_of, with_columns, with_sides
from gpukrige.space.samples.samples import Samples
from gpukrige.stages import stage

_MOST_PAIRED = 500
_MOST_HELD = 8000


def on_own_scales(
    samples: Samples, model: Model, predictor: Predictor, options: Options
) -> tuple[list[Part], Predictor]:
    """The parts, and a predictor with the effects and the local model that suit their scales."""
    parts = list(parts_of(samples, model, predictor, options.device))
    if options.is_automatic:
        spacing = model.local.spacing if model.local else spacing_of(samples.points)
        # A stack's variogram has all its layers behind it, and only under one do they share their waves.
        lag = spacing.lag if samples.layer_count == 1 else None
        with stage("weighing the model"):
            pairs = [_with_posteriors(each, spacing, lag, options) for each in parts]
    elif samples.strata is not None and isinstance(parts[0].transform, NormalScore):
        pairs = [_with_own_scores(each, options) for each in parts]
    else:
        return parts, predictor

    parts, scales = [part for part, _ in pairs], [scale for _, scale in pairs]
    gaussian = _gaussian_model(model, parts, samples.layer_count)
    if model.local is not None:
        drawn = _with_scores(samples, parts, [each.scores + each.excess for each in scales])
        predictor = build([drawn], gaussian, options.device)
    if model.mean.effects:
        regressed = parts_of(
            _with_scores(samples, parts, [each.scores for each in scales]),
            gaussian,
            predictor,
            options.device,
        )
        parts = [replace(part, added=other.added) for part, other in zip(parts, regressed, strict=True)]
    # The posterior has the overall size of the errors, so the local model only shares it out.
    local = predictor.find(LocalMixture) if options.is_automatic else None
    overall = 1.0 if local is None else float(np.exp(local.constant))
    return [
        replace(
            part,
            samples=with_sides(with_columns(part.samples, (scale.scores - part.added)[None]), scale.sides),
            size=part.size / overall if part.posteriors else part.size,
        )
        for part, scale in zip(parts, scales, strict=True)
    ], predictor


def _gaussian_model(model: Model, parts: Sequence[Part], layers: int) -> Model:
    """That of the scores, with the likeliest variogram of each stratum."""
    gaussian = replace(model, transforms=(None,), screens=False, total=0.0)
    if layers > 1:
        return gaussian
    own = {each.stratum: each.model.variograms.each[0] for each in parts}
    keys = model.variograms.keys or [parts[0].stratum]
    likeliest = tuple(map(own.get, keys, model.variograms.each))
    return replace(gaussian, variograms=replace(model.variograms, each=likeliest), sills=())


def _with_scores(samples: Samples, parts: Sequence[Part], scores: Sequence[Floats]) -> Samples:
    columns = np.full(samples.columns.shape, np.nan)
    for part, own in zip(parts, scores, strict=True):
        columns[part.layer, part.rows] = own
    return with_columns(samples, columns)


def _as_they_are(part: Part, scores: Floats | None = None) -> Scale:
    scores = part.samples.columns[0] + part.added if scores is None else scores
    sides = 0 * scores if part.samples.censored is None else part.samples.censored.ravel().astype(float)
    return Scale((), scores, sides, 0 * scores)


def _with_posteriors(part: Part, spacing: Spacing, lag: float | None, options: Options) -> tuple[Part, Scale]:
    if (scale := scale_of(part, options.device, lag)) is None:
        return part, _as_they_are(part)
    likeliest = scale.posteriors[0]
    variograms = Variograms((likeliest.variogram * likeliest.draw(None)[1] ** 2,))
    part = replace(part, posteriors=scale.posteriors, model=replace(part.model, variograms=variograms))
    if not spacing.piece:
        return part, scale
    # Along lines and holes the likelihood is led by the closest pairs, and the map lies between the lines.
    drawn = with_columns(part.samples, (scale.scores + scale.excess - part.added)[None]).changed(
        censored=None
    )
    errors = HoldOut.of(drawn, spacing.piece, _MOST_HELD, every_layer=True).errors(
        drawn, part.model, options.device
    )
    return replace(part, size=float(np.sqrt(np.nan_to_num(errors.mean_squares()[0], nan=1.0)))), scale


def _with_own_scores(part: Part, options: Options) -> tuple[Part, Scale]:
    """They have the mean of the pooled scores, and their spread or that of a variogram that was given."""
    pooled, points = _as_they_are(part).scores, part.samples.points
    if not np.ptp(part.measured):
        return part, _as_they_are(part)
    own = NormalScore.of(part.measured, declustering(part.samples, options.decluster, has_table=True))
    some = points[:: len(points) // _MOST_PAIRED + 1]
    dispersion = part.model.variograms.each[0].at_lags(some[:, None] - some).mean()
    size = np.sqrt(dispersion) if options.given.has_variogram else pooled.std()
    table = Table(own.values, pooled.mean() + size * own.scores, -np.inf, np.inf)
    scores = pooled.mean() + size * own.forward(part.measured, points)
    return replace(part, transform=table), _as_they_are(part, scores)
